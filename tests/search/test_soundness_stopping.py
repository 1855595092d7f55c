"""A search that is cut short at a bad moment, resumed wrongly, or given boxes twice."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jitdag as jd
from jitdag.search.batch import Boxes
from jitdag.search.frontier import Queue
from jitdag.search.overlap import overlapping

x, y = jd.variables("x y")
DISC = jd.Problem([x, y], [[-2, 2]] * 2, [x * x + y * y <= 1])


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("method", ["push", "pop"])
def test_an_exception_between_two_moves_loses_no_box(monkeypatch, tmp_path, method, error, spread):
    original = getattr(Queue, method)
    for moment in range(9):
        calls, path = itertools.count(), tmp_path / f"{moment}.jitdag"

        def failing(*arguments, calls=calls, moment=moment):
            result = original(*arguments)
            if next(calls) == moment:
                raise error
            return result

        with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
            patch.setattr(Queue, method, failing)
            try:
                paving = jd.pave(DISC, 0.02, checkpoint=path, executor=pool if spread else None)
            except error:
                pass
            else:
                assert paving.volume.contains(np.pi)
        resumed = jd.pave(DISC, 0.02, checkpoint=path)
        assert resumed.volume.contains(np.pi) and resumed.volume.width < 0.1


def test_a_checkpoint_belongs_to_the_boxes_that_it_began_with(tmp_path):
    problem, path = jd.Problem([x], [[-4, 4]], [x * x == 2]), tmp_path / "run.jitdag"
    for _ in range(2):
        assert len(jd.solve(problem, boxes=[[0, 4]], checkpoint=path).proved) == 1
    for boxes in (None, [[-4, 0]]):
        with pytest.raises(jd.InputError, match="other boxes"):
            jd.solve(problem, boxes=boxes, checkpoint=path)


def test_a_paving_refuses_boxes_that_overlap():
    with pytest.raises(jd.InputError, match="overlap"):
        jd.pave(DISC, 0.1, boxes=[[[-2, 0.5], [-2, 2]], [[0, 2], [-2, 2]]])
    coarse = jd.pave(DISC, 0.01)
    assert (jd.pave(DISC, 0.002, boxes=coarse.boundary).volume + coarse.inner_volume).contains(
        np.pi
    )


@pytest.mark.parametrize("n", [1, 2, 3])
def test_overlaps_are_found_exactly(n):
    rng, cells = np.random.default_rng(n), jd.grid([[0, 1]] * n, round(300 ** (1 / n)))
    for trial in range(20):
        lo, hi = cells.lo.copy(), cells.hi.copy()
        (lo, hi)[trial % 2][rng.integers(len(lo)), rng.integers(n)] += rng.choice([-1e-9, 1e-9])
        meets = ((lo[:, None] < hi) & (lo < hi[:, None])).all(axis=2) & ~np.eye(len(lo), dtype=bool)
        pair = overlapping(Boxes(lo, hi))
        assert meets[pair] if pair else not meets.any()

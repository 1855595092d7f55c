"""Dask arrays of boxes, the progress bar of long batches, and parameters."""

import io
import sys

import dask.array as da
import numpy as np
import pytest

import jitdag as jd
from jitdag.engine import progress

x, y = jd.variables("x y")
F = jd.Function([jd.sqrt(x) * y, x - y**2, x], [x, y])
BOXES = jd.grid([[-1, 2], [0, 1]], 6).pairs


@pytest.mark.parametrize("shape", [(36, 2, 2), (4, 9, 2, 2), (2, 2)])
@pytest.mark.parametrize(
    "call",
    [
        lambda b: F.range(b),
        lambda b: F.range(boxes=b, method="slope"),
        lambda b: F.slope(b, [1, 0.5]),
        lambda b: F.hessian(b),
        lambda b: F.continuous(b),
        lambda b: F(b[..., 0]),
        lambda b: jd.Function(x * y, [x, y]).range(b),
        lambda b: jd.Problem([x, y], [[-1, 2], [0, 1]], minimize=x * y).lower_bound(b),
    ],
)
def test_chunks_give_the_numbers_of_one_batch(call, shape):
    boxes = BOXES.ravel()[: np.prod(shape)].reshape(shape)
    lazy, whole = call(da.from_array(boxes, chunks=(5,) * (len(shape) - 2) + (1, 1))), call(boxes)
    assert lazy.shape == whole.shape
    found = lazy.compute()
    np.testing.assert_array_equal(getattr(found, "pairs", found), getattr(whole, "pairs", whole))


def test_a_hull_reads_each_chunk_once_and_only_when_asked():
    sizes = []

    def noted(chunk):
        sizes.append(len(chunk))
        return chunk

    lazy = F.range(da.from_array(BOXES, chunks=(10, 2, 2)).map_blocks(noted, meta=BOXES[:0]))
    hull = lazy.hull(0)
    assert sizes == []
    assert (hull.compute() == F.range(BOXES).hull(0)).all()
    assert sorted(sizes) == [6, 10, 10, 10]
    assert lazy.hull().compute() == F.range(BOXES).hull()


def test_chunks_go_to_other_processes():
    lazy = F.gradient(da.from_array(BOXES, chunks=(20, 2, 2)))
    assert (lazy.compute(scheduler="processes", num_workers=1) == F.gradient(BOXES)).all()


def test_bad_chunks_are_refused():
    boxes = BOXES.copy()
    boxes[23, 1] = 1, 0
    lazy = da.from_array(boxes, chunks=(10, 2, 2))
    with pytest.raises(jd.InputError, match=r"starts at \[20, 0, 0\].*index \[3, 1\]"):
        F.range(lazy).compute()
    for call in (
        lambda: F.range(lazy[:, :1]),
        lambda: F.slope(lazy, boxes[..., 0]),
        lambda: F.hessian(lazy, sparse=True),
    ):
        with pytest.raises(jd.InputError):
            call()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_batches_show_a_bar_only_on_a_terminal(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0.0)
    f = jd.Function(sum((x + k) * y for k in range(200)), [x, y])
    assert f.range(jd.grid([[0, 1], [0, 1]], 400)).hull() == jd.Interval(0, 20100)
    assert "/160k" in stream.getvalue() if is_terminal else stream.getvalue() == ""


def test_parameters_are_substituted():
    model = [x * y - y, x + y <= 1]
    expr, constraint = jd.substitute(model, {y: 3})
    assert expr is 3 * x - 3 and constraint.expr is x + 3 and constraint.outer[1] == 1
    assert jd.substitute(x - y, {"x": y, "y": x}) is y - x
    uncertain = jd.substitute(x * y, {y: jd.Interval(1, 2)})
    assert jd.Function(uncertain, [x]).range([[3, 3]]) == jd.Interval(3, 6)
    assert jd.Function(jd.substitute(x / y, {y: 0}), [x]).range([[1, 2]]).is_empty
    with pytest.raises(jd.InputError, match="not a variable"):
        jd.substitute(x, {x + 1: 2})

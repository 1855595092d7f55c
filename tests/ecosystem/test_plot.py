"""Plots, judged by the pixels and the text that come out."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import jitdag as jd
from jitdag.plot.canvas import MAX_PATCHES, PALE_BLUE

x, y, z = jd.variables("x y z")
INF = np.inf
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    figure = Figure()
    FigureCanvasAgg(figure)
    return figure.subplots()


def colors_at(ax, points):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    columns, rows = ax.transData.transform(points).astype(int).T
    return pixels[rows, columns]


def painted(ax, points):
    return (colors_at(ax, points) < 0.99).any(axis=1).tolist()


@pytest.mark.parametrize("eps", [0.05, 0.0003])
def test_a_paving_fills_its_set(ax, eps):
    ring = jd.Problem([x, y], [[-3, 3], [-3, 3]], [jd.within(x**2 + 4 * y**2, 1, 4)])
    result = jd.pave(ring, eps)
    assert (len(result.inner) > MAX_PATCHES) == (eps < 0.001)
    assert jd.plot.paving(result, ax=ax) is ax
    inside, outside = [(1.4, 0.1), (0.1, -0.7)], [(0, 0), (1.9, 0.9), (0.7, 0)]
    assert painted(ax, inside + outside) == [True] * 2 + [False] * 3
    assert colors_at(ax, inside) == pytest.approx(np.array([to_rgb(PALE_BLUE)] * 2), abs=0.2)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")


def test_an_image_of_boxes_follows_the_view(ax):
    pieces = jd.grid([[1, 2], [10, 20]], 200)
    jd.plot.boxes(np.concatenate([pieces, jd.Interval.of([[[3, 3.001], [30, 30.001]]])]), ax=ax)
    assert painted(ax, [(1.5, 15), (2.5, 15), (1.5, 25)]) == [True, False, False]
    ax.set(xlim=(3.002, 2.999), ylim=(29.999, 30.002))
    assert painted(ax, [(3.0005, 30.0005), (3.0015, 30.0005)]) == [True, False]
    ax.set(xlim=(0.1, 10), ylim=(0, 40), xscale="log")
    assert painted(ax, [(1.5, 15), (0.8, 15)]) == [True, False]


def test_unbounded_and_empty_boxes(ax):
    jd.plot.boxes([[[0, INF], [-1e308, 1]], [[-1, 0], [2, 3]], [[INF, -INF], [0, 9]]], ax=ax)
    (_, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    assert top < 4
    assert painted(ax, [(right - 0.02, bottom + 0.05), (-0.5, 0.8)]) == [True, False]


def test_roots_are_marked_on_the_chosen_sides(ax):
    problem = jd.Problem([x, y, z], [[-2, 2]] * 3, [x**2 == 1, y == 0.5, z == -x])
    jd.plot.roots(jd.solve(problem), (z, "x"), ax=ax)
    assert sorted(ax.lines[0].get_xydata().round(6).tolist()) == [[-1, 1], [1, -1]]
    assert ax.get_xlabel() == "z"


def test_enclosures_and_estimators_surround_the_curve(ax):
    f = jd.Function(x * (1 - x), [x])
    jd.plot.enclosure(f, jd.grid([[0, 1]], 2), ax=ax)
    assert painted(ax, [(0.25, 0.45), (0.25, 0.52)]) == [True, False]
    ax.clear()
    jd.plot.estimators(jd.Function(jd.exp(x) * y, [x, y]), [[0, 1], [1, 2]], ax=ax)
    *sides, curve = (line.get_ydata() for line in ax.lines)
    assert curve == pytest.approx(1.5 * np.exp(ax.lines[-1].get_xdata()))
    assert (np.array(sides[::2]) <= curve).all() and (np.array(sides[1::2]) >= curve).all()


def test_convergence_leaves_out_infinite_bounds(ax):
    result = SimpleNamespace(history=[(0, -INF, INF), (1, -3, INF), (2, -1, 1), (3, 0.5, 0.5)])
    jd.plot.convergence(result, gap=True, ax=ax)
    np.testing.assert_equal(ax.lines[0].get_ydata(), [np.nan, np.nan, 2, np.nan])


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_an_optimisation_converges_round_its_optimum(ax, sense):
    sign = 1 if sense == "minimize" else -1
    goal = sign * (4 * x - y * z) * (x * y + z)
    result = jd.optimize(jd.Problem([x, y, z], [[1, 2], [3, 4], [3, 4]], **{sense: goal}))
    upper, lower = (line.get_ydata() for line in jd.plot.convergence(result, ax=ax).lines)
    assert len(lower) > 1 and (np.diff(ax.lines[0].get_xdata()) > 0).all()
    assert (lower <= -100 * sign).all() and (upper >= -100 * sign).all()
    assert upper[-1] - lower[-1] <= 1e-4


PROBLEMS = {
    "one variable": jd.Problem([x], [[-2, 2]], [x**2 <= 1], minimize=x),
    "infeasible": jd.Problem([x, y], [[-2, 2]] * 2, [x**2 + y**2 <= -1], minimize=x),
    "unbounded": jd.Problem([x, y], [[-INF, INF]] * 2, [x * y >= 1], minimize=x),
    "a point": jd.Problem([x, y], [[1e15, 1e15], [0, 0]], [x >= y], minimize=x),
}


@pytest.mark.parametrize("search", ["solve", "pave", "optimize"])
@pytest.mark.parametrize("case", PROBLEMS)
def test_every_result_saves(search, case, tmp_path):
    options = {} if search == "optimize" else {"eps": 0.1}
    jd.plot.save(getattr(jd, search)(PROBLEMS[case], max_boxes=500, **options), tmp_path / "a.PNG")
    assert (tmp_path / "a.PNG").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.parametrize("name", ["<script>", 'a"b', "$x$", r"$\bad{$", "=1+1", "_x", "a\x00b"])
def test_names_stay_text(name, tmp_path):
    v = jd.variable(name)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        jd.plot.save_enclosure(
            jd.Function([1 / v, y], [v, y]), [[-1, 1], [0, 1]], tmp_path / "a.svg"
        )
    texts = [node.text for node in ElementTree.parse(tmp_path / "a.svg").iter()]
    assert name.replace("\x00", r"\x00") in texts


def test_bad_targets_and_arguments_are_refused(tmp_path, ax):
    result = jd.pave(PROBLEMS["one variable"], 0.1)
    for path, cause in (("a.txt", "must end in"), ("a", "must end in"), ("no/a.png", "no folder")):
        with pytest.raises(jd.InputError, match=cause):
            jd.plot.save(result, tmp_path / path)
    with pytest.raises(jd.InputError, match="not one of"):
        jd.plot.paving(result, "q", ax=ax)
    with pytest.raises(TypeError, match="jitdag.solve"):
        jd.plot.roots(result, ax=ax)


def test_a_missing_extra_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install ".\[plot\]"'):
        jd.plot.check_target("a.png")


def test_importing_jitdag_loads_no_optional_library():
    code = "import sys, jitdag; jitdag.plot.dag; print(*sys.modules)"
    root = Path(jd.__file__).parent.parent
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
    assert not {"matplotlib", "sympy", "dask", "tqdm"} & set(loaded)


def test_optimisers_are_shown_within_the_bounds_also_after_loading(ax, tmp_path):
    problem = jd.Problem([x, y], [[-3, 5], [0, INF]], [x + y == 3], minimize=(x - 1) ** 2)
    jd.optimize(problem).save(tmp_path / "best")
    jd.plot.optimizers(jd.load(tmp_path / "best"), ax=ax)
    assert ax.get_xlim() == pytest.approx((-3, 5), abs=0.5)
    assert ax.get_ylim() == pytest.approx((1, 3), abs=0.2) and painted(ax, [(1, 2)]) == [True]


def test_the_legend_leaves_room_for_the_offset_of_an_axis(ax):
    jd.plot.boxes([[[0, 1], [1e9, 1e9 + 1]]], label="box", ax=ax).figure.canvas.draw()
    offset = ax.yaxis.get_offset_text()
    assert offset.get_text()
    assert not offset.get_window_extent().overlaps(ax.get_legend().get_window_extent())


def test_families_are_drawn_against_their_parameter(ax):
    roots = jd.solve_many(jd.Problem([x], [[-9, 9]], [x**2 == y], parameters=[y]), [[4], [-1], [9]])
    points = jd.plot.family(roots, [4, -1, 9], ax=ax).lines[0].get_xydata().round(6)
    assert sorted(points.tolist()) == [[4, -2], [4, 2], [9, -3], [9, 3]]
    with pytest.raises(jd.InputError, match="each of the 3 rows"):
        jd.plot.family(roots, [4, 9], ax=ax)
    optima = jd.optimize_many(
        jd.Problem([x], [[1, 2]], minimize=x * y, parameters=[y]), [[3], [-3]]
    )
    assert jd.plot.family(optima, ax=ax).lines[-1].get_ydata().round(4).tolist() == [3, -6]
    assert jd.plot.family(optima, side=x, ax=ax).lines[-1].get_ydata().round(4).tolist() == [1, 2]


def test_a_tight_range_and_a_counterexample(ax, tmp_path):
    halves = jd.grid([[0, 1]], 2)
    ranges = jd.Function([x, x * (1 - x)], [x]).tight_range(halves)
    jd.plot.tight_range(ranges, halves, output=1, ax=ax).set_ylim(0, 0.5)
    assert painted(ax, [(0.25, 0.24), (0.75, 0.24), (0.75, 0.27)]) == [True, True, False]
    ax.clear()
    refuted = jd.prove(x**2 + y**2 > 0, [x, y], [[-1, 1]] * 2)
    assert jd.plot.proof(refuted, ax=ax).lines[0].get_xydata().tolist() == [[0, 0]]
    for result in (ranges, refuted, jd.prove(x <= 1, [x], [[0, 1]])):
        jd.plot.save(result, tmp_path / "it.svg")
        assert "<svg" in (tmp_path / "it.svg").read_text()

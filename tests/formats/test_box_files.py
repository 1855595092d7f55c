import csv
import io
import math
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import jitdag as jd
from jitdag.formats.box_reader import read_boxes
from jitdag.formats.box_writer import interval_table
from jitdag.formats.decimals import outward

EXPECTED = jd.Interval([["-1.5", "0.1"], ["2", "-inf"]], [["2", "0.3"], ["2", "1000"]])


@pytest.fixture
def boxes(saved):
    return lambda content, names="xy": read_boxes(str(saved(content, "boxes.csv")), names)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "-1.5,2,0.1,0.3\n2,2,-inf,1e3",
        "x_lo, x_hi, y_lo, y_hi\r\n-1.5, 2, .1, .3\r\n\r\n2, 2, -Infinity, 1E+03\r\n,,,\r\n",
        "sep=;\nx lo;x hi;y lo;y hi;\n-1,5;2;0,1;0,3;\n2;2;-inf;1000,0;\n",
        '"-1,5","2","0,1","0,3"\n"2","2","-inf","1000"\n',
        "# comment\n  -1,5   2\t0,1 0,3\n2 2 -oo 1000\n",
        "Boxes of 2024\n\na\tb\tc\td\n−1.5\t2\t0.1\t0.3\n2\t2\t−∞\t1000\n".encode("utf-16"),
        "\ufeffid|Ymin|Xmin|Ymax|Xmax|note\n1|0.1|-1.5|0.3|2|first\n2|-inf|2|1000|2\n",
        ",lower x (m),upper x (m),lower y,upper y\n0,-1.5,2,0.1,0.3\n1,2,2,-inf,1000\n",
        "# y_lo y_hi x_lo x_hi\n0.1 0.3 -1.5 2\n#0 1 2 3\n-inf 1000 2 2\n",
        "```\ny_lo,y_hi,x_lo,x_hi\nm,m,s,s\n0.1,0.3,-1.5,2\n-inf,1000,2,2\n```\n",
        ",-1.5,2,0.1,0.3\n,2,2,-inf,1000\n",
        npy(np.stack([EXPECTED.lo, EXPECTED.hi], -1)),
        npy(
            np.asfortranarray(np.stack([EXPECTED.lo, EXPECTED.hi], -1).reshape(2, 4).astype(">f8"))
        ),
    ],
    ids=range(13),
)
def test_boxes_as_people_save_them(boxes, content):
    found = boxes(content)
    assert found.shape == (2, 2) and (found == EXPECTED).all()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "found no boxes"),
        ("x_lo,x_hi,y_lo,y_hi\n", "found no boxes"),
        ("1,2,3,4\n1,2,3\n", "line 2: this row has 3 cell"),
        ("1,5,2,3,4\n", "line 1: this row has 5 cell"),
        ("1,2,3,4\n\n1,2,nan,4\n", "line 3, column 3: 'nan' is not a number"),
        ("a,b,c,4\n1,2,3,4\n", "line 1, column 1: 'a' is not a number"),
        ("1,2,3,4\n#DIV/0!,2,3,4\n", "line 2, column 1: '#DIV/0!' is not"),
        ("#N/A;#N/A;#N/A;#N/A\n1;2;3;4\n", "line 1, column 1: '#N/A' is not"),
        ("nan,nan,nan,nan\n1,2,3,4\n", "line 1, column 1: 'nan' is not"),
        ("1;1.250,5;3;4\n", "remove the thousands marks"),
        ("1,,3,4\n", "column 2: the cell is empty"),
        ("1,2,4,3\n", r"line 1: 'y' is in \[4, 3\]: the lower bound is above"),
        ("inf,inf,3,4\n", "no real number"),
        ("1;1,234;3;4\n", "decimal comma or mark thousands"),
        ("1.5;2;3;4,5\n", "decimal comma or mark thousands"),
        ("x_lo,x_hi,z_lo,z_hi\n1,2,3,4\n", "no column 'y_lo'"),
        ("lo1,lo2,hi1,hi2\n1,2,3,4\n", "'lo2' is out of order"),
        ("y,y,x,x\n1,2,3,4\n", "'y' is out of order"),
        (npy(np.zeros((5, 3, 2))), r"shape \(boxes, 2, 2\)"),
        (npy(np.array([[[0, 1], [2, math.nan]]])), r"index \[0, 1\].*NaN"),
        (npy(np.array([[[0, 1], [2, 3]]], dtype=object)), "cannot read this .npy"),
        (npy(np.zeros((5, 2, 2)))[:-8], "cannot read this .npy"),
        (b"PK\x03\x04", "zip file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "binary",
)
def test_refusals(boxes, content, cause):
    with pytest.raises(jd.InputError, match=f"boxes.csv.*{cause}"):
        boxes(content)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([-1, 1]))
@example(5e-324, -1)
@example(1.7976931348623157e308, 1)
@example(1e22, -1)
@example(-1e22, 1)
@example(0.001, -1)
@example(99999.9990234375, 1)
def test_a_written_bound_encloses_exactly_and_reads_back_as_itself(bound, side):
    text = outward(bound, side)
    assert float(text) == bound and (F(text) - F(bound)) * side >= 0


@pytest.mark.parametrize("name", ["out.csv", "out.TSV", "out.npy"])
def test_written_boxes_read_back(tmp_path, name):
    names, path = ["=1+1", 'a"b', "<script>", "#x[1,2]", "X", "x"], str(tmp_path / name)
    lo = np.random.default_rng(0).normal(size=(50, 6))
    written = jd.Interval(lo, lo + 0.5)
    with interval_table(path, names, 50) as write:
        write(written[:20])
        write(written[20:])
    again = read_boxes(path, names)
    assert again.contains(written).all() and (again.width < 0.5 + 1e-14).all()
    if name == "out.csv":
        with open(path, newline="") as file:
            assert next(csv.reader(file))[:6:2] == ["'=1+1_lo", 'a"b_lo', "<script>_lo"]


def test_a_failed_write_leaves_the_old_file(saved):
    path = saved("old", "out.csv")
    with pytest.raises(KeyboardInterrupt), interval_table(str(path), ["x"], 1):
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


NAMES = st.text("fx_1 -'’·*−[]()é;#=", min_size=1, max_size=4).map(str.strip).filter(bool)


@given(st.lists(NAMES, min_size=3, max_size=3, unique=True), st.permutations(range(3)))
@example(["f", "c", "f_"], [2, 1, 0])
@example(["load[N·m]", "torque[N·m]", "load[N*m]"], [2, 1, 0])
def test_any_names_read_back_in_any_order(tmp_path_factory, names, order):
    path, row = str(tmp_path_factory.getbasetemp() / "names.csv"), jd.Interval([[1, 3, 5]]) | 9
    with interval_table(path, [names[k] for k in order], 1) as write:
        write(row[:, order])
    assert (read_boxes(path, names[:2]) == row[:, :2]).all()


@pytest.mark.parametrize(
    ("names", "header"),
    [
        (["a·b", "c’"], "c' min,c' max,a*b min,a*b max"),
        (["é", "y"], "y_lo,y_hi,e\u0301_lo,e\u0301_hi"),
        (["p (Pa)", "T (K)"], "T (K)_min,T (K)_max,p (Pa)_min,p (Pa)_max"),
    ],
)
def test_names_match_however_they_are_typed(boxes, names, header):
    assert boxes(header + "\n1,2,3,4\n", names).pairs.tolist() == [[[3, 4], [1, 2]]]


@pytest.mark.parametrize(
    ("names", "header"),
    [
        ("xy", "y from,y to,x from,x to"),
        ("xy", "y0,y1,x0,x1"),
        (["x", "x_1"], "x_1 a,x_1 b,x a,x b"),
        (["a·b", "c·d"], "c?d_lo,c?d_hi,a?b_lo,a?b_hi"),
    ],
)
def test_a_heading_of_another_variable_is_not_taken_in_order(boxes, names, header):
    with pytest.raises(jd.InputError, match="out of order"):
        boxes(header + "\n1,2,3,4\n", names)


def test_a_row_of_totals_is_no_box(boxes):
    with pytest.raises(jd.InputError, match="line 4: the row 'Total'"):
        boxes("name,x_lo,x_hi\na,1,2\nb,3,4\nTotal,4,6\n", "x")

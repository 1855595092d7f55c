import pickle

import numpy as np

import jitdag as jd

x, y, z = jd.variables("x y z")


def test_the_partials_of_a_polynomial():
    f = jd.Function((4 * x - y * z) * (x * y + z), [x, y, z])
    assert f.derivative()([2, 4, 4]).tolist() == [16, -64, -56]
    hessian = pickle.loads(pickle.dumps(f.derivative().derivative()))
    assert hessian([2, 4, 4]).tolist() == [[32, -16, -12], [-16, -16, -24], [-12, -24, -8]]


def test_a_branch_that_is_not_taken_need_not_have_a_derivative():
    root = jd.sqrt(x)
    inner = jd.where(x >= 4, root * x, root)
    f = jd.Function(jd.where(x <= 0, x**2, inner) + x, [x])
    assert f.derivative()([[-3], [1], [16]]).tolist() == [[-5], [1.5], [7]]


def test_the_partials_keep_the_domain():
    f = jd.Function(x + 0 * jd.sqrt(y), [x, y])
    assert np.isnan(f.derivative()([1, -1])).all()
    assert f.derivative()([1, 1]).tolist() == [1, 0]

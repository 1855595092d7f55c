"""A lower bound by completing the squares of the second-order slope form, one variable after another.

At each point, `f - f(z) = g . d + sum(a[i, j] * d[i] * d[j])` for some coefficients in the slope's
intervals. With `a[i, i] > 0` and `b` the factor of `d[i]`, `b*d[i] + a[i, i]*d[i]**2` is at least
`-b**2 / (4*a[i, i])`, which is a quadratic in the later variables. Other variables are bounded over
their sides. Near a minimum the error falls as the cube of the width, and a valley costs nothing.
"""

from __future__ import annotations

from ..graph.expr import Expr
from ..ops.arithmetic import if_positive, if_thin, or_entire
from ..ops.value import Value, total
from .edges import plain_product
from .expansion import Expansion
from .instructions import between, some_double
from .second_slopes import as_form


def completed_squares(at: Expansion, root: Expr, sign: Value) -> tuple[Value, list[Value]]:
    """A half-line that holds `sign * root`, and a guess at where that is least: Newton's point."""
    zero, d = at.zero, at.offset_list
    g = {i: sign * entry for i, entry in at.by_column(at.at_centre.gradients.sparse(root)).items()}
    a = {key: sign * entry for key, entry in as_form(at.second_slope(root)).items()}
    least, steps = sign * at.start(root), []
    for i in sorted(g):
        own = a.get((i, i), zero)
        partners = {j: entry for (k, j), entry in a.items() if k == i < j}
        pivot = if_thin(at.box[i], zero, own)
        inverse = if_positive(pivot, 0.25 / own, zero)
        factor = g[i] + total((entry * d[j] for j, entry in partners.items()), zero)
        over_side = factor * d[i] + plain_product(own, d[i].squared())
        least += if_positive(pivot, -(g[i].squared() * inverse), over_side)
        for j, entry in partners.items():
            share = 2 * inverse * entry
            g[j] -= share * g[i]
            for k, other in partners.items():
                if k >= j:
                    change = inverse * entry.squared() if k == j else share * other
                    a[j, k] = a.get((j, k), zero) - change
        steps.append((i, inverse, partners))
    moves: dict[int, Value] = {}
    for i, inverse, partners in reversed(steps):
        pull = g[i] + total((some_double(entry) * moves[j] for j, entry in partners.items()), zero)
        moves[i] = some_double(-2 * some_double(inverse) * pull)
    point = [z + moves.get(i, zero) for i, z in enumerate(at.centre)]
    return between(or_entire(least), zero.entire()), point

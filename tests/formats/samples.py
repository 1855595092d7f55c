"""Small inputs that between them use all that the readers know."""

import struct
from fractions import Fraction

import mpmath

import jitdag as jd
from tests.processes import ROOT

EXAMPLES = ROOT / "examples"

MINIBEX = """/* every kind of statement */
constants
  n = 3; *gain = 0.25; c in [1, 2]; r = <2, .5>; one = #3ff0000000000000;
  M[2][2] = ((1, 2); (3, 4));
function norm2(p[2])
  q = p' * p;
  return q + [0, 0.1];
end
variables
  x[n] in [-1, +oo], k in [inf(c), sup(r)];
  A[2][2] in [0, pi];
minimize sum(i=1:n, (x(i) - i)^2) - gain*chi(k, ln(k), 1e-3);
constraints
  for i = 1:n-1;
    t = x(i) * x[i];  // a name
    (t / k <= max(c, r, one));
  end;
  M * x(1:2) = A(:, 1);
  cross(x, (0; 1; 0))' * x + trace(A) in [-5, 5];
  diff(norm2(x(2:3)) * sinc(k), k) > -atan2(k, 2)^-2;
  integer(k)
end
"""

EXPRESSIONS = [
    "(4*x - y*z)*(x*y + z)",
    "2^-2*(2**2) + sqrt(v[0])/1e-3 <= max(x, y, .5)",
    "where(0 <= x <= 1, ln(x), const(-inf, 2)) - atan2(y, pi)^0.5",
    "within(hypot(x, y)**-3, 0.1, inf)",
]


def nl_file(records, n=2, m=0, objectives=1, form="g", order="<", **header):
    """An .nl file from records such as `("o", 2)`; a float is a double, and bytes are a word."""
    lines = {
        "sizes": f"{n} {m} {objectives} 0 0",
        "nonlinear": f"{m} {objectives}",
        "network": "0 0",
        "groups": f"{n} {n} {n}",
        "flags": f"0 0 {0 if form == 'g' else 1 + (order == '>')} 1",
        "discrete": "0 0 0 0 0",
        "entries": "0 0",
        "names": "0 0",
        "defined": "0 0 0 0 0",
    } | header
    data = (
        f"{form}3 1 1 0\n" + "".join(f" {line}\t# {key}\n" for key, line in lines.items())
    ).encode()
    for record in records:
        if form == "g":
            fields = [f.decode() if isinstance(f, bytes) else str(f) for f in record]
            glued = isinstance(record[0], str) and record[0].isalpha()
            data += (fields[0] + " " * (not glued) + " ".join(fields[1:]) + "\n").encode()
            continue
        for field in record:
            if isinstance(field, str):
                data += field.encode()
            elif isinstance(field, bytes):
                data += struct.pack(order + "i", len(field)) + field
            else:
                code = "d" if isinstance(field, float) else "h" if record[0] == "s" else "i"
                data += struct.pack(order + code, field)
    return data


def prefix(text):
    """Records from words such as `o54 3 v0 n1.5 s2`."""
    return [
        (int(word),) if word.isdigit() else (word[0], (float if word[0] == "n" else int)(word[1:]))
        for word in text.split()
    ]


def every_segment(form="g", order="<"):
    """Maximise `w + 2*v1` with `w = 3*v0 + v0*v1`, `1 <= w**2 - v1 <= 2` and `v0 + v1 = 0.5`."""
    records = [
        *[("S", 4, 1, b"scale"), (1, 2.5), ("S", 1, 1, b"priority"), (0, 7)],
        *[("V", 2, 1, 0), (0, 3.0), *prefix("o2 v0 v1")],
        *[("C", 0), *prefix("o5 v2 s2"), ("C", 1), *prefix("l0")],
        *[("O", 0, 1), *prefix("o54 3 v2 n0 o35 o23 v0 n9 n0 n1")],
        *[("d", 1), (0, 1.0), ("x", 1), (1, 0.25)],
        *[("r",), ("0", 1.0, 2.0), ("4", 0.5), ("b",), ("1", 4.0), ("0", -3.0, 3.0)],
        *[("k", 1), (2,), ("J", 0, 2), (0, 0.0), (1, -1.0), ("J", 1, 2), (0, 1.0), (1, 1.0)],
        *[("G", 0, 2), (0, 0.0), (1, 2.0)],
    ]
    header = {"entries": "4 2", "defined": "1 0 0 0 0", "discrete": "0 0 1 0 0"}
    return nl_file(records, m=2, form=form, order=order, **header)


def enclosure_at(expr, variables, point):
    return jd.Function(expr, variables).range([[x, x] for x in point])


def is_tight_round(interval, value, ulps=64):
    """Whether an interval holds an exact or mpmath number, and is about as narrow as doubles allow."""
    lo, hi = float(interval.lo), float(interval.hi)
    convert = mpmath.mpf if isinstance(value, mpmath.mpf) else Fraction
    narrow = 0 <= hi - lo <= ulps * 2.0**-52 * max(abs(float(value)), 1)
    return narrow and convert(lo) <= value <= convert(hi)

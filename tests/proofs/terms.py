"""A stand-in for `Lanes` that records what a kernel does, for `machine.py` to follow."""

from unittest import mock

from jitdag.ops.kernels import binary


class Term:
    """An operation and its operands: terms, except for the number in a constant or an input."""

    def __init__(self, op, *args):
        self.op = op
        self.args = args if op in ("constant", "input") else tuple(map(self.constant, args))

    @staticmethod
    def constant(x):
        return x if isinstance(x, Term) else Term("constant", float(x))

    def __bool__(self):
        raise TypeError("a kernel cannot branch")

    def __sub__(self, other):
        return self + -self.constant(other)

    def __rsub__(self, other):
        return other + -self

    def __rtruediv__(self, other):
        return Term("divide", other, self)

    def __gt__(self, other):
        return Term("less", other, self)

    def __ge__(self, other):
        return ~(self < other)

    def max(self, other):
        return (self > other).choose(self, other)

    def min(self, other):
        return (self < other).choose(self, other)

    at_least, at_most = max, min

    def __abs__(self):
        return (self < 0.0).choose(-self, self)

    def copysign(self, sign):
        return (sign < 0.0).choose(-abs(self), abs(self))

    def __neg__(self):
        return self.args[0] if self.op == "negate" else Term("negate", self)


for _method, _op in {
    "__add__": "add",
    "__radd__": "add",
    "__mul__": "multiply",
    "__truediv__": "divide",
    "__lt__": "less",
    "__invert__": "invert",
    "__xor__": "differ",
    **{name: name for name in ("fma", "sqrt", "round", "equals", "choose")},
}.items():
    setattr(Term, _method, lambda *args, op=_op: Term(op, *args))


def record(kernel, *arguments):
    """Call a kernel on terms, with the steps of `binary.py` as operations of their own."""

    def decompose(x):
        exponent = Term("exponent", x)
        return Term("mantissa", x, exponent), exponent

    steps = {
        name: lambda *args, op=name: Term(op, *args) for name in ("is_odd", "power_of_two", "scale")
    }
    with mock.patch.multiple(binary, decompose=decompose, **steps):
        return kernel(*arguments)

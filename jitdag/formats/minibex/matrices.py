"""Vectors and matrices of expressions, with Minibex's rules for shapes. Nothing broadcasts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...errors import InputError
from ...ops.exact import Number
from .. import scalars
from ..limits import MAX_ENTRIES, Budget
from ..scalars import Scalar

#: A `Scalar`, or a `Matrix` of more than one entry.
Value = Any
Shape = tuple[int, int]


class Matrix(NamedTuple):
    rows: int
    columns: int
    #: Row after row.
    entries: list[Scalar]


def shaped(shape: Shape, listed: list[Scalar]) -> Value:
    return listed[0] if shape == (1, 1) else Matrix(*shape, listed)


def shape_of(value: Value) -> Shape:
    return (value.rows, value.columns) if type(value) is Matrix else (1, 1)


def entries(value: Value) -> list[Scalar]:
    return value.entries if type(value) is Matrix else [value]


def described(shape: Shape) -> str:
    rows, columns = shape
    if rows == 1:
        return "a scalar" if columns == 1 else f"a row of {columns}"
    return f"a column of {rows}" if columns == 1 else f"a {rows} by {columns} matrix"


def check_size(shape: Shape) -> None:
    if shape[0] * shape[1] > MAX_ENTRIES:
        raise InputError(f"a vector or matrix may have at most {MAX_ENTRIES:,} entries")


def scalar(value: Value, role: str) -> Scalar:
    if type(value) is Matrix:
        raise InputError(f"{role} must be a scalar, not {described(shape_of(value))}")
    return value


def _mismatch(verb: str, a: Value, word: str, b: Value) -> InputError:
    return InputError(f"cannot {verb} {described(shape_of(a))} {word} {described(shape_of(b))}")


def paired(a: Value, b: Value) -> list[tuple[Scalar, Scalar]]:
    if shape_of(a) != shape_of(b):
        raise _mismatch("compare", a, "with", b)
    return list(zip(entries(a), entries(b), strict=True))


def total(terms: Sequence[tuple[Number, Value]], budget: Budget) -> Value:
    for _, term in terms:
        if type(term) is Matrix:
            break
    else:
        return scalars.total(terms)
    for _, other in terms:
        if shape_of(other) != shape_of(term):
            raise _mismatch("add", term, "and", other)
    budget.spend(2 * len(terms) * len(term.entries))
    sums = [
        scalars.total((weight, addend.entries[k]) for weight, addend in terms)
        for k in range(len(term.entries))
    ]
    return Matrix(term.rows, term.columns, sums)


def transposed(value: Value, budget: Budget) -> Value:
    if type(value) is not Matrix:
        return value
    rows, columns, listed = value
    budget.spend(len(listed))
    return Matrix(columns, rows, [entry for j in range(columns) for entry in listed[j::columns]])


def product(a: Value, b: Value, budget: Budget) -> Value:
    if type(a) is not Matrix and type(b) is not Matrix:
        return scalars.product(a, b)
    if type(a) is not Matrix or type(b) is not Matrix:
        factor, (rows, columns, listed) = (b, a) if type(a) is Matrix else (a, b)
        budget.spend(3 * len(listed))
        return Matrix(rows, columns, [scalars.product(factor, entry) for entry in listed])
    if a.columns == b.columns == 1 and a.rows == b.rows:  # the dot product
        a = Matrix(1, a.rows, a.entries)
    if a.columns != b.rows:
        raise _mismatch("multiply", a, "by", b)
    check_size((a.rows, b.columns))
    budget.spend(4 * a.rows * a.columns * b.columns)
    left = [a.entries[i * a.columns : (i + 1) * a.columns] for i in range(a.rows)]
    right = [b.entries[j :: b.columns] for j in range(b.columns)]
    sums = [
        scalars.total((1, term) for term in map(scalars.product, row, column))
        for row in left
        for column in right
    ]
    return shaped((a.rows, b.columns), sums)


def quotient(a: Value, b: Value, budget: Budget) -> Value:
    scalar(b, "a divisor")
    if type(a) is not Matrix:
        return scalars.quotient(a, b)
    budget.spend(3 * len(a.entries))
    return Matrix(a.rows, a.columns, [scalars.quotient(entry, b) for entry in a.entries])


def joined(parts: Sequence[Value], vertically: bool, budget: Budget) -> Value:
    """`(a; b; ...)` or `(a, b, ...)`."""
    along, across = (0, 1) if vertically else (1, 0)
    breadth = shape_of(parts[0])[across]
    for part in parts:
        if shape_of(part)[across] != breadth:
            raise _mismatch("put", parts[0], "above" if vertically else "beside", part)
    length = sum(shape_of(part)[along] for part in parts)
    check_size((length, breadth))
    budget.spend(length * breadth)
    if vertically or breadth == 1:
        listed = [entry for part in parts for entry in entries(part)]
    else:
        listed = [
            entry
            for i in range(breadth)
            for part in parts
            for entry in part.entries[i * part.columns : (i + 1) * part.columns]
        ]
    return Matrix(length, breadth, listed) if vertically else Matrix(breadth, length, listed)


def _positions(span: tuple[int, int] | None, size: int, base: int) -> range:
    if span is None:
        return range(size)
    for index in span:
        if not base <= index < size + base:
            style = "x(i) counts from 1" if base else "x[i] counts from 0"
            raise InputError(f"the index {index} is outside {base} to {size + base - 1} ({style})")
    if span[0] > span[1]:
        raise InputError(f"the range {span[0]}:{span[1]} is empty")
    return range(span[0] - base, span[1] - base + 1)


def indexed(
    value: Value, spans: Sequence[tuple[int, int] | None], base: int, budget: Budget
) -> Value:
    """A part of a value. A span has both its ends, counted from `base`; `None` is everything."""
    rows, columns = shape_of(value)
    if len(spans) == 1:
        spans = (None, spans[0]) if rows == 1 else (spans[0], None)
    down, across = _positions(spans[0], rows, base), _positions(spans[1], columns, base)
    budget.spend(len(down) * len(across) - 1)
    listed = entries(value)
    return shaped((len(down), len(across)), [listed[i * columns + j] for i in down for j in across])

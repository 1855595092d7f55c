"""Arithmetic for the readers. Numbers stay plain numbers, which saves a node for each."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from ..errors import InputError
from ..graph.expr import Constraint, Expr, apply, linear, number, raised, written
from ..graph.node import NUMBER
from ..graph.numbers import MAX_DIGITS, is_huge, normal, plus, times
from ..ops.exact import Number
from ..ops.operation import operation_named
from ..ops.products import DIV, MUL

#: An `Expr`, or a `Number` in normal form.
Scalar = Any


def node(value: Scalar) -> Expr:
    return value if type(value) is Expr else number(value)


def unwrapped(expr: Expr, *operands: Scalar) -> Scalar:
    """The result of an operation: a plain number only if it was written without variables."""
    if expr.is_literal:
        expr = written(expr, *(operand for operand in operands if type(operand) is Expr))
    return expr.data if expr.op is NUMBER and expr.is_literal else expr


def _folded(value: Number) -> Scalar:
    return number(value) if is_huge(value) else value


def total(terms: Iterable[tuple[Number, Scalar]]) -> Scalar:
    """`sum(weight * term)`, as one node."""
    constant: Number = 0
    nodes = []
    for weight, term in terms:
        if type(term) is Expr:
            nodes.append((weight, term))
            continue
        constant = plus(constant, times(weight, term))
        if type(constant) is not int and is_huge(constant):
            nodes.append((1, number(constant)))
            constant = 0
    if not nodes:
        return _folded(constant)
    result = linear(nodes, constant)
    return unwrapped(result, *(term for _, term in nodes)) if result.is_literal else result


def product(a: Scalar, b: Scalar) -> Scalar:
    if type(a) is not Expr:
        return unwrapped(linear(((a, b),)), b) if type(b) is Expr else _folded(times(a, b))
    return unwrapped(apply(MUL, a, b) if type(b) is Expr else linear(((b, a),)), a, b)


def quotient(a: Scalar, b: Scalar) -> Scalar:
    if type(b) is not Expr and b:
        return product(a, normal(1 / Fraction(b)))
    return written(apply(DIV, node(a), node(b)), node(a), node(b))


def power(base: Scalar, exponent: Scalar) -> Scalar:
    if type(base) is not Expr and type(exponent) is not Expr and base:
        size = Fraction(base)
        digits = math.log10(abs(size.numerator)) - math.log10(size.denominator)
        if Fraction(digits) * Fraction(exponent) > MAX_DIGITS:
            raise InputError(f"this power is beyond the limit of 1e{MAX_DIGITS} for a number")
    return unwrapped(raised(node(base), node(exponent)), base, exponent)


def call(name: str, *args: Scalar) -> Scalar:
    return unwrapped(apply(operation_named(name), *map(node, args)), *args)


def extremum(name: str, args: list[Scalar]) -> Scalar:
    """The `minimum` or `maximum` of one or more arguments."""
    result = args[0]
    for arg in args[1:]:
        result = call(name, result, arg)
    return result


def compare(left: Scalar, relation: str, right: Scalar) -> Constraint:
    method = {"==": "__eq__", "<=": "__le__", ">=": "__ge__", "<": "__lt__", ">": "__gt__"}[
        relation
    ]
    return getattr(node(left), method)(node(right))

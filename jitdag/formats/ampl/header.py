"""The ten lines that begin an .nl file, which are text in the binary form too."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import InputError
from ...graph.build import MAX_VARIABLES
from .source import TextSource, count


@dataclass(frozen=True)
class Header:
    #: AMPL's options, and last a tolerance if the second is 3. A .sol file repeats them.
    options: tuple[str, ...]
    variables: int
    constraints: int
    objectives: int
    defined_variables: int
    jacobian_entries: int
    gradient_entries: int
    is_big_endian: bool
    integers: tuple[range, ...]
    binaries: range


def _counts(source: TextSource, needed: int, wanted: int) -> list[int]:
    """One line. Old writers leave out its last counts, which are then zero."""
    source.record()
    found = [count(source) for _ in range(needed)]
    while source.has_field():
        found.append(count(source))
    return (found + [0] * wanted)[:wanted]


def _refuse(how_many: int, feature: str) -> None:
    if how_many:
        raise InputError(f"{feature} are not supported")


def _options(source: TextSource) -> tuple[str, ...]:
    if source.letter() not in ("g", "b"):
        raise InputError("this is not an .nl file, which begins with 'g' (text) or 'b' (binary)")
    listed = [str(source.integer()) for _ in range(count(source) if source.has_field() else 0)]
    rest = []
    while source.has_field():
        rest.append(source.word())
    return (*listed, [*rest, "0"][0]) if listed[1:2] == ["3"] else tuple(listed)


def read_header(source: TextSource, file_size: int) -> Header:
    options = _options(source)
    n, m, objectives, _, _, logical = _counts(source, 3, 6)
    _refuse(logical, "logical constraints")
    _check_claim(file_size, variables=n, constraints=m, objectives=objectives)
    _refuse(sum(_counts(source, 2, 4)[2:]), "complementarity constraints")
    _counts(source, 2, 2)
    in_constraints, in_objectives, in_both = _counts(source, 2, 3)
    _, functions, arithmetic = _counts(source, 2, 3)
    _refuse(functions, "external (imported) functions")
    _refuse(arithmetic > 2, "numbers other than IEEE doubles")
    binary, integer, *nonlinear_integers = _counts(source, 2, 5)
    # Variables come in groups, each with its integers last: nonlinear in both constraints and
    # objectives, in constraints alone, in objectives alone; then the linear ones.
    ends = [0, in_both, in_constraints, max(in_constraints, in_objectives), n]
    integers = []
    for start, end, size in zip(
        ends, ends[1:], [*nonlinear_integers, binary + integer], strict=False
    ):
        if size > end - start:
            raise InputError("the header's counts of nonlinear and integer variables do not add up")
        integers.append(range(end - size, end))
    jacobian, gradient = _counts(source, 2, 2)
    _counts(source, 2, 2)
    defined = sum(_counts(source, 3, 5))
    _check_claim(file_size, subexpressions=defined)
    binaries = range(n - integer - binary, n - integer)
    sizes = (n, m, objectives, defined, jacobian, gradient)
    return Header(options, *sizes, arithmetic == 2, tuple(integers), binaries)


def _check_claim(file_size: int, **claims: int) -> None:
    for what, claimed in claims.items():
        if claimed > file_size:
            raise InputError(
                f"the header claims {claimed:,} {what}, more than {file_size:,} bytes can hold"
            )
        if claimed > MAX_VARIABLES:
            raise InputError(
                f"the header claims {claimed:,} {what}; the limit is {MAX_VARIABLES:,}"
            )

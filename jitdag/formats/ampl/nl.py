"""Models in AMPL's .nl format, text or binary (D. M. Gay, "Writing .nl Files", 2005)."""

from __future__ import annotations

import math
import os
import re
from typing import Any

from ...errors import InputError
from ...exact_box import ExactBox
from ...graph.expr import Constraint, named_variable
from ...graph.node import VARIABLE, topological
from ...ops.exact import Number
from ...problem import Problem
from .. import scalars
from ..limits import MAX_TEXT_BYTES
from ..model import Model
from ..scalars import Scalar, node
from ..text import decode, read_bytes
from .header import Header, read_header
from .operators import read_expression
from .powers import Powers
from .source import BinarySource, Source, TextSource, count, finite, index, is_infinite

_BINARY_HEADER = re.compile(rb"b[\d \t][^\n]*\n(?:[^\n]*\n){9}")
# Suffixes that add constraints. All others are hints, which a solver may ignore.
_SOS_SUFFIXES = ("sosno", "sos")
Terms = list[tuple[Number, Scalar]]


def is_binary(data: bytes) -> bool:
    return _BINARY_HEADER.match(data) is not None


def read_nl(content: bytes | str, path: str, any_box: bool = False) -> Model:
    """A model from the bytes of a binary file, or from the decoded text of a text file.

    With `any_box`, its expressions are right outside the file's bounds too.
    """
    powers = Powers({} if any_box else None)
    model = _read(content, path, powers)
    if powers.needs_bounds:
        names, box = (x.name for x in model.problem.variables), model.problem.bounds
        model = _read(content, path, Powers(dict(zip(names, box.pairs.tolist(), strict=True))))
    return model


def _read(content: bytes | str, path: str, powers: Powers) -> Model:
    match = _BINARY_HEADER.match(content) if isinstance(content, bytes) else None
    text = content if isinstance(content, str) else match[0].decode("latin-1") if match else ""
    source: Source
    source = lines = TextSource(text)
    try:
        header = read_header(lines, len(content))
        if isinstance(content, bytes):
            source = BinarySource(content, len(text), header.is_big_endian)
        return _Segments(header, source, path, powers).model()
    except InputError as error:
        raise InputError(f"{path}, {source.place()}: {error}") from None


class _Segments:
    def __init__(self, header: Header, source: Source, path: str, powers: Powers) -> None:
        self._header, self._source, self._path, self._powers = header, source, path, powers
        self._warnings: list[str] = []
        n = header.variables
        self._names = self._name_file(".col", n) or [f"v[{k}]" for k in range(n)]
        #: The variables that were met, and the defined ones.
        self._values: dict[int, Scalar] = {}
        #: What each segment held, by its letter and, if it has one, its number.
        self._read: dict[Any, Any] = {}

    def _name_file(self, extension: str, needed: int) -> list[str] | None:
        stem = os.path.splitext(self._path)[0]
        path = next(filter(os.path.isfile, (stem + extension, stem + extension.upper())), None)
        if path is None:
            return None
        try:
            text = decode(read_bytes(path, MAX_TEXT_BYTES), path)
        except InputError as error:
            self._warnings.append(f"{error}; its names are not used")
            return None
        names = [line.strip() for line in text.split("\n") if line.strip()]
        if len(set(names)) == len(names) == needed:
            return names
        self._warnings.append(f"{path} should hold {needed} distinct names, so they are not used")
        return None

    def _value(self, k: int) -> Scalar:
        if k not in self._values:
            if k >= self._header.variables:
                raise InputError(f"the defined variable {k} is used before its V segment")
            self._values[k] = named_variable(self._names[k])
        return self._values[k]

    def _variable(self) -> Scalar:
        limit = self._header.variables + self._header.defined_variables
        return self._value(index(self._source, limit, "variable"))

    def _expression(self) -> Scalar:
        return read_expression(self._source, self._variable, self._powers)

    def _terms(self, size: int) -> Terms:
        terms = []
        for _ in range(size):
            self._source.record()
            variable = self._variable()
            terms.append((finite(self._source), variable))
        return terms

    def _pairs(self, size: int, limit: int, what: str, is_real: bool = True) -> dict[int, Number]:
        source, found = self._source, {}
        for _ in range(size):
            source.record()
            k = index(source, limit, what)
            # Pyomo writes the values of integer suffixes as they are given, 1.0 too.
            found[k] = source.hint() if is_real or type(source) is TextSource else source.integer()
        return found

    def _sides(self) -> tuple[Number, Number]:
        source, kind = self._source, self._source.letter()
        if kind == "5":
            raise InputError("complementarity constraints are not supported")
        if kind not in ("0", "1", "2", "3", "4"):
            found = repr(kind) if kind else "the end of the file"
            raise InputError(f"expected the kind of a bound, 0 to 4, but found {found}")
        lower = source.real() if kind in "024" else -math.inf
        upper = source.real() if kind in "01" else lower if kind == "4" else math.inf
        if lower == math.inf or upper == -math.inf:
            raise InputError("no real number lies within these bounds")
        return lower, upper

    def _defined_variable(self) -> None:
        header, source = self._header, self._source
        k = index(source, header.variables + header.defined_variables, "variable")
        if k < header.variables or k in self._values:
            raise InputError(f"the variable {k} cannot be defined here: it exists already")
        size = count(source)
        source.integer()  # where it is used
        self._values[k] = scalars.total([*self._terms(size), (1, self._expression())])

    def _suffix(self) -> None:
        header, source = self._header, self._source
        kind, size, name = count(source), count(source), source.word()
        limit = (header.variables, header.constraints, header.objectives, 1)[kind & 3]
        values = self._pairs(size, limit, "entry", is_real=bool(kind & 4))
        if name in _SOS_SUFFIXES and any(values.values()):
            raise InputError(f"special ordered sets (SOS, the suffix {name}) are not supported")

    def _segment(self, letter: str) -> None:
        header, source = self._header, self._source
        key: Any = letter
        if letter in "CJ":
            key = letter, index(source, header.constraints, "constraint")
        elif letter in "OG":
            key = letter, index(source, header.objectives, "objective")
        if key in self._read and letter in "rb":  # as in AMPL's own reader
            self._warnings.append(f"{self._path}: the {letter} segment is repeated; the last holds")
        elif key in self._read and letter != "x":
            raise InputError(f"this {letter} segment repeats an earlier one")
        if letter == "C":
            self._read[key] = self._expression()
        elif letter == "O":
            self._read[key] = index(source, 2, "sense"), self._expression()
        elif letter in "JG":
            self._read[key] = self._terms(count(source))
        elif letter in "rb":
            size = header.constraints if letter == "r" else header.variables
            self._read[key] = [self._sides() for _ in range(size)]
        elif letter == "x":
            given = self._pairs(count(source), header.variables, "variable")
            self._read.setdefault(key, {}).update(given)
        elif letter == "d":
            self._pairs(count(source), header.constraints, "constraint")
        elif letter in "kK":
            for _ in range(count(source)):
                source.record()
                count(source)
        elif letter == "V":
            self._defined_variable()
        elif letter == "S":
            self._suffix()
        elif letter in "FL":
            feature = "logical constraints" if letter == "L" else "external (imported) functions"
            raise InputError(f"{feature} are not supported")
        else:
            raise InputError(f"expected a segment, but found {letter!r}")

    def _check_complete(self) -> None:
        header = self._header
        needed = [("C", k) for k in range(header.constraints)]
        needed += [("O", k) for k in range(header.objectives)]
        for key in [*needed, *"r" * bool(header.constraints), *"b" * bool(header.variables)]:
            if key not in self._read:
                name = "".join(map(str, key))
                raise InputError(f"the segment {name} is missing; the file may have been cut short")
        for letter, claimed in (("J", header.jacobian_entries), ("G", header.gradient_entries)):
            found = sum(len(terms) for key, terms in self._read.items() if key[0] == letter)
            if found < claimed and not (letter == "J" and self._omits_rows(claimed - found)):
                raise InputError(
                    f"the {letter} segments have {found} of the {claimed} entries that the header "
                    "declares; the file may have been cut short"
                )

    def _omits_rows(self, missing: int) -> bool:
        """Whether the writer left out the J segments of nonlinear rows, as SCIP does.

        Then those rows have that many variables. A file that is cut short may look the same, so
        a G segment, which comes after all of them, must be there.
        """
        if [key[0] for key in self._read if key[0] in "JG"][-1:] != ["G"]:
            return False
        for k in range(self._header.constraints):
            if ("J", k) not in self._read:
                row = topological([node(self._read["C", k])])
                missing -= sum(part.op is VARIABLE for part in row)
        return missing <= 0

    def _body(self, nonlinear: Scalar, linear_key: tuple[str, int]) -> Any:
        terms = [term for term in self._read.get(linear_key, ()) if term[0]]
        return node(scalars.total([(1, nonlinear), *terms]))

    def _bounds(self) -> ExactBox:
        """Modelling systems do write reversed bounds, and expect to hear "infeasible"."""
        sides = [
            (max(lower, 0), min(upper, 1)) if k in self._header.binaries else (lower, upper)
            for k, (lower, upper) in enumerate(self._read.get("b", ()))
        ]
        return ExactBox.from_ends(sides)

    def model(self) -> Model:
        header = self._header
        while letter := self._source.letter():
            self._segment(letter)
        self._check_complete()
        constraints = [
            Constraint(
                self._body(self._read["C", k], ("J", k)),
                *(None if is_infinite(side) else node(side) for side in sides),  # type: ignore
            )
            for k, sides in enumerate(self._read.get("r", ()))
        ]
        goal = {}
        if header.objectives:
            maximizes, nonlinear = self._read["O", 0]
            goal["maximize" if maximizes else "minimize"] = self._body(nonlinear, ("G", 0))
        if header.objectives > 1:
            self._warnings.append(
                f"{self._path}: the first of {header.objectives} objectives is used"
            )
        variables = [self._value(k) for k in range(header.variables)]
        given = {k: float(x) for k, x in self._read.get("x", {}).items() if abs(x) < 1e308}
        problem = Problem(
            variables,
            self._bounds(),
            constraints,
            integers=[variables[k] for group in header.integers for k in group],
            guess=[given.get(k, math.nan) for k in range(header.variables)] if given else None,
            **goal,
        )
        rows = self._name_file(".row", header.constraints + header.objectives) or []
        return Model(problem, rows[: header.constraints + 1], self._warnings, header.options)

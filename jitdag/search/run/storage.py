"""The file format of checkpoints and results; docs/long-searches.md describes it."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ...boxes import as_boxes
from ...errors import InputError
from ...graph.node import INTERVAL, NUMBER, SUM, flatten
from ...problem import Problem
from . import released
from .search import Search, State

VERSION = 1
_FIRST_LINE = re.compile(rb"jitdag-search (\d{1,9})\n")
_DIGEST_BYTES = 32


def write(path: str | os.PathLike[str], header: dict[str, Any], arrays: State) -> None:
    """Replace the file in one step, so that a crash leaves either the old one or the new."""
    path = Path(path)
    shapes = {name: list(np.shape(array)) for name, array in arrays.items()}
    text = f"jitdag-search {VERSION}\n{json.dumps({**header, 'arrays': shapes}, allow_nan=False)}\n"
    blocks: list[Any] = [
        np.ascontiguousarray(array, "<f8").reshape(-1).view(np.uint8) for array in arrays.values()
    ]
    temporary = path.with_name(f"{path.name}.{os.getpid()}.partial")
    digest = hashlib.sha256()
    try:
        with open(temporary, "wb") as file:
            for block in [text.encode(), *blocks]:
                digest.update(block)
                file.write(block)
            file.write(digest.digest())
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if os.path.exists(temporary):
            os.unlink(temporary)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], State]:
    try:
        with open(path, "rb") as file:
            first = file.readline(64)
            match = _FIRST_LINE.fullmatch(first)
            if not match:
                raise InputError(f"{path}: not a jitdag checkpoint or result, or a damaged one")
            if int(match[1]) != VERSION:
                age = "a newer jitdag" if int(match[1]) > VERSION else "no jitdag: it is damaged"
                raise InputError(
                    f"{path}: format version {int(match[1])} is from {age}; this one reads {VERSION}"
                )
            content = file.read()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    body, digest = memoryview(content)[:-_DIGEST_BYTES], hashlib.sha256(first)
    digest.update(body)
    if digest.digest() != content[-_DIGEST_BYTES:]:
        raise InputError(f"{path}: the file is damaged or cut short: its checksum does not match")
    try:
        position = content.index(b"\n") + 1
        header, arrays = json.loads(content[:position]), {}
        for name, shape in header.pop("arrays").items():
            count = math.prod(map(int, shape))
            arrays[name] = np.frombuffer(body, "<f8", count, position).reshape(shape).astype(float)
            position += arrays[name].nbytes
        if position != len(body):
            raise ValueError
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"{path}: the file is damaged: its header does not fit its content"
        ) from None
    return header, arrays


def fingerprint(problem: Problem) -> str:
    """A hash of a problem as it was written, the same in every process."""

    def exact(number: Any) -> str:
        ratio = Fraction(number) if math.inf != abs(number) else None
        return str(number) if ratio is None else f"{ratio.numerator:x}/{ratio.denominator:x}"

    constraints = [*problem.constraints, *(c for q in problem.quantified for c in q.constraints)]
    sides: list[Any] = [
        [s is not None for s in (c.lower, c.upper)] + [c.strict] for c in constraints
    ]
    for q in problem.quantified:
        ends = [repr(q.box.ends(k)) for k in range(len(q.box))]
        sides.append([q.kind, len(q.constraints), [v.name for v in q.variables], ends])
    exprs = [e for c in constraints for e in (c.expr, c.lower, c.upper) if e is not None]
    exprs += [] if problem.objective is None else [problem.objective]
    rows, roots = flatten([*problem.variables, *problem.parameters, *exprs])
    nodes = []
    for op, data, *args in rows:
        if op in (NUMBER, SUM, INTERVAL):
            data = [
                exact(number)
                for number in ([data] if op is NUMBER else data if op is SUM else data[:2])
            ]
        nodes.append([op if isinstance(op, str) else op.name, data, args])
    bounds = [exact(float(end)) for end in (*problem.bounds.lo, *problem.bounds.hi)]
    integers = sorted(variable.name for variable in problem.integers)
    return hashlib.sha256(
        json.dumps([nodes, roots, sides, bounds, integers, problem.maximizes]).encode()
    ).hexdigest()


def stored_options(path: str | os.PathLike[str] | None, kind: type[Search]) -> dict[str, Any]:
    """A look at a checkpoint's options, before it is checked; none if there are none to read."""
    try:
        with open(Path(path), "rb") as file:  # type: ignore[arg-type]
            file.readline(64)
            options = kind.released_options | json.loads(file.readline(1 << 24))["options"]
        return options if isinstance(options.get("presolve"), list) else {}
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return {}


class Checkpoint:
    """The file that one search resumes from and saves to."""

    def __init__(self, path: str | os.PathLike[str], search: Search, boxes: Any = None) -> None:
        self.path, self._search = Path(path), search
        self._header = {
            "content": "checkpoint",
            "search": search.kind,
            "problem": fingerprint(search.problem),
            "options": json.loads(json.dumps(search.options)),
        }
        if written := search.problem._box.written:
            self._header["exact_bounds"] = hashlib.sha256(repr(written).encode()).hexdigest()
        if search.values is not None:
            self._header["values"] = hashlib.sha256(
                search.values.astype("<f8").tobytes()
            ).hexdigest()
        if boxes is not None:
            given = as_boxes(boxes, len(search.problem.variables))
            ends = np.array([given.lo, given.hi]) + 0.0
            self._header["boxes"] = hashlib.sha256(ends.astype("<f8").tobytes()).hexdigest()

    def _problem_of(self, header: dict[str, Any], is_released: bool) -> Problem | None:
        """The search's problem in the form that the file has; `None` if the file has another."""
        problem, stored = self._search.problem, header.get("problem")
        found = problem if stored == self._header["problem"] else None
        if self._search.kind not in released.KINDS or problem.quantified:
            return found
        if found is None:
            forms = released.as_released(problem)
            found = next((form for form in forms if fingerprint(form) == stored), None)
        return None if found and is_released and released.had_other_meaning(found) else found

    def resume(self) -> bool:
        """Merge the file into the search, if there is one."""
        if not self.path.exists():
            return False
        header, state = read(self.path)
        search, is_released = self._search, "count.work" not in state
        if isinstance(header.get("options"), dict):
            header["options"] = search.released_options | header["options"]
            if is_released and "thin" in search.options:  # it follows from `boxes`
                header["options"]["thin"] = search.options["thin"]
        if is_released:  # release 0.1.0 did not tell exact bounds apart
            header.setdefault("exact_bounds", self._header.get("exact_bounds"))
        problem = self._problem_of(header, is_released)
        complaints = {
            "content": "holds a result, not a checkpoint",
            "search": f"is a checkpoint of {header.get('search')}, not of {self._search.kind}",
            "problem": "is a checkpoint of another problem"
            + f", or of {released.OTHER_MEANINGS}" * is_released,
            "exact_bounds": "is a checkpoint of another problem, whose bounds differ very slightly",
            "boxes": "is a checkpoint of a search in other boxes",
            "values": "is a checkpoint made with other values or data",
            "options": f"is a checkpoint made with other settings: {str(header.get('options')):.200}",
        }
        for key, complaint in complaints.items():
            if problem is None if key == "problem" else header.get(key) != self._header.get(key):
                raise InputError(f"{self.path} {complaint}; it was left untouched")
        if problem is not None and problem is not search.problem:
            search.restate(problem)
            self._header["problem"] = fingerprint(search.problem)
        try:
            if not {"pending", *self._search.outputs} <= set(state):
                raise ValueError("boxes are missing")
            self._search.merge(state)
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            raise InputError(f"{self.path}: the checkpoint is damaged: {error}") from None
        return True

    def save(self, state: State) -> None:
        write(self.path, self._header, state)

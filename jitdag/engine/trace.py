"""The rows that a rule writes, recorded once and then written again for other operands."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Sequence

from .program import ARITY_BITS, INSTRUCTIONS, Program


class Trace:
    """`rule` takes references and gives references. It runs once, on operands of which it knows
    nothing, and its rows stay in the program unread."""

    def __init__(
        self, program: Program, count: int, rule: Callable[[list[int]], Sequence[int]]
    ) -> None:
        self._program, known = program, len(program.written)
        operands = program.placeholders(count).tolist()
        outputs = rule(operands)
        # A replay fills a list: with each operand and each row's result, as it is and negated; and
        # from the end backwards, with the heads and references that are the same every time.
        place = {r ^ sign: 2 * k + sign for k, r in enumerate(operands) for sign in (0, 1)}
        fixed: dict[int, int] = {}

        def find(word: int, is_head: bool = False) -> int:
            varies = word in place and not is_head
            return place[word] if varies else fixed.setdefault(word, ~len(fixed))

        self._rows = []
        for (head, *given), result in itertools.islice(program.written.items(), known, None):
            if not place.keys().isdisjoint(given):
                read = operator.itemgetter(find(head, True), *map(find, given))
                self._rows.append((read, INSTRUCTIONS[head >> ARITY_BITS].commutes))
                place[result], place[result ^ 1] = len(place), len(place) + 1
        self._outputs = list(map(find, outputs))
        self._image = [0] * len(place) + list(fixed)[::-1]

    def __call__(self, operands: Sequence[int]) -> list[int]:
        image, write, at = self._image, self._program.row, 0
        for reference in operands:
            image[at], image[at + 1], at = reference, reference ^ 1, at + 2
        for read, commutes in self._rows:
            row = read(image)
            if commutes and row[1] > row[2]:
                row = (row[0], row[2], row[1], *row[3:])
            image[at] = reference = write(row)
            image[at + 1], at = reference ^ 1, at + 2
        return list(map(image.__getitem__, self._outputs))

"""How much a reader accepts. A short file can ask for any amount of work, so work is counted."""

from __future__ import annotations

from collections.abc import Iterator

from ..errors import InputError

MAX_TEXT_BYTES = 16 << 20
MAX_NL_BYTES = 64 << 20
MAX_BOX_TEXT_BYTES = 256 << 20
#: Brackets, calls and loops inside one another.
MAX_NESTING = 50_000
#: Higher, because an .nl file may write a long sum as a chain of binary ones.
MAX_NL_NESTING = 200_000
#: The variables of a Minibex model, and the entries of one vector or matrix.
MAX_ENTRIES = 250_000
#: The size of a model with its loops, calls and matrix operations written out.
MAX_TOKENS = 5_000_000


def check_nesting(depth: int, limit: int = MAX_NESTING) -> None:
    if depth > limit:
        raise InputError(f"the nesting is deeper than the limit of {limit:,}")


class Budget:
    """Counts written-out tokens, and looks ahead so as to refuse before the work is done."""

    def __init__(self) -> None:
        self.spent = 0
        #: How many more times the text being read will be expanded, this time included.
        self.repeats = 1

    def spend(self, tokens: int) -> None:
        self.expect(tokens * self.repeats)
        self.spent += tokens

    def expect(self, tokens: int) -> None:
        if self.spent + tokens > MAX_TOKENS:
            raise InputError(
                "with its loops, sums, calls and matrices written out, the model would pass "
                f"the limit of {MAX_TOKENS:,} tokens"
            )

    def loop(self, first: int, last: int) -> Iterator[int]:
        """The counter of a loop. Each round is taken to cost what the one before it did."""
        outer, cost = self.repeats, 1
        for counter in range(first, last + 1):
            self.repeats = outer * (last + 1 - counter)
            self.expect(cost * self.repeats)
            before = self.spent
            yield counter
            cost = self.spent - before
        self.repeats = outer

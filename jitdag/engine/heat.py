"""When a program is worth compiling whole. That is decided by counting boxes, and changes no result.

Compiling and running both take time in proportion to the rows, so the rows cancel out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .whole import TILE, Block, Layout, Whole, layout_of

#: After so many boxes, the code would have saved the time that it takes to compile.
HOT_BOXES = 1 << 22
#: A loop over batches of `LARGE_BATCH` boxes or more is taken to go on, once it has done `LOOP_BOXES`.
LARGE_BATCH, LOOP_BOXES = 1 << 14, 1 << 18
#: Arrays in Fortran's order have new strides for each size of batch; only the first few are counted.
_MOST_LAYOUTS = 4


class Heat:
    """One program's use so far, and its code, for each layout of its inputs."""

    def __init__(self) -> None:
        self._boxes: dict[Layout, float] = {}
        self._code: dict[Layout, Whole | None] = {}

    def code_for(
        self, blocks: Sequence[Block], build: Callable[[Sequence[Block]], Whole | None]
    ) -> Whole | None:
        """Count a call, and return the code for it if there is any by now."""
        count = len(blocks[0][0])
        if count < TILE:
            return None
        layout = layout_of(blocks)
        if layout in self._code:
            return self._code[layout]
        if layout not in self._boxes and len(self._boxes) >= _MOST_LAYOUTS:
            return None
        # One large batch is not yet a loop, so it counts for at most half of one.
        in_loop = min(count / LOOP_BOXES, 0.5) * HOT_BOXES if count >= LARGE_BATCH else 0
        self._boxes[layout] = boxes = self._boxes.get(layout, 0) + max(count, in_loop)
        if boxes >= HOT_BOXES:
            self._code[layout] = None  # other threads carry on row by row
            self._code[layout] = build(blocks)
        return self._code.get(layout)

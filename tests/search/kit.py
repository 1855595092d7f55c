"""Switching off one part of a search's kit, to show by counted work that it pays."""

import dataclasses

import pytest


def without(search, *parts):
    """A context in which a search class, such as `Optimizer`, lacks some steps, stages or sources."""

    def kept(items):
        return tuple(item for item in items if getattr(item, "func", item) not in parts)

    kit = search.kit
    changed = dataclasses.replace(kit, presolve=kept(kit.presolve), stages=kept(kit.stages))
    assert changed != kit, "the kit has no such part"
    return _Patched(search, changed)


class _Patched(pytest.MonkeyPatch):
    def __init__(self, search, kit):
        super().__init__()
        self.setattr(search, "kit", kit)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.undo()


def assert_pays(search, part, run, factor=1.5):
    """`run(**limits)` finishes; without the part it does not, or takes `factor` times the work."""
    found = run(max_boxes=200_000)
    assert found.status in ("complete", "optimal", "infeasible")
    stats = found.stats
    with without(search, part):
        other = run(
            max_boxes=200 * stats["boxes"] + 5000,
            progress=lambda figures: figures["work"] > factor * stats["work"],
        )
    assert other.status != found.status or other.stats["work"] > factor * stats["work"]
    return found

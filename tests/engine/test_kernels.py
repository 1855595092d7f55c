"""Kernels mean what their Python means; the cache knows what they depend on, and stays small."""

import os
import sys
import time
from typing import Any, NamedTuple

import numpy as np
import pytest

from jitdag.engine import cache, jit, native, target
from jitdag.engine.jit import kernel, subroutine

OFFSET = 3


class Pair(NamedTuple):
    table: Any
    flags: Any


@subroutine
def _corner(pair, row):
    return pair.table[row, -1] + pair.table[-1, 0] + len(pair.flags) + OFFSET


@kernel
def _medley(pair, small, start, stop):
    total, last = 0.0, -1
    for row in range(start, stop):
        if row == 2:
            continue
        for column in range(pair.table.shape[1] - 1, -1, -2):
            pair.table[row, column] += small[-1 - column] + target.WIDTH
            last = column
        pair.flags[row] = pair.table[row, 0] > 4
        if total > 100:
            break
        total += _corner(pair, row) - _corner(pair, 0)
    k = 0
    while k < len(small):
        small[k], k = total / 2 + k, k + 1
    for k in range(stop):
        last += k
    return total, last, k


@pytest.mark.parametrize(("start", "stop"), [(0, 6), (-3, 2), (4, 4), (5, -1)])
def test_a_kernel_does_what_its_python_does(start, stop, monkeypatch):
    def outcome(function):
        pair = Pair(np.arange(30.0).reshape(6, 5) ** 2 % 41, np.zeros(6, bool))
        small = np.arange(5, dtype=np.int32)
        return function(pair, small, start, stop), *(x.tolist() for x in (*pair, small))

    compiled = outcome(_medley)
    assert len(_corner.overloads) <= 1  # the literal 0 is no reason for a second
    monkeypatch.setitem(globals(), "_corner", _corner.py_func)
    assert compiled == outcome(_medley.py_func)


def test_a_kernel_is_compiled_again_when_a_constant_that_it_reads_changes(monkeypatch):
    seen = [jit._ingredients(_medley.py_func)]
    monkeypatch.setitem(globals(), "OFFSET", 4)
    seen.append(jit._ingredients(_medley.py_func))
    monkeypatch.setattr(target, "WIDTH", 16)
    assert seen[0] != seen[1] != jit._ingredients(_medley.py_func)


def test_no_kernel_of_ours_is_named_after_an_address():
    modules = [module for name, module in sys.modules.items() if name.startswith("jitdag")]
    kernels = {x for m in modules for x in vars(m).values() if isinstance(x, jit.Dispatcher)}
    assert len(kernels) > 20
    assert not [part for x in kernels for part in jit._ingredients(x.py_func) if " at 0x" in part]


def test_entries_out_of_use_are_removed_and_nothing_else(tmp_path, monkeypatch):
    def aged(name, days):
        os.utime(tmp_path / name, (time.time() - days * 86_400,) * 2)

    def left_after_storing():
        cache._prune.cache_clear()
        cache.store(new, b"code")
        return {path.name for path in tmp_path.iterdir()}

    monkeypatch.setenv("JITDAG_CACHE_DIR", str(tmp_path))
    old, used, recent, new, foreign = map(cache.entry_name, ["old", "used", "recent", "new", "x"])
    for name, days in (old, 31), (used, 31), (recent, 29):
        cache.store(name, b"code")
        aged(name, days)
    for name in foreign, "notes.txt", old + ".a1.partial":
        (tmp_path / name).write_text("some text")
        aged(name, 400)
    assert cache.load(used) == b"code"
    assert left_after_storing() == {used, recent, new, foreign, "notes.txt"}
    monkeypatch.setattr(cache, "MAX_BYTES", 80)
    assert left_after_storing() == {used, new, foreign, "notes.txt"}


@pytest.mark.parametrize(
    ("watched", "waited", "lines"), [(True, 2, 1), (True, 0, 0), (False, 2, 0)]
)
def test_a_terminal_is_told_once_what_it_waits_for(watched, waited, lines, monkeypatch, capsys):
    monkeypatch.setattr(native, "_compiling", {"total": waited})
    monkeypatch.setattr("sys.stderr.isatty", lambda: watched)
    monkeypatch.setattr(cache, "load", lambda name: None)
    for number in 1, 2:
        text = f"define i64 @f() {{ ret i64 {number} }}"
        entry = cache.entry_name("test", watched, waited, number)
        native.cached(entry, lambda text=text: native.machine_code(text))
    assert capsys.readouterr().err.count("compiling") == lines

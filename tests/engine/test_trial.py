"""The hardware path keeps to LLVM's rules, and gives way where it rounds wrongly all the same."""

import json
import re
from fractions import Fraction

import pytest

from jitdag.engine import instruction, target, trial
from jitdag.engine.lanes import NeedsNearest
from tests.processes import run_python

pytestmark = pytest.mark.skipif(not target.HARDWARE_ROUNDING, reason="needs the hardware path")

MISCOMPILED = """
import json, warnings
from jitdag.engine import lanes
from jitdag.engine.program import evaluate_once
from jitdag.ops.arithmetic import add, mul

right = lanes.Lanes.in_current_mode
# What a compiler may do if it thinks that products round to nearest.
lanes.Lanes.in_current_mode = lambda x, opcode, *rest: (
    -right(-x, opcode, *rest) if opcode == "fmul" else right(x, opcode, *rest)
)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    found = [evaluate_once(rule, ((0.1, 0.1), (0.7, 0.7))) for rule in (mul, add)]
assert not mul.is_trusted  # so no program is compiled whole from it
print(json.dumps([found, [str(warning.message) for warning in caught]]))
"""


def test_a_miscompiled_instruction_is_replaced_with_a_warning(tmp_path):
    found, (warning,) = json.loads(run_python(MISCOMPILED, JITDAG_CACHE_DIR=tmp_path))
    assert "instruction mul does not round" in warning
    a, b = Fraction(0.1), Fraction(0.7)
    for (lo, hi), exact in zip(found, (a * b, a + b), strict=True):
        assert lo < exact < hi <= lo * (1 + 2**-52)
    assert json.loads(run_python(MISCOMPILED, JITDAG_CACHE_DIR=tmp_path)) == [found, []]


def upward_families():
    for name, family in instruction._families.items():
        bodies = []
        for member in family:
            try:
                bodies.append("\n".join(member._body(rounds_upward=True).lines))
            except NeedsNearest:
                continue
        if bodies:
            yield name, family, bodies


def test_every_instruction_passes_its_trial(monkeypatch):
    monkeypatch.setattr(trial, "warn", lambda suspect, _: pytest.fail(suspect))
    assert all(instruction._checked_code(family) for _, family, _ in upward_families())


def test_a_strict_function_has_only_constrained_operations_and_strict_calls():
    for name, _, bodies in upward_families():
        text = "\n".join(bodies)
        assert not re.search(r"= (fadd|fsub|fmul|fdiv|frem|fcmp|fpto.i|.itofp) ", text), name
        assert set(re.findall(r"@llvm\.(\w+)", text)) <= {"experimental", "fabs", "copysign"}, name
        assert all(line.endswith("strictfp") for line in text.splitlines() if "call " in line), name

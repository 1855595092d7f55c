"""All native code compiles for CPUs that we may not have, to the instructions that we count on."""

import json
import re

import llvmlite.binding as llvm
import pytest

from tests.processes import run_python

ASSEMBLY = """
import json, sys
import llvmlite.binding as llvm
from numba.core.registry import cpu_target

cpu_target.target_context  # Numba has now seen the real CPU
triple, cpu, features = sys.argv[1:]
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
llvm.get_process_triple, llvm.get_host_cpu_name = lambda: triple, lambda: cpu
llvm.get_host_cpu_features = lambda: llvm.FeatureMap.fromkeys(features.split(), True)
from jitdag.engine import fpstate, instruction, native, tables, transfer, whole
from jitdag.ops.value import Writer

texts = {
    name: instruction.module_text(family)
    for name, family in instruction._families.items()
    if not name.endswith("_rise")  # those are the same kernels again
}
texts |= {"mode": fpstate._write_module(), "transfer": transfer.module_text()}
writer = Writer(3)
x, y, z = writer.inputs[0]
rows = tables.tabulate(writer.program, [(x * y + z).reference, (x / z).reference])
texts["whole"] = whole._Writer(rows, ((3, (24, 8), (24, 8), False),)).module_text()
assembly = {}
for name, text in texts.items():
    module, machine = llvm.parse_assembly(text), native._machine()
    module.triple, module.data_layout = triple, str(machine.target_data)
    module.verify()
    assembly[name] = machine.emit_assembly(module)
print(json.dumps(assembly))
"""
AVX512 = "avx2 fma avx512f avx512dq avx512vl avx512bw"


def assembly_for(triple, cpu, features, **environment):
    llvm.initialize_all_targets()
    try:
        llvm.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip(f"this llvmlite cannot compile for {triple}")
    environment = {"JITDAG_PORTABLE": 0, "JITDAG_VECTOR_WIDTH": ""} | environment
    return json.loads(run_python(ASSEMBLY, triple, cpu, features, **environment))


def body(assembly, name):
    return re.search(rf"run_{name}:.*?\.Lfunc_end", assembly["arithmetic"], re.DOTALL)[0]


@pytest.mark.parametrize(("cpu", "portable"), [("znver5", 0), ("skylake-avx512", 1)])
def test_avx512(cpu, portable):
    assembly = assembly_for("x86_64-unknown-linux-gnu", cpu, AVX512, JITDAG_PORTABLE=portable)
    assert re.search(r"vmulpd.*%zmm", body(assembly, "mul"))
    assert re.search(r"vmulpd.*%zmm", assembly["whole"])
    assert not re.search(r"v(add|mul|div|sqrt)sd", assembly["arithmetic"] + assembly["whole"])
    # The code is loaded into one block of memory, which has no room to link to a library.
    assert not [name for name, text in assembly.items() if re.search("@PLT|@GOT", text)]


def test_arm():
    assembly = assembly_for("aarch64-unknown-linux-gnu", "neoverse-n1", "neon")
    assert re.search(r"fml[as]\s+v\d+\.2d", body(assembly, "mul"))
    assert re.search(r"mrs\s+x\d+, FPCR.*msr\s+FPCR", assembly["mode"], re.DOTALL)
    assert not [name for name, text in assembly.items() if re.search(r"\sblr?\s", text)]

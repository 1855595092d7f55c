"""The cost of getting to a first result: importing, compiling, and turning a model into tables."""

import os
import subprocess
import sys
import tempfile

from .workloads import TASKS, large_model

FIRST_RESULT = """
import jitdag as jd
x, y, z = jd.variables("x y z")
jd.Function((4*x - y*z) * (x*y + z), [x, y, z]).range([[1, 2], [3, 4], [3, 4]])
"""


def in_new_process(code, cache):
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JITDAG_CACHE_DIR": cache}, check=True
    )


class ModelSize:
    """From nothing to the result on one box, with compiled code at hand."""

    params, param_names = ([10**k for k in range(2, 6)], TASKS), ("nodes", "task")
    number, repeat, warmup_time, timeout = 1, 3, 0, 300

    def setup(self, nodes, task):
        large_model(30, task)

    def time_build_and_run(self, nodes, task):
        large_model(nodes, task)

    def peakmem_build_and_run(self, nodes, task):
        large_model(nodes, task)


class Start:
    """Whole processes, Python's own start included."""

    number, repeat, warmup_time, timeout = 1, 3, 0, 300

    def setup(self):
        self.cache = tempfile.TemporaryDirectory()
        in_new_process(FIRST_RESULT, self.cache.name)

    def teardown(self):
        self.cache.cleanup()

    def time_import(self):
        in_new_process("import jitdag", self.cache.name)

    def time_first_result_ever(self):
        with tempfile.TemporaryDirectory() as empty:
            in_new_process(FIRST_RESULT, empty)

    def time_first_result_later(self):
        in_new_process(FIRST_RESULT, self.cache.name)

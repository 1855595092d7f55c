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
README_EXAMPLE = """
import jitdag as jd
x, y, z = jd.variables("x y z")
e, box = (4*x - y*z) * (x*y + z), [[1, 2], [3, 4], [3, 4]]
jd.Function(e, [x, y, z]).range(jd.grid(box, 100))
jd.optimize(jd.Problem([x, y, z], box, minimize=e))
jd.solve(jd.Problem([x, y], [[-9, 9], [-9, 9]], [x**2 + y**2 == 1, y == x**2]))
"""


def in_new_process(code, cache, folder=None):
    """Run the code, with the jitdag that is in `folder` if one is given."""
    environment = os.environ | {"JITDAG_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=folder, check=True)


def from_empty_cache(code, folder=None):
    with tempfile.TemporaryDirectory() as empty:
        in_new_process(code, empty, folder)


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
        from_empty_cache(FIRST_RESULT)

    def time_first_searches_ever(self):
        from_empty_cache(README_EXAMPLE)

    def time_first_result_later(self):
        in_new_process(FIRST_RESULT, self.cache.name)

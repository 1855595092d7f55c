"""The time and memory of calls on batches of boxes."""

import time
import tracemalloc

import jitdag as jd

from .workloads import TASKS, WORKLOADS


class _Call:
    def prepare(self, workload, task, count, threads=1):
        jd.set_num_threads(threads)
        self.call = WORKLOADS[workload].call(task, count)
        self.call()


class Workloads(_Call):
    """100,000 boxes on one thread."""

    params, param_names = (list(WORKLOADS), TASKS), ("workload", "task")

    def setup(self, workload, task):
        self.prepare(workload, task, 100_000)

    def time_call(self, workload, task):
        self.call()


class BatchSize(_Call):
    params = (["sn", "rosen10"], TASKS, [10**k for k in range(7)])
    param_names = ("workload", "task", "boxes")

    def setup(self, workload, task, count):
        self.prepare(workload, task, count)

    def time_call(self, workload, task, count):
        self.call()


class Memory(_Call):
    params, param_names = (TASKS, [10**4, 10**5, 10**6]), ("task", "boxes")

    def setup(self, task, count):
        self.prepare("rosen10", task, count)

    def peakmem_process(self, task, count):
        self.call()

    def track_beyond_inputs_and_outputs(self, task, count):
        tracemalloc.start()
        result = self.call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - 16 * result.size

    track_beyond_inputs_and_outputs.unit = "bytes"


class Threads(_Call):
    """A million boxes, by the clock on the wall."""

    params = (["sn", "hartmann6"], ["range", "gradient", "pass"], [1, 2])
    param_names = ("workload", "task", "threads")
    timer = time.perf_counter

    def setup(self, workload, task, threads):
        self.prepare(workload, task, 1_000_000, threads)

    def time_call(self, workload, task, threads):
        self.call()

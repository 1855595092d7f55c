"""The time and memory of calls on batches of boxes."""

import time
import timeit
import tracemalloc

import jitdag as jd

from .workloads import TASKS, WORKLOADS, warmed


class _Call:
    def prepare(self, workload, task, count, threads=1):
        jd.set_num_threads(threads)
        self.call = warmed(WORKLOADS[workload].call(task, count))


class Workloads(_Call):
    """100,000 boxes on one thread."""

    params, param_names = (list(WORKLOADS), [*TASKS, "points"]), ("workload", "task")

    def setup(self, workload, task):
        self.prepare(workload, task, 100_000)

    def time_call(self, workload, task):
        self.call()

    def track_against_float_loop(self, workload, task):
        calls = (self.call, warmed(WORKLOADS[workload].float_loop(100_000)))
        laps = [
            [timeit.timeit(call, timer=time.process_time, number=3) for call in calls]
            for _ in range(5)
        ]
        ours, plain = map(min, zip(*laps, strict=True))
        return ours / plain

    track_against_float_loop.unit = "times as long"


class NewProgram:
    """A program's first call on 100,000 boxes, and the three by which it is compiled whole."""

    params, param_names = (list(WORKLOADS), TASKS), ("workload", "task")
    number, warmup_time = 1, 0

    def setup(self, workload, task):
        jd.set_num_threads(1)
        WORKLOADS[workload].call(task, 100_000)()
        self.call = WORKLOADS[workload].call(task, 100_000)

    def time_first_call(self, workload, task):
        self.call()

    def time_until_hot(self, workload, task):
        warmed(self.call)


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

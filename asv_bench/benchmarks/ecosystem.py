"""Drawing a million boxes, and tracing NumPy code.

`python -m asv_bench.benchmarks.ecosystem` prints the CPU times.
"""

import io
import time

import scipy.optimize

import jitdag as jd


class Ecosystem:
    def setup(self):
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise NotImplementedError("matplotlib is not installed") from None
        self.new_figure = Figure
        self.boxes = jd.grid([[0, 1], [0, 1]], 1000)

    def time_draw_a_million_boxes(self):
        figure = self.new_figure()
        jd.plot.boxes(self.boxes, ax=figure.subplots())
        figure.savefig(io.BytesIO(), format="png")

    def time_trace_rosen_in_1000_variables(self):
        jd.trace(scipy.optimize.rosen, 1000)


if __name__ == "__main__":
    suite = Ecosystem()
    suite.setup()
    for run in (suite.time_draw_a_million_boxes, suite.time_trace_rosen_in_1000_variables):
        start = time.process_time()
        run()
        print(f"{run.__name__[5:]}: {time.process_time() - start:.2f} s")

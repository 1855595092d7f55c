"""Stores the fixtures of a release: `python -m tests.released.write FOLDER`, with it installed."""

import pickle
import sys
from pathlib import Path

import jitdag as jd
from jitdag.cli import main

from .misfits import MISFITS
from .problems import PROBLEMS, SQUARE, camel, search, x, y
from .rewritten import OTHER_MEANINGS, POWER_COMMAND, SAME_MEANING

if __name__ == "__main__":
    folder, objects = Path(sys.argv[1]), {}
    jd.set_num_threads(1)
    for name in PROBLEMS:
        stopped = search(name, max_boxes=6, checkpoint=folder / f"{name}.checkpoint")
        assert stopped.status == "box_limit", (name, stopped)
        objects[name] = search(name, max_boxes=3000)
        objects[name].save(folder / f"{name}.result")
    for name, (problem, eq_tol, *_) in MISFITS.items():
        jd.optimize(problem, eq_tol=eq_tol, max_boxes=6, checkpoint=folder / f"{name}.checkpoint")
    for name, call in (SAME_MEANING | OTHER_MEANINGS).items():
        stopped = call(max_boxes=6, checkpoint=folder / f"{name}.checkpoint")
        assert stopped.stats["boxes"], (name, stopped)
    main([*POWER_COMMAND, "--max-boxes", "6", "--checkpoint", str(folder / "power.checkpoint")])
    f = jd.Function(camel + x**y + jd.const(1, 2) * jd.pi + jd.where(x < y, jd.tanh(x), 0), [x, y])
    box, problem = [[1, 2], [0, 1]], jd.Problem([x, y], SQUARE, [x * y >= 1], minimize=camel)
    objects |= {
        "problems": PROBLEMS,
        "function": f,
        "constraint": jd.within(x * y, "0.1", 2),
        "interval": jd.Interval("0.1", 2),
        "linear_bounds": jd.Function(camel, [x, y]).linear_bounds(box),
        "quadratic_bounds": jd.Function(camel, [x, y]).quadratic_bounds(box),
        "relaxation": problem.relax(box),
        "eliminated": PROBLEMS["epigraph"].eliminate(),
        "contraction": problem.contract(box),
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))

"""One long search on one thread, on two, and on two Dask workers. Needs `JITDAG_DATA`."""

import argparse
import time

import jitdag as jd

from .solve_table import corpus


def timed(label, problem, **options):
    began = time.perf_counter()
    result = jd.solve(problem, progress=False, **options)
    seconds = time.perf_counter() - began
    print(
        f"| {label} | {seconds:.1f} | {result.stats['boxes']} | {len(result.proved)} |", flush=True
    )


def main():
    from distributed import Client, LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="Dietmaier", help="the start of a model's name")
    problem = jd.read(corpus("solve", parser.parse_args().model)[0][0])
    jd.solve(problem, time_limit=0.5, progress=False)  # so that all code is compiled
    print("| run | seconds | boxes | proved |\n|---|--:|--:|--:|")
    for threads in (1, 2):
        jd.set_num_threads(threads)
        timed(f"{threads} thread(s)", problem)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        timed("2 Dask workers", problem, executor=client)


if __name__ == "__main__":
    main()

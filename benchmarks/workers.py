"""Check that one process, worker processes and a Dask cluster agree on the simulated region.

python benchmarks/workers.py [--method penalized]
"""

import argparse
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, suppress

import psutil

import multirec
from multirec.api.example import example_region

ADDRESS = "tcp://127.0.0.1:18786"
SCHEDULER = "scheduler --host 127.0.0.1 --port 18786 --dashboard-address 127.0.0.1:0"
WORKERS = f"worker {ADDRESS} --host 127.0.0.1 --nworkers 2 --nthreads 1 --no-dashboard"


def kill_a_worker(line):
    if line.startswith("Fitted 3 "):
        max(psutil.Process().children(recursive=True), key=lambda p: p.memory_info().rss).kill()


def stop(process):
    for member in [*process.children(recursive=True), process]:
        with suppress(psutil.Error):
            member.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", default="penalized")
    method = parser.parse_args().method
    warnings.simplefilter("ignore", multirec.FitWarning)
    serial = multirec.fit(example_region(), method=method)

    def compare(name, **options):
        started = time.perf_counter()
        run = multirec.fit(example_region(), method=method, **options)
        gaps = [
            (run.tables[table].select_dtypes(float) - serial.tables[table].select_dtypes(float))
            .abs()
            .max(axis=None)
            for table in ("index", "links", "deviations")
        ]
        seconds = time.perf_counter() - started
        print(f"{name}: {seconds:.0f} s, largest difference {max(gaps):.1e}", flush=True)

    compare("two jobs, one of them killed", jobs=2, progress=kill_a_worker)
    with ExitStack() as stack:
        for command in (SCHEDULER, WORKERS):
            dask = [sys.executable, "-m", "dask", *command.split()]
            stack.callback(stop, psutil.Popen(dask, stderr=subprocess.DEVNULL))
        time.sleep(10)
        compare("Dask, a worker killed", scheduler=ADDRESS, progress=kill_a_worker)


if __name__ == "__main__":
    main()

"""What `multirec assess` costs from the control file's values, beside Stock Synthesis.

    python benchmarks/speed.py [--data DIR] [--ss3 EXECUTABLE] [--keep DIR] [NAME ...]

The command is run as users run it, with its threads and its report, and into a new folder each
time: cold, with an empty cache, and then warm. Times are CPU seconds, with wall seconds in
brackets. Each ratio is Stock Synthesis's CPU time over multirec's, and in brackets the same for
its estimation and Hessian alone. Give an optimised build (-O3, OPT_LIB).
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import measured

STOCKS = ("bocaccio", "sablefish", "darkblotched", "widow", "petrale", "canary", "pop", "dover")


def stock_synthesis(executable, folder, kept):
    """Its CPU seconds in all, and up to the end of the Hessian. They are kept with its output."""
    work = kept / folder.name
    if not (record := work / "seconds.json").exists():
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir(parents=True)
        for file in filter(Path.is_file, folder.iterdir()):
            shutil.copyfile(file, work / file.name)
        to_hessian = []

        def watch(process):
            """ADMB starts this file when it turns from the Hessian to the derived quantities."""
            if not (work / "admodel.dep").exists():
                to_hessian[:] = [sum(process.cpu_times()[:2])]

        cost = measured([executable.resolve()], folder=work, watch=watch)
        if cost.status:
            sys.exit(f"{executable} failed on {folder}, with exit status {cost.status}.")
        record.write_text(json.dumps([cost.cpu, *to_hessian]))
    return np.array(json.loads(record.read_text()))


def assess(folder, scratch):
    """The cost, cold and warm, and the summary of the fit."""
    environment, costs = os.environ | {"MULTIREC_CACHE": str(scratch / "cache")}, []
    for out in (scratch / "cold", scratch / "warm"):
        command = [sys.executable, "-m", "multirec", "assess", folder.resolve(), "--out", out]
        costs.append(measured(command, environment))
        if costs[-1].status not in (0, 3):
            sys.exit(f"The fit failed. To see why, run: multirec assess {folder} --out run")
    return costs, json.loads((out / "summary.json").read_text())


def in_pairs(pairs):
    return ["{:.1f} ({:.1f})".format(*pair) for pair in pairs]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=STOCKS)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/ss3"))
    parser.add_argument("--ss3", type=Path, help="time this Stock Synthesis executable too")
    parser.add_argument("--keep", type=Path, help="keep its runs here, for reuse on this machine")
    options, ratios = parser.parse_args(), []
    beside = ["Stock Synthesis", "ratio, cold", "ratio, warm"] if options.ss3 else []
    columns = ["stock", "objective", "cold", "warm", "GB", *beside]
    print(f"| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    for name in options.names:
        with tempfile.TemporaryDirectory() as scratch:
            folder = options.data / name
            costs, summary = assess(folder, Path(scratch))
            cells = [name, f"{summary['objective']:.3f}" + " FAILED" * (not summary["converged"])]
            cells += in_pairs((cost.cpu, cost.wall) for cost in costs)
            cells.append(f"{max(cost.gigabytes for cost in costs):.2f}")
            if options.ss3:
                theirs = stock_synthesis(options.ss3, folder, options.keep or Path(scratch))
                ratios.append([theirs / cost.cpu for cost in costs])
                cells += ["{:.0f} ({:.0f})".format(*theirs), *in_pairs(ratios[-1])]
        print(f"| {' | '.join(cells)} |", flush=True)
    if ratios:
        means = in_pairs(np.exp(np.log(ratios).mean(axis=0)))
        print(f"| geometric mean | | | | | | {' | '.join(means)} |")


if __name__ == "__main__":
    main()

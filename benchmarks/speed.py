"""What a fit with standard errors costs, from the control file's values, beside Stock Synthesis.

    python benchmarks/speed.py [--data ../shared/data/ss3] [--ss3 EXECUTABLE] [NAME ...]

Each stock is fitted twice, each time in a new process with one thread: cold, with an empty
compilation cache, and warm. Times are CPU seconds, with wall seconds in brackets.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from measure import measured

STOCKS = ("bocaccio", "sablefish", "darkblotched", "widow", "petrale", "canary", "pop", "dover")
STAGES = ("reading", "compiling", "optimising", "standard errors", "outputs")


def fit_by_stages(folder, out):
    """Runs in the child process. Reading includes the imports, and outputs the report."""
    costs = {stage: [0.0, 0.0] for stage in STAGES}
    last = [0.0, time.perf_counter()]

    def charge(stage):
        now = [time.process_time(), time.perf_counter()]
        costs[stage] = [cost + b - a for cost, a, b in zip(costs[stage], last, now, strict=True)]
        last[:] = now

    import multirec

    stock = multirec.AgeStructuredStock.from_ss3(folder)
    charge("reading")
    stock.model.compile()
    charge("compiling")
    own_hessian, hessians = stock.hessian, []

    def hessian(x):
        """The last Hessian gives the standard errors. Earlier ones serve the optimiser."""
        charge("optimising")
        result = own_hessian(x)
        hessians[:] = [time.process_time(), time.perf_counter()]
        hessians[:] = [b - a for a, b in zip(last, hessians, strict=True)]
        charge("optimising")
        return result

    stock.hessian = hessian
    run = multirec.assess(stock)
    charge("optimising")
    run.save(out / "run", overwrite=True)
    charge("outputs")
    for i, seconds in enumerate(hessians):
        costs["optimising"][i] -= seconds
        costs["standard errors"][i] += seconds
    (out / "costs.json").write_text(json.dumps(costs | run.summary))


def stock_synthesis(executable, folder, scratch):
    for file in filter(Path.is_file, folder.iterdir()):
        shutil.copyfile(file, scratch / file.name)
    cost = measured([executable.resolve()], folder=scratch)
    if cost.status:
        sys.exit(f"{executable} failed on {folder}, with exit status {cost.status}.")
    return cost.cpu


def compare(folder, executable):
    """Print a row for each temperature."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        theirs = stock_synthesis(executable, folder, scratch) if executable else None
        environment = os.environ | {"MULTIREC_CACHE": str(scratch / "cache")}
        environment |= dict.fromkeys(("NPROC", "OPENBLAS_NUM_THREADS"), "1")
        for temperature in ("cold", "warm"):
            cost = measured([sys.executable, __file__, "--child", folder, scratch], environment)
            if cost.status:
                sys.exit(f"The fit failed. To see why, run: multirec assess {folder} --out run")
            found = json.loads((scratch / "costs.json").read_text())
            cells = [folder.name, temperature]
            cells += ["{:.1f} ({:.1f})".format(*found[stage]) for stage in STAGES]
            cells += [f"{cost.cpu:.1f} ({cost.wall:.1f})", f"{cost.gigabytes:.2f}"]
            cells += [f"{theirs:.0f}", f"{theirs / cost.cpu:.1f}"] if theirs else []
            cells.append(f"{found['objective']:.3f}" + ("" if found["converged"] else " FAILED"))
            print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=STOCKS)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/ss3"))
    parser.add_argument("--ss3", type=Path, help="time this Stock Synthesis executable too")
    options = parser.parse_args()
    beside = ["Stock Synthesis", "ratio"] if options.ss3 else []
    columns = ["stock", "cache", *STAGES, "whole", "GB", *beside, "objective"]
    print(f"| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    for name in options.names:
        compare(options.data / name, options.ss3)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        fit_by_stages(*map(Path, sys.argv[2:]))
    else:
        main()

"""What a fit with standard errors costs, from the control file's values, beside Stock Synthesis.

    python benchmarks/speed.py [--data ../shared/data/ss3] [--ss3 EXECUTABLE] [NAME ...]

Each stock is fitted twice, each time in a new process with one thread: cold, with an empty
compilation cache, and warm. Times are CPU seconds, with wall seconds in brackets.
"""

import argparse
import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from measure import measured

# CPU seconds of Stock Synthesis 3.30.25's optimised build, on a two-core AMD EPYC
RECORDED = {
    "bocaccio": 596,
    "sablefish": 732,
    "darkblotched": 456,
    "widow": 660,
    "petrale": 675,
    "canary": 1271,
    "pop": 553,
    "dover": 1019,
}
# The share of those for estimation and the Hessian. The rest is for derived quantities, which in
# Stock Synthesis include reference points and a forecast that multirec does not compute here.
ESTIMATION_AND_HESSIAN = 0.55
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
    """Print a row for each temperature, and return each one's two ratios."""
    ratios = {}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        theirs = (
            stock_synthesis(executable, folder, scratch) if executable else RECORDED[folder.name]
        )
        environment = os.environ | {"MULTIREC_CACHE": str(scratch / "cache")}
        environment |= dict.fromkeys(("NPROC", "OPENBLAS_NUM_THREADS"), "1")
        for temperature in ("cold", "warm"):
            cost = measured([sys.executable, __file__, "--child", folder, scratch], environment)
            if cost.status:
                sys.exit(f"The fit failed. To see why, run: multirec assess {folder} --out run")
            found = json.loads((scratch / "costs.json").read_text())
            core = sum(found[stage][0] for stage in STAGES[1:4])
            ratios[temperature] = theirs / cost.cpu, ESTIMATION_AND_HESSIAN * theirs / core
            cells = [folder.name, temperature]
            cells += ["{:.1f} ({:.1f})".format(*found[stage]) for stage in STAGES]
            cells += [f"{cost.cpu:.1f} ({cost.wall:.1f})", f"{cost.gigabytes:.2f}", f"{theirs:.0f}"]
            cells += [f"{ratio:.1f}" for ratio in ratios[temperature]]
            cells.append(f"{found['objective']:.3f}" + ("" if found["converged"] else " FAILED"))
            print(f"| {' | '.join(cells)} |", flush=True)
    return ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(RECORDED))
    parser.add_argument("--data", type=Path, default=Path("../shared/data/ss3"))
    parser.add_argument("--ss3", type=Path, help="time this Stock Synthesis executable too")
    options = parser.parse_args()
    if not options.ss3:
        if unknown := [name for name in options.names if name not in RECORDED]:
            parser.error(f"there is no recorded time for {', '.join(unknown)}. Give --ss3.")
        print("Comparing with recorded times of Stock Synthesis, from another machine.")
    print(f"Estimation and the Hessian are taken as {ESTIMATION_AND_HESSIAN:.0%} of its time.\n")
    columns = ["stock", "cache", *STAGES, "whole", "GB", "Stock Synthesis", "ratio"]
    columns += ["ratio, estimation and Hessian", "objective"]
    print(f"| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    ratios = [compare(options.data / name, options.ss3) for name in options.names]
    for temperature in ("cold", "warm"):
        pairs = zip(*(ratio[temperature] for ratio in ratios), strict=True)
        whole, core = map(statistics.geometric_mean, pairs)
        print(
            f"Geometric mean, {temperature}: {whole:.1f} whole, {core:.1f} estimation and Hessian"
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        fit_by_stages(*map(Path, sys.argv[2:]))
    else:
        main()

"""Print the figures of docs/mcmc.md: NUTS, with its defaults, on a Stock Synthesis model.

python benchmarks/mcmc.py [--model ../shared/data/ss3/simple] [--jobs N] [--out DIR]
"""

import argparse
import os
import warnings
from pathlib import Path

import multirec


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=Path("../shared/data/ss3/simple"))
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)

    run, before = multirec.assess(given.model), os.times()
    multirec.sample(run, jobs=given.jobs, progress=lambda line: print(line, flush=True))
    *cpu, wall = (now - then for now, then in zip(os.times(), before, strict=True))
    if given.out:
        run.save(given.out, overwrite=True)
    last = run.posterior.query("quantity in ['ssb', 'depletion']").groupby("quantity").tail(1)
    fitted = run.series.filter(regex="year|ssb|depletion").tail(1)
    for table in run.posterior_checks, run.posterior_chains, last, fitted:
        print(table.round(4).to_string(index=False), end="\n\n")
    print(f"{sum(cpu):.0f} CPU seconds, {wall:.0f} s of wall time")
    return 0 if run.summary["mcmc_converged"] else 3


if __name__ == "__main__":
    raise SystemExit(main())

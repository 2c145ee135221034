"""Time and memory of whole `multirec fit` commands, as the number of simulated stocks grows.

python benchmarks/scaling.py [--summaries 50 500] [--models 8 80] [--method penalized]
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import measured

import multirec
from multirec.formats.native import write_config


def write_summaries(folder, count):
    rng = np.random.default_rng(count)
    loadings, noise = rng.uniform(-0.5, 0.9, count), rng.uniform(0.08, 0.4, count)
    region = multirec.simulate_summaries(loadings, years=(1951, 2010), noise=noise)
    for stock in region.stocks:
        given, name = stock.inputs(), stock.name
        table = pd.DataFrame({"year": region.years, "deviation": given["deviations"]})
        table.to_csv(folder / f"{name}.csv", index=False)
        square = pd.DataFrame(given["covariance"], region.years, region.years)
        square.to_csv(folder / f"{name}_cov.csv", float_format="%.6g")
        yield name, f'summary = "{name}.csv"\ncovariance = "{name}_cov.csv"\nsigma_r = 0.6'


def write_models(folder, count):
    specs, truth = multirec.simulate_species_region(count)
    for name, spec in specs.items():
        if name not in truth.focal:
            write_config(spec, folder / name)
            yield name, f'config = "{name}"'


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--summaries", type=int, nargs="*", default=[50, 500])
    parser.add_argument("--models", type=int, nargs="*", default=[8, 80])
    parser.add_argument("--method", default="penalized")
    options = parser.parse_args()
    print("| stocks | wall s | CPU s | peak memory, GB | exit status |\n" + "| --- " * 5 + "|")
    for kind, write in (("summaries", write_summaries), ("models", write_models)):
        for count in getattr(options, kind):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                entries = (f'[[stock]]\nname = "{n}"\n{keys}\n' for n, keys in write(folder, count))
                (folder / "region.toml").write_text("".join(entries))
                command = [sys.executable, "-m", "multirec", "fit", folder / "region.toml"]
                command += ["--out", folder / "run", "--method", options.method]
                cost = measured(command, os.environ | {"MULTIREC_CACHE": str(folder / "cache")})
                print(f"| {count} {kind} | {cost.cells()} |", flush=True)


if __name__ == "__main__":
    main()

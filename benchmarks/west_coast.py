"""Print the tables of docs/west-coast.md.

python benchmarks/west_coast.py [--data ../shared/data]
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import multirec
from multirec.api.fitting import open_region

# Thorson et al. (2013), Table 3
PAPER_TAU = [0.808, 0.348, 0.749, 0.368, 0.459, 0.309, 0.0, 0.0]
PAPER_Q1 = [0.191, 0.001, -0.055, -0.152, -0.113, 0.048, -0.108, 0.051]


def summaries(data: Path) -> None:
    started = time.perf_counter()
    region = open_region(data / "regions/west_coast_summaries.toml")
    auxiliary, focal = ([m.stock for m in group] for group in (region.auxiliary, region.focal))
    options = {"focal": focal, "years": region.settings.years}
    runs = {"default": multirec.fit(auxiliary, **options)}
    print(f"Read and fitted in {time.perf_counter() - started:.1f} s")
    runs["tau_bar 0.2"] = multirec.fit(auxiliary, tau_bar=0.2, **options)
    signs = {stock.name: 1 for stock in auxiliary + focal}
    runs["all +"] = multirec.fit(auxiliary, tau_bar=0.2, signs=signs, **options)
    for name, run in runs.items():
        print(f"\n{name}: {run.summary}")
        paper = pd.DataFrame({"paper_q1": PAPER_Q1, "paper_tau": PAPER_TAU})
        print(run.links.join(paper).round(2).to_string(index=False))
        print(run.index["se"].describe().round(3).to_dict(), run.pca_variance["share"][:3].values)
        print(run.optima.head(3).round(2).to_string(index=False))
        print(run.deviations.query("stock == 'yelloweye' and year == 2007").round(3))
    indices = {name: run.index.set_index("year")["index"] for name, run in runs.items()}
    print(pd.DataFrame(indices).round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    warnings.simplefilter("ignore", multirec.FitWarning)
    summaries(parser.parse_args().data)

"""Print the tables of docs/west-coast.md.

    python benchmarks/west_coast.py [--data ../shared/data] [--models]

With --models, the ten assessments are also fitted to their observations, under both links. Those
runs go to build/, and are resumed if they are there.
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


def summaries(data):
    started = time.perf_counter()
    region = open_region(data / "regions/west_coast_summaries.toml")
    auxiliary, focal = ([m.stock for m in group] for group in (region.auxiliary, region.focal))
    options = {"focal": focal, "years": region.settings.years}
    runs = {"default": multirec.fit(auxiliary, **options)}
    print(f"Read and fitted in {time.perf_counter() - started:.1f} s")
    runs["tau_bar 0.2"] = multirec.fit(auxiliary, tau_bar=0.2, **options)
    signs = {stock.name: 1 for stock in auxiliary + focal}
    runs["all +"] = multirec.fit(auxiliary, tau_bar=0.2, signs=signs, **options)
    runs["marginal"] = multirec.fit(auxiliary, method="marginal", **options)
    print(runs["marginal"].test_sharing(), runs["marginal"].compare_factors(), sep="\n")
    return runs


def models(data, out):
    return {
        f"models, {method}": multirec.fit(
            data / "regions/west_coast.toml", out / method, method=method, jobs="auto", resume=True
        )
        for method in ("penalized", "marginal")
    }


def show(runs):
    for name, run in runs.items():
        print(f"\n{name}: {run.summary}")
        paper = pd.DataFrame({"paper_q1": PAPER_Q1, "paper_tau": PAPER_TAU})
        print(run.links.join(paper).round(2).to_string(index=False))
        print(f"Mean standard error of the index: {run.index['se'].mean():.3f}")
        print("Principal components:", run.pca_variance["share"][:3].round(3).tolist())
        if "optima" in run.tables:
            print(run.optima.head(3).round(2).to_string(index=False))
        focal = run.deviations.query("stock in ('yelloweye', 'blackgill') and year == 2007")
        print(focal.filter(regex="stock|_se").round(3).to_string(index=False))
    indices = pd.DataFrame(
        {name: run.index.set_index("year")["index"] for name, run in runs.items()}
    )
    print(indices.round(2).to_string(), indices.corr().round(3).to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--models", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("build/west_coast"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)
    show(summaries(options.data) | (models(options.data, options.out) if options.models else {}))

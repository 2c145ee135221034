"""Link a seasonal stock, and one with seasons as years, with yearly ones.

    python benchmarks/seasons.py [--data ../shared]

Pacific sardine has two seasons, and borrows from the summaries of West Coast groundfish. The
quarterly model is a test model with a made-up calendar. Its neighbours are simulated, and it is
linked once through its input files and once through Stock Synthesis's outputs.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import multirec
from multirec import AgeStructuredStock, SummaryStock

METHODS = ("penalized", "marginal", "averaged")
CALENDAR = {"model_year": 1971, "year": 1990, "month": 4}


def row(label, method, run, name, last):
    own = run.deviations.query("stock == @name and in_index and year <= @last")
    change = np.sqrt(np.mean((own["linked"] - own["single"]) ** 2))
    ratio = (own["linked_se"] / own["single_se"]).mean()
    ssb = run.series.query("stock == @name").dropna(subset="ssb").iloc[-1]
    print(
        f"| {label} | {method} | {run.summary['converged']} | {own['year'].min()} to "
        f"{own['year'].max()} | {change:.3f} | {ratio:.2f} | "
        f"{ssb['year']} | {ssb['single_ssb']:.5g} | {ssb['ssb']:.5g} |",
        flush=True,
    )


def sardine(data):
    table = pd.read_csv(data / "west_coast_deviations/deviations.csv")
    others = [
        SummaryStock(
            name,
            years=own["year"],
            deviations=own["deviation"],
            se=own["se"],
            sigma_r=own["sigma_r"].iloc[0],
        )
        for name, own in table.groupby("stock")
        if own["year"].min() <= 2000 and own["year"].max() >= 2016
    ]
    folder = data / "ss3_world/cps_sardine"
    stock = AgeStructuredStock.from_ss3(folder, "sardine", par=folder / "reference/ss3.par")
    for method in METHODS:
        run = multirec.fit([stock, *others], years=(2000, 2016), method=method, jobs=1)
        row(f"sardine, with {len(others)} others", method, run, "sardine", 2016)


def quarterly(folder):
    model = AgeStructuredStock.from_ss3(
        folder / "inputs", "quarterly", par=folder / "expected.par", calendar=CALENDAR
    )
    outputs = SummaryStock.from_ss3(folder / "output", "quarterly", calendar=CALENDAR)
    others = multirec.simulate_summaries([0.8] * 4, years=(1985, 2000)).stocks
    for method in METHODS:
        for label, stock in (("quarterly, inputs", model), ("quarterly, outputs", outputs)):
            run = multirec.fit([stock, *others], years=(1985, 2000), method=method, jobs=1)
            row(label, method, run, "quarterly", 1997)


if __name__ == "__main__":
    warnings.simplefilter("ignore", multirec.FitWarning)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared"))
    shared = parser.parse_args().data
    columns = "stock", "link", "converged", "linked years", "change", "SE ratio", "year"
    print(f"| {' | '.join(columns)} | spawning output alone | linked |\n|{' --- |' * 9}")
    sardine(shared / "data")
    quarterly(shared / "faults/ss3-output-quarters-as-years")

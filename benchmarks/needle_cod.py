"""The three projections of North Sea cod in Needle et al. (2000), from a later assessment.

    python benchmarks/needle_cod.py [--run FOLDER] [--data FOLDER] [--out FOLDER]

Prints the table of docs/projections.md. `--run` is a finished `assess` of the cod, which saves
fitting it, and `--out` gets the projected run with its report.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import multirec

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
TABLE_3_1 = {"bootstrap": 0.730, "temperature": 0.685, "ARMA": 0.770}


def scenarios(data, limit):
    """As in the paper: only recruitment varies, from 1997, with 10% below the limit in 2006."""
    ricker = {"curve": "ricker", "years": (1963, 1996), "residuals": "bootstrap"}
    sst = {"file": data / "environment/north_sea_sst.csv", "resample": (1987, 1996)}
    methods = (
        ricker,
        ricker | {"covariates": [sst]},
        ricker | {"residuals": "arma", "order": (1, 0)},
    )
    return {
        "start": 1997,
        "uncertainty": False,
        "limit": limit,
        "profile": {"risk": 0.1, "year": 2006, "f": np.linspace(0.3, 1.25, 20).tolist()},
        "scenario": [
            {"name": name, "recruitment": method}
            for name, method in zip(TABLE_3_1, methods, strict=True)
        ],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--run", type=Path)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--runs", type=int, default=10_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)
    cod = options.data / "lowestoft/cod"
    run = multirec.load(options.run) if options.run else multirec.assess(cod)
    at_risk = []
    for limit in (140_000, 70_000):  # the paper's Figure 3.3 has both
        multirec.project(run, scenarios(options.data, limit), runs=options.runs)
        at_risk.insert(0, run.projection_f_at_risk.set_index("recruitment")["f"])
    if options.out:
        run.save(options.out, overwrite=True)

    print(f"F is the {run.projection_stocks['f_measure'][0]}.\n")
    print("| recruitment | Table 3.1 | F, 70,000 t | F, 140,000 t | SD of residuals | recruits |")
    print("| --- " * 6 + "|")
    last = run.projection.query("quantity == 'recruits' and year == 2006").set_index("scenario")
    found = run.projection_recruitment.set_index("recruitment")["sd"]
    for name, published in TABLE_3_1.items():
        ratio = last["q50"][name] / last["deterministic"][name]
        cells = " | ".join(f"{f:.3f}" for f in (published, *(each[name] for each in at_risk)))
        print(f"| {name} | {cells} | {found[name]:.2f} | {ratio:.2f} |")
    print("\nRecruits are the median of 2006 over the deterministic projection, at recent F.\n")
    print(run.projection_curves.drop(columns="stock").to_string(index=False), end="\n\n")
    orders = run.projection_arma.query("usable").nsmallest(4, "aicc")
    print(orders[["p", "q", "aicc", "variance", "ar1", "ma1"]].to_string(index=False))


if __name__ == "__main__":
    main()

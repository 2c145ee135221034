"""North Sea cod's ICES reference points and advice, for the tables of docs/ices.md.

python benchmarks/ices_cod.py [--data FOLDER]
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import multirec

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
AGREED_2018 = {"blim": 107_000, "bpa": 150_000, "btrigger": 150_000, "fmsy": 0.31, "fpa": 0.39}
AT_BLIM = {"curves": "segmented_at_blim"}
CASES = {
    "no settings": {},
    "ICES's Blim": {"blim": 107_000, "simulation": AT_BLIM},
    "and year classes from 1997": {
        "blim": 107_000,
        "recruitment_years": (1997, 2014),
        "simulation": AT_BLIM | {"classes": (1997, 2014)},
    },
    "the year classes from 1997 alone": {"simulation": {"classes": (1997, 2014)}},
    "ICES's values of 2018": AGREED_2018,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    folder = parser.parse_args().data / "lowestoft/cod"
    warnings.simplefilter("ignore", multirec.FitWarning)
    stock = multirec.AgeStructuredStock.from_lowestoft(folder, settings={"fbar": (2, 4)})
    run, rows = multirec.assess(stock), {}
    for name, settings in CASES.items():
        start = time.process_time()
        tables = multirec.advise(run, {"ices": settings}).tables
        rows[name] = tables["ices_reference_points"].set_index("name")["value"]
        rows[name]["advice"] = tables["catch_options"]["catch"].iloc[0]
        rows[name]["CPU seconds"] = time.process_time() - start
        if not settings:
            print(tables["catch_options"].drop(columns=["stock", "basis"]).round(3).to_string())
            print(*tables["advice_notes"]["note"], sep="\n")
    print(pd.DataFrame(rows).round(3).to_string())
    projected = multirec.project(run).projection.query("year == year.max()")
    print(projected.set_index("quantity")["q50"].round(3).to_string())
    print(*run.tables["projection_assumptions"]["value"], *run.projection_notes["note"], sep="\n")


if __name__ == "__main__":
    main()

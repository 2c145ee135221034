"""Set the North Sea's index against SST, and the West Coast's against the PDO and sea level.

    python benchmarks/drivers.py RUN_NORTH_SEA RUN_NORTH_SEA_SERIES RUN_WEST_COAST [--figure FILE]

The runs are fits of north_sea.toml, north_sea_stock_recruit.toml and west_coast.toml.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import multirec
from multirec.formats.covariates import read_covariates
from multirec.report import style
from multirec.report.drawing.plotted import plotted

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "environment"
LAGS = (0, 1, 2)
NAMES = {"sst": "SST", "pdo": "PDO", "sea_level": "Sea level index"}


def candidates():
    """The PDO is each calendar year's mean."""
    (pdo,) = read_covariates(DATA / "pdo_monthly.csv")
    level = pd.read_csv(DATA / "california_current_sea_level.csv", index_col="year")
    level = level[["obs", "se_log"]].set_axis(["sea_level", "sea_level_se"], axis="columns")
    pacific = level.join(pd.Series(pdo.values, pdo.years, name="pdo"), how="outer")
    return pd.read_csv(DATA / "north_sea_sst.csv"), pacific.rename_axis("year")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs=3, type=Path)
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    atlantic, pacific = candidates()
    shown = {}
    for folder, table in zip(options.runs, (atlantic, atlantic, pacific), strict=True):
        run = multirec.covariates(multirec.load(folder), table, lags=LAGS)
        print(run.name, run.index["year"].agg(["min", "max"]).tolist())
        print(run.links.round(2).to_string(index=False))
        print(run.index_screening.round(4).to_string(index=False), end="\n\n")
        series = multirec.covariates(run, table, replicates=19).index_screening_series
        shown |= {(run.name, NAMES[name]): rows for name, rows in series.groupby("covariate")}
    for (region, covariate), rows in shown.items():
        pair = rows[["index", "value"]]
        plain, detrended = (np.corrcoef(p.T)[0, 1] for p in (pair, signal.detrend(pair, axis=0)))
        print(f"{region}, {covariate}: correlation {plain:.2f}, or {detrended:.2f} without trends")
    if options.figure:
        titles = [f"{region}: {covariate}" for region, covariate in shown]
        figure, panels = style.panels(titles, "Birth year", "Standard deviations")
        for axes, rows in zip(panels, shown.values(), strict=True):
            style.band(axes, rows["year"], rows["index"], rows["se"], style.BLUE, "Shared index")
            axes.plot(rows["year"], rows["value"], "--", color=style.VERMILION, label="Covariate")
        style.legend(figure)
        plotted(figure).savefig(options.figure, dpi=90)


if __name__ == "__main__":
    main()

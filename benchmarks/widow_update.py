"""The 2015 widow rockfish assessment, brought to 2019 with only its catches.

python benchmarks/widow_update.py [--out FOLDER]

The design, fixed before any result was seen:

- The stock is the 2015 model, with data to 2014, fitted from its published estimates. Its forecast
  takes each fleet's landings for 2015-2018 from the 2019 data file, as retained catch. Nothing else
  comes from the 2019 assessment, and nothing else in the model or its forecast is changed.
- It is focal. The lenders are summaries, and no widow assessment is among them. The index covers
  1975-2018.
- The main result is the averaged link with the traits table, and with the lenders that were
  assessed by 2019. Three others are reported beside it: the marginal link, and both links with all
  lenders, which is hindsight, since the others saw data after 2019.
- The comparison is with the 2019 assessment at its published estimates. The main figure is the
  error in the OFL for 2019. The others are spawning output and depletion in 2019, and the root mean
  square error in the deviations of 2009-2016.
- The 2019 assessment is no truth. It has four more years of data, and some other fixed parameters.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from borrowing import DATA, west_coast_stocks

import multirec
from multirec.formats.ss3_input import read_model

YEAR, INDEX_YEARS, SCORED = 2019, (1975, 2018), range(2009, 2017)
# Their data end in 2018 or before. Those of all the others run to 2020 or later.
ASSESSED_BY_2019 = (
    "blue_ca",
    "blue_or",
    "bocaccio",
    "cabezon_nca",
    "cabezon_or",
    "cabezon_sca",
    "darkblotched",
    "gopher",
    "hake",
    "pop",
    "scorpionfish",
    "yelloweye",
)


def lenders():
    summaries = [stock for stock in west_coast_stocks() if stock.name != "widow"]
    fitted = ("bocaccio", "darkblotched", "hake")
    return summaries + [multirec.SummaryStock.from_ss3(DATA / f"ss3/{n}/fitted", n) for n in fitted]


def landings():
    rows = read_model(DATA / "ss3_west_coast/widow_2019").data.catch
    found = pd.DataFrame(
        [(r.year, r.fleet, r.catch) for r in rows], columns=["year", "fleet", "catch"]
    )
    every = pd.MultiIndex.from_product([range(2015, YEAR), found["fleet"].unique()])
    found = found.set_index(["year", "fleet"]).reindex(every, fill_value=0.0)
    return found.rename_axis(["year", "fleet"]).reset_index().assign(basis="retained")


def later_assessment():
    """Its figures for 2019, and its deviations."""
    text = (DATA / "ss3_west_coast/widow_2019/reference/ss_summary.sso").read_text()
    words = {row[0]: row[1] for row in map(str.split, text.splitlines()) if row[1:]}
    ssb, unfished = float(words[f"SSB_{YEAR}"]), float(words["SSB_Virgin"])
    figures = {"ofl": float(words[f"OFLCatch_{YEAR}"]), "ssb": ssb, "depletion": ssb / unfished}
    deviations = {int(key[-4:]): float(value) for key, value in words.items() if "RecrDev_" in key}
    return figures, pd.Series(deviations)[SCORED]


def updated(stocks, method, out):
    traits = {"traits": DATA / "regions/west_coast_traits.csv"} if method == "averaged" else {}
    folder = DATA / "ss3/widow"
    widow = multirec.AgeStructuredStock.from_ss3(folder, par=folder / "fitted/ss3.par")
    run = multirec.fit(stocks, focal=[widow], method=method, years=INDEX_YEARS, **traits)
    assert run.converged
    multirec.advise(run, stocks=["widow"], catches=landings())
    if out:
        run.save(out, overwrite=True)
    return run


def deviations(run, basis):
    """Alone, a cohort that the model has not reached has a deviation of 0."""
    own = run.deviations.query("stock == 'widow' and year <= 2014").set_index("year")[basis]
    later = run.predicted.query("stock == 'widow'").set_index("year")["deviation"]
    return pd.concat([own, later * (basis == "linked")])[SCORED]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder for the four runs")
    out = parser.parse_args().out
    warnings.simplefilter("ignore", multirec.FitWarning)
    every, (later, later_deviations) = lenders(), later_assessment()
    by_2019 = [stock for stock in every if stock.name in ASSESSED_BY_2019]
    rows, cohorts = {"the 2019 assessment": later}, {"the 2019 assessment": later_deviations}
    for stocks, which in (by_2019, "assessed by 2019"), (every, "all"):
        for method in ("averaged", "marginal"):
            run = updated(stocks, method, out and out / f"{method}_{len(stocks)}")
            advice = run.tables["advice"].query("year == @YEAR").set_index("basis")
            skill = run.tables["advice_borrowing"].iloc[0][["skill", "skill_se", "verdict"]]
            for basis, name in ("single", "alone"), ("linked", f"{method}, {len(stocks)} {which}"):
                cohorts[name] = deviations(run, basis)
                rows[name] = {
                    **advice.loc[basis, ["ofl", "ofl_se", "ssb", "depletion"]],
                    "ofl_error": 100 * (advice["ofl"][basis] / later["ofl"] - 1),
                    "deviation_error": np.sqrt(np.mean((cohorts[name] - later_deviations) ** 2)),
                    **(skill if basis == "linked" else {}),
                }
    print(pd.DataFrame(rows).T.infer_objects().round(3).to_string(), end="\n\n")
    print(pd.DataFrame(cohorts).T.round(2).to_string())


if __name__ == "__main__":
    main()

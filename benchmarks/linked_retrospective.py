"""The linked retrospective of a finished regional run. docs/diagnostics.md reports its figures.

    python benchmarks/linked_retrospective.py RUN [--peels 5] [--until 2014]

First as `multirec diagnose RUN --retro 5` does it. Then, under both links, with each peel fitted
alone standing in as a summary, which is cheap enough to try an index that runs to `--until` too.
Finished peels are kept in RUN/peels, so the script can be stopped and run again.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import multirec
from multirec.api.run import unwrapped
from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.case_tables import linked_estimates
from multirec.diagnostics.findings import Checked
from multirec.diagnostics.hindcast import hindcast
from multirec.diagnostics.latest_cohorts import latest_cohorts, scores
from multirec.diagnostics.retrospective import peel_tables, summarised
from multirec.frames import labelled, stacked
from multirec.numerics.curvature import Curvature
from multirec.parallel.executor import executor


def with_covariance(stock, fit):
    jacobian = stock.deviations.jacobian(len(fit.x))
    root = Curvature(fit.hessian, fit.free).whiten(jacobian.T)
    return hindcast(stock, fit) | {"covariance": pd.DataFrame({"value": (root.T @ root).ravel()})}


def as_summaries(tables, stocks, method, years):
    """The peels' tables, with the linked fits replaced by those of their summaries."""
    alone = {
        name: table.query("fit == 'single'") for name, table in tables.items() if "fit" in table
    }
    parts = [alone]
    for peel in alone["status"]["peel"].unique():
        roles = {"auxiliary": [], "focal": []}
        status = tables["status"].query("fit == 'linked'")
        names = status["stock"][status["peel"] == peel].tolist()
        for name in names:
            deviations, covariance = (
                alone[key][(alone[key]["peel"] == peel) & (alone[key]["stock"] == name)]
                for key in ("deviations", "covariance")
            )
            summary = multirec.SummaryStock(
                name,
                years=deviations["year"],
                deviations=deviations["value"],
                covariance=np.reshape(covariance["value"], (len(deviations), -1)),
                sigma_r=stocks[name].stock.deviations.sigma_r,
            )
            roles[stocks[name].membership.role].append(summary)
        last = min(years[1], max(int(s.deviations.years[-1]) for s in roles["auxiliary"]))
        run = multirec.fit(
            roles["auxiliary"], focal=roles["focal"], method=method, years=(years[0], last)
        )
        for name in names:
            own = linked_estimates(run.tables, name, "linked", np.nan, run.converged)
            parts.append(labelled(own, peel=peel))
    return stacked(parts)


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("run", type=Path)
    parser.add_argument("--peels", type=int, default=5)
    parser.add_argument("--until", type=int, default=2014)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)
    run, checked = multirec.load(given.run), Checked()
    stocks = unwrapped(run).stocks
    names = [own.stock.name for own in stocks.found]

    def progress(line):
        print(f"{time.process_time():6.0f} s  {line}", flush=True)

    with executor(given.jobs) as workers:
        fitter = CaseFitter(unwrapped(run), names, workers, progress, given.run / "peels")
        tables = peel_tables(fitter, given.peels, checked, with_covariance)
    summarised(fitter, tables, 5, checked)
    for finding in checked.findings:
        print(*finding)
    for name in ("mohns_rho", "hindcast_skill", "linked_retrospective_scores"):
        show(name, checked.tables[name])

    first, last = run.index["year"].min(), run.index["year"].max()
    lags = {name: own.stock.spec.recruitment_lag for name, own in fitter.stocks.items()}
    for until in (given.until, last):
        for method in ("marginal", "penalized"):
            relinked = as_summaries(tables, fitter.stocks, method, (int(first), int(until)))
            rows = latest_cohorts(relinked, lags, 5).query("quantity == 'deviation'")
            ages = f"ages {rows['age'].min()} to {rows['age'].max()}"
            show(f"Summaries, {method}, index to {until}, {ages}", scores(rows))
    progress("Done")


if __name__ == "__main__":
    main()

"""Covariates of the index on simulated regions: the screening's type I error, and planted slopes.

python benchmarks/index_covariates.py --replicates 300
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import multirec
from multirec.api.run import unwrapped
from multirec.linking.marginal.screening import screen
from multirec.parallel.executor import executor
from multirec.spec.covariates import Covariate

YEARS = np.arange(1978, 2008)
RECORD = np.arange(1976, 2008)
LOADINGS = [0.8, 0.7, 0.6, 0.7, 0.5, 0.8]
CANDIDATES, LAGS = 3, (0, 1)


class Null(NamedTuple):
    """The autocorrelation of the index and of the candidates, and the candidates' correlation."""

    index: float
    candidates: float
    correlation: float = 0.0
    ar1: bool = False


NULLS = {
    "no autocorrelation": Null(0, 0),
    "autocorrelation 0.7": Null(0.7, 0.7),
    "the same, candidates correlated 0.8": Null(0.7, 0.7, 0.8),
    "autocorrelation 0.9, with ar1": Null(0.9, 0.9, ar1=True),
}
SLOPES = {"exact": (0.0, 0.0), "se 0.5, a fifth of years missing": (0.5, 0.2)}
SLOPE = 0.6


def series(rng, phi, count, correlation=0.0):
    white = rng.normal(size=(count + 1, len(RECORD)))
    white = np.sqrt(correlation) * white[0] + np.sqrt(1 - correlation) * white[1:]
    return white @ np.linalg.cholesky(phi ** abs(RECORD - RECORD[:, None])).T


def null(name, number):
    case, rng = NULLS[name], np.random.default_rng([number, 1])
    stocks = multirec.simulate_summaries(LOADINGS, autocorrelation=case.index, seed=number).stocks
    run = multirec.fit(stocks, method="marginal", ar1=case.ar1)
    drawn = series(rng, case.candidates, CANDIDATES, case.correlation)
    candidates = [Covariate(str(k), RECORD, x, 0 * x) for k, x in enumerate(drawn)]
    table = screen(unwrapped(run).index, candidates, LAGS, 199, number)["index_screening"]
    rejects = table[["p_nominal", "p_random", "p_corrected"]] <= 0.05
    return {
        "case": name,
        "nominal, each": rejects["p_nominal"].mean(),
        "random series, each": rejects["p_random"].mean(),
        "nominal, any": rejects["p_nominal"].any(),
        "corrected, any": rejects["p_corrected"].any(),
    }


def planted(name, number):
    (se, missing), rng = SLOPES[name], np.random.default_rng([number, 2])
    region = multirec.simulate_summaries(LOADINGS, seed=number)
    x = SLOPE * region.index + np.sqrt(1 - SLOPE**2) * rng.normal(size=len(YEARS))
    table = pd.DataFrame({"year": YEARS, "x": x + se * rng.normal(size=len(x)), "se": se})
    table = table.sample(frac=1 - missing, random_state=rng)
    run = multirec.fit(region.stocks, method="marginal", covariates=[table])
    found = run.index_covariates.iloc[0]
    return {
        "case": name,
        "mean slope": found["slope"],
        "coverage": found["lower"] < SLOPE < found["upper"],
        "power": found["p_value"] <= 0.05,
        "index coverage": np.mean(abs(run.index["index"] - region.index) < 1.96 * run.index["se"]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)
    for task, cases in ((null, NULLS), (planted, SLOPES)):
        calls = [(name, number) for name in cases for number in range(options.replicates)]
        with executor(options.jobs) as pool:
            rows = pd.DataFrame([row for _, row in pool.as_finished(task, calls)])
        scores = rows.set_index("case").astype(float).groupby("case", sort=False)
        cells = scores.mean().map("{:.3f}".format) + scores.sem().map(" ({:.3f})".format)
        print(cells.to_string(), flush=True)


if __name__ == "__main__":
    main()

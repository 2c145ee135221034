"""Print the simulated figures of docs/stock-recruit.md.

python benchmarks/stock_recruit.py [--replicates 100]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import multirec
from multirec.stock_recruit import fit_curve
from multirec.stock_recruit.checks import f_test
from multirec.stock_recruit.smooth import fit_semiparametric, linearity_test

YEARS = np.arange(1971, 2011)
LOADINGS = np.array([0.8, 0.7, 0.7, 0.6, 0.5])
EFFECTS = {"line": lambda z: 0.3 * z, "dome": lambda z: -0.4 * z**2}


def ricker(rng, deviations):
    spawners = rng.uniform(1, 6, len(YEARS))
    return spawners, spawners * np.exp(2 - 0.3 * spawners + deviations)


def smoothing(rng, effect):
    values = {"z": rng.uniform(-2, 2, len(YEARS))}
    truth = effect(values["z"]) - effect(values["z"]).mean()
    pairs = ricker(rng, truth + rng.normal(0, 0.4, len(YEARS)))
    line, smooth = fit_curve(*pairs, "ricker", values), fit_semiparametric(*pairs, values)
    found, se = smooth.effect(smooth.terms[0], values["z"])
    return {
        "line finds a slope": f_test(fit_curve(*pairs), line)["p_value"] < 0.05,
        "not a line": linearity_test(smooth, smooth.terms[0], *pairs, values)[1] < 0.05,
        "error of the line": np.std(line.effect(line.terms[0], values["z"])[0] - truth),
        "error of the smooth": np.std(found - truth),
        "band holds the truth": np.mean(abs(found - truth) < 1.96 * se),
    }


def linking(rng, error, method):
    index, stocks = rng.normal(size=len(YEARS)), []
    for i, loading in enumerate(LOADINGS):
        own, noise = rng.normal(size=(2, len(YEARS)))
        r = 0.5 * (loading * index + np.sqrt(1 - loading**2) * own)
        spawners, recruits = ricker(rng, r + error * noise)
        series = {"years": YEARS, "spawners": spawners, "recruits": recruits}
        stocks.append(multirec.StockRecruitStock(f"s{i}", **series, recruits_log_se=error))
    run = multirec.fit(stocks, method=method)
    target = index if method == "marginal" else index - index.mean()
    return {
        "converged": run.converged,
        "correlation": np.corrcoef(run.index["index"], index)[0, 1],
        "interval holds the index": np.mean(abs(run.index["index"] - target) < 1.96 * run.index.se),
        "loading bias": np.mean(run.links.get("loading", np.nan) - LOADINGS),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", multirec.FitWarning)

    def mean(trial, *case):
        rng = np.random.default_rng(0)
        return pd.DataFrame([trial(rng, *case) for _ in range(replicates)]).mean()

    smooths = {name: mean(smoothing, effect) for name, effect in EFFECTS.items()}
    cases = [(error, method) for method in ("marginal", "penalized") for error in (0.0, 0.25)]
    for table in smooths, {case: mean(linking, *case) for case in cases}:
        print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()

"""Repeat the simulation of Maunder and Watters (2003), Tables 1 and 2.

    python benchmarks/maunder_watters.py [--replicates 500] [--jobs 2]

The data come from their Appendix I, in tests/support. They are fitted by multirec's own model.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from multirec.environment import traditional
from multirec.environment.nested_models import NULL_OF, NestedModels
from multirec.inference.profile import profile_limits
from multirec.parallel.executor import cores, executor

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from maunder_watters_stock import R0, SCENARIOS, simulate

MODELS = ("traditional", "environmental", "process_error")


def replicate(scenario, number):
    rng = np.random.default_rng([2003, ord(scenario), number])
    stock, depletion = simulate(scenario, rng)
    family, names = NestedModels.of(stock, "recruitment"), stock.parameters.names
    fits, level = family.fit_all(), names.index("log_r0")
    unit = stock.spec.environment["recruitment"].effects["i"].unit
    rows = []
    for model in MODELS:
        fit, found_limits = profile_limits(
            family.model(model), fits[model], [level] * (scenario == "A")
        )
        limits = found_limits.get(level, (np.nan, np.nan))
        if model in NULL_OF:
            slope = fit.x[family.slopes][0]
            found = fits[NULL_OF[model]].value - fit.value > 1.92
        else:
            line = traditional.regression(stock, "recruitment", fit.x, fit.x)
            slope, found = line.params.iloc[0], line.f_pvalue < 0.05
        rows.append(
            {
                "scenario": scenario,
                "model": model,
                "converged": fit.converged and fits[NULL_OF.get(model, model)].converged,
                "found": found,
                "slope": slope / unit,
                "r0": np.exp(fit.x[level]),
                "depletion": stock.model.values(fit.x)[1]["depletion"][-1] / depletion - 1,
                "true_depletion": depletion,
                "lower": np.exp(limits[0]),
                "upper": np.exp(limits[1]),
            }
        )
    return rows


def table_1(results):
    true_slope = results["scenario"].map(lambda scenario: SCENARIOS[scenario][0])
    columns = {
        "significant %": 100 * results["found"],
        "beta": results["slope"],
        "beta error": abs(results["slope"] - true_slope),
        "R0": results["r0"],
        "R0 error": abs(results["r0"] / R0 - 1),
        "R0 over twice true %": 100 * (results["r0"] > 2 * R0),
        "depletion bias": results["depletion"],
        "depletion error": abs(results["depletion"]),
        "not converged %": 100 * ~results["converged"],
    }
    groups = pd.DataFrame(columns).groupby([results["scenario"], results["model"]], sort=False)
    medians = groups[["R0", "R0 error"]].median().add_prefix("median ")
    return groups.mean().assign(**{"beta MC error": groups["beta"].sem()}).join(medians)


def table_2(results):
    """An interval with no limit inside the bounds is open on that side."""
    own = results[results["scenario"] == "A"]
    own = own.assign(below=own["lower"] > R0, above=own["upper"] < R0)
    own = own.assign(
        within=~(own["below"] | own["above"]), open=own[["lower", "upper"]].isna().any(axis=1)
    )
    summaries = {"lower": ["mean", "std"], "upper": ["mean", "std"]}
    shares = dict.fromkeys(["within", "below", "above", "open"], "mean")
    return own.groupby("model", sort=False).agg(summaries | shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=cores())
    options = parser.parse_args()
    start = time.perf_counter()
    calls = [(scenario, i) for scenario in SCENARIOS for i in range(options.replicates)]
    with executor(options.jobs) as workers:
        results = pd.DataFrame([row for rows in workers.map(replicate, calls) for row in rows])
    for table in table_1(results), table_2(results):
        print(table.round(3).to_string(), end="\n\n")
    print(f"Mean true depletion {results['true_depletion'].mean():.2f}")
    print(f"{time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()

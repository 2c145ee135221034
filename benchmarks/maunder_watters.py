"""Repeat the simulation of Maunder and Watters (2003), Tables 1 and 2.

    python benchmarks/maunder_watters.py [--replicates 500] [--jobs 2]

The data come from their Appendix I, written out here. They are fitted by multirec's own model.
"""

import argparse
import time

import numpy as np
import pandas as pd

from multirec import AgeStructuredStock
from multirec.environment import traditional
from multirec.environment.models import NULL_OF, Family
from multirec.parallel.executor import cores, executor
from multirec.spec import Specification

YEARS, AGES, R0, M, SD, SAMPLE = np.arange(1, 21), np.arange(1, 11), 1000.0, 0.2, 0.6, 50
WEIGHT = (1 - np.exp(-0.1 * AGES)) ** 3
# The paper gives no catches. Taking this share each year leaves about half of the biomass.
EXPLOITATION = 0.08
# The true slope, and the years with catch at age
SCENARIOS = {"A": (1, YEARS), "B": (1, YEARS[:10]), "C": (1, YEARS[10:]), "D": (0, YEARS)}
MODELS = ("traditional", "environmental", "process_error")


def simulate(scenario, rng):
    """The stock, with the covariate on its recruitment, and the true depletion."""
    slope, aged = SCENARIOS[scenario]
    covariate, errors, noise = rng.normal(0, SD, (3, len(YEARS)))
    recruits = np.exp(slope * covariate + errors)
    numbers = R0 * np.exp(-M * (AGES - 1))
    numbers[-1] /= 1 - np.exp(-M)
    unfished, data = numbers @ WEIGHT, {"catch": [], "indices": [], "ages": []}
    for i, year in enumerate(YEARS.tolist()):
        numbers[0] = R0 * recruits[i] / recruits.mean()
        biomass, row = numbers @ WEIGHT, {"year": year, "fleet": "fishery"}
        data["catch"].append(row | {"catch": EXPLOITATION * biomass})
        cpue = biomass * np.exp(noise[i] - SD**2 / 2)
        data["indices"].append(row | {"fleet": "cpue", "month": 1, "value": cpue, "se": 0.001})
        sample = rng.multinomial(SAMPLE, numbers / numbers.sum()).tolist()
        if year in aged:
            data["ages"].append(row | {"sample_size": SAMPLE, "values": sample})
        left = numbers * (1 - EXPLOITATION) * np.exp(-M)
        numbers = np.concatenate([[0], left[:-2], [left[-2:].sum()]])
    born = (0, 19)  # recruits are of age 1
    table = pd.DataFrame({"year": YEARS - 1, "i": covariate})
    covariates = [{"file": table, "years": born}]
    return AgeStructuredStock(_model(data, born), covariates=covariates), biomass / unfished


def _model(data, born):
    def at_age(quantity, values, **more):
        return {"year": 1, "quantity": quantity, "values": [0, *values], **more}

    # The paper's catch is taken before natural mortality, and Pope's at mid-year
    weights = [
        at_age("weight", WEIGHT),
        at_age("spawning_output", WEIGHT),
        at_age("fleet_weight", WEIGHT, fleet="cpue"),
        at_age("fleet_weight", WEIGHT * np.exp(M / 2), fleet="fishery"),
    ]
    spread = {"value": 0.5, "lower": 0.01, "upper": 3, "phase": 1}
    return Specification.model_validate(
        {
            "years": (1, 20),
            "max_age": 10,
            "natural_mortality": {"female": M},
            "recruitment": {
                "form": "constant",
                "age": 1,
                "log_r0": {"value": 7.5, "lower": 4, "upper": 12, "phase": 1},
                "sigma_r": SD,
                "deviations": {"main": {"years": born, "phase": 1}},
            },
            "fishing": {"method": "pope"},
            "fleets": [
                {"name": "fishery"},
                {"name": "cpue", "kind": "survey", "index": {"extra_sd": spread}},
            ],
            "data": data | {"age_bins": AGES.tolist(), "at_age": weights},
        }
    )


def replicate(scenario, number):
    rng = np.random.default_rng([2003, ord(scenario), number])
    stock, depletion = simulate(scenario, rng)
    family, names = Family.of(stock, "recruitment"), stock.parameters.names
    fits, level = family.fit_all(), names.index("log_r0")
    unit = stock.spec.environment["recruitment"].effects["i"].unit
    rows = []
    for model in MODELS:
        fit, found_limits = family.intervals(model, fits[model], [level] * (scenario == "A"))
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

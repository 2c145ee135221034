"""A shared steepness on simulated age-structured stocks, which also share a cohort index.

    python benchmarks/shared_steepness.py --replicates 60

Replicates are appended to a file as they finish, so a stopped study carries on where it was.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import multirec
from multirec.parallel.executor import executor
from multirec.simulation.life_histories import SPECIES
from multirec.simulation.observations import simulate_observations
from multirec.simulation.species_design import LOG_Q_SD, YEARS, design, true_parameters
from multirec.spec import Specification

NAMES = ["bocaccio", "darkblotched", "widow", "petrale", "canary", "pop"]
TYPICAL, SPREAD = 0.65, 0.4
MEAN = special.logit((TYPICAL - 0.2) / 0.8)
SHARED = [{"parameter": "steepness", "scale": "logit"}]


def simulated(name, steepness, index, rng):
    species = SPECIES[name]._replace(steepness=steepness)
    own = np.sqrt(1 - species.loading**2) * rng.normal(size=len(index))
    deviations = species.sigma_r * (species.loading * index + own)
    truth = true_parameters(species) | {"survey.index.q": rng.normal(0, LOG_Q_SD)}
    truth |= {f"recruitment_deviation_{year}": r for year, r in enumerate(deviations, YEARS[0])}
    content = simulate_observations(design(species, truth, 1.0), truth, seed=rng)[0].model_dump()
    content["recruitment"]["steepness"] = {"value": 0.8, "lower": 0.2, "upper": 1, "phase": 3}
    return multirec.AgeStructuredStock(Specification.model_validate(content), name)


def replicate(method, number):
    warnings.simplefilter("ignore", multirec.FitWarning)
    rng = np.random.default_rng([2013, number])
    index = rng.normal(size=YEARS[1] - YEARS[0] + 1)
    truth = 0.2 + 0.8 * special.expit(rng.normal(MEAN, SPREAD, len(NAMES)))
    stocks = [simulated(*pair, index, rng) for pair in zip(NAMES, truth, strict=True)]
    run = multirec.fit(stocks, method=method, shared=SHARED)
    if not run.converged:
        return {"number": number, "converged": 0.0}
    found, each = run.shared.iloc[0], run.shared_stocks
    scores = {
        "converged": run.converged,
        "rounds": run.summary["rounds"],
        "error in the mean, logit scale": found["mean"] - MEAN,
        "error in the typical steepness": found["typical"] - TYPICAL,
        "its interval covers": found["typical_lower"] < TYPICAL < found["typical_upper"],
        "spread": found["spread"],
        "spread's interval covers": found["spread_lower"] < SPREAD < found["spread_upper"],
        "stocks' error, alone": np.mean(each["single"] - truth),
        "stocks' error, linked": np.mean(each["linked"] - truth),
        "stocks' absolute error, alone": np.mean(abs(each["single"] - truth)),
        "stocks' absolute error, linked": np.mean(abs(each["linked"] - truth)),
        "stocks on a bound, alone": np.mean(each["single"].isin([0.2, 1.0])),
        "stocks covered, alone": np.mean(abs(each["single"] - truth) < 1.96 * each["single_se"]),
        "stocks covered, linked": np.mean(
            (each["linked_lower"] < truth) & (truth < each["linked_upper"])
        ),
    }
    return {"number": number} | {name: float(score) for name, score in scores.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--method", choices=["marginal", "penalized"], default="marginal")
    parser.add_argument("--out", type=Path, default=Path("build"))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    log = options.out / f"shared_steepness_{options.method}.jsonl"
    rows = list(map(json.loads, log.read_text().splitlines())) if log.exists() else []
    wanted = sorted(set(range(options.replicates)) - {row["number"] for row in rows})
    with executor(options.jobs) as pool:
        for _, row in pool.as_finished(replicate, [(options.method, n) for n in wanted]):
            rows.append(row)
            with log.open("a") as file:
                print(json.dumps(row), file=file)
    scores = pd.DataFrame(rows).set_index("number")
    print(f"{len(scores)} replicates\n{scores.agg(['mean', 'sem']).T.round(3)}")


if __name__ == "__main__":
    main()

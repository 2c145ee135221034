"""One small simulated stock. Every variation of it here has one shape, so it is compiled once."""

from functools import cache
from typing import Any

import numpy as np

import multirec
from multirec.spec import Specification

YEARS = range(1991, 2021)
SIGMA_R = 0.6


def estimated(value: float, lower: float, upper: float, phase: int = 1) -> dict[str, Any]:
    return {"value": value, "lower": lower, "upper": upper, "phase": phase}


def design(m_trend: float = 0.0, sample_size: float = 60, se: float = 0.15) -> Specification:
    """A fishery and a survey, both aged. M is multiplied by exp(`m_trend`) over the last years."""

    def logistic(inflection: dict[str, Any]) -> dict[str, Any]:
        parameters = {"inflection": inflection, "width": estimated(1.5, 0.2, 6, 2)}
        return {"form": "logistic", "parameters": parameters}

    block = {"periods": [estimated(3, 0.5, 8, 2) | {"years": (2018, 2020)}]}
    ages = np.arange(11)
    weights = (3 * (1 - np.exp(-0.3 * (ages + 0.5))) ** 3).tolist()
    at_age = {"weight": weights, "fleet_weight": weights, "spawning_output": weights * (ages > 2)}
    sample = {"sample_size": sample_size, "values": [1] * 8}
    return Specification.model_validate(
        {
            "years": (YEARS[0], YEARS[-1]),
            "max_age": 10,
            "natural_mortality": {
                "female": {"value": 0.25, "covariate": {"covariate": "late", "slope": m_trend}}
            },
            "recruitment": {
                "log_r0": estimated(8, 5, 12),
                "steepness": 0.8,
                "sigma_r": SIGMA_R,
                "deviations": {"main": {"years": (1991, 2019), "phase": 2}, "sum_to_zero": True},
            },
            "fleets": [
                {
                    "name": "trawl",
                    "age_selectivity": logistic(estimated(3, 0.5, 8, 2) | {"blocks": block}),
                },
                {
                    "name": "survey",
                    "kind": "survey",
                    "age_selectivity": logistic(estimated(1.5, 0, 8, 2)),
                    "index": {"q": estimated(0, -3, 3)},
                },
            ],
            "data": {
                "age_bins": list(range(1, 9)),
                "at_age": [
                    {"year": YEARS[0], "quantity": quantity, "values": list(values)}
                    for quantity, values in at_age.items()
                ],
                "covariates": [
                    {"year": y, "name": "late", "value": (y - 2008) / 12} for y in YEARS[18:]
                ],
                "catch": [
                    {"year": y, "fleet": "trawl", "catch": 850 - 2.8 * (y - 2004) ** 2}
                    for y in YEARS
                ],
                "indices": [
                    {"year": y, "month": 7, "fleet": "survey", "value": 1, "se": se} for y in YEARS
                ],
                "ages": [
                    {"year": y, "fleet": fleet, **when, **sample}
                    for fleet, when in (("trawl", {}), ("survey", {"month": 7}))
                    for y in YEARS
                ],
            },
        }
    )


def simulated(seed: int, deviations: Any = None, **truth: float) -> Specification:
    """Data drawn under `truth`, in a model that assumes a constant M."""
    if deviations is None:
        deviations = np.random.default_rng([seed, 1]).normal(0, SIGMA_R, len(YEARS) - 1)
    true = {f"recruitment_deviation_{y}": r for y, r in zip(YEARS, deviations, strict=False)}
    spec, _ = multirec.simulate_observations(design(**truth), true, seed=seed)
    return spec.model_copy(update={"natural_mortality": design().natural_mortality})


def edited(spec: Specification, table: str, change: Any) -> Specification:
    """`change(row)` gives the new fields of each row of a table."""
    rows = [row.model_copy(update=change(row)) for row in getattr(spec.data, table)]
    return spec.model_copy(update={"data": spec.data.model_copy(update={table: rows})})


def assessed(spec: Specification, name: str = "cod", **options: Any) -> multirec.Run:
    return multirec.assess(multirec.AgeStructuredStock(spec, name), **options)


@cache
def correct() -> Specification:
    return simulated(seed=2)


def verdicts(run: multirec.Run, check: str) -> set[str]:
    return set(run.diagnostics.query("check == @check")["verdict"]) - {"note"}


@cache
def region(loading: float = 0.9) -> tuple[list[multirec.AgeStructuredStock], ...]:
    """Three well-sampled stocks that follow one index, and a poorly sampled one."""
    rng, stocks = np.random.default_rng(7), []
    index = rng.normal(size=len(YEARS) - 1)
    for seed, (name, size) in enumerate({"cod": 300, "ling": 300, "hake": 300, "cusk": 4}.items()):
        own = loading * index + np.sqrt(1 - loading**2) * rng.normal(size=len(index))
        spec = simulated(seed, SIGMA_R * own, sample_size=size)
        stocks.append(multirec.AgeStructuredStock(spec, name))
    return stocks[:3], stocks[3:]

"""Simulated CPUE records and tagged fish, drawn with none of the model's likelihood code."""

from functools import cache

import numpy as np
from more_data_stock import free
from scipy.special import expit

from multirec.model.compiled import Model
from multirec.spec import Specification

YEARS = np.arange(2001, 2016)
LOG_R0, YOUNG, ASYMPTOTE, K, CV = 7.5, 10.0, 60.0, 0.3, 0.08
VESSELS, AREAS, DEPTH_SLOPE = {"A": 0, "B": 0.4, "C": -0.3, "D": 0.8}, {"1": 0, "2": -0.5}, -0.004
EFFECTS = {f"trawl.cpue.vessel.{name}": value for name, value in VESSELS.items() if value}
EFFECTS |= {"trawl.cpue.area.2": AREAS["2"], "trawl.cpue.depth.slope": DEPTH_SLOPE}
CPUE = {"categorical": ["vessel", "area"], "continuous": ["depth"], "quantity": "biomass"}
GROWTH = {"growth.female.length_old": ASYMPTOTE, "growth.female.k": K}


def stock(data, fleet=(), estimated=(), **more):
    """One fishery that takes the stock down to a third. `estimated` replace true values."""
    true = {"log_r0": LOG_R0, "length_old": ASYMPTOTE, "k": K} | dict(estimated)
    curve = {"length_young": YOUNG, "spread_young": CV, "spread_old": CV}
    catch = [{"year": y, "fleet": "trawl", "catch": 200 + 25 * i} for i, y in enumerate(YEARS)]
    return Specification.model_validate(
        {
            "years": (YEARS[0], YEARS[-1]),
            "max_age": 12,
            "length_bins": list(range(5, 80, 5)),
            "natural_mortality": {"female": 0.25},
            "growth": {"female": curve | {"length_old": true["length_old"], "k": true["k"]}},
            "weight": {"female": {"scale": 1e-5, "exponent": 3}},
            "maturity": {"midpoint": 40, "slope": -0.3},
            "recruitment": {"log_r0": true["log_r0"], "steepness": 0.7},
            "fleets": [{"name": "trawl", **dict(fleet)}],
            "data": {"catch": catch, **data},
            **more,
        }
    )


@cache
def true_model():
    rows = [{"year": year, "fleet": "trawl", "value": 1, "se": 1} for year in YEARS]
    return Model(stock({"indices": rows}, {"index": {"q": 0}}))


@cache
def true_biomass():
    return np.array(true_model().predictions([])["indices"].expected)


def cpue_records(rng, catches, count=3000):
    """Better vessels join and the fleet moves inshore, which hides the fall in the raw rate."""
    year = np.arange(count) * len(YEARS) // count
    late = year / len(YEARS)
    newcomer = rng.random(count) < 0.15 + 0.7 * late
    vessel = np.where(newcomer, rng.choice(["B", "D"], count), rng.choice(["A", "C"], count))
    area = np.where(rng.random(count) < 0.7 - 0.4 * late, "2", "1")
    depth, effort = rng.normal(250 - 80 * late, 50), rng.uniform(0.5, 3, count)
    effects = [VESSELS[v] + AREAS[a] for v, a in zip(vessel, area, strict=True)]
    mean = 7e-4 * true_biomass()[year] * effort * np.exp(effects + DEPTH_SLOPE * depth)
    return [
        {"year": YEARS[y], "fleet": "trawl", "catch": c, "effort": e}
        | {"levels": {"vessel": str(v), "area": str(a)}, "covariates": {"depth": d}}
        for y, c, e, v, a, d in zip(
            year, catches(rng, mean), effort, vessel, area, depth, strict=True
        )
    ]


def delta_lognormal(rng, mean, sd=0.7):
    chance = expit(0.3 + 0.8 * np.log(mean))
    return (
        (rng.random(len(mean)) < chance)
        * mean
        / chance
        * rng.lognormal(-(sd**2) / 2, sd, len(mean))
    )


def negative_binomial(rng, mean, size=2.0):
    return rng.negative_binomial(size, size / (size + mean)).astype(float)


def tweedie(rng, mean, power=1.5, scale=2.0):
    """A Poisson number of gamma catches, which neither of the model's errors describes."""
    schools = rng.poisson(mean ** (2 - power) / (scale * (2 - power)))
    return rng.gamma(schools * (2 - power) / (power - 1), scale * (power - 1) * mean ** (power - 1))


def cpue_scenario(catches, error, rng):
    data, fleet = {"cpue": cpue_records(rng, catches)}, {"cpue": CPUE | {"error": error}}
    return stock(data, fleet, {"log_r0": free(8.5, 6.5, 12)}), EFFECTS | {"log_r0": LOG_R0}


def tagged_fish(rng, individual, count=300):
    """With `individual`, each fish is always a fixed share above or below the mean length, and is
    measured with an sd of 1 cm. Otherwise its increment has an sd of 2 cm."""
    age, time = rng.lognormal(np.log(2.5), 0.5, count), rng.uniform(0.3, 4, count)
    lengths = ASYMPTOTE + (YOUNG - ASYMPTOTE) * np.exp(-K * np.array([age, age + time]))
    if individual:
        lengths = lengths * rng.normal(1, CV, count) + rng.normal(0, 1, lengths.shape)
    else:
        lengths[1] += rng.normal(0, 2, count)
    return [
        {"year": 2010, "length_released": a, "length_recaptured": b, "years_at_liberty": t}
        for a, b, t in zip(*lengths, time, strict=True)
    ]


def growth_scenario(individual, form, rng):
    start = {"length_old": free(70, 40, 100), "k": free(0.2, 0.05, 1)}
    data = {"tag_increments": tagged_fish(rng, individual)}
    return stock(data, estimated=start, tag_growth={"form": form}), GROWTH

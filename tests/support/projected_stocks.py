"""Small stocks for the tests of projections. Those of one shape share compiled code."""

import numpy as np
from small_stock import estimated, small_stock

import multirec
from multirec.advice.assessed import AssessedStock
from multirec.advice.finished_run import subjects_of
from multirec.formats.scenarios import Scenarios
from multirec.linking.draws import Spread

YEARS = range(2001, 2021)
SIGMA = 0.6


def recruitment(**changes):
    return small_stock().recruitment.model_dump() | changes


def simulated(name, deviations, seed, sample_size=400, **changes):
    """Yearly ages inform every cohort but the last, whose bias adjustment is ramped off."""
    ramp = {"years": (1990, 1995, 2018, 2020)}
    own = {"main": {"years": (2001, 2020), "phase": 2}, "bias_ramp": ramp}
    data = small_stock().data.model_dump()
    data["ages"] = [data["ages"][0] | {"year": y, "sample_size": sample_size} for y in YEARS]
    data["age_bins"] = [1, 2, 3, 4, 5]
    fleets = small_stock().model_dump()["fleets"]
    fleets[1]["age_selectivity"] = {"form": "flat", "range": (1, 15)}
    steepness = estimated(0.7, 0.3, 1.0, 3) | {"prior": {"form": "normal", "mean": 0.7, "sd": 0.2}}
    design = small_stock(
        recruitment=recruitment(deviations=own, steepness=steepness),
        data=data,
        fleets=fleets,
        **changes,
    )
    truth = {f"recruitment_deviation_{y}": r for y, r in zip(YEARS, deviations, strict=True)}
    spec = multirec.simulate_observations(design, truth | {"log_r0": 7.8}, seed=seed)[0]
    return multirec.AgeStructuredStock(spec, name)


def region():
    """Three auxiliary stocks, of which the last goes against the index, and a focal one."""
    rng = np.random.default_rng(5)
    index = rng.normal(size=len(YEARS))
    return [
        simulated(name, SIGMA * (q * index + np.sqrt(1 - q**2) * rng.normal(size=20)), i, size)
        for i, (name, q, size) in enumerate(
            [("a", 0.9, 400), ("b", 0.9, 400), ("c", -0.7, 400), ("poor", 0.8, 3)]
        )
    ]


def assessed_stock(spec, origin=None):
    stock = multirec.AgeStructuredStock(spec)
    return AssessedStock(stock, Spread.none(stock.parameters.start), origin, 3)


def subjects_in(run):
    return subjects_of(run._record, run._stocks().found, Scenarios())[0]


def rows(run, quantity, scenario=None, stock=None):
    table = run.projection[run.projection["quantity"] == quantity]
    for column, value in ("scenario", scenario), ("stock", stock):
        table = table[table[column] == value] if value else table
    return table.set_index("year")


def points(run, column="value"):
    return run.reference_points.set_index("name")[column]

"""An unfished stock stays where it is: in the model, its reference points, a projection and a
simulation. The stocks cover every value of every option that bears on the population."""

from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from projected_stocks import assessed_stock
from small_stock import edited, small_stock

import multirec
from multirec import spec as parts
from multirec.advice.engine import simulate
from multirec.advice.equilibrium import equilibrium
from multirec.advice.projector import Projector
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Recruiting
from multirec.formats.scenarios import ScenarioFishing, ScenarioRecruitment, Scenarios
from multirec.model.population.stock_recruit import CURVES

AGES, LOG_R0 = np.arange(16), 20
WEIGHT = list(2 * (1 - np.exp(-0.3 * (AGES + 1))) ** 3)
BASE = edited(
    small_stock().model_dump(exclude_defaults=True),
    {
        "recruitment": {"log_r0": LOG_R0},
        "maturity": {"midpoint": 15, "slope": -0.1, "first_age": 0},
        "fleets": [{"name": "trawl"}],
        "data": {},
    },
)


def at_age(**more):
    tables = dict.fromkeys(("weight", "fleet_weight", "spawning_output"), WEIGHT) | more
    rows = [{"year": 2001, "quantity": key, "values": values} for key, values in tables.items()]
    return {"data.at_age": rows}


def curve(form, **more):
    return {f"recruitment.{key}": value for key, value in ({"form": form} | more).items()}


HALF = {"m_before_spawning": [0.5] * 16, "f_before_spawning": [0.3] * 16}
STOCKS = {
    "mature at birth": {},
    "two sexes and areas, late spawning, old recruits": curve("ricker", shape=0.8, age=3, month=3)
    | {"sexes": 2, "areas": 2, "spawning_month": 5, "recruitment.area_logits": [0, 1]}
    | {"fraction_female": 0.4, "natural_mortality.male": 0.1, "offsets": "male"}
    | {"growth.plus_group": "decay", "fishing.method": "pope", "fecundity.form": "length_linear"}
    | {"fecundity.b": 0.1, "growth.variability": "cv_by_age"},
    "late settlement, mature by age": curve("shepherd", shape=1.3, month=7)
    | {"maturity": {"form": "by_age", "values": [0.5] + [1] * 15, "first_age": 0}}
    | {"natural_mortality.form": "lorenzen", "natural_mortality.ages": [5], "subseasons": 4}
    | {"growth.form": "richards", "growth.female.shape": 1.2, "growth.plus_group": "linear"}
    | {"fishing.method": "estimated", "fecundity": {"form": "length_power", "a": 1e-5, "b": 3}},
    "age 0 in the year after spawning": curve("flat_topped_beverton_holt", initial_on_curve=True)
    | {"spawning_month": 10, "fraction_female": 0.5, "fecundity": {"form": "weight_power", "b": 1}}
    | {"maturity": {"form": "age_logistic", "midpoint": 1, "slope": -1, "first_age": 0}}
    | {"natural_mortality.form": "lorenzen_mean", "natural_mortality.ages": [3, 8]}
    | {"growth.form": "cessation", "growth.age_young": 0, "growth.female.shape": 2}
    | {"growth.female.k": 10, "fleets.0.initial_f": 0, "growth.variability": "lognormal"},
    "pups": curve("survival", z_fraction=0.3, shape=1.5, initial_on_curve=True)
    | {"maturity": {"form": "spawning_output_by_age", "values": [20] * 16}}
    | {"natural_mortality.form": "breakpoints", "natural_mortality.ages": [1, 5]},
    "a hockey stick": curve("hockey_stick", inflection=0.4, minimum=0.1, initial_on_curve=True),
    "a powered Ricker curve": curve("ricker_power", shape=1.5)
    | {"natural_mortality.form": "maturity"}
    | {"natural_mortality.female_shape": {"exponent": -1, "length": 40}},
    "alpha and beta": curve("alpha_beta", log_r0=None),
    "empirical, mature at birth": at_age(natural_mortality=list(1 + 2 / (1 + AGES)))
    | {"natural_mortality.form": "empirical", "growth": None, "weight": None, "maturity": None},
    "empirical, with shares before spawning": at_age(**HALF)
    | curve("constant", age=1)
    | {"natural_mortality.form": "by_age"},
    "cohorts that grow alike": {"growth.cohort_effect": 1, "recruitment.regime": 0}
    | {"maturity": {"form": "by_length", "values": [0.5] + [1] * 13, "first_age": 0}}
    | {"fecundity": {"form": "weight_linear", "b": 1}, "benchmarks.rescale_curve": True}
    | {"recruitment.late": {"first_year": 2015, "base": "mean", "mean_years": (2001, 2010)}},
}


def stock_of(name, m=0.3, h=0.7):
    content = edited(BASE, STOCKS[name])
    count = {"by_age": 16, "breakpoints": 2, "maturity": 2}
    count = count.get(content["natural_mortality"].get("form"), 1)
    content["natural_mortality"]["female"] = list(np.linspace(m, m / 2, count))
    own = content["recruitment"]
    if own.get("form") == "alpha_beta":  # R = alpha S / (1 + beta S), with the same R0
        alike = assessed_stock(stock_of("mature at birth", m, h)).estimate.history.unfished[0]
        h *= 0.99
        own["log_alpha"] = np.log(4 * h / (1 - h) / alike) + LOG_R0
        own["log_beta"] = np.log((5 * h - 1) / (1 - h) / alike)
    elif own.get("form") not in ("ricker", "survival", "constant", "hockey_stick"):
        own["steepness"] = h
    return parts.Specification.model_validate(content)


@pytest.mark.parametrize("name", STOCKS)
@settings(max_examples=4)
@given(st.floats(0.1, 1), st.floats(0.3, 1))
def test_an_unfished_stock_stays_at_equilibrium(name, m, h):
    assessed = assessed_stock(stock_of(name, m, h))
    history = assessed.estimate.history
    # The curve adds 0.1 to spawning output, which is all that moves the stock.
    rtol = 1e-9 + 0.1 * 30 / history.unfished[0]
    assert rtol < 1e-4
    # As in Stock Synthesis, this curve's equilibrium has a floor, under a root of its shape
    rtol += 1e-6 ** (1 / 1.5) * (assessed.spec.recruitment.form == "ricker_power")
    assert_allclose(history.ssb[0], history.unfished[0], rtol=rtol)
    assert_allclose(history.recruits[0], np.exp(LOG_R0), rtol=rtol)
    unfished = equilibrium(assessed.estimate.benchmark, 0.0)
    assert_allclose(unfished.recruits, np.exp(LOG_R0), rtol=rtol)
    assert_allclose(unfished.recruits * unfished.spawners, history.unfished, rtol=rtol)
    projector = Projector(assessed, Scenarios(), RandomNumbers.of(0, 1))
    runs = projector.estimate
    begun = Recruiting(
        assessed, ScenarioRecruitment(residuals="none"), projector.random, 2030
    ).begin(runs, False)
    paths = simulate(
        runs.conditions, *begun, projector.strategy(ScenarioFishing(f=0), runs), years=10
    )
    assert_allclose(paths.ssb, history.unfished[0], rtol=rtol)


def test_the_stocks_cover_every_form():
    specs = [stock_of(name) for name in STOCKS]
    assert {spec.recruitment.form for spec in specs} == set(CURVES)
    for table, part, key in [
        ("natural_mortality", parts.NaturalMortality, "form"),
        ("growth", parts.Growth, "form"),
        ("growth", parts.Growth, "plus_group"),
        ("maturity", parts.Maturity, "form"),
        ("fecundity", parts.Fecundity, "form"),
        ("fishing", parts.Fishing, "method"),
    ]:
        used = {getattr(getattr(spec, table), key, None) for spec in specs}
        assert used >= set(get_args(part.model_fields[key].annotation))


def test_a_simulated_stock_is_unfished_too():
    truth = multirec.simulate_observations(stock_of("mature at birth", m=1), {}, seed=1)[1]
    assert_allclose(truth.series["depletion"], 1, rtol=1e-6)


def test_stock_synthesis_counts_the_unborn_at_equilibrium_and_that_is_warned_of():
    """Its first year starts from that equilibrium. Later, a year's recruits follow its spawning."""
    own = stock_of("empirical, mature at birth", h=1)
    theirs = own.model_copy(update={"like_stock_synthesis": True})
    m = 0.3 * (1 + 2 / (1 + AGES))
    output = np.exp(LOG_R0 + m - np.cumsum(m)) * WEIGHT
    output[-1] /= 1 - np.exp(-m[-1])
    assessed = assessed_stock(theirs)
    assert_allclose(assessed.estimate.history.unfished, output.sum())
    assert_allclose(assessed.estimate.history.ssb[0], [output.sum()] + [output[1:].sum()] * 19)
    assert f"about {output[0] / output.sum():.1%} of unfished" in assessed.stock.warnings[0]
    assert_allclose(assessed_stock(own).estimate.history.unfished, output[1:].sum())
    assert "left out of spawning output" in assessed_stock(own).stock.warnings[0]

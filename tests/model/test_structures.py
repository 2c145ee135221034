"""Identical areas, morphs or seasons give the simple model, and an unfished stock is steady."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from small_stock import edited, small_stock

from multirec.model.compiled import Model
from multirec.spec import Specification, named_parameters, with_estimated

YEARS = range(2001, 2021)
few = settings(max_examples=3)
logit, seeds = st.floats(-2, 2), st.integers(0, 1000)
BY_AGE = {"form": "logistic", "parameters": {"inflection": 3.0, "width": 2.0}}


def stock(seed, fished=True, seasons=1, areas=1, **changes):
    """A seeded stock whose fleets, one in each area, select by age and have one F in a year."""
    rng = np.random.default_rng(seed)
    m, rates, deviations = rng.uniform(0.1, 0.5), rng.uniform(0.05, 0.5, 21), rng.normal(0, 0.5, 20)
    fleets = [
        {"name": f"fleet {area}", "area": area, "catch_units": "numbers", "age_selectivity": BY_AGE}
        | ({"initial_f": rates[-1]} if fished else {})
        for area in range(1, areas + 1)
    ]
    catch = [
        {"year": year, "season": season, "fleet": fleet["name"], "catch": 1}
        | {"f_method": "fixed", "f": f}
        for year, f in zip(YEARS, rates, strict=False)
        for season in range(1, seasons + 1)
        for fleet in fleets
    ]
    content = small_stock(fleets=fleets, areas=areas, data={}).model_dump()
    changes |= {
        "natural_mortality.female": m,
        "recruitment.deviations.main": {"years": (2001, 2020), "values": [*deviations * fished]},
        "seasons": [12] if seasons == 1 else [2, 6, 4],
        "data.catch": catch * fished,
    }
    model = Model(Specification.model_validate(edited(content, changes)))
    return model.population(model.start)


def assert_same(divided, simple, seasons=1):
    assert_allclose(divided.spawning_output.sum(axis=1), simple.spawning_output[:, 0], rtol=1e-10)
    assert_allclose(divided.numbers[::seasons].sum(axis=(1, 2)), simple.numbers[:, 0, 0], 1e-10)
    assert_allclose(divided.catch.reshape(len(YEARS), -1).sum(axis=1), simple.catch[:, 0], 1e-10)
    assert_allclose(divided.initial_catch.sum(), simple.initial_catch.sum(), rtol=1e-10)


def movement(young, old):
    rates = [{"from_area": 1, "to_area": 2, "ages": (1, 6), "young": young, "old": old}]
    return {"rates": [*rates, {"from_area": 2, "to_area": 1, "young": old}]}


@few
@given(seeds, logit, logit)
def test_identical_areas_are_one_area_however_fish_move(seed, young, old):
    divided = stock(seed, areas=2, movement=movement(young, old), settlements=[{"area": 1}])
    assert_same(divided, stock(seed))
    assert divided.numbers[0, 1].sum() > 0


@few
@given(seeds, logit)
def test_identical_growth_patterns_are_one(seed, share):
    events = [{"pattern": 1}, {"pattern": 2, "logit": share}]
    assert_same(stock(seed, growth_patterns=[{}], settlements=events), stock(seed))


@few
@given(seeds)
def test_identical_seasons_are_one_year(seed):
    divided = stock(seed, seasons=3)
    assert_same(divided, stock(seed), seasons=3)


@few
@given(seeds, logit, logit)
def test_an_unfished_stock_stays_at_equilibrium_with_every_structure(seed, young, old):
    events = [{"month": 9}, {"area": 2, "month": 2, "age": 2, "pattern": 2, "logit": old}]
    unfished = stock(
        seed,
        fished=False,
        seasons=3,
        areas=2,
        sexes=2,
        spawning_month=4.5,
        settlements=events,
        growth_patterns=[{"natural_mortality": {"female": 0.3}}],
        movement=movement(young, old),
        sex_change={"midpoint": 5, "sd": 2, "maximum": 0.4, "male_share": 0.5},
        **{"recruitment.steepness": 1.0},
    )
    by_year = unfished.numbers.reshape(len(YEARS), 3, *unfished.numbers.shape[1:])
    assert_allclose(by_year, np.broadcast_to(by_year[0], by_year.shape), rtol=1e-10)
    assert_allclose(unfished.spawning_output.sum(axis=1), unfished.unfished_output, rtol=1e-10)
    assert unfished.next_spawning_output == pytest.approx(unfished.unfished_output)
    assert_allclose(unfished.arrivals, np.exp(8))


def test_freeing_natural_mortality_frees_that_of_every_growth_pattern():
    spec = small_stock(growth_patterns=[{"natural_mortality": {"female": 0.3}}])
    freed = named_parameters(with_estimated(spec, ["natural_mortality"]))
    assert [bool(each.phase) for name, each in freed if "mortality" in name] == [True, True]

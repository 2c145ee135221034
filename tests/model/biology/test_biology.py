"""Biology by group and season, against closed forms and against the simple model."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from small_stock import edited, small_stock

from multirec.model.biology.life_history import biology, plan_biology
from multirec.model.parameters.table import ParameterTable
from multirec.model.programs import Programs
from multirec.spec import Specification, named_parameters
from multirec.spec.plausibility import findings
from multirec.stocks.age_structured import AgeStructuredStock

BASE = small_stock().model_dump()
AGES = np.arange(16)
TWO_AREAS = {"areas": 2, "movement.rates": [{"from_area": 1, "to_area": 2, "young": -1}]}
CHANGE = {"sexes": 2, "sex_change": {"midpoint": 5, "sd": 2, "maximum": 0.4}}


def stock(changes):
    return Specification.model_validate(edited({k: v for k, v in BASE.items() if v}, changes))


def evaluated(changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        built = AgeStructuredStock(name="case", spec=stock(changes))
    return built.model.evaluation(built.parameters.start)


def life(changes):
    spec = stock(changes)
    table = ParameterTable(spec)
    plan = plan_biology(spec, table, ())
    return Programs(plan, "nothing")(biology, np.array(table.start))


def test_growth_through_seasons_from_two_settlements_lies_on_the_curve():
    events = [{"month": 1}, {"month": 4}]
    length = life({"seasons": [3, 9], "settlements": events}).length[0]
    ages = AGES + np.array([0, 1.5, 3, 7.5])[:, None, None] / 12 - np.array([[0], [0.25]])
    line = 10 + 10 * np.maximum(ages, 0)
    np.testing.assert_allclose(length, np.where(ages < 1, line, 60 - 40 * np.exp(0.25 - ages / 4)))


def test_seasonal_k_moves_growth_within_the_year_and_keeps_its_sum():
    effects = np.log([1.6, 0.4]).tolist()
    length = life({"seasons": [6, 6], "seasonal_effects.k": effects}).length[0, :, 0, 2:]
    start = 40 * np.exp(-0.25 * (AGES[2:] - 1))
    np.testing.assert_allclose(60 - length[[0, 2]], [start, start * np.exp(-0.25 * 1.6 / 2)])


@pytest.mark.parametrize("form", [{}, {"growth.form": "cessation", "growth.female.shape": 1}])
def test_quarters_as_years_with_four_times_the_rate_grow_as_years_do(form):
    form = form | {"growth.age_young": 0, "growth.female.k": 7 if form else 0.25}
    quarters = form | {
        "seasons": [3],
        "data.indices": [],
        "growth.female.k": 4 * form["growth.female.k"],
    }
    np.testing.assert_allclose(life(quarters).length, life(form).length)


def test_platoons_have_the_mean_and_the_stated_share_of_the_variance():
    whole = life({})
    split = life({"platoons": {"shares": [0.2, 0.6, 0.2], "sd_ratio": 0.75}})
    np.testing.assert_allclose(
        split.length - whole.length, whole.sd * [[-0.8], [0], [0.8]], atol=1e-12
    )
    np.testing.assert_allclose(split.sd, np.repeat(0.6 * whole.sd, 3, axis=2))


def test_identical_growth_patterns_give_the_simple_model():
    simple, double = evaluated({}), evaluated({"growth_patterns": [{}]})
    for name, term in simple.terms.items():
        assert double.terms[name] == pytest.approx(term, abs=1e-9)


def test_a_further_pattern_inherits_what_it_leaves_out():
    patterns = [{"natural_mortality": {"female": 0.4}}, {"growth": {"female": {"k": 0.3}}}]
    changes = {"sexes": 2, "natural_mortality.male": 0.3, "growth_patterns": patterns}
    np.testing.assert_allclose(life(changes).mortality[0, :, 5], [0.2, 0.4, 0.2, 0.3, 0.4, 0.3])
    assert "growth_patterns.3.growth.female.k" in dict(named_parameters(stock(changes)))


def test_the_mean_lorenzen_rate_beyond_the_last_age_is_near_that_of_a_longer_life():
    mean = {"natural_mortality.form": "lorenzen_mean", "natural_mortality.ages": [2, 18]}
    longer = life(mean | {"max_age": 25}).mortality[0, 0]
    assert longer[2:19].mean() == pytest.approx(0.2)
    np.testing.assert_allclose(life(mean).mortality[0, 0], longer[:16], rtol=1e-3)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.floats(-6, 3), min_size=3, max_size=3))
def test_movement_conserves_fish_and_follows_the_odds(logs):
    young, old, back = logs
    rates = [
        {"from_area": 1, "to_area": 2, "season": 2, "ages": (2, 6), "young": young, "old": old},
        {"from_area": 2, "to_area": 1, "young": back},
    ]
    changes = {"areas": 2, "seasons": [3, 9], "movement": {"first_age": 1, "rates": rates}}
    shares = life(changes).movement[:2, :, :, 0]
    np.testing.assert_allclose(shares.sum(axis=2), 1)
    odds = 0.75 * np.exp(np.interp(AGES, [2, 6], [young, old])) * (AGES >= 1)
    np.testing.assert_allclose(shares[:, 0, 1], [0 * odds, odds / (1 + odds)])
    np.testing.assert_allclose(shares[0, 1, 0, 1:] / shares[0, 1, 1, 1:], 0.25 * np.exp(back))


def test_males_add_their_share_of_weight_to_spawning_output_but_not_before_birth():
    found = life(CHANGE | {"sex_change.male_share": 0.5})
    np.testing.assert_allclose(found.output[0, 1], 0.5 * found.weight[0, 1] * (AGES > 0))
    np.testing.assert_allclose(found.sex_change[0, :, [0, -1]], [[0, 0], [0.4, 0]])


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("sex_change: the model has one sex", CHANGE | {"sexes": 1}),
        ("movement.rates.1: the model has no area 2", TWO_AREAS | {"areas": 1}),
        ("give 2 values, one for each season", {"seasons": [6, 6], "seasonal_effects.k": [0]}),
        ("lacks k_multipliers", {"growth.k_ages": [3]}),
        ("give 0 k_multipliers", {"growth.female.k_multipliers": [1]}),
        ("must add up to 1", {"platoons.shares": [1, 1, 1]}),
        (
            "growth_patterns.2.natural_mortality.female: give as many rates",
            {"growth_patterns": [{"natural_mortality": {"female": [0.1, 0.2]}}]},
        ),
        (
            "growth_patterns.2.maturity: the first pattern's form takes no values",
            {"growth_patterns": [{"maturity": {"values": [1] * 16}}]},
        ),
    ],
)
def test_what_cannot_be_is_refused(words, changes):
    with pytest.raises(ValidationError, match=words):
        stock(changes)


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        (None, CHANGE | {"fraction_female": 1}),
        (None, CHANGE | {"fraction_female": 0, "sex_change.to": "female"}),
        (None, {"settlements": [{"month": 1}, {"month": 7}]}),
        (
            "growth: the spread of length changes with age",
            {"settlements": [{"month": 1}, {"month": 7}], "like_stock_synthesis": True},
        ),
        ("sex_change.maximum: 40 is no share", CHANGE | {"sex_change.maximum": 40}),
        (
            "growth_patterns.2.growth.female.length_old: 600 is far above",
            {"growth_patterns": [{"growth": {"female": {"length_old": 600}}}]},
        ),
        (
            "growth_patterns.2.maturity.slope: 0.3 makes maturity fall",
            {"growth_patterns": [{"maturity": {"slope": 0.3}}]},
        ),
    ],
)
def test_plausibility_knows_patterns_and_sex_change(words, changes):
    found = [finding.text for finding in findings(stock(changes))]
    assert [text[: len(words or "")] for text in found] == [words] * bool(words)

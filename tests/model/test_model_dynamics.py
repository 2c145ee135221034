"""Invariants and closed forms. Examples of one shape share their compiled code."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_stock import estimated, small_stock

from multirec.model.compiled import Model

YEARS = range(2001, 2021)
mortality, steepness = st.floats(0.05, 0.8), st.floats(0.25, 1.0)
twenty = lambda low, high: st.lists(st.floats(low, high), min_size=20, max_size=20)  # noqa: E731


def run(catches, m=0.2, h=0.7, deviations=None, recruitment=(), **changes):
    """The population, with the trawl's catches given and no observations."""
    main = {"years": (2001, 2020), "values": deviations or [0.0] * 20}
    spec = small_stock(
        natural_mortality={"female": m},
        recruitment={"log_r0": 8, "steepness": h, "deviations": {"main": main}} | dict(recruitment),
        data={
            "catch": [
                {"year": y, "fleet": "trawl", "catch": c}
                for y, c in zip(YEARS, catches, strict=False)
            ]
        },
        **changes,
    )
    model = Model(spec)
    return model.population(model.start)


@pytest.mark.parametrize(
    "changes",
    [{}, {"sexes": 2, "areas": 2, "spawning_month": 5, "recruitment": {"age": 3, "month": 3}}],
)
@given(mortality, steepness)
def test_an_unfished_stock_stays_at_equilibrium(changes, m, h):
    stock = run([], m, h, **changes)
    # The curve adds 0.1 to spawning output, which is all that moves the stock.
    drift = 0.1 * len(YEARS) / stock.unfished_output
    np.testing.assert_allclose(stock.spawning_output.sum(axis=1), stock.unfished_output, rtol=drift)
    np.testing.assert_allclose(stock.numbers[-1], stock.numbers[0], rtol=drift)
    np.testing.assert_allclose(stock.arrivals, np.exp(8), rtol=drift)


@given(mortality)
def test_unfished_numbers_fall_exponentially(m):
    expected = np.exp(8 - m * np.arange(16))
    expected[-1] /= 1 - np.exp(-m)
    np.testing.assert_allclose(run([], m, h=1.0).numbers[0, 0, 0], expected, rtol=1e-12)


@pytest.mark.parametrize("method", ["hybrid", "pope"])
@given(twenty(1, 300), st.floats(0.1, 0.25), st.floats(0.6, 1), twenty(-0.5, 0.5))
def test_catch_is_met(method, catches, m, h, deviations):
    stock = run(catches, m, h, deviations, fishing={"method": method})
    np.testing.assert_allclose(stock.catch[:, 0], catches, rtol=1e-5)


@pytest.mark.parametrize("method", ["hybrid", "pope"])
@given(twenty(1, 1e6), mortality, steepness, twenty(-3, 3))
def test_numbers_stay_positive_and_cohorts_shrink(method, catches, m, h, deviations):
    stock = run(catches, m, h, deviations, fishing={"method": method})
    numbers = stock.numbers[:, 0, 0]
    assert np.isfinite(numbers).all() and (numbers > 0).all()
    assert (numbers[1:, 1:-1] <= numbers[:-1, :-2] * np.exp(-m) * (1 + 1e-12)).all()
    # The hybrid cap is smooth: an F that is d above it keeps d / (1 + exp(30 (d + 0.15))) of that
    above = np.linspace(0, 1, 10_001)
    overshoot = np.max(above / (1 + np.exp(30 * (above + 0.15)))) + 1e-9
    assert (stock.f <= (0.9 if method == "pope" else 3.0 + overshoot)).all()


def test_an_impossible_catch_is_penalised():
    assert run([1e5] * 20, fishing={"method": "pope"}).crash > 1
    assert run([100] * 20, fishing={"method": "pope"}).crash == 0


def test_deaths_are_natural_deaths_plus_the_catch():
    fleets = [{"name": "trawl", "catch_units": "numbers", "age_selectivity": {"range": (2, 15)}}]
    stock = run([200] * 20, fleets=fleets, fishing={"iterations": 10})
    deaths = stock.numbers[:-1].sum(axis=(1, 2, 3)) - stock.numbers[1:, ..., 1:].sum(axis=(1, 2, 3))
    np.testing.assert_allclose(
        deaths, 0.2 * stock.exposed[:-1].sum(axis=(1, 2, 3)) + 200, rtol=1e-7
    )


def test_a_cohort_arrives_at_the_recruitment_age():
    deviations = [0.0] * 20
    deviations[4] = 1.0
    stock = run([], h=1.0, deviations=deviations, recruitment={"age": 3})
    expected = np.exp(8 + (np.arange(20) == 7))
    np.testing.assert_allclose(stock.arrivals, expected)
    np.testing.assert_allclose(stock.numbers[:, 0, 0, 3], expected)
    assert not stock.numbers[..., :3].any()


@pytest.mark.parametrize(
    "curve",
    [
        {"steepness": 0.6},
        {"form": "ricker", "shape": 1.2},
        {"form": "shepherd", "steepness": 0.6, "shape": 1.4},
    ],
)
def test_constant_f_keeps_the_initial_equilibrium(curve):
    rows = [{"year": y, "fleet": "trawl", "catch": 1, "f_method": "fixed", "f": 0.1} for y in YEARS]
    spec = small_stock(
        recruitment={"log_r0": estimated(14, 5, 20), "initial_on_curve": True} | curve,
        fleets=[{"name": "trawl", "initial_f": 0.1, "age_selectivity": {"range": (2, 15)}}],
        data={"catch": rows},
    )
    model = Model(spec)
    stock = model.population(model.start)
    assert stock.recruits[0] != pytest.approx(np.exp(14), rel=0.01)
    np.testing.assert_allclose(stock.numbers[-1], stock.numbers[0], rtol=1e-6)
    np.testing.assert_allclose(stock.catch[:, 0], stock.initial_catch[0], rtol=1e-6)


def test_growth_follows_the_von_bertalanffy_curve():
    life = run([]).biology
    ages = np.arange(1, 16) + np.array([[0], [0.5]])
    np.testing.assert_allclose(life.length[0, :, 0, 1:], 60 - 40 * np.exp(-0.25 * (ages - 1)))
    np.testing.assert_allclose(life.length[0, :, 0, 0], [10, 15])
    np.testing.assert_allclose(life.key.sum(axis=-1), 1)
    assert (life.key >= 0).all()

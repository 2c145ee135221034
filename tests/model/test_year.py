"""Properties of a year of seasons and of its equilibrium. Most run under NumPy."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from multirec.model.fleets.catch import Harvest, baranov
from multirec.model.namespace import with_slope
from multirec.model.population.per_recruit import per_recruit
from multirec.model.population.year import Stock, Timing, Year, through_year
from multirec.model.precision import float64

AREAS, AGES = 3, 6
seeds = st.integers(0, 10_000)
quick = settings(max_examples=25)


def random_year(seed, seasons=None, moves=True, changes=True, like=False):
    """Two sexes of three settlements, under a mortality that differs by area."""
    rng = np.random.default_rng(seed)
    seasons = seasons or int(rng.integers(1, 4))
    durations = rng.dirichlet(np.full(seasons, 9))
    spawning = int(rng.integers(seasons))
    ages, when = rng.integers(0, 3, 3), rng.integers(0, seasons, 3)
    lags = np.maximum(ages, when < spawning)
    by_group = (tuple(np.tile(x, 2).tolist()) for x in (ages, when, durations[when] / 3, lags))
    timing = Timing(tuple(durations.tolist()), spawning, 0.0, *by_group, like)
    movement = np.moveaxis(rng.dirichlet(np.ones(AREAS), (seasons, AREAS, 6, AGES)), -1, 2)
    changing = rng.uniform(0, 0.3, (seasons, 6, AGES)) * (np.arange(6) < 3)[:, None]
    year = Year(
        m=rng.uniform(0.4, 0.9, (seasons, 6, AGES)),
        output=rng.uniform(1, 2, (6, AGES)) * (np.arange(AGES) > 0),
        shares=rng.dirichlet(np.ones(AREAS * 6)).reshape(AREAS, 6),
        movement=movement if moves else None,
        sex_change=changing if changes else None,
    )
    return year, timing, rng.uniform(0, 0.3, (seasons, AREAS, 6, AGES))


def fish(numbers, season, f_at_age):
    return Harvest(f_at_age.sum(), baranov(season.m, f_at_age, season.duration))


def empty(timing):
    return Stock(np.zeros((AREAS, 6, AGES)), np.zeros((timing.years_waiting, AREAS, 6)))


def run(stock, year, timing, f, years=1, recruit=lambda output: 1.0):
    for _ in range(years):
        stock, outcome = through_year(stock, year, timing, fish=fish, recruit=recruit, fleets=f)
    return stock, outcome


@quick
@given(seeds, st.booleans(), st.booleans())
def test_a_constant_recruitment_leads_to_the_equilibrium(seed, moves, changes):
    year, timing, f = random_year(seed, moves=moves, changes=changes)
    _, outcome = run(empty(timing), year, timing, f, years=45)
    steady = per_recruit(year, timing, year.m[:, None] + f)
    assert_allclose(outcome.numbers, steady.numbers, rtol=1e-6)
    assert_allclose(outcome.spawning_output.sum(), steady.spawning_output, rtol=1e-6)


@quick
@given(seeds, st.booleans())
def test_movement_and_the_change_of_sex_conserve_fish(seed, like):
    year, timing, f = random_year(seed, like=like)
    year = year._replace(m=np.full(year.m.shape, 0.3))
    still = year._replace(movement=None, sex_change=None)
    mixed, apart = (run(empty(timing), y, timing, 0 * f, years=8)[1].numbers for y in (year, still))
    assert_allclose(mixed.sum(axis=(1, 2)), apart.sum(axis=(1, 2)))
    assert not np.allclose(mixed, apart)


def test_stock_synthesis_ends_the_plus_group_with_a_yearly_rate():
    """With seasons as years, it follows fish to three times the last age, and then takes Z."""
    timing = Timing((0.25,), 0, 0.0, (0,), (0,), (0.0,), (0,), like_stock_synthesis=True)
    year = Year(np.full((1, 1, 5), 0.2), np.ones((1, 5)), np.ones((1, 1)))
    alive = np.exp(-0.05 * np.arange(13))
    total = per_recruit(year, timing, year.m).spawning_output
    assert total == pytest.approx(alive[:-1].sum() + alive[-1] / (1 - np.exp(-0.2)))
    exact = per_recruit(year, replace(timing, like_stock_synthesis=False), year.m).spawning_output
    assert exact == pytest.approx(1 / (1 - np.exp(-0.05)))


def test_runs_are_kept_apart_and_have_slopes():
    year, timing, f = random_year(2, seasons=2, like=True)

    def output(scale):
        z = year.m[:, None, None] + scale[:, None, None, None] * f[:, None]
        return per_recruit(year, timing, z).spawning_output

    scales = np.array([0.5, 2.0])
    together, slopes = with_slope(output, scales)
    assert_allclose(together, [output(scale[None])[0] for scale in scales])
    assert_allclose(slopes, (output(scales + 1e-6) - output(scales - 1e-6)) / 2e-6, rtol=1e-6)
    stock, _ = run(empty(timing), year, timing, f, years=4)
    runs = jax.tree.map(lambda x: np.stack([x, 3 * x]), stock)
    ends = run(runs, year, timing, f[:, None], years=3, recruit=np.sqrt)[0]
    alone = run(Stock(*(3 * x for x in stock)), year, timing, f, years=3, recruit=np.sqrt)[0]
    assert_allclose(ends.numbers[1], alone.numbers)


@float64()
def test_jax_and_numpy_agree():
    year, timing, f = random_year(4, seasons=3, like=True)
    stock, _ = run(empty(timing), year, timing, f, years=4)

    def both(stock, year, f):
        after = run(stock, year, timing, f, recruit=lambda output: output**0.5)
        return after, per_recruit(year, timing, year.m[:, None] + f)

    jax.tree.map(assert_allclose, jax.jit(both)(stock, year, f), both(stock, year, f))

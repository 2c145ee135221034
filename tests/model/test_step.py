"""Each function of the step against a closed form. They run under NumPy, so nothing compiles."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import expm

from multirec.model.fleets import catch as fishing
from multirec.model.fleets.catch import Fisheries, Harvest, baranov, catch, pope
from multirec.model.population.step import (
    Season,
    Settlement,
    Spawning,
    age,
    move,
    numbers_per_recruit,
    settle,
    spawn,
    step,
    survive,
)
from multirec.model.population.stock_recruit import StockRecruit, recruit
from multirec.model.precision import float64

AREAS, GROUPS, AGES = 2, 2, 5
IN_AREA = np.array([[1.0, 0], [0, 1], [1, 0]])
seeds = st.integers(0, 10_000)


class Stock:
    """Random numbers, biology and fleets."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.numbers = rng.uniform(100, 1000, (AREAS, GROUPS, AGES))
        self.m, self.output = rng.uniform(0.1, 0.5, (2, GROUPS, AGES))
        self.selectivity = rng.uniform(0, 1, (len(IN_AREA), GROUPS, AGES))
        self.f = rng.uniform(0.05, 0.4, len(IN_AREA))
        self.shares = rng.dirichlet(np.ones(AREAS * GROUPS)).reshape(AREAS, GROUPS)
        self.f_at_age = np.einsum("f,fga,fr->rga", self.f, self.selectivity, IN_AREA)

    def fish(self, numbers, season):
        f_at_age = fishing.fishing_mortality(self.f, self.selectivity, IN_AREA)
        return Harvest(self.f, baranov(season.m, f_at_age, season.duration))

    def catch(self, numbers, harvest):
        return catch(numbers, harvest, self.selectivity, IN_AREA)

    def fisheries(self, catches):
        ones = np.ones(len(IN_AREA))
        return Fisheries(self.selectivity, self.selectivity, catches, ones, ones > 0, 0 * ones)


def test_fish_grow_older_and_the_plus_group_keeps_its_own():
    assert_allclose(age(np.array([1.0, 2, 3, 4])), [0, 1, 2, 7])


def test_recruits_settle_at_the_age_of_their_group():
    settled = settle(np.ones((1, 3, 3)), 100.0, Settlement([0, 1, -1], np.array([[0.3, 0.2, 0.5]])))
    assert_allclose(settled[0], [[30, 1, 1], [1, 20, 1], [1, 1, 1]])


def test_spawners_are_those_alive_at_spawning():
    numbers, m, output = np.full((1, 1, 2), 100.0), np.full((1, 2), 0.2), np.array([[0.0, 3.0]])
    assert_allclose(spawn(numbers, Season(m, Spawning(output)), None), [300])
    late = Season(m, Spawning(output, before=(0.5, 0.25)))
    assert_allclose(spawn(numbers, late, m + 0.4), [300 * np.exp(-0.5 * 0.2 - 0.25 * 0.4)])


def test_a_fifth_of_the_spawners_give_the_steepness():
    curve = StockRecruit(r0=1000.0, steepness=0.7, shape=0.0, unfished_spr=5.0)
    assert recruit("beverton_holt", 1000 - 0.1, curve, multiplier=2.0) == pytest.approx(1400)


@given(seeds, st.floats(0.1, 1))
def test_baranovs_catch_is_the_integral_of_f_n(seed, duration):
    stock = Stock(seed)
    harvest, z = stock.fish(None, Season(stock.m, duration=duration)), stock.m + stock.f_at_age

    def rate(time, fleet):
        alive = (stock.numbers * np.exp(-z * time))[IN_AREA[fleet].argmax()]
        return stock.f[fleet] * np.sum(stock.selectivity[fleet] * alive)

    expected = [quad(rate, 0, duration, args=fleet)[0] for fleet in range(3)]
    assert_allclose(stock.catch(stock.numbers, harvest), expected)
    assert_allclose(survive(stock.numbers, harvest), stock.numbers * np.exp(-z * duration))


def test_popes_catch_is_taken_at_mid_season():
    numbers, one = np.full((1, 1, 1), 1000.0), np.ones((1, 1, 1))
    harvest = Harvest(np.array([0.3]), pope(0.2 * one[0], 0.3 * one, duration=0.5))
    taken = catch(numbers, harvest, one, one[0])
    assert_allclose(taken, 300 * np.exp(-0.05))
    assert_allclose(survive(numbers, harvest).ravel(), 1000 * np.exp(-0.1) - taken * np.exp(-0.05))
    assert_allclose(np.exp(-0.5 * harvest.mortality.z), harvest.mortality.survival)


@float64()
@pytest.mark.parametrize("duration", [1.0, 0.25])
def test_the_solvers_find_the_f_that_took_the_catch(duration):
    stock = Stock(0)
    taken = stock.catch(stock.numbers, stock.fish(None, Season(stock.m, duration=duration)))
    given = stock.numbers, stock.m, stock.fisheries(taken), IN_AREA

    def solve(*given):
        f = fishing.hybrid_f(*given, cap=3.0, iterations=8, duration=duration)
        return f, fishing.pope_harvest(*given, cap=0.9, duration=duration)

    f, harvest = jax.tree.map(np.asarray, jax.jit(solve)(*given))
    assert_allclose(f, stock.f, rtol=1e-5)
    assert_allclose(stock.catch(stock.numbers, harvest), taken)


@given(seeds)
def test_movement_conserves_fish(seed):
    stock = Stock(seed)
    movement = np.moveaxis(stock.rng.dirichlet(np.ones(AREAS), (AREAS, GROUPS, AGES)), -1, 1)
    moved, _ = step(stock.numbers, Season(stock.m, movement=movement), fish=stock.fish)
    stayed, _ = step(stock.numbers, Season(stock.m), fish=stock.fish)
    assert_allclose(moved.sum(axis=0), stayed.sum(axis=0))
    assert not np.allclose(moved, stayed)


def test_fish_move_from_the_first_axis_to_the_second():
    movement = np.array([[0.9, 0.1], [0.0, 1.0]])[..., None, None]
    assert_allclose(move(np.array([100.0, 5])[:, None, None], movement).ravel(), [90, 15])


@pytest.mark.parametrize("moves", [False, True])
@given(seeds)
def test_two_half_seasons_give_one_year(moves, seed):
    stock = Stock(seed)
    stock.f *= not moves  # mortality that differs by area would not commute with movement
    rates = np.array([[-0.3, 0.3], [0.1, -0.1]])
    whole, half = (expm(rates * t)[..., None, None] if moves else None for t in (1, 0.5))
    year = Season(stock.m, Spawning(stock.output), Settlement(0, stock.shares), whole)
    first = year._replace(duration=0.5, movement=half, ends_year=False)
    second = Season(stock.m, movement=half, duration=0.5)

    expected, at_once = step(stock.numbers, year, fish=stock.fish, recruit=np.sqrt)
    middle, early = step(stock.numbers, first, fish=stock.fish, recruit=np.sqrt)
    end, late = step(middle, second, fish=stock.fish)
    assert_allclose(end, expected)
    catches = [stock.catch(each.numbers, each.harvest) for each in (at_once, early, late)]
    assert_allclose(catches[0], catches[1] + catches[2])
    assert late.born is None


@given(seeds, st.integers(0, 2))
def test_numbers_per_recruit_are_left_unchanged_by_the_step(seed, first_age):
    stock = Stock(seed)
    settlement = Settlement(first_age, stock.shares)
    numbers = numbers_per_recruit(stock.m + stock.f_at_age, settlement)
    season = Season(stock.m, settlement=settlement)
    after, _ = step(numbers, season, fish=stock.fish, settling=1.0)
    assert_allclose(settle(after, 1.0, settlement), numbers)
    total = numbers_per_recruit(np.full((GROUPS, AGES), 0.3), settlement).sum()
    assert total == pytest.approx(1 / (1 - np.exp(-0.3)))


def test_runs_on_a_first_axis_are_stepped_apart():
    stock = Stock(1)
    season = Season(stock.m, Spawning(stock.output, (0.2, 0.2)), Settlement(0, stock.shares))
    runs = np.stack([stock.numbers, 3 * stock.numbers])
    together, _ = step(runs, season, fish=stock.fish, recruit=np.sqrt)
    assert_allclose(together, [step(n, season, fish=stock.fish, recruit=np.sqrt)[0] for n in runs])

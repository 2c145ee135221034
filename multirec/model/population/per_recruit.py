"""The stock that a constant recruitment and mortality settle into, for one recruit a year.

Axes are as in year.py, and the arrays may be JAX's or NumPy's.
"""

from typing import NamedTuple

import numpy as np

from multirec.model.namespace import at, namespace, scan
from multirec.model.plans import Data
from multirec.model.population.step import (
    Season,
    Settlement,
    change_sex,
    move,
    numbers_per_recruit,
    settle,
    spawn,
)
from multirec.model.population.year import Timing, Year

_YEARS_IN_PLUS_GROUP = 2**15


class PerRecruit(NamedTuple):
    numbers: Data  # (season, area, group, age): at its start, with the recruits that settle in it
    spawning_output: Data  # of all areas


def per_recruit(year: Year, timing: Timing, z: Data) -> PerRecruit:
    """The equilibrium under the total mortality `z`, whose axes are those of `year.m` or of the
    numbers. docs/model.md, Eq. 32."""
    entering, duration = year.entering(timing, steady=True), timing.durations[0]
    mixes = year.movement is not None or year.sex_change is not None
    if mixes or timing.n_seasons > 1 or (timing.like_stock_synthesis and duration != 1):
        numbers = _by_transitions(year, timing, z, entering)
    else:
        settlement = Settlement(np.array(timing.ages), entering)
        numbers = numbers_per_recruit(z[0] if duration == 1 else z[0] * duration, settlement)[None]
    own = timing.spawning_season
    season = Season(year.m[own], year.spawning(timing))
    return PerRecruit(numbers, spawn(numbers[own], season, z[own]).sum(axis=-1))


class _States(NamedTuple):
    """The states among which one fish can pass in its life: areas, sexes, both or neither."""

    areas: int
    sexes: int
    shape: tuple[int, ...]  # of the numbers

    @property
    def split(self) -> tuple[int, ...]:
        areas, groups, ages = self.shape[-3:]
        return self.areas, areas // self.areas, self.sexes, groups // self.sexes, ages

    def gather(self, numbers: Data) -> Data:
        """From axes (..., area, group, age) to (age, ..., state)."""
        split = numbers.reshape(*numbers.shape[:-3], *self.split)
        moved = namespace(numbers).moveaxis(split, (-1, -5, -3), (0, -2, -1))
        return moved.reshape(*moved.shape[:-2], -1)

    def scatter(self, states: Data) -> Data:
        split = states.reshape(*states.shape[:-1], self.areas, self.sexes)
        return namespace(states).moveaxis(split, (0, -2, -1), (-1, -5, -3)).reshape(self.shape)

    def one_in_each(self) -> Data:
        """Numbers with a first axis of states, and one fish of every kind in that state."""
        count = self.areas * self.sexes
        fish = np.eye(count).reshape(count, self.areas, 1, self.sexes, 1, 1)
        front = (1,) * (len(self.shape) - 3)
        return np.broadcast_to(fish, (count, *self.split)).reshape(count, *front, *self.shape[-3:])


def _by_transitions(year: Year, timing: Timing, z: Data, entering: Data) -> Data:
    """n[a + 1] = T[a] n[a] + b[a], where T[a] takes fish of age a through the year from one state
    to another, and b[a] are the survivors of those that settle at that age."""
    xp = namespace(z, entering, year.movement, year.sex_change)
    survival = xp.exp(-z * np.reshape(timing.durations, (-1,) + (1,) * (z.ndim - 1)))
    ages = timing.ages_settling(np.arange(timing.n_seasons)[:, None] == timing.seasons)
    seasons = (survival, year.sex_change, year.movement, ages)

    def through_season(numbers: Data, season: tuple, recruits: Data = None) -> tuple[Data, Data]:
        alive, changing, movement, settling = season
        numbers = settle(numbers, recruits, Settlement(settling, entering))
        return move(change_sex(numbers * alive, changing), movement), numbers

    shape = through_season(np.zeros(z.shape[-1]), at(seasons, 0))[0].shape
    states = _States(
        1 if year.movement is None else shape[-3], 1 + (year.sex_change is not None), shape
    )
    # The first of these fish are the year's recruits. In the others, no recruits settle.
    traced = states.one_in_each()
    recruits = np.reshape(np.arange(len(traced) + 1) == 0, (-1,) + (1,) * (len(shape) - 3))
    traced = np.broadcast_to(np.concatenate([0 * traced[:1], traced]), (len(recruits), *shape))
    traced = scan(
        lambda n, season: through_season(n, season, recruits), xp.asarray(traced), seasons
    )
    by_state = states.gather(traced[0])
    inflow, transition = by_state[:, 0], xp.moveaxis(by_state[:, 1:], 1, -1)

    oldest, younger = scan(
        lambda n, age: (_times(age[0], n) + age[1], n),
        xp.zeros_like(inflow[0]),
        (transition[:-1], inflow[:-1]),
    )
    if timing.like_stock_synthesis:  # it follows them this far, and then takes the last season's Z
        plus_group, left = _accumulated(transition[-1], oldest, 2 * len(younger))
        plus_group = plus_group + left / (
            1 - xp.exp(-states.gather(xp.broadcast_to(z[-1], shape))[-1])
        )
    else:
        plus_group, _ = _accumulated(transition[-1], oldest, _YEARS_IN_PLUS_GROUP)
    start = states.scatter(xp.concatenate([younger, plus_group[None]]))
    return scan(through_season, start, seasons)[1]


def _times(matrix: Data, vector: Data) -> Data:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def _accumulated(transition: Data, entering: Data, years: int) -> tuple[Data, Data]:
    """(1 + T + ... + T^(years - 1)) n, and T^years n, by repeated squaring."""
    xp = namespace(transition, entering)

    def double(state: tuple, taken: Data) -> tuple[tuple, None]:
        total, left, power, series = state
        total = total + taken * _times(series, left)
        left = xp.where(taken, _times(power, left), left)
        both = (power[..., None] * xp.stack([power, series])[..., None, :, :]).sum(axis=-2)
        return (total, left, both[0], series + both[1]), None

    identity = xp.zeros_like(transition) + np.eye(transition.shape[-1])
    bits = years >> np.arange(years.bit_length()) & 1 > 0
    return scan(double, (xp.zeros_like(entering), entering, transition, identity), bits)[0][:2]

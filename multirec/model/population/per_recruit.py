"""The stock that a constant recruitment and mortality settle into, for one recruit a year.

Axes are as in year.py, and the arrays may be JAX's or NumPy's.
"""

from typing import NamedTuple

import numpy as np

from multirec.model.namespace import at, namespace, stacked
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

    def through_seasons(numbers: Data, recruits: Data = None) -> list[Data]:
        """The numbers at the start of each season, and at the end of the last."""
        starts = []
        for season in range(timing.n_seasons):
            if season in timing.seasons:
                ages = timing.ages_settling(np.equal(timing.seasons, season))
                numbers = settle(numbers, recruits, Settlement(ages, entering))
            starts.append(numbers)
            alive, changing, movement = at((survival, year.sex_change, year.movement), season)
            numbers = move(change_sex(numbers * alive, changing), movement)
        return [*starts, numbers]

    shapes = [z.shape[1:], (*entering.shape, 1)]
    shapes += [] if year.sex_change is None else [year.sex_change.shape[1:]]
    shapes += [] if year.movement is None else [year.movement[0, ..., 0, :, :].shape]
    shape = np.broadcast_shapes(*shapes)
    areas, sexes = 1 if year.movement is None else shape[-3], 1 + (year.sex_change is not None)
    states = _States(areas, sexes, shape)
    # The first of the fish that are followed are the year's recruits. The others get none.
    followed = states.one_in_each()
    followed = np.concatenate([0 * followed[:1], followed])
    recruits = np.reshape(np.arange(len(followed)) == 0, (-1,) + (1,) * (len(shape) - 3))
    survivors = states.gather(through_seasons(followed, recruits)[-1])
    inflow, transition = survivors[:, 0], xp.moveaxis(survivors[:, 1:], 1, -1)

    older = _recursion(transition[:-1], inflow[:-1])
    if timing.like_stock_synthesis:  # it follows fish this far, and then takes the last season's Z
        plus_group, left = _accumulated(transition[-1], older[-1], 2 * len(older))
        plus_group = plus_group + left / (
            1 - xp.exp(-states.gather(xp.broadcast_to(z[-1], shape))[-1])
        )
    else:
        plus_group, _ = _accumulated(transition[-1], older[-1], _YEARS_IN_PLUS_GROUP)
    start = states.scatter(xp.concatenate([0 * older[:1], older[:-1], plus_group[None]]))
    return stacked(through_seasons(start)[:-1])


def _times(matrix: Data, vector: Data) -> Data:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def _product(left: Data, right: Data) -> Data:
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2)


def _recursion(transition: Data, inflow: Data) -> Data:
    """n[1], n[2], ... from n[0] = 0. Each pass doubles the number of ages that are allowed for."""
    xp, reach = namespace(transition, inflow), 1
    while reach < len(inflow):
        later = transition[reach:]
        inflow = xp.concatenate([inflow[:reach], inflow[reach:] + _times(later, inflow[:-reach])])
        transition = xp.concatenate([transition[:reach], _product(later, transition[:-reach])])
        reach *= 2
    return inflow


def _accumulated(transition: Data, entering: Data, years: int) -> tuple[Data, Data]:
    """(1 + T + ... + T^(years - 1)) n, and T^years n, by repeated squaring."""
    total, power = entering, transition
    for digit in f"{years:b}"[1:]:
        total, power = total + _times(power, total), _product(power, power)
        if digit == "1":
            total, power = entering + _times(transition, total), _product(transition, power)
    return total, _times(power, entering)

"""The age-structured population, carried forward in all runs at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from multirec.advice.conditions import RETAINED, Conditions
from multirec.advice.harvest import Harvest
from multirec.arrays import Matrix, Vector

# From the year, counted from 0, and its spawning output to the recruits that are born in it
Recruit = Callable[[int, Vector], Vector]
_PASSES = 4


class Start(NamedTuple):
    numbers: Matrix  # (run, class), without the first year's recruits
    waiting: list[Vector]  # recruits that are born and have yet to enter, oldest first


class Paths(NamedTuple):
    """Axes (year, run). Recruits go by the year in which they enter, and `catch` is dead catch."""

    ssb: Matrix
    recruits: Matrix
    catch: Matrix
    retained: Matrix
    f: Matrix
    capped: Matrix


def simulate(
    conditions: Conditions,
    start: Start,
    recruit: Recruit,
    harvest: Harvest,
    years: int,
    brief: bool = False,
) -> Paths:
    """A `brief` projection leaves F and the retained catch at 0."""
    spec, entry = conditions.spec, conditions.schedule.entry
    numbers, waiting = start.numbers.copy(), list(start.waiting)
    left, paths = np.empty_like(numbers), Paths(*np.zeros((6, years, len(numbers))))
    by_age, left_by_age = conditions.by_age(numbers), conditions.by_age(left)
    youngest, fish = by_age[..., spec.recruitment.age], harvest.manager(conditions)
    spawning = conditions.schedule.output
    for t in range(years):
        if spec.recruitment_lag:
            paths.recruits[t] = waiting.pop(0)
            youngest[:] = paths.recruits[t, :, None] * entry
            rates, paths.capped[t] = fish(t, numbers)
            paths.ssb[t] = np.vecdot(numbers, rates.spawning)
            waiting.append(recruit(t, paths.ssb[t]))
        else:
            # Recruits of a late spawning can be caught in their own year, and so bear on its F
            for _ in range(_PASSES if conditions.spawns_late else 1):
                youngest[:] = 0
                paths.ssb[t] = np.vecdot(numbers, spawning)
                paths.recruits[t] = recruit(t, paths.ssb[t])
                youngest[:] = paths.recruits[t, :, None] * entry
                rates, paths.capped[t] = fish(t, numbers)
                spawning = rates.spawning
        paths.catch[t] = conditions.catch(numbers, rates)
        if not brief:
            paths.retained[t] = conditions.catch(numbers, rates, RETAINED)
            paths.f[t] = conditions.reported_f(numbers, rates)
        np.multiply(numbers, rates.survival, out=left)
        numbers.ravel()[1:] = left.ravel()[:-1]
        by_age[..., 0] = 0
        by_age[..., -1] += left_by_age[..., -1]
    return paths

"""The model's own step, repeated for all runs at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from multirec.advice.conditions import Conditions
from multirec.advice.harvest import HarvestStrategy
from multirec.arrays import Matrix, Vector
from multirec.model.population.step import step

# From the year, counted from 0, and its spawning output to the recruits that are born in it
Recruit = Callable[[int, Vector], Vector]
_PASSES = 4


class StartingNumbers(NamedTuple):
    numbers: Matrix  # (run, area, group, age), without the first year's recruits
    waiting: list[Vector]  # recruits that are born and have yet to enter, oldest first


class Paths(NamedTuple):
    """Axes (year, run). Recruits go by the year in which they enter, and catches are weights."""

    ssb: Matrix
    recruits: Matrix
    f: Matrix  # as the assessment reports it
    capped: Matrix
    fleet_f: Matrix  # (year, run, fleet)
    dead: Matrix  # (year, run, fleet)
    retained: Matrix  # (year, run, fleet)


def simulate(
    conditions: Conditions,
    start: StartingNumbers,
    recruit: Recruit,
    strategy: HarvestStrategy,
    *,
    years: int,
    brief: bool = False,
) -> Paths:
    """A `brief` projection pools the fleets, and leaves `f` and the retained catch at 0."""
    conditions = conditions.pooled if brief else conditions
    numbers, waiting, fish = start.numbers, list(start.waiting), strategy.manager(conditions)
    shape = (years, len(numbers))
    paths = Paths(*np.zeros((4, *shape)), *np.zeros((3, *shape, len(conditions.fleets.area))))
    for t in range(years):
        numbers, year = step(
            numbers,
            conditions.season,
            fish=partial(fish, t),
            recruit=partial(recruit, t),
            settling=waiting[t] if start.waiting else None,
            passes=_PASSES,
        )
        waiting.append(year.born)
        paths.ssb[t], paths.recruits[t] = year.spawning_output.sum(axis=1), year.settled
        paths.fleet_f[t], paths.capped[t] = year.harvest.f, year.harvest.crash
        paths.dead[t] = conditions.catch(year.numbers, year.harvest)
        if not brief:
            paths.retained[t] = conditions.catch(year.numbers, year.harvest, "retained")
            paths.f[t] = conditions.reported_f(year.numbers, year.harvest)
    return paths

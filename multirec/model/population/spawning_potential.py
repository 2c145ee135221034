"""The spawning potential ratio of each year. A fit does not need it, so it runs under NumPy."""

import numpy as np

from multirec.arrays import Vector
from multirec.model.fleets.fishing import steady_harvest
from multirec.model.plans import Data
from multirec.model.population.dynamics import Population, PopulationPlan
from multirec.model.population.per_recruit import per_recruit


def spawning_potential_ratio(stock: Population, plan: PopulationPlan) -> Vector:
    """Spawning output per recruit under a year's F and biology, over that with no fishing."""
    timing, years = plan.timing, stock.years

    def by_season(by_step: Data) -> Data:
        return by_step.reshape(-1, timing.n_seasons, *by_step.shape[1:]).swapaxes(0, 1)

    def seasons_first(by_year: Data | None) -> Data | None:
        return None if by_year is None else by_year.swapaxes(0, 1)

    m = (years.m if years.m.ndim == 5 else years.m[:, :, None]).swapaxes(0, 1)
    before, changing = years.before_spawning, years.sex_change
    every = years._replace(
        m=m,
        output=years.output[:, None],
        movement=seasons_first(years.movement),
        sex_change=None if changing is None else seasons_first(changing[:, :, None]),
        before_spawning=None if before is None else before.swapaxes(0, 1)[:, :, None, None],
    )
    z = by_season(stock.z)
    if plan.fishing.pope:
        f, dead = by_season(stock.f), by_season(stock.selectivity.of("dead"))
        durations = np.reshape(timing.durations, (-1, 1, 1, 1, 1))
        z = steady_harvest(m, f, dead, plan.fishing, durations).mortality.z
    fished, unfished = (per_recruit(every, timing, rate).spawning_output for rate in (z, m))
    return fished / unfished

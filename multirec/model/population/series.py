"""The yearly quantities that a fit reports."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Matrix
from multirec.model.namespace import namespace
from multirec.model.plans import Data, Plan
from multirec.model.population.dynamics import Population
from multirec.model.population.year import Timing, plan_timing
from multirec.spec import Specification

SERIES = ("ssb", "recruits", "depletion", "f", "total_biomass", "summary_biomass")


class SeriesPlan(Plan):
    """`predators` are the fleets whose F is no fishing. `timing` is that of a fit's steps."""

    f: str
    f_ages: tuple[int, int]
    summary_age: int
    timing: Timing | None = None
    pope: bool = False
    predators: tuple[int, ...] = ()


def plan_series(spec: Specification) -> SeriesPlan:
    reporting, middle = spec.reporting, spec.max_age // 2
    kinds = [fleet.kind for fleet in spec.fleets if fleet.kind != "survey"]
    return SeriesPlan(
        reporting.f,
        reporting.f_ages or (middle, middle),
        reporting.summary_age,
        timing=plan_timing(spec),
        pope=spec.fishing.method == "pope",
        predators=tuple(column for column, kind in enumerate(kinds) if kind == "predator"),
    )


def _mean_f(plan: SeriesPlan, unfished: tuple[Data, Data], fished: tuple[Data, Data]) -> Data:
    """Z - M over the reporting ages, as log(survivors under M / survivors under Z).

    Each pair is some numbers, and the mortality that they go on to meet. docs/model.md, Eq. 36.
    """
    xp, ages = namespace(*unfished, *fished), slice(plan.f_ages[0], plan.f_ages[1] + 1)
    spared, left = (
        xp.sum((numbers[..., ages] + 1e-100) * xp.exp(-rate[..., ages]), axis=(1, 2))
        for numbers, rate in (unfished, fished)
    )
    if plan.f == "unweighted_mean":
        return xp.log(spared / left).mean(axis=1)
    return xp.log(spared.sum(axis=1) / left.sum(axis=1))


def annual_f(
    plan: SeriesPlan,
    *,
    numbers: Data,
    m: Data,
    z: Data,
    weight: Data,
    f: Data,
    dead: Callable[[bool], Data],
    last_numbers: Data | None = None,
) -> Data:
    """F in the stock's own measure. The first axis is the year, or the run of a projection.

    `numbers` and `weight` are those of the year's start. `m` and `f` are summed over its seasons,
    each times its duration, and so is `z`, unless the `last_numbers` that start the last season are
    given: `z` is then that season's alone. `dead` gives the year's dead catch by fleet, in weight
    or in numbers. docs/model.md, Eq. 35 and 36.
    """
    if plan.f == "apical":
        return f.sum(axis=1)
    if plan.f.endswith("mean"):
        return _mean_f(plan, (numbers, m), (numbers if last_numbers is None else last_numbers, z))
    in_weight = plan.f == "exploitation"
    present = (numbers * weight if in_weight else numbers)[..., plan.summary_age :]
    return dead(in_weight).sum(axis=1) / (present.sum(axis=(1, 2, 3)) + 1e-300)


def _timing(plan: SeriesPlan) -> Timing:
    assert plan.timing
    return plan.timing


def _by_season(by_step: Data, plan: SeriesPlan) -> Data:
    return by_step.reshape(-1, _timing(plan).n_seasons, *by_step.shape[1:])


def _at_start(by_step: Data, plan: SeriesPlan) -> Data:
    return by_step[:: _timing(plan).n_seasons]


def _fished(by_fleet: Data, plan: SeriesPlan, each_season: Data = 1.0) -> Data:
    """From (step, fleet) to the sums of each year, with 0 for the predators."""
    fishes = ~np.isin(np.arange(by_fleet.shape[1]), plan.predators)
    return (_by_season(by_fleet, plan) * np.outer(each_season, fishes)).sum(axis=1)


def mean_f(stock: Population, plan: SeriesPlan) -> Array:
    """Fish that settle during the year count from their season on."""
    timing, numbers, m = _timing(plan), _by_season(stock.numbers, plan), stock.years.m
    ages, seasons = np.arange(numbers.shape[-1]), np.arange(timing.n_seasons)[:, None, None, None]
    first = np.equal.outer(timing.ages, ages) * np.array(timing.seasons)[:, None]
    start = (numbers * (seasons == first)).sum(axis=1) if first.any() else numbers[:, 0]
    lived = np.reshape(timing.durations, seasons.shape) * (seasons >= first)
    m = ((m if m.ndim == 5 else m[:, :, None]) * lived).sum(axis=1)
    z = _by_season(stock.z, plan)[:, -1] * timing.durations[-1]
    return _mean_f(plan, (start, m), (numbers[:, -1], z))


def fitted_f(stock: Population, plan: SeriesPlan) -> Array:
    """By year."""
    if plan.f.endswith("mean"):
        return mean_f(stock, plan)
    return annual_f(
        plan,
        numbers=_at_start(stock.numbers, plan),
        m=None,
        z=None,
        weight=_at_start(stock.biology.weight, plan)[:, None],
        f=_fished(stock.f, plan, 1.0 if plan.pope else _timing(plan).durations),
        dead=lambda in_weight: _fished(stock.caught("dead", in_weight), plan),
    )


def biomass(stock: Population, plan: SeriesPlan) -> tuple[Data, Data]:
    """Of all ages, and from the summary age, at the start of each year."""
    weight = _at_start(stock.biology.weight, plan)[:, None]
    by_age = (_at_start(stock.numbers, plan) * weight).sum(axis=(1, 2))
    return by_age.sum(axis=1), by_age[:, plan.summary_age :].sum(axis=1)


def series(stock: Population, plan: SeriesPlan) -> Array:
    """Axes (SERIES, year), to the year after the last. It has 0 there, as padding, but for
    spawning output and depletion.

    docs/model.md, Eq. 37.
    """
    ssb = jnp.append(stock.spawning_output.sum(axis=1), stock.next_spawning_output)
    others = stock.arrivals, fitted_f(stock, plan), *biomass(stock, plan)
    recruits, *rest = (jnp.pad(each, (0, 1)) for each in others)
    return jnp.stack([ssb, recruits, ssb / stock.unfished_output, *rest])


def status_year(spec: Specification) -> int:
    """The year after the last catch, for which assessors quote a stock's status.

    An ICES model whose last year has a survey, and no catch yet, already ends in that year.
    """
    last, free = spec.years[1], {fleet.name for fleet in spec.fleets if fleet.log_f}
    caught = {row.year for row in spec.data.catch}
    caught |= {row.year for row in spec.data.numbers_at_age if row.fleet in free}
    return last if free and last not in caught else last + 1


def by_name(stacked: Matrix, spec: Specification, to_status_year: bool) -> dict[str, Matrix]:
    """Split an array with the axes of `series`, and any further ones. Each starts in the first
    year, and spawning output and depletion can go on to the status year."""
    first, last = spec.years
    ends = dict.fromkeys(("ssb", "depletion"), status_year(spec) if to_status_year else last)
    return {
        name: values[: ends.get(name, last) + 1 - first].copy()
        for name, values in zip(SERIES, stacked, strict=True)
    }

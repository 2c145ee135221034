"""The shares of fish that move between areas, and that change sex."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.morphs import morph_ages, morphs
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers, normal_cdf, take
from multirec.spec import Parameter, Specification
from multirec.spec.morphs import Movement, SexChange


class MovementPlan(Plan):
    """`rates` are (young or old, year, rate, 1), with one year unless they vary in time.

    `ramp` (rate, age) rises from 0 to 1 between the two ages. `rate` (season, from, to, pattern)
    numbers the rates from 1, with 0 for odds that are not given. `odds` has those axes and the age,
    and multiplies them. `pattern` is that of each group.
    """

    rates: Lookup
    ramp: Data
    rate: Data
    odds: Data
    pattern: Data


class SexChangePlan(Plan):
    """`parameters` are (midpoint, sd, maximum; year; 1). `changes` is (season, group, age)."""

    parameters: Lookup
    changes: Data


def _by_year(table: ParameterTable, scalars: list[list[Parameter]]) -> Lookup:
    """Axes (row, year, column), with one year if none of them varies."""
    slots = integers([[table.by_year(scalar) for scalar in row] for row in scalars]).swapaxes(1, 2)
    return table.lookup(slots if (slots != slots[:, :1]).any() else slots[:, :1])


def plan_movement(spec: Specification, movement: Movement, table: ParameterTable) -> MovementPlan:
    ages, rates, stays = np.arange(spec.max_age + 1), movement.rates, np.eye(spec.areas, dtype=bool)
    young: list = [rates[0].young if rate.young == "first" else rate.young for rate in rates]
    first_old = rates[0].old or rates[0].young
    old: list = [
        first_old if rate.old == "first" else rate.old or own
        for rate, own in zip(rates, young, strict=True)
    ]
    low, high = floats([rate.ages or (0, 1) for rate in rates]).T[..., None]
    number = np.zeros((spec.n_seasons, spec.areas, spec.areas, spec.n_patterns), dtype=np.int64)
    for i, rate in enumerate(rates, start=1):
        season, pattern = (n - 1 if n else slice(None) for n in (rate.season, rate.pattern))
        number[season, rate.from_area - 1, rate.to_area - 1, pattern] = i
    durations = floats(spec.calendar.durations if spec.n_seasons > 1 else [1])
    leaving = (number > 0)[..., None] * _moving(spec, movement)[:, None, None]
    leaving = leaving * durations[:, None, None, None, None]
    return MovementPlan(
        rates=_by_year(table, [young, old]),
        ramp=np.clip((ages - low) / np.maximum(high - low, 1e-9), 0, 1),
        rate=number,
        odds=np.where(stays[..., None, None], 1.0, leaving),
        pattern=integers([group.pattern for group in spec.groups]),
    )


def _moving(spec: Specification, movement: Movement) -> Data:
    """(season, pattern, age): whether fish are old enough to move by the season's last subseason.

    A pattern's ages count from its last listed settlement in the season of its first.
    """
    each, own, times = spec.subseasons, morphs(spec), spec.settlement_times
    ages = morph_ages(spec, range(each - 1, each * spec.n_seasons, each))
    moving = np.ones((spec.n_seasons, spec.n_patterns, spec.max_age + 1), dtype=bool)
    first: dict[int, int] = {}
    for i, morph in enumerate(own):
        season = times[morph.settlement].season
        if first.setdefault(morph.pattern, season) == season:
            moving[:, morph.pattern] = np.maximum(ages[:, i], 0) >= movement.first_age
    return moving


def movement(values: Array, plan: MovementPlan) -> Array:
    """Axes (year, season, from, to, group, age). docs/biology.md, Eq. B7."""
    young, old = plan.rates(values)[..., None]
    odds = jnp.exp(jnp.pad(young + plan.ramp * (old - young), ((0, 0), (1, 0), (0, 0))))
    odds = jnp.moveaxis(take(odds.swapaxes(0, 1), plan.rate), -2, 0) * plan.odds
    return (odds / odds.sum(axis=3, keepdims=True))[..., plan.pattern, :]


def plan_sex_change(spec: Specification, change: SexChange, table: ParameterTable) -> SexChangePlan:
    seasons = [change.season in (None, season + 1) for season in range(spec.n_seasons)]
    groups = [group.sex == (change.to == "female") for group in spec.groups]
    ages = np.arange(spec.max_age + 1) >= change.first_age
    return SexChangePlan(
        _by_year(table, [[change.midpoint], [change.sd], [change.maximum]]),
        floats(seasons)[:, None, None] * floats(groups)[:, None] * ages,
    )


def sex_change(values: Array, plan: SexChangePlan) -> Array:
    """Axes (year, season, group, age). docs/biology.md, Eq. B8."""
    midpoint, sd, maximum = plan.parameters(values)
    rise = normal_cdf((np.arange(plan.changes.shape[-1]) - midpoint) / sd)
    share = maximum * (rise - rise[:, :1]) / (rise[:, -1:] - rise[:, :1])
    return share[:, None, None] * plan.changes

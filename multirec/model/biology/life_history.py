"""Growth, weight, mortality and spawning output, put together.

An epoch is a set of years with the same size and spawning output at age. Most stocks have one.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology import growth as growing
from multirec.model.biology.mortality import (
    MortalityPlan,
    lorenzen,
    natural_mortality,
    plan_mortality,
)
from multirec.model.biology.reproduction import ReproductionPlan, spawning_output
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, take
from multirec.spec import Specification
from multirec.spec.base import span


class BiologyPlan(Plan):
    """`subseasons` are those with an age-length key; `mid_year` and `spawning` index into them.

    `spawns` is 0 at an age whose fish are born after spawning, and otherwise 1.
    """

    subseasons: tuple[int, ...]
    mid_year: int
    spawning: int
    epoch: Data
    epochs: int
    midpoints: Data
    growth: growing.GrowthPlan | None
    mortality: MortalityPlan
    weight: Lookup
    reproduction: ReproductionPlan | None
    empirical_weight: Data | None
    empirical_output: Data | None
    empirical_mortality: Data | None
    before_spawning: Data | None
    spawns: Data


class Biology(NamedTuple):
    """The stock's biology at given parameters."""

    length: Array  # (epoch, time, sex, age): the mean
    key: Array  # (epoch, time, sex, age, bin)
    weight_at_length: Array  # (epoch, sex, bin)
    weight: Array  # (year, sex, age), at the start of the year
    output: Array  # (year, age): spawning output per female
    mortality: Array  # (year, sex, age)
    before_spawning: Array | None = None  # (year, M or F, age): replaces the time of spawning
    next_output: Array | None = None  # (age): of the year after the last, if growth varies


def elapsed(month: float) -> float:
    """The share of the year that has passed."""
    return max(month - 1, 0) / 12


def subseason(spec: Specification, month: float | None) -> int:
    """Counted from 0. Samples of the whole year belong to the middle one."""
    return int(((0.5 if month is None else elapsed(month)) + 1e-9) * spec.subseasons)


def midpoints(edges: list[float]) -> Data:
    if not edges:
        return np.ones(1)
    widths = np.diff(edges)
    return floats(edges) + np.append(widths, widths[-1]) / 2


def empirical(spec: Specification, quantity: str, fleet: str | None = None) -> Data:
    """Values from the table at age, with axes (year, sex, age)."""
    rows = sorted((r for r in spec.data.at_age if r.quantity == quantity), key=lambda r: r.year)
    if not any(row.fleet == fleet and row.sex == "female" for row in rows):
        fleet = None
    result = np.zeros((len(span(spec.years)), spec.sexes, spec.max_age + 1))
    for i, sex in enumerate(("female", "male")[: spec.sexes]):
        result[:, i] = result[:, 0]
        for row in (row for row in rows if (row.fleet, row.sex) == (fleet, sex)):
            result[max(row.year - spec.years[0], 0) :, i] = row.values
    return result


def has_empirical(spec: Specification, quantity: str, fleet: str | None = None) -> bool:
    return any(r.quantity == quantity and r.fleet in (fleet, None) for r in spec.data.at_age)


def plan_biology(
    spec: Specification, table: ParameterTable, months: set[float | None]
) -> BiologyPlan:
    used = sorted({subseason(spec, month) for month in (1, None, spec.spawning_month, *months)})
    weight, maturity = spec.weight, None if spec.data.at_age else spec.maturity
    curves = [weight and weight.female, weight and (weight.male or weight.female)][: spec.sexes]
    scalars = [curve and getattr(curve, n) for n in ("scale", "exponent") for curve in curves]
    scalars += [maturity and maturity.midpoint, maturity and maturity.slope]
    scalars += [spec.fecundity.a, spec.fecundity.b]
    slots = np.array([table.by_year(scalar or None) for scalar in scalars]).T
    unique, epoch = distinct(slots)
    growth = None
    if spec.growth:
        growth = growing.plan_growth(spec, spec.growth, table, floats(used) / spec.subseasons)
        unique, epoch = (slots, np.arange(len(slots))) if growth.cohorts else (unique, epoch)
    reproduction = maturity and ReproductionPlan(
        maturity.form,
        spec.fecundity.form,
        maturity.first_age,
        table.lookup(unique.T[-4:, :, None]),
        floats(maturity.values),
    )
    shares = None
    if has_empirical(spec, "m_before_spawning"):
        shares = np.stack([empirical(spec, f"{rate}_before_spawning")[:, 0] for rate in "mf"], 1)
    spawns = np.ones(spec.max_age + 1)
    spawns[0] = spec.like_stock_synthesis or not spec.mature_at_birth
    return BiologyPlan(
        subseasons=tuple(used),
        mid_year=used.index(subseason(spec, None)),
        spawning=used.index(subseason(spec, spec.spawning_month)),
        epoch=epoch,
        epochs=len(unique),
        midpoints=midpoints(spec.population_bins if spec.growth else []),
        growth=growth,
        mortality=plan_mortality(spec, table),
        weight=table.lookup(unique[:, :-4].reshape(-1, 2, spec.sexes, 1).swapaxes(0, 1)),
        reproduction=reproduction or None,
        empirical_weight=empirical(spec, "weight") if spec.data.at_age else None,
        empirical_output=empirical(spec, "spawning_output")[:, 0] if spec.data.at_age else None,
        empirical_mortality=empirical(spec, "natural_mortality")
        if has_empirical(spec, "natural_mortality")
        else None,
        before_spawning=shares,
        spawns=spawns,
    )


def biology(values: Array, plan: BiologyPlan, entering: Array) -> Biology:
    """`entering` (year, sex) is the share of next year's plus group that is new to it."""
    shape = (
        plan.epochs,
        len(plan.subseasons),
        len(plan.mortality.own),
        plan.mortality.spread.shape[1],
    )
    length, key, relative = jnp.zeros(shape), jnp.ones((*shape, 1)), None
    a_year_on = next_output = None
    if plan.growth:
        curve = growing.growth_curve(values, plan.growth)
        length, sd = growing.lengths_at_age(values, curve, plan.growth, entering)
        key = growing.age_length_key(length, sd, plan.growth)
        if plan.growth.cohorts:
            length, key, a_year_on = length[:-1], key[:-1], key[1:, plan.spawning, 0]
        length, key = (
            jnp.broadcast_to(length, shape),
            jnp.broadcast_to(key, (*shape, key.shape[-1])),
        )
        if plan.mortality.form.startswith("lorenzen"):
            relative = lorenzen(length[0, plan.mid_year], curve.asymptote[0], curve.k[0])
    scale, exponent = plan.weight(values)
    at_length = scale * plan.midpoints**exponent  # docs/model.md, Eq. 9
    weight, output = plan.empirical_weight, plan.empirical_output
    if plan.reproduction:
        weight = take(jnp.sum(key[:, 0] * at_length[:, :, None], axis=-1), plan.epoch)
        females = (key[:, plan.spawning, 0], plan.midpoints, at_length[:, 0])
        output = take(spawning_output(values, plan.reproduction, *females), plan.epoch)
        if a_year_on is not None:
            next_output = spawning_output(values, plan.reproduction, a_year_on, *females[1:])[-1]
    mortality = natural_mortality(values, plan.mortality, relative)
    mortality = jnp.broadcast_to(mortality, (len(plan.epoch), *shape[2:]))
    if plan.empirical_mortality is not None:
        mortality *= plan.empirical_mortality
    weight, output = jnp.asarray(weight), jnp.asarray(output) * plan.spawns
    return Biology(
        length=length,
        key=key,
        weight_at_length=at_length,
        weight=weight,
        output=output,
        mortality=mortality,
        before_spawning=plan.before_spawning,
        next_output=next_output,
    )

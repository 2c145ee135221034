"""Natural mortality."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.morphs import (
    Inherited,
    kinds,
    morphs,
    renewals,
    scalars_in,
    settlement_shares,
    year_shares,
)
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Plan, floats, integers, take
from multirec.spec import Specification
from multirec.spec.inheritance import rate_chain, shape_chain
from multirec.spec.morphs import growth_varies

_SHAPE = ("exponent", "length", "midpoint", "slope")


class MortalityPlan(Plan):
    """`rates` have one year unless they vary in time. The form "maturity" has its shape there too.

    `spread` turns the rates into rates at age. Its axes are (rate, age), or (season, morph, rate,
    age) where those differ. For the Lorenzen forms it holds the reference ages' weights, and
    `extra_ages` of those are beyond the last.

    The forms that depend on length take that of `growth_year`, or else of the first year. Before
    they settle, fish of age 0 have the rate of their `settling` (season, morph).
    """

    form: str
    rates: Inherited
    spread: Data
    extra_ages: int
    first_mature_age: int
    growth_year: Data | None
    settling: Data | None


class Sizes(NamedTuple):
    """What mortality takes from growth."""

    length: Array  # (year, season, morph, age), in the middle of the season
    asymptote: Array  # (year, morph, 1)
    k: Array  # (year, morph, 1), of the oldest fish


def plan_mortality(spec: Specification, table: ParameterTable) -> MortalityPlan:
    mortality, own = spec.natural_mortality, kinds(morphs(spec))
    chains = [[rate_chain(spec, i, kind) for kind in own] for i in range(len(mortality.female))]
    if mortality.form == "maturity":
        chains += [[shape_chain(spec, name, kind) for kind in own] for name in _SHAPE]
    slots = Inherited.slots(table, chains)
    changes, growth_year = renewals(table, scalars_in(chains)), None
    if mortality.lengths != "first_year" and growth_varies(spec):
        renewed = changes | (mortality.lengths == "yearly")
        growth_year = np.maximum.accumulate(np.arange(len(changes)) * renewed)
    settles = integers([spec.settlement_times[morph.settlement].season for morph in morphs(spec)])
    seasons = np.arange(spec.n_seasons)[:, None]
    waits = mortality.form.startswith("lorenzen") and settles.any()
    return MortalityPlan(
        form=mortality.form,
        rates=Inherited.of(table, slots if changes.any() else slots[:, :, :1], live=True),
        spread=_spread(spec, seasons < settles),
        extra_ages=max(int(mortality.ages[-1]) - spec.max_age, 0) if mortality.ages else 0,
        first_mature_age=spec.maturity.first_age if spec.maturity else 0,
        growth_year=growth_year,
        settling=np.maximum(seasons, settles) if waits else None,
    )


def _spread(spec: Specification, unsettled: Data) -> Data:
    """`unsettled` (season, morph) is true before the season of settlement."""
    mortality, ages = spec.natural_mortality, np.arange(spec.max_age + 1)
    unit = np.eye(len(mortality.female))
    if mortality.form.startswith("lorenzen"):
        inside = (ages >= int(mortality.ages[0])) & (ages <= int(mortality.ages[-1]))
        return inside[None] / (mortality.ages[-1] - mortality.ages[0] + 1)
    if mortality.form != "breakpoints" and not mortality.interpolated:
        return unit if mortality.form == "by_age" else np.ones((1, len(ages)))
    starts = year_shares(spec, range(0, spec.n_seasons * spec.subseasons, spec.subseasons))
    since = starts[:, None] - settlement_shares(spec)
    if mortality.interpolated:
        slopes = np.diff(unit, axis=1, append=unit[:, -1:])
        since = since + (unsettled & spec.like_stock_synthesis)
        spread = unit + since[..., None, None] * slopes
    else:
        each = [np.interp(since[..., None] + ages, mortality.ages, row) for row in unit]
        spread = np.moveaxis(floats(each), 0, 2)
    spread[..., 0] = np.where(unsettled[..., None], spread[..., 1], spread[..., 0])
    return spread[0, 0] if spec.n_seasons == len(spec.settlement_times) == 1 else spread


def lorenzen(length: Array, asymptote: Array, k: Array) -> Array:
    """Relative mortality over a year of growth, when it is inversely proportional to length.

    docs/model.md, Eq. 12.
    """
    return jnp.log1p(asymptote * jnp.expm1(k) / length)


def natural_mortality(values: Array, plan: MortalityPlan, sizes: Sizes | None) -> Array:
    """Axes (year, season, morph, age), of which the first two may have one entry for all.

    docs/model.md, Eq. 11.
    """
    rates = plan.rates(values)
    if sizes is None:
        if plan.spread.ndim == 2:
            return jnp.einsum("rym,ra->yma", rates, plan.spread)[:, None]
        return jnp.einsum("rym,smra->ysma", rates, plan.spread)
    rates, first = rates[:, :, None, :, None], sizes.length[:1, :1]
    length, asymptote, k = (
        each[:1] if plan.growth_year is None else take(each, plan.growth_year) for each in sizes
    )
    if plan.form == "maturity":
        return _by_maturity(rates, length, plan.first_mature_age)
    relative = reference = lorenzen(length, asymptote[:, None], k[:, None])
    if plan.form == "lorenzen" and relative.shape[:2] != (1, 1):
        reference = lorenzen(first, asymptote[:, None], k[:, None])
    mean = reference @ plan.spread.T
    if plan.extra_ages:
        mean += _beyond_last_age(reference, plan.extra_ages) * plan.spread[0, -1]
    mortality = rates[0] * relative / mean
    if plan.settling is None:
        return mortality
    youngest = jnp.take_along_axis(mortality[..., 0], plan.settling[None], axis=1)
    return mortality.at[..., 0].set(youngest)


def _by_maturity(parameters: Array, length: Array, first_age: int) -> Array:
    """M = (1 - p) M_immature (L / L_ref)^exponent + p M_mature. docs/biology.md, Eq. B5."""
    immature, mature, exponent, reference, midpoint, slope = parameters
    share = jax.nn.sigmoid(-slope * (length - midpoint))
    share *= np.arange(length.shape[-1]) >= first_age
    return (1 - share) * immature * (length / reference) ** exponent + share * mature


def _beyond_last_age(relative: Array, ages: int) -> Array:
    """The sum of relative mortality over some further ages, from its last three.

    docs/biology.md, Eq. B6.
    """
    last = relative[..., -1:]
    before, ratio = jnp.split(2 - relative[..., -3:-1] / relative[..., -2:], 2, axis=-1)
    growing = (2 - before / ratio) ** np.arange(1, ages + 1)
    return last * ratio * growing.sum(axis=-1, keepdims=True)

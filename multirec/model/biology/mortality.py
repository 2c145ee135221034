"""Natural mortality."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats
from multirec.spec import Parameter, Specification


class MortalityPlan(Plan):
    """`rates` has axes (year, sex, rate), with one year unless they vary in time.

    `spread` (rate, age) turns the rates into rates at age. For the Lorenzen forms it holds the
    reference ages' weights.
    """

    form: str
    offsets: str
    rates: Lookup
    own: Data
    spread: Data


def plan_mortality(spec: Specification, table: ParameterTable) -> MortalityPlan:
    mortality, ages = spec.natural_mortality, np.arange(spec.max_age + 1)
    count = len(mortality.female)
    male = [rate if isinstance(rate, Parameter) else None for rate in mortality.male or []]
    sexes: list[list[Parameter | None]] = [list(mortality.female), male or [None] * count]
    sexes = sexes[: spec.sexes]
    slots = np.array([[table.by_year(rate) for rate in rates] for rates in sexes]).transpose(
        2, 0, 1
    )
    spread = np.eye(count) if mortality.form == "by_age" else np.ones((1, len(ages)))
    if mortality.form == "breakpoints":
        since = ages - (spec.recruitment.month - 1) / 12
        spread = floats([np.interp(since, mortality.ages, unit) for unit in np.eye(count)])
    elif mortality.form.startswith("lorenzen"):
        inside = (ages >= int(mortality.ages[0])) & (ages <= int(mortality.ages[-1]))
        spread = inside[None] / (mortality.ages[-1] - mortality.ages[0] + 1)
    return MortalityPlan(
        mortality.form,
        "none" if mortality.form == "by_age" else spec.offsets,
        table.lookup(slots if (slots != slots[0]).any() else slots[:1]),
        np.array([[rate is not None for rate in rates] for rates in sexes]),
        spread,
    )


def lorenzen(length: Array, asymptote: Array, k: Array) -> Array:
    """Relative mortality over a year of growth, when it is inversely proportional to length.

    docs/model.md, Eq. 12.
    """
    return jnp.log1p(asymptote * jnp.expm1(k) / length)


def natural_mortality(values: Array, plan: MortalityPlan, relative: Array | None) -> Array:
    """Axes (year, sex, age). `relative` (sex, age) is the Lorenzen curve. docs/model.md, Eq. 11."""
    given = plan.rates(values)
    rates = [given[:, 0]]
    if plan.offsets == "male_and_old":
        rates[0] = given[:, 0, :1] * jnp.exp(jnp.cumsum(given[:, 0].at[:, 0].set(0), axis=1))
    if given.shape[1] == 2:
        male = given[:, 1]
        if plan.offsets == "male":
            male = rates[0] * jnp.exp(male)
        elif plan.offsets == "male_and_old":
            male = rates[0][:, :1] * jnp.exp(jnp.cumsum(male, axis=1))
        rates.append(jnp.where(plan.own[1], male, rates[0]))
    if relative is None:
        return jnp.stack(rates, axis=1) @ plan.spread
    return jnp.stack(rates, axis=1) * relative / (relative @ plan.spread.T)

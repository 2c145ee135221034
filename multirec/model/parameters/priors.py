"""Priors and soft bounds, as negative log densities. docs/model.md, Eq. 40 to 42."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from multirec.errors import InputError
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats
from multirec.spec import JointPrior, Prior, Scalar, Specification
from multirec.spec.parameters import nearest_names

_EDGE = 1e-4
_SOFT_BOUND = Prior(form="symmetric_beta", sd=0.001)


def normal(x: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    return 0.5 * ((x - mean) / sd) ** 2


def lognormal(x: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    return normal(jnp.log(x), mean, sd, lower, upper)


def lognormal_mean(x: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    return lognormal(x, mean - 0.5 * sd**2, sd, lower, upper)


def symmetric_beta(x: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    return -sd * jnp.log(4 * (x - lower + _EDGE) * (upper - x + _EDGE) / (upper - lower) ** 2)


def beta(x: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    share = (mean - lower) / (upper - lower)
    size = (mean - lower) * (upper - mean) / sd**2 - 1
    below = (1 - size * share) * jnp.log((_EDGE + x - lower) / (_EDGE + mean - lower))
    return below + (1 - size * (1 - share)) * jnp.log((_EDGE + upper - x) / (_EDGE + upper - mean))


def gamma(x: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    scale, shape = sd**2 / mean, (mean / sd) ** 2
    return shape * jnp.log(scale) + gammaln(shape) - (shape - 1) * jnp.log(x) + x / scale


_FORMS = {f.__name__: f for f in (normal, lognormal, lognormal_mean, symmetric_beta, beta, gamma)}


class Priors(Plan):
    """The priors of one form. `settings` has rows mean, sd, lower and upper.

    One that does not apply keeps its place, as a copy of another with the `weight` 0. So the
    program stays the same when a parameter is fixed or freed.
    """

    form: str
    values: Lookup
    settings: Data
    weight: Data


def plan_priors(table: ParameterTable, on_fixed: bool) -> list[Priors]:
    given = [(s, s.prior, bool(s.phase or on_fixed)) for _, s in table.scalars if s.prior]
    return _by_form(table, given)


def plan_soft_bounds(table: ParameterTable) -> list[Priors]:
    return _by_form(table, [(s, _SOFT_BOUND, s.soft_bounds) for _, s in table.scalars])


def _by_form(table: ParameterTable, given: list[tuple[Scalar, Prior, bool]]) -> list[Priors]:
    plans = []
    for form in _FORMS:
        own = [each for each in given if each[1].form == form]
        if chosen := [(s, p) for s, p, applies in own if applies]:
            weight = floats(np.arange(len(own)) < len(chosen))
            chosen += chosen[:1] * (len(own) - len(chosen))
            settings = [(p.mean, p.sd, s.lower or 0.0, s.upper or 0.0) for s, p in chosen]
            slots = table.lookup([table.slot(scalar) for scalar, _ in chosen], live=True)
            plans.append(Priors(form, slots, floats(settings).T, weight))
    return plans


def prior_penalty(values: Array, plans: list[Priors]) -> Array:
    terms = (plan.weight @ _FORMS[plan.form](plan.values(values), *plan.settings) for plan in plans)
    return sum(terms, jnp.zeros(()))


class JointPriorPlan(Plan):
    """`whitening` is the inverse of the covariance's Cholesky factor."""

    values: Lookup
    logged: Data
    means: Data
    whitening: Data


def plan_joint_priors(spec: Specification, table: ParameterTable) -> list[JointPriorPlan]:
    """Call this after the plans that add parameters of their own."""
    if not (spec.joint_priors and spec.weights.joint_priors):
        return []
    slots = {name: i for i, name in enumerate(table.names) if table.phases[i]}
    slots |= {name: table.slot(scalar) for name, scalar in table.scalars}
    plans = []
    for number, prior in enumerate(spec.joint_priors, start=1):
        problems = [_unusable(spec, table, slots, prior, name) for name in prior.parameters]
        if any(problems):
            where = f"joint_priors number {number}"
            raise InputError("\n".join(f"{where}: {each}" for each in problems if each))
        plans.append(
            JointPriorPlan(
                table.lookup([slots[name] for name in prior.parameters], live=True),
                np.isin(prior.parameters, prior.logged),
                floats(prior.means),
                np.linalg.inv(np.linalg.cholesky(prior.matrix)),
            )
        )
    return plans


def _unusable(
    spec: Specification, table: ParameterTable, slots: dict[str, int], prior: JointPrior, name: str
) -> str | None:
    if name not in slots:
        near = nearest_names(name, slots)
        return f'no parameter is named "{name}". Try {near}.'
    slot, role, deviations = slots[name], table.roles[slots[name]], spec.recruitment.deviations
    if name in prior.logged and (table.lower if table.phases[slot] else table.start)[slot] <= 0:
        return f"{name} is logged, so give it a value above 0, and a lower bound above 0."
    centred = deviations and deviations.sum_to_zero and "recruitment" not in table.proper
    if centred and (role.kind, role.process) == ("deviation", "recruitment"):
        return f"{name} cannot have a prior under sum_to_zero. Switch that off."
    return None


def joint_prior_penalty(values: Array, plans: list[JointPriorPlan]) -> Array:
    """(x - mean)' covariance^-1 (x - mean) / 2. Eq. 42, and Eq. 10 of Maunder and Punt (2013)."""
    total = jnp.zeros(())
    for plan in plans:
        x = plan.values(values)
        x = jnp.where(plan.logged, jnp.log(jnp.where(plan.logged, x, 1.0)), x)
        total += 0.5 * jnp.sum((plan.whitening @ (x - plan.means)) ** 2)
    return total

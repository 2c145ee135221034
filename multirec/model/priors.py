"""Priors and soft bounds, as negative log densities."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from multirec.model.ledger import Ledger
from multirec.model.plans import Data, Lookup, Plan, floats
from multirec.model.spec import Prior, Scalar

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
    """The priors of one form. `settings` has rows mean, sd, lower and upper."""

    form: str
    values: Lookup
    settings: Data


def plan_priors(ledger: Ledger, on_fixed: bool) -> list[Priors]:
    pairs = [(s, s.prior) for _, s in ledger.scalars if s.prior and (s.phase or on_fixed)]
    return _by_form(ledger, pairs)


def plan_soft_bounds(ledger: Ledger) -> list[Priors]:
    return _by_form(ledger, [(s, _SOFT_BOUND) for _, s in ledger.scalars if s.soft_bounds])


def _by_form(ledger: Ledger, pairs: list[tuple[Scalar, Prior]]) -> list[Priors]:
    plans = []
    for form in _FORMS:
        if chosen := [(s, p) for s, p in pairs if p.form == form]:
            settings = [(p.mean, p.sd, s.lower or 0.0, s.upper or 0.0) for s, p in chosen]
            slots = ledger.lookup([ledger.slot(scalar) for scalar, _ in chosen])
            plans.append(Priors(form, slots, floats(settings).T))
    return plans


def prior_penalty(values: Array, plans: list[Priors]) -> Array:
    terms = (_FORMS[plan.form](plan.values(values), *plan.settings).sum() for plan in plans)
    return sum(terms, jnp.zeros(()))

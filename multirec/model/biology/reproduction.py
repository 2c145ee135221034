"""Maturity and fecundity."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.plans import Data, Lookup, Plan
from multirec.spec.biology import FECUNDITY


class ReproductionPlan(Plan):
    """`parameters` has axes (midpoint, slope, a, b; epoch; 1)."""

    maturity: str
    fecundity: str
    first_age: int
    parameters: Lookup
    given: Data


def spawning_output(
    values: Array, plan: ReproductionPlan, key: Array, length: Array, weight: Array
) -> Array:
    """Per female, with axes (epoch, age). `key` is (epoch, age, bin) and `weight` (epoch, bin).

    It is maturity times fecundity, averaged over length at age. docs/model.md, Eq. 10.
    """
    if plan.maturity == "spawning_output_by_age":
        return jnp.broadcast_to(plan.given, key.shape[:2])
    midpoint, slope, a, b = plan.parameters(values)
    ages = np.arange(key.shape[1])
    at_length = FECUNDITY[plan.fecundity](length, weight, a, b)
    by_length = "length" in plan.maturity
    mature = plan.given
    if plan.maturity.endswith("logistic"):
        mature = jax.nn.sigmoid(-slope * ((length if by_length else ages) - midpoint))
    at_age = jnp.sum(key * (at_length * mature if by_length else at_length)[:, None], axis=-1)
    return (at_age if by_length else at_age * mature) * (ages >= plan.first_age)

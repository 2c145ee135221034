"""Maturity and fecundity."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.plans import Data, Lookup, Plan
from multirec.spec.biology import FECUNDITY


class ReproductionPlan(Plan):
    """`parameters` has axes (midpoint, slope, a, b; epoch; group; 1), for the groups of females.

    `given` (group, age or bin) holds maturity where it is not logistic.
    """

    maturity: str
    fecundity: str
    first_age: int
    parameters: Lookup
    given: Data


def spawning_output(
    values: Array, plan: ReproductionPlan, key: Array, length: Array, weight: Array
) -> Array:
    """Per female, with axes (epoch, group, age). `key` has these and the bin, and `weight` is
    (epoch, group, bin).

    It is maturity times fecundity, averaged over length at age. docs/model.md, Eq. 10.
    """
    if plan.maturity == "spawning_output_by_age":
        return jnp.broadcast_to(plan.given, key.shape[:-1])
    midpoint, slope, a, b = plan.parameters(values)
    ages = np.arange(key.shape[-2])
    at_length = FECUNDITY[plan.fecundity](length, weight, a, b)
    by_length = "length" in plan.maturity
    mature = plan.given
    if plan.maturity.endswith("logistic"):
        mature = jax.nn.sigmoid(-slope * ((length if by_length else ages) - midpoint))
    at_age = jnp.sum(key * (at_length * mature if by_length else at_length)[..., None, :], axis=-1)
    return (at_age if by_length else at_age * mature) * (ages >= plan.first_age)

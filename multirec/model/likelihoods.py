"""Negative log-likelihoods, without their constants."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.plans import Data, Plan, floats, normal_cdf


class Fit(NamedTuple):
    """A table's rows: expected values, standard deviations, and the weighted likelihood."""

    expected: Array
    sd: Array
    likelihood: Array


class Errors(Plan):
    """Normal errors, or Student's t in the rows with degrees of freedom. Weight 0 is not fitted."""

    degrees_of_freedom: Data | None
    weight: Data
    log_sd: Data

    @classmethod
    def of(cls, degrees: Sequence[float | None], weight: Data, log_sd: Data) -> "Errors":
        given = floats([value or 0.0 for value in degrees]) if any(degrees) else None
        return cls(given, floats(weight), floats(log_sd))

    def likelihood(self, residual: Array, sd: Array) -> Array:
        squared = (jnp.where(self.weight > 0, residual, 0.0) / sd) ** 2
        each = 0.5 * squared
        if (df := self.degrees_of_freedom) is not None:
            each = jnp.where(df > 0, 0.5 * (df + 1) * jnp.log1p(squared / (df + (df == 0))), each)
        return jnp.sum(self.weight * (each + self.log_sd * jnp.log(sd)))


def log_share_in_unit_interval(mean: Array, sd: Array) -> Array:
    """The normalising term of a normal that is truncated to 0 and 1."""
    return jnp.log(normal_cdf((1 - mean) / sd) - normal_cdf(-mean / sd))


def at_least(sd: Data, floor: float = 0.001) -> Data:
    """A standard deviation that is not positive becomes `floor`."""
    return np.where(floats(sd) > 0, sd, floor)

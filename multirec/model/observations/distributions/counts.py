"""Distributions of counts, and of catches that may be 0.

Their residuals are the randomised quantile residuals of Dunn and Smyth (1996).
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.scipy.special import gammaln
from numpy.random import Generator
from scipy import special

from multirec.arrays import Vector
from multirec.model.observations.distributions.continuous import Errors, normal_quantile
from multirec.model.plans import Data

_STIRLING_FROM = 1e3


def count_residuals(law: Any, counts: Vector, rng: Generator) -> Vector:
    """The normal quantile of a uniform draw within each count's step of a scipy.stats CDF."""
    return normal_quantile(law.cdf(counts - 1) + rng.uniform(size=len(counts)) * law.pmf(counts))


class NegativeBinomial(NamedTuple):
    """The variance is mean + dispersion * mean^2. It runs smoothly into the Poisson at 0."""

    mean: Data
    dispersion: Data

    @property
    def variance(self) -> Data:
        return self.mean + self.dispersion * self.mean**2

    def likelihood(self, count: Data) -> Array:
        """docs/model.md, Eq. 69."""
        mean, dispersion = self
        near_poisson = dispersion < 1 / _STIRLING_FROM
        size, ratio = 1 / jnp.where(near_poisson, 1.0, dispersion), count * dispersion
        # log(Gamma(count + size) / Gamma(size) / size^count), whose terms cancel at large sizes
        exact = gammaln(count + size) - gammaln(size) - count * jnp.log(size)
        stirling = count * (_log1p_over(ratio) - 1) + (count - 0.5) * jnp.log1p(ratio)
        stirling -= ratio * dispersion / (12 * (1 + ratio))
        excess = dispersion * mean
        return (
            mean * _log1p_over(excess)
            + count * (jnp.log1p(excess) - jnp.log(mean))
            + gammaln(count + 1)
            - jnp.where(near_poisson, stirling, exact)
        )

    def draw(self, rng: Generator) -> Vector:
        size = 1 / np.maximum(self.dispersion, 1e-12)
        return rng.poisson(self.mean * rng.gamma(size, 1 / size)).astype(float)

    def normalised(self, count: Vector, rng: Generator) -> Vector:
        """A count that is not whole is first rounded at random."""
        excess = np.maximum(self.dispersion * self.mean, 1e-7)
        whole = np.floor(count + rng.uniform(size=len(count)))
        return count_residuals(scipy.stats.nbinom(self.mean / excess, 1 / (1 + excess)), whole, rng)


def _log1p_over(x: Array) -> Array:
    """log(1 + x) / x, which is 1 at 0."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
    return jnp.where(small, series, jnp.log1p(safe) / safe)


class DeltaLognormal(NamedTuple):
    """A catch is above 0 with the probability p, and then its log has `errors` about `centre`."""

    mean: Data
    variance: Data
    log_p: Data
    log_zero: Data  # log(1 - p), or 0 in a model without zeros
    centre: Data
    sd: Data
    errors: Errors

    @classmethod
    def of(cls, log_mean: Array, sd: Array, logit: Array | None, errors: Errors) -> Self:
        """Positive catches have the mean `mean` / p, so that all catches have the mean `mean`."""
        mean, log_p = jnp.exp(log_mean), jnp.zeros_like(log_mean)
        log_zero = log_p
        if logit is not None:
            log_p = jax.nn.log_sigmoid(logit)
            log_zero = log_p - logit
        variance = mean**2 * jnp.expm1(sd**2 - log_p)
        return cls(mean, variance, log_p, log_zero, log_mean - log_p - sd**2 / 2, sd, errors)

    def likelihood(self, catch: Data) -> Array:
        """docs/model.md, Eq. 70."""
        residual = jnp.log(jnp.where(catch > 0, catch, 1.0)) - self.centre
        positive = self.errors.likelihood(residual, self.sd) - self.log_p
        return jnp.where(catch > 0, positive, -self.log_zero)

    def draw(self, rng: Generator) -> Vector:
        positive = np.exp(self.centre + self.errors.draw(self.sd, rng))
        return positive * (rng.random(len(positive)) < np.exp(self.log_p))

    def normalised(self, catch: Vector, rng: Generator) -> Vector:
        p, residual = np.exp(self.log_p), np.log(np.where(catch > 0, catch, 1.0)) - self.centre
        below = 1 - p + p * special.ndtr(self.errors.normalised(residual, self.sd))
        return normal_quantile(np.where(catch > 0, below, (1 - p) * rng.uniform(size=len(p))))

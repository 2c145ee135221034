"""Robust likelihoods of compositions. Arrays are by strip, and by bin on any second axis."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln, xlogy

from multirec.model.observations.likelihoods import Errors, Outliers
from multirec.model.plans import Data, Plan, floats
from multirec.spec.robust import Robust


class ByBin(Plan):
    """Each share has a robust normal error, whose variance comes from the observed share."""

    sd: Data
    errors: Errors

    def __call__(self, observed: Array, fitted: Array) -> Array:
        return self.errors.likelihood(observed - fitted, self.sd)


class BySample(Plan):
    """A sample is multinomial, or an outlier for which every set of counts is as likely as another.

    `perfect`, `weight` and `outliers` go by row.
    """

    row: Data
    size: Data
    perfect: Data
    weight: Data
    outliers: Outliers

    def __call__(self, observed: Array, fitted: Array) -> Array:
        each = self.size * jnp.sum(observed * jnp.log(fitted), axis=1)
        usual = self.perfect - jax.ops.segment_sum(each, self.row, len(self.weight))
        return self.weight @ self.outliers(usual)


def plan_robust_shares(
    robust: Sequence[Robust | None], row: Data, observed: Data, size: Data, weight: Data
) -> list[ByBin | BySample]:
    """A bin that was pooled into another has an observed share of 0, and no other has."""
    plans: list[ByBin | BySample] = []
    if not any(robust):
        return plans
    used, weight = observed > 0, weight * (size > 0)
    bins = np.bincount(row, used.sum(axis=1))
    share = floats([each.outlier_share if each else 0.0 for each in robust])
    by_bin = [None if mixed else each for each, mixed in zip(robust, share, strict=True)]
    if any(by_bin):
        variance = observed * (1 - observed) + 0.1 / bins[row, None]
        sd = np.sqrt(variance / np.where(size > 0, size, 1.0)[:, None])
        weights = (weight * [each is not None for each in by_bin])[:, None] * used
        plans.append(ByBin(sd, Errors.of([], weights, 0.0, by_bin)))
    if share.any():
        strip = np.unique(row, return_index=True)[1]
        counts, mixed = size[:, None] * observed, share[strip] > 0
        perfect = np.bincount(row, xlogy(counts, observed).sum(axis=1))
        log_best = perfect - np.bincount(row, gammaln(counts + 1).sum(axis=1))
        log_flat = gammaln(bins) - gammaln(size[strip] + bins)  # both are less log(size!)
        log_floor = np.log(np.where(mixed, share[strip], 1.0)) + log_flat - log_best
        outliers = Outliers(mixed, np.log1p(-share[strip]), log_floor, np.zeros(len(strip)))
        plans.append(BySample(row, size, perfect, weight[strip] * mixed, outliers))
    return plans

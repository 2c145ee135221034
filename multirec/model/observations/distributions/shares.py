"""Distributions of a composition: multinomial, Dirichlet-multinomial and their robust forms.

A row has one vector of shares by bin, or one for each sex. Shares have axes (vector, bin).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.scipy.special import gammaln
from numpy.random import Generator
from scipy import special

from multirec.arrays import Vector
from multirec.model.observations.distributions.continuous import Errors, Outliers
from multirec.model.observations.distributions.counts import count_residuals
from multirec.model.padding import with_spare
from multirec.model.plans import Data, Plan, floats, take
from multirec.spec import Robust


class Dirichlet(Plan):
    """The `rows` that are Dirichlet-multinomial, their `vectors`, and each row's constant."""

    rows: Data
    vectors: Data
    constant: Data


class RobustBins(Plan):
    """The `rows` in which each share that is `used` has a robust normal error of its own."""

    rows: Data
    used: Data  # (vector, bin)
    sd: Data  # (vector, bin)
    errors: Errors


class ShareErrors(Plan):
    """`row` is each vector's row. `size`, `perfect`, `robust` and `outlier_share` go by row."""

    row: Data
    observed: Data
    size: Data
    perfect: Data
    dirichlet: Dirichlet | None
    robust: Data | None = None
    outlier_share: Data = None
    outliers: Outliers | None = None
    by_bin: RobustBins | None = None

    @classmethod
    def of(
        cls,
        row: Data,
        observed: Data,
        size: Data,
        *,
        mixed: Data,
        robust: Sequence[Robust | None],
        other_constant: Data = False,
        spare: int | None = None,
    ) -> Self:
        """`mixed` marks the rows that are Dirichlet-multinomial. Those with `other_constant` take
        the constant of the likelihood that they do not have. A `spare` vector counts for nothing.
        """

        def by_row(cells: Data) -> Data:
            return np.bincount(row, cells.sum(axis=1), len(size))

        perfect = by_row(special.xlogy(observed, observed))
        factorials = by_row(special.gammaln(1 + size[row, None] * observed))
        constant, own = factorials - special.gammaln(size + 1), perfect
        if np.any(other_constant):
            own = np.where(other_constant, constant / np.where(size > 0, size, 1.0), perfect)
            constant = np.where(other_constant, size * perfect, constant)
        dirichlet = Dirichlet(mixed, with_spare(np.flatnonzero(mixed[row]), spare), constant)
        errors = cls(row, observed, size, own, dirichlet if mixed.any() else None)
        if not any(robust):
            return errors
        is_robust = np.array([each is not None for each in robust])
        share = floats([each.outlier_share if each else 0.0 for each in robust])
        # A bin that was pooled into another has an observed share of 0, and no other has.
        bins, outliers, by_bin = np.maximum(by_row(observed > 0), 1), None, None
        if share.any():
            # The log probabilities of a perfect fit and of a flat one, both less log(size!)
            best = size * perfect - factorials
            flat = special.gammaln(bins) - special.gammaln(size + bins)
            log_floor = np.log(np.where(share > 0, share, 1.0)) + flat - best
            outliers = Outliers((share > 0) & (size > 0), np.log1p(-share), log_floor)
        if (each_bin := is_robust & (share == 0)).any():
            variance = observed * (1 - observed) + 0.1 / bins[row, None]
            by_bin = RobustBins(
                rows=each_bin & (size > 0),
                used=observed > 0,
                sd=np.sqrt(variance / np.where(size > 0, size, 1.0)[row, None]),
                errors=Errors.of(
                    [robust[i] if each_bin[i] else None for i in row], log_sd=False, axes=2
                ),
            )
        return replace(
            errors, robust=is_robust, outlier_share=share, outliers=outliers, by_bin=by_bin
        )

    def by_row(self, cells: Array, vectors: Data | None = None) -> Array:
        """Add up (vector, bin) for each row. `cells` may hold only some `vectors`."""
        row = self.row if vectors is None else take(self.row, vectors)
        return jax.ops.segment_sum(cells.sum(axis=1), row, len(self.size))

    def likelihood(self, fitted: Array, concentration: Array | None) -> Array:
        """By row. The multinomial is n sum of o log(o / p). docs/model.md, Eqs. 71 to 74."""
        each = self.size * (self.perfect - self.by_row(self.observed * jnp.log(fitted)))
        if self.outliers:
            each = self.outliers(each)
        if own := self.by_bin:
            cells = own.used * own.errors.likelihood(self.observed - fitted, own.sd)
            each = jnp.where(own.rows, self.by_row(cells), each)
        if self.dirichlet and concentration is not None:
            mixed = self._dirichlet_multinomial(self.dirichlet, fitted, concentration)
            each = jnp.where(self.dirichlet.rows, mixed, each)
        return each

    def _dirichlet_multinomial(self, own: Dirichlet, fitted: Array, theta: Array) -> Array:
        """docs/model.md, Eq. 72."""
        row = take(self.row, own.vectors)
        prior = take(theta, row)[:, None] * take(fitted, own.vectors)
        counts = take(self.size, row)[:, None] * take(self.observed, own.vectors)
        bins = self.by_row(gammaln(counts + prior) - gammaln(prior), own.vectors)
        return own.constant + gammaln(self.size + theta) - gammaln(theta) - bins

    def draw(self, row: int, shares: Vector, concentration: float, rng: Generator) -> Vector:
        """A row's counts of whole fish. An infinite concentration is the multinomial."""
        if self.robust is not None and self.robust[row] and rng.random() < self.outlier_share[row]:
            shares = rng.dirichlet(np.ones(len(shares)))
        if np.isfinite(concentration):
            shares = rng.dirichlet(np.maximum(concentration * shares, 1e-100))
        return rng.multinomial(max(round(self.size[row]), 1), shares).astype(float)


def effective_size(size: float, concentration: float) -> float:
    """The size of a multinomial sample that has the same variance."""
    return size if np.isinf(concentration) else size * (1 + concentration) / (size + concentration)


def whole_fish(shares: Vector, size: float, rng: Generator) -> Vector:
    """Round a sample to whole fish, at random and without bias. Whole counts stay as they are."""
    total = max(round(size), 1)
    return np.diff(np.floor(np.cumsum(shares) / shares.sum() * total + rng.uniform()), prepend=0.0)


def one_step_ahead(
    counts: Sequence[Vector], expected: Sequence[Vector], concentration: Vector, rng: Generator
) -> Vector:
    """Randomised quantile residuals of each bin given those before it (Trijoulet et al. 2023).

    The arguments go by sample, and the result has their bins end to end. Of the fish that are left,
    a bin's are binomial, or beta-binomial under a finite Dirichlet concentration. The last bin is
    fixed by the others, as is any bin for which no fish are left, and these have no residual.
    """

    def left(samples: Sequence[Vector]) -> Vector:
        return np.concatenate([np.cumsum(each[::-1])[::-1] for each in samples])

    theta = np.repeat(concentration, [len(each) for each in counts])
    count, fish, share = np.concatenate(counts), left(counts), np.concatenate(expected)
    rest, residuals = left(expected) - share, np.full(len(count), np.nan)
    for mixed in (False, True):
        own = (np.isfinite(theta) == mixed) & (rest > 0) & (fish > 0)
        if mixed:
            law = scipy.stats.betabinom(fish[own], theta[own] * share[own], theta[own] * rest[own])
        else:
            law = scipy.stats.binom(fish[own], (share / (share + rest))[own])
        residuals[own] = count_residuals(law, count[own], rng)
    return residuals

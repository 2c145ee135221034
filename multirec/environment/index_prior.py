"""Covariates of the index, as its prior (Maunder and Watters 2003, with process error).

    s_t = slopes' x_t + e_t,    Var(x_t) = C,    Var(e_t) = I - slopes' C slopes

So the index keeps a variance of 1. An x that is missing or has a standard error is Gaussian given
what was seen of it, and is integrated out. `effects` are the slopes on uncorrelated combinations
of the covariates, C^(1/2) slopes, with axes (covariate, factor).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.numerics.gaussian import (
    ar1_correlation,
    ar1_correlation_slope,
    conditional,
    inverse_root,
)
from multirec.spec.covariates import Covariate

_LEAST_KNOWN = 0.05  # of a covariate's variance over the index years
_MOST_STEPS = 500


@dataclass(frozen=True)
class Drivers:
    """Covariates with mean 0 and variance 1 over the index years. Years to forecast follow those.

    Factors that are not `joined` share no stock, so the covariates may correlate them.
    """

    names: list[str]
    values: Matrix  # (year, covariate)
    errors: Matrix  # (year, covariate, covariate): the covariance of the truth about `values`
    correlation: Matrix
    sd: Vector  # in each covariate's own units
    joined: bool

    @classmethod
    def of(cls, covariates: Sequence[Covariate], years: Integers, ahead: int, joined: bool) -> Self:
        """The covariates' means and covariance are estimated by the EM algorithm."""
        n, every = len(years), np.append(years, years[-1] + np.arange(1, ahead + 1))
        seen = np.column_stack([c.at(every) for c in covariates])
        se = np.column_stack([replace(c, values=c.se).at(every) for c in covariates])
        unit = np.nanstd(seen[:n], axis=0)
        seen, se = (seen - np.nanmean(seen[:n], axis=0)) / unit, se / unit
        mean, covariance = np.zeros(len(unit)), np.eye(len(unit))
        for _ in range(_MOST_STEPS):
            values, errors = _given(seen - mean, se, covariance)
            shift = values[:n].mean(axis=0)
            values -= shift
            before, mean = covariance, mean + shift
            covariance = values[:n].T @ values[:n] / n + errors[:n].mean(axis=0)
            if max(abs(covariance - before).max(), abs(shift).max()) < 1e-10:
                break
        sd, names = np.sqrt(np.diag(covariance)), [covariate.name for covariate in covariates]
        squares = np.outer(sd, sd)
        drivers = cls(names, values / sd, errors / squares, covariance / squares, sd * unit, joined)
        drivers._require_informative(n)
        return drivers

    def without(self, covariate: int) -> "Drivers | None":
        """The same model with one slope at 0."""
        kept = np.delete(np.arange(len(self.names)), covariate)
        if not len(kept):
            return None
        names, values = [self.names[k] for k in kept], self.values[:, kept]
        errors, correlation = (m[..., kept[:, None], kept] for m in (self.errors, self.correlation))
        return Drivers(names, values, errors, correlation, self.sd[kept], self.joined)

    @cached_property
    def to_slopes(self) -> Matrix:
        return inverse_root(self.correlation)

    def residual(self, effects: Matrix) -> Matrix:
        """The covariance of the process error: (factor, factor)."""
        return np.eye(effects.shape[1]) - self._within(effects.T @ effects)

    def prior(self, effects: Matrix, phi: float | None, years: Integers) -> tuple[Vector, Matrix]:
        """The mean and covariance of the index, with axes (factor, year) flattened."""
        n, slopes = len(years), self.to_slopes @ effects
        in_time = ar1_correlation(phi or 0.0, years)
        covariance = self.residual(effects)[:, None, :, None] * in_time[:, None]
        covariance[:, range(n), :, range(n)] += slopes.T @ self.errors[:n] @ slopes
        mean = (self.values[:n] @ slopes).T.ravel()
        return mean, covariance.reshape(len(mean), -1)

    def gradients(
        self, effects: Matrix, phi: float | None, years: Integers, in_mean: Vector, in_cov: Matrix
    ) -> tuple[Matrix, float]:
        """In the effects and in phi, from those in the prior's mean and covariance."""
        n, factors, phi = len(years), effects.shape[1], phi or 0.0
        in_cov = in_cov.reshape(factors, n, factors, n)
        unsure = self.errors[:n] @ self.to_slopes @ effects @ in_cov[:, range(n), :, range(n)]
        in_slopes = (in_mean.reshape(factors, n) @ self.values[:n]).T + 2 * unsure.sum(axis=0)
        in_residual, in_phi = (
            np.einsum("kylz,yz->kl", in_cov, change)
            for change in (ar1_correlation(phi, years), ar1_correlation_slope(phi, years))
        )
        in_effects = self.to_slopes @ in_slopes - 2 * effects @ self._within(in_residual)
        return in_effects, float(np.sum(in_phi * self.residual(effects)))

    def bounded(self, free: Matrix) -> Matrix:
        """Effects that leave some process error, from any numbers."""
        return free @ inverse_root(self._stretch(free))

    def unbounded(self, effects: Matrix) -> Matrix:
        return effects @ inverse_root(self.residual(effects))

    def free_gradient(self, free: Matrix, in_effects: Matrix) -> Matrix:
        """The chain rule through `bounded`."""
        values, vectors = np.linalg.eigh(self._stretch(free))
        roots, inner = np.sqrt(values), vectors.T @ free.T @ in_effects @ vectors
        inner = (inner + inner.T) / (np.outer(roots, roots) * (roots + roots[:, None]))
        direct = in_effects @ (vectors / roots) @ vectors.T
        return direct - free @ self._within(vectors @ inner @ vectors.T)

    def _stretch(self, free: Matrix) -> Matrix:
        return np.eye(free.shape[1]) + self._within(free.T @ free)

    def _within(self, by_factor: Matrix) -> Matrix:
        return by_factor if self.joined else np.diag(np.diag(by_factor))

    def _require_informative(self, n: int) -> None:
        for name, known in zip(self.names, np.mean(self.values[:n] ** 2, axis=0), strict=True):
            if not known > _LEAST_KNOWN:
                raise InputError(
                    f'covariate "{name}": its standard errors and missing years leave almost '
                    "nothing known of how it varies over the index years. Check that the standard "
                    "errors are in its own units, or leave it out."
                )
        if np.linalg.eigvalsh(self.correlation)[0] < 1e-4:
            raise InputError(
                f"covariates {', '.join(self.names)}: within their standard errors and shared "
                "years, one duplicates the others. Leave one out."
            )


def _given(seen: Matrix, se: Matrix, covariance: Matrix) -> tuple[Matrix, Matrix]:
    """The mean and covariance of each year's true values, from those seen (NaN if missing)."""
    known = ~np.isnan(seen)
    noise = np.where(known, se**2, 1.0)[:, None] * np.eye(len(covariance))
    across = known[:, :, None] * covariance
    gain, errors = conditional(covariance, across, across * known[:, None] + noise)
    return np.einsum("yj,yjk->yk", np.nan_to_num(seen), gain), errors

"""The factor model's marginal likelihood, in closed form on the stocks' evidence.

    u_it = sum_k loading_ik s_kt + sqrt(1 - sum_k loading_ik^2) e_it,    s, e ~ N(0, 1)

Arrays have axes (stock, direction), padded for the years that a stock lacks. The index has axes
(factor, year), and its covariance has that pair, flattened, on each side.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.marginal.drivers import Drivers
from multirec.linking.marginal.evidence import Evidence
from multirec.numerics.gaussian import ar1_correlation, ar1_correlation_slope, inverse


@dataclass(frozen=True)
class FactorPosterior:
    """`log_ratio` is the log marginal likelihood, less that of the stocks sharing nothing."""

    log_ratio: float
    index: Matrix
    covariance: Matrix
    forces: Matrix  # (stock, direction)
    gradient: Matrix  # of log_ratio in the loadings
    autocorrelation_gradient: float
    effects_gradient: Matrix | None = None


class FactorModel:
    def __init__(self, evidence: Sequence[Evidence], years: Integers) -> None:
        self.evidence, self.years = evidence, years
        shape = len(evidence), len(years)
        self.vectors = np.zeros((*shape, len(years)))  # (stock, year, direction)
        self.mean, self.information, self.observed = np.zeros((3, *shape))
        for i, stock in enumerate(evidence):
            n = len(stock.rows)
            self.vectors[i, stock.rows, :n] = stock.vectors
            self.mean[i, :n], self.information[i, :n] = stock.mean, 1 - stock.variance
            self.observed[i, :n] = stock.observed
        self._transposed = self.vectors.transpose(0, 2, 1).copy()

    def deviations(self) -> Matrix:
        """The stocks' own standardised estimates: (stock, year)."""
        return np.einsum("iyd,id->iy", self.vectors, self.mean)

    def under_no_sharing(self, rng: np.random.Generator) -> Self:
        """The same stocks, with estimates drawn afresh as if they shared nothing."""
        drawn = copy.copy(self)
        by_year = rng.normal(size=self.mean.shape)  # so that eigenvectors' signs do not matter
        spread = np.sqrt(self.information * self.observed)
        drawn.mean = spread * np.einsum("iyd,iy->id", self.vectors, by_year)
        return drawn

    def posterior(
        self,
        loadings: Matrix,
        autocorrelation: float | None = None,
        driven: tuple[Drivers, Matrix] | None = None,
    ) -> FactorPosterior:
        """`driven` holds the index's covariates and their effects."""
        (stocks, factors), n = loadings.shape, len(self.years)
        shared = np.sum(loadings**2, axis=1, keepdims=True)
        divisor = 1 - shared * self.information
        share = self.observed / divisor
        weight, slope = share * self.information, share * self.mean

        # Each stock's message to the index, summed
        messages = (self.vectors * weight[:, None]) @ self._transposed
        pairs = (loadings[:, :, None] * loadings[:, None]).reshape(stocks, -1)
        precision = (pairs.T @ messages.reshape(stocks, -1)).reshape(factors, factors, n, n)
        right = (loadings.T @ (self.vectors @ slope[..., None])[..., 0]).ravel()
        if driven:
            centre, spread = driven[0].prior(driven[1], autocorrelation, self.years)
            prior, prior_cost = inverse(spread)
            precision += prior.reshape(factors, n, factors, n).swapaxes(1, 2)
            right += prior @ centre
            prior_cost += float(centre @ prior @ centre)
        else:
            prior, prior_cost = np.eye(n), 0.0
            if autocorrelation is not None:
                prior, prior_cost = inverse(ar1_correlation(autocorrelation, self.years))
            precision[range(factors), range(factors)] += prior
            prior_cost *= factors
        covariance, log_determinant = inverse(precision.swapaxes(1, 2).reshape(factors * n, -1))
        index = covariance @ right
        own = np.sum(self.observed * np.log(divisor) + shared * slope * self.mean)
        log_ratio = (right @ index - own - log_determinant - prior_cost) / 2

        # The gradient is the posterior mean of the gradient given the index
        moments = (covariance + np.outer(index, index)).reshape(factors, n, factors, n)
        index = index.reshape(factors, n)
        first = index @ self.vectors  # (stock, factor, direction)
        mixed = (loadings @ moments.transpose(2, 0, 1, 3).reshape(factors, -1)).reshape(
            stocks, -1, n
        )
        turned = (mixed @ self.vectors).reshape(stocks, factors, n, n)
        second = np.einsum("ikyd,iyd->ikd", turned, self.vectors)  # E[s_k mu], by direction
        mu, mu_squared = (np.einsum("ik,ikd->id", loadings, part) for part in (first, second))
        misfit = self.information * mu_squared - 2 * self.mean * mu + shared * self.mean**2
        in_shared = np.sum(weight - slope * self.mean - weight * misfit / divisor, axis=1)
        gradient = loadings * in_shared[:, None] + np.sum(
            slope[:, None] * first - weight[:, None] * second, axis=2
        )
        in_effects, in_phi = None, 0.0
        if driven:
            in_mean = prior @ (index.ravel() - centre)
            in_spread = (prior @ covariance @ prior + np.outer(in_mean, in_mean) - prior) / 2
            in_effects, in_phi = driven[0].gradients(
                driven[1], autocorrelation, self.years, in_mean, in_spread
            )
        elif autocorrelation is not None:
            change = ar1_correlation_slope(autocorrelation, self.years)
            surprise = prior @ np.einsum("kykz->yz", moments) @ prior - factors * prior
            in_phi = float(np.sum(change * surprise)) / 2
        forces = (mu - shared * self.mean) / divisor
        return FactorPosterior(
            float(log_ratio), index, covariance, forces, gradient, in_phi, in_effects
        )


@dataclass(frozen=True)
class Against:
    """One stock against an index from others, for each of many loadings: a leading axis."""

    log_ratio: Vector
    forces: Matrix
    changes: Matrix  # as `Local.variances` takes them


def against(stock: Evidence, index: Matrix, covariance: Matrix, loadings: Matrix) -> Against:
    """`loadings` has axes (candidate, factor). The index is integrated out."""
    mean, spread = seen_by(stock, index, covariance, loadings)
    shared, information = np.sum(loadings**2, axis=1, keepdims=True), 1 - stock.variance
    divisor = 1 - shared * information
    weight, slope = stock.observed * information / divisor, stock.observed * stock.mean / divisor
    system = np.eye(len(stock.rows)) + spread * weight[:, None]
    narrowed, surprise = np.linalg.solve(system, spread), slope - weight * mean
    shift = (narrowed @ surprise[..., None])[..., 0]
    own = np.sum(stock.observed * np.log(divisor) + shared * slope * stock.mean, axis=1)
    fit = np.sum((slope + surprise) * mean + surprise * shift, axis=1)
    log_ratio = (fit - own - np.linalg.slogdet(system)[1]) / 2
    forces = (mean + shift - shared * stock.mean) / divisor
    return Against(log_ratio, forces, covariance_changes(narrowed, shared, divisor))


def seen_by(
    stock: Evidence, index: Matrix, covariance: Matrix, loadings: Matrix
) -> tuple[Matrix, Matrix]:
    """The mean and covariance of mu in a stock's directions, for each row of `loadings`."""
    factors, n = index.shape
    blocks = covariance.reshape(factors, n, factors, n).swapaxes(1, 2)
    turned = stock.vectors.T @ blocks[..., stock.rows[:, None], stock.rows] @ stock.vectors
    pairs = loadings[:, :, None] * loadings[:, None]
    return loadings @ index[:, stock.rows] @ stock.vectors, np.tensordot(pairs, turned, axes=2)


def changes_given_loadings(
    evidence: Sequence[Evidence], loadings: Matrix, posterior: FactorPosterior
) -> list[Matrix]:
    """For each stock that shaped the index, as `Local.variances` takes them."""
    changes = []
    for stock, own in zip(evidence, loadings[:, None], strict=True):
        spread, shared = seen_by(stock, posterior.index, posterior.covariance, own)[1], own @ own.T
        changes.append(covariance_changes(spread, shared, 1 - shared * (1 - stock.variance))[0])
    return changes


def covariance_changes(spread: Matrix, shared: Matrix, divisor: Matrix) -> Matrix:
    """The link narrows u given the index, and the index's own spread widens it again."""
    narrowing = (shared / divisor)[:, None] * np.eye(divisor.shape[1])
    return spread / divisor[:, None] / divisor[:, :, None] - narrowing

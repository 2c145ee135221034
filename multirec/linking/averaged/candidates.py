"""The ways in which stocks may share, each fitted to the lenders. All have the form

    u_it = sum_k loading_ik s_kt + sqrt(1 - sum_k loading_ik^2) e_it

where each s and e is an AR(1) with a variance of 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multirec.arrays import Matrix, Vector
from multirec.linking.averaged.decay import MOST_SHARED, Decay, Differences
from multirec.linking.averaged.information import Observations
from multirec.linking.marginal.structure import most_factors
from multirec.numerics.gaussian import inverse, inverse_root

NOTHING = "nothing shared"
_FACTORS = {1: "one factor", 2: "two factors", 3: "three factors"}
# A decay is carried by its leading eigenvectors: this many factors times years, or the fewest
_LATENT, _FEWEST_FACTORS, _LEAST_EIGENVALUE = 1600, 16, 0.02
_SWEEPS = 30
_LOADING_VARIANCE = 1 / 3  # of a loading about which nothing is known. It counts as two stocks
_LAGS = 4
_PHIS = np.arange(-45, 46) / 50


@dataclass(frozen=True)
class LoadingPopulation:
    """The normal distribution from which each stock's loadings are drawn."""

    mean: Vector
    covariance: Matrix

    @cached_property
    def _precision(self) -> Matrix:
        return inverse(self.covariance)[0]

    def updated(
        self, values: Matrix, roots: Matrix, shared: Vector, scores: Matrix, spread: Matrix
    ) -> tuple[Matrix, Matrix]:
        """Each stock's mean loadings and their second moments, by regression on the factors.

        `scores` (year, factor) and `spread` are the factors' means and covariances by year.
        `shared` is the share of each stock's variance that they are taken to carry.
        """
        weights, weighted = _weights(values, roots, shared)
        precision = self._precision
        moments = spread + scores[:, :, None] * scores[:, None]
        covariance = np.linalg.inv(precision + (weights @ moments.swapaxes(0, 1)).swapaxes(0, 1))
        mean = np.vecdot(covariance, (precision @ self.mean + weighted @ scores)[:, None])
        second = covariance + mean[:, :, None] * mean[:, None]
        excess = np.maximum(np.trace(second, axis1=1, axis2=2) / MOST_SHARED, 1)
        return mean / np.sqrt(excess)[:, None], second / excess[:, None, None]


@dataclass(frozen=True)
class Candidate:
    """A further stock's loadings follow from its traits by `decay`, or are a draw from
    `population`. With neither, every stock's are the same."""

    name: str
    loadings: Matrix  # (lender, factor)
    decay: Decay | None = None
    population: LoadingPopulation | None = None
    autocorrelated: bool = False
    shared_phi: float = 0.0
    own_phi: float = 0.0
    paired: bool = False  # a stock's own part may follow particular lenders

    @property
    def form(self) -> tuple[str, bool, bool]:
        return self.name, self.autocorrelated, self.paired


def fit_candidates(lenders: Sequence[Observations], differences: Differences) -> list[Candidate]:
    """Every way of sharing, without and then with autocorrelation.

    Where loadings are not a stock's own, the same way follows with ties to particular lenders.
    """
    values = np.array([lender.values for lender in lenders])
    roots = np.sqrt([lender.gains for lender in lenders])
    products, weights = _moments(values, roots, 0)
    np.fill_diagonal(products, 0)
    np.fill_diagonal(weights, 0)
    common = np.clip(products.sum() / (weights.sum() + 2), 0, MOST_SHARED)
    ones = np.ones((len(lenders), 1))
    found = [Candidate(NOTHING, 0 * ones), Candidate("one correlation", np.sqrt(common) * ones)]
    correlations = products / (weights + 10)  # shrunk toward 0, for a start
    found += [
        _factors(name, values, roots, _leading(correlations, count, least=0.05))
        for count, name in _FACTORS.items()
        if count <= most_factors(len(lenders))
    ]
    if differences.traits:
        decay = Decay.fitted(values, roots, differences)
        most = max(_LATENT // values.shape[1], _FEWEST_FACTORS)
        loadings = _leading(decay.correlations(differences), most)
        strong = np.sum(loadings**2, axis=0) >= _LEAST_EIGENVALUE
        strong[0] = True
        found.append(Candidate("traits", loadings[:, strong], decay))
    lagged = [_moments(values, roots, lag) for lag in range(_LAGS + 1)]
    gains = np.array([lender.typical_gain for lender in lenders])
    found += [_autocorrelated(candidate, gains, lagged) for candidate in found]
    return [
        replace(way, paired=paired)
        for way in found
        for paired in ([False] if way.population or way.name == NOTHING else [False, True])
    ]


def _moments(values: Matrix, roots: Matrix, lag: int) -> tuple[Matrix, Matrix]:
    """For each pair of stocks, two sums whose ratio estimates their correlation at this lag."""
    weighted, gains, end = values * roots, roots**2, max(values.shape[1] - lag, 0)
    return weighted[:, lag:] @ weighted[:, :end].T, gains[:, lag:] @ gains[:, :end].T


def _leading(matrix: Matrix, count: int, least: float = 0.0) -> Matrix:
    """The loadings on the leading eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, least)))[:, ::-1][:, :count]


def _weights(values: Matrix, roots: Matrix, shared: Vector) -> tuple[Matrix, Matrix]:
    """How precisely each value shows the stock's shared part, and that times what it shows."""
    noise = 1 - roots**2 * np.minimum(shared, MOST_SHARED)[:, None]
    # A loading is a correlation, so a stock that happens to vary more must not get a higher one
    excess = np.vecdot(roots**2, values**2 - 1) / (np.sum(roots**4, axis=1) + 2)
    return roots**2 / noise, roots * values / noise / np.sqrt(np.maximum(1 + excess, 1))[:, None]


def _factors(name: str, values: Matrix, roots: Matrix, loadings: Matrix) -> Candidate:
    """By turns, the factors given the mean loadings, and the loadings given the factors.

    Years are taken as independent. The loadings are shrunk to a population of them that is learned
    too, which smooths away most of the rival optima that maximum likelihood has.
    """
    count, identity = len(loadings), np.eye(loadings.shape[1])
    second = loadings[:, :, None] * loadings[:, None] + 0.01 * identity
    for _ in range(_SWEEPS):
        mean = loadings.sum(axis=0) / (count + 1)
        scatter = second.sum(axis=0) - (count + 1) * np.outer(mean, mean)
        covariance = (scatter + 2 * _LOADING_VARIANCE * identity) / (count + 2)
        population = LoadingPopulation(mean, covariance * (1 + 1 / count))
        shared = np.trace(second, axis1=1, axis2=2)
        weights, weighted = _weights(values, roots, shared)
        spread = np.linalg.inv(identity + (weights.T[:, None] * loadings.T) @ loadings)
        scores = np.einsum("ykl,yl->yk", spread, weighted.T @ loadings)
        # Setting the factors' variance back to 1 saves hundreds of sweeps
        scale = inverse_root(spread.mean(axis=0) + scores.T @ scores / len(scores))
        factors = scores @ scale, scale @ spread @ scale
        loadings, second = population.updated(values, roots, shared, *factors)
    return Candidate(name, loadings, population=population)


def _autocorrelated(
    candidate: Candidate, gains: Vector, lagged: Sequence[tuple[Matrix, Matrix]]
) -> Candidate:
    """The two autocorrelations that best match the moments at short lags.

    This is generalised least squares, with the weights of a typical year. Each autocorrelation
    has a prior with a standard deviation of 0.5.
    """
    shared = candidate.loadings @ candidate.loadings.T
    parts, identity = np.array([shared, np.diag(1 - shared.diagonal())]), np.eye(len(shared))
    spread = identity + (parts.sum(axis=0) - identity) * gains
    whitening = np.linalg.inv(spread)
    contrasts = (whitening @ parts @ whitening.T).reshape(2, -1)
    # The covariance of the two contrasts of one pair of typical years, for each unit of weight
    spread = gains[:, None] * spread.T
    turned = contrasts.reshape(parts.shape)
    variance = contrasts @ (spread @ turned @ spread).reshape(2, -1).T / gains.sum() ** 2
    ridge = 1e-9 * np.eye(2)
    phis = np.reshape(np.meshgrid(_PHIS, _PHIS), (2, -1))
    cost = 4 * np.sum(phis**2, axis=0)
    # Pairs may share more than the candidate allows, which must not pass for persistence
    between = shared * (1 - identity)
    products, weights = lagged[0]
    sizes = max(np.sum(between * products) / max(np.sum(between**2 * weights), 1e-9), 1), 1
    for lag, (products, weights) in enumerate(lagged[1:], 1):
        slopes = contrasts @ (parts * weights).reshape(2, -1).T
        misfit = (contrasts @ products.ravel())[:, None] - slopes * sizes @ phis**lag
        cost += np.sum(misfit * np.linalg.solve(variance * weights.sum() + ridge, misfit), axis=0)
    shared_phi, own_phi = phis[:, np.argmin(cost)].tolist()
    return replace(candidate, autocorrelated=True, shared_phi=shared_phi, own_phi=own_phi)

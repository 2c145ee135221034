"""One candidate's factors given the lenders, and the prior that they give each stock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from multirec.arrays import Matrix, Vector
from multirec.linking.averaged.candidates import Candidate
from multirec.linking.averaged.decay import Differences, Known
from multirec.linking.averaged.information import Observations, solve
from multirec.numerics.gaussian import ar1_correlation, inverse

# The share of a stock's own variance that may lie in its ties to particular lenders
PAIRED = 0.25


@dataclass(frozen=True)
class NormalPrior:
    """What the other stocks say of one stock's u. Its loadings have these first two moments."""

    mean: Vector
    covariance: Matrix
    loadings: Vector
    loading_moments: Matrix


class Ways:
    """Every candidate, given the same lenders."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        lenders: Sequence[Observations],
        differences: Differences,
    ) -> None:
        self.candidates, self._lenders = candidates, lenders
        tempered, self.factors = [lender.tempered() for lender in lenders], list[Factors]()
        for way in candidates:  # a paired way has the factors of the one before it
            self.factors.append(
                self.factors[-1] if way.paired else Factors(way, tempered, differences)
            )
        alone = (lender.information for lender in tempered)
        moments = [np.outer(own.mean, own.mean) + np.eye(len(own.mean)) - own.gain for own in alone]
        self._moments = np.reshape(moments, (len(lenders), -1))

    def of_lender(self, i: int) -> list[NormalPrior]:
        return self._each(lambda factors: factors.of_lender(i, self._lenders[i]), i)

    def of_borrower(self, stock: Observations, traits: Known) -> list[NormalPrior]:
        return self._each(lambda factors: factors.of_borrower(stock, traits), None)

    def _each(
        self, prior_from: Callable[["Factors"], NormalPrior], itself: int | None
    ) -> list[NormalPrior]:
        priors: list[NormalPrior] = []
        for way, factors in zip(self.candidates, self.factors, strict=True):
            priors.append(
                self._paired(priors[-1], factors, itself) if way.paired else prior_from(factors)
            )
        return priors

    def _paired(self, prior: NormalPrior, factors: "Factors", itself: int | None) -> NormalPrior:
        """The stock's own part has a random slope on each lender's deviations, which its own years
        will set. A slope's variance goes with the square of the two stocks' correlation."""
        weights = (factors.candidate.loadings @ prior.loadings) ** 2 + 1e-12
        if itself is not None:
            weights[itself] = 0
        ties = (weights @ self._moments / weights.sum()).reshape(factors.own.shape)
        share = PAIRED * (1 - prior.loadings @ prior.loadings)
        return replace(prior, covariance=prior.covariance + share * (ties - factors.own))


class Factors:
    """`scores` have axes (factor, year), and `covariance` (factor, factor, year, year)."""

    def __init__(
        self, candidate: Candidate, lenders: Sequence[Observations], differences: Differences
    ) -> None:
        self.candidate, self._differences = candidate, differences
        loadings, n = candidate.loadings, len(lenders[0].values)
        count, years = loadings.shape[1], np.arange(n)
        self.own = ar1_correlation(candidate.own_phi, years)
        messages = [
            lender.information.message((1 - own @ own) * self.own)
            for lender, own in zip(lenders, loadings, strict=True)
        ]
        self._precisions, self._linears, constants = map(np.array, zip(*messages, strict=True))

        pairs = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
        precision = np.tensordot(pairs.T, self._precisions, axes=1).reshape(count, count, n, n)
        prior, prior_cost = inverse(ar1_correlation(candidate.shared_phi, years))
        precision[range(count), range(count)] += prior
        covariance, cost = inverse(precision.swapaxes(1, 2).reshape(count * n, -1))
        right = (loadings.T @ self._linears).ravel()
        self.scores = (covariance @ right).reshape(count, n)
        self.covariance = covariance.reshape(count, n, count, n).swapaxes(1, 2).copy()
        self._flat = count, count, n * n
        fit = right @ self.scores.ravel() - cost - count * prior_cost
        self.log_ratio = float(constants.sum() + fit / 2)
        # The covariance of each lender's shared part
        self._spreads = (pairs @ self.covariance.reshape(count**2, -1)).reshape(-1, n, n)

    def of_lender(self, i: int, stock: Observations) -> NormalPrior:
        """From the factors with lender i's own message taken out."""
        loadings, spread = self.candidate.loadings[i], self._spreads[i]
        precision, mean = self._precisions[i], loadings @ self.scores
        right = np.column_stack([precision @ mean - self._linears[i], precision])
        undone = solve(np.eye(len(mean)) - precision @ spread, right)[0]
        shift, widening = undone[:, 0], undone[:, 1:]
        if not self.candidate.population:
            return self._at(loadings, mean + spread @ shift, spread + spread @ widening @ spread)
        across = (loadings @ self.covariance.reshape(*self._flat)).reshape(-1, *spread.shape)
        wider = (across @ widening)[:, None] @ across.swapaxes(1, 2)
        return self._integrated(stock, self.scores + across @ shift, self.covariance + wider)

    def of_borrower(self, stock: Observations, traits: Known) -> NormalPrior:
        candidate = self.candidate
        if candidate.population:
            return self._integrated(stock, self.scores, self.covariance)
        loadings = candidate.loadings[0]
        if candidate.decay:
            (correlations,) = candidate.decay.correlations(self._differences, traits)
            sizes = np.maximum(np.sum(candidate.loadings**2, axis=0), 1e-300)
            loadings = correlations @ candidate.loadings / sizes
        return self._at(loadings, *self.along(loadings))

    def along(self, loadings: Vector) -> tuple[Vector, Matrix]:
        """The mean and covariance of a sum of the factors."""
        pairs = np.outer(loadings, loadings)
        return loadings @ self.scores, np.tensordot(pairs, self.covariance, axes=2)

    def _at(self, loadings: Vector, mean: Vector, spread: Matrix) -> NormalPrior:
        own = (1 - loadings @ loadings) * self.own
        return NormalPrior(mean, spread + own, loadings, np.outer(loadings, loadings))

    def _integrated(self, stock: Observations, scores: Matrix, covariance: Matrix) -> NormalPrior:
        """The loadings are a draw from the population, so the stock's own years will set them.

        The size of its own part cannot be learned in that linear way, and is put in from the
        loadings that its values suggest.
        """
        population = self.candidate.population
        assert population
        spread = np.diagonal(covariance, axis1=2, axis2=3).transpose(2, 0, 1)
        data = stock.values[None], np.sqrt(stock.gains)[None]
        shared = np.array([population.mean @ population.mean + np.trace(population.covariance)])
        for _ in range(2):
            loadings, moments = population.updated(*data, shared, scores.T, spread)
            shared = np.trace(moments, axis1=1, axis2=2)
        unknown = scores.T @ population.covariance @ scores
        unknown += (moments.ravel() @ covariance.reshape(moments.size, -1)).reshape(unknown.shape)
        own = (1 - shared[0]) * self.own
        return NormalPrior(population.mean @ scores, unknown + own, loadings[0], moments[0])

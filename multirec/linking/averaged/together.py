"""How the stocks of an averaged fit vary together, for drawing all of them at once.

The link predicts one stock at a time. Its correlations leave out the ties to particular lenders,
which each pair's own years set, and through which it may do most of its predicting. Here those
ties are put back, and the correlations are written as factors. docs/projections.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from multirec.arrays import Matrix, Vector
from multirec.linking.averaged.candidates import Candidate
from multirec.linking.averaged.decay import MOST_SHARED
from multirec.linking.averaged.factors import PAIRED, Factors
from multirec.linking.averaged.information import Observations
from multirec.linking.averaged.link import Averaged
from multirec.linking.marginal.inference import MarginalIndex

_LATENT, _FEWEST_FACTORS = 800, 8  # factors times years, or the fewest
_RIDGE = 0.05  # keeps a borrower off the factors that the lenders hardly have


@dataclass(frozen=True)
class Together:
    """`loadings` (lender, factor) are on the factors of `index`."""

    lenders: list[Observations]
    loadings: Matrix
    index: MarginalIndex

    @classmethod
    def of(cls, averaged: Averaged) -> Self:
        lenders = [lender.tempered() for lender in averaged.average.lenders]
        correlations = _with_ties(averaged.average.correlations(), lenders, lenders)
        np.fill_diagonal(correlations, 1)
        n = len(averaged.years)
        count = max(min(len(lenders) - 1, max(_LATENT // n, _FEWEST_FACTORS)), 1)
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(correlations))
        rest = max(values[count:].mean(), 0) if count < len(values) else 1.0
        loadings = _capped(vectors[:, :count] * np.sqrt(np.maximum(values[:count] - rest, 0)))
        factors = Factors(Candidate("together", loadings), lenders, averaged.differences)
        covariance = factors.covariance.swapaxes(1, 2).reshape(count * n, -1)
        lent = averaged.index
        index = MarginalIndex(factors.scores, covariance, lent.structure, lent.loading_prior)
        return cls(lenders, loadings, index)

    def loadings_of(self, correlations: Vector, stock: Observations | None) -> Vector:
        """A borrower's, from its correlations with the lenders, and its own years if given."""
        if stock:
            (correlations,) = _with_ties(correlations[None], [stock.tempered()], self.lenders)
        sizes = self.loadings.T @ self.loadings + _RIDGE * np.eye(self.loadings.shape[1])
        return _capped(np.linalg.solve(sizes, correlations @ self.loadings).astype(float))


def _with_ties(
    correlations: Matrix, stocks: Sequence[Observations], lenders: Sequence[Observations]
) -> Matrix:
    """Each pair's correlation, updated by the years that both have seen.

    A tie has the variance that the paired ways give it, PAIRED over the number of other lenders.
    The pair's products are divided by their spread, which may differ from what sigma_r says.
    """
    (values, gains), (other_values, other_gains) = (
        np.array([each.seen * np.array([each.values, each.gains]) for each in some]).swapaxes(0, 1)
        for some in (stocks, lenders)
    )
    years = gains @ other_gains.T
    products = (values * gains**0.5) @ (other_values * other_gains**0.5).T
    squares = (values**2 @ other_gains.T + gains @ other_values.T**2) / 2
    # What those squares would be if both stocks varied as sigma_r says
    expected = ((gains > 0) @ other_gains.T + gains @ (other_gains > 0).T) / 2
    spread = (squares + 2) / (expected + 2)
    prior = max(len(lenders) - 1, 1) / PAIRED
    found = (products / spread + prior * correlations) / (years + prior)
    return np.clip(found, -MOST_SHARED, MOST_SHARED)


def _capped(loadings: Matrix) -> Matrix:
    shared = np.sum(loadings**2, axis=-1, keepdims=True)
    return loadings / np.sqrt(np.maximum(shared / MOST_SHARED, 1))

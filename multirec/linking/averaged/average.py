"""The weighted average of the candidates: what it says of each stock, and of the index."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from multirec.arrays import Matrix, Vector
from multirec.linking.averaged.candidates import Candidate
from multirec.linking.averaged.decay import Differences, Known
from multirec.linking.averaged.factors import NormalPrior, Ways
from multirec.linking.averaged.information import Information, Observations, Response
from multirec.linking.marginal.inference import MarginalIndex
from multirec.linking.marginal.prior import GRID, UNLIKE
from multirec.linking.marginal.structure import Structure

# The chance that a stock shares nothing, where its traits lie beyond all that the lenders can show
_SET_APART = 0.5


@dataclass(frozen=True)
class Borrowed:
    """One stock under every candidate. The weights fall short of 1 by the chance, given its data,
    that it is unlike the others and shares nothing."""

    priors: list[NormalPrior]
    responses: list[Response]
    weights: Vector
    log_ratio: float = 0.0

    @property
    def unlike(self) -> float:
        return float(np.clip(1 - self.weights.sum(), 0, 1))

    @cached_property
    def response(self) -> Response:
        first = self.responses[0]
        unmoved = Response(0 * first.force, 0 * first.change)
        return Response.mixed([*self.responses, unmoved], np.append(self.weights, self.unlike))

    def prior(self) -> tuple[Vector, Matrix]:
        """The mean and covariance of u, given the other stocks alone."""
        identity = np.eye(len(self.response.force))
        unseen = [Response(prior.mean, prior.covariance - identity) for prior in self.priors]
        mixed = Borrowed(self.priors, unseen, self.weights).response
        return mixed.force, identity + mixed.change


class Average:
    """`weights` predict. `unpaired` weigh the candidates for the index, loadings and correlations,
    since a paired candidate can predict well with no loadings at all."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        weights: Vector,
        lenders: Sequence[Observations],
        differences: Differences,
        unpaired: Vector | None = None,
    ) -> None:
        self.candidates, self.weights, self.lenders = candidates, weights, lenders
        self._unpaired = weights if unpaired is None else unpaired
        self._ways, self._differences = Ways(candidates, lenders, differences), differences
        self.factors = self._ways.factors

    @property
    def log_ratio(self) -> float:
        """The log marginal likelihood of the mixture, less that of sharing nothing."""
        return float(special.logsumexp([f.log_ratio for f in self.factors], b=self.weights))

    def to_lender(self, i: int, own: Information) -> Borrowed:
        return self._borrowed(self._ways.of_lender(i), own, UNLIKE)

    def to_borrower(self, stock: Observations, traits: Known, own: Information) -> Borrowed:
        unlike = _SET_APART if self._differences.setting_apart(traits) else UNLIKE
        return self._borrowed(self._ways.of_borrower(stock, traits), own, unlike)

    def _borrowed(self, priors: list[NormalPrior], own: Information, unlike: float) -> Borrowed:
        responses = [own.under(prior.mean, prior.covariance) for prior in priors]
        log_ratio = np.logaddexp.reduce(np.log(self.weights) + [r.log_ratio for r in responses])
        alike = special.expit(log_ratio - special.logit(unlike))
        log_ratio = np.logaddexp(log_ratio + np.log(1 - unlike), np.log(unlike))
        return Borrowed(priors, responses, alike * self.weights, float(log_ratio))

    @cached_property
    def _patterns(self) -> list[Vector]:
        """Each candidate's factors, as they make up the lenders' leading principal component."""
        every = [
            np.sqrt(w) * c.loadings for w, c in zip(self._unpaired, self.candidates, strict=True)
        ]
        component = np.linalg.svd(np.hstack(every), full_matrices=False)[0][:, 0]
        signs = np.sign(component)
        component *= -1 if signs.sum() + signs[0] / 2 < 0 else 1
        return [component @ candidate.loadings for candidate in self.candidates]

    def lent(self, structure: Structure) -> MarginalIndex:
        """The index: the shared part of that component, scaled to a variance of 1.

        A candidate counts by its weight times the variance that it gives that part.
        """
        n = len(self.lenders[0].values)
        parts, shares = [Response(np.zeros(n), np.eye(n))], [1e-12]
        for factors, pattern, weight in zip(
            self.factors, self._patterns, self._unpaired, strict=True
        ):
            parts.append(Response(*factors.along(_unit(pattern))))
            shares.append(weight * pattern @ pattern)
        mixed = Response.mixed(parts, np.array(shares) / sum(shares))
        any_loading = np.full((1, len(GRID)), 1 / len(GRID))
        return MarginalIndex(mixed.force[None], mixed.change, structure, any_loading)

    def loading(self, stock: Borrowed) -> tuple[float, float]:
        """A stock's correlation with the index, and its spread within and between candidates."""
        variance = self._unpaired @ [pattern @ pattern for pattern in self._patterns]
        scaled = [pattern / np.sqrt(variance + 1e-12) for pattern in self._patterns]
        pairs = list(zip(stock.priors, scaled, strict=True))
        weights = (1 - stock.unlike) * self._unpaired
        mean = weights @ [prior.loadings @ pattern for prior, pattern in pairs]
        square = weights @ [p @ prior.loading_moments @ p for prior, p in pairs]
        return float(mean), float(np.sqrt(np.maximum(square - mean**2, 0)))

    def correlations(self, stock: Borrowed | None = None) -> Matrix:
        """Of true deviations: among the lenders, or with one row for `stock`."""
        every = [candidate.loadings for candidate in self.candidates]
        rows = every if stock is None else [prior.loadings[None] for prior in stock.priors]
        weights = self._unpaired * (1 - stock.unlike if stock else 1)
        total = np.hstack([w * row for w, row in zip(weights, rows, strict=True)])
        correlations = total @ np.hstack(every).T
        if stock is None:
            np.fill_diagonal(correlations, 1)
        return correlations


def _unit(vector: Vector) -> Vector:
    return vector / max(float(np.linalg.norm(vector)), 1e-150)

"""The link as a survey of one stock's recruitment deviations, with independent errors.

Given the other stocks alone, the link makes the standardised deviations u = r / sigma_r normal,
with some mean and covariance. A survey turns the stock's own N(0, 1) penalty into a normal with
that mean and those variances. It cannot carry the correlations between years, so the pull that they
exert at the linked fit goes into its values. The estimates are then the linked ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from multirec.arrays import Integers, Matrix, Vector
from multirec.inference.fit import StockFit
from multirec.linking.averaged.average import Borrowed
from multirec.linking.averaged.link import AveragedInference
from multirec.linking.lending import RegionalIndex
from multirec.linking.marginal.evidence import Local
from multirec.linking.marginal.factors import FactorModel
from multirec.linking.marginal.inference import Borrowing
from multirec.linking.marginal.loadings import Estimate, posterior_at
from multirec.linking.marginal.sharing import Sharing
from multirec.linking.member import Member
from multirec.linking.penalized.term import Links, without_level
from multirec.numerics.curvature import Curvature

# A year is left out if the other stocks resolve less than this share of the index's variance.
_LEAST_SHARE = 1e-3
_WIDEST_RESIDUAL = 10  # in the index's units


@dataclass(frozen=True)
class DeviationSurvey:
    """values ~ N(level + scale * deviation, se^2). With `free_level` the level is estimated.

    `index` is what the values would be if years were not correlated.
    """

    years: Integers
    index: Vector
    values: Vector
    se: Vector
    scale: float
    free_level: bool

    def precision(self) -> Matrix:
        """Of the residuals, at the best level."""
        weights = self.se**-2
        return np.diag(weights) - self.free_level * np.outer(weights, weights) / weights.sum()


@dataclass(frozen=True)
class DeviationPrior:
    """What the other stocks say of u in a stock's linked years. `tie` is the index per unit u."""

    member: Member
    mean: Vector
    covariance: Matrix
    tie: float
    free_level: bool = False
    least_share: float = _LEAST_SHARE

    @classmethod
    def penalized(
        cls, members: Sequence[Member], fits: Sequence[StockFit], links: Links, i: int
    ) -> Self:
        """For an auxiliary stock. The index is estimated from the others, at their own ties."""
        size = len(links.index)
        normal, right = np.zeros((size, size)), np.zeros(size)
        for j in (j for j in range(len(members)) if j != i):
            rows, stock = members[j].rows, members[j].approximation(fits[j])
            noise = (
                links.spread[j] ** 2 * np.eye(len(rows)) + links.scale[j] ** 2 * stock.covariance
            )
            weight = without_level(np.linalg.inv(noise))
            normal[np.ix_(rows, rows)] += weight
            right[rows] += links.signs[j] * links.scale[j] * weight @ stock.mean
        rows = members[i].rows
        own = without_level(np.eye(len(rows)) / links.spread[i] ** 2)
        normal[np.ix_(rows, rows)] += own
        through = own @ np.linalg.pinv(normal, 1e-10, hermitian=True)[rows]
        linear = links.signs[i] * through @ right
        return cls._from_term(members[i], own - through[:, rows] @ own, linear, links.scale[i])

    @classmethod
    def penalized_focal(cls, member: Member, links: Links) -> Self:
        weight = without_level(np.eye(len(member.rows)) / links.spread[0] ** 2)
        linear = links.signs[0] * weight @ links.index[member.rows]
        return cls._from_term(member, weight, linear, links.scale[0])

    @classmethod
    def _from_term(cls, member: Member, precision: Matrix, linear: Vector, scale: float) -> Self:
        """From a Gaussian term in scale * r."""
        tie = float(scale * member.stock.deviations.sigma_r)
        covariance = np.linalg.inv(np.eye(len(linear)) + tie**2 * precision).astype(float)
        return cls(member, tie * covariance @ linear, covariance, tie, free_level=True)

    @classmethod
    def marginal(
        cls,
        members: Sequence[Member],
        fits: Sequence[StockFit],
        sharing: Sharing,
        estimate: Estimate,
        i: int,
    ) -> Self:
        """For an auxiliary stock. The index is estimated from the others, at their loadings."""
        others = [j for j in range(len(members)) if j != i]
        shared = np.sum(estimate.loadings**2, axis=1)
        evidence = [Local.near(members[j], fits[j], shared[j]).evidence for j in others]
        model, structure = FactorModel(evidence, sharing.years), sharing.structure.without(i)
        index = posterior_at(
            model, structure, replace(estimate, loadings=estimate.loadings[others])
        )
        own = estimate.loadings[i]
        return cls._from_index(members[i], index.index, index.covariance, own, np.zeros(len(own)))

    @classmethod
    def marginal_focal(
        cls, member: Member, fit: StockFit, lent: RegionalIndex, estimate: Estimate
    ) -> Self:
        own, tie = estimate.loadings[0], lent.borrowing(member.stock.name, member.membership)
        evidence = Local.near(member, fit, float(own @ own)).evidence
        if isinstance(tie, AveragedInference):
            return cls.averaged(member, tie.to_borrower(evidence))
        assert isinstance(tie, Borrowing)
        se = np.zeros(len(own))
        se[tie.allowed] = tie.findings([evidence]).links["loading_se"]
        return cls._from_index(member, tie.index.values, tie.index.covariance, own, se)

    @classmethod
    def averaged(cls, member: Member, borrowed: Borrowed) -> Self:
        """The stock follows its lenders and not one index, so its survey is in units of sigma_r.

        A mixture can pull on a year whose variance it does not cut, so few years are left out.
        """
        (mean, covariance), rows = borrowed.prior(), member.rows
        return cls(member, mean[rows], covariance[np.ix_(rows, rows)], 1.0, least_share=1e-6)

    @classmethod
    def _from_index(
        cls, member: Member, index: Matrix, covariance: Matrix, loadings: Vector, se: Vector
    ) -> Self:
        moments, rows = np.outer(loadings, loadings) + np.diag(se**2), member.rows
        blocks = covariance.reshape(*index.shape, *index.shape)[:, rows][..., rows]
        shared = float(np.trace(moments))
        spread = (1 - shared) * np.eye(len(rows)) + np.einsum("kl,kylz->yz", moments, blocks)
        return cls(member, loadings @ index[:, rows], spread, shared**0.5)

    def survey(self, fit: StockFit, first: int, last: int) -> DeviationSurvey:
        """The survey that gives `fit`, within these years. It skips those with no index."""
        own, tie = self.member.stock.deviations, self.tie
        years, u = own.years[self.member.linked], self.member.deviations(fit.x) / own.sigma_r
        force = self._force(fit, u)
        # A focal stock's index can be as uncertain as no index, and still pull
        least = tie * abs(force) / _WIDEST_RESIDUAL
        explained = np.maximum(1 - np.diag(self.covariance), least / (1 + least))
        kept = (years >= first) & (years <= last) & (explained > self.least_share * tie**2 + 1e-12)
        share = explained[kept]
        # Estimating the level gives back share^2 / sum(share) of each variance
        for _ in range(200 * (self.free_level and kept.sum() > 2)):
            share = np.minimum(explained[kept] + share**2 / share.sum(), 1 - 1e-9)
        variance = 1 / share - 1
        index, values = self.mean[kept] / share, u[kept] + force[kept] * variance
        if self.free_level and kept.any():
            values += np.average(index - values, weights=1 / variance)
        scaled = tie * index, tie * values, tie * np.sqrt(variance)
        return DeviationSurvey(years[kept], *scaled, tie / own.sigma_r, self.free_level)

    def _force(self, fit: StockFit, u: Vector) -> Vector:
        """The link's pull on u, which balances the stock's own gradient at the linked fit.

        The prior gives it nearly, and alone in a direction in which the deviations cannot move.
        """
        force = u + np.linalg.solve(self.covariance, self.mean - u)
        slopes = self.member.jacobian[:, fit.free].T / self.member.stock.deviations.sigma_r
        return force + np.linalg.lstsq(slopes, fit.gradient[fit.free] - slopes @ force, 1e-3)[0]


def with_survey(member: Member, fit: StockFit, survey: DeviationSurvey) -> tuple[Vector, Curvature]:
    """A stock's parameters once it has the survey, and the curvature there.

    This is one Newton step from `fit`, so the stock is never evaluated.
    """
    own = member.stock.deviations
    seen = np.isin(own.years, survey.years)
    slopes, precision = survey.scale * own.jacobian(len(fit.x))[seen], survey.precision()
    residuals = survey.scale * own.values(fit.x)[seen] - survey.values
    curvature = Curvature(fit.hessian + slopes.T @ precision @ slopes, fit.free)
    return fit.x - curvature.solve(fit.gradient + slopes.T @ precision @ residuals), curvature

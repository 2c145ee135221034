"""Draws of the stocks' parameters, and of the index, from the joint covariance of a fit.

Stocks are independent given the index. So a stock's error is the sum of a part of its own and a
part that follows errors which all stocks share, and the joint covariance is never formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.inference.fit import StockFit
from multirec.linking.averaged.information import Observations
from multirec.linking.averaged.link import AveragedInference
from multirec.linking.lending import RegionalIndex
from multirec.linking.link import Point
from multirec.linking.marginal.evidence import Evidence, Local
from multirec.linking.marginal.factors import FactorModel
from multirec.linking.marginal.inference import MarginalIndex
from multirec.linking.marginal.loadings import Estimate, posterior_at, uncertainty
from multirec.linking.member import Member
from multirec.linking.penalized.term import LinkTerm, StockHessian
from multirec.numerics.curvature import Curvature, free_parameters
from multirec.numerics.gaussian import inverse_root, symmetric_root
from multirec.stocks.protocol import Assessment, Parameters

_SWEEPS = 5


@dataclass(frozen=True)
class Cohorts:
    """The deviations of these birth years are `mean` + `own` z + `shared` w, as in `Spread`."""

    years: Integers
    mean: Vector
    own: Matrix
    shared: Matrix

    @property
    def covariance(self) -> Matrix:
        return self.own @ self.own.T + self.shared @ self.shared.T

    def at(self, z: Matrix, w: Matrix) -> Matrix:
        """A row of deviations for each row of errors."""
        return self.mean + z @ self.own.T + w[:, : self.shared.shape[1]] @ self.shared.T


@dataclass(frozen=True)
class Spread:
    """Parameters are `x` + `own` z + `shared` w, where z and w are standard normal.

    Every stock of a run has the same w, which also moves the index. With no covariance, `own` has
    no columns. `loadings` are on `RegionalIndex.factors`. `unseen` are the years of the index in
    which the stock has no deviation. `signal` is the loadings times those factors, by year, and
    `unlinked` is the same stock without the link.
    """

    x: Vector
    own: Matrix
    shared: Matrix
    loadings: Vector | None = None
    unseen: Cohorts | None = None
    signal: pd.Series | None = None
    unlinked: Self | None = None

    @classmethod
    def none(cls, x: Vector, loadings: Vector | None = None) -> Self:
        return cls(x, np.zeros((len(x), 0)), np.zeros((len(x), 0)), loadings)

    @classmethod
    def alone(cls, fit: StockFit) -> Self:
        curvature = Curvature(fit.hessian, fit.free)
        if not curvature.positive_definite:
            return cls.none(fit.x)
        return cls(fit.x, curvature.whiten(np.eye(len(fit.x))).T, np.zeros((len(fit.x), 0)))

    @property
    def known(self) -> bool:
        return bool(self.own.any())

    @cached_property
    def root(self) -> Matrix:
        """The covariance of this stock's parameters is `root @ root.T`."""
        return np.hstack([self.own, self.shared])

    @cached_property
    def se(self) -> Vector:
        return np.linalg.norm(self.root, axis=1)

    @property
    def varying(self) -> Mask:
        return self.se > 0

    def own_errors(self, rng: np.random.Generator, runs: int) -> Matrix:
        """Rows of z. Those of unseen years are drawn last, so that they leave the others alone."""
        last = len(self.unseen.years) if self.unseen else 0
        return np.hstack([rng.standard_normal((runs, n)) for n in (self.own.shape[1] - last, last)])

    def draw(self, rng: np.random.Generator, shared: Matrix, bounds: Parameters) -> Matrix:
        """A row of parameters for each row of w.

        A parameter that falls outside its bounds is brought back to the bound, and the others
        follow it by their covariance, as they would in a refit.
        """
        own = self.own_errors(rng, len(shared))
        x = self.x + own @ self.own.T + shared[:, : self.shared.shape[1]] @ self.shared.T
        for _ in range(_SWEEPS):
            outside = ((x < bounds.lower) | (x > bounds.upper)).any(axis=0) & self.varying
            for j in np.flatnonzero(outside):
                excess = x[:, j] - np.clip(x[:, j], bounds.lower[j], bounds.upper[j])
                rows = np.flatnonzero(excess)
                x[rows] -= np.outer(excess[rows], self.root @ self.root[j] / self.se[j] ** 2)
        return np.clip(x, bounds.lower, bounds.upper)


def auxiliary_spreads(
    index: RegionalIndex, point: Point[Any], members: Sequence[Member | None]
) -> list[Spread | None]:
    """`members` is None for a stock that cannot be rebuilt."""
    if index.penalized:
        return _penalized(index, point, members)
    estimate, sharing = point.shared.estimate, index.sharing
    stocks = [
        Local.near(member, fit, float(loadings @ loadings)) if member else None
        for member, fit, loadings in zip(members, point.fits, estimate.loadings, strict=True)
    ]
    evidence = [
        (stock.evidence if stock else old).with_unseen(len(sharing.years))
        for stock, old in zip(stocks, sharing.evidence, strict=True)
    ]
    spreads: list[Spread | None] = [None] * len(members)
    if index.averaged and index.together:
        found = AveragedInference(index.averaged).findings(evidence)
        for i, stock in enumerate(stocks):
            if stock:
                tied = _Tied(stock, sharing.years, found.forces[i], index.together.loadings[i])
                spreads[i] = tied.matching(found.changes[i], index.factors)
        return spreads
    model = FactorModel(evidence, sharing.years)
    posterior = posterior_at(model, sharing.structure, estimate)
    given = symmetric_root(posterior.covariance)
    errors = uncertainty(model, sharing.structure, estimate)
    # Turn the errors of the index and of the loadings, so that the first ones move the index alone
    left, _, right = np.linalg.svd(np.hstack([given, errors.index.T]))
    turn = right.T @ linalg.block_diag(left.T, np.eye(len(errors.index)))
    for i, (stock, loadings) in enumerate(zip(stocks, estimate.loadings, strict=True)):
        if stock:
            size = len(evidence[i].rows)
            tied = _Tied(stock, sharing.years, posterior.forces[i][:size], loadings)
            moves = errors.forces[:, i].T[:size]
            spreads[i] = tied.spread(-tied.narrowing, np.hstack([tied.moves(given), moves]) @ turn)
    return spreads


def focal_spread(index: RegionalIndex, member: Member, fit: StockFit, estimate: Estimate) -> Spread:
    """From a focal stock's fit under its calibrated link.

    The whole covariance is integrated over the loadings. Its shared part is at their mean.
    """
    (loadings,), years = estimate.loadings, index.sharing.years
    stock = Local.near(member, fit, float(loadings @ loadings))
    borrowing = index.borrowing(member.stock.name, member.membership)
    evidence = stock.evidence.with_unseen(len(years))
    found = borrowing.findings([evidence], estimate)
    (force,), (change,) = found.forces, found.changes
    if not (index.averaged and index.together):
        tied = _Tied(stock, years, force, loadings)
        moves = tied.moves(index.factors.root)
        return tied.spread(change - moves @ moves.T, moves)
    average = index.averaged.average
    if isinstance(borrowing, AveragedInference):
        (correlations,) = average.correlations(borrowing.to_borrower(evidence))
        loadings = index.together.loadings_of(correlations, Observations.of(evidence, len(years)))
    else:  # it was given its loading on the index
        lenders = map(index.averaged.to_lender, range(len(average.lenders)))
        correlations = loadings[0] * np.array([average.loading(each)[0] for each in lenders])
        loadings = index.together.loadings_of(correlations, None)
    return _Tied(stock, years, force, loadings).matching(change, index.factors)


@dataclass(frozen=True)
class _Tied:
    """A stock under a link. Directions are those of its evidence, then the years it has not seen.

    `years` are those of the index, and `force` is the link's.
    """

    stock: Local
    years: Integers
    force: Vector
    loadings: Vector

    @cached_property
    def _evidence(self) -> Evidence:
        return self.stock.evidence.with_unseen(len(self.years))

    @property
    def _divisor(self) -> Vector:
        return 1 - self.loadings @ self.loadings * (1 - self._evidence.variance)

    @property
    def narrowing(self) -> Matrix:
        """What knowing the factors takes from the covariance, as `Local.variances` takes it."""
        return np.diag(self.loadings @ self.loadings / self._divisor)

    def moves(self, root: Matrix) -> Matrix:
        """How errors in the factors move the force: (direction, error)."""
        by_factor = root.reshape(len(self.loadings), -1, len(root))
        signal = np.tensordot(self.loadings, by_factor, axes=1)[self._evidence.rows]
        return self._evidence.vectors.T @ signal / self._divisor[:, None]

    def matching(self, change: Matrix, factors: MarginalIndex) -> Spread:
        """The stock follows the `factors`, and is stretched to have the covariance of `change`."""
        return self.spread(-self.narrowing, self.moves(factors.root), change)

    def spread(self, change: Matrix, moves: Matrix, whole: Matrix | None = None) -> Spread:
        """`change`, as `Local.variances` takes it, gives the covariance that is the stock's own."""
        stock, curvature = self.stock, self.stock.curvature()
        x, member, seen = stock.fit.x, stock.member, len(stock.evidence.rows)
        if not curvature.positive_definite:
            return Spread.none(x, self.loadings)
        sigma, unseen = member.stock.deviations.sigma_r, np.eye(len(self.force) - seen)
        directions = stock.evidence.vectors.T @ member.jacobian / sigma
        # The parameters, and then the standardised deviations that are not among them
        alone = linalg.block_diag(curvature.whiten(np.eye(len(x))).T, unseen)
        across = linalg.block_diag(curvature.whiten(directions.T), unseen)
        excess = np.diag(np.pad(stock.excess, (0, len(unseen))))

        def covariance(change: Matrix) -> Matrix:
            return np.eye(len(across)) + across @ (change + excess) @ across.T

        if whole is not None:
            before = covariance(change + moves @ moves.T)
            alone = alone @ symmetric_root(covariance(whole)) @ inverse_root(before)
        own, shared = alone @ symmetric_root(covariance(change)), alone @ across @ moves
        later = self.years[self._evidence.rows[seen:]]
        lacking = Cohorts(
            later, *(sigma * p for p in (self.force[seen:], own[len(x) :], shared[len(x) :]))
        )
        return Spread(x, own[: len(x)], shared[: len(x)], self.loadings, lacking)


def _penalized(
    index: RegionalIndex, point: Point[Any], members: Sequence[Member | None]
) -> list[Spread | None]:
    """From the joint Hessian. The loadings are those of the calibrated index."""
    assert index.penalized
    sharing, kept = index.sharing, [i for i, member in enumerate(members) if member]
    present, fits = [member for member in members if member], [point.fits[i] for i in kept]
    ties = {key: getattr(point.shared.links, key)[kept] for key in ("signs", "spread", "scale")}
    term, links = LinkTerm(present, len(sharing.years), False), replace(point.shared.links, **ties)
    deviations = [member.deviations(fit.x) for member, fit in zip(present, fits, strict=True)]
    pulls = term.gradients(links, deviations)[0]
    blocks = [
        StockHessian(
            fit.hessian, _free(m.stock, fit.x, fit.gradient + pull @ m.jacobian), m.jacobian
        )
        for m, fit, pull in zip(present, fits, pulls, strict=True)
    ]
    arrow = term.hessian(links, deviations, blocks)
    covariance = index.penalized.covariance
    if len(present) == len(members) and arrow.positive_definite:
        covariance = arrow.shared_covariance()
    known = bool(np.isfinite(covariance).all())
    root = symmetric_root(np.nan_to_num(covariance))

    model, estimate = FactorModel(sharing.evidence, sharing.years), sharing.estimate
    unturned = posterior_at(model, sharing.structure, estimate).index
    loadings = estimate.loadings * np.sign(unturned[0] @ index.calibrated.values[0])
    spreads: list[Spread | None] = [None] * len(members)
    for i, fit, block, response in zip(kept, fits, arrow.blocks, arrow._responses, strict=True):
        size = len(fit.x)
        own, shared = block.whiten(np.eye(len(response), size)).T, -response[:size] @ root
        found = known and block.positive_definite
        if not found:
            spreads[i] = Spread.none(fit.x, loadings[i])
            continue
        unseen = _on_index(index, present[kept.index(i)], loadings[i], own.shape[1])
        own = np.pad(own, [(0, 0), (0, len(unseen.years))])
        spreads[i] = Spread(fit.x, own, shared, loadings[i], unseen)
    return spreads


def _on_index(index: RegionalIndex, member: Member, loadings: Vector, taken: int) -> Cohorts:
    """The years that a stock lacks, from the calibrated index. Its z has `taken` elements."""
    years, sigma = index.sharing.years, member.stock.deviations.sigma_r
    later = np.setdiff1d(np.arange(member.rows[0], len(years)), member.rows)
    (loading,), (values,) = loadings, index.calibrated.values
    own = np.sqrt(1 - loading**2) * np.eye(len(later), taken + len(later), taken)
    shared = loading * index.calibrated.root[later]
    return Cohorts(years[later], sigma * loading * values[later], sigma * own, sigma * shared)


def _free(stock: Assessment, x: Vector, gradient: Vector) -> Mask:
    return free_parameters(x, gradient, stock.parameters.lower, stock.parameters.upper)

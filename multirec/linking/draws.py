"""Draws of the stocks' parameters, and of the index, from the joint covariance of a fit.

Stocks are independent given the index. So a stock's error is the sum of a part of its own and a
part that follows errors which all stocks share, and the joint covariance is never formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from multirec.arrays import Mask, Matrix, Vector
from multirec.linking.averaged.link import AveragedInference
from multirec.linking.fits import Member, StockFit
from multirec.linking.lending import RegionalIndex
from multirec.linking.link import Point
from multirec.linking.marginal.evidence import Local
from multirec.linking.marginal.factors import FactorModel
from multirec.linking.marginal.inference import MarginalIndex
from multirec.linking.marginal.loadings import Estimate, posterior_at, uncertainty
from multirec.linking.penalized.term import LinkTerm, StockHessian
from multirec.numerics.curvature import Curvature, free_parameters
from multirec.numerics.gaussian import symmetric_root
from multirec.stocks.protocol import Assessment, Parameters

_SWEEPS = 5


@dataclass(frozen=True)
class Spread:
    """Parameters are `x` + `own` z + `shared` w, where z and w are standard normal.

    Every stock of a run has the same w, which also moves the index. With no covariance, `own` has
    no columns. `loadings` are those of the marginal link.
    """

    x: Vector
    own: Matrix
    shared: Matrix
    loadings: Vector | None = None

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

    def draw(self, rng: np.random.Generator, shared: Matrix, bounds: Parameters) -> Matrix:
        """A row of parameters for each row of w.

        A parameter that falls outside its bounds is brought back to the bound, and the others
        follow it by their covariance, as they would in a refit.
        """
        own = rng.standard_normal((len(shared), self.own.shape[1]))
        x = self.x + own @ self.own.T + shared[:, : self.shared.shape[1]] @ self.shared.T
        for _ in range(_SWEEPS):
            outside = ((x < bounds.lower) | (x > bounds.upper)).any(axis=0) & self.varying
            for j in np.flatnonzero(outside):
                excess = x[:, j] - np.clip(x[:, j], bounds.lower[j], bounds.upper[j])
                rows = np.flatnonzero(excess)
                x[rows] -= np.outer(excess[rows], self.root @ self.root[j] / self.se[j] ** 2)
        return np.clip(x, bounds.lower, bounds.upper)


def index_root(index: MarginalIndex) -> Matrix:
    """The index (factor and year) is its values plus this times the first elements of w."""
    return symmetric_root(index.covariance)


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
    evidence = [s.evidence if s else old for s, old in zip(stocks, sharing.evidence, strict=True)]
    if index.averaged:
        changes = AveragedInference(index.averaged).findings(evidence).changes
        return [
            _following(index, stock, change, loadings) if stock else None
            for stock, change, loadings in zip(stocks, changes, estimate.loadings, strict=True)
        ]
    model = FactorModel(evidence, sharing.years)
    given = symmetric_root(posterior_at(model, sharing.structure, estimate).covariance)
    errors = uncertainty(model, sharing.structure, estimate)
    # Turn the errors of the index and of the loadings, so that the first ones move the index alone
    left, _, right = np.linalg.svd(np.hstack([given, errors.index.T]))
    turn = right.T @ linalg.block_diag(left.T, np.eye(len(errors.index)))
    spreads: list[Spread | None] = [None] * len(members)
    for i, (stock, loadings) in enumerate(zip(stocks, estimate.loadings, strict=True)):
        if stock:
            moves = errors.forces[:, i].T[: len(stock.evidence.rows)]
            forces = np.hstack([_forces(stock, loadings, given), moves]) @ turn
            narrowing = np.diag(loadings @ loadings / _divisor(stock, loadings))
            spreads[i] = _marginal(stock, -narrowing, forces, loadings)
    return spreads


def focal_spread(index: RegionalIndex, member: Member, fit: StockFit, estimate: Estimate) -> Spread:
    """From a focal stock's fit under its calibrated link."""
    (loadings,) = estimate.loadings
    stock = Local.near(member, fit, float(loadings @ loadings))
    borrowing = index.borrowing(member.stock.name, member.membership)
    (change,) = borrowing.findings([stock.evidence], estimate).changes
    return _following(index, stock, change, loadings)


def _following(index: RegionalIndex, stock: Local, change: Matrix, loadings: Vector) -> Spread:
    """The whole covariance is integrated over the loadings. Its shared part is at their mean."""
    forces = _forces(stock, loadings, index_root(index.calibrated))
    return _marginal(stock, change - forces @ forces.T, forces, loadings)


def _divisor(stock: Local, loadings: Vector) -> Vector:
    return 1 - loadings @ loadings * (1 - stock.evidence.variance)


def _forces(stock: Local, loadings: Vector, root: Matrix) -> Matrix:
    """How errors in the index move the force on a stock: (direction, error)."""
    signal = np.tensordot(loadings, root.reshape(len(loadings), -1, len(root)), axes=1)
    seen = stock.evidence.vectors.T @ signal[stock.evidence.rows]
    return seen / _divisor(stock, loadings)[:, None]


def _marginal(stock: Local, change: Matrix, forces: Matrix, loadings: Vector) -> Spread:
    """`change`, as `Local.variances` takes it, gives the covariance that is the stock's own."""
    curvature, member = stock.curvature(), stock.member
    if not curvature.positive_definite:
        return Spread.none(stock.fit.x, loadings)
    directions = stock.evidence.vectors.T @ member.jacobian / member.stock.deviations.sigma_r
    alone, across = curvature.whiten(np.eye(len(stock.fit.x))).T, curvature.whiten(directions.T)
    own = symmetric_root(np.eye(len(across)) + across @ stock.uncapped(change) @ across.T)
    return Spread(stock.fit.x, alone @ own, alone @ across @ forces, loadings)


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
        spreads[i] = (
            Spread(fit.x, own, shared, loadings[i]) if found else Spread.none(fit.x, loadings[i])
        )
    return spreads


def _free(stock: Assessment, x: Vector, gradient: Vector) -> Mask:
    return free_parameters(x, gradient, stock.parameters.lower, stock.parameters.upper)

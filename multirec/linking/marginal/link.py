"""The marginal link as the orchestrator sees it.

Choose the loadings on the stocks' approximations, refit the stocks, renew the approximations, and
repeat. That is Laplace's method with no third derivatives. It seeks a fixed point, so unlike the
penalized link's, its objective may rise between rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from scipy import linalg

from multirec.arrays import Integers, Matrix, Vector
from multirec.inference.fit import StockFit, renew_hessian
from multirec.linking.link import Outcome, Point, Predicted
from multirec.linking.marginal.evidence import Local
from multirec.linking.marginal.inference import Inference
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.member import Member, refit
from multirec.linking.pool import StockPool
from multirec.numerics.curvature import unidentified

# Moves of the deviations, in units of sigma_r
_SETTLED = 1e-6
_STALE_AFTER = 2e-3


@dataclass(frozen=True)
class Marginal:
    estimate: Estimate
    single_log_ratio: float  # on the approximations of the single-stock fits
    move: float = np.inf  # the largest that the last round called for


class MarginalLink:
    """`slack` lets the deviations move that many times further before a Hessian is renewed."""

    def __init__(
        self, members: Sequence[Member], pool: StockPool, inference: Inference, slack: float = 1.0
    ) -> None:
        self._members, self._pool, self._inference = members, pool, inference
        self._stale_after = slack * _STALE_AFTER

    def start(self, singles: Sequence[StockFit]) -> Point[Marginal]:
        evidence = [local.evidence for local in map(Local.near, self._members, singles)]
        estimate = self._inference.solve(evidence, None, wide=True)[0]
        shared = Marginal(estimate, estimate.log_ratio)
        return Point(list(singles), shared, np.inf)

    def round(self, point: Point[Marginal]) -> Point[Marginal]:
        point, stocks, forces = self._solved(point, wide=False)
        pulls = map(Local.pull, stocks, forces, _shared_variance(point))
        return replace(point, fits=self._pool.each(refit, point.fits, pulls, repeat(1e-15)))

    def settled(self, before: Point[Marginal], after: Point[Marginal]) -> bool:
        """Rounds that stop closing in need fresh Hessians, and so do the last small moves."""
        stale = any(map(self._is_stale, self._members, after.fits))
        close_enough = self._stale_after / 2 if stale else _SETTLED
        return not close_enough < after.shared.move <= before.shared.move

    def polish(self, point: Point[Marginal]) -> Point[Marginal]:
        fits = list(point.fits)
        stale = [i for i, member in enumerate(self._members) if self._is_stale(member, fits[i])]
        renewed = self._pool.subset(stale).each(renew_hessian, [fits[i] for i in stale])
        for i, fit in zip(stale, renewed, strict=True):
            fits[i] = fit
        return replace(point, fits=fits)

    def review(
        self, point: Point[Marginal], singles: Sequence[StockFit]
    ) -> tuple[Point[Marginal], bool]:
        point = self._solved(point, wide=False)[0]
        # The first search stands if every stock's Hessian is still the one that it was made on
        renewed = any(
            (f.hessian != s.hessian).any() for f, s in zip(point.fits, singles, strict=True)
        )
        if renewed and point.shared.move < 10 * _SETTLED:
            point = self._solved(point, wide=True)[0]
        final = point.shared.move < 10 * _SETTLED
        return replace(point, shared=replace(point.shared, move=np.inf)), final

    def trace(self, point: Point[Marginal]) -> dict[str, float]:
        return {"log_ratio": point.shared.estimate.log_ratio}

    def outcome(self, point: Point[Marginal]) -> Outcome:
        point, stocks, forces = self._solved(point, wide=False)
        years = self._inference.years
        longer = [stock.evidence.with_unseen(len(years)) for stock in stocks]
        found = self._inference.findings(longer, point.shared.estimate)
        sizes = [len(stock.evidence.rows) for stock in stocks]
        changes = [change[:n, :n] for change, n in zip(found.changes, sizes, strict=True)]
        curvatures = [stock.curvature() for stock in stocks]
        identified = all(curvature.positive_definite for curvature in curvatures)

        def variances(i: int, jacobian: Matrix) -> Vector:
            known = 1.0 if identified else np.nan
            return known * stocks[i].variances(curvatures[i], changes[i], jacobian)

        def covariance(jacobians: Sequence[Matrix]) -> Matrix:
            own, across = zip(*map(Local.roots, stocks, curvatures, jacobians), strict=True)
            blocks = [
                root.T @ root + part @ stock.uncapped(change) @ part.T
                for stock, root, part, change in zip(stocks, own, across, changes, strict=True)
            ]
            whole = linalg.block_diag(*blocks)
            if found.reach:
                reach = [found.reach(i)[:, :n].T for i, n in enumerate(sizes)]
                shared = np.vstack(list(map(np.matmul, across, reach)))
                owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
                whole += (owners != owners[:, None]) * (shared @ shared.T)
            return whole * (1.0 if identified else np.nan)

        gradients = np.concatenate(list(map(Local.gradient, stocks, forces)))
        warnings = [
            f"{stock.member.stock.name}: {finding}"
            for stock, curvature in zip(stocks, curvatures, strict=True)
            if not curvature.positive_definite
            for finding in unidentified(
                stock.fit.hessian, stock.fit.free, stock.member.stock.parameters.names
            )
        ]
        if not identified and found.index:
            table = found.tables["index"]
            table[list(table.filter(regex="^se"))] = found.links["loading_se"] = np.nan
            if "index_covariates" in found.tables:
                found.tables["index_covariates"][["se", "lower", "upper"]] = np.nan
                found.summary["covariates_explained_se"] = np.nan
        return Outcome(
            index=found.index,
            links=found.links,
            costs=None,
            converged=identified and found.max_gradient < 1e-3,
            max_gradient=max(float(abs(gradients).max()), found.max_gradient),
            variances=variances,
            covariance=covariance,
            deviation_variances=[
                variances(i, member.stock.deviations.jacobian(len(point.fits[i].x)))
                for i, member in enumerate(self._members)
            ],
            summary={"likelihood_ratio": 2 * point.shared.single_log_ratio, **found.summary},
            tables=found.tables,
            warnings=warnings,
            predicted=[
                _predicted(stock, years, force, change * (1.0 if identified else np.nan))
                for stock, force, change in zip(stocks, found.forces, found.changes, strict=True)
            ],
        )

    def _solved(
        self, point: Point[Marginal], wide: bool
    ) -> tuple[Point[Marginal], list[Local], list[Vector]]:
        """The point with the best loadings for its stocks' approximations."""
        stocks = list(map(Local.near, self._members, point.fits, _shared_variance(point)))
        evidence = [stock.evidence for stock in stocks]
        estimate, forces = self._inference.solve(evidence, point.shared.estimate, wide)
        move = max(abs(s.target(f) - s.here).max() for s, f in zip(stocks, forces, strict=True))
        objective = sum(stock.minimum for stock in stocks) - estimate.log_ratio
        shared = replace(point.shared, estimate=estimate, move=float(move))
        return Point(point.fits, shared, objective), stocks, forces

    def _is_stale(self, member: Member, fit: StockFit) -> bool:
        moved = abs(member.jacobian @ (fit.x - fit.hessian_at)).max()
        return bool(moved > self._stale_after * member.stock.deviations.sigma_r)


def _predicted(stock: Local, years: Integers, force: Vector, change: Matrix) -> Predicted:
    """From the directions that `Evidence.with_unseen` adds."""
    sigma, count = stock.member.stock.deviations.sigma_r, len(stock.evidence.rows)
    later = stock.evidence.with_unseen(len(years)).rows[count:]
    covariance = np.eye(len(later)) + change[count:, count:]
    return Predicted(years[later], sigma * force[count:], sigma**2 * covariance)


def _shared_variance(point: Point[Marginal]) -> list[float]:
    return np.sum(point.shared.estimate.loadings**2, axis=1).tolist()

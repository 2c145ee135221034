"""The joint objective on the stocks themselves: rounds, the polish, and standard errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from scipy import linalg

from multirec.arrays import Vector
from multirec.linking.fits import Approximation, StockFit, move, refit, renew_hessian
from multirec.linking.link import Point
from multirec.linking.penalized.surrogate import Surrogate
from multirec.linking.penalized.term import Links, LinkTerm, StockHessian
from multirec.linking.pool import StockPool
from multirec.numerics.arrow import Arrow
from multirec.numerics.curvature import free_parameters
from multirec.numerics.newton import CONVERGED, EXACT, moved_within, rounding_error

# A Hessian is renewed after a gain this large, a move of about 0.001 standard errors.
_STALE_AFTER = 1e-6


@dataclass(frozen=True)
class Newton:
    """A Newton step in all parameters at once, and what it was worked out from."""

    hessian: Arrow
    blocks: list[StockHessian]
    steps: list[Vector]
    index_step: Vector
    gain: float
    max_gradient: float

    @property
    def converged(self) -> bool:
        return self.hessian.positive_definite and self.gain < CONVERGED


class Joint:
    def __init__(self, term: LinkTerm, pool: StockPool) -> None:
        self.term, self._pool = term, pool

    def deviations(self, fits: Sequence[StockFit]) -> list[Vector]:
        return [m.deviations(fit.x) for m, fit in zip(self.term.members, fits, strict=True)]

    def surrogate(self, fits: Sequence[StockFit]) -> Surrogate:
        return Surrogate(self.term, list(map(Approximation.near, self.term.members, fits)))

    def at(self, fits: list[StockFit], links: Links) -> Point[Links]:
        """The point with these stock parameters and this index, and the best q and tau."""
        deviations = self.deviations(fits)
        links = self.term.with_best_ties(links, deviations)
        own = sum(fit.value for fit in fits)
        return Point(fits, links, own + float(self.term.costs(links, deviations).sum()))

    def round(self, point: Point[Links], tolerance: float) -> Point[Links]:
        """Steps 2 and 3. The objective never rises."""
        for links in self._proposals(point):
            pulls = self.term.pulls(links)
            fits = self._pool.each(refit, point.fits, pulls, repeat(tolerance))
            after = self.at(fits, self.term.with_best_index(links, self.deviations(fits)))
            if after.objective <= point.objective:
                return after
        return point

    def _proposals(self, point: Point[Links]) -> Iterator[Links]:
        """Where the approximations put the optimum; halfway there; then plain alternation."""
        now = point.shared
        far = self.surrogate(point.fits).descend_one(now)
        yield far
        halfway = ("index", "spread", "scale")
        yield replace(now, **{k: (getattr(now, k) + getattr(far, k)) / 2 for k in halfway})
        yield now

    def polish(self, point: Point[Links]) -> Point[Links]:
        """Step 5: Newton's method on all parameters, with as few Hessians as will do."""
        for _ in range(10):
            point = replace(point, fits=self._pool.each(renew_hessian, point.fits))
            start, newton = point.objective, self.newton(point)
            for _ in range(10):
                moved = self._line_search(point, newton) if newton.gain > EXACT else None
                if moved is None:
                    break
                point, newton = moved, self.newton(moved)
            if start - point.objective < _STALE_AFTER:
                break
        return point

    def newton(self, point: Point[Links]) -> Newton:
        deviations = self.deviations(point.fits)
        in_deviations, in_index = self.term.gradients(point.shared, deviations)
        blocks, gradients = [], []
        for member, fit, pull in zip(self.term.members, point.fits, in_deviations, strict=True):
            gradient, bounds = fit.gradient + pull @ member.jacobian, member.stock.parameters
            free = free_parameters(fit.x, gradient, bounds.lower, bounds.upper)
            blocks.append(StockHessian(fit.hessian, free, member.jacobian))
            # q1, q2 and tau are at their best already
            gradients.append(np.append(gradient * free, np.zeros(3)))
        hessian = self.term.hessian(point.shared, deviations, blocks)
        own, index = hessian.solve(gradients, in_index)
        gradient = np.concatenate([*gradients, in_index])
        gain = float(gradient @ np.concatenate([*own, index])) / 2
        steps = [-step[:-3] for step in own]
        return Newton(hessian, blocks, steps, -index, gain, float(abs(gradient).max()))

    def _line_search(self, point: Point[Links], newton: Newton) -> Point[Links] | None:
        bounds = [member.stock.parameters for member in self.term.members]
        noise = sum(rounding_error(fit.value) for fit in point.fits) + rounding_error(
            point.objective
        )
        for length in 0.3 ** np.arange(8):
            xs = [
                moved_within(fit.x, length * step, bound.lower, bound.upper)
                for fit, step, bound in zip(point.fits, newton.steps, bounds, strict=True)
            ]
            links = replace(point.shared, index=point.shared.index + length * newton.index_step)
            moved = self.at(self._pool.each(move, point.fits, xs), links)
            if moved.objective <= point.objective + noise:
                return moved
        return None


def paper_hessian(
    term: LinkTerm, links: Links, deviations: Sequence[Vector], blocks: Sequence[StockHessian]
) -> tuple[Arrow, list[StockHessian]]:
    """The paper's Hessian: the index and the linked deviations, with all else held."""
    reduced = []
    for block in blocks:
        basis = linalg.orth((block.jacobian * block.free).T)
        free = np.ones(basis.shape[1], dtype=bool)
        reduced.append(StockHessian(basis.T @ block.hessian @ basis, free, block.jacobian @ basis))
    return term.hessian(links, deviations, reduced, hold_ties=True), reduced

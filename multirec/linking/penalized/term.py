"""The link term of Eq. 8, its closed forms, and its exact derivatives.

For one stock it is n log(spread) + |e|^2 / (2 spread^2), with e = sign s - q1 - scale r over its
n linked years. Here `spread` is tau_bar + tau and `scale` is 1 + q2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from multirec.arrays import Mask, Matrix, Vector
from multirec.linking.fits import Member, Pull
from multirec.numerics.arrow import Arrow
from multirec.numerics.curvature import Curvature

# An estimated 1 + q2 stays within this factor of 1 / sigma_r. It can run off to 0 or infinity.
SCALE_RANGE = 100.0


@dataclass(frozen=True)
class Links:
    """The index and each stock's tie to it. In a batch, arrays have a leading axis of starts."""

    tau_bar: float
    index: Vector
    signs: Vector
    spread: Vector
    scale: Vector

    @property
    def at_floor(self) -> Mask:
        """Where tau is 0."""
        return self.spread <= self.tau_bar

    def with_tau_bar(self, tau_bar: float) -> "Links":
        spread = np.where(self.at_floor, tau_bar, np.maximum(self.spread, tau_bar))
        return replace(self, tau_bar=tau_bar, spread=spread)


@dataclass(frozen=True)
class StockHessian:
    """A stock's own Hessian, and how its parameters give its linked deviations."""

    hessian: Matrix
    free: Mask
    jacobian: Matrix


class LinkTerm:
    """The link term over a region. `deviations` hold one vector a stock, in its linked years."""

    def __init__(self, members: Sequence[Member], n_years: int, index_is_fixed: bool) -> None:
        self.members, self.n_years, self.index_is_fixed = members, n_years, index_is_fixed
        self.usual_scale = np.array([1 / member.stock.deviations.sigma_r for member in members])
        self.free_scale = np.array([member.membership.estimate_q2 for member in members])
        self.scale_bounds = self.usual_scale / SCALE_RANGE, self.usual_scale * SCALE_RANGE
        self.pins = np.array([member.membership.sign or 0 for member in members], dtype=float)
        # The q1 undo any constant added to the index, so it moves only along sums of zero.
        self._basis = linalg.null_space(np.ones((1, n_years)))[:, : 0 if index_is_fixed else None]

    def gaps(self, links: Links, deviations: Sequence[Vector]) -> list[Vector]:
        """sign s - scale r for each stock. Its mean is the best q1, and the rest is e."""
        return [
            links.signs[i] * links.index[member.rows] - links.scale[i] * deviations[i]
            for i, member in enumerate(self.members)
        ]

    def costs(self, links: Links, deviations: Sequence[Vector]) -> Vector:
        gaps = self.gaps(links, deviations)
        years, squares = np.array([(len(gap), np.var(gap)) for gap in gaps]).T
        return years * (np.log(links.spread) + squares / links.spread**2 / 2)

    def with_best_ties(self, links: Links, deviations: Sequence[Vector]) -> Links:
        """The best tau, and any estimated q2, given the index and the deviations."""
        scale = links.scale.copy()
        for i in np.flatnonzero(self.free_scale).tolist():
            r = deviations[i] - deviations[i].mean()
            slope = links.signs[i] * links.index[self.members[i].rows] @ r / max(r @ r, 1e-300)
            scale[i] = np.clip(slope, self.scale_bounds[0][i], self.scale_bounds[1][i])
        links = replace(links, scale=scale)
        spread = [max(np.std(gap), links.tau_bar) for gap in self.gaps(links, deviations)]
        return replace(links, spread=np.array(spread))

    def with_best_index(self, links: Links, deviations: Sequence[Vector]) -> Links:
        """Eq. 3: the precision-weighted mean of what the stocks say."""
        if self.index_is_fixed:
            return links
        gradient, weight = self._index_derivatives(links, self.gaps(links, deviations))
        index = links.index - gradient / weight
        return replace(links, index=index - index.mean())

    def pulls(self, links: Links) -> list[Pull]:
        """The term as each stock feels it, with its best q1."""
        pulls = []
        for i, member in enumerate(self.members):
            n = len(member.rows)
            weight = (np.eye(n) - 1 / n) * links.scale[i] / links.spread[i] ** 2
            target = links.signs[i] * links.index[member.rows]
            pulls.append(Pull(member.linked, links.scale[i] * weight, weight @ target))
        return pulls

    def gradients(self, links: Links, deviations: Sequence[Vector]) -> tuple[list[Vector], Vector]:
        """In each stock's deviations, and in the index."""
        gaps = self.gaps(links, deviations)
        weights = -links.scale / links.spread**2
        own = [weight * (gap - gap.mean()) for weight, gap in zip(weights, gaps, strict=True)]
        index = self._index_derivatives(links, gaps)[0]
        return own, self._basis @ (self._basis.T @ index)

    def hessian(
        self,
        links: Links,
        deviations: Sequence[Vector],
        blocks: Sequence[StockHessian],
        *,
        hold_ties: bool = False,
    ) -> Arrow:
        """The joint Hessian. A stock's block has its parameters, then q1, scale and spread."""
        gaps = self.gaps(links, deviations)
        inside = (self.scale_bounds[0] < links.scale) & (links.scale < self.scale_bounds[1])
        curvatures, crosses = [], []
        for i, block in enumerate(blocks):
            e, w, size = gaps[i] - gaps[i].mean(), links.spread[i], len(block.hessian)
            # The derivatives of e / spread, times spread
            slopes = -np.column_stack(
                [links.scale[i] * block.jacobian, np.ones(len(e)), deviations[i], e / w]
            )
            hessian = slopes.T @ slopes / w**2
            hessian[:size, :size] += block.hessian
            second = np.zeros_like(hessian)
            second[-2, :size] = -e @ block.jacobian / w**2
            second[-1, :-1] = -e @ slopes[:, :-1] / w**3
            hessian += second + second.T
            hessian[-1, -1] = 3 * e @ e / w**4 - len(e) / w**2
            slopes[:, -1] *= 2
            cross = np.zeros((size + 3, self.n_years))
            cross[:, self.members[i].rows] = links.signs[i] * slopes.T / w**2
            ties = np.array([True, self.free_scale[i] and inside[i], not links.at_floor[i]])
            curvatures.append(Curvature(hessian, np.append(block.free, ties & (not hold_ties))))
            crosses.append(cross)
        corner = np.diag(self._index_derivatives(links, gaps)[1])
        return Arrow(curvatures, crosses, corner, self._basis)

    def _index_derivatives(self, links: Links, gaps: Sequence[Vector]) -> tuple[Vector, Vector]:
        """The gradient in the index, and the diagonal that is its Hessian."""
        gradient, diagonal = np.zeros((2, self.n_years))
        for i, member in enumerate(self.members):
            weight = links.spread[i] ** -2
            gradient[member.rows] += weight * links.signs[i] * (gaps[i] - gaps[i].mean())
            diagonal[member.rows] += weight
        return gradient, diagonal


def without_level(precision: Matrix) -> Matrix:
    """The precision that is left once a free constant, q1, is fitted."""
    along = precision.sum(axis=0)
    return precision - np.outer(along, along) / along.sum()

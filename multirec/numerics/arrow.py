"""An arrow-shaped Hessian: blocks that meet only through a few shared parameters."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from multirec.arrays import Matrix, Vector
from multirec.numerics.curvature import Curvature


class Arrow:
    """Solve through the Schur complement, at a cost linear in the number of blocks.

    `crosses[i]` has axes (parameter of block i, shared parameter). The shared parameters move
    only within the columns of `basis`, which is how they are constrained, or held.
    """

    def __init__(
        self, blocks: Sequence[Curvature], crosses: Sequence[Matrix], corner: Matrix, basis: Matrix
    ) -> None:
        self.blocks, self._basis = blocks, basis
        # How far each block's optimum falls back when the shared parameters rise
        self._responses = [b.solve(cross) for b, cross in zip(blocks, crosses, strict=True)]
        schur = corner - sum(c.T @ r for c, r in zip(crosses, self._responses, strict=True))
        self._shared = Curvature(basis.T @ schur @ basis)
        self.positive_definite = all(part.positive_definite for part in (*blocks, self._shared))

    def solve(self, rights: Sequence[Vector], shared_right: Vector) -> tuple[list[Vector], Vector]:
        pairs = list(zip(self._responses, rights, strict=True))
        reduced = shared_right - sum(response.T @ right for response, right in pairs)
        shared = self._basis @ self._shared.solve(self._basis.T @ reduced)
        own = [
            block.solve(right) - response @ shared
            for block, (response, right) in zip(self.blocks, pairs, strict=True)
        ]
        return own, shared

    def shared_covariance(self) -> Matrix:
        root = self._shared.whiten(self._basis.T)
        return root.T @ root

    def variances(self, block: int, jacobian: Matrix) -> Vector:
        """Delta-method variances of functions of one block's leading parameters."""
        own, through_shared = self._roots(block, jacobian)
        return np.sum(own**2, axis=0) + np.sum(through_shared**2, axis=0)

    def covariance(self, jacobians: Sequence[Matrix]) -> Matrix:
        """The same for every block at once, with the covariances."""
        own, shared = zip(*map(self._roots, range(len(jacobians)), jacobians), strict=True)
        through_shared = np.hstack(shared)
        return (
            linalg.block_diag(*(root.T @ root for root in own)) + through_shared.T @ through_shared
        )

    def _roots(self, block: int, jacobian: Matrix) -> tuple[Matrix, Matrix]:
        response = self._responses[block]
        padded = np.pad(jacobian, [(0, 0), (0, len(response) - jacobian.shape[1])])
        through_shared = self._shared.whiten((padded @ response @ self._basis).T)
        return self.blocks[block].whiten(padded.T), through_shared

"""What a Hessian says: Newton steps, variances, and why a fit is not identified."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import linalg

from multirec.arrays import Mask, Matrix, Vector

# Eigenvalues of a Hessian scaled to a unit diagonal. Below this, its inverse is mostly rounding.
SMALLEST_EIGENVALUE = 1e-11
_REPAIRED_EIGENVALUE = 1e-8


class Curvature:
    """A factored Hessian over the free parameters. The others are held: they have no variance.

    A Hessian that is not positive definite is replaced by one with the same eigenvectors and
    positive eigenvalues, which still gives downhill steps, and `positive_definite` is False.
    """

    def __init__(self, hessian: Matrix, free: Mask | None = None) -> None:
        self.free = np.ones(len(hessian), dtype=bool) if free is None else free
        scaled, self._scale = _unit_diagonal(hessian[np.ix_(self.free, self.free)])
        try:
            linalg.cholesky(scaled - SMALLEST_EIGENVALUE * np.eye(len(scaled)))
            self.positive_definite = True
        except linalg.LinAlgError:
            self.positive_definite = False
            values, vectors = linalg.eigh(scaled)
            scaled = (vectors * np.maximum(np.abs(values), _REPAIRED_EIGENVALUE)) @ vectors.T
        self._factor = linalg.cholesky(scaled, lower=True)

    def whiten(self, right: Matrix) -> Matrix:
        """Return W such that W.T @ W = right.T @ inverse(H) @ right."""
        scaled = (right[self.free].T / self._scale).T
        return linalg.solve_triangular(self._factor, scaled, lower=True, check_finite=False)

    def solve(self, right: Matrix) -> Matrix:
        """Return inverse(H) @ right, with zeros in the rows of held parameters."""
        inner = linalg.solve_triangular(
            self._factor, self.whiten(right), lower=True, trans="T", check_finite=False
        )
        solution = np.zeros(right.shape)
        solution[self.free] = (inner.T / self._scale).T
        return solution

    def variances(self, jacobian: Matrix) -> Vector:
        """Delta-method variances of quantities with this Jacobian (quantity, parameter)."""
        return np.sum(self.whiten(jacobian.T) ** 2, axis=0)

    def known_variances(self, jacobian: Matrix) -> Vector:
        """The same, but NaN unless the Hessian is positive definite."""
        return self.variances(jacobian) * (1.0 if self.positive_definite else np.nan)


def made_positive(hessian: Matrix) -> Matrix:
    """The positive definite matrix that `Curvature` stands in for this Hessian."""
    curvature = Curvature(hessian)
    if curvature.positive_definite:
        return hessian
    factor = curvature._scale[:, None] * curvature._factor
    return factor @ factor.T


def free_parameters(x: Vector, gradient: Vector, lower: Vector, upper: Vector) -> Mask:
    """False for each parameter that the gradient presses against a bound."""
    return ~(((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0)))


def unidentified(hessian: Matrix, free: Mask, names: Sequence[str]) -> list[str]:
    """Name the flat and confounded parameters that keep a Hessian from being positive definite."""
    flat = free & ~(np.diag(hessian) > 0)
    findings = []
    if flat.any():
        findings.append(
            f"The objective is flat, or curves down, in {listed(names, flat)}. "
            "Fix each at a value, or give it a prior."
        )
    rest = np.flatnonzero(free & ~flat)
    values, vectors = linalg.eigh(_unit_diagonal(hessian[np.ix_(rest, rest)])[0])
    for vector in np.abs(vectors.T[values <= SMALLEST_EIGENVALUE][:3]):
        involved = np.zeros(len(names), dtype=bool)
        involved[rest[vector >= 0.3 * vector.max()]] = True
        findings.append(
            f"These parameters are confounded: {listed(names, involved)}. "
            "Fix one of them, give it a prior, or start from other values."
        )
    return findings


def listed(names: Sequence[str], chosen: Mask, most: int = 8) -> str:
    """The chosen names as text, cut short when there are many."""
    picked = list(compress(names, chosen))
    more = f" and {len(picked) - most} more" if len(picked) > most else ""
    return ", ".join(picked[:most]) + more


def _unit_diagonal(hessian: Matrix) -> tuple[Matrix, Vector]:
    hessian = np.nan_to_num(hessian, nan=0.0, posinf=0.0, neginf=0.0)
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale[scale == 0] = 1.0
    scaled = hessian / scale / scale[:, None]
    return (scaled + scaled.T) / 2, scale

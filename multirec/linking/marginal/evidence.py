"""What one stock's data say about its linked deviations, as a Gaussian approximation.

Deviations are standardised, u = r / sigma_r, and rotated to the eigenvectors of their covariance.
In each direction the stock alone gives u ~ N(mean, variance), its own N(0, 1) penalty included.
Swapping that penalty for N(mu, 1 - t) multiplies the stock's marginal likelihood by

    D^(-1/2) exp(-((1 - variance) mu^2 - 2 mean mu + t mean^2) / (2 D)),  D = 1 - t (1 - variance)

and moves u to mean + variance * force, with force = (mu - t mean) / D. Nothing here divides by a
variance, so a singular covariance is no trouble.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.inference.fit import StockFit
from multirec.inference.laplace import Directions
from multirec.linking.member import Member, Pull
from multirec.numerics.curvature import Curvature


@dataclass(frozen=True)
class Evidence:
    rows: Integers  # the stock's linked years, as positions in the index
    vectors: Matrix  # (linked year, direction)
    mean: Vector
    variance: Vector
    observed: Mask  # False for a direction that a constraint fixes, and not the data

    def by_year(self, n_years: int) -> Matrix:
        """The directions over all the years of the index: (year, direction)."""
        vectors = np.zeros((n_years, len(self.rows)))
        vectors[self.rows] = self.vectors
        return vectors

    def with_unseen(self, n_years: int) -> "Evidence":
        """With a last direction for each later year of the index that the stock lacks."""
        later = np.setdiff1d(np.arange(self.rows[0], n_years), self.rows)
        return Evidence(
            np.append(self.rows, later),
            linalg.block_diag(self.vectors, np.eye(len(later))),
            np.append(self.mean, np.zeros(len(later))),
            np.append(self.variance, np.ones(len(later))),
            np.append(self.observed, np.ones(len(later), dtype=bool)),
        )


@dataclass(frozen=True)
class Local:
    """Evidence taken at a stock's current parameters, and the way back to them."""

    member: Member
    fit: StockFit
    evidence: Evidence
    minimum: float  # of the stock's own objective, as approximated
    here: Vector  # u at the current parameters, by direction
    repair: Vector  # precision added where the data's own is negative
    excess: Vector  # the variance of u that this repair takes away

    @classmethod
    def near(cls, member: Member, fit: StockFit, shared: float = 0.0) -> Self:
        """`shared` is the t at which the stock was fitted."""
        sigma = member.stock.deviations.sigma_r
        u = Directions.near(fit, member.deviations(fit.x), member.jacobian, sigma, shared)
        evidence = Evidence(member.rows, u.vectors, u.mean, u.variance, u.observed)
        return cls(member, fit, evidence, u.minimum, u.here, u.repair, u.excess)

    def target(self, force: Vector) -> Vector:
        return self.evidence.mean + self.evidence.variance * force

    def pull(self, force: Vector, shared: float) -> Pull:
        """The term that takes the stock to `target(force)`, if the approximation holds."""
        stiffness = shared / (1 - shared)
        to_r = self.evidence.vectors / self.member.stock.deviations.sigma_r
        linear = force + stiffness * self.target(force) + self.repair * self.here
        return Pull(self.member.linked, (to_r * (stiffness + self.repair)) @ to_r.T, to_r @ linear)

    def gradient(self, force: Vector) -> Vector:
        """Of the linked objective, in the stock's free parameters."""
        return (self.fit.gradient - force @ self._directions()) * self.fit.free

    def curvature(self) -> Curvature:
        directions = self._directions()
        return Curvature(
            self.fit.hessian + (directions.T * self.repair) @ directions, self.fit.free
        )

    def uncapped(self, change: Matrix) -> Matrix:
        """A link's change to the covariance, with the repair undone.

        The repair only keeps negative information out of the link. The stock alone reports the
        wider variance, so the linked stock must too, or the repair would pass for a gain.
        """
        return change + np.diag(self.excess)

    def variances(self, curvature: Curvature, change: Matrix, jacobian: Matrix) -> Vector:
        """Delta-method variances when the covariance C of u has become C + C change C."""
        own, across = self.roots(curvature, jacobian)
        moved = np.vecdot(across @ self.uncapped(change), across)
        return np.maximum(np.sum(own**2, axis=0) + moved, 0)

    def roots(self, curvature: Curvature, jacobian: Matrix) -> tuple[Matrix, Matrix]:
        """With no link: a root of some quantities' covariance, and their covariance with u."""
        own = curvature.whiten(jacobian.T)
        return own, own.T @ curvature.whiten(self._directions().T)

    def _directions(self) -> Matrix:
        """(direction, parameter)"""
        sigma = self.member.stock.deviations.sigma_r
        return self.evidence.vectors.T @ self.member.jacobian / sigma

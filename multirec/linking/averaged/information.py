"""What one stock's data say of its standardised deviations u = r / sigma_r, in every index year.

Alone, with its N(0, I) penalty, the stock gives u ~ N(mean, I - gain). The gain is the share of
the variance that its data resolve, and is 0 in a year that it has not seen. A link swaps that
penalty for a prior N(mu, I - D). With E = I - D gain, the deviations then have

    the mean  mean + (I - gain) force,                    force = E^-1 (mu - D mean)
    the covariance  C + C change C,  with C = I - gain,   change = -E^-1 D
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from multirec.arrays import Mask, Matrix, Vector
from multirec.linking.marginal.evidence import Evidence

# Below this gain an estimate is not shrunk as a normal one would be, so it is no observation
_FAINT = 0.02
# A year counts as seen if the stock's data resolve this share of its variance
_SEEN = 0.1


@dataclass(frozen=True)
class Response:
    """How a prior moves a stock. `log_ratio` is the log of the gain in marginal likelihood."""

    force: Vector
    change: Matrix
    log_ratio: float = 0.0

    @classmethod
    def mixed(cls, parts: Sequence["Response"], weights: Vector) -> Self:
        """The mean and covariance of a mixture."""
        forces = np.array([part.force for part in parts])
        apart = forces - weights @ forces
        change = np.tensordot(weights, np.array([part.change for part in parts]), axes=1)
        return cls(weights @ forces, change + (apart.T * weights) @ apart)

    @classmethod
    def by_year(cls, stock: Evidence, force: Vector, change: Matrix, n_years: int) -> Self:
        vectors = stock.by_year(n_years)
        return cls(vectors @ force, vectors @ change @ vectors.T)

    def by_direction(self, stock: Evidence) -> tuple[Vector, Matrix]:
        vectors = stock.by_year(len(self.force))
        return self.force @ vectors, vectors.T @ self.change @ vectors


@dataclass(frozen=True)
class Information:
    mean: Vector
    gain: Matrix

    @classmethod
    def of(cls, stock: Evidence, n_years: int) -> Self:
        vectors = stock.by_year(n_years)
        return cls(vectors @ stock.mean, (vectors * (1 - stock.variance)) @ vectors.T)

    def under(self, mean: Vector, covariance: Matrix) -> Response:
        """The response to a normal prior."""
        identity = np.eye(len(mean))
        narrowing = identity - covariance
        right = np.column_stack([mean - narrowing @ self.mean, -narrowing])
        solved, log_determinant = solve(identity - narrowing @ self.gain, right)
        force = solved[:, 0]
        fit = self.mean @ force + mean @ (self.mean - self.gain @ force)
        return Response(force, solved[:, 1:], float(fit - log_determinant) / 2)

    def message(self, covariance: Matrix) -> tuple[Matrix, Vector, float]:
        """The log ratio under N(mu, covariance) is linear' mu - mu' precision mu / 2 + constant.

        Returns the precision, the linear term and the constant.
        """
        identity = np.eye(len(covariance))
        narrowing = identity - covariance
        right = np.column_stack([self.mean, self.gain])
        solved, log_determinant = solve(identity - self.gain @ narrowing, right)
        constant = -(self.mean @ narrowing @ solved[:, 0] + log_determinant) / 2
        return solved[:, 1:], solved[:, 0], float(constant)

    def evidence(self, rows: np.ndarray) -> Evidence:
        """The same for the index years `rows`, as the marginal link takes it."""
        gains, vectors = np.linalg.eigh(self.gain[np.ix_(rows, rows)])
        variance, everywhere = np.clip(1 - gains, 0, 1), np.ones(len(rows), dtype=bool)
        return Evidence(rows, vectors, self.mean[rows] @ vectors, variance, everywhere)


@dataclass(frozen=True)
class Observations:
    """A stock's evidence as one value a year: values = root u + error, with root^2 = gain.

    If the stock shares nothing, its values are independent and standard normal. So hiding some
    years leaves the others as they are, and the stock alone predicts 0 for the hidden ones.
    """

    values: Vector
    root: Matrix

    @classmethod
    def of(cls, stock: Evidence, n_years: int) -> Self:
        vectors, gains = stock.by_year(n_years), stock.observed * np.maximum(1 - stock.variance, 0)
        values = stock.mean * np.sqrt(gains) / np.maximum(gains, _FAINT)
        return cls(vectors @ values, (vectors * np.sqrt(gains)) @ vectors.T)

    @cached_property
    def gains(self) -> Vector:
        return np.sum(self.root**2, axis=1)

    @cached_property
    def seen(self) -> Mask:
        return self.gains >= _SEEN

    @property
    def typical_gain(self) -> float:
        """In the years that it has seen."""
        return float(self.gains[self.seen].mean()) if self.seen.any() else 1e-6

    @cached_property
    def information(self) -> Information:
        return Information(self.values @ self.root, self.root.T @ self.root)

    def hiding(self, years: Mask) -> "Observations":
        return Observations(self.values * ~years, self.root * ~years[:, None])

    def tempered(self) -> "Observations":
        """Scaled down if they vary more than sigma_r allows, by two standard errors of a spread.

        A lender whose sigma_r is too small would otherwise outweigh the rest.
        """
        count = max(self.seen.sum(), 1)
        spread = np.sqrt(np.sum(self.values[self.seen] ** 2) / count)
        return Observations(self.values / max(spread / (1 + np.sqrt(2 / count)), 1), self.root)

    def predicted(self, years: Mask, response: Response) -> tuple[Vector, Vector]:
        """The mean and variance of hidden values, from the stock's response without them."""
        root = self.root[years]
        return root @ response.force, np.maximum(1 + np.vecdot(root @ response.change, root), 1e-9)


def solve(matrix: Matrix, right: Matrix) -> tuple[Matrix, float]:
    """The solution, and the log of the determinant, which is positive here."""
    factors, _, solution, failed = lapack.dgesv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("a stock's prior is singular")
    return solution, float(np.log(abs(factors.diagonal())).sum())

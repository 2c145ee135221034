"""Effects of covariates on log recruits: a line, or a penalized spline. Each averages zero."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from multirec.arrays import Matrix, Vector

_MOST_KNOTS = 200


@dataclass(frozen=True)
class CovariateTerm:
    """The first column of the basis is the standardised covariate, and is not penalized.

    The other columns are wiggles, scaled so that their coefficients' sum of squares is the
    integral of the squared second derivative. A line has none.
    """

    name: str
    centre: float
    spread: float
    knots: Vector
    wiggles: Matrix  # (knot, wiggle)
    trend: Matrix  # (2, wiggle): the mean and the slope that are taken out of each

    @classmethod
    def of(cls, name: str, values: Vector, size: int = 2) -> Self:
        """A thin plate regression spline (Wood 2003) with `size` functions, the constant included.

        Two functions make a line.
        """
        centre, spread = float(values.mean()), float(values.std())
        z = (values - centre) / spread
        knots = np.unique(z)
        if len(knots) > _MOST_KNOTS:
            knots = np.quantile(knots, np.linspace(0, 1, _MOST_KNOTS))
        size = min(size, len(knots))
        if size <= 2:
            return cls(name, centre, spread, np.zeros(0), np.zeros((0, 0)), np.zeros((2, 0)))
        energy = _radial(knots, knots)
        roots, vectors = np.linalg.eigh(energy)
        leading = vectors[:, np.argsort(-abs(roots))[:size]]
        natural = leading @ np.linalg.qr(leading.T @ _line(knots), mode="complete")[0][:, 2:]
        roots, vectors = np.linalg.eigh(natural.T @ energy @ natural)
        kept = roots > 1e-12 * roots.max()
        wiggles = natural @ vectors[:, kept] / np.sqrt(roots[kept])
        trend = np.linalg.lstsq(_line(z), _radial(z, knots) @ wiggles)[0]
        return cls(name, centre, spread, knots, wiggles, trend)

    @property
    def size(self) -> int:
        return 1 + self.wiggles.shape[1]

    def basis(self, values: Any) -> Matrix:
        """Adds a last axis, of functions. Beyond the data the effect goes on as a line."""
        z = (np.asarray(values, dtype=float) - self.centre) / self.spread
        bends = _radial(z, self.knots) @ self.wiggles - _line(z) @ self.trend
        return np.concatenate([z[..., None], bends], axis=-1)


def _radial(z: Vector, knots: Vector) -> Matrix:
    return abs(z[..., None] - knots) ** 3 / 12


def _line(z: Vector) -> Matrix:
    return np.stack([np.ones_like(z), z], axis=-1)

"""Laplace's approximation: near a fit, an objective is a quadratic and its estimates Gaussian."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from multirec.arrays import Mask, Matrix, Vector
from multirec.inference.fit import StockFit
from multirec.inference.held import HeldStock
from multirec.stocks.protocol import Assessment, Series


@dataclass(frozen=True)
class Approximation:
    """An objective as a quadratic in deviations r = J x, the other parameters being refitted.

    With gradient g and Hessian H: mean = r - J H^-1 g, covariance = J H^-1 J', and
    minimum = objective - g' H^-1 g / 2.
    """

    minimum: float
    mean: Vector
    covariance: Matrix

    @classmethod
    def near(cls, fit: StockFit, deviations: Vector, jacobian: Matrix) -> Self:
        curvature = fit.curvature
        root, slope = curvature.whiten(jacobian.T), curvature.whiten(fit.gradient)
        return cls(fit.value - float(slope @ slope) / 2, deviations - root.T @ slope, root.T @ root)


@dataclass(frozen=True)
class Directions:
    """Standardised deviations u = r / sigma_r, along the eigenvectors of their covariance.

    In each direction u ~ N(mean, variance), the stock's own N(0, 1) penalty included.
    """

    vectors: Matrix  # (year, direction)
    mean: Vector
    variance: Vector
    observed: Mask  # False for a direction that a constraint fixes, and not the data
    minimum: float  # of the stock's own objective, as approximated
    here: Vector  # u at the fit's parameters
    repair: Vector  # precision added where the data's own is negative
    excess: Vector  # the variance of u that this repair takes away

    @classmethod
    def near(
        cls, fit: StockFit, deviations: Vector, jacobian: Matrix, sigma: float, shared: float = 0.0
    ) -> Self:
        """`shared` is the share of sigma_r^2 that a link explained in this fit.

        Away from its own optimum a stock's Hessian need not be positive definite, but with the
        link's share added it is. That share is added, and taken out again by direction.
        """
        stiffness = shared / (1 - shared)
        added = stiffness / sigma**2 * jacobian.T @ jacobian
        stiff = Approximation.near(replace(fit, hessian=fit.hessian + added), deviations, jacobian)
        values, vectors = np.linalg.eigh(stiff.covariance / sigma**2)
        values = np.maximum(values, 1e-300)
        here = deviations @ vectors / sigma
        step = stiff.mean @ vectors / sigma - here
        # Data cannot carry negative information. Where the curvature says they do, it is taken
        # as zero and the slope is kept, so no variance exceeds the prior's 1.
        kept = np.maximum(1 - stiffness * values, values)
        mean, variance = here + step / kept, values / kept
        fall = np.where(values > 1e-12, step**2 / values * (1 / kept - 1), 0).sum() / 2
        # Deviations held to a sum of zero look like a precise observation of their level
        span = np.sum(abs(vectors) > abs(vectors).max(axis=0) / 2, axis=0)
        level = (abs(vectors.sum(axis=0)) > 0.99 * np.sqrt(span)) & (span > 2)
        return cls(
            vectors=vectors,
            mean=mean,
            variance=variance,
            observed=~(level & (variance < 0.02) & (abs(mean) < 0.02)),
            minimum=stiff.minimum - float(fall),
            here=here,
            repair=(kept - (1 - stiffness * values)) / values,
            excess=np.maximum(values - (1 - shared), 0),
        )


class QuadraticStock(HeldStock):
    """A stock's objective to second order about its fit alone. It costs next to nothing."""

    def __init__(self, stock: Assessment, fit: StockFit) -> None:
        super().__init__(stock, fit.x, ~fit.free)
        self._fit = fit

    def objective(self, x: Vector) -> tuple[float, Vector]:
        fit, step = self._fit, x - self._fit.x
        bend = fit.hessian @ step
        return fit.value + float((fit.gradient + bend / 2) @ step), fit.gradient + bend

    def hessian(self, x: Vector) -> Matrix:
        return self._fit.hessian

    def series(self, x: Vector) -> Mapping[str, Series]:
        return {}

    def components(self, x: Vector) -> Mapping[str, float]:
        return {"own": self.objective(x)[0]}

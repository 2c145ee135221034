"""Unbounded coordinates in which a stock's posterior is near a standard normal."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg

from multirec.arrays import Mask, Matrix, Vector
from multirec.inference.fit import StockFit
from multirec.numerics.curvature import made_positive
from multirec.numerics.newton import refine
from multirec.stocks.protocol import Assessment

_MOST_HESSIANS = 3


@dataclass(frozen=True)
class Coordinates:
    """z = centre + root w. A parameter is z, its exponential from one bound, or its logistic."""

    held: Vector  # every parameter; those that are not `free` keep these values
    free: Mask
    lower: Vector  # this and the rest are of the free parameters
    upper: Vector
    centre: Vector
    root: Matrix

    @classmethod
    def near(cls, stock: Assessment, fit: StockFit) -> Self:
        """About the mode of z, from the Hessian there.

        The Jacobian of z is a logarithmic barrier at each bound. So that mode is inside the bounds
        even where the fit is on one, and a parameter that the data leave flat still has a scale.
        """
        free = stock.parameters.lower < stock.parameters.upper
        lower, upper = stock.parameters.lower[free], stock.parameters.upper[free]

        def whole(x: Vector) -> Vector:
            full = fit.x.copy()
            full[free] = x
            return full

        def objective(x: Vector) -> tuple[float, Vector]:
            gaps = np.array([x - lower, upper - x])
            if not (gaps > 0).all():
                return np.inf, x
            value, gradient = stock.objective(whole(x))
            barrier = np.log(gaps[np.isfinite(gaps)]).sum()
            return value - barrier, gradient[free] - 1 / gaps[0] + 1 / gaps[1]

        def hessian(x: Vector) -> Matrix:
            barrier = np.diag((x - lower) ** -2 + (upper - x) ** -2)
            return stock.hessian(whole(x))[np.ix_(free, free)] + barrier

        stiffness = (abs(fit.gradient) + np.sqrt(abs(np.diag(fit.hessian))))[free]
        margin = np.minimum((upper - lower) / 100, 0.1 / np.maximum(stiffness, 0.1))
        start = np.clip(fit.x[free], lower + margin, upper - margin)
        endless = np.full(len(start), np.inf)
        mode = refine(objective, hessian, start, -endless, endless, _MOST_HESSIANS)
        gaps = np.array([mode.x - lower, upper - mode.x])
        bounded = np.isfinite(gaps).any(axis=0)
        above, below = np.where(np.isfinite(gaps), gaps, 1.0)
        centre = np.where(bounded, np.log(above / below), mode.x)
        slope = 1 / np.where(bounded, np.sum(1 / gaps, axis=0), 1.0)
        factor = linalg.cholesky(made_positive(mode.hessian * slope * slope[:, None]))
        return cls(fit.x, free, lower, upper, centre, linalg.inv(factor))

    def __len__(self) -> int:
        return len(self.centre)

    def parameters(self, w: Array) -> tuple[Array, Array]:
        """All the stock's parameters, and the log Jacobian up to a constant."""
        z = self.centre + self.root @ w
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        both, one = has_lower & has_upper, has_lower ^ has_upper
        lower, upper = np.where(has_lower, self.lower, 0), np.where(has_upper, self.upper, 0)
        side = np.where(has_lower, 1.0, -1.0) * one
        x = jnp.where(one, lower + upper + side * jnp.exp(side * z), z)
        x = jnp.where(both, lower + (upper - lower) * jax.nn.sigmoid(z), x)
        log_jacobian = side @ z - both @ (jax.nn.softplus(z) + jax.nn.softplus(-z))
        return jnp.asarray(self.held).at[np.flatnonzero(self.free)].set(x), log_jacobian

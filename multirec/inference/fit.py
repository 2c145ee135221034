"""Minimise a stock's objective, and derive estimates with their standard errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.errors import InputError
from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import CONVERGED, Optimum, refine
from multirec.numerics.phases import fit_in_phases
from multirec.stocks.protocol import Assessment, HasComponents, HasSeries, Series

# From a Jacobian (quantity, parameter) to the quantities' variances
Variances = Callable[[Matrix], Vector]


@dataclass(frozen=True)
class StockFit:
    """A stock's parameters, with its own objective and gradient there, free of any link.

    Hessians are costly, so `hessian` is the last one taken, at the parameters `hessian_at`.
    `free` is False for a parameter on a bound.
    """

    x: Vector
    value: float
    gradient: Vector
    hessian: Matrix
    hessian_at: Vector
    free: Mask

    @classmethod
    def of(cls, end: Optimum) -> Self:
        at = end.x if end.hessian_at is None else end.hessian_at
        return cls(end.x, end.value, end.gradient, end.hessian, at, end.free)

    @property
    def curvature(self) -> Curvature:
        """The factored Hessian, which gives delta-method variances."""
        return Curvature(self.hessian, self.free)

    @property
    def converged(self) -> bool:
        """Whether H is positive definite, and a Newton step gains nothing: g' H^-1 g / 2 ~ 0."""
        curvature = self.curvature
        slope = curvature.whiten(self.gradient)
        return curvature.positive_definite and bool(slope @ slope / 2 < CONVERGED)


@dataclass(frozen=True)
class Estimated:
    """A derived series with its standard errors."""

    years: Integers
    values: Vector
    se: Vector


def fit_alone(stock: Assessment) -> StockFit:
    """Fit a stock with no link, through its phases, from its own starting values."""
    parameters, size = stock.parameters, len(stock.parameters)
    value, gradient = stock.objective(parameters.start)
    if np.shape(gradient) != (size,) or not np.isfinite([value, *gradient]).all():
        raise InputError(
            f'stock "{stock.name}": at its starting values the objective is {value:g}, with a '
            f"gradient of shape {np.shape(gradient)}. It must be finite, with {size} finite "
            "derivatives. Choose other starting values."
        )
    bounds, pilot = (parameters.lower, parameters.upper), getattr(stock, "pilot", None)
    end = fit_in_phases(
        stock.objective, stock.hessian, parameters.start, *bounds, parameters.phases, pilot
    )
    return StockFit.of(end)


def fit_from(stock: Assessment, x: Vector, max_hessians: int = 12) -> StockFit:
    """Fit all the parameters at once, by Newton's method from a point near the optimum."""
    lower, upper = stock.parameters.lower, stock.parameters.upper
    start = np.clip(x, lower, upper)
    return StockFit.of(refine(stock.objective, stock.hessian, start, lower, upper, max_hessians))


def move(stock: Assessment, fit: StockFit, x: Vector) -> StockFit:
    with np.errstate(all="ignore"):
        value, gradient = stock.objective(x)
    return replace(fit, x=x, value=float(value), gradient=np.asarray(gradient))


def renew_hessian(stock: Assessment, fit: StockFit) -> StockFit:
    return replace(fit, hessian=np.asarray(stock.hessian(fit.x)), hessian_at=fit.x)


def series_of(stock: Assessment, fit: StockFit) -> Mapping[str, Series]:
    """Derivatives are taken with the last Hessian, whose pass a model can reuse. A converged fit
    lies within thousandths of a standard error of there, so the values follow linearly."""
    near = stock.series(fit.hessian_at) if isinstance(stock, HasSeries) else {}
    step = fit.x - fit.hessian_at
    return {name: replace(s, values=s.values + s.jacobian @ step) for name, s in near.items()}


def with_errors(series: Mapping[str, Series], variances: Variances) -> dict[str, Estimated]:
    return {
        name: Estimated(
            np.asarray(s.years), s.values, np.sqrt(variances(s.jacobian) + s.extra_variance)
        )
        for name, s in series.items()
    }


def components_of(stock: Assessment, fit: StockFit) -> Mapping[str, float]:
    return stock.components(fit.x) if isinstance(stock, HasComponents) else {"own": fit.value}

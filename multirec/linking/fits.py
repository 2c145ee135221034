"""One stock's side of the work: fit it alone, refit it under a link, and approximate it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.errors import InputError
from multirec.formats.region import Membership
from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import Optimum, quasi_newton
from multirec.numerics.phases import fit_in_phases
from multirec.stocks.protocol import Assessment, HasComponents, HasSeries, Series

# From a Jacobian (quantity, parameter) to the quantities' variances
Variances = Callable[[Matrix], Vector]


@dataclass(frozen=True)
class Member:
    """A stock, and where its deviations meet the years of the index."""

    stock: Assessment
    membership: Membership
    linked: Mask  # which of the stock's deviations fall in the index
    rows: Integers  # where in the index they fall
    jacobian: Matrix  # (linked year, parameter)

    @classmethod
    def place(cls, stock: Assessment, membership: Membership, years: Integers) -> Self:
        linked = np.isin(stock.deviations.years, years)
        rows = np.searchsorted(years, stock.deviations.years[linked])
        jacobian = stock.deviations.jacobian(len(stock.parameters))[linked]
        return cls(stock, membership, linked, rows, jacobian)

    def with_stock(self, stock: Assessment) -> Self:
        """The same place, for a stock with the same years."""
        return replace(
            self,
            stock=stock,
            jacobian=stock.deviations.jacobian(len(stock.parameters))[self.linked],
        )

    def deviations(self, x: Vector) -> Vector:
        return self.jacobian @ x + self.stock.deviations.offset[self.linked]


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


@dataclass(frozen=True)
class Estimated:
    """A derived series with its standard errors."""

    years: Integers
    values: Vector
    se: Vector


@dataclass(frozen=True)
class Pull:
    """A link's Gaussian term on a stock's linked deviations r: r' precision r / 2 - linear' r."""

    linked: Mask
    precision: Matrix
    linear: Vector


@dataclass(frozen=True)
class Approximation:
    """A stock's objective as a quadratic in its linked deviations, the rest being refitted."""

    minimum: float
    mean: Vector
    covariance: Matrix

    @classmethod
    def near(cls, member: Member, fit: StockFit) -> Self:
        curvature = Curvature(fit.hessian, fit.free)
        root, slope = curvature.whiten(member.jacobian.T), curvature.whiten(fit.gradient)
        mean = member.deviations(fit.x) - root.T @ slope
        return cls(fit.value - float(slope @ slope) / 2, mean, root.T @ root)


def fit_alone(stock: Assessment) -> StockFit:
    """Fit a stock with no link, from its own starting values."""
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


def refit(stock: Assessment, fit: StockFit, pull: Pull, tolerance: float) -> StockFit:
    """Minimise the stock's own objective plus the pull of the link."""
    parameters = stock.parameters
    jacobian = stock.deviations.jacobian(len(parameters))[pull.linked]
    offset = stock.deviations.offset[pull.linked]

    def pulled(x: Vector) -> tuple[float, Vector]:
        value, gradient = stock.objective(x)
        r = jacobian @ x + offset
        force = pull.precision @ r
        value += float(r @ (force / 2 - pull.linear))
        return value, gradient + (force - pull.linear) @ jacobian

    guess = fit.hessian + jacobian.T @ pull.precision @ jacobian
    bounds = parameters.lower, parameters.upper
    end = quasi_newton(pulled, fit.x, *bounds, guess, tolerance=tolerance)
    return replace(move(stock, fit, end.x), free=end.free)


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

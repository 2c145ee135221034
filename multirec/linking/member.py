"""A stock as a member of a link, and its fit under the link's pull."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.formats.region import Membership
from multirec.inference.fit import StockFit, move
from multirec.inference.laplace import Approximation
from multirec.numerics.newton import quasi_newton
from multirec.stocks.protocol import Assessment


@dataclass(frozen=True)
class Member:
    """A stock, and where its deviations meet the years of the index."""

    stock: Assessment
    membership: Membership
    linked: Mask  # which of the stock's deviations fall in the index
    rows: Integers  # where in the index they fall
    jacobian: Matrix  # (linked year, parameter)

    @classmethod
    def of(cls, stock: Assessment, membership: Membership, years: Integers) -> Self:
        linked = np.isin(stock.deviations.years, years)
        rows = np.searchsorted(years, stock.deviations.years[linked])
        jacobian = stock.deviations.jacobian(len(stock.parameters))[linked]
        return cls(stock, membership, linked, rows, jacobian)

    def with_stock(self, stock: Assessment) -> Self:
        """The same membership, for a stock with the same years."""
        return replace(
            self,
            stock=stock,
            jacobian=stock.deviations.jacobian(len(stock.parameters))[self.linked],
        )

    def deviations(self, x: Vector) -> Vector:
        return self.jacobian @ x + self.stock.deviations.offset[self.linked]

    def approximation(self, fit: StockFit) -> Approximation:
        return Approximation.near(fit, self.deviations(fit.x), self.jacobian)


@dataclass(frozen=True)
class Pull:
    """A link's Gaussian term on a stock's linked deviations r: r' precision r / 2 - linear' r."""

    linked: Mask
    precision: Matrix
    linear: Vector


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

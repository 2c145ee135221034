"""What a single-stock assessment offers, so that it can be linked.

A stock knows nothing about the shared index. It offers an objective, its derivatives, and where
its recruitment deviations sit among its parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError


class Parameters:
    """The estimated parameters of a stock: starting values, bounds, names and phases.

    A parameter is held at its start until its phase is reached. Scalars apply to all parameters.
    """

    def __init__(
        self,
        start: ArrayLike,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        names: Sequence[str] | None = None,
        phases: ArrayLike = 1,
    ) -> None:
        self.start: Vector = np.array(start, dtype=float, ndmin=1)
        size = len(self.start)
        if self.start.ndim != 1 or not np.isfinite(self.start).all():
            raise InputError("Parameters: start must be a vector of finite numbers.")
        self.lower: Vector = _one_each(lower, size, "Parameters: lower")
        self.upper: Vector = _one_each(upper, size, "Parameters: upper")
        self.phases: Integers = _one_each(phases, size, "Parameters: phases").astype(np.int64)
        self.names = tuple(f"x[{i}]" for i in range(size)) if names is None else tuple(names)
        if len(self.names) != size:
            raise InputError(f"Parameters: {len(self.names)} names for {size} values. Name each.")
        for i in np.flatnonzero(~((self.lower <= self.start) & (self.start <= self.upper))):
            raise InputError(
                f"Parameters: {self.names[i]} starts at {self.start[i]:g}, outside its bounds "
                f"{self.lower[i]:g} to {self.upper[i]:g}. Move the start or widen the bounds."
            )

    def __len__(self) -> int:
        return len(self.start)


class Deviations:
    """Where the recruitment deviations sit among a stock's parameters `x`.

    Give `positions` when the deviations are `x[positions]`. Give `matrix` (year, parameter) when
    they are `matrix @ x + offset`, as with a sum-to-zero constraint. Years are birth years. The
    deviations have the bias adjustment taken out, and the stock's objective includes their
    N(0, sigma_r^2) penalty. `bias_adjustment` is the fraction of sigma_r^2 / 2 applied each year.
    """

    def __init__(
        self,
        years: ArrayLike,
        *,
        sigma_r: float,
        positions: ArrayLike | None = None,
        matrix: ArrayLike | None = None,
        offset: ArrayLike = 0.0,
        bias_adjustment: ArrayLike | None = None,
    ) -> None:
        given = np.array(years, dtype=float, ndmin=1)
        if given.ndim != 1 or not np.isfinite(given).all() or (given % 1).any():
            raise InputError("Deviations: years must be a list of whole numbers.")
        if (np.diff(given) <= 0).any():
            raise InputError("Deviations: years must rise, with none repeated. Sort them.")
        if not 0 < sigma_r < np.inf:
            raise InputError(f"Deviations: sigma_r is {sigma_r}. Give a positive number.")
        if (positions is None) == (matrix is None):
            raise InputError("Deviations: give either positions or matrix.")
        size = len(given)
        self.years: Integers = given.astype(np.int64)
        self.sigma_r = float(sigma_r)
        self.offset: Vector = _one_each(offset, size, "Deviations: offset")
        self.bias_adjustment: Vector | None = None
        if bias_adjustment is not None:
            self.bias_adjustment = _one_each(bias_adjustment, size, "Deviations: bias_adjustment")
        self._positions = None if positions is None else np.array(positions, dtype=int, ndmin=1)
        self._matrix = np.array(matrix, dtype=float, ndmin=2)
        if len(self._matrix if self._positions is None else self._positions) != size:
            raise InputError(
                f"Deviations: give one position or matrix row for each of {size} years."
            )

    def jacobian(self, n_parameters: int) -> Matrix:
        """The derivative of the deviations in the parameters, with axes (year, parameter)."""
        if self._positions is None:
            if self._matrix.shape[1] == n_parameters:
                return self._matrix
        elif ((self._positions >= 0) & (self._positions < n_parameters)).all():
            return np.eye(n_parameters)[self._positions]
        raise InputError(
            f"Deviations: the positions or matrix columns do not fit {n_parameters} parameters. "
            "Count positions from 0, and give the matrix one column for each parameter."
        )

    def values(self, x: Vector) -> Vector:
        """The deviations at parameters `x`."""
        return self.jacobian(len(x)) @ x + self.offset


@dataclass(frozen=True)
class Series:
    """A derived quantity by year, with its derivative (year, parameter) for the delta method.

    `extra_variance` is any variance that the stock's parameters do not account for. A series
    that cannot follow the parameters is `frozen`, and is reported for the stock alone only.
    """

    years: Integers
    values: Vector
    jacobian: Matrix
    extra_variance: Vector | float = 0.0
    frozen: bool = False


@runtime_checkable
class Assessment(Protocol):
    """A single-stock assessment. `HasSeries`, `HasComponents` and `HasInputs` are optional."""

    @property
    def name(self) -> str: ...

    @property
    def parameters(self) -> Parameters: ...

    @property
    def deviations(self) -> Deviations: ...

    def objective(self, x: Vector) -> tuple[float, Vector]:
        """The negative log-likelihood with all priors and penalties, and its gradient."""

    def hessian(self, x: Vector) -> Matrix:
        """The second derivatives of the objective."""


@runtime_checkable
class HasSeries(Protocol):
    def series(self, x: Vector) -> Mapping[str, Series]:
        """Derived quantities for series.csv, by column: "ssb", "recruits", "depletion", ..."""


@runtime_checkable
class HasComponents(Protocol):
    def components(self, x: Vector) -> Mapping[str, float]:
        """Named terms that add up to the objective, for likelihood.csv."""


@runtime_checkable
class HasInputs(Protocol):
    def inputs(self) -> Mapping[str, Any]:
        """Text, numbers and arrays that define the stock. They are kept in run.h5."""


@runtime_checkable
class Tunable(Protocol):
    @property
    def tunable(self) -> Sequence[str]:
        """Which of "sigma_r" and "bias_ramp" can be changed."""

    def retuned(self, sigma_r: float | None, ramp: Sequence[float] | None) -> Assessment:
        """The stock with a fixed sigma_r, or a ramp of four years and a maximum, or both."""


def by_model_year(stock: Assessment) -> Deviations:
    """Each deviation that the stock estimates. These are its `deviations`, unless its model counts
    quarters or months as years, and those are averaged by calendar year."""
    return getattr(stock, "model_deviations", stock.deviations)


def _one_each(values: ArrayLike, size: int, what: str) -> Vector:
    array = np.asarray(values, dtype=float)
    if array.shape not in ((), (size,)) or np.isnan(array).any():
        raise InputError(f"{what} must be one number, or {size} of them.")
    return np.broadcast_to(array, size).copy()

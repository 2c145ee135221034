"""The Gaussian term that a stock gets on its shared parameters, added from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import special

from multirec.arrays import Integers, Matrix, Vector
from multirec.inference.fit import StockFit
from multirec.stocks.protocol import Assessment, HasComponents, HasSeries, Parameters, Series

_EDGE = 1e-10


@runtime_checkable
class HasPriors(Protocol):
    def without_priors(self, names: Sequence[str]) -> Assessment:
        """The same parameters, with no prior on those named."""


@dataclass(frozen=True)
class Scale:
    """The scale on which a parameter is normal across stocks. A logit spans `lower` to `upper`."""

    kind: str
    lower: float = 0.0
    upper: float = 1.0

    @property
    def limits(self) -> tuple[float, float]:
        edge = _EDGE * (self.upper - self.lower)
        return {
            "identity": (-np.inf, np.inf),
            "log": (1e-100, np.inf),
            "logit": (self.lower + edge, self.upper - edge),
        }[self.kind]

    def at(self, x: float) -> tuple[float, float, float]:
        """The value on this scale, and its first two derivatives."""
        if self.kind == "identity":
            return x, 1.0, 0.0
        if self.kind == "log":
            return np.log(x), 1 / x, -1 / x**2
        below, above = x - self.lower, self.upper - x
        return np.log(below / above), 1 / below + 1 / above, above**-2 - below**-2

    def back(self, values: Vector) -> Vector:
        if self.kind == "logit":
            return self.lower + (self.upper - self.lower) * special.expit(values)
        return np.exp(values) if self.kind == "log" else values


@dataclass(frozen=True)
class SharedTerm:
    """(v - centre)' precision (v - centre) / 2, where v is `x[positions]` on its `scales`.

    `kinds` count the region's shared parameters. The stock's own priors on `replaced` are dropped.
    A stock that shares nothing has empty arrays.
    """

    kinds: Integers
    positions: Integers
    scales: list[Scale]
    replaced: list[str]
    centre: Vector
    precision: Matrix

    def on(self, stock: Assessment) -> Assessment:
        """The stock that a linked fit belongs to."""
        return self.added_to(self.stripped(stock))

    def stripped(self, stock: Any) -> Assessment:
        return stock.without_priors(self.replaced) if self.replaced else stock

    def added_to(self, stock: Assessment, bounded: bool = True) -> Assessment:
        return _WithTerm(stock, self, bounded) if self.scales else stock

    def scaled(self, x: Vector) -> Matrix:
        """Rows: v, and its first two derivatives."""
        each = [scale.at(x[i]) for scale, i in zip(self.scales, self.positions, strict=True)]
        return np.reshape(each, (-1, 3)).T

    def jacobian(self, x: Vector) -> Matrix:
        """Of v: (shared parameter, parameter)."""
        return self.scaled(x)[1][:, None] * (self.positions[:, None] == np.arange(len(x)))

    def force(self, x: Vector) -> Vector:
        """The term's slope in v."""
        return self.precision @ (self.scaled(x)[0] - self.centre)

    def objective(self, x: Vector) -> tuple[float, Vector]:
        force = self.force(x)
        return float(force @ (self.scaled(x)[0] - self.centre)) / 2, force @ self.jacobian(x)

    def hessian(self, x: Vector) -> Matrix:
        jacobian = self.jacobian(x)
        hessian = jacobian.T @ self.precision @ jacobian
        hessian[self.positions, self.positions] += self.force(x) * self.scaled(x)[2]
        return hessian

    def in_place_of(self, old: "SharedTerm", fit: StockFit) -> StockFit:
        (value, gradient), (old_value, old_gradient) = self.objective(fit.x), old.objective(fit.x)
        return replace(
            fit,
            value=fit.value + value - old_value,
            gradient=fit.gradient + gradient - old_gradient,
            hessian=fit.hessian + self.hessian(fit.hessian_at) - old.hessian(fit.hessian_at),
        )


@dataclass(frozen=True)
class Pooling:
    """A term for each stock, and how often they have been updated."""

    terms: list[SharedTerm]
    updates: int = 0


class _WithTerm:
    def __init__(self, stock: Assessment, term: SharedTerm, bounded: bool) -> None:
        self.name, self.deviations = stock.name, stock.deviations
        self._stock, self._term, own = stock, term, stock.parameters
        lower, upper = own.lower.copy(), own.upper.copy()
        for i, scale in zip(term.positions, term.scales, strict=True):
            inside = np.clip([lower[i], upper[i]], *scale.limits)
            lower[i], upper[i] = inside if bounded else (-np.inf, np.inf)
        start = np.clip(own.start, lower, upper)
        self.parameters = Parameters(
            start, lower=lower, upper=upper, names=own.names, phases=own.phases
        )

    def objective(self, x: Vector) -> tuple[float, Vector]:
        own, added = self._stock.objective(x), self._term.objective(x)
        return own[0] + added[0], own[1] + added[1]

    def hessian(self, x: Vector) -> Matrix:
        return self._stock.hessian(x) + self._term.hessian(x)

    def series(self, x: Vector) -> Mapping[str, Series]:
        return self._stock.series(x) if isinstance(self._stock, HasSeries) else {}

    def components(self, x: Vector) -> Mapping[str, float]:
        own: Mapping[str, float]
        if isinstance(self._stock, HasComponents):
            own = self._stock.components(x)
        else:
            own = {"own": self._stock.objective(x)[0]}
        return {**own, "shared_parameters": self._term.objective(x)[0]}

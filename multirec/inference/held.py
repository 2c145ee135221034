"""A stock with some of its parameters held."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from multirec.arrays import Mask, Matrix, Vector
from multirec.stocks.protocol import Assessment, HasComponents, HasSeries, Parameters, Series


class HeldStock:
    """A stock with other starting values, at which those in `held` stay."""

    def __init__(self, stock: Assessment, start: Vector, held: Mask) -> None:
        own = stock.parameters
        self.stock, self.name, self.deviations = stock, stock.name, stock.deviations
        lower, upper = np.where(held, start, own.lower), np.where(held, start, own.upper)
        self.parameters = Parameters(
            start, lower=lower, upper=upper, names=own.names, phases=own.phases
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "stock":
            raise AttributeError(name)
        return getattr(self.stock, name)

    def without_priors(self, names: Sequence[str]) -> Assessment:
        bare = getattr(self.stock, "without_priors", lambda _: self.stock)(names)
        own = self.parameters
        return self if bare is self.stock else HeldStock(bare, own.start, own.lower == own.upper)

    def objective(self, x: Vector) -> tuple[float, Vector]:
        return self.stock.objective(x)

    def hessian(self, x: Vector) -> Matrix:
        return self.stock.hessian(x)

    def series(self, x: Vector) -> Mapping[str, Series]:
        return self.stock.series(x) if isinstance(self.stock, HasSeries) else {}

    def components(self, x: Vector) -> Mapping[str, float]:
        if isinstance(self.stock, HasComponents):
            return self.stock.components(x)
        return {"own": self.objective(x)[0]}

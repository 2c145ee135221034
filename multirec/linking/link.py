"""What the orchestrator asks of a link, and the state that passes between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import pandas as pd

from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.fits import StockFit
from multirec.linking.shared.population import SharedPopulation
from multirec.linking.shared.term import Pooling

Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Point(Generic[Shared]):
    """Every parameter of the joint problem: the stocks' own, and the link's.

    With shared parameters, each fit includes its stock's term in `pooling`.
    """

    fits: list[StockFit]
    shared: Shared
    objective: float
    pooling: Pooling | None = None


@dataclass(frozen=True)
class Predicted:
    """A stock's deviations in years of the index that it has not seen."""

    years: Integers
    deviations: Vector
    covariance: Matrix


@dataclass(frozen=True)
class Outcome:
    """What a link reports at its final point."""

    index: Any  # what a stock needs in order to borrow under this link
    links: pd.DataFrame  # indexed by the stock's position
    costs: Vector | None  # each stock's link term, where the objective has one for each
    converged: bool
    max_gradient: float
    # (stock, Jacobian in its parameters) -> variances
    variances: Callable[[int, Matrix], Vector]
    # A Jacobian for each stock -> the covariance of all their rows
    covariance: Callable[[Sequence[Matrix]], Matrix]
    deviation_variances: list[Vector]
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    population: SharedPopulation | None = None  # of the shared parameters
    predicted: list[Predicted] = field(default_factory=list)  # by stock, if the link can say


class Link(Protocol[Shared]):
    """A way of tying stocks to an index. A link keeps no state: all of it is in the point."""

    def start(self, singles: Sequence[StockFit]) -> Point[Shared]:
        """Choose a starting index from the single-stock fits."""

    def round(self, point: Point[Shared]) -> Point[Shared]:
        """Refit the stocks given the index, then update the index given the stocks."""

    def settled(self, before: Point[Shared], after: Point[Shared]) -> bool:
        """Whether a round gained so little that it is time to polish."""

    def polish(self, point: Point[Shared]) -> Point[Shared]:
        """Optimise all parameters together, and leave each stock's Hessian up to date."""

    def review(
        self, point: Point[Shared], singles: Sequence[StockFit]
    ) -> tuple[Point[Shared], bool]:
        """The point to carry on from, and whether it is final."""

    def trace(self, point: Point[Shared]) -> dict[str, float]:
        """Figures to record after each step."""

    def outcome(self, point: Point[Shared]) -> Outcome: ...

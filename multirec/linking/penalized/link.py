"""The penalized link as the orchestrator sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from multirec.arrays import Vector
from multirec.formats.region import IndexSettings
from multirec.linking.fits import Member, StockFit
from multirec.linking.link import Outcome, Point
from multirec.linking.penalized.joint import Joint
from multirec.linking.penalized.outcome import describe
from multirec.linking.penalized.search import (
    SAME_OBJECTIVE,
    LocalOptimum,
    alike,
    best_optimum,
    distinct,
    search,
)
from multirec.linking.penalized.surrogate import Surrogate
from multirec.linking.penalized.term import Links, LinkTerm
from multirec.linking.penalized.tuning import mean_standard_error, tuned
from multirec.linking.pool import StockPool

_TAU_BAR_TOLERANCE = 1e-4
_MOST_TUNINGS = 12
_MOST_TRIALS = 8
_ROUND_GAIN = 1e-6


@dataclass(frozen=True)
class Penalized:
    """The links, and what the review of them has found so far."""

    links: Links
    tau_bars: list[float] = field(default_factory=list)  # each one tried on the stocks
    beaten: list[Links] = field(default_factory=list)  # optima that lost at their own tau_bar
    rivals: list[LocalOptimum] = field(default_factory=list)


class PenalizedLink:
    """With `index`, the stocks borrow from that fixed index at `settings.tau_bar`."""

    def __init__(
        self,
        members: Sequence[Member],
        pool: StockPool,
        n_years: int,
        settings: IndexSettings,
        index: Vector | None = None,
    ) -> None:
        self._term = LinkTerm(members, n_years, index_is_fixed=index is not None)
        self._joint = Joint(self._term, pool)
        self._settings, self._index = settings, index
        self._paper = settings.standard_errors == "paper"

    def start(self, singles: Sequence[StockFit]) -> Point[Penalized]:
        """The best optimum of the approximations, at the tau_bar that suits it."""
        surrogate, given = self._joint.surrogate(singles), self._settings
        links = best_optimum(
            surrogate, given.tau_bar, self._index, given.starts, given.seed, self._paper
        )
        return Point(list(singles), Penalized(links), np.inf)

    def round(self, point: Point[Penalized]) -> Point[Penalized]:
        return _with(point, self._joint.round(_bare(point), _ROUND_GAIN / 1000))

    def settled(self, before: Point[Penalized], after: Point[Penalized]) -> bool:
        return before.objective - after.objective < _ROUND_GAIN

    def polish(self, point: Point[Penalized]) -> Point[Penalized]:
        return _with(point, self._joint.polish(_bare(point)))

    def review(
        self, point: Point[Penalized], singles: Sequence[StockFit]
    ) -> tuple[Point[Penalized], bool]:
        """Tune tau_bar. Once it stands, look for a better optimum."""
        shared, surrogate = point.shared, self._joint.surrogate(point.fits)
        tau_bar = self._next_tau_bar(point, surrogate)
        if abs(tau_bar - shared.links.tau_bar) > _TAU_BAR_TOLERANCE:
            point = replace(point, shared=replace(shared, tau_bars=[*shared.tau_bars, tau_bar]))
            return _with(
                point, self._joint.at(point.fits, shared.links.with_tau_bar(tau_bar))
            ), False

        rivals, best = self._challenge(_bare(point), surrogate, singles)
        if best is None:
            return replace(point, shared=replace(shared, rivals=rivals)), True
        beaten = [*shared.beaten, shared.links]
        return _with(replace(point, shared=replace(shared, beaten=beaten)), best), False

    def trace(self, point: Point[Penalized]) -> dict[str, float]:
        return {"tau_bar": point.shared.links.tau_bar}

    def outcome(self, point: Point[Penalized]) -> Outcome:
        return describe(self._joint, _bare(point), point.shared.rivals, self._settings)

    def _next_tau_bar(self, point: Point[Penalized], surrogate: Surrogate) -> float:
        """Tuning stops if it goes round in a circle, each optimum calling for another's tau_bar."""
        shared, links = point.shared, point.shared.links
        circling = any(
            np.array_equal(links.signs, old.signs) and np.array_equal(links.at_floor, old.at_floor)
            for old in shared.beaten
        )
        if self._settings.tau_bar or circling or len(shared.tau_bars) >= _MOST_TUNINGS:
            return links.tau_bar
        newton = self._joint.newton(_bare(point))
        if not newton.hessian.positive_definite:
            return links.tau_bar
        deviations = self._joint.deviations(point.fits)
        exact = mean_standard_error(self._term, links, deviations, newton.blocks, self._paper)
        return tuned(surrogate, links, self._paper, exact)

    def _challenge(
        self, point: Point[Links], surrogate: Surrogate, singles: Sequence[StockFit]
    ) -> tuple[list[LocalOptimum], Point[Links] | None]:
        """The other optima, and a better point if there is one.

        A rival is tried on the stocks themselves unless the approximations rule it out by a wide
        margin: three times their error in predicting the single-stock optima.
        """
        error = float(np.sum(abs(surrogate.minima - [fit.value for fit in singles])))
        found = search(surrogate, point.shared, self._settings.starts, self._settings.seed)
        rivals = [optimum for optimum in found if not alike(optimum.links, point.shared)]
        for k, rival in enumerate(rivals[:_MOST_TRIALS]):
            if rival.objective > point.objective + 3 * error - SAME_OBJECTIVE:
                break
            trial = self._try(point.fits, rival.links)
            if trial.objective < point.objective - SAME_OBJECTIVE:
                return [], trial
            rivals[k] = LocalOptimum(trial.shared, trial.objective)
        return [o for o in distinct(rivals) if not alike(o.links, point.shared)], None

    def _try(self, fits: list[StockFit], links: Links) -> Point[Links]:
        point = Point(fits, links, np.inf)
        for _ in range(20):
            before, point = point, self._joint.round(point, tolerance=1e-5)
            if before.objective - point.objective < 1e-3:
                break
        return point


def _bare(point: Point[Penalized]) -> Point[Links]:
    return Point(point.fits, point.shared.links, point.objective)


def _with(point: Point[Penalized], moved: Point[Links]) -> Point[Penalized]:
    return Point(moved.fits, replace(point.shared, links=moved.shared), moved.objective)

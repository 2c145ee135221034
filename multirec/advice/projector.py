"""One stock, ready to be projected under any fishing and recruitment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Unprojectable
from multirec.advice.equilibrium import Targets, equilibrium, intensity_for
from multirec.advice.harvest import ControlRule, HarvestStrategy
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Runs
from multirec.arrays import Matrix, Vector
from multirec.formats.scenarios import POINTS, Level, ScenarioFishing, Scenarios, StockSettings
from multirec.linking.draws import Spread
from multirec.stocks.age_structured import AgeStructuredStock


@dataclass(frozen=True)
class SampledStock:
    """MCMC draws, a row for each run, and the stock as it was sampled."""

    stock: AgeStructuredStock
    parameters: Matrix
    loadings: Matrix | None = None


class Projector:
    def __init__(
        self,
        assessed: AssessedStock,
        settings: Scenarios,
        random: RandomNumbers,
        sampled: SampledStock | None = None,
    ) -> None:
        self.assessed, self.settings, self.random = assessed, settings, random
        self._sampled = sampled
        self._which = "benchmark" if settings.conditions == "benchmark" else "future"
        self._conditions = getattr(assessed.estimate, self._which)
        self.benchmarks = Targets.of(assessed.estimate, assessed.settings)
        self.targets = Targets(self._conditions.pooled, assessed.settings)
        own = settings.stock.get(assessed.name, StockSettings())
        self.limit = own.limit or settings.limit
        self.target = own.target or settings.target or Level(unfished=assessed.settings.depletion)
        self._msy: dict[bool, Vector] = {}

    @cached_property
    def estimate(self) -> Runs:
        assessed, loadings = self.assessed, self.assessed.spread.loadings
        return Runs(
            self._conditions,
            assessed.estimate.history,
            late=assessed.late if self._which == "future" else None,
            loadings=None if loadings is None else loadings[None],
        )

    @cached_property
    def runs(self) -> Runs:
        assessed, loadings = self.assessed, self.estimate.loadings
        if self._sampled:
            distinct, rows = np.unique(self._sampled.parameters, axis=0, return_inverse=True)
            model = self._sampled.stock, Spread.none(distinct[0])
            drawn = AssessedStock(*model, assessed.origin, self.settings.recent_years).at(
                distinct, rows
            )
            conditions, history = getattr(drawn, self._which), drawn.history
            loadings = loadings if self._sampled.loadings is None else self._sampled.loadings
        elif self.settings.uncertainty and assessed.spread.known:
            rng = self.random.stream("parameters", assessed.name)
            parameters = assessed.spread.draw(rng, self.random.errors, assessed.stock.parameters)
            conditions, history = assessed.drawn(parameters, self._which)
        else:
            return self.estimate
        return Runs(conditions, history, True, self.estimate.late, loadings)

    def level(self, level: Level, runs: Runs) -> Vector:
        """A multiple of an uncertain reference point follows that point in each run."""
        if level.ssb is not None:
            return np.array([level.ssb])
        if level.msy is None:
            none, first = self.benchmarks.unfished, self.assessed.estimate.history.unfished
            error = runs.history.unfished / first
            return (level.unfished or 0) * none.ssb * error
        if runs.errors not in self._msy:
            intensity = np.array([self._point("msy")])
            if runs.errors:
                intensity = Targets(runs.conditions.pooled, self.assessed.settings).find_each("msy")
            here = equilibrium(runs.conditions.pooled, intensity)
            self._msy[runs.errors] = here.ssb
        return level.msy * self._msy[runs.errors]

    def _point(self, name: str) -> float:
        """The intensity at a reference point, under the conditions that are projected."""
        found, tabled = (t.find(POINTS[name]) for t in (self.targets, self.benchmarks))
        if np.isnan(found):
            raise Unprojectable(f'no F that the model allows gives "{name}". Give F as a number')
        now, then = equilibrium(self.targets.conditions, found), None
        if np.isfinite(tabled):
            then = equilibrium(self.benchmarks.conditions, tabled)
        ends = [[e.f, e.catch, e.ssb] for e in (now, then) if e]
        if not then or not np.allclose(ends[0], ends[1], rtol=0.01, atol=0):
            self.assessed.notes.append(
                f'"{name}" is found afresh for the projected biology, selectivity and fleets: F is '
                f"{now.f[0]:.4g}, with an equilibrium catch of {ends[0][1][0]:.5g}. To project "
                'those of reference_points.csv, set conditions = "benchmark".'
            )
        return found

    def same_f(self, runs: Runs) -> Vector:
        """What keeps a mean F the same in every run, whatever the scale of its selectivity."""
        if not self.assessed.spec.reporting.f.endswith("mean"):
            return np.ones(1)
        first, last = runs.conditions.reporting.f_ages
        own, drawn = (
            c.f_per_intensity[..., first : last + 1].mean(axis=(1, 2, 3))
            for c in (self.targets.conditions, runs.conditions.pooled)
        )
        return np.divide(own, drawn, out=np.ones_like(drawn), where=drawn > 0)

    def strategy(self, fishing: ScenarioFishing, runs: Runs) -> HarvestStrategy:
        catches, taken = fishing.catch or [], fishing.catch_is or "dead"
        if catches and not fishing.sets_f:
            return HarvestStrategy([], catches, taken)
        point = fishing.point or {"40-10": "spr", "ices": "msy"}.get(fishing.rule or "")
        multipliers = np.array(fishing.f_multiplier or [1.0])
        if fishing.f:
            years = np.arange(max(len(fishing.f), len(multipliers)))
            f = np.take(fishing.f, years, mode="clip") * multipliers.take(years, mode="clip")
            intensities = intensity_for(self.targets.conditions, f)[:, None] * self.same_f(runs)
        elif point:
            intensities = multipliers[:, None] * self._point(point) * self.same_f(runs)
        else:
            intensities = multipliers[:, None] * runs.conditions.recent
        return HarvestStrategy(list(intensities), catches, taken, self._rule(fishing, runs))

    def _rule(self, fishing: ScenarioFishing, runs: Runs) -> ControlRule | None:
        if not fishing.rule:
            return None
        levels = (
            fishing.trigger or Level(unfished=0.4),
            fishing.cutoff or Level(unfished=0.1 if fishing.rule == "40-10" else 0),
        )
        trigger, cutoff = (self.level(level, self.estimate)[0] for level in levels)
        if cutoff >= trigger:
            raise Unprojectable(
                f"the rule's cutoff ({cutoff:.5g}) is not below its trigger ({trigger:.5g})"
            )
        high, low = (self.level(level, runs) for level in levels)
        return ControlRule(fishing.rule, high, low, fishing.buffer or 1.0)

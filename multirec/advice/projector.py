"""One stock, ready to be projected under any fishing and recruitment."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Unprojectable
from multirec.advice.equilibrium import Targets, equilibrium, intensity_for
from multirec.advice.harvest import ControlRule, Errors, HarvestStrategy
from multirec.advice.ices.points import IcesPoints
from multirec.advice.ices.year_classes import follows_ices
from multirec.advice.inputs import ProjectionInputs
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Runs
from multirec.arrays import Matrix, Vector
from multirec.formats.ices import IcesSettings
from multirec.formats.scenarios import POINTS, Level, ScenarioFishing, Scenarios, StockSettings
from multirec.linking.draws import Spread
from multirec.spec.dating import per_calendar_year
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
        self._ices = own.ices or settings.ices
        self.follows_ices = bool(self._ices) or follows_ices(assessed.spec)
        self._levels = own.limit or settings.limit, own.target or settings.target
        self._msy: dict[bool, Vector] = {}

    @cached_property
    def ices(self) -> IcesPoints:
        return IcesPoints(self.assessed, self._ices or IcesSettings())

    @cached_property
    def limit(self) -> Level:
        return self._levels[0] or self._by_ices("blim") or Level(unfished=0.2)

    @cached_property
    def target(self) -> Level:
        trigger = "btrigger" if self._ices and self._ices.btrigger else "bpa"
        usual = Level(unfished=self.assessed.settings.depletion)
        return self._levels[1] or self._by_ices(trigger) or usual

    def _by_ices(self, name: str) -> Level | None:
        if not self.follows_ices:
            return None
        try:
            return Level(ssb=self.ices[name])
        except Unprojectable as reason:
            if self._ices:
                raise
            self.assessed.notes.append(f"its limit and target are not ICES's, as {reason}.")
            return None

    def levels_in_words(self) -> Iterator[tuple[str, str]]:
        trigger = "btrigger" if self._ices and self._ices.btrigger else "bpa"
        for item, given, name in zip(
            ("limit", "target"), self._levels, ("blim", trigger), strict=True
        ):
            level: Level = getattr(self, item)
            if level.unfished is not None:
                source = f"{100 * level.unfished:g}% of unfished"
                source += ", a default that is no agency's" * (item == "limit" and not given)
            elif level.msy is not None:
                source = f"{level.msy:g} times that at MSY"
            else:
                source = "as given" if given else f"{name.capitalize()}: {self.ices.source(name)}"
            yield item, f"a spawning output of {self.level(level, self.estimate)[0]:.6g} ({source})"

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
            drawn = self.all_drawn(assessed)
            conditions, history = getattr(drawn, self._which), drawn.history
            loadings = loadings if self._sampled.loadings is None else self._sampled.loadings
        elif self.settings.uncertainty and assessed.spread.known:
            conditions, history = assessed.drawn(self._parameters, self._which)
        else:
            return self.estimate
        return Runs(conditions, history, True, self.estimate.late, loadings)

    @cached_property
    def _parameters(self) -> Matrix:
        assessed, rng = self.assessed, self.random.stream("parameters", self.assessed.name)
        return assessed.spread.draw(rng, self.random.errors, assessed.stock.parameters)

    def all_drawn(self, assessed: AssessedStock) -> ProjectionInputs:
        """The runs of this stock, with or without a forecast."""
        if not self._sampled:
            uncertain = self.settings.uncertainty and assessed.spread.known
            return assessed.all_drawn(self._parameters) if uncertain else assessed.estimate
        distinct, rows = np.unique(self._sampled.parameters, axis=0, return_inverse=True)
        model, forecast = (
            (self._sampled.stock, Spread.none(distinct[0])),
            assessed.settings.forecast,
        )
        recent = self.settings.recent_years * per_calendar_year(assessed.spec)
        forecast = forecast if assessed.estimate.ahead else None
        return AssessedStock(*model, assessed.origin, recent, forecast).at(distinct, rows)

    def unfished_error(self, runs: Runs) -> Vector:
        return runs.history.unfished / self.assessed.estimate.history.unfished

    def level(self, level: Level, runs: Runs) -> Vector:
        """A multiple of an uncertain reference point follows that point in each run."""
        if level.ssb is not None:
            return np.array([level.ssb])
        if level.msy is None:
            return (level.unfished or 0) * self.benchmarks.unfished.ssb * self.unfished_error(runs)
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
        spec = self.assessed.spec
        if not spec.reporting.f.endswith("mean"):
            return np.ones(1)
        first, last = runs.conditions.reporting.f_ages
        durations = np.repeat(spec.calendar.durations, spec.areas)
        own, drawn = (
            c.f_per_intensity[..., first : last + 1].mean(axis=(2, 3)) @ durations
            for c in (self.targets.conditions, runs.conditions.pooled)
        )
        return np.divide(own, drawn, out=np.ones_like(drawn), where=drawn > 0)

    def strategy(
        self, fishing: ScenarioFishing, runs: Runs, errors: Errors | None = None
    ) -> HarvestStrategy:
        catches, taken = fishing.catch or [], fishing.catch_is or "dead"
        if catches and not fishing.sets_f:
            return HarvestStrategy([], catches, taken)
        point = fishing.point or {"40-10": "spr", "ices": "msy"}.get(fishing.rule or "")
        multipliers, given = np.array(fishing.f_multiplier or [1.0]), fishing.f
        if fishing.rule == "ices" and not fishing.trigger:
            if not self.follows_ices:
                raise Unprojectable("the ICES rule needs a trigger. Add it, or an [ices] table")
            given = given or (None if fishing.point else [self.ices["fmsy"]])
        if given:
            years = np.arange(max(len(given), len(multipliers)))
            f = np.take(given, years, mode="clip") * multipliers.take(years, mode="clip")
            intensities = intensity_for(self.targets.conditions, f)[:, None] * self.same_f(runs)
        elif point:
            intensities = multipliers[:, None] * self._point(point) * self.same_f(runs)
        else:
            intensities = multipliers[:, None] * runs.conditions.recent
        rule = self._rule(fishing, runs)
        return HarvestStrategy(list(intensities), catches, taken, rule, errors=errors)

    def _rule(self, fishing: ScenarioFishing, runs: Runs) -> ControlRule | None:
        if not fishing.rule:
            return None
        levels = (
            fishing.trigger
            or (
                Level(ssb=self.ices["btrigger"]) if fishing.rule == "ices" else Level(unfished=0.4)
            ),
            fishing.cutoff or Level(unfished=0.1 if fishing.rule == "40-10" else 0),
        )
        trigger, cutoff = (self.level(level, self.estimate)[0] for level in levels)
        if cutoff >= trigger:
            raise Unprojectable(
                f"the rule's cutoff ({cutoff:.5g}) is not below its trigger ({trigger:.5g})"
            )
        high, low = (self.level(level, runs) for level in levels)
        return ControlRule(fishing.rule, high, low, fishing.buffer or 1.0)

"""One stock, ready to be projected under any fishing and recruitment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multirec.advice.chance import Chance
from multirec.advice.conditions import DEAD, KILLED, RETAINED, Conditions, Unprojectable
from multirec.advice.equilibrium import Targets, equilibrium, intensity_for
from multirec.advice.harvest import Harvest, Rule
from multirec.advice.recruiting import Runs
from multirec.advice.status import Status
from multirec.arrays import Matrix, Vector
from multirec.formats.scenarios import POINTS, Level, ScenarioFishing, Scenarios, StockSettings
from multirec.linking.draws import Spread
from multirec.stocks.age_structured import AgeStructuredStock


@dataclass(frozen=True)
class Posterior:
    """MCMC draws, a row for each run, and the stock as it was sampled."""

    stock: AgeStructuredStock
    parameters: Matrix
    loadings: Matrix | None = None


class Projector:
    def __init__(
        self,
        status: Status,
        settings: Scenarios,
        chance: Chance,
        posterior: Posterior | None = None,
    ) -> None:
        self.status, self.settings, self.chance = status, settings, chance
        self._posterior = posterior
        self._which = "benchmark" if settings.conditions == "benchmark" else "future"
        self.benchmarks = Targets(status.conditions("benchmark"), status.settings)
        self.targets = Targets(status.conditions(self._which), status.settings)
        own = settings.stock.get(status.name, StockSettings())
        self.limit = own.limit or settings.limit
        self.target = own.target or settings.target or Level(unfished=status.settings.depletion)
        self._msy: dict[bool, Vector] = {}

    @cached_property
    def estimate(self) -> Runs:
        status, loadings = self.status, self.status.spread.loadings
        return Runs(
            self.targets.conditions,
            status.estimate.history,
            late=status.late if self._which == "future" else None,
            loadings=None if loadings is None else loadings[None],
        )

    @cached_property
    def runs(self) -> Runs:
        status, loadings = self.status, self.estimate.loadings
        if self._posterior:
            distinct, rows = np.unique(self._posterior.parameters, axis=0, return_inverse=True)
            sampled = self._posterior.stock, Spread.none(distinct[0])
            drawn = Status(*sampled, status.origin, self.settings.recent_years).at(distinct, rows)
            schedule, history = getattr(drawn, self._which), drawn.history
            loadings = loadings if self._posterior.loadings is None else self._posterior.loadings
        elif self.settings.uncertainty and status.spread.known:
            rng = self.chance.stream("parameters", status.name)
            parameters = status.spread.draw(rng, self.chance.errors, status.stock.parameters)
            schedule, history = status.drawn(parameters, self._which)
        else:
            return self.estimate
        return Runs(Conditions(status.spec, schedule), history, True, self.estimate.late, loadings)

    def level(self, level: Level, runs: Runs) -> Vector:
        """A multiple of an uncertain reference point follows that point in each run."""
        if level.ssb is not None:
            return np.array([level.ssb])
        if level.msy is None:
            none, first = self.benchmarks.unfished, self.status.estimate.history.unfished
            error = runs.history.unfished / first
            return (level.unfished or 0) * none.recruits * none.spawners * error
        if runs.errors not in self._msy:
            intensity = np.array([self._point("msy")])
            if runs.errors:
                intensity = Targets(runs.conditions, self.status.settings).find_each("msy")
            here = equilibrium(runs.conditions, intensity)
            self._msy[runs.errors] = here.recruits * here.spawners
        return level.msy * self._msy[runs.errors]

    def _point(self, name: str) -> float:
        """The intensity at a reference point, under the conditions that are projected."""
        found, tabled = (t.find(POINTS[name]) for t in (self.targets, self.benchmarks))
        if np.isnan(found):
            raise Unprojectable(f'no F that the model allows gives "{name}". Give F as a number')
        now, then = equilibrium(self.targets.conditions, found), None
        if np.isfinite(tabled):
            then = equilibrium(self.benchmarks.conditions, tabled)
        ends = [[e.f, e.recruits * e.dead, e.recruits * e.spawners] for e in (now, then) if e]
        if not then or not np.allclose(ends[0], ends[1], rtol=0.01, atol=0):
            self.status.notes.append(
                f'"{name}" is found afresh for the projected biology, selectivity and fleets: F is '
                f"{now.f[0]:.4g}, with an equilibrium catch of {ends[0][1][0]:.5g}. To project "
                'those of reference_points.csv, set conditions = "benchmark".'
            )
        return found

    def same_f(self, runs: Runs) -> Vector:
        """What keeps a mean F the same in every run, whatever the scale of its selectivity."""
        if not self.status.spec.reporting.f.endswith("mean"):
            return np.ones(1)
        own, drawn = (
            c.by_age(c.schedule.scaled[:, KILLED])[..., c.f_ages].mean(axis=(1, 2))
            for c in (self.targets.conditions, runs.conditions)
        )
        return np.divide(own, drawn, out=np.ones_like(drawn), where=drawn > 0)

    def harvest(self, fishing: ScenarioFishing, runs: Runs) -> Harvest:
        catches, taken = fishing.catch or [], RETAINED if fishing.catch_is == "retained" else DEAD
        if catches and not fishing.sets_f:
            return Harvest([], catches, taken)
        point = fishing.point or {"40-10": "spr", "ices": "msy"}.get(fishing.rule or "")
        multipliers = np.array(fishing.f_multiplier or [1.0])
        if fishing.f:
            years = np.arange(max(len(fishing.f), len(multipliers)))
            f = np.take(fishing.f, years, mode="clip") * multipliers.take(years, mode="clip")
            intensities = intensity_for(self.targets.conditions, f)[:, None] * self.same_f(runs)
        elif point:
            intensities = multipliers[:, None] * self._point(point) * self.same_f(runs)
        else:
            intensities = multipliers[:, None] * runs.conditions.schedule.recent
        return Harvest(list(intensities), catches, taken, self._rule(fishing, runs))

    def _rule(self, fishing: ScenarioFishing, runs: Runs) -> Rule | None:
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
        return Rule(fishing.rule, high, low, fishing.buffer or 1.0)

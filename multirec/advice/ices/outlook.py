"""The short-term forecast: the intermediate year, the advice year, and the SSB that is left."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Conditions, Removal, Unprojectable
from multirec.advice.engine import Paths, Recruit, simulate
from multirec.advice.equilibrium import intensity_for
from multirec.advice.harvest import HarvestStrategy
from multirec.advice.projector import Projector
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Recruiting, Runs
from multirec.advice.residuals import INFORMED, resolved_alone
from multirec.advice.roots import crossing
from multirec.arrays import Vector
from multirec.formats.ices import IcesSettings
from multirec.formats.scenarios import ScenarioRecruitment, Scenarios
from multirec.model.population.year import Stock

_RUNS = 2000


class Outlook:
    """Paths have three years. Fishing in the last is as in the advice year."""

    def __init__(self, assessed: AssessedStock, settings: IcesSettings, blim: float) -> None:
        self.assessed, self.given = assessed, settings.intermediate
        self.years = assessed.origin + np.arange(1, 4)
        signal = assessed.spread.signal
        lent = () if signal is None else tuple(signal.index)
        random = RandomNumbers.of(settings.seed, _RUNS, assessed.spread.shared.shape[1])
        random = replace(random, lent=lent)
        self._projector = Projector(assessed, Scenarios(), random)
        recent = ScenarioRecruitment(curve="recent", years=settings.recruitment_years)
        self.recruiting = Recruiting(assessed, recent, random, self.years[-1], blim)
        self.conditions = self._projector.estimate.conditions.pooled
        self._expected = self._begin(self._projector.estimate, noise=False)

    def _begin(self, runs: Runs, noise: bool) -> tuple[Stock, Recruit]:
        """A year class of the intermediate year stands, if a survey has already measured it."""
        start, recruit = self.recruiting.begin(runs, noise)
        if not (self.in_model and resolved_alone(self.assessed)[-1] >= INFORMED):
            return start, recruit
        measured = runs.history.recruits[:, -1]
        return start, lambda t, ssb: recruit(t, ssb) if t else measured + 0 * ssb

    @property
    def in_model(self) -> bool:
        """Whether the assessment has the intermediate year's biology and surveys."""
        return bool(self.years[0] == self.assessed.years[-1])

    @cached_property
    def _first(self) -> Conditions | None:
        own = int(self.years[0]), int(self.years[0])
        return self.assessed.conditions_in(own, own).pooled if self.in_model else None

    def _intermediate(self, runs: Runs) -> HarvestStrategy:
        given = self.given
        if given.catch is not None or given.landings is not None:
            removal: Removal = "dead" if given.landings is None else "retained"
            return HarvestStrategy(catches=[given.catch or given.landings or 0.0], removal=removal)
        if given.f is not None:
            return HarvestStrategy(reported=[given.f])
        drawn = runs.history.f[:, self.assessed.years == self.assessed.origin][:, 0]
        return HarvestStrategy(reported=[drawn])

    def _run(self, runs: Runs, begun: tuple[Stock, Recruit], *later: HarvestStrategy) -> Paths:
        future = runs.conditions.pooled
        conditions, strategies = [self._first or future, future], [self._intermediate(runs), *later]
        return simulate(conditions, *begun, strategies, years=len(self.years))

    def at(self, intensity: Vector) -> Paths:
        """At the estimates, with the geometric mean of recent recruitment."""
        return self._run(self._projector.estimate, self._expected, HarvestStrategy([intensity]))

    def intensity(self, f: float) -> Vector:
        return intensity_for(self.conditions, np.array([f]))

    def solve(self, falling: Callable[[Paths], Vector]) -> tuple[Vector, bool]:
        """The intensity at which something falls to 0, and whether any does."""
        found = crossing(lambda x: falling(self.at(x)), self.conditions.most, 1, rtol=1e-9)
        return found, bool(0 < found[0] < self.conditions.most[0] or not falling(self.at(found))[0])

    @cached_property
    def _drawn(self) -> tuple[Stock, Recruit]:
        return self._begin(self._projector.runs, noise=True)

    def runs(self, intensity: Vector, catch: float | None = None) -> Paths:
        """With the parameters and recruits drawn. A `catch` is taken whatever the stock is."""
        runs = self._projector.runs
        fixed = HarvestStrategy([intensity * self._projector.same_f(runs)])
        taken = fixed if catch is None else HarvestStrategy(catches=[catch])
        return self._run(runs, self._drawn, taken, fixed)

    def require_intermediate(self) -> None:
        if self.at(np.zeros(1)).capped[0, 0]:
            raise Unprojectable(
                f"the stock cannot supply what is given for {self.years[0]} under "
                "[ices.intermediate]. Check its units"
            )

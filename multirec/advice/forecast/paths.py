"""A forecast through its years, in every run at once. docs/advice.md."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.forecast.management import Management, Planned, with_newborn
from multirec.advice.inputs import ProjectionInputs
from multirec.advice.unseen import Unseen
from multirec.advice.year import FishedYear, Recruit, Wanted, fish_year, near_cap
from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.model.namespace import stacked
from multirec.model.population.stock_recruit import recruit
from multirec.model.population.year import Stock
from multirec.spec.benchmarks import Forecast


class Paths(NamedTuple):
    """Axes (year, run), and then the fleets by season for the first five. Catches are weights."""

    ofl: Matrix
    abc: Matrix
    catch: Matrix
    retained: Matrix
    fleet_f: Matrix
    ssb: Matrix
    depletion: Matrix
    recruits: Matrix  # by the year in which they enter
    f: Matrix  # as the assessment reports it
    summary_biomass: Matrix
    given: Mask  # whether every fleet's catch was given
    short: Mask  # whether the stock could not supply a catch


@dataclass(frozen=True)
class Future:
    """A stock in each run, with the `intensity` of its overfishing limit and its rule's `anchor`.

    `deviations` (run, year) are recruitment's, and `errors` those of the log of the catch taken.
    """

    assessed: AssessedStock
    settings: Forecast
    unseen: Unseen | None
    inputs: ProjectionInputs
    intensity: Vector
    anchor: Vector
    deviations: Matrix
    errors: Matrix | None = None

    @property
    def years(self) -> Integers:
        return self.assessed.origin + 1 + np.arange(self.settings.years)

    def managed(self) -> Paths:
        """Catches are set on a stock whose recruits are as expected, and then taken from the stock
        that has the deviations. Often the two are the same."""
        management = Management(self.assessed.spec, self.assessed.fleets, self.settings)
        acts = self.settings.deviations.act_on
        own = self.assessed.spec.recruitment.deviations
        random = self.deviations.any() or bool(own and own.forecast_years_adjusted)
        apart = self.errors is not None or (acts == "stock" and random)
        expected = actual = self._start()
        years = []
        for t, year in enumerate(self.years):
            conditions = self.assessed.in_year(self.inputs, year)
            recruits = self._recruit(t, deviates=acts == "catches")
            expected, actual = (self._with_newborn(t, stock) for stock in (expected, actual))
            planned = management.plan(
                year, conditions, expected, recruits, intensity=self.intensity, anchor=self.anchor
            )
            fished = planned.ruled
            at_cap = self.settings.smooth_cap and near_cap(conditions, fished.f)[1].any()
            if planned.adjusted or at_cap:
                fished = management.take(conditions, expected, recruits, planned)
            expected, short = fished.next, planned.short | fished.short
            if apart := apart or at_cap:
                taken = planned._replace(catch=fished.catch(management.removal))
                error = None if self.errors is None else np.exp(self.errors[:, t])
                recruits = self._recruit(t, deviates=acts != "nothing")
                fished = management.take(conditions, actual, recruits, taken, error)
            actual = fished.next
            years.append(self._outcome(fished, planned, short | fished.short))
        return stacked(years)

    def taking(self, catches: Matrix) -> Paths:
        """Under these dead catches (year, fleet by season), with no limits worked out."""
        stock, years, acts = self._start(), [], self.settings.deviations.act_on
        for t, (year, catch) in enumerate(zip(self.years, catches[:, None], strict=True)):
            wanted = Wanted(catch, ["dead" if each else None for each in catch[0]])
            conditions = self.assessed.in_year(self.inputs, year)
            recruits = self._recruit(t, deviates=acts != "nothing")
            fished = fish_year(
                conditions, self._with_newborn(t, stock), 0 * catch, recruits, wanted
            )
            stock = fished.next
            years.append(self._outcome(fished, None, fished.short))
        return stacked(years)

    def _outcome(self, fished: FishedYear, planned: Planned | None, short: Mask) -> Paths:
        catch, fleets = fished.catch("dead"), fished.conditions.fleets
        ofl, abc = (planned.ofl, planned.abc) if planned else (np.nan * catch,) * 2
        free = fleets.counted & fleets.f.any(axis=0)
        return Paths(
            ofl=ofl,
            abc=abc,
            catch=catch,
            retained=fished.catch("retained"),
            fleet_f=fished.f,
            ssb=fished.ssb,
            depletion=fished.ssb / self.inputs.history.unfished,
            recruits=fished.settled,
            f=fished.reported_f,
            summary_biomass=fished.biomass(fished.conditions.reporting.summary_age),
            given=np.array([planned is None or planned.given[free].all()]),
            short=short,
        )

    def _start(self) -> Stock:
        """The same number of runs in every array, with the cohorts that other stocks have seen."""
        (numbers, waiting), assessed = self.inputs.history.stock, self.assessed
        if self.unseen:
            lags = np.array(self.inputs.future.timing.lags)
            born = assessed.origin + 1 + np.arange(waiting.shape[1])[:, None, None] - lags
            numbers = numbers * self.unseen.by_age(assessed.spec, assessed.origin)
            waiting = waiting * np.exp(self.unseen.at(born))
        runs = max(len(numbers), len(self.deviations))
        return Stock(*(np.broadcast_to(a, (runs, *a.shape[1:])) for a in (numbers, waiting)))

    def _with_newborn(self, t: int, stock: Stock) -> Stock:
        conditions = self.assessed.in_year(self.inputs, self.years[t])
        recruits = self._recruit(t, deviates=self.settings.deviations.act_on == "catches")
        return with_newborn(self.assessed.spec, conditions, stock, recruits, self.intensity)

    def _recruit(self, t: int, deviates: bool) -> Recruit:
        """R = base * multiplier * exp(shift + deviation - bias adjustment)."""
        assessed, history, year = self.assessed, self.inputs.history, self.years[t]
        conditions, late = assessed.in_year(self.inputs, year), assessed.late
        if late and (year < late.first_year or conditions.form == "survival"):
            late = None
        base, logs = late.base if late else "curve", np.zeros(1)
        if self.unseen:
            logs = logs + self.unseen.at(year)
        if deviates:
            own = assessed.spec.recruitment.deviations
            adjusted = own and own.forecast_years_adjusted and base != "mean"
            logs = logs + self.deviations[:, t] - bool(adjusted) * history.sigma**2 / 2
        strength = np.exp(logs) * (late.multiplier if late else 1.0)
        if base == "curve":
            multiplier = strength * np.exp(history.shifts[:, t])
            return partial(recruit, conditions.form, curve=conditions.curve, multiplier=multiplier)
        level = history.mean_recruits if base == "mean" else conditions.curve.r0
        return lambda ssb: level * strength + 0 * ssb

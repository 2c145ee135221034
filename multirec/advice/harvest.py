"""How hard the stock is fished each year: a fixed F, fixed catches, or a control rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from multirec.advice.conditions import Conditions, Removal
from multirec.advice.forecast.management import Management, with_newborn
from multirec.advice.roots import crossing
from multirec.advice.year import FishedYear, Recruit, fish_year
from multirec.arrays import Mask, Matrix, Vector
from multirec.model.fleets.catch import Harvest
from multirec.model.population.year import Stock, through_year

# The multipliers (year, run) of F, and of the stock that a rule sees
Errors = tuple[Matrix, Matrix]


@dataclass(frozen=True)
class _Trials:
    """One stock's year at any intensity. The fleets keep their relative F."""

    conditions: Conditions
    stock: Stock
    recruit: Recruit

    def at(self, intensity: Vector) -> FishedYear:
        pooled = self.conditions.pooled
        return fish_year(pooled, self.stock, pooled.fleets.f_at(intensity), self.recruit)

    def taking(
        self, catch: Vector | float, removal: Removal = "dead", highest: Vector | None = None
    ) -> tuple[Vector, Mask]:
        return self.giving(catch, lambda year: year.catch(removal).sum(axis=1), highest)

    def giving(
        self,
        wanted: Vector | float,
        measure: Callable[[FishedYear], Vector],
        highest: Vector | None = None,
    ) -> tuple[Vector, Mask]:
        """The intensity that gives this much, and the runs in which the highest falls short."""

        def short(intensity: Vector) -> Vector:
            return wanted - measure(self.at(intensity))

        highest = self.conditions.pooled.most if highest is None else highest
        found = crossing(short, highest, len(self.stock.numbers))
        at_cap = found >= highest
        return found, at_cap & (short(found) > 1e-6 * wanted) if at_cap.any() else at_cap


def _under(conditions: Conditions, stock: Stock, harvest: Harvest, recruit: Recruit) -> FishedYear:
    """The year with a harvest that is known for every season."""
    after, outcome = through_year(
        stock,
        conditions.year,
        conditions.timing,
        fish=lambda _numbers, _season, own: own,
        recruit=recruit,
        fleets=harvest,
    )
    return FishedYear(conditions, after, outcome)


def _as_seen(stock: Stock, error: Vector) -> Stock:
    return Stock(*(part * error[:, None, None, None] for part in stock))


@dataclass(frozen=True)
class ControlRule:
    """Below `trigger`, "ices" lowers F in step with spawning output, and "40-10" lowers the catch
    along a line that meets 0 at `cutoff`. Both stop fishing below `cutoff`."""

    form: str
    trigger: Vector
    cutoff: Vector
    buffer: float = 1.0

    def intensity(self, trials: _Trials, full: Vector, error: Vector | None) -> tuple[Vector, Mask]:
        """The rule sees the stock as it would spawn under the `full` intensity, times `error`."""
        limit, trigger, cutoff = trials.at(full), self.trigger, self.cutoff
        seen = 1.0 if error is None else error
        ssb, none = limit.ssb * seen, np.zeros(1, dtype=bool)
        if self.form == "ices":
            return full * np.minimum(ssb / np.maximum(trigger, 1e-300), 1) * (ssb >= cutoff), none
        share = (1 - cutoff / np.maximum(ssb, 1e-300)) / (1 - cutoff / trigger)
        catch = self.buffer * np.clip(share, 0, 1) * limit.catch().sum(axis=1) * seen
        if error is None:
            return trials.taking(catch, highest=full)[0], none
        return trials.taking(catch)


@dataclass(frozen=True)
class HarvestStrategy:
    """`catches` take the first years, then `intensities` (by run) follow. The last one goes on.

    `reported` is an F for each year, in the assessment's own measure, that replaces all else.
    The `errors` spare the catches that are given.
    """

    intensities: Sequence[Vector] = ()
    catches: Sequence[float] = ()
    removal: Removal = "dead"
    rule: ControlRule | None = None
    reported: Sequence[Vector | float] = ()
    errors: Errors | None = None
    _last: list[tuple[Conditions, int, Harvest]] = field(default_factory=list, repr=False)

    def fish(
        self, t: int, conditions: Conditions, stock: Stock, recruit: Recruit
    ) -> tuple[FishedYear, Mask]:
        trials, most = _Trials(conditions, stock, recruit), conditions.pooled.most
        if len(self.reported):
            found, capped = trials.giving(self.reported[t], lambda year: year.reported_f)
        elif t < len(self.catches) or not self.intensities:
            found, capped = trials.taking(self.catches[min(t, len(self.catches) - 1)], self.removal)
        else:
            k = min(t - len(self.catches), len(self.intensities) - 1)
            found, capped = np.minimum(self.intensities[k], most), self.intensities[k] > most
            if not (self.rule or self.errors):
                harvest = self._fixed(conditions, k, found)
                return _under(conditions, stock, harvest, recruit), capped
            f_error, ssb_error = (each[t] for each in self.errors) if self.errors else (1.0, None)
            if self.rule:
                found, short = self.rule.intensity(trials, found, ssb_error)
                capped = capped | short
            found, capped = np.minimum(found * f_error, most), capped | (found * f_error > most)
        return fish_year(conditions, stock, conditions.fleets.f_at(found), recruit), capped

    def _fixed(self, conditions: Conditions, k: int, intensity: Vector) -> Harvest:
        """The same F under the same conditions has the same mortality as in the year before."""
        if not any(before is conditions and j == k for before, j, _ in self._last):
            self._last[:] = [(conditions, k, conditions.harvest(conditions.fleets.f_at(intensity)))]
        return self._last[0][2]


@dataclass(frozen=True)
class ForecastStrategy:
    """The stock's own forecast settings set each fleet's catch, from the stock as it is seen.

    `implementation` (year, run) multiplies the catches, and the error in F then follows.
    """

    management: Management
    first_year: int
    intensity: Vector
    anchor: Vector
    errors: Errors | None = None
    implementation: Matrix | None = None

    def fish(
        self, t: int, conditions: Conditions, stock: Stock, recruit: Recruit
    ) -> tuple[FishedYear, Mask]:
        plan = partial(self.management.plan, intensity=self.intensity, anchor=self.anchor)
        stock = with_newborn(self.management.spec, conditions, stock, recruit, self.intensity)
        seen = _as_seen(stock, self.errors[1][t]) if self.errors else stock
        planned = plan(self.first_year + t, conditions, seen, recruit)
        missed = None if self.implementation is None else self.implementation[t]
        fished = planned.ruled
        if planned.adjusted or self.errors or missed is not None:
            fished = self.management.take(conditions, stock, recruit, planned, missed)
        capped = planned.short | fished.short
        if self.errors:
            exact = planned.given | conditions.fleets.held
            f = fished.f * np.where(exact, 1.0, self.errors[0][t][:, None])
            fished = fish_year(conditions, stock, np.minimum(f, conditions.cap), recruit)
        return fished, capped

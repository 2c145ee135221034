"""A year's catches by a stock's forecast settings, in every run at once. docs/advice.md.

Catches and F have the axes (run, season and fleet), as in `Fleets`.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from multirec.advice.conditions import Conditions, Removal, Unprojectable
from multirec.advice.forecast.rules import buffer_in, capped, share_of_f, shared
from multirec.advice.year import FishedYear, Recruit, Wanted, fish_year
from multirec.arrays import Mask, Matrix, Vector
from multirec.model.population.step import Settlement, settle
from multirec.model.population.year import Stock
from multirec.spec import Specification
from multirec.spec.benchmarks import Forecast
from multirec.spec.forecast import Basis, GivenCatch

_PASSES = 3
REMOVALS: dict[Basis, Removal] = {
    "dead": "dead",
    "retained": "retained",
    "dead_numbers": "killed",
    "retained_numbers": "landed",
}


class Planned(NamedTuple):
    """`ofl` and `abc` are dead weights. `catch` is what may be taken, on the settings' basis.

    `ruled` is the year under the control rule and the given catches. It takes that `catch` unless
    the buffer, the caps or the shares have `adjusted` it. `given` marks what the rule did not set,
    and `short` the runs that cannot supply that.
    """

    ofl: Matrix
    abc: Matrix
    catch: Matrix
    ruled: FishedYear
    adjusted: bool
    given: Mask
    short: Mask


def with_newborn(
    spec: Specification, conditions: Conditions, stock: Stock, recruit: Recruit, intensity: Vector
) -> Stock:
    """Stock Synthesis goes through a year several times, so recruits that are mature at birth are
    there at their own spawning."""
    timing, found = conditions.timing, stock
    for _ in range(_PASSES if timing.like_stock_synthesis and spec.mature_at_birth else 0):
        born = fish_year(conditions, found, conditions.fleets.f_at(intensity), recruit).born
        fish = born[:, None, None] * conditions.year.entering(timing) * timing.at_birth
        if timing.n_seasons == 1:
            newborn = Settlement(timing.ages_settling(timing.at_birth), fish)
            found = stock._replace(numbers=settle(stock.numbers, None, newborn))
        else:
            due = (np.arange(timing.years_waiting)[:, None, None] == 0) & timing.at_birth
            found = stock._replace(waiting=np.where(due, fish[:, None], stock.waiting))
    return found


class Management:
    """`fleets` are the names on the model's axis of fishing fleets."""

    def __init__(self, spec: Specification, fleets: tuple[str, ...], settings: Forecast) -> None:
        self.spec, self.fleets, self.settings = spec, fleets, settings
        self.removal = REMOVALS[settings.catch_basis]
        self._given: dict[int, list[tuple[GivenCatch, Mask]]] = defaultdict(list)
        for row in settings.catches:
            self._given[row.year].append((row, self._cells(row)))
        areas = np.tile([spec.fleet(name).area for name in fleets], spec.n_seasons)
        for cap in (cap for cap in settings.area_caps if cap.area > spec.areas):
            raise Unprojectable(f"its forecast caps area {cap.area}, of {spec.areas}. Correct that")
        self._caps = [(self._of([name]), cap) for name, cap in settings.fleet_caps.items()]
        self._caps += [(areas == cap.area, cap.catch) for cap in settings.area_caps]
        self._shares = {}
        for split in sorted(settings.catch_shares, key=lambda split: split.year):
            groups = np.array(
                [self._of(settings.groups.get(name, [name])) for name in split.shares]
            )
            if groups.sum(axis=0).max() > 1:
                raise Unprojectable(f"a fleet has two catch shares from {split.year}. Keep one")
            self._shares[split.year] = groups, np.array(list(split.shares.values()))

    def _of(self, names: list[str] | tuple[str, ...]) -> Mask:
        for name in (name for name in names if name not in self.fleets):
            raise Unprojectable(
                f'its forecast names "{name}", which is no fishing fleet. Choose from '
                f"{', '.join(self.fleets[:20])}"
            )
        return np.tile([name in names for name in self.fleets], self.spec.n_seasons)

    def _cells(self, row: GivenCatch) -> Mask:
        seasons = np.repeat(np.arange(self.spec.n_seasons) + 1, len(self.fleets))
        if (row.season or 1) > self.spec.n_seasons:
            raise Unprojectable(
                f"a catch is given for season {row.season}, of {self.spec.n_seasons}. Correct that"
            )
        cells = self._of([row.fleet] if row.fleet else self.fleets)
        return cells & (seasons == row.season) if row.season else cells

    def buffer(self, year: int) -> float:
        return buffer_in(self.settings, year, self.spec.years[1], self.spec.calendar.year_length)

    def plan(
        self,
        year: int,
        conditions: Conditions,
        stock: Stock,
        recruit: Recruit,
        *,
        intensity: Vector,
        anchor: Vector,
    ) -> Planned:
        """`intensity` gives the overfishing limit. The rule sees the stock as it would spawn under
        that, and its levels are shares of `anchor`. The fleets must not be pooled."""
        fleets, buffer = conditions.fleets, self.buffer(year)
        on_f, on_catch = (buffer, 1.0) if self.settings.buffer_on == "f" else (1.0, buffer)
        limit = fish_year(conditions, stock, fleets.f_at(intensity), recruit)
        ofl = limit.catch("dead")
        abc = ofl * np.where(fleets.held, 1.0, on_catch)
        if on_f != 1:
            abc = fish_year(conditions, stock, fleets.f_at(on_f * intensity), recruit).catch("dead")
        share = share_of_f(self.settings.rule, limit.ssb, anchor)
        f, wanted, given, fixed = self._with_given(
            year, fleets.f_at(on_f * share * intensity), limit
        )
        ruled = fish_year(conditions, stock, f, recruit, wanted)
        taken = ruled.catch(self.removal)
        catch = self._limited(year, taken * np.where(fixed | fleets.held, 1.0, on_catch), fixed)
        return Planned(ofl, abc, catch, ruled, not np.array_equal(catch, taken), given, ruled.short)

    def take(
        self,
        conditions: Conditions,
        stock: Stock,
        recruit: Recruit,
        planned: Planned,
        error: Vector | None = None,
    ) -> FishedYear:
        """The year in which this stock gives the planned catch, times the `error` of each run."""
        catch = planned.catch if error is None else planned.catch * error[:, None]
        f = planned.ruled.f
        removals = [self.removal if fished else None for fished in map(np.any, f.T)]
        wanted = Wanted(catch, removals, self.settings.smooth_cap)
        return fish_year(conditions, stock, f, recruit, wanted)

    def _with_given(
        self, year: int, f: Matrix, limit: FishedYear
    ) -> tuple[Matrix, Wanted | None, Mask, Mask]:
        """F, the catches that are to be found, and the cells that are given and that are fixed.

        A catch of several fleets or seasons is split as it would be at the overfishing limit.
        """
        shape = np.broadcast_shapes(f.shape, limit.f.shape, (len(limit.ssb), 1))
        given, fixed = np.zeros((2, shape[1]), dtype=bool)
        f, catch = np.array(np.broadcast_to(f, shape)), np.zeros(shape)
        removals: list[Removal | None] = [None] * shape[1]
        for row, cells in self._given.get(year, ()):
            cells = cells if row.fleet else cells & limit.conditions.fleets.counted
            given |= cells
            fixed |= cells & (not row.adjusted)
            if not row.catch:
                f[:, cells] = row.f or 0.0
                continue
            numbers = row.fleet and self.spec.fleet(row.fleet).catch_units == "numbers"
            removal = REMOVALS[f"{row.basis}_numbers" if numbers else row.basis]  # type: ignore[index]
            parts = limit.catch(removal)[:, cells]
            parts = np.where(parts.any(axis=1, keepdims=True), parts, 1.0)
            catch[:, cells] = row.catch * parts / parts.sum(axis=1, keepdims=True)
            removals = [removal if own else old for own, old in zip(cells, removals, strict=True)]
        wanted = Wanted(catch, removals, self.settings.smooth_cap)
        return f, wanted if any(removals) else None, given, fixed

    def _limited(self, year: int, catch: Matrix, fixed: Mask) -> Matrix:
        """The fleets' caps come first, then the areas', and then the shares."""
        if year < (self.settings.limits_from or year):
            return catch
        for members, cap in self._caps:
            catch = capped(catch, members, cap, fixed)
        if begun := [first for first in self._shares if first <= year]:
            groups, shares = self._shares[begun[-1]]
            catch = shared(catch, groups & ~fixed, shares)
        return catch

"""The conditions under which a stock is projected for a year, or comes to equilibrium.

Arrays have a first axis of runs, which may be 1 long. `intensity` is the sum, over the seasons, of
the apical F of the fleets that are not held, or of their harvest rates under Pope's method.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.model.fleets.catch import Harvest, baranov, catch, fishing_mortality, pope
from multirec.model.namespace import at, stacked
from multirec.model.plans import Data, Plan
from multirec.model.population.series import SeriesPlan, annual_f
from multirec.model.population.stock_recruit import StockRecruit
from multirec.model.population.year import Timing, Year

Removal = Literal["killed", "landed", "dead", "retained", "counted"]


class Unprojectable(Exception):
    """A stock lacks what a projection needs. The message says what."""


class Removals(NamedTuple):
    """What each fleet takes of one fish for each unit of F, with axes (fleet, group, age)."""

    killed: Data  # a number
    landed: Data  # likewise. The others are weights
    dead: Data
    retained: Data
    counted: Data  # the yield that MSY maximises


class Fleets(Plan):
    """The axis of fleets lists them all for the first season, then for the second, and so on.

    `f` is a fleet's F if that is `held`, and otherwise its share of the intensity. The catch of a
    fleet that is not `in_yield` is no part of the advice. `cost` is that of a unit of F.
    """

    seasons: int
    area: tuple[int, ...]
    areas: int
    held: tuple[bool, ...]
    in_yield: tuple[bool, ...]
    f: Data
    cost: Data
    removals: Removals

    @property
    def counted(self) -> Mask:
        return np.array(self.in_yield)

    @cached_property
    def season(self) -> Integers:
        return np.repeat(np.arange(self.seasons), len(self.area) // self.seasons)

    @cached_property
    def in_area(self) -> Matrix:
        """Axes (fleet, area), for any one season."""
        return np.eye(self.areas)[list(self.area[self.of(0)])]

    def of(self, season: int) -> slice:
        """A season's part of the axis of fleets."""
        count = len(self.area) // self.seasons
        return slice(season * count, (season + 1) * count)

    def by_fleet(self, values: Data) -> Data:
        """Summed over the seasons."""
        return values.reshape(*values.shape[:-1], self.seasons, -1).sum(axis=-2)

    def f_at(self, intensity: Data) -> Data:
        """Each fleet's F."""
        return self.f * np.where(self.held, 1.0, intensity[:, None])

    @cached_property
    def pool(self) -> Integers:
        """A number for each fleet. Those with the same number rise and fall together, in one area
        and season."""
        kinds = np.column_stack([self.season, self.area, self.held, self.in_yield])
        return np.unique(kinds, axis=0, return_inverse=True)[1].ravel()

    def pooled_removals(self) -> Removals:
        """The sums of F times removals over each pool, at an intensity of 1."""
        in_pool = np.eye(self.pool.max() + 1)[self.pool]
        return Removals(*(fishing_mortality(self.f, each, in_pool) for each in self.removals))

    def pooled(self) -> Self:
        """One fleet for each pool, which takes what they take together at any intensity."""
        first = np.unique(self.pool, return_index=True)[1]
        in_pool = np.eye(len(first))[self.pool]
        f = self.f @ in_pool
        per_f = 1 / np.where(f > 0, f, 1.0)
        return replace(
            self,
            area=tuple(self.area[i] for i in first),
            held=tuple(self.held[i] for i in first),
            in_yield=tuple(self.in_yield[i] for i in first),
            f=f,
            cost=(self.f * self.cost) @ in_pool * per_f,
            removals=Removals(*(each * per_f[..., None, None] for each in self.pooled_removals())),
        )


class Conditions(Plan):
    """Biology and fishing, averaged over some years.

    `life` has the runs before the seasons. Its rates and `weight` have an axis of areas, which may
    be 1 long. `recent` is the intensity that gives the F of recent years, and `usual` the mean
    intensity of the allocation years.
    """

    pope: bool
    cap: float
    form: str
    timing: Timing
    reporting: SeriesPlan
    life: Year
    weight: Data  # at the start of the year
    curve: StockRecruit
    fleets: Fleets
    recent: Data
    usual: Data

    @cached_property
    def year(self) -> Year:
        """`life`, as the model's year takes it."""
        by_season = ("m", "movement", "sex_change", "before_spawning")
        own = {name: getattr(self.life, name) for name in by_season}
        return self.life._replace(**{n: a.swapaxes(0, 1) for n, a in own.items() if a is not None})

    @cached_property
    def pooled(self) -> Self:
        """The same totals, at less cost, for as long as the fleets keep their relative F."""
        return replace(self, fleets=self.fleets.pooled())

    def f_at_age(self, f: Data, season: int) -> Data:
        """`f` is that of this season's fleets."""
        killed = self.fleets.removals.killed[:, self.fleets.of(season)]
        return fishing_mortality(f, killed, self.fleets.in_area)

    def harvest_in(self, season: int, f: Data) -> Harvest:
        """`f` is that of this season's fleets."""
        m, duration = self.year.m[season], self.timing.durations[season]
        f_at_age = self.f_at_age(f, season)
        if self.pope:
            return Harvest(f, pope(m, np.minimum(f_at_age, 1 - 1e-9), duration))
        return Harvest(f, baranov(m, f_at_age, duration))

    def _by_season(self, function: Callable[[int, Data], Data], f: Data) -> list[Data]:
        return [function(s, f[:, self.fleets.of(s)]) for s in range(self.fleets.seasons)]

    def harvest(self, f: Data) -> Harvest:
        """A year with these F (run, fleet). The season is the first axis."""
        return stacked(self._by_season(self.harvest_in, f))

    def catch(self, numbers: Data, harvest: Harvest, removal: Removal = "dead") -> Data:
        """From the numbers and the harvest by season, to the axes (run, fleet)."""
        fleets, per_fish = self.fleets, getattr(self.fleets.removals, removal)
        each = [
            catch(numbers[s], at(harvest, s), per_fish[:, fleets.of(s)], fleets.in_area)
            for s in range(fleets.seasons)
        ]
        return np.concatenate(each, axis=-1)

    def reported_f(self, numbers: Data, harvest: Harvest) -> Data:
        """F as the assessment reports it, from the numbers and the harvest by season."""
        durations = np.array(self.timing.durations)

        def dead(in_weight: bool) -> Data:
            return self.catch(numbers, harvest, "dead" if in_weight else "killed")

        f = harvest.f.sum(axis=0) if self.pope else np.tensordot(durations, harvest.f, 1)
        return annual_f(
            self.reporting,
            numbers=numbers[0],
            m=np.tensordot(durations, self.year.m, 1),
            last_numbers=numbers[-1],
            z=harvest.mortality.z[-1] * durations[-1],
            weight=self.weight,
            f=f,
            dead=dead,
        )

    def _at_age(self, held: bool) -> Matrix:
        f = self.fleets.f * (np.array(self.fleets.held) == held)
        return np.concatenate(self._by_season(lambda s, own: self.f_at_age(own, s), f), axis=1)

    @cached_property
    def f_per_intensity(self) -> Matrix:
        """At age, with axes (run, season and area, group, age)."""
        return self._at_age(held=False)

    def reaching(self, f: float) -> Vector:
        """The intensity that puts this F on the most selected fish."""
        room = np.maximum(f - self._at_age(held=True), 0)
        return np.min(room / np.maximum(self.f_per_intensity, 1e-100), axis=(1, 2, 3))

    @cached_property
    def most(self) -> Vector:
        """The highest intensity that the model's cap on F allows."""
        return self.reaching(self.cap)

    @property
    def apical_measure(self) -> str:
        seasons = " in all seasons" * (self.fleets.seasons > 1)
        return f"sum of the fleets' {'harvest rates' if self.pope else 'apical F'}{seasons}"

    @property
    def f_measure(self) -> str:
        """What the stock's F is, in words."""
        ages, first = "ages {}-{}".format(*self.reporting.f_ages), self.reporting.summary_age
        return {
            "exploitation": f"dead catch over biomass from age {first}",
            "exploitation_numbers": f"dead catch over numbers from age {first}",
            "apical": self.apical_measure.removesuffix(" in all seasons"),
            "mean": f"mean F over {ages} weighted by numbers",
            "unweighted_mean": f"mean F over {ages}",
        }[self.reporting.f]

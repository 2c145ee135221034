"""The unchanging conditions under which a stock is projected, or comes to equilibrium.

Arrays have a first axis of runs, which may be 1 long. `intensity` is the sum of the apical F of the
fleets that are not held, or of their harvest rates under Pope's method.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from multirec.arrays import Integers, Matrix, Vector
from multirec.model.fleets.catch import Harvest, baranov, catch, fishing_mortality, pope
from multirec.model.namespace import namespace
from multirec.model.plans import Data, Plan
from multirec.model.population.series import SeriesPlan, annual_f
from multirec.model.population.step import Season, Settlement, Spawning
from multirec.model.population.stock_recruit import StockRecruit

Removal = Literal["killed", "dead", "retained", "counted"]


class Unprojectable(Exception):
    """A stock lacks what a projection needs. The message says what."""


class Removals(NamedTuple):
    """What each fleet takes of one fish for each unit of F, with axes (fleet, group, age)."""

    killed: Data  # a number. The others are weights
    dead: Data
    retained: Data
    counted: Data  # the yield that MSY maximises


class Fleets(Plan):
    """`f` (fleet) is a fleet's F if that is `held`, and otherwise its share of the intensity."""

    area: tuple[int, ...]
    areas: int
    held: tuple[bool, ...]
    f: Data
    removals: Removals

    @cached_property
    def in_area(self) -> Matrix:
        return np.eye(self.areas)[list(self.area)]

    def f_at(self, intensity: Data) -> Data:
        """Each fleet's F."""
        return self.f * namespace(intensity).where(np.array(self.held), 1.0, intensity[:, None])

    @cached_property
    def pool(self) -> Integers:
        """A number for each fleet. Those with the same number rise and fall together in an area."""
        return np.unique(2 * np.array(self.area) + self.held, return_inverse=True)[1]

    def pooled_removals(self) -> Removals:
        """The sums of F times removals over each pool, at an intensity of 1."""
        in_pool = np.eye(self.pool.max() + 1)[self.pool]
        return Removals(*(fishing_mortality(self.f, each, in_pool) for each in self.removals))

    def pooled(self) -> Self:
        """One fleet for each pool, which takes what they take together at any intensity."""
        first = np.unique(self.pool, return_index=True)[1]
        f = self.f @ np.eye(len(first))[self.pool]
        per_f = 1 / np.where(f > 0, f, 1.0)[..., None, None]
        return replace(
            self,
            area=tuple(self.area[i] for i in first),
            held=tuple(self.held[i] for i in first),
            f=f,
            removals=Removals(*(each * per_f for each in self.pooled_removals())),
        )


class Conditions(Plan):
    """Biology and fishing, averaged over some years. All areas have the same biology."""

    pope: bool
    cap: float
    form: str
    recruitment_age: int
    reporting: SeriesPlan
    m: Data  # (1, group, age)
    weight: Data  # likewise
    output: Data  # likewise: the spawning output of one fish
    before_spawning: tuple[Data, Data] | None  # likewise: the years of M and of F before it
    shares: Data  # (area, group): fish at the start of the year, for one recruit
    curve: StockRecruit
    fleets: Fleets
    recent: Data  # the intensity of recent years

    @property
    def season(self) -> Season:
        spawning = Spawning(self.output, self.before_spawning)
        return Season(self.m, spawning, Settlement(self.recruitment_age, self.shares))

    @cached_property
    def pooled(self) -> Self:
        """The same totals, at less cost, for as long as the fleets keep their relative F."""
        return replace(self, fleets=self.fleets.pooled())

    def f_at_age(self, f: Data) -> Data:
        return fishing_mortality(f, self.fleets.removals.killed, self.fleets.in_area)

    def harvest(self, f: Data) -> Harvest:
        """A year with these F (run, fleet)."""
        f_at_age = self.f_at_age(f)
        if self.pope:
            return Harvest(f, pope(self.m, namespace(f_at_age).minimum(f_at_age, 1 - 1e-9)))
        return Harvest(f, baranov(self.m, f_at_age))

    def harvest_at(self, intensity: Data) -> Harvest:
        return self.harvest(self.fleets.f_at(intensity))

    def catch(self, numbers: Data, harvest: Harvest, removal: Removal = "dead") -> Data:
        """Axes (run, fleet)."""
        return catch(numbers, harvest, getattr(self.fleets.removals, removal), self.fleets.in_area)

    def reported_f(self, numbers: Data, harvest: Harvest) -> Data:
        """F as the assessment reports it."""
        return annual_f(
            self.reporting,
            numbers=numbers,
            m=self.m,
            z=harvest.mortality.z,
            weight=self.weight,
            f=harvest.f,
            dead=lambda in_weight: self.catch(numbers, harvest, "dead" if in_weight else "killed"),
        )

    @cached_property
    def f_per_intensity(self) -> Matrix:
        """At age, with axes (run, area, group, age)."""
        return self.f_at_age(self.fleets.f * ~np.array(self.fleets.held))

    def reaching(self, f: float) -> Vector:
        """The intensity that puts this F on the most selected fish."""
        room = np.maximum(f - self.f_at_age(self.fleets.f * np.array(self.fleets.held)), 0)
        return np.min(room / np.maximum(self.f_per_intensity, 1e-100), axis=(1, 2, 3))

    @cached_property
    def most(self) -> Vector:
        """The highest intensity that the model's cap on F allows."""
        return self.reaching(self.cap)

    @property
    def apical_measure(self) -> str:
        return f"sum of the fleets' {'harvest rates' if self.pope else 'apical F'}"

    @property
    def f_measure(self) -> str:
        """What the stock's F is, in words."""
        ages, first = "ages {}-{}".format(*self.reporting.f_ages), self.reporting.summary_age
        return {
            "exploitation": f"dead catch over biomass from age {first}",
            "exploitation_numbers": f"dead catch over numbers from age {first}",
            "apical": self.apical_measure,
            "mean": f"mean F over {ages} weighted by numbers",
            "unweighted_mean": f"mean F over {ages}",
        }[self.reporting.f]

"""The unchanging conditions under which a stock is projected, or comes to equilibrium.

Arrays have a first axis of draws, which may be 1 long. Area, sex and age are one flat axis, called
class. `intensity` is the sum of the fleets' apical F, or harvest rates under Pope's method.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from multirec.arrays import Matrix, Vector
from multirec.model.plans import Data
from multirec.model.population.stock_recruit import CURVES, StockRecruit, equilibrium_recruitment
from multirec.model.precision import float64
from multirec.spec import Specification

# What a fleet takes of each fish for each unit of F. The last three are weights.
KILLED, DEAD, RETAINED, YIELD = range(4)
_SMALLEST_Z = 1e-8


class Unprojectable(Exception):
    """A stock lacks what a projection needs. The message says what."""


class Schedule(NamedTuple):
    """Biology and fishing, averaged over some years."""

    m: Data  # (class)
    weight: Data  # (class)
    output: Data  # (class): spawning output of one fish
    before_spawning: Data  # (M or F, class): the shares that act before spawning
    entry: Data  # (area and sex): fish at the start of the year, for one recruit
    scaled: Data  # (taken, class): by all fleets together, for each unit of intensity
    fixed: Data  # (taken, class): by the fleets whose F is held
    held: Data  # the sum of their F
    recent: Data  # the intensity of recent years
    r0: Data
    steepness: Data
    shape: Data
    unfished_spr: Data  # spawning output per recruit, to which the curve refers


@dataclass(frozen=True)
class Rates:
    """One year's fate of a fish of each class. Fleets take F * selectivity * `exposure`."""

    intensity: Vector
    survival: Matrix
    exposure: Matrix
    spawning: Matrix
    taken: dict[int, Matrix] = field(default_factory=dict)  # that product, once it is needed


@dataclass(frozen=True)
class Conditions:
    spec: Specification
    schedule: Schedule

    @property
    def ages(self) -> int:
        return self.spec.max_age + 1

    @property
    def pope(self) -> bool:
        return self.spec.fishing.method == "pope"

    @cached_property
    def has_fixed(self) -> bool:
        return bool(self.schedule.fixed.any())

    @cached_property
    def spawns_late(self) -> bool:
        return bool(self.schedule.before_spawning.any())

    @property
    def f_ages(self) -> slice:
        low, high = self.spec.reporting.f_ages or (self.spec.max_age // 2,) * 2
        return slice(low, high + 1)

    def by_age(self, values: Matrix) -> Matrix:
        """A view with axes (draw, area and sex, age)."""
        return values.reshape(len(values), -1, self.ages)

    @cached_property
    def most(self) -> Vector:
        """The highest intensity that the model's cap on F allows."""
        return self.reaching(self.spec.fishing.cap)

    def reaching(self, f: float) -> Vector:
        """The intensity that puts this F on the most selected class."""
        s = self.schedule
        room = np.maximum(f - s.fixed[:, KILLED], 0)
        return np.min(room / np.maximum(s.scaled[:, KILLED], 1e-100), axis=1)

    def pressure(self, intensity: Vector, taken: int) -> Matrix:
        pressure = intensity[:, None] * self.schedule.scaled[:, taken]
        return pressure + self.schedule.fixed[:, taken] if self.has_fixed else pressure

    def rates(self, intensity: Vector) -> Rates:
        s, fishing = self.schedule, self.pressure(intensity, KILLED)
        if self.pope:
            exposure, fishing = np.exp(-s.m / 2), -np.log1p(-np.minimum(fishing, 1 - 1e-9))
            survival = np.exp(-s.m - fishing)
        else:
            z = np.maximum(s.m + fishing, _SMALLEST_Z)
            survival = np.exp(-z)
            exposure = (1 - survival) / z
        spawning = s.output
        if self.spawns_late:
            early = s.before_spawning
            spawning = spawning * np.exp(-early[:, 0] * s.m - early[:, 1] * fishing)
        return Rates(intensity, survival, exposure, spawning)

    def catch(self, numbers: Matrix, rates: Rates, taken: int = DEAD) -> Vector:
        if taken not in rates.taken:
            rates.taken[taken] = self.pressure(rates.intensity, taken) * rates.exposure
        return np.vecdot(numbers, rates.taken[taken])

    def reported_f(self, numbers: Matrix, rates: Rates) -> Vector:
        """F as the assessment reports it."""
        reporting, s = self.spec.reporting, self.schedule
        if reporting.f == "apical":
            return rates.intensity + s.held
        if reporting.f.startswith("exploitation"):
            by_weight = reporting.f == "exploitation"
            present = self.by_age(numbers * s.weight if by_weight else numbers)
            taken = self.catch(numbers, rates, DEAD if by_weight else KILLED)
            return taken / (present[..., reporting.summary_age :].sum(axis=(1, 2)) + 1e-300)
        unfished, fished = (
            self.by_age((numbers + 1e-200) * survival)[..., self.f_ages].sum(axis=1)
            for survival in (np.exp(-s.m), rates.survival)
        )
        if reporting.f == "unweighted_mean":
            return np.log(unfished / fished).mean(axis=1)
        return np.log(unfished.sum(axis=1) / fished.sum(axis=1))

    def _curve_parameters(self) -> tuple[Vector, Vector]:
        s, survival = self.schedule, self.spec.recruitment.form == "survival"
        return s.steepness * np.log(s.unfished_spr) if survival else s.steepness, s.shape

    @float64()
    def curve(self, spawners: Vector) -> Vector:
        """The assessment's expected recruits."""
        s, form = self.schedule, CURVES[self.spec.recruitment.form]
        depletion: Data = spawners / (s.r0 * s.unfished_spr)
        return s.r0 * np.asarray(form(depletion, *self._curve_parameters()))  # type: ignore[arg-type]

    @float64()
    def equilibrium_recruits(self, spawners_per_recruit: Vector) -> Vector:
        s, form = self.schedule, self.spec.recruitment.form
        curve = StockRecruit(s.r0, s.steepness, s.shape, s.unfished_spr)
        share = equilibrium_recruitment(form, spawners_per_recruit, curve)
        return s.r0 * (np.minimum(share, 1) if form.startswith("flat_topped") else share)


def f_measure(spec: Specification) -> str:
    """What the stock's F is, in words."""
    reporting, middle = spec.reporting, spec.max_age // 2
    ages = "ages {}-{}".format(*(reporting.f_ages or (middle, middle)))
    rate = "harvest rates" if spec.fishing.method == "pope" else "apical F"
    return {
        "exploitation": f"dead catch over biomass from age {reporting.summary_age}",
        "exploitation_numbers": f"dead catch over numbers from age {reporting.summary_age}",
        "apical": f"sum of the fleets' {rate}",
        "mean": f"mean F over {ages} weighted by numbers",
        "unweighted_mean": f"mean F over {ages}",
    }[reporting.f]

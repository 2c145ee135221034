"""The stock at equilibrium under constant fishing, and the intensities that meet each target."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from multirec.advice.conditions import DEAD, RETAINED, YIELD, Conditions, Rates
from multirec.arrays import Matrix, Vector
from multirec.spec.benchmarks import Benchmarks

# Reference points are sought up to this F on the most selected fish, or the model's cap if higher.
HIGHEST_F = 5.0
_STEP = 1e-4  # relative, for slopes
_GRID = np.geomspace(1e-5, 1, 120)


class Equilibrium(NamedTuple):
    """`spawners` and the catches are per recruit. `gain` is the catch that MSY maximises."""

    f: Vector
    recruits: Vector
    spawners: Vector
    biomass: Vector
    dead: Vector
    retained: Vector
    gain: Vector


def numbers_per_recruit(conditions: Conditions, rates: Rates) -> Matrix:
    survival, age = conditions.by_age(rates.survival), conditions.spec.recruitment.age
    numbers = np.zeros(survival.shape)
    numbers[..., age] = 1
    numbers[..., age + 1 :] = np.cumprod(survival[..., age:-1], axis=-1)
    numbers[..., -1] /= 1 - survival[..., -1]
    return (numbers * conditions.schedule.entry[..., None]).reshape(len(numbers), -1)


def equilibrium(conditions: Conditions, intensity: Vector | float) -> Equilibrium:
    rates = conditions.rates(np.atleast_1d(np.asarray(intensity, dtype=float)))
    numbers = numbers_per_recruit(conditions, rates)
    spawners = np.vecdot(numbers, rates.spawning)
    return Equilibrium(
        conditions.reported_f(numbers, rates),
        conditions.equilibrium_recruits(spawners),
        spawners,
        np.vecdot(numbers, conditions.schedule.weight),
        *(conditions.catch(numbers, rates, taken) for taken in (DEAD, RETAINED, YIELD)),
    )


def bisect(
    falling: Callable[[Vector], Vector], highest: Vector, size: int, steps: int = 45
) -> Vector:
    """Where each of `size` functions crosses 0 from above, between 0 and `highest`."""
    low, high = np.zeros(size), np.broadcast_to(highest, size)
    for _ in range(steps):
        above = falling(middle := (low + high) / 2) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def intensity_for(conditions: Conditions, f: Vector) -> Vector:
    """The intensities whose reported F at equilibrium is `f`. Beyond the cap they are infinite."""

    def short(intensity: Vector) -> Vector:
        rates = conditions.rates(intensity)
        return f - conditions.reported_f(numbers_per_recruit(conditions, rates), rates)

    most = conditions.most
    found = np.where(f > 0, bisect(short, most, len(f)), 0.0)
    return np.where(short(most) > 1e-9, np.inf, found)


class Targets:
    """Each reference point is where its `gap` falls through 0 as fishing rises.

    They are "spr", "btarget", "01", "max" and "peak", which is that of the yield curve.
    """

    def __init__(self, conditions: Conditions, settings: Benchmarks) -> None:
        self.conditions, self.settings = conditions, settings
        cap = conditions.spec.fishing.cap
        self.highest = conditions.reaching(cap if conditions.pope else max(cap, HIGHEST_F))
        self._found: dict[str, float] = {}

    @cached_property
    def unfished(self) -> Equilibrium:
        schedule = self.conditions.schedule
        idle = Conditions(self.conditions.spec, schedule._replace(fixed=0 * schedule.fixed))
        return equilibrium(idle, np.zeros(len(schedule.m)))

    @property
    def msy(self) -> str:
        """The point that stands for MSY."""
        return {"spr": "spr", "depletion": "btarget", "f01": "01"}.get(self.settings.msy, "peak")

    def _slope(self, intensity: Vector, per_recruit: bool) -> Vector:
        up, down = (equilibrium(self.conditions, intensity * (1 + h)) for h in (_STEP, -_STEP))
        if per_recruit:
            return (up.gain - down.gain) / (2 * _STEP * intensity)
        return (up.gain * up.recruits - down.gain * down.recruits) / (2 * _STEP * intensity)

    @cached_property
    def _slope_at_origin(self) -> Vector:
        small = 1e-6 * self.highest
        none, one, two = (equilibrium(self.conditions, k * small).gain for k in range(3))
        return (4 * one - 3 * none - two) / (2 * small)

    def gap(self, name: str, intensity: Vector) -> Vector:
        if name in ("max", "peak"):
            return self._slope(intensity, per_recruit=name == "max")
        if name == "01":
            return self._slope(intensity, per_recruit=True) / self._slope_at_origin - 0.1
        here = equilibrium(self.conditions, intensity)
        spr = here.spawners / self.unfished.spawners
        if name == "spr":
            return spr - self.settings.spr
        return spr * here.recruits / self.unfished.recruits - self.settings.depletion

    @cached_property
    def curve(self) -> Equilibrium:
        return equilibrium(self.conditions, self.highest * _GRID)

    def find(self, name: str) -> float:
        """The intensity at a point, for one draw. It is NaN if no allowed F reaches the point."""
        name = self.msy if name == "msy" else name
        if name not in self._found:
            self._found[name] = self._search(name)
        return self._found[name]

    def _search(self, name: str) -> float:
        grid = self.highest * _GRID
        if name in ("max", "peak"):
            best = int(np.argmax(self.curve.gain * (self.curve.recruits if name == "peak" else 1)))
            ends = best - 1, best + 1
        else:
            first = int(np.argmax(self.gap(name, grid) < 0))
            ends = first - 1, first
        if ends[0] < 0:
            return np.nan

        def gap(intensity: float) -> float:
            return float(self.gap(name, np.array([intensity]))[0])

        low, high = grid[ends[0]], grid[min(ends[1], len(grid) - 1)]
        return (
            brentq(gap, low, high, xtol=1e-14, rtol=1e-11) if gap(low) > 0 > gap(high) else np.nan
        )

    def find_each(self, name: str) -> Vector:
        """The same for many draws, to a few parts in a million of the highest intensity."""
        name, size = self.msy if name == "msy" else name, max(map(len, self.conditions.schedule))

        def gap(intensity: Vector) -> Vector:
            here = equilibrium(self.conditions, intensity)
            collapsed = here.recruits * here.spawners < 1e-6 * unfished
            return np.where(collapsed & (name == "peak"), -1.0, self.gap(name, intensity))

        unfished = self.unfished.recruits * self.unfished.spawners
        return bisect(gap, self.highest, size, steps=18)

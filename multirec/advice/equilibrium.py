"""The stock at equilibrium under constant fishing, and the intensities that meet each target."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import brentq

from multirec.advice.conditions import Conditions
from multirec.advice.roots import crossing
from multirec.arrays import Vector
from multirec.model.namespace import namespace, with_slope
from multirec.model.plans import Data
from multirec.model.population.step import Settlement, numbers_per_recruit, spawn
from multirec.model.population.stock_recruit import equilibrium_recruitment
from multirec.spec.benchmarks import Benchmarks

# Reference points are sought up to this F on the most selected fish, or the model's cap if higher.
HIGHEST_F = 5.0
_GRID = np.geomspace(1e-5, 1, 120)


class Equilibrium(NamedTuple):
    """`spawners`, biomass and the catches are per recruit. `counted` is what MSY maximises."""

    f: Data
    recruits: Data
    spawners: Data
    biomass: Data
    dead: Data
    retained: Data
    counted: Data

    @property
    def ssb(self) -> Data:
        return self.recruits * self.spawners

    @property
    def catch(self) -> Data:
        return self.recruits * self.dead


def equilibrium(conditions: Conditions, intensity: Data) -> Equilibrium:
    """docs/model.md, Eq. 32 and 33. The arrays may be JAX's or NumPy's."""
    xp, form, curve = namespace(intensity, conditions.m), conditions.form, conditions.curve
    harvest = conditions.harvest_at(xp.atleast_1d(intensity))
    settlement = Settlement(conditions.recruitment_age, conditions.shares)
    numbers = numbers_per_recruit(harvest.mortality.z, settlement)
    spawners = spawn(numbers, conditions.season, harvest.mortality.z).sum(axis=1)
    share = equilibrium_recruitment(form, spawners, curve)
    return Equilibrium(
        f=conditions.reported_f(numbers, harvest),
        recruits=curve.r0 * (xp.minimum(share, 1) if form.startswith("flat_topped") else share),
        spawners=spawners,
        biomass=xp.sum(numbers * conditions.weight, axis=(1, 2, 3)),
        dead=conditions.catch(numbers, harvest, "dead").sum(axis=1),
        retained=conditions.catch(numbers, harvest, "retained").sum(axis=1),
        counted=conditions.catch(numbers, harvest, "counted").sum(axis=1),
    )


def intensity_for(conditions: Conditions, f: Vector) -> Vector:
    """The intensities whose reported F at equilibrium is `f`. Beyond the cap they are infinite."""

    def short(intensity: Vector) -> Vector:
        return f - equilibrium(conditions, intensity).f

    found = np.where(f > 0, crossing(short, conditions.most, len(f)), 0.0)
    return np.where(short(conditions.most) > 1e-9, np.inf, found)


def criteria(
    here: Equilibrium, slope: Equilibrium, *, first_slope: Equilibrium, unfished: Equilibrium
) -> dict[str, Data]:
    """What sets each reference point. Slopes are in the intensity, and the first is at 0.

    docs/model.md, Eq. 38.
    """
    return {
        "spr": here.spawners / unfished.spawners,
        "btarget": here.ssb / unfished.ssb,
        "01": slope.counted / first_slope.counted,
        "max": slope.counted,
        "peak": slope.counted * here.recruits + here.counted * slope.recruits,
    }


class Targets:
    """Each reference point is where its gap falls through 0 as fishing rises.

    They are "spr", "btarget", "01", "max" and "peak", which is that of the yield curve.
    """

    def __init__(self, conditions: Conditions, settings: Benchmarks) -> None:
        self.conditions, self.settings = conditions, settings
        self._with_slope = partial(with_slope, partial(equilibrium, conditions))
        self._found: dict[str, float] = {}

    @cached_property
    def highest(self) -> Vector:
        cap = self.conditions.cap
        return self.conditions.reaching(cap if self.conditions.pope else max(cap, HIGHEST_F))

    @cached_property
    def unfished(self) -> Equilibrium:
        """The fleets whose F is held are idle too."""
        idle = replace(self.conditions.fleets, f=0 * self.conditions.fleets.f)
        return equilibrium(replace(self.conditions, fleets=idle), np.zeros(1))

    @property
    def msy(self) -> str:
        """The point that stands for MSY."""
        return {"spr": "spr", "depletion": "btarget", "f01": "01"}.get(self.settings.msy, "peak")

    @cached_property
    def _first_slope(self) -> Equilibrium:
        return self._with_slope(np.zeros(1))[1]

    def gaps(self, intensity: Vector) -> tuple[Equilibrium, dict[str, Vector]]:
        """The equilibrium, and how far each point's criterion is above its target."""
        here, slope = self._with_slope(intensity)
        found = criteria(here, slope, first_slope=self._first_slope, unfished=self.unfished)
        levels = {"spr": self.settings.spr, "btarget": self.settings.depletion, "01": 0.1}
        return here, {name: value - levels.get(name, 0) for name, value in found.items()}

    @cached_property
    def _on_grid(self) -> tuple[Equilibrium, dict[str, Vector]]:
        return self.gaps(self.highest * _GRID)

    def find(self, name: str) -> float:
        """The intensity at a point, for one run. It is NaN if no allowed F reaches the point."""
        name = self.msy if name == "msy" else name
        if name not in self._found:
            self._found[name] = self._search(name)
        return self._found[name]

    def _search(self, name: str) -> float:
        grid, (curve, gaps) = self.highest * _GRID, self._on_grid
        if name in ("max", "peak"):
            best = int(np.argmax(curve.counted * (curve.recruits if name == "peak" else 1)))
            low, high = best - 1, min(best + 1, len(grid) - 1)
        else:
            high = int(np.argmax(gaps[name] < 0))
            low = high - 1
        if low < 0 or not gaps[name][low] > 0 > gaps[name][high]:
            return np.nan
        ends = grid[low], grid[high]
        return brentq(lambda x: self.gaps(np.array([x]))[1][name][0], *ends, xtol=1e-14, rtol=1e-11)

    def find_each(self, name: str) -> Vector:
        """The same for many runs. One that no allowed F brings to the point has the highest F."""
        name = self.msy if name == "msy" else name

        def gap(intensity: Vector) -> Vector:
            here, gaps = self.gaps(intensity)
            collapsed = here.ssb < 1e-6 * self.unfished.ssb
            return np.where(collapsed & (name == "peak"), -1.0, gaps[name])

        runs, highest = max(map(len, jax.tree.leaves(self.conditions))), self.highest
        if name == "peak":  # yield can rise again at a very high F, so stop just beyond its peak
            shares = 0.5 ** np.arange(12)
            curve = (equilibrium(self.conditions, share * highest) for share in shares)
            best = np.argmax([each.counted * each.recruits for each in curve], axis=0)
            highest = highest * shares[np.maximum(best - 1, 0)]
        return crossing(gap, highest, runs, rtol=1e-6)

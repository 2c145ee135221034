"""The stock at equilibrium under constant fishing, and the intensities that meet each target."""

from functools import cached_property, partial
from typing import NamedTuple, Self

import jax
import numpy as np
from scipy.optimize import brentq

from multirec.advice.conditions import Conditions
from multirec.advice.inputs import ProjectionInputs
from multirec.advice.roots import crossing
from multirec.arrays import Vector
from multirec.model.namespace import with_slope
from multirec.model.plans import Data
from multirec.model.population.per_recruit import per_recruit
from multirec.model.population.stock_recruit import equilibrium_recruitment
from multirec.spec.benchmarks import Benchmarks

# Reference points are sought up to this F on the most selected fish, or the model's cap if higher.
HIGHEST_F = 5.0
_FURTHER = 8  # times that, if there is none. One fleet may fish a small part of the stock very hard
# The names of points in the settings
POINTS = {"spr": "spr", "depletion": "btarget", "f01": "01"}
_STEP = 1e-4
_GRID = np.geomspace(1e-5, 1, 120)


class Equilibrium(NamedTuple):
    """`spawners`, biomass and the catches are per recruit. MSY maximises `counted` for all the
    recruits, less the `cost` of fishing."""

    f: Data
    recruits: Data
    spawners: Data
    biomass: Data
    dead: Data
    retained: Data
    counted: Data
    cost: Data

    @property
    def ssb(self) -> Data:
        return self.recruits * self.spawners

    @property
    def catch(self) -> Data:
        return self.recruits * self.dead

    @property
    def gain(self) -> Data:
        return self.recruits * self.counted - self.cost


def equilibrium(conditions: Conditions, intensity: Data) -> Equilibrium:
    """docs/model.md, Eq. 32 and 33."""
    return equilibrium_at(conditions, conditions.fleets.f_at(np.atleast_1d(intensity)))


def equilibrium_at(conditions: Conditions, f: Data) -> Equilibrium:
    """The same for any F by fleet."""
    form, curve, harvest = conditions.form, conditions.curve, conditions.harvest(f)
    numbers, spawners = per_recruit(conditions.year, conditions.timing, harvest.mortality.z)
    share = equilibrium_recruitment(form, spawners, curve)
    return Equilibrium(
        f=conditions.reported_f(numbers, harvest),
        recruits=curve.r0 * (np.minimum(share, 1) if form.startswith("flat_topped") else share),
        spawners=spawners,
        biomass=np.sum(numbers[0] * conditions.weight, axis=(1, 2, 3)),
        dead=conditions.catch(numbers, harvest, "dead").sum(axis=1),
        retained=conditions.catch(numbers, harvest, "retained").sum(axis=1),
        counted=conditions.catch(numbers, harvest, "counted").sum(axis=1),
        cost=np.sum(f * conditions.fleets.cost, axis=1),
    )


def intensity_for(conditions: Conditions, f: Vector) -> Vector:
    """The intensities whose reported F at equilibrium is `f`. Beyond the cap they are infinite."""

    def short(intensity: Vector) -> Vector:
        return f - equilibrium(conditions, intensity).f

    found = np.where(f > 0, crossing(short, conditions.most, len(f)), 0.0)
    return np.where(short(conditions.most) > 1e-9, np.inf, found)


class Targets:
    """Each reference point is where its gap falls through 0 as fishing rises.

    They are "spr", "btarget", "01", "max" and "peak", which is that of the yield curve. "given" is
    the F that the settings give for MSY. `virgin` is the spawning output before any fishing.
    """

    def __init__(
        self, conditions: Conditions, settings: Benchmarks, virgin: Vector | None = None
    ) -> None:
        self.conditions, self.settings = conditions, settings
        self._virgin = virgin if settings.depletion_of == "virgin" else None
        self._with_slope = partial(with_slope, partial(equilibrium, conditions))
        self._found: dict[str, float] = {}
        if not isinstance(settings.msy, str):
            self._found["given"] = settings.msy

    @classmethod
    def of(cls, inputs: ProjectionInputs, settings: Benchmarks) -> Self:
        """Those of the benchmark conditions."""
        return cls(inputs.benchmark.pooled, settings, inputs.history.unfished)

    @cached_property
    def highest(self) -> Vector:
        cap = self.conditions.cap
        return self.conditions.reaching(cap if self.conditions.pope else max(cap, HIGHEST_F))

    @cached_property
    def unfished(self) -> Equilibrium:
        """The fleets whose F is held are idle too."""
        return equilibrium_at(self.conditions, 0 * self.conditions.fleets.f)

    @property
    def msy(self) -> str:
        """The point that stands for MSY."""
        return (
            POINTS.get(self.settings.msy, "peak") if isinstance(self.settings.msy, str) else "given"
        )

    @cached_property
    def _first_slope(self) -> Vector:
        """That of yield per recruit, at an intensity of 0."""
        if step := self.settings.f01_step:
            return equilibrium(self.conditions, step).counted / step
        return self._with_slope(np.zeros(1))[1].counted

    def gap(self, name: str, intensity: Vector) -> tuple[Equilibrium, Vector]:
        """The equilibrium, and how far a point's criterion is above its target.

        docs/model.md, Eq. 38.
        """
        if name in ("spr", "btarget"):
            here, none = equilibrium(self.conditions, intensity), self.unfished
            if name == "spr":
                return here, here.spawners / none.spawners - self.settings.spr
            whole = none.ssb if self._virgin is None else self._virgin
            return here, here.ssb / whole - self.settings.depletion
        here, slope = self._with_slope(intensity)
        if name == "01":
            return here, slope.counted / self._first_slope - 0.1
        if name == "max":
            return here, slope.counted
        return here, slope.counted * here.recruits + here.counted * slope.recruits - slope.cost

    def find(self, name: str) -> float:
        """The intensity at a point, for one run. It is NaN if no allowed F reaches the point."""
        name = self.msy if name == "msy" else name
        if name not in self._found:
            found = self._search(name, self.highest)
            if np.isnan(found) and name != "max" and not self.conditions.pope:
                found = self._search(name, _FURTHER * self.highest)
            self._found[name] = found
        return self._found[name]

    def _search(self, name: str, highest: Vector) -> float:
        grid = highest * _GRID
        curve, gaps = self.gap(name, grid)
        if name in ("max", "peak"):
            best = int(np.argmax(curve.gain if name == "peak" else curve.counted))
            low, high = best - 1, min(best + 1, len(grid) - 1)
        else:
            high = int(np.argmax(gaps < 0))
            low = high - 1
        if low < 0 or not gaps[low] > 0 > gaps[high]:
            return np.nan
        ends = grid[low], grid[high]
        return brentq(lambda x: self.gap(name, np.array([x]))[1][0], *ends, xtol=1e-14, rtol=1e-11)

    def followed(self, name: str, nearby: "Targets") -> Vector:
        """The point's intensity in runs whose conditions are very near these.

        It solves gap(I, c) = 0, so dI = -d gap / (d gap / d I). docs/model.md, Eq. 39.
        """
        name, found = self.msy if name == "msy" else name, self.find(name)
        if name == "given":
            return np.array([found])
        below, here, above = self.gap(name, found * np.array([1 - _STEP, 1, 1 + _STEP]))[1]
        change = nearby.gap(name, np.array([found]))[1] - here
        return found - change * 2 * _STEP * found / (above - below)

    def find_each(self, name: str) -> Vector:
        """The same for many runs. One that no allowed F brings to the point has the highest F."""
        name = self.msy if name == "msy" else name
        if name == "given":
            return np.array([self.find(name)])

        def gap(intensity: Vector) -> Vector:
            here, found = self.gap(name, intensity)
            collapsed = here.ssb < 1e-6 * self.unfished.ssb
            return np.where(collapsed & (name == "peak"), -1.0, found)

        runs, highest = max(map(len, jax.tree.leaves(self.conditions))), self.highest
        if name == "peak":  # yield can rise again at a very high F, so stop just beyond its peak
            shares = 0.5 ** np.arange(12)
            curve = (equilibrium(self.conditions, share * highest) for share in shares)
            best = np.argmax([each.gain for each in curve], axis=0)
            highest = highest * shares[np.maximum(best - 1, 0)]
        return crossing(gap, highest, runs, rtol=1e-6)

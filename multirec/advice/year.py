"""One of the model's own years, for all runs at once, at given F or given catches.

F and catches have the axes (run, season and fleet), as in `Fleets`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from multirec.advice.conditions import Conditions, Removal
from multirec.arrays import Mask, Matrix, Vector
from multirec.model.fleets.catch import Harvest
from multirec.model.population.step import Season
from multirec.model.population.year import Stock, YearOutcome, through_year

Recruit = Callable[[Vector], Vector]  # from spawning output to the recruits that are born
_PASSES = 4
_MOST_STEPS = 40


class Wanted(NamedTuple):
    """Catches to take. A fleet whose removal is None keeps its F.

    With `smooth`, an F near the model's cap is drawn towards it, as in Stock Synthesis.
    """

    catch: Matrix
    removals: Sequence[Removal | None]
    smooth: bool = False


def drawn_to_cap(f: Matrix, cap: float, turn: float) -> Matrix:
    """F + (cap - F) / (1 + exp(-30 (F - turn)))."""
    return f + (cap - f) * expit(30 * (f - turn))


def near_cap(conditions: Conditions, f: Matrix) -> tuple[Matrix, Mask]:
    """The F that a smooth cap leaves, and where that makes a difference."""
    cap = conditions.cap
    drawn = drawn_to_cap(f, cap, cap if conditions.pope else 0.95 * cap)
    return drawn, abs(drawn - f) > 1e-6


@dataclass(frozen=True)
class FishedYear:
    """`next` is the stock at the start of the next year."""

    conditions: Conditions
    next: Stock
    outcome: YearOutcome

    @property
    def ssb(self) -> Vector:
        return self.outcome.spawning_output.sum(axis=-1)

    @property
    def born(self) -> Vector:
        return self.outcome.born

    @cached_property
    def f(self) -> Matrix:
        return np.concatenate(self.outcome.harvest.f, axis=-1)

    @property
    def short(self) -> Mask:
        """The runs in which a fleet cannot take its catch at the model's cap on F."""
        return np.any(self.outcome.harvest.crash, axis=0)

    def catch(self, removal: Removal = "dead") -> Matrix:
        return self.conditions.catch(self.outcome.numbers, self.outcome.harvest, removal)

    @property
    def reported_f(self) -> Vector:
        return self.conditions.reported_f(self.outcome.numbers, self.outcome.harvest)

    def biomass(self, first_age: int = 0) -> Vector:
        """At the start of the year."""
        at_age = self.outcome.numbers[0] * self.conditions.weight
        return at_age[..., first_age:].sum(axis=(1, 2, 3))

    @property
    def settled(self) -> Vector:
        """The recruits that enter in this year."""
        timing, m = self.conditions.timing, self.conditions.year.m
        total = np.zeros(1)
        for g, (season, age) in enumerate(zip(timing.seasons, timing.ages, strict=True)):
            placed = timing.spawning_season if timing.like_stock_synthesis else season
            alive = np.exp(-m[placed, ..., g, age] * timing.delays[g])
            total = total + (self.outcome.numbers[season, ..., g, age] * alive).sum(axis=-1)
        return total


def fish_year(
    conditions: Conditions, stock: Stock, f: Matrix, recruit: Recruit, wanted: Wanted | None = None
) -> FishedYear:
    def fish(numbers: Matrix, _season: Season, season: int) -> Harvest:
        own = conditions.fleets.of(season)
        if not wanted or not any(wanted.removals[own]):
            return conditions.harvest_in(season, f[:, own])
        catches = Wanted(wanted.catch[:, own], wanted.removals[own], wanted.smooth)
        found, short = _for_catches(conditions, season, numbers, f[:, own], catches)
        return conditions.harvest_in(season, found)._replace(crash=short)

    seasons = np.arange(conditions.fleets.seasons)
    after, outcome = through_year(
        stock,
        conditions.year,
        conditions.timing,
        fish=fish,
        recruit=recruit,
        fleets=seasons,
        passes=_PASSES,
    )
    return FishedYear(conditions, after, outcome)


def _for_catches(
    conditions: Conditions, season: int, numbers: Matrix, f: Matrix, wanted: Wanted
) -> tuple[Matrix, Mask]:
    """One season's F, by Newton's method on C = F sum(s w N E(Z)), and the runs that fall short.

    A fleet that can catch nothing keeps its F, and none passes the model's cap.
    """
    fleets, cap, start = conditions.fleets, conditions.cap, conditions.fleets.of(season).start
    own = np.flatnonzero([removal is not None for removal in wanted.removals])
    area, duration = np.array(fleets.area)[own], conditions.timing.durations[season]
    kinds = enumerate(wanted.removals, start)
    per_fish = [getattr(fleets.removals, kind)[:, i] for i, kind in kinds if kind]
    fish = np.stack(np.broadcast_arrays(*per_fish), axis=1) * numbers[:, area]
    runs = max(len(fish), len(f), len(wanted.catch), len(conditions.life.m))
    catch, f = wanted.catch[:, own], np.array(np.broadcast_to(f, (runs, f.shape[1])))
    killed = fleets.removals.killed[:, start + own]
    killed = killed.reshape(*killed.shape[:2], -1).swapaxes(1, 2)
    able = fish.any(axis=(2, 3))

    def per_f(f: Matrix) -> tuple[Matrix, Harvest]:
        harvest = conditions.harvest_in(season, f)
        found = np.einsum("...ga,...ga->...", fish, harvest.mortality.exposure[:, area])
        return np.where(able, found, 1.0), harvest

    def held(f: Matrix) -> tuple[Matrix, Mask]:
        return near_cap(conditions, f) if wanted.smooth else (f, f >= cap)

    # Without these fleets' own mortality the catch per unit of F is at its highest
    least = np.minimum(catch / per_f(f * ~np.isin(np.arange(f.shape[1]), own))[0], cap)
    f[:, own] = np.where(able, held(least)[0], f[:, own])
    for _ in range(0 if conditions.pope else _MOST_STEPS):
        (rate, harvest), now = per_f(f), f[:, own]
        z, survival, exposure = harvest.mortality
        lacking = catch - now * rate
        free = able & ~((now >= cap) & (lacking > 0))
        slope = ((duration * survival - exposure) / np.maximum(z, 1e-8))[:, area]
        across = (fish * slope).reshape(runs, len(own), -1) @ killed * (area[:, None] == area)
        alone = np.eye(len(own))
        across = across * np.where((held(now)[1] & wanted.smooth)[:, None], alone, 1.0)
        jacobian = rate[..., None] * alone + (now * free)[..., None] * across
        change = np.linalg.solve(jacobian, (lacking * free)[..., None])[..., 0]
        f[:, own] = np.where(free, held(np.clip(now + change, least, cap))[0], now)
        if not (abs(f[:, own] - now) > 1e-12 * now).any():
            break
    return f, (f[:, own] * per_f(f)[0] * able < catch * (1 - 1e-4)).any(axis=1)

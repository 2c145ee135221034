"""A year of seasons, in which recruits are born, wait, and settle. Each season is one `step`.

Arrays may be JAX's or NumPy's. Those by season have it as their first axis, and further axes, such
as the runs of a projection, come after it. They must broadcast against (area, group, age).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from multirec.model.fleets.catch import Harvest
from multirec.model.namespace import at, namespace, stacked
from multirec.model.plans import Data, Plan
from multirec.model.population.step import (
    Season,
    Settlement,
    Spawning,
    age,
    change_sex,
    move,
    settle,
    step,
)
from multirec.spec import Specification


class Timing(Plan):
    """When things happen in a year. `ages` to `lags` describe each group's settlement."""

    durations: tuple[float, ...]
    spawning_season: int
    spawning_time: float  # years from the start of that season
    ages: tuple[int, ...]
    seasons: tuple[int, ...]
    delays: tuple[float, ...]  # years from the start of the season
    lags: tuple[int, ...]  # the model's years since that of spawning
    like_stock_synthesis: bool = False

    @property
    def n_seasons(self) -> int:
        return len(self.durations)

    @property
    def at_birth(self) -> Data:
        """Whether each group settles in the season in which it is born."""
        return (np.array(self.lags) == 0) & (np.array(self.seasons) == self.spawning_season)

    @property
    def years_waiting(self) -> int:
        """The length of the first axis of `Stock.waiting`."""
        return max(self.lags) + (self.n_seasons > 1)

    def ages_settling(self, groups: Data) -> Data:
        """The age at which each of these groups settles, and -1 for the others."""
        return namespace(groups).where(groups, np.array(self.ages), -1)


class Year(NamedTuple):
    """A year's biology."""

    m: Data  # (season, group, age), or with an axis of areas
    output: Data  # (group, age): the spawning output of one fish
    shares: Data  # (area, group): of the recruits, as they settle
    movement: Data | None = None  # (season, from area, to area, group, age)
    sex_change: Data | None = None  # (season, group, age): the share that joins the other sex
    before_spawning: Data | None = None  # (M or F, age): replaces the time of spawning

    def spawning(self, timing: Timing) -> Spawning:
        if self.before_spawning is not None:
            return Spawning(self.output, (self.before_spawning[0], self.before_spawning[1]))
        time = timing.spawning_time
        return Spawning(self.output, (time, time) if time else None)

    def entering(self, timing: Timing, steady: bool = False) -> Data:
        """The fish (area, group) at the start of their season of settlement, for one recruit.

        They include those that die before they settle. Stock Synthesis takes the M of the spawning
        season for that, except in a `steady` state. docs/model.md, Eq. 21.
        """
        if not any(timing.delays):
            return self.shares
        xp, seasons = namespace(self.m, self.shares), np.array(timing.seasons)
        if timing.like_stock_synthesis and not steady:
            seasons[:] = timing.spawning_season
        time = np.zeros((timing.n_seasons, *self.m.shape[-2:]))
        time[seasons, np.arange(len(seasons)), timing.ages] = timing.delays
        return self.shares * xp.exp(xp.einsum("s...ga,sga->...g", self.m, time))


class Stock(NamedTuple):
    """The stock at the start of a year. Recruits of its first season have yet to settle."""

    numbers: Data  # (area, group, age)
    waiting: Data  # (year from this one, area, group): recruits that are born, as they will enter


class YearOutcome(NamedTuple):
    numbers: Data  # (season, area, group, age): at its start, with the recruits that settle in it
    harvest: Harvest  # by season
    spawning_output: Data  # (area)
    born: Data  # the recruits from that spawning


def plan_timing(spec: Specification) -> Timing:
    times = spec.settlement_times
    own = [times[group.settlement] for group in spec.groups]
    return Timing(
        durations=spec.calendar.durations,
        spawning_season=spec.spawning.season,
        spawning_time=spec.spawning.time,
        ages=tuple(time.age for time in own),
        seasons=tuple(time.season for time in own),
        delays=tuple(time.delay for time in own),
        lags=tuple(time.lag for time in own),
        like_stock_synthesis=spec.like_stock_synthesis,
    )


def seasons_of(year: Year, timing: Timing) -> Season:
    """M, movement, sex change and duration as `step` takes them, with the season as a first axis.

    Stock Synthesis moves fish by the age that they have in the next season. It changes their sex
    by the age before that one, and not at all if they are then in the plus group.
    """
    movement, changing = year.movement, year.sex_change
    if timing.like_stock_synthesis and movement is not None:
        xp = namespace(movement)
        older = xp.concatenate([movement[-1:, ..., 1:], movement[-1:, ..., -1:]], axis=-1)
        movement = xp.concatenate([movement[:-1], older])
    if timing.like_stock_synthesis and changing is not None:
        xp, ages = namespace(changing), changing.shape[-1]
        young = changing * (np.arange(ages) < ages - 2)
        changing = xp.concatenate([xp.roll(young[:-1], 1, axis=-1), young[-1:]])
    return Season(
        year.m, movement=movement, sex_change=changing, duration=np.array(timing.durations)
    )


def through_year(
    stock: Stock,
    year: Year,
    timing: Timing,
    *,
    fish: Callable[[Data, Season, Any], Harvest],
    recruit: Callable[[Data], Data],
    fleets: Any = None,
    passes: int = 1,
) -> tuple[Stock, YearOutcome]:
    """The stock at the start of the next year, and what happened in this one.

    `fish` takes the numbers, the season and that season's part of `fleets`, which is any tree of
    arrays by season. See `step` for the rest. Under JAX the seasons share their compiled code, so
    `recruit` is called in each, and its result counts in that of spawning.
    """
    seasons, entering = seasons_of(year, timing), year.entering(timing)

    def one_season(stock: Stock, index: Data) -> tuple[Stock, YearOutcome]:
        season = _season(seasons, index, year.spawning(timing), entering, timing)
        numbers, outcome = step(
            settled(stock, timing, index),
            season,
            fish=lambda numbers, season: fish(numbers, season, at(fleets, index)),
            recruit=recruit,
            passes=passes,
        )
        waiting = stock.waiting
        if timing.years_waiting:
            waiting = _waiting(waiting, outcome.born, entering, timing, index)
            if timing.like_stock_synthesis:
                waiting = _swept_along(waiting, year, timing, index)
        return Stock(numbers, waiting), YearOutcome(*outcome[:4])

    spawning = timing.spawning_season
    if timing.n_seasons > 1 and namespace(*jax.tree.leaves((stock, year, fleets))) is not np:
        stock, outcome = jax.lax.scan(one_season, stock, np.arange(timing.n_seasons))
        outcome = YearOutcome(*outcome[:2], *at(outcome[2:], spawning))
    else:
        each = []
        for index in range(timing.n_seasons):
            stock, outcome = one_season(stock, index)
            each.append(outcome)
        outcome = YearOutcome(*stacked([one[:2] for one in each]), *each[spawning][2:])
    waiting = _a_year_on(stock.waiting) if timing.n_seasons > 1 else stock.waiting
    return Stock(age(stock.numbers), waiting), outcome


def settled(stock: Stock, timing: Timing, season: Data = 0) -> Data:
    """The numbers, with those of the waiting recruits that settle in a season."""
    if not timing.years_waiting:
        return stock.numbers
    due = (season == np.array(timing.seasons)) & (~timing.at_birth | (timing.n_seasons > 1))
    arriving = Settlement(timing.ages_settling(due), stock.waiting[..., 0, :, :])
    return settle(stock.numbers, None, arriving)


def _season(
    seasons: Season, index: Data, spawning: Spawning, entering: Data, timing: Timing
) -> Season:
    """Fish grow older after the last season, so no season here ends the year."""
    duration = timing.durations[index] if isinstance(index, int) else at(seasons.duration, index)
    m, movement, changing = at((seasons.m, seasons.movement, seasons.sex_change), index)
    season = Season(m, movement=movement, sex_change=changing, duration=duration, ends_year=False)
    spawns = index == timing.spawning_season
    if spawns is False:
        return season
    newborn = Settlement(timing.ages_settling(spawns & timing.at_birth), entering)
    return season._replace(spawning=spawning, settlement=newborn if timing.at_birth.any() else None)


def _a_year_on(waiting: Data) -> Data:
    xp = namespace(waiting)
    return xp.concatenate([waiting[..., 1:, :, :], xp.zeros_like(waiting[..., :1, :, :])], axis=-3)


def _waiting(waiting: Data, born: Data, entering: Data, timing: Timing, season: Data) -> Data:
    """Add a season's recruits. In a year of one season, years then count from the next."""
    if born is None:
        return waiting
    xp, one = namespace(waiting, born, entering), timing.n_seasons == 1
    own = (np.arange(timing.years_waiting)[:, None, None] + one == timing.lags) & ~timing.at_birth
    new = (xp.asarray(born)[..., None, None] * entering)[..., None, :, :]
    if one and own.all():
        return new
    spawns = season == timing.spawning_season
    return xp.where(spawns & own, new, _a_year_on(waiting) if one else waiting)


def _swept_along(waiting: Data, year: Year, timing: Timing, season: Data) -> Data:
    """Stock Synthesis lets recruits move and change sex in the season before they settle."""
    if year.movement is None and year.sex_change is None:
        return waiting
    groups, ages = np.arange(len(timing.ages)), np.array(timing.ages)
    movement, changing = at((year.movement, year.sex_change), season)
    fish = waiting[..., None]
    if changing is not None:
        changing = (changing[..., groups, ages - 1] * (ages > 0))[..., None]
        fish = change_sex(fish, changing[..., None, :, :])
    if movement is not None:
        fish = move(fish, movement[..., groups, ages][..., None, :, :, :, None])
    years = np.arange(timing.years_waiting)[:, None, None] + (timing.n_seasons == 1)
    due = years * timing.n_seasons + np.array(timing.seasons) == season + 1
    return namespace(fish, due).where(due, fish[..., 0], waiting)

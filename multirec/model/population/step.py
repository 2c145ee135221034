"""One season of the population. The fit, its equilibria and the projections all take this step.

Numbers have axes (area, group, age). A group is a sex, a growth morph and a settlement. Further
axes may stand in front, such as the runs of a projection, and the arrays may be JAX's or NumPy's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from multirec.model.fleets.catch import Harvest
from multirec.model.namespace import namespace
from multirec.model.plans import Data


class Spawning(NamedTuple):
    """`before` is the years of M and of F that precede spawning, unless it starts the season."""

    output: Data  # (group, age): of one fish, and 0 for males
    before: tuple[Data, Data] | None = None


class Settlement(NamedTuple):
    age: Data  # one age, or one for each group. A group with the age -1 does not settle now
    shares: Data  # (area, group): the fish at the start of the season, for one recruit


class Season(NamedTuple):
    """What is None does not happen in this season."""

    m: Data  # (group, age), or with an axis of areas
    spawning: Spawning | None = None
    settlement: Settlement | None = None
    movement: Data | None = None  # (from area, to area, group, age): shares that sum to 1 over `to`
    duration: Data = 1.0  # years
    ends_year: bool = True  # fish then grow a year older
    sex_change: Data | None = None  # (group, age): the share that joins the other sex


class SeasonOutcome(NamedTuple):
    """The last three are None in a season without spawning, or without settlement."""

    numbers: Data  # at the start of the season, with the recruits that settle in it
    harvest: Harvest
    spawning_output: Data  # (area)
    born: Data  # the recruits from that spawning
    settled: Data  # the recruits that entered


def step(
    numbers: Data,
    season: Season,
    *,
    fish: Callable[[Data, Season], Harvest],
    recruit: Callable[[Data], Data] | None = None,
    settling: Data | None = None,
    passes: int = 1,
) -> tuple[Data, SeasonOutcome]:
    """The numbers at the start of the next season, and what happened in this one.

    `fish` sets F from the numbers, by a catch or by a rule, and `recruit` gives the recruits from
    the total spawning output. `settling` are recruits of an earlier season's spawning. Without
    them, those that settle are born in this season. If that is after some fishing, they bear on
    the F that their parents met, and each of the `passes` beyond the first allows for that again.
    """
    spawning_output = born = None
    if season.settlement and settling is None:
        assert season.spawning and recruit
        present = numbers
        for _ in range(passes if season.spawning.before else 1):
            z = fish(present, season).mortality.z if season.spawning.before else None
            spawning_output = spawn(numbers, season, z)
            born = settling = recruit(spawning_output.sum(axis=-1))
            present = settle(numbers, born, season.settlement)
        numbers = present
    elif season.settlement:
        numbers = settle(numbers, settling, season.settlement)
    harvest = fish(numbers, season)
    if season.spawning and born is None:
        assert recruit
        spawning_output = spawn(numbers, season, harvest.mortality.z)
        born = recruit(spawning_output.sum(axis=-1))
    survivors = move(change_sex(survive(numbers, harvest), season.sex_change), season.movement)
    outcome = SeasonOutcome(numbers, harvest, spawning_output, born, settling)
    return age(survivors) if season.ends_year else survivors, outcome


def spawn(numbers: Data, season: Season, z: Data | None) -> Data:
    """S = sum of N * output * exp(-t_M M - t_F (Z - M)), by area. docs/model.md, Eq. 17."""
    assert season.spawning
    output, before = season.spawning
    xp = namespace(numbers, output, z)
    if before:
        output = output * xp.exp(-before[0] * season.m - before[1] * (z - season.m))
    return xp.sum(numbers * output, axis=(-2, -1))


def settle(numbers: Data, recruits: Data | None, settlement: Settlement) -> Data:
    """N = R * share, at the age of settlement. R is 1 if None. docs/model.md, Eq. 22."""
    ages, entering = settlement
    xp = namespace(numbers, recruits, ages, entering)
    settles = namespace(ages).asarray(ages)[..., None] == np.arange(numbers.shape[-1])
    if recruits is not None:
        entering = xp.asarray(recruits)[..., None, None] * entering
    return xp.where(settles, entering[..., None], numbers)


def survive(numbers: Data, harvest: Harvest) -> Data:
    """N exp(-Z dt). docs/model.md, Eq. 23."""
    return numbers * harvest.mortality.survival


def change_sex(numbers: Data, share: Data | None) -> Data:
    """A share of each group joins the same group of the other sex. docs/model.md, Eq. 24."""
    if share is None:
        return numbers
    leaving = numbers * share
    return numbers - leaving + namespace(leaving).roll(leaving, leaving.shape[-2] // 2, axis=-2)


def move(numbers: Data, movement: Data | None) -> Data:
    """N[j] = sum over areas i of N[i] P[i, j]. docs/model.md, Eq. 24."""
    if movement is None:
        return numbers
    return (numbers[..., :, None, :, :] * movement).sum(axis=-4)


def age(numbers: Data) -> Data:
    """N[a + 1] = N[a], and the plus group also keeps its own. docs/model.md, Eq. 25."""
    xp, plus_group = namespace(numbers), numbers[..., -2:-1] + numbers[..., -1:]
    return xp.concatenate([xp.zeros_like(plus_group), numbers[..., :-2], plus_group], axis=-1)


def numbers_per_recruit(z: Data, settlement: Settlement) -> Data:
    """The numbers that yearly steps without movement leave unchanged, for one recruit a year.

    N[a + 1] = N[a] exp(-Z[a]), and the plus group is divided by 1 - exp(-Z). docs/model.md, Eq. 32.
    """
    xp, ages = namespace(z, settlement.shares), np.arange(z.shape[-1])
    settled = ages >= np.asarray(settlement.age)[..., None]
    alive = xp.exp(-(z * settled) @ (1.0 * (ages[:, None] < ages))) * settled
    leaving = xp.where(ages == ages[-1], 1 - xp.exp(-z[..., -1:]), 1.0)
    return settlement.shares[..., None] * alive / leaving

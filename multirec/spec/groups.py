"""The groups of fish that a model follows, and when each of them settles."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from multirec.spec.timing import Calendar


class Group(NamedTuple):
    """Indices from 0. Females are sex 0, and `settlement` indexes the times of settlement."""

    sex: int
    pattern: int
    settlement: int
    platoon: int


class SettlementTime(NamedTuple):
    """When recruits enter the model."""

    month: float
    age: int
    season: int  # from 0
    delay: float  # calendar years from the start of that season
    lag: int  # the model's years from that of spawning to that of settlement


def settlement_times(
    calendar: Calendar, spawning_month: float, events: Iterable[tuple[float, int]]
) -> list[SettlementTime]:
    """The distinct pairs of month and age, in the order of their first mention.

    Recruits of a month before that of spawning enter in the next year at the earliest. So do
    those of a month beyond the end of the year.
    """
    times = []
    for month, age in dict.fromkeys(events):
        years, within = divmod(max(month - 1, 0), 12 * calendar.year_length)
        season, _, delay = calendar.moment(1 + within)
        lag = max(age, int(month < spawning_month)) + int(years)
        times.append(SettlementTime(month, age, season, delay, lag))
    return times


def list_groups(sexes: int, settled: Iterable[tuple[int, int]], platoons: int) -> list[Group]:
    """`settled` are the pairs of a growth pattern and a time of settlement that get recruits."""
    return [
        Group(sex, *pair, platoon)
        for sex, pair, platoon in product(range(sexes), sorted(set(settled)), range(platoons))
    ]

"""The model's own year, repeated for all runs at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from multirec.advice import year
from multirec.advice.conditions import Conditions
from multirec.arrays import Mask, Matrix, Vector
from multirec.model.population.year import Stock

# From the year, counted from 0, and its spawning output to the recruits that are born in it
Recruit = Callable[[int, Vector], Vector]
Yearly = TypeVar("Yearly")


class Strategy(Protocol):
    def fish(
        self, t: int, conditions: Conditions, stock: Stock, recruit: year.Recruit
    ) -> tuple[year.FishedYear, Mask]:
        """Year `t`, counted from 0, and the runs in which F met the model's cap."""


class Paths(NamedTuple):
    """Axes (year, run). Recruits go by the year in which they enter, and catches are weights."""

    ssb: Matrix
    recruits: Matrix
    f: Matrix  # as the assessment reports it
    capped: Matrix
    dead: Matrix  # (year, run, fleet), over the whole year
    retained: Matrix  # likewise


def simulate(
    conditions: Conditions | Sequence[Conditions],
    start: Stock,
    recruit: Recruit,
    strategy: Strategy | Sequence[Strategy],
    *,
    years: int,
    brief: bool = False,
    landings: bool = False,
) -> Paths:
    """Conditions and strategies may be listed by year, and the last then goes on.

    A `brief` projection pools the fleets, and leaves `f` and the recruits at 0. So it does the
    retained catch, unless `landings` are asked for.
    """
    stock, shape, rows = start, len(start.numbers), []
    for t in range(years):
        now = _in_year(conditions, t).pooled if brief else _in_year(conditions, t)
        fished, capped = _in_year(strategy, t).fish(t, now, stock, partial(recruit, t))
        reported = (0.0, 0.0) if brief else (fished.settled, fished.reported_f)
        totals = [np.broadcast_to(each, shape) for each in (fished.ssb, *reported, capped)]
        dead = now.fleets.by_fleet(fished.catch("dead"))
        retained = (
            now.fleets.by_fleet(fished.catch("retained")) if landings or not brief else 0 * dead
        )
        rows.append([*totals, dead, retained])
        stock = fished.next
    return Paths(*(np.array(each, dtype=float) for each in zip(*rows, strict=True)))


def repeated(stock: Stock, runs: int) -> Stock:
    """One stock, or one for each run, with a row for each run."""
    return Stock(*(np.broadcast_to(part, (runs, *part.shape[1:])) for part in stock))


def _in_year(given: Yearly | Sequence[Yearly], t: int) -> Yearly:
    return given[min(t, len(given) - 1)] if isinstance(given, Sequence) else given

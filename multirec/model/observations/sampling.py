"""Sampling: the fish that a fleet sees at one time, and pooling over times."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers
from multirec.model.biology.growth import ages_since_settlement
from multirec.model.biology.life_history import empirical
from multirec.model.fleets.selectivity import CatchPart, part_row
from multirec.model.grouped import Grouped
from multirec.model.padding import in_runs
from multirec.model.plans import Data, Plan, floats, integers, take
from multirec.model.population.dynamics import Population, PopulationPlan
from multirec.spec import Specification
from multirec.spec.cpue import CpueRow
from multirec.spec.tables import Pooled, Sample

# Stock Synthesis takes no sample before this share of the year has passed.
_EARLIEST = 1e-5


class SampleKey(NamedTuple):
    """A sample without a month is of the catch through its `season`."""

    year: int
    fleet: str
    month: float | None
    season: int | None
    part: CatchPart


class SamplePlan(Plan):
    """By sample: its step and area as one index, its rows of selectivity, and its key."""

    groups_per_sex: int
    cell: Data
    time: Data
    through_season: Data
    settled: Data
    age_row: Data
    length_row: Data
    weight_row: Data  # (sample, group)
    key: Grouped


class Samples(NamedTuple):
    fish: Array  # (sample, group, age), before selection by length
    selected: Array  # (sample, group, bin): selectivity by length
    at_length: Array  # (sample, group, bin)
    weight: Array  # (sample, group, bin): of one fish
    keys: Array  # (key, group, age, bin)
    plan: SamplePlan

    def by_sex(self, fish: Array) -> Array:
        """Add up each sex's groups, which are on the last axis but one."""
        if (several := self.plan.groups_per_sex) == 1:
            return fish
        return fish.reshape(*fish.shape[:-2], -1, several, fish.shape[-1]).sum(axis=-2)

    def at_age(self) -> Array:
        """(sample, sex, age), after selection by length too. docs/model.md, Eq. 62."""
        return self.by_sex(self._groups_at_age())

    def _groups_at_age(self) -> Array:
        return self.fish * self.plan.key(self.selected, self.keys.swapaxes(-1, -2))

    def abundance(self, quantity: str, sample: Data, weight_at_age: Data | None = None) -> Array:
        """The "biomass" or the "numbers" in each of some samples. docs/model.md, Eq. 62."""
        if quantity == "biomass" and weight_at_age is not None:
            return jnp.sum(take(self._groups_at_age(), sample) * weight_at_age, axis=(1, 2))
        each = self.at_length * self.weight if quantity == "biomass" else self.at_length
        return take(each.sum(axis=(1, 2)), sample)


def empirical_weights(spec: Specification, rows: Sequence[Any]) -> Data | None:
    """The weight of one fish that each row's fleet takes, if it is tabled: (row, group, age)."""
    if not spec.data.at_age:
        return None
    weights = {name: empirical(spec, "fleet_weight", name) for name in {r.fleet for r in rows}}
    own = floats([weights[row.fleet][spec.step(row)] for row in rows])
    # Stock Synthesis weighs females as its first group and males as its second, whatever that is
    return own[:, [group.sex for group in spec.groups]] if spec.like_stock_synthesis else own


def sexes_of(rows: Sequence[Any], spec: Specification) -> Data:
    """(row, sex): 1 for each sex that a row's fish may have."""
    return floats([(row.sex != "male", row.sex != "female")[: spec.sexes] for row in rows])


def sample_key(row: Sample | CpueRow) -> SampleKey:
    """An index counts the fish that are retained."""
    season = None if row.month is not None else getattr(row, "season", None) or 1
    return SampleKey(row.year, row.fleet, row.month, season, getattr(row, "part", "retained"))


def plan_samples(
    spec: Specification, stock: PopulationPlan, rows: Iterable[Sample | CpueRow], padded: bool
) -> tuple[SamplePlan, dict[SampleKey, int]]:
    """The plan, and the number of each sample in it."""
    life, fleets = stock.biology, {fleet.name: (i, fleet) for i, fleet in enumerate(spec.fleets)}
    keys, groups = list(dict.fromkeys(map(sample_key, rows))), spec.groups
    calendar, table, elapsed = spec.calendar, [], []
    for key in keys:
        y, (i, fleet) = key.year - spec.years[0], fleets[key.fleet]
        season, subseason, time = calendar.moment(key.month, key.season)
        by_age = part_row(stock.by_age, fleet, "age", key.part, stock.by_age.state[y, i])
        state = stock.by_length.state[y, i]
        by_length = part_row(stock.by_length, fleet, "length", key.part, state)
        cell = (y * spec.n_seasons + season) * spec.areas + fleet.area - 1
        table.append(
            (cell, by_age, by_length, life.epoch[y], life.subseasons.index(subseason), season)
        )
        elapsed.append(time if season else max(time, _EARLIEST))
    columns = integers(table).reshape(-1, 6)
    items, places = in_runs(columns[:, 3] * len(life.subseasons) + columns[:, 4], padded)
    cell, age_row, length_row, epoch, times, seasons = columns[items].T
    plan = SamplePlan(
        groups_per_sex=len(groups) // spec.sexes,
        cell=cell,
        time=floats(elapsed)[items, None, None],
        through_season=np.array([key.month is None for key in keys], bool)[items, None, None],
        settled=floats(ages_since_settlement(spec, life.subseasons)[times] >= 0),
        age_row=age_row,
        length_row=length_row,
        weight_row=(epoch * spec.n_seasons + seasons)[:, None] * len(groups) + _weighed_as(spec),
        key=Grouped.of(epoch * len(life.subseasons) + times),
    )
    return plan, dict(zip(keys, places.tolist(), strict=True))


def _weighed_as(spec: Specification) -> Integers:
    """The group whose weight at length each group has in samples. In Stock Synthesis that is the
    first growth pattern's."""
    sexes = [group.sex for group in spec.groups]
    own = [sexes.index(sex) for sex in sexes] if spec.like_stock_synthesis else range(len(sexes))
    return integers(own)


def merged(array: Array) -> Array:
    """Join the first two axes."""
    return array.reshape(-1, *array.shape[2:])


def samples(stock: Population, plan: SamplePlan) -> Samples:
    """N exp(-Z t), or N summed over the season, times selectivity. docs/model.md, Eq. 61."""

    def by_group(selectivity: Array, row: Data) -> Array:
        by_sex, several = take(merged(selectivity), row), plan.groups_per_sex
        return by_sex if several == 1 else jnp.repeat(by_sex, several, axis=1)

    numbers, z, exposure = (
        take(merged(a), plan.cell) for a in (stock.numbers, stock.z, stock.exposed)
    )
    present = jnp.where(plan.through_season, exposure, numbers * jnp.exp(-z * plan.time))
    fish = present * plan.settled * by_group(stock.by_age, plan.age_row)
    selected, keys = by_group(stock.by_length, plan.length_row), merged(stock.biology.key)
    weight = take(merged(stock.biology.weight_at_length), plan.weight_row)
    return Samples(fish, selected, plan.key(fish, keys) * selected, weight, keys, plan)


class Periods(Plan):
    """Rows that share one expected value over a period of several years or months."""

    group: Data
    weight: Data

    @classmethod
    def of(cls, rows: Sequence[Pooled], layers: Sequence[int] | None = None) -> Self | None:
        """Only entries in the same one of `layers` are pooled. None when there is no period."""
        if not any(row.period for row in rows):
            return None
        groups: dict[object, int] = {}
        keys = [
            (row.fleet, row.period, layers and layers[i]) if row.period else i
            for i, row in enumerate(rows)
        ]
        group = integers([groups.setdefault(key, len(groups)) for key in keys])
        weight = floats([row.period_weight if row.period else 1.0 for row in rows])
        return cls(group, weight / np.bincount(group, weight)[group])

    def __call__(self, expected: Array) -> Array:
        """Each row gets the weighted mean of its period. docs/model.md, Eq. 64."""
        weighted = (expected.T * self.weight).T
        return take(jax.ops.segment_sum(weighted, self.group, len(self.group)), self.group)

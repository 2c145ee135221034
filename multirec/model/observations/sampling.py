"""Sampling: the fish that a fleet sees at one time, how they are aged, and pooling over times."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.growth import ages_since_settlement
from multirec.model.biology.life_history import elapsed, empirical, subseason
from multirec.model.fleets.selectivity import CatchPart, part_row
from multirec.model.grouped import Grouped
from multirec.model.plans import Data, Plan, floats, integers, normal_shares, take
from multirec.model.population.dynamics import Population, PopulationPlan
from multirec.spec import Specification
from multirec.spec.cpue import CpueRow
from multirec.spec.tables import Pooled, Sample

SampleKey = tuple[int, str, float | None, CatchPart]


class SamplePlan(Plan):
    """By sample: its year and area as one index, its rows of selectivity, and its key."""

    cell: Data
    time: Data
    year_round: Data
    settled: Data
    age_row: Data
    length_row: Data
    epoch: Data
    key: Grouped


class Samples(NamedTuple):
    fish: Array  # (sample, sex, age), before selection by length
    selected: Array  # (sample, sex, bin): selectivity by length
    at_length: Array  # (sample, sex, bin)
    weight: Array  # (sample, sex, bin): of one fish
    keys: Array  # (key, sex, age, bin)
    plan: SamplePlan

    def at_age(self) -> Array:
        """(sample, sex, age), after selection by length too. docs/model.md, Eq. 62."""
        return self.fish * self.plan.key(self.selected, self.keys.swapaxes(-1, -2))

    def abundance(self, quantity: str, sample: Data, weight_at_age: Data | None = None) -> Array:
        """The "biomass" or the "numbers" in each of some samples. docs/model.md, Eq. 62."""
        if quantity == "biomass" and weight_at_age is not None:
            return jnp.sum(take(self.at_age(), sample) * weight_at_age, axis=(1, 2))
        each = self.at_length * self.weight if quantity == "biomass" else self.at_length
        return take(each.sum(axis=(1, 2)), sample)


def empirical_weights(spec: Specification, rows: Sequence[Any]) -> Data | None:
    """The weight of one fish that each row's fleet takes, if a table gives it: (row, sex, age)."""
    if not spec.data.at_age:
        return None
    weights = {name: empirical(spec, "fleet_weight", name) for name in {r.fleet for r in rows}}
    return floats([weights[row.fleet][row.year - spec.years[0]] for row in rows])


def sexes_of(rows: Sequence[Any], spec: Specification) -> Data:
    """(row, sex): 1 for each sex that a row's fish may have."""
    return floats([(row.sex != "male", row.sex != "female")[: spec.sexes] for row in rows])


def sample_key(row: Sample | CpueRow) -> SampleKey:
    """An index counts the fish that are retained."""
    return row.year, row.fleet, row.month, getattr(row, "part", "retained")


def plan_samples(
    spec: Specification, stock: PopulationPlan, rows: Iterable[Sample | CpueRow]
) -> tuple[SamplePlan, dict[SampleKey, int]]:
    """The plan, and the number of each sample in it."""
    life, fleets = stock.biology, {fleet.name: (i, fleet) for i, fleet in enumerate(spec.fleets)}

    def length_key(key: SampleKey) -> int:
        time = life.subseasons.index(subseason(spec, key[2]))
        return int(life.epoch[key[0] - spec.years[0]]) * len(life.subseasons) + time

    keys = sorted(dict.fromkeys(sample_key(row) for row in rows), key=length_key)
    table = []
    for year, name, _, part in keys:
        y, (i, fleet) = year - spec.years[0], fleets[name]
        by_age = part_row(stock.by_age, fleet, "age", part, stock.by_age.state[y, i])
        state = stock.by_length.state[y, i]
        by_length = part_row(stock.by_length, fleet, "length", part, state)
        table.append((y * spec.areas + fleet.area - 1, by_age, by_length, life.epoch[y]))
    cell, age_row, length_row, epoch = integers(table).reshape(-1, 4).T
    months = [month for _, _, month, _ in keys]
    times = floats([subseason(spec, month) for month in months]) / spec.subseasons
    plan = SamplePlan(
        cell=cell,
        time=floats([max(elapsed(month or 1), 1e-5) for month in months])[:, None, None],
        year_round=np.array([month is None for month in months], dtype=bool)[:, None, None],
        settled=floats(ages_since_settlement(spec, times) >= 0)[:, None],
        age_row=age_row,
        length_row=length_row,
        epoch=epoch,
        key=Grouped.of([length_key(key) for key in keys]),
    )
    return plan, {key: i for i, key in enumerate(keys)}


def merged(array: Array) -> Array:
    """Join the first two axes."""
    return array.reshape(-1, *array.shape[2:])


def samples(stock: Population, plan: SamplePlan) -> Samples:
    """N exp(-Z t), or the year's mean N, times selectivity. docs/model.md, Eq. 61."""
    numbers, z, exposure = (
        take(merged(a), plan.cell) for a in (stock.numbers, stock.z, stock.exposed)
    )
    present = jnp.where(plan.year_round, exposure, numbers * jnp.exp(-z * plan.time))
    fish = present * plan.settled * take(merged(stock.by_age), plan.age_row)
    selected, keys = take(merged(stock.by_length), plan.length_row), merged(stock.biology.key)
    weight = take(stock.biology.weight_at_length, plan.epoch)
    return Samples(fish, selected, plan.key(fish, keys) * selected, weight, keys, plan)


def ageing_keys(spec: Specification, names: list[str | None]) -> Data:
    """The share of each true age that is read into each age bin: (name, age, bin).

    docs/model.md, Eq. 63.
    """
    ages, edges, keys = np.arange(spec.max_age + 1), floats(spec.data.age_bins[1:]), []
    for name in names:
        if name is None:
            keys.append(np.diff(floats(ages[:, None] < edges), prepend=0.0, append=1.0))
            continue
        error = spec.ageing_errors[name]
        mean = floats(error.mean or ages + 0.5)
        keys.append(normal_shares((edges - mean[:, None]) / floats(error.sd)[:, None], np))
    return floats(keys)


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

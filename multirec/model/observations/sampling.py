"""The fish that a fleet sees at one time, by age and by length. Observations share samples."""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.growth import ages_since_settlement
from multirec.model.biology.life_history import elapsed, subseason
from multirec.model.fleets.selectivity import CatchPart, part_row
from multirec.model.plans import Data, Grouped, Plan, floats, integers, take
from multirec.model.population.dynamics import Population, PopulationPlan
from multirec.spec import Specification
from multirec.spec.cpue import CpueRow
from multirec.spec.tables import Sample

Key = tuple[int, str, float | None, CatchPart]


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


def sample_key(row: Sample | CpueRow) -> Key:
    """An index counts the fish that are retained."""
    return row.year, row.fleet, row.month, getattr(row, "part", "retained")


def plan_samples(
    spec: Specification, stock: PopulationPlan, rows: Iterable[Sample | CpueRow]
) -> tuple[SamplePlan, dict[Key, int]]:
    """The plan, and the number of each sample in it."""
    life, fleets = stock.biology, {fleet.name: (i, fleet) for i, fleet in enumerate(spec.fleets)}

    def length_key(key: Key) -> int:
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
        cell,
        floats([max(elapsed(month or 1), 1e-5) for month in months])[:, None, None],
        np.array([month is None for month in months], dtype=bool)[:, None, None],
        floats(ages_since_settlement(spec, times) >= 0)[:, None],
        age_row,
        length_row,
        epoch,
        Grouped.of([length_key(key) for key in keys]),
    )
    return plan, {key: i for i, key in enumerate(keys)}


def merged(array: Array) -> Array:
    """Join the first two axes."""
    return array.reshape(-1, *array.shape[2:])


def samples(stock: Population, plan: SamplePlan) -> Samples:
    numbers, z, exposure = (
        take(merged(a), plan.cell) for a in (stock.numbers, stock.z, stock.exposed)
    )
    present = jnp.where(plan.year_round, exposure, numbers * jnp.exp(-z * plan.time))
    fish = present * plan.settled * take(merged(stock.by_age), plan.age_row)
    selected, keys = take(merged(stock.by_length), plan.length_row), merged(stock.biology.key)
    weight = take(stock.biology.weight_at_length, plan.epoch)
    return Samples(fish, selected, plan.key(fish, keys) * selected, weight, keys)

"""Morphs, their ages and their parameters.

A morph is a sex, a growth pattern and a time of settlement. Its platoons are its groups.
"""

from collections.abc import Iterable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.spec import Parameter, Scalar, Specification
from multirec.spec.groups import Group
from multirec.spec.inheritance import Chain, Kind


def morphs(spec: Specification) -> list[Group]:
    return spec.groups[:: spec.n_platoons]


def kinds(groups: Iterable[Group]) -> list[Kind]:
    return [Kind(group.sex, group.pattern) for group in groups]


def settlement_shares(spec: Specification) -> Data:
    """By morph: the share of the model's year that has passed at settlement."""
    months = floats([spec.settlement_times[morph.settlement].month for morph in morphs(spec)])
    return (months - 1) / (12 * spec.calendar.year_length)


def year_shares(spec: Specification, subseasons: Iterable[int]) -> Data:
    """The share of the model's year that has passed at the start of each subseason."""
    calendar = spec.calendar
    return floats([calendar.start_of(each) for each in subseasons]) / calendar.year_length


def morph_ages(spec: Specification, subseasons: Iterable[int]) -> Data:
    """Ages since settlement, with axes (time, morph, age). They are negative before it."""
    ages = floats([spec.settlement_times[morph.settlement].age for morph in morphs(spec)])
    now = np.arange(spec.max_age + 1) + year_shares(spec, subseasons)[:, None, None]
    return now - settlement_shares(spec)[:, None] - ages[:, None]


def by_group(array: Array, platoons: int) -> Array:
    """From axes (..., morph, age) to (..., group, age)."""
    return array if platoons == 1 else jnp.repeat(array, platoons, axis=-2)


class Inherited(Plan):
    """Parameters with their log offsets, with axes (parameter, year, morph). Eq. 1."""

    base: Lookup
    offsets: Lookup | None

    @staticmethod
    def slots(table: ParameterTable, chains: list[list[Chain]]) -> Data:
        """From chains by parameter and morph: (link, parameter, year, morph). An empty one is 1."""
        links = max(len(chain) for row in chains for chain in row) or 1

        def link(chain: Chain, i: int) -> Any:
            return table.by_year(chain[i] if i < len(chain) else None, float(i == 0))

        slots = [[[link(chain, i) for chain in row] for row in chains] for i in range(links)]
        return integers(slots).swapaxes(2, 3)

    @classmethod
    def of(cls, table: ParameterTable, slots: Data, live: bool = False) -> Self:
        offsets = table.lookup(slots[1:], live=live) if len(slots) > 1 else None
        return cls(table.lookup(slots[0], live=live), offsets)

    def __call__(self, values: Array) -> Array:
        base = self.base(values)
        return base * jnp.exp(self.offsets(values).sum(axis=0)) if self.offsets else base


def renewals(table: ParameterTable, scalars: Iterable[Scalar | None]) -> Data:
    """By year: whether any of these parameters is set anew, after the first year.

    A covariate sets its parameter in each year from its first row to the year after its last.
    """
    years = np.array(table.years[1:])
    renewed = np.zeros(len(years), dtype=bool)
    for parameter in (each for each in scalars if isinstance(each, Parameter) and each.varies):
        slots = table.by_year(parameter)
        renewed[1:] |= slots[1:] != slots[:-1]
        effect = parameter.covariate
        if given := [
            year for name, year in table.covariates if effect and name == effect.covariate
        ]:
            renewed[1:] |= ((min(given) <= years) & (years <= max(given) + 1))[1:]
    return renewed


def scalars_in(chains: list[list[Chain]]) -> list[Scalar]:
    return [scalar for row in chains for chain in row for scalar in chain]

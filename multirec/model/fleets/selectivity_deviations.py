"""Semi-parametric selectivity: deviations by year and size (Xu et al. 2019)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers
from multirec.model.fleets.curves import Axis
from multirec.model.parameters.table import DEVIATION_BOUND, ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats
from multirec.spec import Selectivity, SelectivityDeviations
from multirec.spec.base import span


class Field(Plan):
    """One fleet's deviations, with axes (year, size)."""

    deviations: Lookup
    sd: Data
    autocorrelation: Data
    constant: Data


class DeviationRows:
    """Rows of slots and sds by size. Row 0 changes nothing; `row` gives a fleet's row by year."""

    def __init__(
        self, own: dict[str, Selectivity], axis: Axis, by: str, table: ParameterTable
    ) -> None:
        self.slots = [np.full(len(axis.size), table.slot(None))]
        self.sd = [np.zeros(len(axis.size))]
        self.row: dict[str, Integers] = {}
        self.fields: list[Field] = []
        years = np.array(table.years[1:])
        for name, curve in own.items():
            if not (given := curve.deviations):
                continue
            places = axis.place(given.first_size, 0) + np.arange(len(given.sd))
            (first, last), count = given.years, len(span(given.years))
            active = ((years >= first) | given.before) & ((years <= last) | given.after)
            self.row[name] = active * (len(self.slots) + np.clip(years, first, last) - first)
            names = [
                f"{name}.{by}_selectivity.deviation_{year}_{size:g}"
                for year in span(given.years)
                for size in axis.edges[places]
            ]
            bounds = (-DEVIATION_BOUND, DEVIATION_BOUND)
            own_slots = table.add(names, np.ravel(given.values or 0.0), bounds, given.phase)
            slots, sd = np.tile(self.slots[0], (count, 1)), np.tile(self.sd[0], (count, 1))
            slots[:, places], sd[:, places] = own_slots.reshape(count, -1), given.sd
            self.slots += list(slots)
            self.sd += list(sd)
            self.fields.append(_field(given, table.lookup(slots[:, places])))


def _field(given: SelectivityDeviations, deviations: Lookup) -> Field:
    sd, rho, (years, sizes) = (
        floats(given.sd),
        floats(given.autocorrelation),
        deviations.slots.shape,
    )
    log_determinant = np.log1p(-(rho**2)) @ [(years - 1) * sizes, years * (sizes - 1)]
    constant = given.counted_years * np.log(np.sqrt(2 * np.pi) * sd).sum() + log_determinant / 2
    return Field(deviations, sd, rho, np.array(constant))


def field_penalty(values: Array, field: Field) -> Array:
    steps = field.deviations(values) / field.sd
    for rho in field.autocorrelation:
        steps = steps.at[1:].set((steps[1:] - rho * steps[:-1]) / jnp.sqrt(1 - rho**2)).T
    return field.constant + 0.5 * jnp.sum(steps**2)

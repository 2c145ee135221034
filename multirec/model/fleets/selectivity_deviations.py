"""Semi-parametric selectivity: 2D AR(1) deviations by year and size (Xu et al. 2019)."""

import numpy as np

from multirec.arrays import Integers, Vector
from multirec.model.fleets.curves import Axis
from multirec.model.parameters.processes import Departures, ProcessPlan
from multirec.model.parameters.roles import Role
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import floats
from multirec.spec import Selectivity, SelectivityDeviations
from multirec.spec.base import span


class DeviationRows:
    """Rows of slots and sds by size. Row 0 changes nothing; `row` gives a fleet's row by year.

    A row can instead take the mean over the years of one of `averaged`. `mean` numbers it from 1.
    """

    def __init__(
        self, own: dict[str, Selectivity], axis: Axis, by: str, table: ParameterTable
    ) -> None:
        self.slots = [np.full(len(axis.size), table.slot(None))]
        self.sd = [np.zeros(len(axis.size))]
        self.mean = [0]
        self.averaged: list[Integers] = []
        self.row: dict[str, Integers] = {}
        years = np.array(table.years[1:])
        for fleet, curve in own.items():
            if not (given := curve.deviations):
                continue
            sizes = axis.nearest(given.first_size, 0) + np.arange(len(given.sd))
            (first, last), count = given.years, len(span(given.years))
            rows = len(self.slots) + np.clip(years, first, last) - first
            for outside, rule in ((years < first, given.before), (years > last, given.after)):
                if rule is not True:
                    rows[outside] = len(self.slots) + count if rule else 0
            self.row[fleet] = rows
            slots, sd = np.tile(self.slots[0], (count, 1)), np.tile(self.sd[0], (count, 1))
            slots[:, sizes] = _add_process(given, fleet, by, axis.edges[sizes], table)
            sd[:, sizes] = given.sd
            self.slots += list(slots)
            self.sd += list(sd)
            self.mean += [0] * count
            if "mean" in (given.before, given.after):
                self.averaged.append(slots)
                self.slots.append(self.slots[0])
                self.sd.append(sd[0])
                self.mean.append(len(self.averaged))


def _add_process(
    given: SelectivityDeviations, fleet: str, by: str, sizes: Vector, table: ParameterTable
) -> Integers:
    """The deviations' slots (year, size). docs/model.md, Eq. 53."""
    part, years = f"{by}_selectivity", span(given.years)
    name = f"{fleet}.{part}.deviation"
    role = Role("deviation", part=part, process=name, fleet=fleet)
    slots = table.add_deviations(
        name, role, years=years, sizes=sizes, start=given.values or 0.0, phase=given.phase
    )
    pairs = [(len(years) - 1) * len(sizes), len(years) * (len(sizes) - 1)]
    log_determinant = np.log1p(-(floats(given.autocorrelation) ** 2)) @ pairs
    log_sds = given.counted_years * np.log(np.sqrt(2 * np.pi) * floats(given.sd)).sum()
    process = ProcessPlan(
        term="parameter_deviations",
        parameters=table.lookup(slots.T),
        sd=table.fixed(floats(given.sd)[:, None], role._replace(kind="sd")),
        form="ar1",
        autocorrelation=table.fixed(
            given.autocorrelation[0], role._replace(kind="autocorrelation")
        ),
        size_correlation=table.fixed(
            given.autocorrelation[1], role._replace(kind="autocorrelation")
        ),
        departures=Departures(constant=floats(log_sds + log_determinant / 2)),
    )
    table.add_process(name, process)
    return slots

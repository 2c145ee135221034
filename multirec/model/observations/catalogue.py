"""The class and the plan of each type of data that `spec.tables.DATA_TYPES` lists."""

from pkgutil import resolve_name

from multirec.model.observations.base import ObservationModel, TableInputs
from multirec.model.observations.sampling import SamplePlan, plan_samples
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Plan
from multirec.model.population.dynamics import PopulationPlan
from multirec.spec import Specification
from multirec.spec.tables import DATA_TYPES, tables_with
from multirec.spec.weights import is_needed


class ObservationPlan(Plan):
    """`tables` has those with rows. `weights` has those of each of their terms."""

    samples: SamplePlan
    tables: dict[str, ObservationModel]
    weights: dict[str, Data]


def rows_to_predict(spec: Specification, every_row: bool) -> dict[str, list]:
    return {
        table: [
            row for row in getattr(spec.data, table) if every_row or is_needed(spec, table, row)
        ]
        for table in DATA_TYPES
    }


def sampled_rows(rows: dict[str, list]) -> list:
    """Those that see the stock at some time of the year."""
    return [row for table in tables_with("month") for row in rows[table]]


def plan_observations(
    spec: Specification, rows: dict[str, list], parameters: ParameterTable, stock: PopulationPlan
) -> ObservationPlan:
    samples, numbers = plan_samples(spec, stock, sampled_rows(rows))
    tables, weights = {}, dict[str, Data]()
    for table, entry in DATA_TYPES.items():
        model: type[ObservationModel] = resolve_name(f"{__package__}.{entry.model}")
        given = TableInputs(
            table=table,
            rows=rows[table],
            spec=spec,
            parameters=parameters,
            population=stock,
            samples=samples,
            sample_numbers=numbers,
            own_slots=model.add_parameters(spec, parameters),
        )
        if given.rows or table == "catch":  # an initial catch needs no row
            tables[table] = model.plan(given)
            weights |= model.weights(given)
    return ObservationPlan(samples, tables, weights)

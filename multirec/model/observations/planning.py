"""The plans of all the types of data."""

from pkgutil import resolve_name
from typing import Any

from multirec.model.observations.base import ObservationModel, TableInputs
from multirec.model.observations.sampling import SamplePlan, plan_samples
from multirec.model.padding import room_for
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data
from multirec.model.population.dynamics import PopulationPlan
from multirec.spec import Specification
from multirec.spec.tables import DATA_TYPES, OBSERVATION_TABLES, Observation, Pooled, tables_with
from multirec.spec.weights import is_needed

Rows = dict[str, list[Any]]


def planned_rows(spec: Specification, every_row: bool) -> Rows:
    """By table. Rows that add nothing to the objective are left out, unless `every_row` is set."""
    return {
        table: [r for r in getattr(spec.data, table) if every_row or is_needed(spec, table, r)]
        for table in DATA_TYPES
    }


def _sampled(rows: Rows) -> list[Any]:
    return [row for table in tables_with("month") for row in rows[table]]


def sampled_months(rows: Rows) -> set[float | None]:
    return {row.month for row in _sampled(rows)}


def _fillers(rows: list[Any], least_step: int) -> list[Any]:
    """Unfitted copies of a table's last row, which fill its room. Only observations have any."""
    if not (rows and isinstance(last := rows[-1], Observation)):
        return []
    changes = {"fit": False} | ({"period": None} if isinstance(last, Pooled) else {})
    return [last.model_copy(update=changes)] * (room_for(len(rows), least_step) - len(rows))


def plan_observations(
    spec: Specification,
    parameters: ParameterTable,
    stock: PopulationPlan,
    rows: Rows,
    padded: bool = False,
) -> tuple[SamplePlan, dict[str, ObservationModel], dict[str, Data]]:
    """The samples, the plan of each table that has rows, and the weights of each term.

    If they are `padded`, a few more rows seldom change their shapes, so need no compiling.
    """
    taken, numbers = plan_samples(spec, stock, _sampled(rows), padded)
    observations, weights = {}, dict[str, Data]()
    for table, entry in DATA_TYPES.items():
        model = resolve_name(f"multirec.model.observations.{entry.model}")
        fillers = _fillers(rows[table], model.rows_at_once) if padded else []
        given = TableInputs(
            table, rows[table] + fillers, spec, parameters, stock, taken, numbers, len(fillers)
        )
        if (given.rows or model.always_planned) and (planned := model.plan(given)):
            observations[table] = planned
            weights |= model.weights(given)
    return taken, observations, weights


def without_fillers(
    spec: Specification, observations: dict[str, ObservationModel], fits: dict[str, Any]
) -> dict[str, Any]:
    """The numpy fits of a padded plan of every row, as a plan without padding would give them."""
    return {
        table: observations[table].without_fillers(fit, len(getattr(spec.data, table)))
        if table in OBSERVATION_TABLES
        else fit
        for table, fit in fits.items()
    }

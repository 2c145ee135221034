"""Which rows of the data count in the objective, and with what weight."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import create_model

from multirec.spec.base import NotNegative, Part
from multirec.spec.tables import DATA_TYPES, SizeCompositionRow, tables_with

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

P = TypeVar("P", bound=Part)


def with_every_term(by_fleet: bool) -> Callable[[type[P]], type[P]]:
    """Give a class of weights a weight of 1 for each term of the data that it does not declare."""

    def completed(weights: type[P]) -> type[P]:
        tables = (t for t in DATA_TYPES if (t in tables_with("fleet")) == by_fleet)
        terms = (term for t in tables for term in DATA_TYPES[t].terms)
        more: Any = {term: (NotNegative, 1.0) for term in terms if term not in weights.model_fields}
        own: Any = {"__module__": weights.__module__, "__doc__": weights.__doc__}
        return create_model(weights.__name__, __base__=weights, **own, **more)

    return completed


def source_weights(spec: "Specification", table: str, fleet: str) -> list[float]:
    """The weight of each of a table's terms: the fleet's, or the stock's if `fleet` is empty."""
    weights = spec.fleet(fleet).weights if fleet else spec.weights
    return [getattr(weights, term) for term in DATA_TYPES[table].terms]


def row_weights(spec: "Specification", table: str, row: Any) -> list[float]:
    """For each term: the source's weight, times the row's own if it has any, or 0 if not `fit`."""
    weights = source_weights(spec, table, getattr(row, "fleet", ""))
    own = getattr(row, "term_weights", [1.0] * len(weights))
    share = getattr(row, "fit", True) * _method_weight(spec, row)
    return [share * a * b for a, b in zip(weights, own, strict=True)]


def _method_weight(spec: "Specification", row: Any) -> float:
    if type(row) is not SizeCompositionRow:
        return 1.0
    return spec.data.size_methods[row.method].weights.get(row.fleet, 1.0)


def _has_weight(spec: "Specification", table: str, row: Any) -> bool:
    weights = source_weights(spec, table, getattr(row, "fleet", ""))
    return any(weights) and _method_weight(spec, row) > 0


def is_needed(spec: "Specification", table: str, row: Any) -> bool:
    """Whether a fit must predict a row: it is fitted, or is part of a pooled period.

    An index with a weight of 0 is kept, because it still sets a floating q.
    """
    weighted = table == "indices" or _has_weight(spec, table, row)
    return weighted and bool(getattr(row, "fit", True) or getattr(row, "period", None))


def holds_data(row: Any) -> bool:
    """False for a row that only marks a year of a pooled period."""
    return not getattr(row, "period", None) or row.fit


def has_free_f(spec: "Specification", row: Any) -> bool:
    """Whether a fishery's catch has an error. A catch that F is solved from is taken as known."""
    method, fleet = row.f_method or spec.fishing.method, spec.fleet(row.fleet)
    free = fleet.log_f or method in ("estimated", "fixed")
    return bool(free and fleet.kind == "fishery" and row.catch > 0)


def is_used(spec: "Specification", table: str, row: Any) -> bool:
    """Whether the objective treats a row as an observation with an error."""
    if table not in DATA_TYPES:
        return True
    observed = has_free_f(spec, row) if table == "catch" else row.fit
    return observed and _has_weight(spec, table, row)

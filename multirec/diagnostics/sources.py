"""A stock's data sources: each is one table of one fleet."""

from collections.abc import Iterator
from typing import Any

from multirec.model.spec import Specification
from multirec.model.spec.peel import tables_of

# These are given to the model, and not fitted by it.
INPUTS = ("at_age", "covariates")


def rows_of(spec: Specification, table: str) -> Iterator[tuple[int, Any]]:
    """A table's rows with their positions, less those that only mark a year of a pooled period."""
    for i, row in enumerate(getattr(spec.data, table)):
        if not getattr(row, "period", None) or row.fit:
            yield i, row


def is_used(spec: Specification, table: str, row: Any) -> bool:
    """Whether the objective treats a row as an observation with an error."""
    if table == "catch":
        method, fleet = row.f_method or spec.fishing.method, spec.fleet(row.fleet)
        free = (fleet.log_f or method in ("estimated", "fixed")) and fleet.kind == "fishery"
        return bool(free and row.catch > 0 and fleet.weights.catch)
    return getattr(row, "fit", True) and weight_of(spec, table, getattr(row, "fleet", "")) != 0


def weight_of(spec: Specification, table: str, fleet: str) -> float | None:
    """A source's likelihood weight, or None if it has none to set."""
    own = getattr(spec.fleet(fleet).weights, table, None) if fleet else None
    return getattr(spec.weights, table, None) if own is None else own


def sources(spec: Specification) -> list[tuple[str, str]]:
    """Each fitted (table, fleet) but the catches. A table that is no fleet's has an empty one."""
    by_fleet = dict(spec.fleets[0].weights)
    found = (
        (table, row.fleet if table in by_fleet else "")
        for table, rows in tables_of(spec.data).items()
        if table not in ("catch", *INPUTS)
        for row in rows
        if is_used(spec, table, row)
    )
    return list(dict.fromkeys(found))


def can_weight(spec: Specification, table: str, fleet: str) -> bool:
    return weight_of(spec, table, fleet) is not None


def data_terms(spec: Specification) -> list[str]:
    """The terms of the objective that are likelihoods of the sources."""
    return list(dict.fromkeys(table for table, _ in sources(spec)))


def with_weights(spec: Specification, factors: dict[tuple[str, str], float]) -> Specification:
    """Multiply the likelihood weights of some sources."""

    def scaled(weights: Any, owner: str) -> Any:
        own = {t: getattr(weights, t) * f for (t, fleet), f in factors.items() if fleet == owner}
        return weights.model_copy(update=own)

    fleets = [f.model_copy(update={"weights": scaled(f.weights, f.name)}) for f in spec.fleets]
    return spec.model_copy(update={"fleets": fleets, "weights": scaled(spec.weights, "")})


def described(table: object, fleet: object) -> str:
    return f"{fleet} {str(table).replace('_', ' ')}".strip()

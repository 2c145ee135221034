"""A stock's data sources: each is one table of one fleet."""

from collections.abc import Iterator
from typing import Any

from multirec.spec import Specification
from multirec.spec.peel import tables_of

# These are given to the model, and not fitted by it.
INPUTS = ("at_age", "covariates")
# Releases and their recaptures are one source, which has two terms and a weight for each.
_TERMS = {"tag_releases": ("tag_totals", "tag_fleets")}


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
    if table in _TERMS:
        return max(getattr(spec.weights, term) for term in _TERMS[table])
    own = getattr(spec.fleet(fleet).weights, table, None) if fleet else None
    return getattr(spec.weights, table, None) if own is None else own


def sources(spec: Specification) -> list[tuple[str, str]]:
    """Each fitted (table, fleet) but the catches. A table that is no fleet's has an empty one."""
    by_fleet = dict(spec.fleets[0].weights)
    found = (
        (table, row.fleet if table in by_fleet else "")
        for table, rows in tables_of(spec.data).items()
        if table not in ("catch", "tag_recaptures", *INPUTS)
        for row in rows
        if is_used(spec, table, row)
    )
    return list(dict.fromkeys(found))


def can_weight(spec: Specification, table: str, fleet: str) -> bool:
    return weight_of(spec, table, fleet) is not None


def data_terms(spec: Specification) -> list[str]:
    """The terms of the objective that are likelihoods of the sources."""
    terms = (term for table, _ in sources(spec) for term in _TERMS.get(table, (table,)))
    return list(dict.fromkeys(terms))


def with_weights(spec: Specification, factors: dict[tuple[str, str], float]) -> Specification:
    """Multiply the likelihood weights of some sources."""

    def scaled(weights: Any, owner: str) -> Any:
        own = {
            term: getattr(weights, term) * factor
            for (table, fleet), factor in factors.items()
            for term in _TERMS.get(table, (table,))
            if fleet == owner
        }
        return weights.model_copy(update=own)

    fleets = [f.model_copy(update={"weights": scaled(f.weights, f.name)}) for f in spec.fleets]
    return spec.model_copy(update={"fleets": fleets, "weights": scaled(spec.weights, "")})


def described(table: object, fleet: object) -> str:
    return f"{fleet} {str(table).replace('_', ' ')}".strip()

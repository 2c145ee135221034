"""A stock's data sources: each is one table of one fleet."""

from typing import Any

from multirec.spec import Specification
from multirec.spec.tables import DATA_TYPES
from multirec.spec.weights import is_used

# These are given to the model, and not fitted by it.
INPUTS = ("at_age", "covariates")


def sources(spec: Specification) -> list[tuple[str, str]]:
    """Each fitted (table, fleet) but the catches. A table that is no fleet's has an empty one."""
    found = (
        (table, getattr(row, "fleet", ""))
        for table in DATA_TYPES
        if table != "catch"
        for row in getattr(spec.data, table)
        if is_used(spec, table, row)
    )
    return list(dict.fromkeys(found))


def data_terms(spec: Specification) -> list[str]:
    """The terms of the objective that are likelihoods of the sources."""
    terms = (term for table, _ in sources(spec) for term in DATA_TYPES[table].terms)
    return list(dict.fromkeys(terms))


def with_weights(spec: Specification, factors: dict[tuple[str, str], float]) -> Specification:
    """Multiply the likelihood weights of some sources."""

    def scaled(weights: Any, owner: str) -> Any:
        own = {
            term: getattr(weights, term) * factor
            for (table, fleet), factor in factors.items()
            for term in DATA_TYPES[table].terms
            if fleet == owner
        }
        return weights.model_copy(update=own)

    fleets = [f.model_copy(update={"weights": scaled(f.weights, f.name)}) for f in spec.fleets]
    return spec.model_copy(update={"fleets": fleets, "weights": scaled(spec.weights, "")})


def described(table: object, fleet: object) -> str:
    return f"{fleet} {str(table).replace('_', ' ')}".strip()

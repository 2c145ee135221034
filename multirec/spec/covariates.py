"""A covariate: one environmental series by year, wherever it comes from or acts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, FiniteFloat, GetPydanticSchema, with_config
from pydantic_core import core_schema

from multirec.arrays import Integers, Vector
from multirec.errors import InputError
from multirec.spec.tables import Data

FEWEST_YEARS = 5
_SAME = 0.9999


def _stored_as(kind: Any) -> GetPydanticSchema:
    """An array that settings hold as a list, so that a run needs no covariate file."""
    to_list = core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist)
    return GetPydanticSchema(
        lambda _, schema_of: core_schema.no_info_after_validator_function(
            np.array, schema_of(kind), serialization=to_list
        )
    )


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True, eq=False)
class Covariate:
    """The years that have a value, rising. `se` is 0 where the value is exact."""

    name: str
    years: Annotated[Integers, _stored_as(list[int])]
    values: Annotated[Vector, _stored_as(list[FiniteFloat])]
    se: Annotated[Vector, _stored_as(list[Annotated[FiniteFloat, Field(ge=0)]])]

    def __post_init__(self) -> None:
        if not len(self.years) == len(self.values) == len(self.se) or any(np.diff(self.years) < 1):
            raise ValueError("give rising years, and one value and one se for each.")

    def __eq__(self, other: object) -> bool:
        pairs = ((value, getattr(other, key, None)) for key, value in vars(self).items())
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)  # type: ignore[arg-type]

    @classmethod
    def of(cls, name: str, years: ArrayLike, values: ArrayLike, se: ArrayLike = 0.0) -> Self:
        """From years in any order. Those whose value is NaN are left out."""
        table = pd.DataFrame({"values": values, "se": se}, np.asarray(years, np.int64), dtype=float)
        table = table.dropna(subset="values").sort_index()
        return cls(name, table.index.to_numpy(), *table.to_numpy().T.copy())

    @classmethod
    def in_data(cls, data: Data, name: str) -> Self:
        """From a stock's table of covariates."""
        rows = [(row.year, row.value, row.se or 0) for row in data.covariates if row.name == name]
        return cls.of(name, *np.reshape(rows, (-1, 3)).T)

    def named(self, name: str) -> Self:
        return replace(self, name=name)

    def lagged(self, lag: int) -> Self:
        """The value of year t - `lag` then stands at year t."""
        return replace(self, years=self.years + lag)

    def within(self, years: Any) -> Self:
        kept = np.isin(self.years, years)
        return replace(self, years=self.years[kept], values=self.values[kept], se=self.se[kept])

    def at(self, years: Any) -> Vector:
        """NaN in a year with no value."""
        return pd.Series(self.values, self.years).reindex(years).to_numpy()


def lag_name(name: str, lag: int) -> str:
    return f"{name}_lag_{lag}" if lag else name


def require_usable(
    covariates: Sequence[Covariate], years: Any, what: str, together: bool = True
) -> None:
    """Refuse a covariate that misses the `years` of `what`, is constant, or duplicates another.

    Those that enter one model `together` must not add up to one another either.
    """
    years = np.asarray(years)
    span = f"{years.min()}-{years.max()}"
    for covariate in covariates:
        own = covariate.within(years)
        if len(own.years) < FEWEST_YEARS:
            has = f"{covariate.years[0]}-{covariate.years[-1]}" if len(covariate.years) else "none"
            raise InputError(
                f'covariate "{own.name}": its years ({has}, after any lag) overlap those of {what} '
                f"({span}) in {len(own.years)}, and {FEWEST_YEARS} are needed. Check its years and "
                "its lag, or leave it out."
            )
        if np.ptp(own.values) <= 1e-12 * abs(own.values).max():
            raise InputError(
                f'covariate "{own.name}" is constant over {span}, so it can explain nothing. '
                "Leave it out, by naming the columns that you want."
            )
    table = pd.DataFrame(np.column_stack([c.at(years) for c in covariates] or [years]))
    correlations = table.corr(min_periods=FEWEST_YEARS).abs().to_numpy()
    for (i, one), (j, other) in combinations(enumerate(covariates), 2):
        if correlations[i, j] > _SAME or (together and one.name == other.name):
            raise InputError(
                f'covariate "{other.name}" duplicates "{one.name}" over {span}, so their effects '
                "cannot be told apart. Leave one out, or give different ones different names."
            )
    whole = table.dropna()
    if together and len(covariates) > 2 and len(whole) > len(covariates) + 1:
        sizes, mixes = np.linalg.eigh(whole.corr().fillna(0).to_numpy())
        if sizes[0] < 1 - _SAME:
            names = [c.name for c, w in zip(covariates, mixes[:, 0], strict=True) if abs(w) > 0.01]
            raise InputError(
                f"covariates {', '.join(names)}: one duplicates a sum of the others over {span}. "
                "Leave one out."
            )

"""What every part of the specification shares."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

MAX_YEARS = 1000
MAX_AGE = 500
MAX_BINS = 1000
MAX_FLEETS = 500
MAX_AREAS = 50
MAX_SEASONS = 52
MAX_STOCKS = 2000


class Part(BaseModel):
    """A part of the specification. A field that may be None has None as its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def require(condition: object, problem: str) -> None:
    """Stop validation with `problem` unless the condition holds."""
    if not condition:
        raise ValueError(problem)


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    require(years[0] <= years[1], f"{years[0]} is after {years[1]}. Give the first year first.")
    require(years[1] - years[0] < MAX_YEARS, f"the limit is {MAX_YEARS} years. Check the range.")
    return years


def _rising(values: list[float]) -> list[float]:
    require(len(values) <= MAX_BINS, f"the limit is {MAX_BINS} values. Use wider bins.")
    require(all(a < b for a, b in pairwise(values)), "the values must rise. Sort them.")
    return values


Years = Annotated[tuple[int, int], AfterValidator(_in_order)]
Rising = Annotated[list[float], AfterValidator(_rising)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]
Ordinal = Annotated[int, Field(ge=1)]  # an area, a season or a growth pattern
Phase = Annotated[int, Field(ge=1)]
Month = Annotated[float, Field(ge=0, lt=13)]


def span(years: tuple[int, int]) -> range:
    """Every year of a range."""
    return range(years[0], years[1] + 1)

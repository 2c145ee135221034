"""The calendar years of a model whose "years" are quarters or months."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from multirec.arrays import Integers, Matrix
from multirec.spec.base import Part, require
from multirec.spec.timing import WHOLE_YEAR

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

EXAMPLE = "calendar = { model_year = 101, year = 1952 }"
_Year = Annotated[int, Field(ge=-9999, le=9999)]


class Dating(Part):
    """The model's year `model_year` begins in `month` of the calendar's `year`.

    Each lasts `months`, which the model itself gives unless it takes its years for 12 months. One
    belongs to the calendar year in which it begins.
    """

    model_config = ConfigDict(protected_namespaces=())  # older pydantic warns of "model_"

    model_year: _Year
    year: _Year
    month: Annotated[float, Field(ge=1, lt=13)] = 1.0
    months: Annotated[float, Field(ge=0.2, le=12)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._dividing()

    def _dividing(self) -> Self:
        require(
            self.months is None or abs(12 / self.months - self.per_year) < 0.02,
            f"periods of {self.months} months do not divide a year, so they cannot be matched with "
            "calendar years. Link deviations by calendar year, as a summary.",
        )
        return self

    @property
    def per_year(self) -> int:
        """The model's years in one calendar year."""
        return round(12 / (self.months or 12))

    def for_model(self, months: float | None) -> Self:
        """With its `months`, for a model that says, if it does, that its years last `months`."""
        short = months if months and months < WHOLE_YEAR else None
        require(
            not (short and self.months) or math.isclose(short or 0, self.months or 0, rel_tol=0.01),
            f"the model's years last {short} months, not {self.months}. Remove months.",
        )
        require(
            months or self.months,
            "nothing says how long the model's years last. Add months, as in months = 3.",
        )
        return self.model_copy(update={"months": self.months or short or 12.0})._dividing()

    def calendar_years(self, model_years: Sequence[int] | Integers) -> Integers:
        since = (np.asarray(model_years, dtype=np.int64) - self.model_year) / self.per_year
        return self.year + np.floor(since + (self.month - 1) / 12 + 1e-9).astype(np.int64)

    def totals(self, model_years: Sequence[int] | Integers) -> tuple[Integers, Matrix]:
        """The calendar years that these make up whole, and what sums over each: (year, given)."""
        own = self.calendar_years(model_years)
        years, counts = np.unique(own, return_counts=True)
        whole = years[counts == self.per_year]
        return whole, 1.0 * (whole[:, None] == own)

    def starts(self, model_years: Sequence[int] | Integers) -> tuple[Integers, Matrix]:
        """The calendar years that one of these begins, and what picks it: (year, given)."""
        own = self.calendar_years(model_years)
        first = own > self.calendar_years(np.asarray(model_years) - 1)
        return own[first], np.eye(len(own))[first]


def dating_of(spec: "Specification") -> Dating | None:
    given = spec.recruitment.calendar
    return given.for_model(sum(spec.seasons)) if given else None


def per_calendar_year(spec: "Specification") -> int:
    """How many of the model's years make one of the calendar's."""
    dating = dating_of(spec)
    return dating.per_year if dating else round(1 / spec.calendar.year_length)


def undated(months: float) -> str:
    """Why a model with seasons as years cannot be linked as it stands."""
    return (
        f'each of this model\'s "years" lasts {months:g} months (seasons as years), so its '
        "deviations cannot be matched with other stocks' birth years. Say which calendar year one "
        f"of them begins, in the stock's table of the region file: {EXAMPLE}."
    )

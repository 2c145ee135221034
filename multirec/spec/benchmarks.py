"""The settings of reference points and projections. None of them bears on the fit.

A year of 0 or below counts back from the model's last year.
"""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.base import NotNegative, Part, require
from multirec.spec.recruitment import LateRecruitment

Share = Annotated[float, Field(gt=0, lt=1)]
Period = tuple[int, int]


class Averages(Part):
    """The years whose means stand for the future.

    `biology_years` serve mortality, weight and spawning output, `distribution_years` the recruits'
    shares by area and sex, and `curve_years` the stock-recruit parameters. `allocation` gives the
    fleets' relative F, in place of their mean F over `allocation_years`.
    """

    biology_years: Period = (-2, 0)
    selectivity_years: Period = (-2, 0)
    allocation_years: Period = (-2, 0)
    distribution_years: Period = (-2, 0)
    curve_years: Period = (0, 0)
    allocation: dict[str, NotNegative] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            not self.allocation or any(self.allocation.values()),
            "the allocation is 0 for every fleet. Give at least one a share.",
        )
        return self


class Forecast(Averages):
    """`recruitment` is what is expected after the last year, when it is not the model's own."""

    recruitment: LateRecruitment | None = None


class Bycatch(Part):
    """A fleet whose F stays at `f`, or at its mean over `f_years`, or whose catch is no yield."""

    in_yield: bool = True
    f: NotNegative | None = None
    f_years: Period | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.f is None or self.f_years is None, "give f or f_years, not both.")
        return self


class Benchmarks(Averages):
    """`spr` and `depletion` are the targets. `msy` says which F stands for F at MSY.

    With `rescale_curve`, steepness and R0 refer to the biology of the benchmark years, and not to
    that of the first year. `unsupported` names what the source asked for and is not followed.
    """

    spr: Share = 0.4
    depletion: Share = 0.4
    msy: Literal["maximum", "retained", "spr", "depletion", "f01"] = "maximum"
    rescale_curve: bool = False
    bycatch: dict[str, Bycatch] = {}
    forecast: Forecast | None = None
    unsupported: list[str] = []

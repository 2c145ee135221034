"""The settings of reference points, forecasts and projections. None of them bears on the fit.

A year of 0 or below counts back from the model's last year.
"""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.base import MAX_YEARS, NotNegative, Part, Positive, require
from multirec.spec.forecast import (
    AreaCap,
    Basis,
    CatchShares,
    ControlRule,
    FutureDeviations,
    GivenCatch,
    OverfishingRisk,
    YearlyBuffer,
    overlaps,
)
from multirec.spec.recruitment import LateRecruitment

Share = Annotated[float, Field(gt=0, lt=1)]
Period = tuple[int, int]
Continued = Literal["size", "mortality", "selectivity", "distribution", "movement", "curve"]


class Averages(Part):
    """The years whose means stand for the future.

    `biology_years` serve mortality, weight and spawning output, `distribution_years` the recruits'
    shares and movement, and `curve_years` the stock-recruit parameters. `allocation` gives the
    fleets' relative F, for every season or for each, in place of their mean F over
    `allocation_years`.
    """

    biology_years: Period = (-2, 0)
    selectivity_years: Period = (-2, 0)
    allocation_years: Period = (-2, 0)
    distribution_years: Period = (-2, 0)
    curve_years: Period = (0, 0)
    allocation: dict[str, NotNegative | list[NotNegative]] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        shares = [any(f) if isinstance(f, list) else f for f in self.allocation.values()]
        require(
            not shares or any(shares),
            "the allocation is 0 for every fleet. Give at least one a share.",
        )
        return self


class Forecast(Averages):
    """How catches are set in the `years` after the last. docs/advice.md has the equations.

    `f` gives the overfishing limit: F at a reference point, the "recent" mean over
    `allocation_years`, or a sum of apical F. A stock without it has no settings for advice.
    With `smooth_cap`, that sum and each fleet's F are drawn to the model's cap as they near it.
    `recruitment` is what is expected, when it is not the model's own. What is `continued` follows
    its parameters or tables into the forecast, and is not averaged.

    The buffer multiplies the catch or F. It is `buffer` until the first of `buffers`, or it comes
    from `risk`. From the year `limits_from`, catches on the `catch_basis` are held to the caps,
    and shared as `catch_shares` say. `implementation_sd` is that of the log of the catch taken
    over the catch set. `unsupported` names what the source asks for and cannot be followed.
    """

    years: Annotated[int, Field(ge=1, le=10 * MAX_YEARS)] = 10
    f: Literal["spr", "msy", "depletion", "f01", "recent"] | NotNegative | None = None
    smooth_cap: bool = False
    movement_years: Period | None = None
    continued: list[Continued] = []
    recruitment: LateRecruitment | None = None
    deviations: FutureDeviations = FutureDeviations()
    rule: ControlRule | None = None
    buffer: NotNegative = 1.0
    buffers: list[YearlyBuffer] = []
    risk: OverfishingRisk | None = None
    buffer_on: Literal["catch", "f"] = "catch"
    catches: list[GivenCatch] = []
    catch_basis: Basis = "dead"
    limits_from: int | None = None
    fleet_caps: dict[str, Positive] = {}
    area_caps: list[AreaCap] = []
    groups: dict[str, list[str]] = {}
    catch_shares: list[CatchShares] = []
    implementation_sd: NotNegative = 0.0
    unsupported: list[str] = []

    @model_validator(mode="after")
    def _check_forecast(self) -> Self:
        require(
            not self.risk or (self.buffer == 1 and not self.buffers),
            "risk sets the buffer. Remove buffer and buffers, or risk.",
        )
        problem = overlaps(self.catches)
        require(not problem, f"catches: {problem}")
        return self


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
    """`spr` and `depletion` are the targets, and `limit` is the depletion to stay above.

    `msy` says which F stands for F at MSY, or is a sum of apical F. For "profit", a fleet earns
    its price (by default 1) for each tonne retained, and pays its cost for each unit of F. The
    target depletion is a share of unfished spawning output under the benchmarks' biology, or of
    the "virgin" stock's. The slope that defines F0.1 is taken from 0 to the F `f01_step`.

    With `rescale_curve`, steepness and R0 refer to the biology of the benchmark years, and not to
    that of the first year. `unsupported` names what the source asked for and is not followed.
    """

    spr: Share = 0.4
    depletion: Share = 0.4
    limit: Share | None = None
    depletion_of: Literal["unfished", "virgin"] = "unfished"
    msy: Literal["maximum", "retained", "profit", "spr", "depletion", "f01"] | Positive = "maximum"
    prices: dict[str, NotNegative] = {}
    costs: dict[str, NotNegative] = {}
    f01_step: NotNegative = 0.0
    rescale_curve: bool = False
    bycatch: dict[str, Bycatch] = {}
    forecast: Forecast | None = None
    unsupported: list[str] = []

"""The stock-recruit curve and the deviations from it. Years are birth years."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Literal, Self

from pydantic import model_validator

from multirec.spec.base import (
    Count,
    Month,
    Part,
    Phase,
    Positive,
    Years,
    require,
    span,
)
from multirec.spec.parameters import Parameter, Scalar

CURVES = {
    "beverton_holt": ("steepness",),
    "flat_topped_beverton_holt": ("steepness",),
    "shepherd": ("steepness", "shape"),
    "ricker": ("shape",),
    "survival": ("z_fraction", "shape"),
    "constant": (),
}


class BiasRamp(Part):
    """The share of sigma_r^2 / 2 that is taken off log recruitment (Methot and Taylor 2011).

    It is 0 up to the first of `years`, `maximum` from the second to the third, and 0 after the
    fourth, with lines between.
    """

    years: tuple[float, float, float, float]
    maximum: float = 1.0

    def at(self, year: int) -> float:
        start, full, last_full, end = self.years
        if year <= start:
            return 0.0
        if year <= full:
            return self.maximum * (year - start) / (full - start)
        if year <= last_full:
            return self.maximum
        return self.maximum * (end - year) / (end - last_full) if year <= end else 0.0


class DeviationPeriod(Part):
    """Deviations over a range of years. They are fixed at `values` when there is no phase.

    `bias_adjustment` gives each year's share, in place of the ramp.
    """

    years: Years
    phase: Phase | None = None
    values: list[float] | None = None
    bias_adjustment: list[float] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(span(self.years))
        for given in (self.values, self.bias_adjustment):
            require(given is None or len(given) == count, f"give {count} values, one a year.")
        return self


class RecruitmentDeviations(Part):
    """Log deviations from the curve. Those before the first year shape the initial ages.

    `sum_to_zero` constrains the main period. Without a ramp, estimated years have the full bias
    adjustment. `forecast_years_adjusted` counts further years in the penalty's log(sigma_r) term.
    Without `link_early`, the early period is fitted but not offered to a link.
    """

    early: DeviationPeriod | None = None
    main: DeviationPeriod
    late: DeviationPeriod | None = None
    sum_to_zero: bool = False
    bounds: tuple[float, float] = (-5.0, 5.0)
    bias_ramp: BiasRamp | None = None
    forecast_years_adjusted: Count = 0
    link_early: bool = True

    @property
    def periods(self) -> list[DeviationPeriod]:
        return [period for period in (self.early, self.main, self.late) if period]

    def bias_adjustment(self, period: DeviationPeriod) -> list[float]:
        """The share of sigma_r^2 / 2 that applies in each year of a period."""
        if period.bias_adjustment is not None:
            return period.bias_adjustment
        if period.phase is None:
            return [0.0 for _ in span(period.years)]
        return [self.bias_ramp.at(year) if self.bias_ramp else 1.0 for year in span(period.years)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        years = [year for period in self.periods for year in span(period.years)]
        require(
            years == list(range(years[0], years[-1] + 1)),
            "the early, main and late periods must follow one another with no gap or overlap.",
        )
        lower, upper = self.bounds
        require(lower < 0 < upper, "the bounds must lie either side of 0.")
        for period in self.periods:
            inside = all(lower <= value <= upper for value in period.values or [])
            require(inside or not period.phase, "a deviation is outside the bounds. Widen them.")
        return self


class LateRecruitment(Part):
    """From `first_year`, expected recruitment is `multiplier` times the curve, unfished
    recruitment, or the mean over `mean_years`."""

    first_year: int
    base: Literal["curve", "unfished", "mean"] = "curve"
    multiplier: Positive = 1.0
    mean_years: Years | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            (self.base == "mean") == (self.mean_years is not None),
            'give mean_years for the base "mean", and for no other.',
        )
        require(
            self.mean_years is None or self.mean_years[1] < self.first_year,
            "mean_years must end before first_year.",
        )
        return self


class Recruitment(Part):
    """Recruits settle at `age`, in `month`.

    `shape` is the Ricker curve's beta or the Shepherd curve's power. `regime` is added to log
    recruitment; a block in the year before the first shifts the initial equilibrium. With
    `initial_on_curve`, initial fishing lowers initial recruitment along the curve. `area_logits`
    share the recruits among areas, equally by default. `driver` names an environmental driver.
    With `tune_sigma_r`, `sigma_r` is only where its estimation by marginal likelihood starts.

    "survival" (Taylor et al. 2013) is for stocks whose spawning output counts pups. `z_fraction`
    is the share of their mortality that goes as the stock falls, and `shape` is beta.
    """

    form: str = "beverton_holt"
    log_r0: Parameter
    steepness: Parameter | None = None
    z_fraction: Parameter | None = None
    shape: Parameter | None = None
    sigma_r: Scalar = Scalar(value=0.6)
    tune_sigma_r: bool = False
    autocorrelation: Scalar | None = None
    regime: Parameter | None = None
    driver: str | None = None
    deviations: RecruitmentDeviations | None = None
    late: LateRecruitment | None = None
    initial_on_curve: bool = False
    area_logits: list[Parameter] = []
    age: Count = 0
    month: Month = 1.0

    @property
    def correlates_late(self) -> bool:
        """Whether there are late deviations, and an autocorrelation that is not fixed at 0."""
        rho = self.autocorrelation
        return bool(self.deviations and self.deviations.late and rho and (rho.phase or rho.value))

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.form in CURVES, f'"{self.form}" is no curve. Use one of {", ".join(CURVES)}.')
        for name in ("steepness", "z_fraction", "shape"):
            needed = name in CURVES[self.form]
            require(
                needed == (getattr(self, name) is not None),
                f'the form "{self.form}" {"needs" if needed else "has no"} {name}.',
            )
        require(
            self.form != "survival" or not (self.regime or self.late),
            'the form "survival" takes no regime or late recruitment.',
        )
        require(self.sigma_r.value > 0 or not self.deviations, "sigma_r must be positive.")
        require(
            self.steepness is None or 0.2 <= self.steepness.value <= 1,
            "steepness must lie between 0.2 and 1.",
        )
        return self

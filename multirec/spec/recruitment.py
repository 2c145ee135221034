"""The stock-recruit curve and the deviations from it. Years are birth years."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.base import (
    MAX_YEARS,
    Count,
    Month,
    Part,
    Phase,
    Positive,
    Years,
    require,
    span,
)
from multirec.spec.dating import Dating
from multirec.spec.parameters import Parameter, Prior, Scalar

# Each curve's parameters, in the order in which the model holds them
CURVES = {
    "beverton_holt": ("log_r0", "steepness", None),
    "flat_topped_beverton_holt": ("log_r0", "steepness", None),
    "alpha_beta": ("log_alpha", "log_beta", None),
    "shepherd": ("log_r0", "steepness", "shape"),
    "ricker": ("log_r0", None, "shape"),
    "ricker_power": ("log_r0", "steepness", "shape"),
    "hockey_stick": ("log_r0", "inflection", "minimum"),
    "survival": ("log_r0", "z_fraction", "shape"),
    "constant": ("log_r0", None, None),
}
_CURVE_KEYS = list(dict.fromkeys(name for names in CURVES.values() for name in names if name))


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

    `bias_adjustment` gives each year's share, in place of the ramp. With `from_curve`, the values
    are deviations from the curve even where the other periods' are from R0.
    """

    years: Years
    phase: Phase | None = None
    values: list[float] | None = None
    bias_adjustment: list[float] | None = None
    from_curve: bool = False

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
    Without `link_early`, the early period is fitted but not offered to a link. The `forecast`
    period follows the model's years, and enters nothing but the penalty.

    With `from_unfished`, the early and main values are log(R / R0), as an index of deviations sees
    them, and the initial ages have no bias adjustment. The penalty is still on the deviations from
    the curve. `sum_penalty` adds the square of their sum.
    """

    early: DeviationPeriod | None = None
    main: DeviationPeriod
    late: DeviationPeriod | None = None
    forecast: DeviationPeriod | None = None
    sum_to_zero: bool = False
    bounds: tuple[float, float] = (-5.0, 5.0)
    bias_ramp: BiasRamp | None = None
    forecast_years_adjusted: Count = 0
    link_early: bool = True
    from_unfished: bool = False
    sum_penalty: bool = False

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
        require(
            not (self.sum_to_zero and (self.from_unfished or self.sum_penalty)),
            "sum_to_zero goes with neither from_unfished nor sum_penalty. Give one of them.",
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


class Cycle(Part):
    """`effects` are added to log recruitment in turn, from the first year on.

    If they are `balanced`, a penalty holds the mean of exp(effect) at 1.
    """

    effects: Annotated[list[Scalar], Field(min_length=1, max_length=MAX_YEARS)]
    balanced: bool = True


class DerivedPrior(Prior):
    """A prior on a quantity that follows from the parameters. A beta prior spans `bounds`."""

    bounds: tuple[float, float] = (0.2, 1.0)


class Recruitment(Part):
    """Recruits settle at `age`, in `month`, unless the stock lists its settlements.

    `shape` is the Ricker curve's beta, or the power of the Shepherd or Ricker power curve. `regime`
    is added to log recruitment; a block in the year before the first shifts the initial
    equilibrium. With `initial_on_curve`, initial fishing lowers initial recruitment along the
    curve. `driver` names an environmental driver. With `tune_sigma_r`, `sigma_r` is only where its
    estimation by marginal likelihood starts.

    `area_logits`, `pattern_logits` and `time_logits` share the recruits among areas, growth
    patterns and times of settlement, equally by default. `calendar` dates the cohorts of a model
    whose years are not the calendar's.

    The curve's S0 is R0 times the first year's unfished spawning output per recruit. With
    `update_years`, R0 and S0 are set anew in those years only, from that year's biology.

    "alpha_beta" is R = alpha S / (1 + beta S). R0 and steepness follow from it, and can have
    `derived_priors`. "hockey_stick" rises from `minimum` times R0 to R0, at `inflection` times S0.

    "survival" (Taylor et al. 2013) is for stocks whose spawning output counts pups. `z_fraction`
    is the share of their mortality that goes as the stock falls, and `shape` is beta.
    """

    form: str = "beverton_holt"
    log_r0: Parameter | None = None
    steepness: Parameter | None = None
    z_fraction: Parameter | None = None
    shape: Parameter | None = None
    inflection: Parameter | None = None
    minimum: Parameter | None = None
    log_alpha: Parameter | None = None
    log_beta: Parameter | None = None
    derived_priors: dict[Literal["log_r0", "steepness"], DerivedPrior] = {}
    update_years: list[int] | None = None
    sigma_r: Scalar = Scalar(value=0.6)
    tune_sigma_r: bool = False
    autocorrelation: Scalar | None = None
    regime: Parameter | None = None
    cycle: Cycle | None = None
    calendar: Dating | None = None
    driver: str | None = None
    deviations: RecruitmentDeviations | None = None
    late: LateRecruitment | None = None
    initial_on_curve: bool = False
    area_logits: list[Parameter] = []
    pattern_logits: list[Parameter] = []
    time_logits: list[Parameter] = []
    age: Count = 0
    month: Month = 1.0

    @property
    def curve(self) -> list[Parameter | None]:
        """The curve's three parameters, as `CURVES` orders them."""
        return [getattr(self, name) if name else None for name in CURVES[self.form]]

    @property
    def stock_synthesis_differs(self) -> bool:
        """Under the survival curve, its regime shifts only the initial equilibrium."""
        return self.correlates_late or bool(self.form == "survival" and self.regime)

    @property
    def correlates_late(self) -> bool:
        """Whether there are late deviations, and an autocorrelation that is not fixed at 0."""
        rho = self.autocorrelation
        return bool(self.deviations and self.deviations.late and rho and (rho.phase or rho.value))

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.form in CURVES, f'"{self.form}" is no curve. Use one of {", ".join(CURVES)}.')
        for name in _CURVE_KEYS:
            needed = name in CURVES[self.form]
            require(
                needed == (getattr(self, name) is not None),
                f'the form "{self.form}" {"needs" if needed else "has no"} {name}.',
            )
        require(
            self.form != "survival" or not self.late,
            'the form "survival" takes no late recruitment.',
        )
        require(
            self.form == "alpha_beta" or not self.derived_priors,
            'derived_priors are for the form "alpha_beta". Put the prior on the parameter itself.',
        )
        require(
            self.inflection is None or 0 < self.inflection.value <= 1,
            "the inflection must lie above 0, and be at most 1.",
        )
        require(
            self.minimum is None or 0 <= self.minimum.value <= 1,
            "the minimum must lie between 0 and 1.",
        )
        require(self.sigma_r.value > 0 or not self.deviations, "sigma_r must be positive.")
        if self.steepness and self.form == "ricker_power":
            require(self.steepness.value > 0.2, "steepness must lie above 0.2.")
        elif self.steepness:
            require(0.2 <= self.steepness.value <= 1, "steepness must lie between 0.2 and 1.")
        return self

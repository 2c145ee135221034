"""Natural mortality, growth, weight, maturity and fecundity.

Whatever is left out for males is the same as for females.
"""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from multirec.spec.base import Count, NotNegative, Part, Positive, require
from multirec.spec.parameters import Parameter, Scalar


def _listed(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


Rates = Annotated[list[Parameter], BeforeValidator(_listed)]


class NaturalMortality(Part):
    """Natural mortality per year. A single rate need not be written as a list.

    | form          | rates                                   | `ages`                  |
    | constant      | one                                     |                         |
    | breakpoints   | one for each age, joined by lines       | the breakpoints         |
    | by_age        | one for each age from 0                 |                         |
    | lorenzen      | the rate at a reference age             | that age                |
    | lorenzen_mean | the mean rate over a range of ages      | its first and last ages |
    | empirical     | one multiplier of the table at age      |                         |

    A male rate of "female" is the female's rate at that place in the list.
    """

    form: Literal["constant", "breakpoints", "by_age", "lorenzen", "lorenzen_mean", "empirical"] = (
        "constant"
    )
    ages: list[NotNegative] = []
    female: Rates
    male: Annotated[list[Parameter | Literal["female"]], BeforeValidator(_listed)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.female)
        ages = {"breakpoints": count, "lorenzen": 1, "lorenzen_mean": 2}.get(self.form, 0)
        require(len(self.ages) == ages, f'the form "{self.form}" needs {ages} values in ages.')
        require(self.ages == sorted(self.ages), "the ages must rise. Sort them.")
        several = self.form in ("breakpoints", "by_age")
        require(count == 1 or (several and count), f'give one rate for the form "{self.form}".')
        require(self.male is None or len(self.male) == count, "give as many male as female rates.")
        return self


class GrowthCurve(Part):
    """Lengths at `Growth.age_young` and `age_old`, the rate k, and the spread at those two ages.

    `shape` is the exponent of the Richards curve. For "cessation" (Maunder et al. 2018), `k` is the
    early growth in cm a year, and `shape` is how abruptly it stops.
    """

    length_young: Parameter | None = None
    length_old: Parameter | None = None
    k: Parameter | None = None
    shape: Parameter | None = None
    spread_young: Scalar | None = None
    spread_old: Scalar | None = None


class Growth(Part):
    """Mean length at age, and its variability. Ages count from settlement.

    Below `age_young`, length rises on a line from the first length bin. Without `age_old`,
    `length_old` is the asymptote. Fish in the plus group have the length of its first age
    ("none"), a mean over older ages that decay at `plus_group_decay` ("decay"), or a mean along a
    line to the asymptote ("linear").

    When growth varies in time, each cohort grows on from its length of the year before, and never
    shrinks. `cohort_effect` multiplies the increments of the cohort born in each year. With
    `plus_group_mixes`, the plus group's length is then a mean weighted by numbers; otherwise it
    keeps its first value.
    """

    form: Literal["von_bertalanffy", "richards", "cessation"] = "von_bertalanffy"
    age_young: float = 0.0
    age_old: float | None = None
    variability: Literal["cv_by_length", "cv_by_age", "sd_by_length", "sd_by_age", "lognormal"] = (
        "cv_by_length"
    )
    added_sd: NotNegative = 0.0
    plus_group: Literal["none", "decay", "linear"] = "none"
    plus_group_decay: Positive = 0.2
    plus_group_mixes: bool = True
    cohort_effect: Parameter | None = None
    female: GrowthCurve
    male: GrowthCurve = GrowthCurve()

    @property
    def varies(self) -> bool:
        parameters = [value for curve in (self.female, self.male) for _, value in curve]
        return bool(self.cohort_effect) or any(getattr(p, "varies", False) for p in parameters)

    @model_validator(mode="after")
    def _check(self) -> Self:
        shaped = self.form != "von_bertalanffy"
        require(not (shaped and self.varies), "only von Bertalanffy growth can vary in time.")
        require(
            self.form != "cessation" or (self.age_young, self.age_old) == (0, None),
            '"cessation" takes the length at settlement and the asymptote. Remove the ages.',
        )
        missing = [k for k, v in self.female if v is None and (shaped or k != "shape")]
        require(not missing, f"the female curve lacks {', '.join(missing)}. Add them.")
        require(
            shaped or not (self.female.shape or self.male.shape),
            "von Bertalanffy growth has no shape. Change the form or remove the shape.",
        )
        require(
            self.age_old is None or self.age_old > self.age_young,
            "age_old must be above age_young.",
        )
        return self


class WeightCurve(Part):
    """Weight in kg is scale * length^exponent."""

    scale: Parameter
    exponent: Parameter


class Weight(Part):
    female: WeightCurve
    male: WeightCurve | None = None


class Maturity(Part):
    """The share of females that is mature: 1 / (1 + exp(slope * (size - midpoint))), or `values`.

    The slope is negative. `values` go by age from 0, or by population length bin. With
    "spawning_output_by_age" they are maturity times fecundity.
    """

    form: Literal[
        "length_logistic", "age_logistic", "by_age", "by_length", "spawning_output_by_age"
    ] = "length_logistic"
    midpoint: Parameter | None = None
    slope: Parameter | None = None
    values: list[NotNegative] = []
    first_age: Count = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.form.endswith("logistic"):
            complete = bool(self.midpoint and self.slope and not self.values)
            require(complete, f'"{self.form}" takes a midpoint and a slope, and no values.')
        else:
            complete = bool(self.values) and not (self.midpoint or self.slope)
            require(complete, f'"{self.form}" takes values, and no midpoint or slope.')
        return self


def _at_least_0(values: Any) -> Any:
    return values * (values > 0)


# These take the arrays of numpy or of JAX.
FECUNDITY = {
    "per_weight": lambda length, weight, a, b: weight * (a + b * weight),
    "length_power": lambda length, weight, a, b: a * length**b,
    "weight_power": lambda length, weight, a, b: a * weight**b,
    "length_linear": lambda length, weight, a, b: _at_least_0(a + b * length),
    "weight_linear": lambda length, weight, a, b: _at_least_0(a + b * weight),
}


class Fecundity(Part):
    """Spawning output of a mature female of length L and weight W. The default is her weight.

    "per_weight" is W (a + b W), "length_power" a L^b, "weight_power" a W^b, "length_linear"
    a + b L, and "weight_linear" a + b W.
    """

    form: Literal[
        "per_weight", "length_power", "weight_power", "length_linear", "weight_linear"
    ] = "per_weight"
    a: Parameter = Parameter(value=1.0)
    b: Parameter = Parameter(value=0.0)

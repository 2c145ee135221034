"""Natural mortality, growth, weight, maturity and fecundity.

Whatever is left out for males is the same as for females.
"""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from multirec.spec.base import Count, NotNegative, Part, Positive, require
from multirec.spec.parameters import Parameter, Scalar, varies


def _listed(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


# What a value can stand for: the females' of its growth pattern, or those of the first pattern
Same = Literal["female", "first"]
Rates = Annotated[list[Parameter], BeforeValidator(_listed)]
SharedRates = Annotated[list[Parameter | Same], BeforeValidator(_listed)]


class MortalityShape(Part):
    """Immature fish die at their rate times (L / length)^exponent. The share that is mature is
    logistic in length, with the maturity's own midpoint and slope unless they are given here."""

    exponent: Parameter | Same | None = None
    length: Parameter | Same | None = None
    midpoint: Parameter | Same | None = None
    slope: Parameter | Same | None = None


class NaturalMortality(Part):
    """Natural mortality per year. A single rate need not be written as a list.

    | form          | rates                                   | `ages`                  |
    | constant      | one                                     |                         |
    | breakpoints   | one for each age, joined by lines       | the breakpoints         |
    | by_age        | one for each age from 0                 |                         |
    | lorenzen      | the rate at a reference age             | that age                |
    | lorenzen_mean | the mean rate over a range of ages      | its first and last ages |
    | maturity      | of immature and of mature fish          |                         |
    | empirical     | one multiplier of the table at age      |                         |

    A male rate of "female" is the female's rate at that place in the list. Rates by age that are
    `interpolated` hold at the month of settlement, and are joined by lines.

    Where growth varies, the forms that depend on length take the `lengths` of the first year, of
    the latest year in which their own parameters changed, or of each year.
    """

    form: Literal[
        "constant", "breakpoints", "by_age", "lorenzen", "lorenzen_mean", "maturity", "empirical"
    ] = "constant"
    ages: list[NotNegative] = []
    interpolated: bool = False
    lengths: Literal["first_year", "with_parameters", "yearly"] = "first_year"
    female: Rates
    male: SharedRates | None = None
    female_shape: MortalityShape = MortalityShape()
    male_shape: MortalityShape = MortalityShape()

    @property
    def by_length(self) -> bool:
        return self.form in ("lorenzen", "lorenzen_mean", "maturity")

    @model_validator(mode="after")
    def _check(self) -> Self:
        count, form, shape = len(self.female), self.form, self.female_shape
        ages = {"breakpoints": count, "lorenzen": 1, "lorenzen_mean": 2}.get(form, 0)
        require(len(self.ages) == ages, f'the form "{form}" needs {ages} values in ages.')
        require(self.ages == sorted(self.ages), "the ages must rise. Sort them.")
        if form == "maturity":
            require(count == 2, 'give the rates of immature and of mature fish for "maturity".')
            given = [isinstance(value, Parameter) for _, value in shape]
            require(all(given[:2]), "female_shape needs an exponent and a length. Add them.")
            require(given[2] == given[3], "give female_shape a midpoint and a slope, or neither.")
        else:
            several = form in ("breakpoints", "by_age")
            require(count == 1 or (several and count), f'give one rate for the form "{form}".')
            shaped = any(value for _, value in (*shape, *self.male_shape))
            require(not shaped, 'only the form "maturity" has a shape. Remove it.')
        require(self.male is None or len(self.male) == count, "give as many male as female rates.")
        require(form == "by_age" or not self.interpolated, 'only "by_age" can be interpolated.')
        require(self.by_length or self.lengths == "first_year", f'"{form}" takes no lengths.')
        return self


class GrowthCurve(Part):
    """Lengths at `Growth.age_young` and `age_old`, the rate k, and the spread at those two ages.

    `shape` is the exponent of the Richards curve. For "cessation" (Maunder et al. 2018), `k` is the
    early growth in cm a year, and `shape` is how abruptly it stops. There is one of
    `k_multipliers` for each of `Growth.k_ages`.
    """

    length_young: Parameter | None = None
    length_old: Parameter | None = None
    k: Parameter | None = None
    shape: Parameter | None = None
    k_multipliers: list[Parameter | Same] | None = None
    spread_young: Scalar | Literal["first"] | None = None
    spread_old: Scalar | Literal["first"] | None = None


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

    k is multiplied at each of `k_ages`: there and at all "older" ages, there and at all "younger"
    ages, or at that age "alone", as `k_applies` says.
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
    k_ages: list[Count] = []
    k_applies: Literal["older", "younger", "alone"] = "older"
    female: GrowthCurve
    male: GrowthCurve = GrowthCurve()

    @property
    def varies(self) -> bool:
        """For the first growth pattern. `growth_varies` answers for them all."""
        return bool(self.cohort_effect) or varies(self)

    @model_validator(mode="after")
    def _check(self) -> Self:
        shaped = self.form != "von_bertalanffy"
        require(not (shaped and self.k_ages), "only von Bertalanffy growth can have k_ages.")
        require(len(set(self.k_ages)) == len(self.k_ages), "k_ages has an age twice. Keep one.")
        require(
            self.form != "cessation" or (self.age_young, self.age_old) == (0, None),
            '"cessation" takes the length at settlement and the asymptote. Remove the ages.',
        )
        needless = {"shape": not shaped, "k_multipliers": not self.k_ages}
        missing = [
            key
            for key, value in self.female
            if not (needless.get(key) or isinstance(value, Scalar | list))
        ]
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


class SeasonalEffects(Part):
    """Log multipliers of weight's and growth's parameters, one for each season.

    All growth patterns share them. Those of the females' weight do not apply to males.
    """

    female_weight_scale: list[Scalar] = []
    female_weight_exponent: list[Scalar] = []
    male_weight_scale: list[Scalar] = []
    male_weight_exponent: list[Scalar] = []
    k: list[Scalar] = []

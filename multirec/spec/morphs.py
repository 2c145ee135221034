"""Growth patterns, platoons, movement and the change of sex."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.base import Count, NotNegative, Ordinal, Part, require
from multirec.spec.biology import GrowthCurve, MortalityShape, SharedRates, WeightCurve
from multirec.spec.parameters import Parameter, Scalar, varies

if TYPE_CHECKING:
    from multirec.spec.stock import Specification


class PatternMortality(Part):
    female: SharedRates | None = None
    male: SharedRates | None = None
    female_shape: MortalityShape = MortalityShape()
    male_shape: MortalityShape = MortalityShape()


class PatternGrowth(Part):
    female: GrowthCurve = GrowthCurve()
    male: GrowthCurve = GrowthCurve()


class PatternWeight(Part):
    female: WeightCurve | None = None
    male: WeightCurve | None = None


class PatternMaturity(Part):
    midpoint: Parameter | None = None
    slope: Parameter | None = None
    values: list[NotNegative] = []


class PatternFecundity(Part):
    a: Parameter | None = None
    b: Parameter | None = None


class GrowthPattern(Part):
    """The parameters of a growth pattern after the first, whose forms and options it shares.

    What is left out for females is as in the first pattern. What is left out for males is as for
    this pattern's females if they have a value of their own, and else as for the first's males.
    """

    fraction_female: Parameter | None = None
    natural_mortality: PatternMortality = PatternMortality()
    growth: PatternGrowth = PatternGrowth()
    weight: PatternWeight = PatternWeight()
    maturity: PatternMaturity = PatternMaturity()
    fecundity: PatternFecundity = PatternFecundity()


class Platoons(Part):
    """Each growth pattern is split into platoons, from the slowest growing to the fastest.

    `sd_ratio` is the sd of length within a platoon, over the step between platoons' mean lengths.
    """

    shares: list[NotNegative]
    sd_ratio: Scalar = Scalar(value=1.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(len(self.shares) in (3, 5), "give the shares of 3 or of 5 platoons.")
        require(abs(sum(self.shares) - 1) < 1e-6, "the shares must add up to 1.")
        return self


class MovementRate(Part):
    """The log odds of moving from one area to another, against those of staying.

    They are `young` up to the first of `ages`, `old` from the second, and on a line between.
    Without `old` they are the same at all ages, and "first" is the value in the first entry.
    Without a `season` or a growth `pattern`, the entry holds for all. Later entries prevail.
    """

    from_area: Ordinal
    to_area: Ordinal
    season: Ordinal | None = None
    pattern: Ordinal | None = None
    ages: tuple[float, float] | None = None
    young: Parameter | Literal["first"]
    old: Parameter | Literal["first"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require((self.old is None) == (self.ages is None), "give old and ages, or neither.")
        require(not self.ages or self.ages[0] <= self.ages[1], "give the younger age first.")
        return self


class Movement(Part):
    """Movement between areas, at the end of each season, of fish that are `first_age` years or
    more past settlement. With several seasons, the odds of leaving are times a season's length."""

    first_age: NotNegative = 0.0
    rates: Annotated[list[MovementRate], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        first = self.rates[0]
        require("first" not in (first.young, first.old), 'the first entry cannot be "first".')
        return self


class SexChange(Part):
    """Hermaphroditism: fish change sex at the end of `season`, or of every season.

    The share that does so follows a cumulative normal of age, from 0 at age 0 to `maximum` at the
    last age, and is 0 below `first_age`. Spawning output includes `male_share` of male weight.
    """

    to: Literal["male", "female"] = "male"
    season: Ordinal | None = None
    first_age: Count = 0
    midpoint: Parameter
    sd: Parameter
    maximum: Parameter
    male_share: NotNegative = 0.0


def growth_varies(spec: "Specification") -> bool:
    """Whether any growth pattern's growth varies in time."""
    further = (varies(pattern.growth) for pattern in spec.growth_patterns)
    return bool(spec.growth and (spec.growth.varies or any(further)))

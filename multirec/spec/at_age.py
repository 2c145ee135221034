"""What a fleet that is observed at age adds: its errors, and selectivity that drifts."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from multirec.spec.base import Count, NotNegative, Part, Phase, Positive, require
from multirec.spec.parameters import Scalar
from multirec.spec.robust import Robust, check_robust, stays_above


class NumbersAtAgeOptions(Part):
    """Lognormal errors of a fleet's numbers at age.

    Each `sd` holds from the age at the same place in `ages`, and the first also below it. Within a
    sample, errors k ages apart have the correlation `correlation`^k.

    A flexible model can follow a few ages exactly, which would take their estimated sd to 0. So
    the square of `least_sd` is added to each squared residual.
    """

    ages: list[Count] = [0]  # noqa: RUF012
    sd: Annotated[list[Scalar], Field(min_length=1)]
    correlation: Scalar | None = None
    least_sd: NotNegative = 0.0
    robust: Robust | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(len(self.ages) == len(self.sd), "give one value in ages for each sd.")
        require(self.ages == sorted(set(self.ages)), "the ages must rise. Sort them.")
        require(all(stays_above(sd, 0) for sd in self.sd), "keep each sd and its bounds above 0.")
        check_robust(self.robust, True, any(sd.phase for sd in self.sd))
        low, high = _range(self.correlation) if self.correlation else (0, 0)
        require(low > -1 and high < 1, "keep the correlation and its bounds between -1 and 1.")
        return self


def _range(scalar: Scalar) -> tuple[float, float]:
    """The values that a fit may give it."""
    if not scalar.phase:
        return scalar.value, scalar.value
    return (
        float("-inf") if scalar.lower is None else scalar.lower,
        float("inf") if scalar.upper is None else scalar.upper,
    )


class SelectivityDrift(Part):
    """A random walk of log selectivity at each age, away from the first year's curve.

    There is one `sd` of the yearly step for each age from `first_age`, and older ages follow the
    last. Steps k ages apart have the correlation `correlation`^k. The walk is estimated `every` so
    many years, counted from the first, and joined by lines. It leaves the mean over the
    curve's `reference` ages as it is.
    """

    first_age: Count
    sd: Annotated[list[Positive], Field(min_length=1)]
    correlation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    every: Annotated[int, Field(ge=1)] = 1
    phase: Phase = 1

"""Robust likelihoods, and estimated variances."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from multirec.spec.base import Part, Positive, require
from multirec.spec.parameters import Scalar

_SHARE, _DEGREES_OF_FREEDOM = 0.05, 4.0
# On the log scale, outliers lie within a factor of e^5 either way.
_LOG_RANGE = 10.0


def stays_above(scalar: Scalar, limit: float, reaches: bool = False) -> bool:
    """Whether a parameter is held above a limit, or at it if it `reaches` it."""
    least = scalar.lower if scalar.phase else scalar.value
    return least is not None and (least >= limit if reaches else least > limit)


def _positive(scalar: Scalar) -> Scalar:
    require(stays_above(scalar, 0), "give a value above 0, and with a phase a lower bound above 0.")
    return scalar


def _not_negative(scalar: Scalar) -> Scalar:
    problem = "give a value of 0 or more, and with a phase a lower bound of 0 or more."
    require(stays_above(scalar, 0, reaches=True), problem)
    return scalar


PositiveScalar = Annotated[Scalar, AfterValidator(_positive)]
NotNegativeScalar = Annotated[Scalar, AfterValidator(_not_negative)]


class Robust(Part):
    """A likelihood that gives outliers less weight. A bare name stands for its form.

    "contaminated" takes a `share` of the data to be uniform over a `range` (Maunder and Punt 2013,
    Eq. 6), and "fournier" adds 0.01 to the normal kernel (Eq. 7).
    """

    form: Literal["contaminated", "fournier", "student_t"]
    share: Annotated[float, Field(gt=0, lt=1)] | None = None
    range: Positive | None = None
    degrees_of_freedom: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"form": given} if isinstance(given, str) else given

    @property
    def outlier_share(self) -> float:
        return (self.share or _SHARE) if self.form == "contaminated" else 0.0

    @property
    def outlier_range(self) -> float:
        return self.range or _LOG_RANGE

    @property
    def degrees(self) -> float | None:
        return (
            (self.degrees_of_freedom or _DEGREES_OF_FREEDOM) if self.form == "student_t" else None
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            self.form == "contaminated" or not (self.share or self.range),
            'only "contaminated" takes a share or a range. Remove them.',
        )
        require(
            self.form == "student_t" or not self.degrees_of_freedom,
            'only "student_t" takes degrees_of_freedom. Remove them.',
        )
        return self


def check_robust(robust: Robust | None, logged: bool, estimates_sd: bool = False) -> None:
    """What a robust likelihood needs of the errors that it modifies."""
    if robust is None:
        return
    require(
        logged or robust.range or robust.form != "contaminated",
        "these errors are not on the log scale, so give the width over which outliers spread, in "
        'the units of the data: robust = { form = "contaminated", range = ... }.',
    )
    require(
        not estimates_sd or robust.form != "fournier",
        'the likelihood "fournier" rises without limit as an estimated sd goes to 0. Fix the sd, '
        'or use "contaminated" or "student_t".',
    )


class SizeOptions(Part):
    """How a fleet's mean sizes, or its sizes at age, are fitted."""

    robust: Robust | None = None
    sd_multiplier: PositiveScalar | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_robust(self.robust, False, bool(self.sd_multiplier and self.sd_multiplier.phase))
        return self

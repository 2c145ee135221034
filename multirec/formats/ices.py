"""The settings of ICES advice, and the errors of advice. docs/ices.md describes the keys."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from multirec.formats.numbers import Amount, Amounts, Number, Whole, listed
from multirec.spec.base import Part, Years, require

Size = Annotated[Number, Field(gt=0)]
Spread = Annotated[Number, Field(ge=0, le=1)]
Correlation = Annotated[Number, Field(gt=-1, lt=1)]
CurveName = Literal["segmented", "segmented_at_blim", "ricker", "beverton_holt"]


class AdviceError(Part):
    """Lognormal errors in the F that results, and in the stock that a rule sees.

    Each is AR(1), and `f` and `ssb` are the standard deviations of its steps.
    """

    f: Spread = 0.0
    f_autocorrelation: Correlation = 0.0
    ssb: Spread = 0.0
    ssb_autocorrelation: Correlation = 0.0


class IcesError(AdviceError):
    """With the defaults of ICES's guidelines."""

    f: Spread = 0.212
    f_autocorrelation: Correlation = 0.423


class IntermediateYear(Part):
    """Its fishing. With nothing given, F stays at that of the last year with a catch."""

    f: Amount | None = None
    catch: Amount | None = None
    landings: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = sum(value is not None for _, value in self)
        require(given < 2, "give one of f, catch and landings.")
        return self


class Simulation(Part):
    """Of the equilibria. `classes` are the birth years to which the curves are fitted."""

    curves: Annotated[list[CurveName], listed, Field(min_length=1)] = ["segmented"]
    classes: Years | None = None
    biology_years: Years | None = None
    selectivity_years: Years | None = None
    autocorrelation: StrictBool = True
    recruitment_sd: Annotated[Number, Field(ge=0, le=3)] | None = None
    uncertainty: StrictBool = True
    error: IcesError = IcesError()
    maximise: Literal["landings", "catch"] = "landings"
    runs: Annotated[Whole, Field(ge=1, le=5000)] = 300
    years: Annotated[Whole, Field(ge=60, le=1000)] = 200


class IcesSettings(Part):
    """A reference point that is given is an agreed value, which replaces the estimate."""

    blim: Size | None = None
    bpa: Size | None = None
    btrigger: Size | None = None
    flim: Size | None = None
    fpa: Size | None = None
    fmsy: Size | None = None
    fmsy_lower: Size | None = None
    fmsy_upper: Size | None = None
    sigma: Spread | None = None
    intermediate: IntermediateYear = IntermediateYear()
    recruitment_years: Years | None = None
    tac: Size | None = None
    previous_advice: Size | None = None
    f_options: Amounts | None = None
    catch_options: Amounts | None = None
    ssb_options: Amounts | None = None
    simulation: Simulation = Simulation()
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for order in (
            ("blim", "bpa"),
            ("blim", "btrigger"),
            ("fmsy_lower", "fmsy", "fmsy_upper"),
            ("fmsy", "flim"),
            ("fpa", "flim"),
        ):
            given = {name: value for name in order if (value := getattr(self, name))}
            require(
                list(given.values()) == sorted(given.values()),
                f"{' and '.join(given)} must rise in that order. Check their values and units.",
            )
        require(not (self.bpa and self.sigma is not None), "sigma only sets bpa. Give one of them.")
        return self

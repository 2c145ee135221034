"""What a user may change in the model of a Lowestoft stock. Left out, each follows the data."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StrictBool, StrictInt, field_validator

from multirec.formats.lowestoft.folder import KINDS
from multirec.spec.base import MAX_AGE, Part, Years, require


def _rising(ages: tuple[int, int]) -> tuple[int, int]:
    require(ages[0] <= ages[1], "give the younger age first.")
    return ages


Age = Annotated[StrictInt, Field(ge=0, le=MAX_AGE)]
Ages = Annotated[tuple[Age, Age], AfterValidator(_rising)]
Name = Annotated[str, Field(min_length=1)]
Measure = Literal["ssb", "exploitable", "total"]


class SurveySettings(Part):
    use: StrictBool = True
    years: Years | None = None
    ages: Ages | None = None
    plus_group: StrictBool = False
    biomass: Measure | None = None


class LowestoftSettings(Part):
    years: Years | None = None
    first_age: Age | None = None
    plus_group: Age | None = None
    fbar: Ages | None = None
    flat_from: Age | None = None
    f_sd: Annotated[float, Field(gt=0, le=5, strict=True)] = 0.3
    drift_sd: Annotated[float, Field(ge=0, le=5, strict=True)] = 0.1
    drift_every: Annotated[StrictInt, Field(ge=1)] = 3
    steepness: Annotated[float, Field(gt=0.2, le=1, strict=True)] | None = None
    winter_rings: StrictBool = False
    surveys: dict[str, SurveySettings] = {}
    files: dict[str, Name | list[Name]] = {}

    @field_validator("files")
    @classmethod
    def _known(cls, files: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
        for kind, names in files.items():
            require(kind in KINDS, f'"{kind}" is no kind of file. Use {", ".join(KINDS)}.')
            require(kind == "surveys" or isinstance(names, str), f"give one file of {kind}.")
        return files

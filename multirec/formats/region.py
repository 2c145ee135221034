"""The region file: which stocks are linked, and how."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    StrictBool,
    field_validator,
    model_validator,
)

from multirec.errors import InputError
from multirec.formats.covariates import CovariateSource
from multirec.formats.long_table import LongTableKeys, in_order
from multirec.formats.shared import SharedParameter
from multirec.formats.toml import read_toml, resolve, validated
from multirec.formats.traits import Traits, read_traits, stock_traits
from multirec.spec.base import MAX_STOCKS
from multirec.spec.covariates import Covariate
from multirec.spec.dating import Dating

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
PathText = Annotated[str, Field(min_length=1)]
Year = Annotated[int, Field(ge=-9999, le=9999)]

# Each source of a stock, with the further keys that it takes.
SOURCES = {
    "ss3": ("deviations", "estimate", "covariates", "par", "calendar"),
    "config": ("deviations", "estimate", "covariates", "calendar"),
    "lowestoft": ("deviations", "estimate", "covariates", "settings"),
    "ss3_output": ("calendar",),
    "summary": ("covariance", "sigma_r", "calendar"),
    "stock_recruit": ("columns", "recruit_age", "curve", "sigma_r"),
}
_ONE_METHOD_ONLY = {
    "tau_bar": "penalized",
    "standard_errors": "penalized",
    "starts": "penalized",
    "seed": "penalized",
    "factors": "marginal",
    "ar1": "marginal",
    "covariates": "marginal",
    "traits": "averaged",
}


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class IndexSettings(_Table):
    """The `[index]` table. With the `[[shared]]` tables, it is all that a refit needs."""

    years: tuple[Year, Year] | None = None
    method: Literal["penalized", "marginal", "averaged"] = "penalized"
    tau_bar: Annotated[float, Field(ge=1e-3, le=100, strict=True)] | None = None
    standard_errors: Literal["joint", "paper"] = "joint"
    factors: Annotated[int, Field(ge=0, le=20)] | None = None
    ar1: StrictBool = False
    forecast_years: Annotated[int, Field(ge=1, le=100)] = 10
    starts: Annotated[int, Field(ge=1, le=10_000)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    max_rounds: Annotated[int, Field(ge=1)] = 200
    covariates: list[Covariate] | None = None
    shared: list[SharedParameter] | None = None
    traits: Traits | None = None

    @field_validator("covariates", "shared")
    @classmethod
    def _none_if_empty(cls, given: list[Any] | None) -> list[Any] | None:
        return given or None

    @field_validator("shared")
    @classmethod
    def _named_once(cls, shared: list[SharedParameter] | None) -> list[SharedParameter] | None:
        labels = [entry.label for entry in shared or ()]
        for label in (label for label in labels if labels.count(label) > 1):
            raise ValueError(f'"{label}" is shared twice. Give each table a name of its own.')
        return shared

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        return years and in_order(years)

    @model_validator(mode="after")
    def _keys_fit_the_method(self) -> Self:
        for key, method in _ONE_METHOD_ONLY.items():
            if method != self.method and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'{key} needs method = "{method}". Remove it, or change method.')
        if (
            not self.ar1
            and self.forecast_years != type(self).model_fields["forecast_years"].default
        ):
            raise ValueError("forecast_years needs ar1 = true. Add that, or remove it.")
        return self


class LoadingPrior(_Table):
    """A normal distribution, truncated to between -1 and 1."""

    mean: Annotated[float, Field(gt=-1, lt=1)]
    sd: Positive

    @model_validator(mode="before")
    @classmethod
    def _from_a_pair(cls, data: Any) -> Any:
        pair = isinstance(data, list | tuple) and len(data) == 2
        return {"mean": data[0], "sd": data[1]} if pair else data


class Membership(_Table):
    """The part that a stock plays in the link."""

    role: Literal["auxiliary", "focal"] = "auxiliary"
    sign: int | None = None
    estimate_q2: StrictBool = False
    group: Annotated[str, Field(min_length=1)] | None = None
    loading_prior: LoadingPrior | None = None
    tune: tuple[Literal["sigma_r", "bias_ramp"], ...] = ()
    shared: dict[str, str] | None = None  # its own name for each shared parameter that it has
    traits: dict[str, FiniteFloat | str] | None = None  # in place of the traits table's

    @field_validator("traits")
    @classmethod
    def _as_in_a_table(cls, traits: dict[str, float | str] | None) -> dict[str, Any] | None:
        return stock_traits(traits) if traits else None

    @field_validator("sign")
    @classmethod
    def _is_a_sign(cls, sign: int | None) -> int | None:
        if sign not in (None, 1, -1):
            raise ValueError(f"{sign} is not a sign. Give 1 or -1, or leave it out.")
        return sign


class DeviationOptions(_Table):
    years: tuple[Year, Year] | None = None
    sigma_r: Positive | None = None


class StockEntry(Membership):
    """A `[[stock]]` table, or a file that describes one stock with the same keys."""

    name: Annotated[str, Field(min_length=1)]
    ss3: PathText | None = None
    par: str | None = None
    config: PathText | None = None
    deviations: DeviationOptions | None = None
    estimate: list[str] | None = None
    calendar: Dating | None = None
    ss3_output: str | None = None
    summary: str | None = None
    covariance: str | None = None
    sigma_r: Positive | None = None
    lowestoft: PathText | None = None
    stock_recruit: PathText | None = None
    recruit_age: int | None = None
    curve: str | None = None
    # The stock's own class checks what these hold
    columns: dict[str, str] | None = None
    settings: dict[str, Any] | None = None
    covariates: list[dict[str, Any]] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [key for key in SOURCES if getattr(self, key) is not None]
        if len(sources) != 1:
            given = " and ".join(sources) or "none"
            raise ValueError(f"give exactly one of {', '.join(SOURCES)}. It has {given}.")
        for key in {key for keys in SOURCES.values() for key in keys} - {*SOURCES[sources[0]]}:
            if getattr(self, key) is not None:
                raise ValueError(f'"{key}" does not apply to {sources[0]}. Remove it.')
        if self.summary is not None and self.sigma_r is None:
            raise ValueError("a summary needs sigma_r. Add the value that its assessment assumed.")
        return self

    @property
    def membership(self) -> Membership:
        return Membership(**self.model_dump(include=set(Membership.model_fields)))


class StocksEntry(Membership, LongTableKeys):
    """A `[[stocks]]` table: many stocks from one long table."""

    summary: PathText | None = None
    stock_recruit: PathText | None = None
    stock_table: PathText | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.summary is None) == (self.stock_recruit is None):
            raise ValueError("give exactly one of summary and stock_recruit.")
        if self.group and self.group_by:
            raise ValueError("group and group_by both set the group. Keep one.")
        if self.focal and self.role == "focal":
            raise ValueError('role = "focal" makes every stock focal. Remove it, or focal.')
        return self

    def membership(self, focal: bool, group: str | None) -> Membership:
        """Of one of its stocks. Beside `focal`, a loading prior is for those stocks alone."""
        keys = self.model_dump(include=set(Membership.model_fields))
        if self.focal:
            keys |= {"role": "focal"} if focal else {"loading_prior": None}
        return Membership.model_validate(keys | {"group": group or self.group})


class RegionFile(_Table):
    name: str | None = None
    index: IndexSettings = IndexSettings()
    stock: list[StockEntry]
    stocks: Annotated[list[StocksEntry], Field(max_length=MAX_STOCKS)] = []
    shared: list[SharedParameter] | None = None

    @model_validator(mode="before")
    @classmethod
    def _either_kind_of_entry(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or not data.get("stocks"):
            return data
        if isinstance(entries := data["stocks"], Mapping):
            raise ValueError("[stocks] needs double brackets. Write [[stocks]].")
        if isinstance(entries, list) and any(isinstance(e, dict) and "name" in e for e in entries):
            raise ValueError(
                "[[stocks]] reads many stocks from one table, and takes no name. For one stock, "
                "write [[stock]]."
            )
        return {"stock": [], **data}

    @field_validator("stock", mode="before")
    @classmethod
    def _not_too_many(cls, stocks: Any) -> Any:
        if isinstance(stocks, list) and (count := len(stocks)) > MAX_STOCKS:
            raise ValueError(
                f"there are {count}, and the limit is {MAX_STOCKS} stocks in a region. Split it."
            )
        return stocks

    @field_validator("index")
    @classmethod
    def _nothing_misplaced(cls, index: IndexSettings) -> IndexSettings:
        if index.shared:
            raise ValueError("shared parameters are not part of the index. Write [[shared]].")
        return index


def read_region(path: Path) -> RegionFile:
    content = read_toml(path)
    if isinstance(index := content.get("index"), dict) and "covariates" in index:
        index["covariates"] = index_covariates(index["covariates"], path)
    if isinstance(index, dict) and "traits" in index:
        if not isinstance(index["traits"], str):
            raise InputError.at(path, "give the path of a table.", place="index.traits")
        index["traits"] = read_traits(resolve(path, index["traits"]))
    return validated(RegionFile, content, path)


def index_covariates(given: Any, file: Path | None = None) -> list[Any]:
    """Read each covariate: a table of `CovariateSource` keys, or just its path, frame or series."""
    found: list[Any] = []
    errors = []
    for number, item in enumerate(given if isinstance(given, list | tuple) else [given], 1):
        if isinstance(item, Covariate) or (isinstance(item, Mapping) and "values" in item):
            found.append(item)
            continue
        if isinstance(item, pd.Series):
            item = item.rename_axis("year").to_frame(item.name or f"covariate_{number}")
        keys = item if isinstance(item, Mapping) else {"file": item}
        where = f"{file}, index.covariates number {number}" if file else f"covariate {number}"
        try:
            found.append(validated(CovariateSource, keys, where).read(file))
        except InputError as error:
            errors.append(error)
    if errors:
        raise InputError.joined(errors)
    return found

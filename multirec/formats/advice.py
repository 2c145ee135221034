"""The settings of `multirec advise`: changes to the stocks' forecasts, and the decision table."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import Field, ValidationError, model_validator

from multirec.errors import InputError
from multirec.formats.ices import IcesSettings
from multirec.formats.tables import Table, frame_table, is_missing, read_table
from multirec.formats.toml import read_toml, resolve, validated
from multirec.spec import describe
from multirec.spec.base import NotNegative, Part, require
from multirec.spec.forecast import GivenCatch, overlaps

_COLUMNS = ("stock", "year", "season", "fleet", "catch", "basis")


class CatchStream(Part):
    """A dead catch for each year from `first_year`. The last of them goes on."""

    name: str
    catch: NotNegative | Annotated[list[NotNegative], Field(min_length=1)]
    first_year: int | None = None


class Decision(Part):
    """The low and the high state of nature each have this `probability`.

    They differ in the parameter `axis`, or else in the first year's spawning output.
    """

    axis: str | None = None
    probability: Annotated[float, Field(gt=0, lt=0.5)] = 0.25
    streams: list[CatchStream] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [stream.name for stream in self.streams]
        require(len(set(names)) == len(names), "two streams have the same name. Rename one.")
        return self


class StockAdvice(Part):
    """`forecast` has the keys of `Forecast` that are to change."""

    forecast: dict[str, Any] = {}
    decision: Decision | None = None
    ices: IcesSettings | None = None


class Advice(StockAdvice):
    """`catches` are by stock, with the key "" for a table that names none."""

    stocks: list[str] | None = None
    stock: dict[str, StockAdvice] = {}
    catches: dict[str, list[GivenCatch]] = {}

    def of(self, name: str) -> StockAdvice:
        """A stock's own settings come before those of all."""
        own = self.stock.get(name, StockAdvice())
        return StockAdvice(
            forecast=self.forecast | own.forecast,
            decision=own.decision or self.decision,
            ices=own.ices or self.ices,
        )


def read_advice(
    source: Path | str | Mapping[str, Any] | None,
    *,
    catches: Path | str | pd.DataFrame | None = None,
    stocks: Any = None,
    ices: bool = False,
    forecast: Mapping[str, Any] | None = None,
) -> Advice:
    """The other arguments replace the file's settings, for every stock."""
    path = Path(source) if isinstance(source, Path | str) else None
    content = read_toml(path) if path else {} if source is None else source
    if not isinstance(content, Mapping):
        raise InputError("settings: give the path of a TOML file, or a dictionary with its keys.")
    if path and not content:
        raise InputError.at(path, "it has no settings. Add some, or leave the file out.")
    given = dict(content) | ({} if stocks is None else {"stocks": stocks})
    if ices:
        given.setdefault("ices", {})
    named = given.pop("catches", None)
    if catches is None and named is not None:
        catches = resolve(path, named) if path and isinstance(named, str) else named
    if catches is not None:
        if not isinstance(catches, Path | str | pd.DataFrame):
            raise InputError.at(path or "advise", "catches: give the path of a table of catches.")
        given["catches"] = read_catches(catches)
    advice = validated(Advice, given, path or "advise")

    def changed(own: StockAdvice) -> dict[str, Any]:
        found = own.forecast | dict(forecast or {})
        if isinstance(risk := own.forecast.get("risk"), dict) and "risk" in (forecast or {}):
            found["risk"] = risk | found["risk"]
        return {"forecast": found}

    stock = {name: own.model_copy(update=changed(own)) for name, own in advice.stock.items()}
    return advice.model_copy(update=changed(advice) | {"stock": stock})


def read_catches(source: Path | str | pd.DataFrame) -> dict[str, list[GivenCatch]]:
    """Columns year and catch, and any of stock, fleet, season and basis."""
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, "catches", ["year"])
    else:
        table = read_table(Path(source), ["year", "catch"])
    for name in {"year", "catch"} - set(table.header):
        raise InputError.at(table.path, f'there is no column "{name}". Add it.')
    lacking = [name for name in _COLUMNS if name not in table.header]
    for name in (name for name in table.header if name not in _COLUMNS):
        for meant in difflib.get_close_matches(name, lacking, n=1, cutoff=0.7):
            cure = f'Rename it to "{meant}", or remove it.'
            raise InputError.at(table.path, f'the column "{name}" is unknown. {cure}')
    if not len(table):
        raise InputError.at(table.path, "there are no rows under the header. Add the catches.")
    years, catch = table.years("year"), table.numbers("catch")
    table.require("catch", catch >= 0, "A catch cannot be negative.")
    stocks, fleets, seasons, bases = (
        _texts(table, name) for name in ("stock", "fleet", "season", "basis")
    )
    found: dict[str, list[GivenCatch]] = {}
    for i, (line, _) in enumerate(table.rows):
        row = {"year": int(years[i]), "catch": float(catch[i]), "fleet": fleets[i]}
        row |= {"season": seasons[i], "basis": (bases[i] or "dead").lower()}
        own = found.setdefault(stocks[i] or "", [])
        try:
            own.append(GivenCatch.model_validate(row))
        except ValidationError as error:
            raise InputError.at(table.path, describe(error), line=line) from None
        if problem := overlaps([each for each in own if each.year == years[i]]):
            raise InputError.at(table.path, problem, line=line)
    if "" in found and len(found) > 1:
        table.require("stock", [bool(name) for name in stocks], "Name the stock in every row.")
    return found


def _texts(table: Table, column: str) -> list[str | None]:
    texts = table.texts(column) if column in table.header else [""] * len(table)
    return [None if is_missing(text) else text for text in texts]

"""What stocks are like: where they live, how deep, their species, or anything else."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, model_validator

from multirec.errors import InputError
from multirec.formats.tables import Table, frame_table, heading, is_missing, is_number, read_table

_HEADINGS = {"lat": "latitude", "lon": "longitude", "long": "longitude"}
_DEGREES = {"latitude": (-90, 90), "longitude": (-180, 360)}


class Traits(BaseModel):
    """A table by stock. An unknown number is NaN, and an unknown label is empty."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    stocks: list[str]
    numbers: dict[str, list[float]] = {}
    labels: dict[str, list[str]] = {}

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if any(len(c) != len(self.stocks) for c in (self.numbers | self.labels).values()):
            raise ValueError("give each trait one value for each stock.")
        return self

    @classmethod
    def of(cls, stocks: Mapping[str, Mapping[str, float | str]]) -> Self:
        """From each stock's known traits."""
        numbers: dict[str, Any] = {}
        labels: dict[str, Any] = {}
        for trait in dict.fromkeys(trait for own in stocks.values() for trait in own):
            is_text = {isinstance(own[trait], str) for own in stocks.values() if trait in own}
            if len(is_text) > 1:
                raise InputError(
                    f'the trait "{trait}" is a number for some stocks and a word for others. '
                    "Give it one way for all."
                )
            columns, unknown = (labels, "") if True in is_text else (numbers, np.nan)
            columns[trait] = [own.get(trait, unknown) for own in stocks.values()]
        return cls(stocks=list(stocks), numbers=numbers, labels=labels)

    def known(self, stock: str) -> dict[str, float | str]:
        """A stock that is not in the table has no known traits."""
        if stock not in self.stocks:
            return {}
        row = self.stocks.index(stock)
        numbers = {trait: c[row] for trait, c in self.numbers.items() if not np.isnan(c[row])}
        return {**numbers, **{trait: c[row] for trait, c in self.labels.items() if c[row]}}


def trait_name(column: object) -> str:
    return _HEADINGS.get(heading(column), heading(column))


def stock_traits(given: Mapping[str, float | str]) -> dict[str, float | str]:
    """One stock's traits as its own entry gives them, named as a table's are."""
    traits = {trait_name(k): _label(v) if isinstance(v, str) else v for k, v in given.items()}
    for trait, (low, high) in _DEGREES.items():
        if isinstance(value := traits.get(trait, 0), str) or not low <= value <= high:
            raise ValueError(f"{trait} is {value}. Give decimal degrees, from {low} to {high}.")
    return traits


def read_traits(source: Path | str | pd.DataFrame) -> Traits:
    """A column `stock`, and one for each trait. A column of mostly numbers must be all numbers."""
    table = _table(source)
    stocks = table.texts("stock")
    table.require("stock", [bool(name) for name in stocks], "Name the stock, or delete the row.")
    once = ~pd.Index(stocks).duplicated()
    table.require("stock", once, "That stock has a row already. Keep one row for each.")
    numbers, labels = {}, {}
    for column in (column for column in table.header if column not in ("", "stock")):
        trait, texts = trait_name(column), table.texts(column)
        if trait in numbers:
            raise InputError.at(table.path, f"two columns give the {trait}. Keep one.")
        given = [text for text in texts if not is_missing(text)]
        if trait in _DEGREES or 2 * sum(map(is_number, given)) > len(given):
            values = table.numbers(column, missing=True)
            low, high = _DEGREES.get(trait, (-np.inf, np.inf))
            cure = f"Give decimal degrees, from {low} to {high}."
            table.require(column, ~((values < low) | (values > high)), cure)
            numbers[trait] = values.tolist()
        elif given:
            labels[trait] = ["" if is_missing(text) else _label(text) for text in texts]
    if not numbers and not labels:
        problem = "it has no traits. Add columns such as latitude, longitude, depth or species."
        raise InputError.at(table.path, problem)
    return Traits(stocks=stocks, numbers=numbers, labels=labels)


def _table(source: Path | str | pd.DataFrame) -> Table:
    if isinstance(source, Path | str):
        return read_table(Path(source), ["stock"])
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"traits: give a table or its path, not a {type(source).__name__}.")
    table = frame_table(source, "traits", index=["stock"])
    if "stock" not in table.header:
        raise InputError('traits: the table has no column "stock". Add the stocks\' names.')
    return table


def _label(text: str) -> str:
    """Labels that differ only in case, spacing or how a letter is encoded are the same."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

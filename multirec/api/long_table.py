"""`multirec.read_stocks`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from multirec.api.common import warn
from multirec.errors import InputError
from multirec.formats.long_table import LongTableKeys
from multirec.formats.toml import validated
from multirec.formats.traits import read_traits
from multirec.stocks.long_table import Stock, table_stocks


def read_stocks(
    *,
    summary: pd.DataFrame | Path | str | None = None,
    stock_recruit: pd.DataFrame | Path | str | None = None,
    columns: Mapping[str, str] | None = None,
    sigma_r: float | str | Mapping[str, float] | None = None,
    recruit_age: int | str | Mapping[str, int] | None = None,
    curve: str | None = None,
    only: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    stock_table: pd.DataFrame | Path | str | None = None,
    years: tuple[int, int] | None = None,
    min_years: int | None = None,
) -> list[Stock]:
    """Read many stocks from one table with a column `stock`, as [[stocks]] in a region file does.

    Stocks that cannot be used are left out, and one `FitWarning` says which and why.

    Args:
        summary: a table of deviations, or its path.
        stock_recruit: a table of spawners and recruits, or its path. It may be a download of
            ICES's Stock Assessment Graphs.
        columns: the names of the columns that are spelled otherwise, by what they hold.
        sigma_r: a number, the name of a column, or numbers by stock.
        recruit_age: likewise. Recruits of a year were born this many years before.
        curve: the stock-recruit curve, by default Ricker's.
        only: the names of the stocks to read, in which * stands for any characters.
        exclude: the names of stocks to leave out, likewise.
        where: by column, a value, a list of values, or a mapping with "min" and "max".
        stock_table: a table with a row for each stock, whose columns may be named as well.
        years: the first and last birth year to read.
        min_years: the fewest year classes that a stock may have.
    """
    if (summary is None) == (stock_recruit is None):
        raise InputError("give exactly one of summary and stock_recruit.")
    kind, source = ("stock_recruit", stock_recruit) if summary is None else ("summary", summary)
    if isinstance(source, str):
        source = Path(source)
    if not isinstance(source, Path | pd.DataFrame):
        raise InputError(f"{kind}: give a table or its path, not a {type(source).__name__}.")
    given = {"columns": columns, "sigma_r": sigma_r, "recruit_age": recruit_age, "curve": curve}
    choice = {"only": only, "exclude": exclude, "where": where, "years": years}
    keys = {k: v for k, v in {**given, **choice, "min_years": min_years}.items() if v is not None}
    about = None if stock_table is None else read_traits(stock_table)
    found, notes = table_stocks(source, kind, validated(LongTableKeys, keys, "options"), about)
    warn(notes)
    return [stock for stock, _ in found]

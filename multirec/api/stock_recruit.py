"""`multirec.stock_recruit_analysis`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multirec.api.assessing import assess
from multirec.api.common import warn
from multirec.api.run import Run, extended, unwrapped
from multirec.diagnostics.stock_recruit import add_analysis
from multirec.errors import InputError
from multirec.formats.covariates import CovariateSource, Source, read_covariates
from multirec.formats.tables import Table, read_table
from multirec.formats.toml import validated
from multirec.spec.covariates import Covariate
from multirec.stock_recruit.series import (
    column_names,
    header_name,
    read_series,
)
from multirec.stock_recruit.smooth import BASIS_SIZE
from multirec.stocks.stock_recruit import StockRecruitStock
from multirec.store.folder import RUN_FILE


def stock_recruit_analysis(
    data: Run | Path | str | pd.DataFrame,
    out: Path | str | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    recruit_age: int | None = None,
    name: str | None = None,
    years: tuple[int, int] | None = None,
    covariates: Sequence[str | Mapping[str, Any]] = (),
    covariate_table: Source | None = None,
    basis_size: int = BASIS_SIZE,
    overwrite: bool = False,
) -> Run:
    """Compare stock-recruit curves, test for depensation, and estimate covariates' effects.

    The results are the run's tables `stock_recruit_models`, `stock_recruit_tests` and so on.

    Args:
        data: a table with a row a year, or a finished run, to which the results are added.
        out: the folder for a table's results. Without it nothing is written.
        columns: the table's names for "year", "spawners" and "recruits", where they differ.
        recruit_age: the years from spawners to their recruits, 0 by default. Of a run's stocks,
            only summaries and your own models need it.
        name: the name of a table's stock, or the one stock of a run to analyse.
        years: the first and last year class.
        covariates: each is a column's name, or a mapping with any of `column`, `file`, `lag`,
            `months` and `name`. A lag counts years before the birth year.
        covariate_table: where covariates are, if not in `data`. The default is all its columns.
        basis_size: the most functions in a smooth, as mgcv's k.
        overwrite: replace the run in `out`.
    """
    if years is not None and (np.shape(years) != (2,) or not years[0] < years[1]):
        raise InputError(f"years are {years}. Give the first and the last year class.")
    if not isinstance(basis_size, int) or basis_size < 3:
        raise InputError(f"basis_size is {basis_size!r}. Give a whole number of 3 or more.")
    analysed = partial(add_analysis, years=years, basis_size=basis_size)
    if isinstance(data, Run) or (isinstance(data, Path | str) and _is_run(Path(data))):
        for key, value in {"out": out, "columns": columns}.items():
            if value is not None:
                raise InputError(f"{key} goes with a table, and this is a run. Leave it out.")
        series = _covariates(covariates, covariate_table, None)
        with extended(data) as run:
            doubts = analysed(unwrapped(run), series, only=name, age=recruit_age)
    else:
        names = column_names(columns)
        table = _table(data, list(names.values()))
        stock = _stock(table, names, 0 if recruit_age is None else recruit_age, name, years)
        series = _covariates(covariates, covariate_table, (table, names))
        run = assess(stock)
        doubts = analysed(unwrapped(run), series)
        if out is not None:
            run.save(out, overwrite=overwrite)
    warn(doubts)
    return run


def _is_run(path: Path) -> bool:
    return path.is_dir() or path.name == RUN_FILE


def _table(data: Path | str | pd.DataFrame, required: Sequence[str]) -> Table:
    if isinstance(data, Path | str):
        return read_table(Path(data), required)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data is a {type(data).__name__}. Give a table, its path, or a run.")
    frame = data.reset_index() if data.index.name not in (None, *data) else data
    header = [header_name(name) for name in frame]
    for name in (name for name in required if header.count(name) != 1):
        raise InputError(
            f'the table needs one column "{name}", and has {", ".join(header)}. Say which hold '
            "the year, spawners and recruits with columns."
        )
    rows = frame.astype(object).where(frame.notna(), "").to_numpy()
    return Table(Path("table"), header, [(i, [*map(str, r)]) for i, r in enumerate(rows, 1)], ",")


def _stock(
    table: Table, names: Mapping[str, str], age: int, name: str | None, years: Any
) -> StockRecruitStock:
    data = read_series(table, names, age)[0]
    first, last = years or (-np.inf, np.inf)
    kept = (data.years >= first) & (data.years <= last + age)
    given: dict[str, Any] = {k: v[kept] if np.ndim(v) else v for k, v in asdict(data).items()}
    return StockRecruitStock(name or table.path.stem, **given)


def _covariates(
    wanted: Sequence[str | Mapping[str, Any]],
    other: Source | None,
    own: tuple[Table, Mapping[str, str]] | None,
) -> list[Covariate]:
    if not wanted:
        return [] if other is None else read_covariates(other)
    found = []
    for entry in [wanted] if isinstance(wanted, str | Mapping) else wanted:
        keys = dict(entry) if isinstance(entry, Mapping) else {"column": entry}
        source = validated(CovariateSource, {"file": other} | keys, "covariates")
        if source.file is not None:
            found.append(source.read())
        elif own is None or source.months or source.se:
            raise InputError(f'covariate "{source.column}" needs a table of its own. Give one.')
        else:  # beside the spawners and recruits
            table, names = own
            offered = [name for name in table.header if name not in ("", names["recruits"])]
            found.append(source.read_column(table, names["year"], offered))
    return found

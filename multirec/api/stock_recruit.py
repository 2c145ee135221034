"""`multirec.stock_recruit_analysis`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multirec.api.assessing import assess
from multirec.api.run import Run, extended
from multirec.errors import FitWarning, InputError
from multirec.formats.covariates import (
    Covariate,
    CovariateSource,
    Source,
    read_covariates,
    values_in,
)
from multirec.formats.tables import Table, read_table
from multirec.formats.toml import validated
from multirec.stock_recruit.analysis import analyse
from multirec.stock_recruit.series import (
    SpawnerSeries,
    YearClasses,
    column_names,
    header_name,
    read_series,
)
from multirec.stock_recruit.smooth import BASIS_SIZE
from multirec.stocks.protocol import Assessment
from multirec.stocks.stock_recruit import StockRecruitStock
from multirec.store.folder import RUN_FILE

_TABLES, _WARNINGS = "stock_recruit_", "Stock-recruit analysis"
# A deviation that keeps more of sigma_r^2 than this lies near the assessment's own curve
_UNRESOLVED = 0.5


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
    if isinstance(data, Run) or (isinstance(data, Path | str) and _is_run(Path(data))):
        for key, value in {"out": out, "columns": columns}.items():
            if value is not None:
                raise InputError(f"{key} goes with a table, and this is a run. Leave it out.")
        series = _covariates(covariates, covariate_table, None)
        with extended(data) as run:
            doubts = _add(run, name, recruit_age, years, series, basis_size)
    else:
        names = column_names(columns)
        table = _table(data, list(names.values()))
        stock = _stock(table, names, 0 if recruit_age is None else recruit_age, name, years)
        series = _covariates(covariates, covariate_table, (table, names))
        run = assess(stock)
        doubts = _add(run, None, None, years, series, basis_size)
        if out is not None:
            run.save(out, overwrite=overwrite)
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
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
        found.append(source.read() if source.file is not None else _own_column(source, own))
    return found


def _own_column(source: CovariateSource, own: tuple[Table, Mapping[str, str]] | None) -> Covariate:
    """A covariate beside the spawners and recruits."""
    if own is None or source.months or source.se:
        raise InputError(f'covariate "{source.column}" needs a table of its own. Give one.')
    (table, names), column = own, header_name(source.column or "")
    offered = [name for name in table.header if name not in ("", names["recruits"])]
    if column not in offered:
        problem = f'"{column}" cannot be a covariate. Choose from {", ".join(offered)}.'
        raise InputError.at(table.path, problem, line=table.header_line)
    values = (
        pd.Series(values_in(table, column), table.integers(names["year"])).dropna().sort_index()
    )
    covariate = Covariate(column, values.index.to_numpy(), values.to_numpy(), np.zeros(len(values)))
    name = source.name or (f"{column}_lag_{source.lag}" if source.lag else column)
    return replace(covariate, name=name).lagged(source.lag)


def _add(
    run: Run,
    only: str | None,
    age: int | None,
    years: Any,
    covariates: Sequence[Covariate],
    basis_size: int,
) -> list[str]:
    """Replace the run's earlier analysis, and return the warnings of this one."""
    stocks = run._stocks()
    names = [*(each.stock.name for each in stocks.found), *stocks.lost]
    if only not in (None, *names):
        raise InputError(f'the run has no stock "{only}". Choose from {", ".join(names)}.')
    failures = {name: why for name, why in stocks.lost.items() if only in (None, name)}
    chosen = [each.stock for each in stocks.found if only in (None, each.stock.name)]
    ageless = [stock.name for stock in chosen if _recruit_age(stock) is None]
    if age is not None and not ageless:
        raise InputError("this run's stocks have their own recruit age. Leave recruit_age out.")
    parts: dict[str, list[pd.DataFrame]] = {}
    doubts, estimated = [], False
    if ageless and age is None:
        doubts.append(
            f"{_WARNINGS} takes the recruits of {', '.join(ageless)} to be of age 0, as Stock "
            "Synthesis reports them. If they are older, give the recruit age."
        )
    for stock in chosen:
        try:
            analysis = analyse(_year_classes(run, stock, age or 0, years), covariates, basis_size)
        except InputError as error:
            failures[stock.name] = str(error)
            continue
        estimated |= not isinstance(stock, StockRecruitStock)
        doubts += [f"{_WARNINGS} of {stock.name}: {doubt}" for doubt in analysis.warnings]
        for key, table in analysis.tables.items():
            table.insert(0, "stock", stock.name)
            parts.setdefault(_TABLES + key, []).append(table)
    if not parts:
        raise InputError.joined(InputError(f'stock "{n}": {why}') for n, why in failures.items())
    doubts += [f"{_WARNINGS} leaves out {name}: {why}" for name, why in failures.items()]
    if estimated:
        doubts.append(
            f"{_WARNINGS} takes an assessment's estimates as data. They are already drawn towards "
            "its own curve, so sigma and the effects of covariates come out too small."
        )
    if not run.converged:
        doubts.append(f"{_WARNINGS} rests on a run that has not converged. Mend that run first.")
    for key in [key for key in run.tables if key.startswith(_TABLES)]:
        del run.tables[key]
    run.tables |= {key: pd.concat(part, ignore_index=True) for key, part in parts.items()}
    run.warnings[:] = [*(w for w in run.warnings if not w.startswith(_WARNINGS)), *doubts]
    return doubts


def _recruit_age(stock: Assessment) -> int | None:
    if hasattr(stock, "spec"):
        return getattr(stock.spec, "recruitment_lag", None)
    return getattr(stock, "recruit_age", None)


def _year_classes(run: Run, stock: Assessment, age: int, years: Any) -> YearClasses:
    """A series as it was given, or an assessment's estimates where its data say enough."""
    if isinstance(stock, StockRecruitStock):
        classes = stock.classes
        return (
            classes[(classes.years >= years[0]) & (classes.years <= years[1])] if years else classes
        )
    series, deviations = (t[t["stock"] == stock.name] for t in (run.series, run.deviations))
    for prefix in ("calibrated_", "", "single_"):
        pair = series.reindex(columns=[f"{prefix}ssb", f"{prefix}recruits"])
        if pair.notna().any().all():
            break
    else:
        raise InputError("it has no series of spawners and recruits.")
    values, own = pair.where(pair > 0).to_numpy().T, _recruit_age(stock)
    age = age if own is None else own
    classes = SpawnerSeries.of(series["year"], values[0], values[1], recruit_age=age).year_classes()
    if years:
        kept = deviations["year"].between(*years)
    else:
        kept = ~(deviations["single_se"] ** 2 > _UNRESOLVED * stock.deviations.sigma_r**2)
    classes = classes[np.isin(classes.years, deviations["year"][kept])]
    if not len(classes.years):
        raise InputError(
            "its data resolve no year class" + (" in those years." if years else ". Give years.")
        )
    return classes

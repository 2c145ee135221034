"""Stock-recruit curves, fitted to the spawners and recruits of a finished run's stocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from multirec.errors import InputError
from multirec.frames import labelled, stacked
from multirec.spec.covariates import Covariate
from multirec.stock_recruit.analysis import analyse
from multirec.stock_recruit.series import SpawnerSeries, YearClasses
from multirec.stocks.protocol import Assessment
from multirec.stocks.stock_recruit import StockRecruitStock
from multirec.store.finished import FinishedRun

_TABLES, _WARNINGS = "stock_recruit_", "Stock-recruit analysis"
# A deviation that keeps more of sigma_r^2 than this lies near the assessment's own curve
_UNRESOLVED = 0.5


def add_analysis(
    run: FinishedRun,
    covariates: Sequence[Covariate],
    *,
    years: Any,
    basis_size: int,
    only: str | None = None,
    age: int | None = None,
) -> list[str]:
    """Replace the run's earlier analysis, and return the warnings of this one."""
    stocks = run.stocks
    run.require_stocks([] if only is None else [only])
    failures = {name: why for name, why in stocks.lost.items() if only in (None, name)}
    chosen = [each.stock for each in stocks.found if only in (None, each.stock.name)]
    ageless = [stock.name for stock in chosen if _recruit_age(stock) is None]
    if age is not None and not ageless:
        raise InputError("this run's stocks have their own recruit age. Leave recruit_age out.")
    parts, doubts, estimated = [], [], False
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
        parts.append(labelled(analysis.tables, stock=stock.name))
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
    run.tables |= {_TABLES + key: table for key, table in stacked(parts, keep_empty=True).items()}
    warnings = run.results.warnings
    warnings[:] = [*(w for w in warnings if not w.startswith(_WARNINGS)), *doubts]
    return doubts


def _recruit_age(stock: Assessment) -> int | None:
    if hasattr(stock, "spec"):
        return getattr(stock.spec, "recruitment_lag", None)
    return getattr(stock, "recruit_age", None)


def _year_classes(run: FinishedRun, stock: Assessment, age: int, years: Any) -> YearClasses:
    """A series as it was given, or an assessment's estimates where its data say enough."""
    if isinstance(stock, StockRecruitStock):
        classes = stock.classes
        return (
            classes[(classes.years >= years[0]) & (classes.years <= years[1])] if years else classes
        )
    tables = run.tables["series"], run.tables["deviations"]
    series, deviations = (table[table["stock"] == stock.name] for table in tables)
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

"""Add to a run the tables of its models' catches, biology, parameters and fits to the data."""

from collections.abc import Mapping
from contextlib import nullcontext

import numpy as np
import pandas as pd

from multirec.arrays import Vector
from multirec.inference.results import named
from multirec.linking.pool import StockPool
from multirec.parallel.executor import Executor, executor
from multirec.report import failure
from multirec.report.style import limits
from multirec.report.units import TITLES
from multirec.stocks.protocol import Assessment
from multirec.store.restore import Restored, restore
from multirec.store.runfile import Record

RECENT_YEARS = 10
MODEL_TABLES = (
    "catches", "exploitation", "numbers_at_age", "biology", "year_classes", "recruitment_curve",
    "summary_catches", "summary_years", "parameter_table", "likelihood_by_fleet", "selectivity",
    "fitted_values", "fitted_compositions", "fitted_means",
)  # fmt: skip


def without_fits(record: Record) -> list[str]:
    """The age-structured stocks that do not have these tables yet."""
    assert record.results is not None
    latest = record.results.tables.get("exploitation")
    done = set() if latest is None else set(latest["stock"].unique())
    models = (e["name"] for e in record.inputs["stocks"] if e["kind"] == "AgeStructuredStock")
    return [name for name in models if name not in done]


def add_fits(
    record: Record, live: Mapping[str, Assessment], workers: Executor | None = None
) -> None:
    """At each stock's final parameters. A failure only warns."""
    assert record.results is not None
    if not (names := without_fits(record)):
        return
    try:
        found = [each for each in restore(record, live).found if each.stock.name in names]
        with nullcontext(workers) if workers else executor() as where:
            pool = StockPool.of([each.stock for each in found], where)
            results = pool.each(_tables, map(_parameters, found))
    except Exception as error:
        failure("The tables of fits to the data", error)
        return
    tables, parts = record.results.tables, dict[str, list[pd.DataFrame]]()
    for name, result in zip(pool.names, results, strict=True):
        if isinstance(result, Exception):
            failure(f"The tables of {name}'s fits to the data", result)
            continue
        series, estimates = (
            tables[k][tables[k]["stock"] == name] for k in ("series", "parameters")
        )
        result["summary_years"] = _recent_years(series, result["exploitation"])
        errors = estimates["linked_se" if "linked_se" in estimates else "single_se"]
        own = result["parameter_table"]
        own.insert(4, "se", own["parameter"].map(errors.set_axis(estimates["parameter"])))
        for key, table in result.items():
            parts.setdefault(key, []).append(table)
    for key, part in parts.items():
        new = pd.concat(part, ignore_index=True)
        if key in tables and len(kept := tables[key][~tables[key]["stock"].isin(names)]):
            new = pd.concat([kept, new], ignore_index=True)
        tables[key] = new


def _recent_years(series: pd.DataFrame, exploitation: pd.DataFrame) -> pd.DataFrame:
    """The last ten years with a catch, and the year after them. Intervals are lognormal."""
    series = series[series["year"] >= exploitation["year"].iloc[-RECENT_YEARS:].min()]
    columns = {name: series[name].to_numpy() for name in ("stock", "year")}
    for name in (name for name in TITLES if name in series):
        value, se = series[name].to_numpy(), series[f"{name}_se"].to_numpy()
        lower, upper = (np.where(se >= 0, end, np.nan) for end in limits(value, se, positive=True))
        columns |= {name: value, f"{name}_se": se, f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns).merge(exploitation, how="left")


def _parameters(stock: Restored) -> Vector:
    if stock.linked:
        return stock.linked.x
    return stock.single.fit.x if stock.single else stock.stock.parameters.start


def _tables(stock: Assessment, x: Vector) -> dict[str, pd.DataFrame] | Exception:
    """One stock's failure leaves the others their tables."""
    from multirec.report.fit_tables import fit_tables  # imports JAX
    from multirec.stocks.age_structured import AgeStructuredStock

    try:
        assert isinstance(stock, AgeStructuredStock)
        return {name: named(stock, table) for name, table in fit_tables(stock, x).items()}
    except Exception as error:
        return error

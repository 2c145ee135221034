"""Add to a run the tables of its models' selectivity and fits to the data."""

from collections.abc import Mapping
from contextlib import nullcontext

import pandas as pd

from multirec.arrays import Vector
from multirec.inference.results import named
from multirec.linking.pool import StockPool
from multirec.parallel.executor import Executor, executor
from multirec.report import failure
from multirec.stocks.protocol import Assessment
from multirec.store.restore import Restored, restore
from multirec.store.runfile import Record


def without_fits(record: Record) -> list[str]:
    """The age-structured stocks that do not have these tables yet."""
    assert record.results is not None
    curves = record.results.tables.get("selectivity")
    done = set() if curves is None else set(curves["stock"].unique())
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
        for key, table in result.items():
            parts.setdefault(key, [tables[key]] if key in tables else []).append(table)
    tables.update({key: pd.concat(part, ignore_index=True) for key, part in parts.items()})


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

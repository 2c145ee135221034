"""The tables that users read, for one stock with no link."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from multirec.arrays import Vector
from multirec.inference.fit import (
    Estimated,
    StockFit,
    Variances,
    components_of,
    series_of,
    with_errors,
)
from multirec.inference.single import Single, Tuning
from multirec.numerics.curvature import free_parameters, listed, unidentified
from multirec.stocks.protocol import Assessment

_FIRST_SERIES = ("ssb", "recruits", "depletion")


@dataclass
class Results:
    """`summary` goes to summary.json, and each table to a CSV file of its name."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Results") -> None:
        """Take in the stocks of another fit, which leave the objective as it is."""
        for name, table in other.tables.items():
            parts = [part for part in (self.tables.get(name), table) if part is not None]
            self.tables[name] = pd.concat([p for p in parts if len(p)] or parts, ignore_index=True)
        self.warnings += other.warnings
        self.judge_with(other)

    def judge_with(self, other: "Results") -> None:
        self.summary["converged"] &= other.summary["converged"]
        gradients = [results.summary["max_gradient"] for results in (self, other)]
        self.summary["max_gradient"] = float(np.max(gradients))


def assessed(stock: Assessment, single: Single) -> Results:
    fit = single.fit
    tables = single_tables(stock, fit, fit.curvature.known_variances)
    if single.tuning != Tuning():
        tables["tuning"] = tuning_table(single.tuning)
    terms, warnings = components_of(stock, fit), fit_warnings(stock, single)
    results = _results(stock, fit, tables, single.series, terms, warnings)
    results.summary |= {"converged": fit.converged, "fitted": True}
    return results


def evaluated(stock: Assessment) -> Results:
    """At the starting values. That is no optimum, so there are no standard errors."""
    bounds, x = stock.parameters, stock.parameters.start
    once = _once(stock)
    value, gradient, *more = once(x) if once else stock.objective(x)
    free = free_parameters(x, gradient, bounds.lower, bounds.upper)
    fit = StockFit(x, value, gradient, np.zeros((0, 0)), x, free)

    def unknown(jacobian: np.ndarray) -> np.ndarray:
        return np.full(len(jacobian), np.nan)

    terms, own = more or (components_of(stock, fit), series_of(stock, fit))
    series = with_errors(own, unknown)
    warnings = [f"{stock.name}: {warning}" for warning in getattr(stock, "warnings", ())]
    results = _results(stock, fit, single_tables(stock, fit, unknown), series, terms, warnings)
    results.summary |= {"converged": False, "fitted": False}
    return results


def _once(stock: Assessment) -> Callable[[Vector], tuple] | None:
    """A model's way to evaluate itself without compiling, unless a user has overridden it."""
    for holder in (stock, *type(stock).__mro__):
        own = getattr(holder, "__dict__", {})
        if "_once" in own:
            return getattr(stock, "_once")  # noqa: B009
        if {"objective", "series", "components"} & set(own):
            break
    return None


def _results(
    stock: Assessment,
    fit: StockFit,
    tables: dict[str, pd.DataFrame],
    series: Mapping[str, Estimated],
    terms: Mapping[str, float],
    warnings: list[str],
) -> Results:
    tables["series"] = series_table(series).reset_index()
    tables["likelihood"] = likelihood_table(terms)
    steepest = float(np.max(abs(fit.gradient * fit.free), initial=0))
    summary = {"objective": float(fit.value), "max_gradient": steepest}
    return Results(summary, {name: named(stock, t) for name, t in tables.items()}, warnings)


def fit_warnings(stock: Assessment, single: Single) -> list[str]:
    """Any trouble in a stock's fit alone."""
    fit, names = single.fit, stock.parameters.names
    gradient = abs(fit.gradient * fit.free)
    found = [*getattr(stock, "warnings", ()), *single.warnings]
    if not fit.converged:
        found.append(
            f"its fit alone did not converge. The largest gradient is {gradient.max():.2g}, in "
            f"{listed(names, gradient >= gradient.max(), 1)}. Try other starting values or phases."
        )
        found += unidentified(fit.hessian, fit.free, names)
    if not fit.free.all():
        found.append(
            "these parameters are on a bound, and the standard errors take them as known: "
            f"{listed(names, ~fit.free)}. Widen the bounds, or fix the parameters."
        )
    return [f"{stock.name}: {finding}" for finding in found]


def single_tables(
    stock: Assessment, fit: StockFit, variances: Variances
) -> dict[str, pd.DataFrame]:
    own, names = stock.deviations, stock.parameters.names
    se = np.sqrt(variances(own.jacobian(len(fit.x))))
    deviations = {"year": own.years, "single": own.values(fit.x), "single_se": se}
    tables = {"deviations": pd.DataFrame(deviations)}
    if getattr(stock, "reports_parameters", True):
        se = np.sqrt(variances(np.eye(len(fit.x))))
        tables["parameters"] = pd.DataFrame({"parameter": names, "single": fit.x, "single_se": se})
    return tables


def named(stock: Assessment, table: pd.DataFrame) -> pd.DataFrame:
    table.insert(0, "stock", pd.Series(stock.name, table.index, dtype=str))
    return table


def tuning_table(tuning: Tuning) -> pd.DataFrame:
    columns = ["sigma_r", "ramp_start", "ramp_full", "ramp_last_full", "ramp_end", "ramp_maximum"]
    return pd.DataFrame([[tuning.sigma_r, *(tuning.ramp or [np.nan] * 5)]], None, columns, float)


def likelihood_table(components: Mapping[str, float]) -> pd.DataFrame:
    values = np.array(list(components.values()), dtype=float)
    return pd.DataFrame({"component": list(components), "value": values})


def series_table(series: Mapping[str, Estimated]) -> pd.DataFrame:
    """Each series and its standard error, indexed by year."""
    columns = {}
    for name, one in series.items():
        columns[name] = pd.Series(one.values, one.years)
        columns[f"{name}_se"] = pd.Series(one.se, one.years)
    order = [
        column
        for name in dict.fromkeys([*_FIRST_SERIES, *series])
        for column in (name, f"{name}_se")
    ]
    table = pd.DataFrame(columns, columns=order, dtype=float).sort_index()
    return table.set_axis(table.index.astype(np.int64).rename("year"))

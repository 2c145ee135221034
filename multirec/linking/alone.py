"""The results of one stock with no link."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from multirec.linking.fits import Estimated, StockFit, components_of, series_of, with_errors
from multirec.linking.results import (
    Results,
    findings,
    likelihood_table,
    named,
    series_table,
    single_tables,
    tuning_table,
)
from multirec.linking.single import Single, Tuning
from multirec.numerics.curvature import Curvature, free_parameters
from multirec.stocks.protocol import Assessment


def assessed(stock: Assessment, single: Single) -> Results:
    fit = single.fit
    tables = single_tables(stock, fit, Curvature(fit.hessian, fit.free).known_variances)
    if single.tuning != Tuning():
        tables["tuning"] = tuning_table(single.tuning)
    converged, warnings = findings(stock, single)
    results = _results(stock, fit, tables, single.series, warnings)
    results.summary |= {"converged": converged, "fitted": True}
    return results


def evaluated(stock: Assessment) -> Results:
    """At the starting values. That is no optimum, so there are no standard errors."""
    bounds, x = stock.parameters, stock.parameters.start
    value, gradient = stock.objective(x)
    free = free_parameters(x, gradient, bounds.lower, bounds.upper)
    fit = StockFit(x, value, gradient, np.zeros((0, 0)), x, free)

    def unknown(jacobian: np.ndarray) -> np.ndarray:
        return np.full(len(jacobian), np.nan)

    series = with_errors(series_of(stock, fit), unknown)
    warnings = [f"{stock.name}: {warning}" for warning in getattr(stock, "warnings", ())]
    results = _results(stock, fit, single_tables(stock, fit, unknown), series, warnings)
    results.summary |= {"converged": False, "fitted": False}
    return results


def _results(
    stock: Assessment,
    fit: StockFit,
    tables: dict[str, pd.DataFrame],
    series: Mapping[str, Estimated],
    warnings: list[str],
) -> Results:
    tables["series"] = series_table(series).reset_index()
    tables["likelihood"] = likelihood_table(components_of(stock, fit))
    steepest = float(np.max(abs(fit.gradient * fit.free), initial=0))
    summary = {"objective": float(fit.value), "max_gradient": steepest}
    return Results(summary, {name: named(stock, t) for name, t in tables.items()}, warnings)

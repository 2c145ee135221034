"""Refit one changed stock, starting from the fit that it had."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from multirec.arrays import Mask, Vector
from multirec.diagnostics.findings import Tables, labelled
from multirec.diagnostics.variants import NO_WEIGHT, Held
from multirec.linking.fits import StockFit, components_of, fit_alone, series_of, with_errors
from multirec.linking.predicted import without_predicted
from multirec.linking.results import findings, likelihood_table, series_table, single_tables
from multirec.linking.single import Single
from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import quasi_newton, refine
from multirec.stocks.protocol import Assessment

# From the run's stock to the changed one
Change = Callable[[Assessment], Assessment]
# Further tables, from a changed stock and a fit of it
Measure = Callable[[Assessment, StockFit], Tables]

_MOST_WARM_STEPS = 1000
_MOST_WARM_HESSIANS = 6


@dataclass(frozen=True)
class Refit:
    """`stock` and `single` are given if the link needs them. `error` is why there is no fit."""

    tables: Tables = field(default_factory=dict)
    stock: Assessment | None = None
    single: Single | None = None
    error: str | None = None

    @property
    def linkable(self) -> bool:
        if self.error or "capped" in self.tables:
            return False
        return bool(self.tables["status"]["converged"].all())


def refitted(
    stock: Assessment,
    fit: StockFit,
    change: Change,
    cold: bool,
    measure: Measure | None,
    keep: bool,
) -> Refit:
    """A `cold` fit goes through the phases from the changed stock's own starting values."""
    try:
        with np.errstate(all="ignore"):
            changed, was_capped = change(stock), _is_capped(stock, fit)
            if cold:
                fit = fit_alone(changed)
            else:
                changed, fit = warm_fit(changed, stock.parameters.names, fit)
            single = with_series(changed, fit)
            tables = estimates(changed, single, measure)
            if keep and _is_capped(changed, fit) and not was_capped:
                tables["capped"] = pd.DataFrame({"stock": [stock.name], "fit": "single"})
    except Exception as error:  # one replicate must not end the job
        return Refit(error=reason(error))
    return Refit(tables, changed, single) if keep else Refit(tables)


def _is_capped(stock: Assessment, fit: StockFit) -> bool:
    """A harvest rate on its cap puts a kink in the objective, at which no link can settle."""
    return components_of(stock, fit).get("crash_penalty", 0.0) > 0


def reason(error: Exception) -> str:
    text = str(error).partition("\n")[0].rstrip(".")
    return text if isinstance(error, ValueError) and text else f"{type(error).__name__}: {text}"


def warm_fit(stock: Assessment, names: tuple[str, ...], old: StockFit) -> tuple[Held, StockFit]:
    """Start from an earlier fit of the parameters `names`, and from its Hessian.

    The stock comes back with any parameter held that the objective no longer depends on.
    """
    own, place = stock.parameters, {name: i for i, name in enumerate(names)}
    source = np.array([place.get(name, -1) for name in own.names], dtype=int)
    known = source >= 0
    x = np.clip(np.where(known, old.x[source], own.start), own.lower, own.upper)
    held = Held(stock, x, _unseen(stock, x))
    bounds = held.parameters.lower, held.parameters.upper
    if (known | (bounds[0] == bounds[1])).all():
        guess = old.hessian[np.ix_(source, source)] * np.outer(known, known) + np.diag(~known)
        x = quasi_newton(held.objective, x, *bounds, guess, max_steps=_MOST_WARM_STEPS).x
    end = refine(held.objective, held.hessian, x, *bounds, _MOST_WARM_HESSIANS)
    fit = StockFit.of(end)
    if not end.converged:
        fixed = bounds[0] == bounds[1]
        afresh = fit_alone(Held(stock, np.where(fixed, x, own.start), fixed))
        fit = afresh if not afresh.value > fit.value + 1e-6 else fit
    return held, fit


def _unseen(stock: Assessment, x: Vector) -> Mask:
    """The parameters with no slope, here or nearby: a survey's q, say, once its data are gone."""
    own = stock.parameters
    nearby = np.clip(x + 1e-3 * np.cos(np.arange(len(x))) * (1 + abs(x)), own.lower, own.upper)
    slopes = np.array([stock.objective(each)[1] for each in (x, nearby)])
    return (abs(slopes) < NO_WEIGHT**0.5).all(axis=0)


def with_series(stock: Assessment, fit: StockFit) -> Single:
    variances = Curvature(fit.hessian, fit.free).known_variances
    return Single(fit, with_errors(series_of(stock, fit), variances))


def estimates(stock: Assessment, single: Single, measure: Measure | None = None) -> Tables:
    """The tables of a stock alone, in the form that every check reads."""
    fit = single.fit
    own = single_tables(stock, fit, Curvature(fit.hessian, fit.free).known_variances)
    tables = {name: of_fit(table, "single") for name, table in own.items()}
    converged = findings(stock, single)[0]
    tables["status"] = pd.DataFrame({"objective": [fit.value], "converged": converged})
    tables["series"] = series_table(single.series).reset_index()
    tables |= measured(stock, fit, measure) if measure else {}
    return labelled(tables, stock=stock.name, fit="single")


def measured(stock: Assessment, fit: StockFit, measure: Measure) -> Tables:
    return measured(stock.stock, fit, measure) if isinstance(stock, Held) else measure(stock, fit)


def model_years(series: pd.DataFrame) -> pd.DataFrame:
    """Leave out the year after a model's last, which has a spawning output but no F."""
    if "f" not in series:
        return series
    fished = series["f"].notna()
    return series[fished | ~series["stock"].isin(series["stock"][fished])]


def last_year(series: pd.DataFrame, keys: Sequence[str] = ()) -> pd.DataFrame:
    """The row of each fit's last model year. `keys` tell the cases apart."""
    return model_years(series).drop_duplicates([*keys, "stock", "fit"], keep="last")


def likelihood(stock: Assessment, fit: StockFit) -> Tables:
    """A `Measure`: the terms of the objective."""
    return {"likelihood": likelihood_table(components_of(stock, fit))}


def of_fit(table: pd.DataFrame, fit: str) -> pd.DataFrame:
    """One fit's columns of a run's deviations or parameters, as `value` and `se`."""
    keys = [key for key in ("year", "parameter", "in_index") if key in table]
    return table[keys].assign(value=table[fit], se=table[f"{fit}_se"])


def linked_estimates(
    tables: Mapping[str, pd.DataFrame], name: str, fit: str, objective: float, converged: bool
) -> Tables:
    """The same form, for one stock's "linked" or "calibrated" fit in a linked run's tables."""
    kinds = "deviations", "parameters", "series"
    own = {key: t[t["stock"] == name] for key in kinds if (t := tables.get(key)) is not None}
    own["deviations"] = without_predicted(own["deviations"])
    found: Tables = {
        key: of_fit(own[key], fit)
        for key in ("deviations", "parameters")
        if key in own and fit in own[key]
    }
    series = own["series"].set_index("year").drop(columns="stock")
    if fit == "linked":
        series = series.filter(regex="^(?!single_|calibrated_)")
    else:
        series = series.filter(regex=f"^{fit}_").rename(columns=lambda c: c[len(fit) + 1 :])
    found["series"] = series.dropna(how="all").reset_index()
    found["status"] = pd.DataFrame({"objective": [objective], "converged": converged})
    return labelled(found, stock=name, fit=fit)

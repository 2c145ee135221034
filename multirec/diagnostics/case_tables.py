"""The tables of a fit, in the long form that every check reads.

Each has the columns `stock` and `fit`, which is "single", "linked" or "calibrated".
"""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from multirec.frames import Tables, labelled
from multirec.inference.fit import StockFit, components_of
from multirec.inference.held import HeldStock
from multirec.inference.results import likelihood_table, series_table, single_tables
from multirec.inference.single import Single
from multirec.linking.predicted import without_predicted
from multirec.stocks.protocol import Assessment

# Further tables, from a changed stock and a fit of it
Measure = Callable[[Assessment, StockFit], Tables]


def estimates(stock: Assessment, single: Single, measure: Measure | None = None) -> Tables:
    """The tables of a stock alone."""
    fit = single.fit
    own = single_tables(stock, fit, fit.curvature.known_variances)
    tables = {name: of_fit(table, "single") for name, table in own.items()}
    tables["status"] = pd.DataFrame({"objective": [fit.value], "converged": fit.converged})
    tables["series"] = series_table(single.series).reset_index()
    tables |= measured(stock, fit, measure) if measure else {}
    return labelled(tables, stock=stock.name, fit="single")


def measured(stock: Assessment, fit: StockFit, measure: Measure) -> Tables:
    return (
        measured(stock.stock, fit, measure) if isinstance(stock, HeldStock) else measure(stock, fit)
    )


def converged_only(tables: Tables, name: str, keys: Sequence[str] = ()) -> pd.DataFrame:
    """The rows of a table that come from fits that converged. `keys` tell the cases apart."""
    on = [*keys, "stock", "fit"]
    return tables[name].merge(tables["status"].query("converged")[on], on=on)


def without_errors(series: pd.DataFrame) -> pd.DataFrame:
    return series.filter(regex="^(?!.*_se$)")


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

"""The shared index, and each stock's tie to it: the paper's Fig. 2 and Table 3."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Axes, Figure
from multirec.report.section import Chart, Section
from multirec.report.view import MOST_STOCKS, View
from multirec.report.words import parts

_LOADING = (
    "A loading is the correlation between a stock's true deviations and the index. Its square is "
    "the share of their variance that the index carries."
)
_ROLES = {"auxiliary": (style.BLUE, "o"), "focal": (style.VERMILION, "D")}


def sections(view: View) -> Iterator[Section]:
    if not view.linked:
        return
    links = view.tables["links"]
    if view.penalized:
        title = "How each stock is tied to the index (Table 3 of Thorson et al. 2013)"
        table = links.copy()
        spread = links["tau"] + view.summary["tau_bar"]
        table.insert(list(links).index("tau") + 1, "tau_bar + tau", spread)
        findings = [
            "Under the paper's link, a stock's deviations r follow sign * index = q1 + (1 + q2) * "
            f"r, with a scatter of tau_bar + tau. tau_bar is {view.summary['tau_bar']:.3f}. "
            "The sign margin is how much worse the objective is with the stock's sign turned."
        ]
        charts = [_ties_chart(view, table)]
        if view.calibrated_links is not None:
            findings.insert(0, f"Calibrated results are the marginal link's. {_LOADING}")
            charts[:0] = _loading_charts(view.calibrated_links, "calibrated_loadings")
    else:
        title = "How each stock is tied to the index (in place of Table 3 of Thorson et al. 2013)"
        table = links.assign(variance_shared=links["loading"] ** 2)
        findings = [_LOADING]
        if "unlike" in links:
            findings.append("Unlike is the chance, given its data, that a stock shares nothing.")
        charts = list(_loading_charts(links, "loadings"))
    if "autocorrelation" in view.summary:
        phi, se = view.summary["autocorrelation"], view.summary["autocorrelation_se"]
        findings.append(f"The index has an autocorrelation of {phi:.2f} (standard error {se:.2f}).")
    yield Section("The shared index", findings, [*index_charts(view), *charts], {title: table})


def by_factor(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each factor, by its title. A lone factor has none."""
    if "factor" not in table:
        return {"": table}
    return {
        f"factor {label}" if str(label).isdigit() else f"group {label}": rows
        for label, rows in table.groupby("factor", sort=False)
    }


def index_charts(view: View) -> Iterator[Chart]:
    factors = list(by_factor(view.tables["index"]).items())
    ahead = by_factor(view.tables["index_forecast"]) if "index_forecast" in view.tables else {}
    caption = (
        "The index of cohort strength by birth year, with its 95% interval (Fig. 2 of Thorson et "
        "al. 2013). Above 0, stocks with a positive sign had more recruits than their spawning "
        "output predicts."
    )
    if view.calibrated_index is not None:
        caption += (
            " Rely on the calibrated index, which is the marginal link's. The band of the paper's "
            "link is too narrow."
        )
        factors = [
            ("Calibrated", view.calibrated_index),
            ("The paper's link", view.tables["index"]),
        ]
    elif view.averaged:
        caption += " It is the leading pattern only: each stock borrows from its own lenders."
    elif view.penalized:
        caption += " The penalized link's band is too narrow."
    for name, title, some in parts("index", "The shared index", factors):
        yield Chart(name, title, caption, partial(_index, dict(some), ahead))


def _index(factors: dict[str, pd.DataFrame], ahead: dict[str, pd.DataFrame]) -> Figure:
    across = 1 if len(factors) < 3 else None
    figure, panels = style.panels(
        list(factors), "Birth year", "Index (units of sigma_r)", across=across
    )
    for axes, (factor, rows) in zip(panels, factors.items(), strict=True):
        style.reference(axes)
        columns = rows["year"], rows["index"], rows["se"]
        style.band(axes, *columns, style.BLUE, "Estimate", marker="o", markersize=2.5)
        if factor in ahead:
            later = pd.concat([rows.tail(1), ahead[factor]])
            columns = later["year"], later["index"], later["se"]
            style.band(axes, *columns, style.GREY, "Forecast", linestyle="--")
    if ahead:
        style.legend(figure)
    return figure


def _loading_charts(links: pd.DataFrame, stem: str) -> Iterator[Chart]:
    caption = (
        "Each stock's loading on the index, with its 95% interval. A bar that crosses 0 leaves it "
        "open whether the stock follows the index. Bars stop near 1 and -1, the limits."
    )
    if (links["role"] == "focal").any():
        caption += " A focal stock's loading rests partly on its prior."
    heading = stem.replace("_", " ").capitalize()
    for name, title, some in parts(stem, heading, list(by_factor(links).items()), 4):
        yield Chart(name, title, caption, partial(_loadings, dict(some)))


def _loadings(factors: dict[str, pd.DataFrame]) -> Figure:
    labels = [style.plain(f"Loading on {factor or 'the index'}", 28) for factor in factors]
    figure, panels, places = _by_stock(pd.concat(factors.values()), "loading", labels)
    for axes, rows in zip(panels, factors.values(), strict=True):
        style.reference(axes, vertical=True)
        _marks(axes, places, rows, "loading", "loading_se")
        axes.set_xlim(-1.05, 1.05)
    if any(rows["role"].eq("focal").any() for rows in factors.values()):
        style.legend(figure)
    return figure


def _ties_chart(view: View, table: pd.DataFrame) -> Chart:
    caption = (
        "How closely each stock's deviations, fitted alone, go with the index, and the scatter "
        "that the link leaves them. The dashed line is tau_bar, the tightest tie. An auxiliary "
        "stock helped to shape the index, so its correlation flatters it, and a stock whose data "
        "say little gets a tight tie whether or not it follows the index."
    )
    tables = view.in_index, view.tables["index"], view.tables.get("pca_loadings")
    draw = partial(_ties, table, *tables, view.summary["tau_bar"])
    return Chart("loadings", "Loadings and ties to the index", caption, draw)


def _ties(
    table: pd.DataFrame,
    deviations: pd.DataFrame,
    index: pd.DataFrame,
    components: pd.DataFrame | None,
    tau_bar: float,
) -> Figure:
    wide = deviations.pivot(index="year", columns="stock", values="single")
    with np.errstate(all="ignore"):
        correlations = wide.corrwith(index.set_index("year")["index"])
    table = table.assign(correlation=table["stock"].map(correlations))
    labels = {"correlation": "Correlation with the index"}
    if components is not None:
        table["pc1"] = table["stock"].map(components.set_index("stock")["pc1"])
        labels["pc1"] = "Loading on principal component 1"
    labels["tau_bar + tau"] = "Scatter (units of sigma_r)"
    figure, panels, places = _by_stock(table, "correlation", list(labels.values()))
    for axes, column in zip(panels, labels, strict=True):
        _marks(axes, places, table, column)
        style.reference(axes, vertical=True)
    panels[0].set_xlim(-1.05, 1.05)
    style.reference(panels[-1], tau_bar, vertical=True, linestyle="--")
    if table["role"].eq("focal").any():
        style.legend(figure)
    return figure


def _by_stock(
    table: pd.DataFrame, order: str, labels: Sequence[str]
) -> tuple[Figure, list[Axes], dict[str, int]]:
    """A named row for each stock. Too many to name are ranked by the column `order`."""
    names = list(dict.fromkeys(table["stock"]))
    if len(names) <= MOST_STOCKS:
        figure, panels = style.rows(names, labels)
    else:
        names = list(table.drop_duplicates("stock").sort_values(order)["stock"])
        figure, panels = style.panels(
            [""] * len(labels), labels, "Stocks, by rank", across=len(labels), height=3.0
        )
    return figure, panels, {name: place for place, name in enumerate(names)}


def _marks(
    axes: Axes, places: dict[str, int], table: pd.DataFrame, column: str, se: str | None = None
) -> None:
    size = 4.5 if len(places) <= MOST_STOCKS else 2.0
    for role, rows in table.groupby("role"):
        colour, marker = _ROLES[str(role)]
        style.intervals(
            axes,
            rows["stock"].map(places),
            rows[column],
            rows[se] if se else np.zeros(len(rows)),
            colour,
            f"{role} stock".capitalize(),
            horizontal=True,
            marker=marker,
            markersize=size,
        )

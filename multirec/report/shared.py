"""Parameters that the stocks share: each stock's value, against the distribution of them all."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart, Section

_MOST_ROWS = 60


def sections(tables: Mapping[str, pd.DataFrame]) -> Iterator[Section]:
    if "shared" not in tables or "shared_stocks" not in tables:
        return
    populations, stocks = tables["shared"], tables["shared_stocks"]
    findings, charts = [], []
    for number, row in enumerate(populations.itertuples(), 1):
        own = stocks[stocks["name"] == row.name]
        findings.append(
            f"{row.name}: the typical value is {row.typical:.3g} (95% interval "
            f"{row.typical_lower:.3g} to {row.typical_upper:.3g}), with a spread of "
            f"{row.spread:.2g} on the {row.scale} scale. A stock with no data would lie between "
            f"{row.new_lower:.3g} and {row.new_upper:.3g}."
        )
        if replaced := int((own["own_prior"] == "replaced").sum()):
            findings[-1] += f" In {replaced} of the stocks this replaces any prior of their own."
        caption = (
            "Each stock alone and linked, with 95% intervals. The line is the typical value, the "
            "dark band its interval, and the pale band that of a stock with no data. A wide "
            "interval alone may run off the axis. Values are as in parameters.csv, where q is a "
            "logarithm."
        )
        if len(own) > _MOST_ROWS:
            caption += f" The {_MOST_ROWS} that the link moves most are shown."
            own = own.loc[abs(own["linked"] - own["single"]).nlargest(_MOST_ROWS).index]
        if len(own):
            title, draw = f"{row.name} across stocks", partial(_by_stock, row, own)
            charts.append(Chart(f"shared_{number}", title, caption, draw))
    shown = {"Distributions": populations, "Stocks": stocks}
    yield Section("Shared parameters", findings, charts, shown)


def _by_stock(population: Any, own: pd.DataFrame) -> Figure:
    names = own["stock"] + np.where(own["role"] == "focal", " (focal)", "")
    figure, (axes,) = style.rows(list(names), style.plain(population.name))
    places, ends = np.arange(len(own)), [population.new_lower, population.new_upper]
    band: dict[str, Any] = {"color": style.GREY, "zorder": 0.4}
    axes.axvspan(*ends, alpha=0.1, label="A stock with no data", **band)
    typical = population.typical_lower, population.typical_upper
    axes.axvspan(*typical, alpha=0.25, label="Typical value", **band)
    style.reference(axes, population.typical, vertical=True)
    alone = own["single"], own["single_se"]
    style.intervals(axes, places - 0.22, *alone, style.ALONE, "Alone", horizontal=True)
    for column, shift, colour, mark in (
        ("linked", 0.03, style.LINKED, "s"),
        ("calibrated", 0.28, style.CALIBRATED, "D"),
    ):
        if column in own and own[column].notna().any():
            lower, upper = own[f"{column}_lower"], own[f"{column}_upper"]
            axes.hlines(places + shift, lower, upper, color=colour, linewidth=1.0)
            axes.plot(
                own[column],
                places + shift,
                mark,
                color=colour,
                markersize=3.5,
                label=column.capitalize(),
            )
            ends += [lower.min(), upper.max()]
    # An interval alone can be many times wider than anything else
    low, high = np.nanmin([*ends, *own["single"]]), np.nanmax([*ends, *own["single"]])
    if np.isfinite(high - low) and high > low:
        axes.set_xlim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    style.legend(figure)
    return figure

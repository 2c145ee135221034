"""Figures of a run's tables. None touches pyplot's global state."""

from collections.abc import Mapping
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# From the colour-blind safe palette of Okabe and Ito
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def index_figure(index: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="grey", linewidth=0.6)
    factors = index.groupby("factor", sort=False) if "factor" in index else [("", index)]
    for (factor, rows), colour in zip(factors, cycle(_COLOURS), strict=False):
        line = _band(axes, rows["year"], rows["index"], rows["se"], colour)
        line.set_label(f"Factor {factor}".replace("$", r"\$"))
    if "factor" in index:
        axes.legend()
    axes.set(xlabel="Birth year", ylabel="Shared index (units of sigma_r)")
    axes.locator_params(axis="x", integer=True)
    return figure


def stock_figure(table: pd.DataFrame, columns: Mapping[str, str], label: str) -> Figure:
    """A panel for each stock. `columns` maps a column with a standard error to its legend."""
    stocks = list(table.groupby("stock", sort=False))
    across = min(len(stocks), 2)
    down = -(-len(stocks) // across)
    figure = Figure(figsize=(8, 1.2 + 1.7 * down), layout="constrained")
    legend = {}
    for place, (name, rows) in enumerate(stocks, 1):
        axes = figure.add_subplot(down, across, place)
        for (column, title), colour in zip(columns.items(), _COLOURS, strict=False):
            if column in rows and rows[column].notna().any():
                legend[title] = _band(
                    axes, rows["year"], rows[column], rows[f"{column}_se"], colour
                )
        axes.set_title(str(name), fontsize="medium", parse_math=False)
        axes.locator_params(axis="x", integer=True)
    figure.supxlabel("Year", fontsize="medium")
    figure.supylabel(label, fontsize="medium")
    if len(legend) > 1:
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=len(legend))
    return figure


def _band(axes: Axes, year: pd.Series, value: pd.Series, se: pd.Series, colour: str) -> Line2D:
    axes.fill_between(year, value - 1.96 * se, value + 1.96 * se, color=colour, alpha=0.2, lw=0)
    return axes.plot(year, value, color=colour)[0]

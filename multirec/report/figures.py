"""Figures of a run's tables. None touches pyplot's global state."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

# From the colour-blind safe palette of Okabe and Ito
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def index_figure(index: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="grey", linewidth=0.6)
    factors = index.groupby("factor", sort=False) if "factor" in index else [("", index)]
    for (factor, rows), colour in zip(factors, cycle(_COLOURS), strict=False):
        year, value, reach = rows["year"], rows["index"], 1.96 * rows["se"]
        axes.fill_between(year, value - reach, value + reach, color=colour, alpha=0.2, linewidth=0)
        axes.plot(year, value, color=colour, label=f"Factor {factor}".replace("$", r"\$"))
    if "factor" in index:
        axes.legend()
    axes.set(xlabel="Birth year", ylabel="Shared index (units of sigma_r)")
    axes.locator_params(axis="x", integer=True)
    return figure

"""Figures of a run's tables. None touches pyplot's global state."""

import pandas as pd
from matplotlib.figure import Figure

# From the colour-blind safe palette of Okabe and Ito
_LINKED = "#D55E00"


def index_figure(index: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    year, value, reach = index["year"], index["index"], 1.96 * index["se"]
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.fill_between(year, value - reach, value + reach, color=_LINKED, alpha=0.2, linewidth=0)
    axes.plot(year, value, color=_LINKED)
    axes.set(xlabel="Birth year", ylabel="Shared index (units of sigma_r)")
    axes.locator_params(axis="x", integer=True)
    return figure

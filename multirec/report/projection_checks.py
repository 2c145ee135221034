"""Charts of yield curves, of ARMA diagnostics and of hindcasts."""

import numpy as np
import pandas as pd
from scipy import special

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.projection_fans import FAN, LABELS


def arma(residuals: pd.DataFrame, orders: pd.DataFrame) -> Figure:
    """The panels of Needle et al. (2000), Figures 2.4.1 and 2.4.2."""
    from statsmodels.tsa.stattools import acf, pacf

    axes_labels = [
        ("Birth year", "Standardised residual"),
        ("Lag", "Autocorrelation"),
        ("Lag", "Partial autocorrelation"),
        ("Standardised residual", "Years"),
        ("Normal quantile", "Standardised residual"),
        ("Frequency", "Cumulative periodogram"),
        ("Birth year", "Residual"),
        ("Orders p and q, best first", "AICc (solid), AIC"),
    ]
    xlabels, ylabels = zip(*axes_labels, strict=True)
    figure, panels = style.panels([""] * 8, xlabels, ylabels, across=3, height=1.55)
    past, blue = residuals[residuals["run"] == 0], style.BLUE
    z, n = past["innovation"].to_numpy(), len(past)
    panels[0].vlines(past["year"], 0, z, color=blue)
    lags = max(min(15, n // 2 - 1), 1)
    for axes, values in zip(panels[1:3], (acf(z, nlags=lags), pacf(z, lags, "ywm")), strict=True):
        axes.vlines(range(1, lags + 1), 0, values[1:], color=blue)
        for side in (-1, 1):
            style.reference(axes, side * style.Z95 / np.sqrt(n), linestyle=":")
        style.year_axis(axes)
    for axes in panels[:3]:
        style.reference(axes)
    counts, edges = np.histogram(z, "sturges")
    panels[3].bar((edges[1:] + edges[:-1]) / 2, counts, 0.95 * np.diff(edges), color=blue)
    panels[3].set_ylim(bottom=0)
    normal = special.ndtri((np.arange(n) + 0.5) / n)
    panels[4].plot(normal, np.sort(z), ".", color=blue)
    panels[4].plot(normal, normal, color=blue, linewidth=0.7)
    power, frequency = abs(np.fft.rfft(z - z.mean())[1:]) ** 2, np.fft.rfftfreq(n)
    shares = np.r_[0, power.cumsum() / power.sum()]
    panels[5].plot(np.repeat(frequency, 2)[1:], np.repeat(shares, 2)[:-1], color=blue)
    width = 1.358 / (np.sqrt(len(power)) + 0.12 + 0.11 / np.sqrt(len(power)))
    for shift in (-width, width):
        panels[5].plot([0, frequency[-1]], [shift, 1 + shift], ":", color=style.GREY, linewidth=0.9)
    panels[5].set_ylim(0, 1)
    for run, path in residuals.groupby("run"):
        colour = style.COLOURS[int(str(run)) - 1]
        panels[6].plot(path["year"], path["residual"], color=colour, linewidth=0.9)
    best = orders[orders["usable"]].nsmallest(8, "aicc")
    panels[7].plot(range(len(best)), best["aicc"], "o", color=blue, markersize=4)
    panels[7].plot(
        range(len(best)), best["aic"], "o", color=blue, markersize=4, markerfacecolor="none"
    )
    panels[7].x.named = dict(enumerate(f"{p},{q}" for p, q in best[["p", "q"]].to_numpy()))
    return figure


def hindcasts(rows: pd.DataFrame) -> Figure:
    parts = list(rows.groupby(["recruitment", "quantity"], sort=False))[: style.MOST_PANELS]
    titles, labels = zip(*(key for key, _ in parts), strict=True)
    figure, panels = style.panels(titles, "Year", [LABELS[key] for key in labels], across=2)
    starts = sorted(rows["start"].unique())
    colours = dict(zip(starts, style.ordered(len(starts)), strict=True))
    for axes, (_, part) in zip(panels, parts, strict=True):
        for start, own in part.groupby("start"):
            style.fan(axes, own["year"], own[FAN], colours[start], f"From {start}")
        axes.plot(
            part["year"],
            part["later"],
            "o",
            color=style.BLACK,
            markersize=3.5,
            label="Full assessment",
        )
        axes.set_ylim(bottom=0)
    style.legend(figure)
    return figure

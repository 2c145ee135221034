"""A model's fits to its indices, and to other data that come with a standard deviation."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Axes, Figure
from multirec.report.residual_maps import Panel, residual_maps
from multirec.report.section import FITS, Chart, Section
from multirec.report.view import View
from multirec.report.words import listing, parts
from multirec.spec.tables import DATA_TYPES

_MEANS = {"length": "Mean length (cm)", "weight": "Mean weight (kg)"}
_POOR_FIT, _ENOUGH = 2.0, 5  # the residuals' root mean square, and their number
_WIDE_RANGE = 100  # a ratio that calls for a log scale
_BARS = (
    "Bars are 95% intervals, with the standard deviation that the likelihood uses, and the longest "
    "may run off the axis."
)


def sections(view: View) -> Iterator[Section]:
    for stock, own in view.by_stock("fitted_values").items():
        charts, worries = list[Chart](), []
        kinds = dict(list(own.groupby("data", sort=False)))
        for kind in sorted(kinds, key=lambda kind: kind != "indices"):
            charts += _charts(stock, str(kind), kinds[kind])
        if view.fitted and (poor := list(_poorly_fitted(own))):
            worries.append(
                f"{stock}: the model misses the {'; the '.join(poor)}, by more than {_POOR_FIT:g} "
                "standard deviations as a root mean square. Look at its fits."
            )
        yield Section(FITS, charts=charts, worries=worries, stock=stock)


def _poorly_fitted(rows: pd.DataFrame) -> Iterator[str]:
    rows = rows[rows["used"]]
    squares = (rows["pearson"] ** 2).groupby([rows["data"], rows["fleet"]], sort=False)
    poor = (squares.mean() > _POOR_FIT**2) & (squares.count() >= _ENOUGH)
    for kind, own in poor[poor].groupby(level="data", sort=False):
        fleets = listing(own.index.get_level_values("fleet"), 4)
        yield DATA_TYPES[str(kind)].title + f" of {fleets}" * bool(fleets)


def _charts(stock: str, kind: str, rows: pd.DataFrame) -> Iterator[Chart]:
    entry = DATA_TYPES[kind]
    words, unit = entry.title, entry.unit
    rows = _by_year(rows, entry.by_year) if entry.by_year else rows
    series = [
        Panel(", ".join(filter(None, map(str, key))) or "All fleets", own)
        for key, own in rows.groupby(["fleet", "group"], sort=False)
    ]
    if rows["age"].isna().all():
        caption = (
            f"Observed and expected {words}, and their residuals in standard deviations. {_BARS} "
            "About one residual in twenty should lie beyond the dotted lines, and long runs of "
            "one sign point to a misfit."
        )
        if entry.by_year:
            caption += f" Each point is the {entry.by_year} of a year's records."
        for name, title, some in parts(kind, f"Fits to the {words}", series, 7):
            yield Chart(name, title, caption, partial(_with_residuals, some, unit), stock)
        return
    if rows["log_scale"].all():
        for number, (fleet, own, _) in enumerate(series, 1):
            title, ages = f"Fits to the {words} of {fleet}", sorted(set(own["age"]))
            for name, heading, among in parts(f"{kind}_{number}", title, ages):
                caption = f"Observed and expected {words}, on a log scale. {_BARS}"
                yield Chart(name, heading, caption, partial(_by_age, own, among, unit), stock)
    maps = [Panel(title, own.assign(bin=own["age"]), "Age (years)") for title, own, _ in series]
    yield from residual_maps(f"{kind}_residuals", words, maps, stock)


def _by_year(rows: pd.DataFrame, how: str) -> pd.DataFrame:
    terms = rows[["observed", "expected"]].assign(variance=rows["sd"] ** 2, count=1)
    sums = terms.groupby([rows["fleet"], rows["used"], rows["year"]]).sum()
    sums["sd"] = np.sqrt(sums["variance"])
    sums = sums[["observed", "expected", "sd"]].div(sums["count"] if how == "mean" else 1, axis=0)
    sums["pearson"] = (sums["observed"] - sums["expected"]) / sums["sd"].where(sums["sd"] > 0)
    return sums.reset_index().assign(group="", month=np.nan, age=np.nan, log_scale=False)


def draw_fit(axes: Axes, rows: pd.DataFrame, size: float = 3.2) -> None:
    """Observations with their bars, hollow where they were not fitted, and the expected line."""
    rows = rows.assign(time=_time(rows)).sort_values("time")
    for used, own in rows.groupby("used"):
        observed, spread = own["observed"].to_numpy(), style.Z95 * own["sd"].to_numpy()
        logged = np.asarray(own.get("log_scale", False))
        factor = np.exp(spread * logged)
        low = np.where(logged, observed / factor, observed - spread)
        high = np.where(logged, observed * factor, observed + spread)
        axes.vlines(own["time"], low, high, color="#A8A8A8", linewidth=0.8)
        axes.plot(own["time"].to_numpy(), observed, **_marks(bool(used), size))
    line: dict[str, Any] = {"marker": "_", "markersize": 4 + 6 * (len(rows) < 4), "zorder": 3}
    axes.plot(
        rows["time"].to_numpy(),
        rows["expected"].to_numpy(),
        color=style.VERMILION,
        label="Expected",
        linewidth=1.3,
        **line,
    )
    if np.ptp(rows["time"]) < 2:
        axes.set_xlim(rows["time"].min() - 1.5, rows["time"].max() + 1.5)


def _time(rows: pd.DataFrame) -> pd.Series:
    """The year, and the month too where a year has several."""
    if rows["year"].is_unique:
        return rows["year"]
    return rows["year"] + (rows["month"].fillna(7) - 7) / 12


def _marks(used: bool, size: float) -> dict[str, Any]:
    return {
        "marker": "o",
        "linestyle": "none",
        "markersize": size,
        "color": "#222222",
        "markeredgewidth": 0.7,
        "markerfacecolor": "#222222" if used else "white",
        "label": "Observed" if used else "Observed, not fitted",
    }


def _with_residuals(series: Sequence[Panel], unit: str) -> Figure:
    titles = [title for each in series for title in (each.title, f"{each.title}: residuals")]
    units = [_MEANS.get(each.rows["group"].iloc[0].split(",")[0], unit) for each in series]
    labels = [label for own in units for label in (own, "Residual (SD)")]
    height = 1.6 if len(series) <= 2 else 1.15
    figure, panels = style.panels(titles, "Year", labels, across=2, height=height)
    for (_, rows, _), fit, misfit in zip(series, panels[::2], panels[1::2], strict=True):
        draw_fit(fit, rows)
        values = rows[["observed", "expected"]].to_numpy()
        if values.min() >= 0 and 0 < values.max() < np.inf:
            top = np.clip(fit.get_ylim()[1], 1.1 * values.max(), style.HEADROOM * values.max())
            if rows["log_scale"].all() and 0 < _WIDE_RANGE * values.min() < values.max():
                style.log_axis(fit)
                fit.set_ylim(values.min() / style.HEADROOM, style.HEADROOM * values.max())
            else:
                fit.set_ylim(0, top)
        time, residual = _time(rows), rows["pearson"]
        misfit.vlines(time, 0, residual, color="#A8A8A8", linewidth=0.8)
        for used in set(rows["used"]):
            own = rows["used"] == used
            misfit.plot(time[own].to_numpy(), residual[own].to_numpy(), **_marks(used, 3.2))
        style.reference(misfit)
        for side in (-1, 1):
            style.reference(misfit, side * style.Z95, linestyle=":")
        reach = 1.1 * np.nanmax([2.5, *residual.abs()])
        misfit.set_xlim(*fit.get_xlim())
        misfit.set_ylim(-reach, reach)
    style.legend(figure)
    return figure


def _by_age(rows: pd.DataFrame, ages: Sequence[float], unit: str) -> Figure:
    figure, panels = style.panels([f"Age {age:g}" for age in ages], "Year", unit, height=1.25)
    for axes, age in zip(panels, ages, strict=True):
        draw_fit(axes, rows[rows["age"] == age], size=2.4)
        style.log_axis(axes)
    style.legend(figure)
    return figure

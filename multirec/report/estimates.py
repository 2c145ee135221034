"""One quantity as estimated alone, linked and calibrated."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Axes

_LOOKS = {
    "Alone": (style.ALONE, "--", "o"),
    "Linked": (style.LINKED, "-", "s"),
    "Linked, calibrated": (style.CALIBRATED, "-.", "D"),
}
BANDS = " Blue shading is the interval of the stock alone, and thin lines bound the linked ones."
DEVIATIONS = {"Alone": "single", "Linked": "linked", "Linked, calibrated": "calibrated"}


class PlottedEstimate(NamedTuple):
    label: str
    year: pd.Series
    value: pd.Series
    se: pd.Series


def series_columns(name: str, linked: bool) -> dict[str, str]:
    """The columns of series.csv that hold a quantity, by label."""
    if not linked:
        return {"Alone": name}
    return {"Alone": f"single_{name}", "Linked": name, "Linked, calibrated": f"calibrated_{name}"}


def estimates(rows: pd.DataFrame, columns: dict[str, str]) -> Iterator[PlottedEstimate]:
    """Those that `rows` has."""
    for label, column in columns.items():
        if column in rows and (known := rows[column].notna()).any():
            yield PlottedEstimate(
                label, *(rows[c][known] for c in ("year", column, f"{column}_se"))
            )


def draw_bands(axes: Axes, found: list[PlottedEstimate], positive: bool = False) -> None:
    """The first interval is shaded and the others outlined, since shades would blend."""
    for place, (label, year, value, se) in enumerate(found):
        colour, dashes, _ = _LOOKS[label]
        line: dict[str, Any] = {
            "linestyle": dashes if len(found) > 1 else "-",
            "zorder": 2 if place else 2.5,
        }
        style.band(
            axes, year, value, None if place else se, colour, label, positive=positive, **line
        )
        if place:
            ends = np.transpose(style.limits(value, se, positive))
            axes.plot(year.to_numpy(), ends, color=colour, linewidth=0.5, alpha=0.8)


def draw_points(
    axes: Axes, found: list[PlottedEstimate], places: pd.Series | None = None, size: float = 3.2
) -> None:
    """Side by side at each year, or in the rows that `places` gives."""
    for k, (label, year, value, se) in enumerate(found):
        colour, _, marker = _LOOKS[label]
        at = (year if places is None else places[year.index]) + 0.27 * (k - (len(found) - 1) / 2)
        upright = places is None
        style.intervals(
            axes,
            at,
            value,
            se,
            colour,
            label,
            horizontal=not upright,
            marker=marker,
            markersize=size,
        )


def draw_predicted(axes: Axes, rows: pd.DataFrame, size: float = 3.2) -> None:
    """One stock's rows of predicted.csv."""
    columns = rows["year"], rows["deviation"], rows["se"]
    look: dict[str, Any] = {"marker": "D", "markersize": size, "markerfacecolor": "white"}
    style.intervals(axes, *columns, style.PURPLE, "Not seen, and predicted", **look)

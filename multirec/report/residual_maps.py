"""Residuals by year and by length or age, as coloured cells."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart
from multirec.report.words import parts

MOST_PANELS = 15
_REACH = 4.0


class Panel(NamedTuple):
    title: str
    rows: pd.DataFrame
    label: str = ""


def residual_maps(name: str, words: str, maps: Sequence[Panel], stock: str) -> Iterator[Chart]:
    """Each panel's rows have the columns year, bin and pearson."""
    caption = (
        f"Pearson residuals of the {words}, by year. Red is more than expected and blue is less, "
        f"with full colour from {_REACH:g} standard deviations. Grey has no data. Patches, bands "
        "and diagonal streaks point to a misfit."
    )
    for own, title, some in parts(name, f"Residuals of the {words}", maps, MOST_PANELS):
        yield Chart(own, title, caption, partial(_maps, some), stock)


def grid(panels: Sequence[Panel]) -> dict[str, Any]:
    """Panels wide enough for a long title."""
    across = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    return {"across": across, "height": 1.5 if len(panels) <= 4 else 1.2}


def is_counted(label: str) -> bool:
    """Whether an axis has whole numbers, which stand in the middle of their bins."""
    return label.startswith(("Age", "Growth pattern"))


def edges(bins: np.ndarray) -> np.ndarray:
    """From the bins' lower edges. The last is as wide as the one before."""
    return np.append(bins, bins[-1] + (bins[-1] - bins[-2] if len(bins) > 1 else 1))


def _maps(maps: Sequence[Panel]) -> Figure:
    titles, labels = [each.title for each in maps], [each.label for each in maps]
    figure, panels = style.panels(titles, "Year", labels, right=0.8, **grid(maps))
    for axes, (_, rows, label) in zip(panels, maps, strict=True):
        bins, row = np.unique(rows["bin"], return_inverse=True)
        first, last = rows["year"].min() - 1, rows["year"].max() + 1
        shape, residuals = (len(bins), last - first + 1), rows["pearson"].to_numpy()
        cell = np.ravel_multi_index((row, rows["year"] - first), shape)[np.isfinite(residuals)]
        sums, counts = (
            np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape)
            for weights in (residuals[np.isfinite(residuals)], None)
        )
        pooled = sums / np.sqrt(np.where(counts > 0, counts, np.nan))
        by_age = is_counted(label)
        years = np.arange(first, last + 2) - 0.5
        cells = style.cells(axes, years, edges(bins) - 0.5 * by_age, pooled, _REACH)
        axes.y.whole = by_age
    style.colour_bar(figure, cells, "Residual (SD)")
    return figure

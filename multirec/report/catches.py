"""A model's catches, by fleet."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import amounts, style
from multirec.report.drawing.figure import Figure
from multirec.report.section import CATCHES, Chart, Section, Table
from multirec.report.units import TONNES, Quantities
from multirec.report.view import View

_COLOURS = (*style.COLOURS[:-1], "#F0E442", "#882255", "#332288", "#999933")
_OTHERS = "Other fleets"


def sections(view: View) -> Iterator[Section]:
    for stock, rows in view.by_stock("catches").items():
        if not (rows["dead"] > 0).any():
            continue
        about = view.quantities(stock)
        caption = (
            "The catch that the model takes, which is what is retained and the discards that die, "
            "and each fleet's fishing of the fish whose selectivity is 1."
        )
        caption += " Both are added up over the seasons." * (len(about.months) > 1)
        chart = Chart(
            "catch_history", "Catch history", caption, partial(_history, rows, about), stock
        )
        title = "Catches in the last ten years, in tonnes (summary_catches.csv)"
        recent = _recent(view.of("summary_catches", stock))
        yield Section(CATCHES, charts=[chart], tables={title: recent}, stock=stock)


def _recent(rows: pd.DataFrame) -> Table:
    """Fleets are rows, since there may be dozens."""
    fleets, years, (retained, dead) = _by_fleet(rows, rows["retained"], rows["dead"])
    table = {name: own for name, own in zip(fleets, retained, strict=True) if own.any()}
    names, values = list(table), list(table.values())
    if len(table) != 1:
        names, values = [*names, "All retained"], [*values, retained.sum(axis=0)]
    if not np.allclose(dead, retained):
        names += ["Dead discards", "All dead catch"]
        values += [(dead - retained).sum(axis=0), dead.sum(axis=0)]
    cells = np.reshape(amounts.written(np.ravel(values), np.max(values) / 10), (len(names), -1))
    frame = pd.DataFrame(cells, columns=list(map(str, years)))
    frame.insert(0, "Retained by", names)
    return Table(frame, labels=1)


def _by_fleet(rows: pd.DataFrame, *columns: pd.Series) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The fleets, the years, and sums with axes (column, fleet, year)."""
    fleet, fleets = pd.factorize(rows["fleet"])
    years = np.arange(rows["year"].min(), rows["year"].max() + 1)
    cell, size = fleet * len(years) + rows["year"].to_numpy() - years[0], len(fleets) * len(years)
    sums = [np.bincount(cell, values, size) for values in columns]
    return list(fleets), years, np.reshape(sums, (len(columns), len(fleets), -1))


def _history(rows: pd.DataFrame, about: Quantities) -> Figure:
    seasonal = len(about.months) > 1 and not about.pope
    durations = np.array(about.months)[rows["season"] - 1] / 12 if seasonal else 1
    fleets, years, sums = _by_fleet(rows, rows["retained"], rows["dead"], rows["f"] * durations)
    retained, dead, _ = sums
    order = [k for k in np.argsort(-dead.sum(axis=1), kind="stable") if dead[k].any()]
    named, others = order[: len(_COLOURS)], order[len(_COLOURS) :]
    titles = ["Catch", "Harvest rate by fleet" if about.pope else "F by fleet"]
    units = ["", "Share taken" if about.pope else "Per year"]
    figure, (catch, rate) = style.panels(titles, "Year", units, across=1, height=1.8)
    layers = [
        (style.plain(fleets[k], 28), colour, retained[k])
        for k, colour in zip(named, _COLOURS, strict=False)
    ]
    layers.append((_OTHERS, style.PALE, retained[others].sum(axis=0)))
    layers.append(("Dead discards", "#444444", (dead - retained).sum(axis=0)))
    bottom = np.zeros(len(years))
    for label, colour, height in layers:
        if (some := height > 1e-9 * dead.max()).any():
            catch.bar(years[some], height[some], 0.9, bottom[some], color=colour, label=label)
            bottom = bottom + height
    rate.lines(years, sums[2][others], color=style.PALE, linewidth=0.8)
    for k, colour in zip(named, _COLOURS, strict=False):
        style.band(rate, years, sums[2][k], None, colour, linewidth=1.1)
    TONNES.put_on(catch.y, bottom.max())
    for axes in (catch, rate):
        axes.set_xlim(years[0] - 1, years[-1] + 1)
        axes.set_ylim(bottom=0)
    style.legend(figure)
    return figure

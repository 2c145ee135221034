"""Which data a model has, by year and fleet."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure, key
from multirec.report.headings import capitalised
from multirec.report.section import DATA, Chart, Section
from multirec.report.view import View
from multirec.spec.tables import DATA_TYPES

_CAPTION = (
    "A row for each fleet and type of data, with a mark in each year that has any. Hollow marks "
    "are data that the model does not fit."
)
_COLUMNS = ["data", "fleet", "year", "used"]


def sections(view: View) -> Iterator[Section]:
    for stock in view.by_stock("selectivity"):
        tables = [view.of(name, stock) for name in ("catches", "fitted_values", "fitted_means")]
        if any(map(len, tables)):
            draw = partial(_coverage, *tables)
            chart = Chart("data", "Data by year and fleet", _CAPTION, draw, stock)
            yield Section(DATA, charts=[chart], stock=stock)


def data_title(data: str) -> str:
    titles = {"conditional_ages": "ages at length"}
    return (
        DATA_TYPES[data].title if data in DATA_TYPES else titles.get(data, data.replace("_", " "))
    )


def _coverage(catches: pd.DataFrame, *fitted: pd.DataFrame) -> Figure:
    tables = [table[_COLUMNS] for table in fitted if len(table)]
    if len(catches):
        tables.insert(0, catches[catches["observed"] > 0].assign(data="catch", used=True)[_COLUMNS])
    rows = pd.concat(tables).sort_values("used", kind="stable", ascending=False)
    rows = rows.drop_duplicates(_COLUMNS[:3])
    kinds = list(rows["data"].unique())
    sources = sorted(
        dict.fromkeys(pairs := list(zip(rows["data"], rows["fleet"], strict=True))),
        key=lambda source: kinds.index(source[0]),
    )
    place = {source: k for k, source in enumerate(sources)}
    figure, (axes,) = style.rows([f or "All fleets" for _, f in sources], "Year", spacing=0.15)
    year, row = rows["year"].to_numpy(), np.array([place[pair] for pair in pairs])
    size = float(np.clip(60 * axes.box[2] / (np.ptp(year) + 2), 1.5, 5))
    keys = []
    for k, kind in enumerate(kinds):
        colour, marker = style.line_style(k)["color"], "osD"[k % 3]
        look = {"color": colour, "marker": marker, "linestyle": "none", "markeredgewidth": 0.6}
        for used in (True, False):
            own = ((rows["data"] == kind) & (rows["used"] == used)).to_numpy()
            face, across = colour if used else "white", size * (0.8 if marker == "D" else 1)
            axes.plot(year[own], row[own], markersize=across, markerfacecolor=face, **look)
        keys.append(key(capitalised(data_title(kind)), markersize=5, **look))
    axes.set_xlim(year.min() - 1, year.max() + 1)
    style.year_axis(axes)
    style.legend(figure, keys)
    return figure

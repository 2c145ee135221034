"""Each fleet's selectivity and retention."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Axes, Figure, key
from multirec.report.section import SELECTIVITY, Chart, Section
from multirec.report.view import View
from multirec.report.words import parts

SIZES = {"length": "Length (cm)", "age": "Age (years)"}
_CAPTION = (
    "How strongly each fleet selects fish, by length or by age. Where a fleet has both curves, "
    "they multiply. Retention is the share of the selected fish that is kept."
)
# The label and colour of each column's curves, in the last year and before it
_LOOKS = {
    ("selectivity", True): ("Selectivity, last year", style.BLUE),
    ("selectivity", False): ("Selectivity, earlier", "#A9D3EC"),
    ("retention", True): ("Retention, last year", style.VERMILION),
    ("retention", False): ("Retention, earlier", "#F3C9A3"),
}


def sections(view: View) -> Iterator[Section]:
    for stock, rows in view.by_stock("selectivity").items():
        charts = [
            Chart(name, title, _CAPTION, partial(_selectivity, rows, curves), stock)
            for name, title, curves in parts("selectivity", "Selectivity", _worth_drawing(rows), 20)
        ]
        yield Section(SELECTIVITY, charts=charts, stock=stock)


def _worth_drawing(rows: pd.DataFrame) -> list[tuple[str, str]]:
    """Fleets and axes. Beside a curve by length, one that only leaves out age 0 says little."""
    older = rows[(rows["by"] == "length") | (rows["size"] > 0)]
    shaped = (older["selectivity"] != 1) | older["retention"].notna()
    found = shaped.groupby([older["fleet"], older["by"]], sort=False).any().to_dict()
    return [(f, by) for (f, by), own in found.items() if own or (f, "length") not in found]


def _selectivity(rows: pd.DataFrame, curves: Sequence[tuple[str, str]]) -> Figure:
    fleets, labels = [fleet for fleet, _ in curves], [SIZES[by] for _, by in curves]
    height = 1.4 if len(curves) <= 4 else 1.05
    figure, panels = style.panels(fleets, labels, "Selectivity", height=height)
    groups = rows.groupby(["fleet", "by"])
    used = {
        look for a, c in zip(panels, curves, strict=True) for look in _draw(a, groups.get_group(c))
    }
    handles = [key(look[0], color=look[1]) for k, look in _LOOKS.items() if k in used]
    if (rows["sex"] == "male").any():
        handles.append(key("Males, where they differ", color=style.GREY, linestyle="--"))
    if len(handles) > 1:
        style.legend(figure, handles)
    return figure


def _draw(axes: Axes, rows: pd.DataFrame) -> Iterator[tuple[str, bool]]:
    """Draw one panel, and yield the kinds of curve in it."""
    count = rows["size"].nunique()
    heads = rows.iloc[::count]
    latest = (heads["last_year"] == heads["last_year"].max()).to_numpy()
    for (column, last), (_, colour) in _LOOKS.items():
        own = latest == last
        if own.any() and rows[column].notna().any():
            points = rows[["size", column]].to_numpy().reshape(-1, count, 2)[own]
            male = (heads["sex"] == "male").to_numpy()[own]
            for dashes, curves in ("-", points[~male]), ("--", points[male]):
                look = {"color": colour, "linestyle": dashes, "linewidth": 1.4 if last else 0.8}
                axes.lines(curves[..., 0], curves[..., 1], zorder=1 + last, **look)
            yield column, last
    top = max(1.0, rows["selectivity"].max())
    axes.set_xlim(rows["size"].min(), rows["size"].max())
    axes.set_ylim(-0.02 * top, 1.05 * top)

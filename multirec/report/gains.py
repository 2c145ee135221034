"""What the link changes: the paper's Figs. 3 and 5."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.estimates import BANDS, DEVIATIONS, draw_bands, draw_points, estimates
from multirec.report.section import Chart, Section
from multirec.report.view import View
from multirec.report.words import only, parts

_MOST_WITH_BARS, _MOST_YEARS_WITH_BARS = 4, 60


def sections(view: View) -> Iterator[Section]:
    if not view.linked:
        return
    shown, rows = view.pick(list(view.stocks)), view.in_index
    caption = (
        "Recruitment deviations and their 95% intervals, without and with the shared index "
        "(Fig. {} of Thorson et al. 2013)."
    )
    auxiliary, focal = (
        [n for n in role if view.every or n in shown] for role in (view.auxiliary, view.focal)
    )
    charts = [
        Chart(
            name,
            title,
            caption.format(3)
            + _key(rows, some)
            + view.too_narrow
            + only(auxiliary, view.auxiliary),
            partial(_with_and_without, rows, some),
        )
        for name, title, some in parts("linked", "Auxiliary stocks, alone and linked", auxiliary)
    ]
    caption = caption.format(5) + " These stocks borrow from the index, and did not shape it."
    charts += [
        Chart(
            name,
            title,
            caption + _key(rows, some) + view.too_narrow + only(focal, view.focal),
            partial(_with_and_without, rows, some),
        )
        for name, title, some in parts("focal", "Focal stocks, alone and linked", focal)
    ]
    table = standard_errors(view).reset_index()
    change = "from alone to calibrated" if view.penalized else "from alone to linked"
    percent = table.pop("change").mul(100).round()
    if percent.notna().any():
        table[f"% change {change}"] = percent
    title = (
        "Mean standard error of a stock's deviations, in the years of the index that it has seen"
    )
    yield Section("What the link changes", [], charts, {title: table})


def standard_errors(view: View) -> pd.DataFrame:
    """By stock. `change` is relative, and is given only for intervals that can be relied on."""
    columns = {"single_se": "alone", "linked_se": "linked", "calibrated_se": "calibrated"}
    rows = view.in_index
    means = rows.groupby("stock", sort=False)[[c for c in columns if c in rows]].mean()
    table = means.rename(columns=columns)
    sound = table.get("calibrated" if view.penalized else "linked", float("nan"))
    table.insert(0, "role", ["focal" if n in view.focal else "auxiliary" for n in table.index])
    return table.assign(change=sound / table["alone"] - 1)


def _has_bars(deviations: pd.DataFrame, names: Sequence[str]) -> bool:
    return len(names) <= _MOST_WITH_BARS and deviations["year"].nunique() <= _MOST_YEARS_WITH_BARS


def _key(deviations: pd.DataFrame, names: Sequence[str]) -> str:
    return "" if _has_bars(deviations, names) else BANDS


def _with_and_without(deviations: pd.DataFrame, names: Sequence[str]) -> Figure:
    bars = _has_bars(deviations, names)
    across = 1 if bars or len(names) == 1 else 2 if len(names) <= 8 else None
    height = 1.7 if bars else 1.35 if across else None
    figure, panels = style.panels(
        names, "Birth year", "Deviation (log scale)", across=across, height=height
    )
    for axes, name in zip(panels, names, strict=True):
        rows = deviations[deviations["stock"] == name]
        style.reference(axes)
        draw = draw_points if bars else draw_bands
        draw(axes, list(estimates(rows, DEVIATIONS)))
    style.legend(figure)
    return figure

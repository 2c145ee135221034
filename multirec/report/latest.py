"""The latest cohorts: those that a stock has not seen, or else the last years of the index."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.estimates import DEVIATIONS, draw_points, draw_predicted, estimates
from multirec.report.section import Chart, Section
from multirec.report.view import View
from multirec.report.words import counted, listing, only, parts

_TITLE = "The latest cohorts"
_LAST_YEARS = 3
_SEEN_YEARS = 8  # drawn before a stock's predicted cohorts


def sections(view: View) -> Iterator[Section]:
    if not view.linked:
        return
    predicted = unseen(view)
    if predicted.empty:
        yield Section(_TITLE, charts=[_last_years_chart(view, "latest", _TITLE)])
        return
    every = list(dict.fromkeys(predicted["stock"]))
    shown = every if view.every else view.pick(every)
    caption = (
        "Deviations predicted for the cohorts that each stock has not seen, after its own last "
        "ones, with 95% intervals. With no link, each would be 0 with a standard error of sigma_r."
    )
    caption += " They draw on a stock's own autocorrelation too." * view.averaged
    caption += " These are calibrated results." * view.penalized + only(shown, every)
    charts = [
        Chart(
            name.removesuffix("_1"),
            title,
            caption,
            partial(_predicted, view.in_index, predicted, some),
        )
        for name, title, some in parts("latest", _TITLE, shown)
    ]
    if view.penalized:
        charts.append(_last_years_chart(view, "last_years", "The last years of the index"))
    low, high = style.limits(predicted["deviation"], predicted["se"])
    table = predicted.assign(lower=low, upper=high).sort_values(
        "year", ascending=False, kind="stable"
    )
    title = "Predicted deviations and their 95% intervals, the latest first"
    yield Section(_TITLE, list(in_words(view)), charts, {title: table})


def unseen(view: View) -> pd.DataFrame:
    """The predicted cohorts that come after a stock's own last one, and so not its gaps."""
    if "predicted" not in view.tables:
        return pd.DataFrame()
    predicted, last = view.tables["predicted"], view.in_index.groupby("stock")["year"].max()
    return predicted[predicted["year"] > predicted["stock"].map(last)]


def in_words(view: View) -> Iterator[str]:
    if (predicted := unseen(view)).empty or not view.summary["converged"]:
        return
    names = list(dict.fromkeys(predicted["stock"]))
    who = listing(names) if len(names) <= 3 else counted(len(names), "stock")
    line = (
        f"For {who}, the {'calibrated ' * view.penalized}link predicts "
        f"{counted(len(predicted), 'unseen cohort')}, up to {predicted['year'].max()}."
    )
    score = predicted["deviation"] / predicted["se"]
    clear = predicted.assign(score=score)[score.abs() > style.Z95]
    clear = clear.sort_values("score", key=abs, ascending=False)
    for word, rows in ("strong", clear[clear["score"] > 0]), ("weak", clear[clear["score"] < 0]):
        if len(rows):
            cohorts = listing((f"{row.stock} in {row.year}" for row in rows.itertuples()), 6)
            line += f" Clearly {word}: {cohorts}."
    yield line + " Every one of their 95% intervals includes 0." * clear.empty


def _predicted(deviations: pd.DataFrame, predicted: pd.DataFrame, names: Sequence[str]) -> Figure:
    figure, panels = style.panels(names, "Birth year", "Deviation (log scale)")
    size = 3.2 if len(names) <= 12 else 2.2
    for axes, name in zip(panels, names, strict=True):
        seen = deviations[deviations["stock"] == name].tail(_SEEN_YEARS)
        *_, (_, year, value, se) = estimates(seen, DEVIATIONS)  # calibrated, where it has that
        style.reference(axes)
        style.intervals(axes, year, value, se, style.GREY, "Seen, and linked", markersize=size)
        draw_predicted(axes, predicted[predicted["stock"] == name], size)
    style.legend(figure)
    return figure


def _last_years_chart(view: View, name: str, title: str) -> Chart:
    shown = view.pick(list(view.stocks))
    rows = view.in_index[view.in_index["stock"].isin(shown)]
    rows = rows[rows["year"].isin(sorted(set(rows["year"]))[-_LAST_YEARS:])]
    caption = (
        "Deviations and their 95% intervals in the last years of the index, when a stock's own "
        "data usually say least (Fig. 4 of Thorson et al. 2013)."
    )
    caption += view.too_narrow + only(shown, list(view.stocks))
    return Chart(name, title, caption, partial(_last_years, rows))


def _last_years(deviations: pd.DataFrame) -> Figure:
    names = list(dict.fromkeys(deviations["stock"]))
    years = dict(list(deviations.groupby("year")))
    labels = [f"Deviation of {year} (log scale)" for year in years]
    figure, panels = style.rows(names, labels, spacing=0.3 if len(names) <= 20 else 0.19)
    for axes, rows in zip(panels, years.values(), strict=True):
        style.reference(axes, vertical=True)
        places = rows["stock"].map(names.index)
        draw_points(
            axes, list(estimates(rows, DEVIATIONS)), places, 3.2 if len(names) <= 20 else 2.4
        )
    low, high = min(a.get_xlim()[0] for a in panels), max(a.get_xlim()[1] for a in panels)
    for axes in panels:
        axes.set_xlim(low, high)
    style.legend(figure)
    return figure

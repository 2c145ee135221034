"""One stock through time: its deviations, spawning output, depletion, recruitment and F."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from multirec.linking.predicted import without_predicted
from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.estimates import (
    BANDS,
    DEVIATIONS,
    PlottedEstimate,
    draw_bands,
    draw_predicted,
    estimates,
    series_columns,
)
from multirec.report.section import STATUS, Chart, Section
from multirec.report.targets import draw_levels, levels
from multirec.report.units import TITLES, Quantities
from multirec.report.view import View
from multirec.report.words import rounded

_MOST_SERIES = 11
_UNKNOWN = Quantities({})


def sections(view: View) -> Iterator[Section]:
    caption = "Estimates with 95% intervals" if view.fitted else "Values at the starting parameters"
    caption += f", without and with the shared index.{BANDS}" if view.linked else "."
    about_series = (
        " Deviations go by birth year, and recruits by the year in which they enter. Positive "
        f"quantities have lognormal intervals, cut off at {style.HEADROOM:g} times the largest "
        "estimate."
    )
    for name in view.stocks:
        own, yearly = without_predicted(view.of("deviations", name)), view.of("series", name)
        if len(yearly) or (len(own) and not (view.linked and own["in_index"].all())):
            text = caption + about_series * (view.fitted and len(yearly) > 0) + view.too_narrow
            draw = partial(_trajectories, view, name, own)
            chart = Chart("series", "The stock through time", text, draw, name)
            yield Section(STATUS, charts=[chart], stock=name)


def quantities(series: pd.DataFrame, linked: bool) -> dict[str, list[PlottedEstimate]]:
    """Each quantity that one stock's rows of series.csv hold, the usual ones first."""
    names = [str(column) for column in series if f"{column}_se" in series]
    if linked:
        names = [name.removeprefix("single_") for name in names if name.startswith("single_")]
    ordered = [name for name in dict.fromkeys([*TITLES, *names]) if name in names]
    found = {name: list(estimates(series, series_columns(name, linked))) for name in ordered}
    return {name: _to_one_year(each) for name, each in found.items() if each}


def _to_one_year(found: list[PlottedEstimate]) -> list[PlottedEstimate]:
    """A fit resumed from a checkpoint may have its single-stock series end a year sooner."""
    last = min(estimate.year.max() for estimate in found)
    return [PlottedEstimate(e.label, *(column[e.year <= last] for column in e[1:])) for e in found]


def last_values(series: pd.DataFrame, linked: bool, about: Quantities = _UNKNOWN) -> pd.DataFrame:
    """Each quantity in its last year, as text."""
    rows = [
        {"quantity": about.title(name), "year": int(found[0].year.iloc[-1])}
        | {e.label if linked else "estimate": last_value(e, name) for e in found}
        for name, found in quantities(series, linked).items()
    ]
    return pd.DataFrame(rows).rename(columns=str.lower)


def last_value(estimate: PlottedEstimate, quantity: str) -> str:
    value, se = estimate.value.iloc[-1], estimate.se.iloc[-1]
    if not se > 0:
        return rounded(value)
    low, high = style.limits(value, se, _positive(quantity, [estimate]))
    return f"{rounded(value)} ({rounded(float(low))} to {rounded(float(high))})"


def _positive(quantity: str, found: list[PlottedEstimate]) -> bool:
    return quantity in TITLES and all((estimate.value >= 0).all() for estimate in found)


def _trajectories(view: View, stock: str, deviations: pd.DataFrame) -> Figure:
    about, linked, predicted = view.quantities(stock), view.linked, view.of("predicted", stock)
    shown = dict(list(quantities(view.of("series", stock), linked).items())[:_MOST_SERIES])
    if "summary_biomass" in shown:
        shown.pop("total_biomass", None)
    lines = levels(view, stock)
    labels = [(about.title(name), "Year", "") for name in shown]
    if len(deviations):
        labels.append(("Recruitment deviations", "Birth year", "Deviation (log scale)"))
    titles, xlabels, ylabels = zip(*labels, strict=True)
    across = min(len(labels), 2 if len(labels) <= 6 else 3)
    figure, panels = style.panels(titles, xlabels, ylabels, across=across, height=1.6)
    for axes, (name, found) in zip(panels, shown.items(), strict=False):
        draw_bands(axes, found, _positive(name, found))
        largest = max(estimate.value.max() for estimate in found)
        largest = max([largest, *(line.value for line in lines if line.quantity == name)])
        draw_levels(axes, lines, name)
        if _positive(name, found) and largest > 0:
            axes.set_ylim(0, min(axes.get_ylim()[1], style.HEADROOM * largest))
        about.unit(name).put_on(axes.y, axes.get_ylim()[1])
    if len(deviations):
        if len(labels) % across:  # the last panel takes the rest of its row
            (left, bottom, width, height), rightmost = panels[-1].box, panels[across - 1].box[0]
            panels[-1].box = left, bottom, rightmost + width - left, height
            style.year_axis(panels[-1])
        style.reference(panels[-1])
        draw_bands(panels[-1], list(estimates(deviations, DEVIATIONS)))
        if len(predicted):
            draw_predicted(panels[-1], predicted, 2.4)
        if linked and not deviations["in_index"].all():
            years = [*deviations["year"][deviations["in_index"]], *predicted.get("year", ())]
            span = min(years) - 0.5, max(years) + 0.5
            panels[-1].axvspan(*span, color="#EEEEEE", zorder=0, label="Years of the index")
    marks = [mark for axes in panels for mark in axes.marks]
    style.legend(figure, [mark for mark in marks if linked or mark.label != "Alone"])
    return figure

"""One stock through time: its deviations, spawning output, depletion, recruitment and F."""

import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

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
from multirec.report.section import Chart, Section
from multirec.report.view import View
from multirec.report.words import rounded

TITLES = {
    "ssb": "Spawning output",
    "depletion": "Depletion",
    "recruits": "Recruitment",
    "f": "Fishing mortality",
}
_MOST_SERIES = 11
_OWN_UNITS = "Stock's own units"
_F_UNITS = {
    "exploitation": "Catch / biomass",
    "exploitation_numbers": "Catch / numbers",
    "apical": "Apical F (per year)",
}


def sections(view: View) -> Iterator[Section]:
    deviations, series = view.by_stock("deviations"), view.by_stock("series")
    caption = "Estimates with 95% intervals" if view.fitted else "Values at the starting parameters"
    caption += f", without and with the shared index.{BANDS}" if view.linked else "."
    about_series = (
        " Deviations go by birth year, and recruits by the year in which they enter. Positive "
        f"quantities have lognormal intervals, cut off at {style.HEADROOM:g} times the largest "
        "estimate."
    )
    charts, none, predicted = [], pd.DataFrame(), view.by_stock("predicted")
    for name, entry in view.stocks.items():
        own, yearly = without_predicted(deviations.get(name, none)), series.get(name, none)
        if len(yearly) or (len(own) and not (view.linked and own["in_index"].all())):
            draw = partial(
                _trajectories, own, predicted.get(name, none), yearly, entry, view.linked
            )
            text = caption + about_series * (view.fitted and len(yearly) > 0) + view.too_narrow
            charts.append(Chart("series", "The stock through time", text, draw, name))
    yield Section("", charts=charts)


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


def last_values(series: pd.DataFrame, linked: bool) -> pd.DataFrame:
    """Each quantity in its last year, as text."""
    rows = [
        {"quantity": TITLES.get(name, name), "year": int(found[0].year.iloc[-1])}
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


def _units(entry: Mapping[str, Any]) -> dict[str, str]:
    units = {"depletion": "Share of unfished"}
    if entry["kind"] != "AgeStructuredStock" or "inputs" not in entry:
        return units
    spec = json.loads(entry["inputs"]["specification"])
    reporting, fecundity = spec["reporting"], spec["fecundity"]
    ages = "-".join(map(str, dict.fromkeys(reporting.get("f_ages", [spec["max_age"] // 2]))))
    units["f"] = _F_UNITS.get(reporting["f"], f"F at age {ages} (per year)")
    label = "At age {} (own units)" if spec["data"].get("numbers_at_age") else "Thousands at age {}"
    units["recruits"] = label.format(spec["recruitment"]["age"])
    by_weight = (fecundity["form"], fecundity["a"]["value"], fecundity["b"]["value"]) in (
        ("per_weight", 1, 0),
        ("weight_power", 1, 1),
        ("weight_linear", 0, 1),
    )
    if not spec["data"]["at_age"]:
        units["ssb"] = "Tonnes" if by_weight else "Model's fecundity units"
    return units


def _trajectories(
    deviations: pd.DataFrame,
    predicted: pd.DataFrame,
    series: pd.DataFrame,
    entry: Mapping[str, Any],
    linked: bool,
) -> Figure:
    shown = dict(list(quantities(series, linked).items())[:_MOST_SERIES])
    units = _units(entry)
    labels = [(TITLES.get(name, name), "Year", units.get(name, _OWN_UNITS)) for name in shown]
    if len(deviations):
        labels.append(("Recruitment deviations", "Birth year", "Deviation (log scale)"))
    titles, xlabels, ylabels = zip(*labels, strict=True)
    across = min(len(labels), 2 if len(labels) <= 6 else 3)
    figure, panels = style.panels(titles, xlabels, ylabels, across=across, height=1.6)
    for axes, (name, found) in zip(panels, shown.items(), strict=False):
        draw_bands(axes, found, _positive(name, found))
        largest = max(estimate.value.max() for estimate in found)
        if _positive(name, found) and largest > 0:
            axes.set_ylim(0, min(axes.get_ylim()[1], style.HEADROOM * largest))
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
    if linked:
        style.legend(figure)
    return figure

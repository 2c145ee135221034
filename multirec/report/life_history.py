"""A model's biology, its stock-recruit curve, and its numbers at age."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.section import BIOLOGY, Chart, Section
from multirec.report.units import Quantities
from multirec.report.view import View

_AT_AGE = {
    "length": "Length (cm)",
    "weight": "Weight (kg)",
    "spawning_output": "Spawning output per fish",
    "natural_mortality": "Natural mortality (per year)",
}
_NAMED_COHORTS = 4


def sections(view: View) -> Iterator[Section]:
    for stock, rows in view.by_stock("biology").items():
        caption = "At the start of the last year, and at spawning for spawning output."
        caption += " Bands hold 95% of the fish of an age." * bool(rows["length"].notna().any())
        charts = [Chart("biology", "Biology at age", caption, partial(_biology, rows), stock)]
        if len(classes := view.of("year_classes", stock)):
            caption = (
                "Each year class against the spawning output that bore it, from dark in the first "
                "year to light in the last. The line is the model's curve, which is the mean, so "
                "most points lie below it. The cross is the unfished stock."
            )
            curve = view.of("recruitment_curve", stock)
            draw = partial(_recruitment, classes, curve, view.quantities(stock))
            charts.append(Chart("recruitment_curve", "Stock and recruitment", caption, draw, stock))
        caption = (
            "Numbers at the start of each year, over the geometric mean at that age. Strong "
            "cohorts are red diagonals. numbers_at_age.csv has the numbers by area and sex."
        )
        draw = partial(_numbers, view.of("numbers_at_age", stock))
        charts.append(Chart("age_structure", "Numbers at age", caption, draw, stock))
        yield Section(BIOLOGY, charts=charts, stock=stock)


def _biology(rows: pd.DataFrame) -> Figure:
    shown = {name: label for name, label in _AT_AGE.items() if rows[name].notna().any()}
    across = 2 if len(shown) == 4 else len(shown)
    titles, labels = [""] * len(shown), list(shown.values())
    figure, panels = style.panels(titles, "Age (years)", labels, across=across, height=1.8)
    kinds, patterned = rows.groupby(["pattern", "sex"], sort=False), rows["pattern"].max() > 1
    for place, ((pattern, sex), own) in enumerate(kinds):
        label = {"female": "Females", "male": "Males"}.get(sex, "All fish")
        label += f", growth pattern {pattern}" * bool(patterned)
        colour, dashes = style.line_style(place)["color"], "--" if sex == "male" else "-"
        for axes, name in zip(panels, shown, strict=True):
            if own[name].max() > 0:
                sd = own["length_sd"] if name == "length" else None
                style.band(axes, own["age"], own[name], sd, colour, label, linestyle=dashes)
    for axes in panels:
        axes.set_ylim(bottom=0)
        axes.x.whole = True
    if len(kinds) > 1:
        style.legend(figure)
    return figure


def _recruitment(classes: pd.DataFrame, curve: pd.DataFrame, about: Quantities) -> Figure:
    figure, (axes,) = style.panels([""], [""], [""], height=2.8)
    years, ssb, recruits = (classes[name].to_numpy() for name in ("year", "ssb", "recruits"))
    unfished = curve[curve["depletion"] == 1]
    # An unfished stock far beyond the data would leave them in a corner
    curve = curve[curve["ssb"] <= style.HEADROOM * ssb.max()]
    axes.plot(curve["ssb"], curve["recruits"], color=style.BLACK, linewidth=1.3)
    cross = {"color": style.VERMILION, "markersize": 9, "markeredgewidth": 1.5, "zorder": 3}
    axes.plot(unfished["ssb"], unfished["recruits"], "+", sets_limits=False, **cross)
    style.in_order(axes, ssb, recruits)
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    places = np.column_stack([ssb / axes.get_xlim()[1], recruits / axes.get_ylim()[1]])
    named: list[int] = []
    for k in np.argsort(-recruits)[:_NAMED_COHORTS]:
        if (abs(places[named] - places[k]) > 0.05).any(axis=1).all():
            axes.text(ssb[k], recruits[k], str(years[k]), lift=8, halo=True)
            named.append(k)
    about.unit("ssb").put_on(axes.x, axes.get_xlim()[1], about.title("ssb"))
    about.unit("recruits").put_on(axes.y, axes.get_ylim()[1], "Recruits")
    return figure


def _numbers(rows: pd.DataFrame) -> Figure:
    years, ages = (np.arange(rows[name].min(), rows[name].max() + 2) for name in ("year", "age"))
    numbers = np.zeros((len(ages) - 1, len(years) - 1))
    cell = rows["age"].to_numpy() - ages[0], rows["year"].to_numpy() - years[0]
    np.add.at(numbers, cell, rows["numbers"].to_numpy())
    logs = np.ma.log(numbers)
    figure, (axes,) = style.panels([""], "Year", "Age (years)", height=2.4, right=0.8)
    relative = (logs - logs.mean(axis=1, keepdims=True)).filled(np.nan)
    axes.y.whole = True
    cells = style.cells(axes, years - 0.5, ages - 0.5, relative, 2.0)
    style.colour_bar(figure, cells, "Log of the ratio to the mean")
    return figure

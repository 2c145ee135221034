"""Fan charts of projections, and charts of their risks."""

from typing import Any

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Axes, Figure
from multirec.report.units import f_title

FAN = ["q05", "q25", "q50", "q75", "q95"]
LABELS = {"recruits": "Recruits", "ssb": "Spawning output", "catch": "Dead catch", "f": "F"}
_YEARS_BEFORE = 20
_MOST_FILLED, _MOST_OUTLINED = 2, 5
_DASHES = ("-", "--", "-.", "-..")


def _look(place: int) -> dict[str, Any]:
    return {"color": style.line_style(place)["color"], "linestyle": _DASHES[place % len(_DASHES)]}


def _fan(axes: Axes, x: pd.Series, rows: pd.DataFrame, place: int, count: int, label: str) -> None:
    """One of `count` fans, which are filled only while they can be told apart."""
    look = _look(place)
    if count <= _MOST_FILLED:
        style.fan(axes, x, rows[FAN], look["color"], label).linestyle = look["linestyle"]
        return
    style.band(axes, x, rows["q50"], None, look["color"], label, linestyle=look["linestyle"])
    if count <= _MOST_OUTLINED:
        axes.plot(x, rows[["q05", "q95"]], linewidth=0.5, **look)


def _fans(axes: Axes, rows: pd.DataFrame, scenarios: list[str], crosses: bool = False) -> None:
    marks: dict[str, Any] = {"marker": "+", "linestyle": "none", "markersize": 4}
    for scenario, own in rows.groupby("scenario", sort=False):
        place = scenarios.index(str(scenario))
        _fan(axes, own["year"], own, place, len(scenarios), style.plain(scenario))
        if crosses and len(scenarios) <= _MOST_OUTLINED:
            some = own.iloc[:: -(-len(own) // 15)]
            axes.plot(some["year"], some["deterministic"], color=_look(place)["color"], **marks)
    if crosses and len(scenarios) <= _MOST_OUTLINED:
        axes.plot([], [], color=style.GREY, label="Deterministic", **marks)


def _before(axes: Axes, series: pd.DataFrame | None, facts: pd.Series, quantity: str) -> None:
    column = f"calibrated_{quantity}"
    if series is None or quantity not in series:
        return
    column = column if facts["fit"] == "calibrated" and column in series else quantity
    own = series[series["stock"] == facts.name]
    own = own[own["year"] >= facts["first_year"] - _YEARS_BEFORE]
    axes.plot(own["year"], own[column], color=style.BLACK, linewidth=1.0, label="Assessment")


def _limit(axes: Axes, limit: float) -> None:
    style.reference(axes, limit, linestyle=":", linewidth=1.2, label="Limit")


def _risk(axes: Axes, rows: pd.DataFrame, scenarios: list[str], column: str) -> None:
    for scenario, own in rows.groupby("scenario", sort=False):
        look, label = _look(scenarios.index(str(scenario))), style.plain(scenario)
        dashes = look["linestyle"]
        style.band(axes, own["year"], own[column], None, look["color"], label, linestyle=dashes)
    axes.set_ylim(-0.03, 1.03)


def across_stocks(
    projection: pd.DataFrame, series: pd.DataFrame | None, about: pd.DataFrame
) -> Figure:
    figure, panels = style.panels(list(about.index), "Year", LABELS["ssb"])
    ssb, scenarios = projection[projection["quantity"] == "ssb"], _scenarios(projection)
    for axes, (stock, facts) in zip(panels, about.iterrows(), strict=True):
        _before(axes, series, facts, "ssb")
        _fans(axes, ssb[ssb["stock"] == stock], scenarios)
        _limit(axes, facts["limit"])
        axes.set_ylim(bottom=0)
    style.legend(figure)
    return figure


def _scenarios(table: pd.DataFrame) -> list[str]:
    return list(table["scenario"].unique())


def risks(risk: pd.DataFrame, stocks: list[str]) -> Figure:
    figure, panels = style.panels(stocks, "Year", "Chance below limit")
    for axes, stock in zip(panels, stocks, strict=True):
        _risk(axes, risk[risk["stock"] == stock], _scenarios(risk), "below_limit")
    style.legend(figure)
    return figure


def one_stock(
    projection: pd.DataFrame, risk: pd.DataFrame, series: pd.DataFrame | None, facts: pd.Series
) -> Figure:
    chances = {"below_limit": "Chance below limit", "above_target": "Chance above target"}
    labels = LABELS | {"f": f_title(facts["f_measure"])} | chances
    figure, panels = style.panels([""] * 6, "Year", list(labels.values()), across=2)
    scenarios = _scenarios(projection)
    for axes, quantity in zip(panels, LABELS, strict=False):
        _before(axes, series, facts, quantity)
        _fans(axes, projection[projection["quantity"] == quantity], scenarios, crosses=True)
        if quantity == "ssb":
            _limit(axes, facts["limit"])
        axes.set_ylim(bottom=0)
    for axes, column in zip(panels[4:], chances, strict=True):
        _risk(axes, risk, scenarios, column)
    style.legend(figure)
    return figure


def profile(over_f: pd.DataFrame, at_risk: pd.DataFrame, limit: float) -> Figure:
    """In the year of the chosen risk, and half way to it."""
    year = int(at_risk["year"].iloc[0])
    years = [(over_f["year"].min() + year) // 2, year, year]
    labels = [LABELS["ssb"], LABELS["ssb"], "Chance below limit"]
    figure, panels = style.panels(years, "F", labels, across=3, height=1.9)
    for k, (label, rows) in enumerate(over_f.groupby("recruitment", sort=False)):
        colour, own = style.line_style(k)["color"], [rows[rows["year"] == y] for y in years]
        for axes, part in zip(panels[:2], own, strict=False):
            _fan(axes, part["f"], part, k, len(at_risk), style.plain(f"Recruitment as in {label}"))
        panels[2].plot(own[2]["f"], own[2]["below_limit"], linewidth=1.3, **_look(k))
        found = at_risk[at_risk["recruitment"] == label]
        panels[2].plot(found["f"], found["risk"], "o", color=colour, markersize=4)
    for axes in panels[:2]:
        _limit(axes, limit)
        axes.set_ylim(bottom=0)
    panels[2].set_ylim(-0.03, 1.03)
    style.legend(figure)
    return figure


def region(last_year: pd.DataFrame) -> Figure:
    scenarios = _scenarios(last_year)[: style.MOST_PANELS]
    figure, panels = style.panels(scenarios, "At least this many stocks", "Probability")
    for axes, scenario in zip(panels, scenarios, strict=True):
        own = last_year[last_year["scenario"] == scenario]
        seen = np.sum(own[["linked", "independent"]].max(axis="columns") > 1e-3)
        own = own.head(max(int(seen) + 1, 3))
        for shift, column, colour in (
            (-0.2, "linked", style.LINKED),
            (0.2, "independent", style.ALONE),
        ):
            axes.bar(own["at_least"] + shift, own[column], 0.4, color=colour, label=column.title())
        axes.set_xlim(0.5, len(own) + 0.5)
        axes.set_ylim(0, max(axes.get_ylim()[1], 0.01))
        style.year_axis(axes)
    style.legend(figure)
    return figure

"""Each stock's reference points, and its equilibrium yield."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import amounts, style
from multirec.report.drawing.figure import Figure
from multirec.report.headings import heading
from multirec.report.section import REFERENCE_POINTS, Chart, Section, Table
from multirec.report.units import TONNES, Quantities, f_title
from multirec.report.view import View

_POINTS = {
    "unfished": "No fishing",
    "msy": "MSY",
    "peak": "Greatest yield",
    "spr": "Target SPR",
    "btarget": "Target biomass",
    "01": "F0.1",
    "max": "Fmax",
}
_ICES = {"btrigger": "MSY Btrigger"}
_CAPTION = (
    "The equilibrium under the benchmark conditions, with no recruitment variation. Points mark "
    "the reference points."
)


def sections(view: View) -> Iterator[Section]:
    ices = view.by_stock("ices_reference_points")
    for stock in ices:
        yield _ices(view, stock)
    for stock, points in view.by_stock("reference_points").items():
        about, measure = view.quantities(stock), _measure(points)
        findings = [f"The {f_title(measure).lower()} is the {measure}."]
        if stock in ices:
            findings.append(
                "The advice rests on ICES's points. The equilibrium yield and its points follow "
                "the assessment's own stock-recruit curve."
            )
        draw = partial(_yield_curve, view.of("yield_curve", stock), points, about)
        chart = Chart("projection_yield", "Equilibrium yield", _CAPTION, draw, stock)
        title = "Equilibria at the reference points"
        title += ", with 95% intervals" * bool(points["se"].notna().any())
        tables = {f"{title} (reference_points.csv)": _table(points, about)}
        yield Section(REFERENCE_POINTS, findings, [chart], tables, stock=stock)


def _measure(points: pd.DataFrame) -> str:
    return str(points["unit"][points["name"] == "f_msy"].iloc[0])


def _by_name(points: pd.DataFrame, column: str) -> dict[str, float]:
    found = dict(zip(points["name"], points[column], strict=True))
    return found | {"catch_msy": found["msy"]}


def _table(points: pd.DataFrame, about: Quantities) -> Table:
    value, se = _by_name(points, "value"), _by_name(points, "se")
    value |= {"spr_spr": value["spr_target"], "spr_unfished": 1.0}
    names = [name for name in _POINTS if np.isfinite(value.get(f"ssb_{name}", np.nan))]
    words = _POINTS | {
        "spr": f"Target SPR of {value['spr_target']:.3g}",
        "btarget": f"Target depletion of {value['depletion_target']:.3g}",
    }

    def of(numbers: Mapping[str, float], figure: str) -> np.ndarray:
        return np.array([numbers.get(f"{figure}_{name}", np.nan) for name in names])

    figures = {
        "f": (f_title(_measure(points)), about.unit("f") if about.spec else None),
        "spr": ("SPR", None),
        "ssb": (about.title("ssb"), about.unit("ssb")),
        "recruits": ("Recruits", about.unit("recruits")),
        "catch": ("Dead catch", TONNES),
    }
    if not np.allclose(of(value, "retained"), of(value, "catch"), equal_nan=True):
        figures["retained"] = "Retained catch", TONNES
    columns = [amounts.labels("Reference point", (words[name] for name in names))]
    columns += [
        amounts.column(t, of(value, k), unit, of(se, k)) for k, (t, unit) in figures.items()
    ]
    return Table(amounts.joined(columns), labels=1)


def _yield_curve(curve: pd.DataFrame, points: pd.DataFrame, about: Quantities) -> Figure:
    columns, label = ["catch", "ssb", "yield_per_recruit"], f_title(_measure(points))
    titles = ["Dead catch", about.title("ssb"), "Yield per recruit"]
    figure, panels = style.panels(titles, label, ["", "", "kg"], across=3, height=1.7)
    TONNES.put_on(panels[0].y, curve["catch"].max())
    about.unit("ssb").put_on(panels[1].y, curve["ssb"].max())
    values, names = _by_name(points, "value"), ["msy", "spr", "btarget", "01", "max"]
    for axes, column in zip(panels, columns, strict=True):
        axes.plot(curve["f"], curve[column], color=style.GREY, linewidth=1.3)
        for name, colour, marker in zip(names, style.COLOURS, "osD^v", strict=False):
            if values[f"f_{name}"] <= curve["f"].max():
                x, y = [values[f"f_{name}"]], [values[f"{column}_{name}"]]
                look = {"color": colour, "markersize": 4.5, "clip_on": False}
                axes.plot(x, y, marker, label=_POINTS[name], **look)
        axes.set_ylim(bottom=0)
    style.legend(figure)
    return figure


def _ices(view: View, stock: str) -> Section:
    points = view.as_advised("ices_reference_points", stock)
    columns = {
        "Reference point": [_ICES.get(name, heading(name)) for name in points["name"]],
        "Source": points["source"].tolist(),
        "Value": [amounts.written([value])[0] for value in points["value"]],
    }
    title = "ICES's reference points, with biomass in tonnes (ices_reference_points.csv)"
    charts = []
    if len(curves := view.as_advised("ices_equilibria", stock)):
        caption = (
            "Long-term medians at each F, simulated with recruitment variation and with assessment "
            "and advice error. The band holds 90% of the years."
        )
        draw = partial(_simulated, curves, dict(zip(points["name"], points["value"], strict=True)))
        charts.append(Chart("ices_equilibria", "Simulated equilibria", caption, draw, stock))
    tables = {title: Table(pd.DataFrame(columns), labels=2)}
    return Section(REFERENCE_POINTS, charts=charts, tables=tables, stock=stock)


def _simulated(curves: pd.DataFrame, points: Mapping[str, float]) -> Figure:
    titles = ["Landings", "Spawning biomass", "Risk"]
    labels = ["", "", "Chance below Blim"]
    figure, panels = style.panels(titles, "Fishing mortality", labels, across=3, height=1.8)
    for rule, own in curves.groupby("rule"):
        colour, label = (style.VERMILION, "Advice rule") if rule else (style.BLUE, "Constant F")
        style.band(panels[0], own["f"], own["landings"], None, colour, label)
        style.fan(panels[1], own["f"], own[["ssb_q05", "ssb_q50", "ssb_q95"]], colour)
        style.band(panels[2], own["f"], own["below_blim"], None, colour)
    style.reference(panels[1], points["blim"], color=style.BLACK, linestyle=":", label="Blim")
    style.reference(panels[2], 0.05)
    for axes in panels:
        style.reference(axes, points["fmsy"], vertical=True, linestyle="--", label="Fmsy")
        axes.set_ylim(bottom=0)
    for axes in panels[:2]:
        TONNES.put_on(axes.y, axes.get_ylim()[1])
    style.legend(figure)
    return figure

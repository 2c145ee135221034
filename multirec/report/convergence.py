"""How the fit went: its trace, its rival optima, and the checks on each stock's sigma."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.headings import heading
from multirec.report.section import Chart, Section, Table
from multirec.report.view import View
from multirec.report.words import number

_FLOOR = 1e-9
_CHANGE = "Size of the change"
_STEPS = {
    "round": ("Round of refits", style.BLUE, "o"),
    "polish": ("Joint polish", style.VERMILION, "s"),
    "review": ("Review of the optimum", style.GREEN, "^"),
}
_TRACED = {"tau_bar": "tau_bar (units of sigma_r)", "log_ratio": "Log-likelihood gained"}
_TABLES = {
    "optima": "The best optimum and its runners-up",
    "monitoring": "sigma_r and bias adjustment: as assumed, and as implied alone and linked",
    "tuning": "Tuned sigma_r and bias ramp",
}


def sections(view: View) -> Iterator[Section]:
    trace, charts = view.tables.get("trace"), []
    if trace is None and view.record.command == "borrow":
        trace = pd.DataFrame(view.record.state.focal[0].linked.trace)
    if trace is not None and len(trace):
        caption = (
            "How much each step changed the objective, where it left it, and the state of the "
            f"link. Changes below {_FLOOR:g} are drawn at that level. A review looks for better "
            "optima and tunes the link, so it may move the objective either way."
        )
        charts.append(Chart("trace", "Convergence trace", caption, partial(_trace, trace)))
    tables: dict[str, pd.DataFrame | Table]
    tables = {title: view.tables[key] for key, title in _TABLES.items() if key in view.tables}
    terms = view.tables["likelihood"]
    terms = terms[terms["value"].abs().groupby(terms["component"]).transform("max").round(3).ne(0)]
    terms = terms.assign(component=terms["component"].map(heading))
    if len(view.stocks) == 1:
        table: pd.DataFrame | Table = terms[["component", "value"]]
    else:
        wide = terms.pivot_table("value", "stock", "component", "sum", sort=False)
        wide = wide.T if len(wide) < wide.shape[1] else wide
        cells = wide.map(lambda value: number(round(value, 4))).reset_index(allow_duplicates=True)
        table = Table(cells.rename(columns={cells.columns[0]: cells.columns[0].title()}), 1, 60)
    tables["The objective's terms, as negative log-likelihoods"] = table
    yield Section("Convergence" if charts else "The objective", [], charts, tables)


def _trace(trace: pd.DataFrame) -> Figure:
    trace = trace.set_axis(range(1, len(trace) + 1))
    objective = trace["objective"].replace(np.inf, np.nan)
    lines = {
        _CHANGE: objective.diff().abs().clip(lower=_FLOOR),
        "Objective, less its last value": objective - objective.iloc[-1],
    }
    lines |= {label: trace[column] for column, label in _TRACED.items() if column in trace}
    lines = {label: values for label, values in lines.items() if values.notna().any()}
    figure, panels = style.panels(
        [""] * len(lines), "Step", list(lines), across=len(lines), height=1.9
    )
    for axes, (title, values) in zip(panels, lines.items(), strict=True):
        style.year_axis(axes)
        axes.set_xlim(0, len(trace) + 1)
        axes.plot(values.index, values, color=style.PALE, linewidth=1)
        for step, own in values.groupby(trace["step"], sort=False):
            label, colour, marker = _STEPS.get(str(step), (str(step), style.GREY, "D"))
            axes.plot(own.index, own, marker, color=colour, markersize=4, label=label)
        if title == _CHANGE:
            style.log_axis(axes)
            axes.set_ylim(_FLOOR / 3, max(3 * values.max(), 1.0))
        else:  # rounding errors are not worth a scale
            low, high = axes.get_ylim()
            room = max(0.005 * max(abs(high), 0.2) - (high - low) / 2, 0.0)
            axes.set_ylim(low - room, high + room)
    style.legend(figure)
    return figure

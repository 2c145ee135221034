"""Whom borrowing helps, by each link's skill on hidden years. docs/report.md gives the rule."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from multirec.linking.skill import CONFIDENCE, HELPS, NO_HELP, OWN_PAST, UNKNOWN, pooled
from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart, Section
from multirec.report.view import MOST_STOCKS, View
from multirec.report.words import counted, listing, percent

_CLEARLY_BETTER = 0.03  # in pooled skill
_LOWEST = -0.6  # skill on an axis
_MOST_NAMED = 10
_TASKS = {"blocks": "Skill on all hidden years (%)", "latest": "Skill on the latest block (%)"}
_LOOKS = {
    "averaged": ("Averaged link", style.BLUE, "o"),
    "marginal": ("Marginal link", style.GREEN, "D"),
    "penalized": ("Penalized link", style.VERMILION, "s"),
    "autocorrelation": ("Own autocorrelation, no borrowing", style.BLACK, "|"),
}
_OPENINGS = {
    HELPS: "Borrowing helps {}.",
    OWN_PAST: "The data cannot tell borrowing from the stock's own autocorrelation for {}.",
    NO_HELP: "Borrowing does not help {}.",
    UNKNOWN: "The data cannot tell whether it helps {}.",
}


def sections(view: View) -> Iterator[Section]:
    if not view.linked or "skill" not in view.tables:
        return
    skill, verdicts = _own_rows(view), by_stock(view)
    finding = (
        "Each block of a stock's years is hidden in turn, and its deviations there are predicted. "
        "Skill is 1 - (squared error with the link) / (squared error of the stock alone), so 0 is "
        "no gain and 100% is a perfect prediction. Coverage is the share of hidden years within "
        "their 95% intervals. A stock's own autocorrelation borrows nothing, and is shown so that "
        "it is not taken for borrowing."
    )
    charts = []
    if len(scored := verdicts.dropna(subset="skill")):
        caption = "How much of each stock's squared error on hidden years each link removes."
        if len(scored) <= MOST_STOCKS:
            caption += (
                f" Bars are 80% intervals for {_name(view)}: it gains where a bar on the left is "
                "wholly above 0."
            )
            draw = partial(_by_name, skill, list(scored.index), _method(view))
        else:
            caption += " Stocks are ranked separately for each link."
            draw = partial(_by_rank, skill)
        if skill["skill"].min() < _LOWEST:
            caption += f" Skill below {_LOWEST:.0%} is drawn at that level."
        charts.append(Chart("skill", "Skill by stock", caption, draw))
    others = skill.query("task == 'blocks'").pivot(index="stock", columns="method", values="skill")
    each = verdicts[["role", "years", "borrowing"]].join(others.reindex(columns=list(_LOOKS)))
    tables = {
        "Skill and coverage, over all the stocks' hidden years": pooled_skill(view),
        "Each stock's skill under each link, on all its hidden years": each.reset_index(),
    }
    yield Section("Skill on hidden years", [finding], charts, tables)


def pooled_skill(view: View) -> pd.DataFrame:
    return pooled(_own_rows(view))


def by_stock(view: View) -> pd.DataFrame:
    """The skill of the run's link, and the verdict on `borrowing`. Focal stocks come first."""
    rows = _own_rows(view).query("task == 'blocks'").set_index("stock")
    table = rows[rows["method"] == _method(view)]
    borrowing, past = table["verdict"], rows["skill"][rows["method"] == "autocorrelation"]
    roles = np.where(table.index.isin(view.focal), "focal", "auxiliary")
    table = table.assign(role=roles, borrowing=borrowing, past=past)
    return table.sort_values(["role", "skill"], ascending=False, kind="stable")


def whom_it_helps(view: View) -> Iterator[str]:
    """The sentences of the verdict."""
    if not view.summary["converged"]:
        yield "That cannot be said until the fit converges."
        return
    if "skill" not in view.tables:
        yield (
            "Whom borrowing helps has not been tested: a narrower interval does not show that an "
            "estimate is better. Run multirec sharing on this run's folder, which scores each "
            "link on years hidden from each stock."
        )
        return
    verdicts = by_stock(view)
    for verdict, sentence in _OPENINGS.items():
        if len(rows := verdicts[verdicts["borrowing"] == verdict]):
            yield sentence.format(_who(rows, len(verdicts)))
        elif verdict == HELPS and len(verdicts) > 1:
            yield "Borrowing is not shown to help any stock."
    by_chance = round((1 - CONFIDENCE) * verdicts["skill_se"].count())
    if 0 < verdicts["borrowing"].eq(HELPS).sum() <= 2 * by_chance:
        yield (
            f"Each verdict is a test at the {1 - CONFIDENCE:.0%} level, so borrowing could seem "
            f"to help about {by_chance} of these stocks by chance."
        )
    yield from _overall(view)


def _who(rows: pd.DataFrame, total: int) -> str:
    names = []
    for row in rows.itertuples():
        notes = ["focal"] * (row.role == "focal" and total > 1)
        notes += [] if np.isnan(row.skill) else [f"skill {percent(row.skill)}"]
        if row.borrowing == OWN_PAST:
            notes.append(f"or {percent(row.past)} by autocorrelation alone")
        names.append(f"{row.Index} ({', '.join(notes)})" if notes else row.Index)
    count = f"{len(rows)} of {counted(total, 'stock')}: " if len(rows) > 3 else ""
    return count + listing(names, _MOST_NAMED)


def _overall(view: View) -> Iterator[str]:
    table, method = pooled_skill(view).query("task == 'blocks'").set_index("method"), _method(view)
    if method not in table.index:
        return
    skill, coverage = table["skill"], percent(table["coverage"][method])
    line = (
        f"Over all hidden years, {_name(view)} {_effect(skill[method])} the squared error, and its "
        f"95% intervals hold {coverage} of the deviations."
    )
    if "autocorrelation" in skill:
        past = skill["autocorrelation"]
        line += f" Autocorrelation alone, with no borrowing, {_effect(past)} it"
        owed = f", so borrowing is worth {round(100 * skill[method]) - round(100 * past)} points"
        line += f"{owed}." if _uses_own_past(view) and 0.005 < past < skill[method] else "."
    yield line
    if view.penalized and "penalized" in skill:
        yield (
            f"The paper's link {_effect(skill['penalized'])} the squared error, and its intervals "
            f"hold {percent(table['coverage']['penalized'])}."
        )
    is_better = skill.get("averaged", 0) > max(skill[method], 0) + _CLEARLY_BETTER
    if is_better and "shared" not in view.tables:  # it takes no shared parameters
        yield (
            f"The averaged link, which uses autocorrelation too, {_effect(skill['averaged'])} the "
            'squared error. Consider method = "averaged".'
        )


def _effect(skill: float) -> str:
    return f"removes {percent(skill)} of" if skill > -0.005 else f"adds {percent(-skill)} to"


def _own_rows(view: View) -> pd.DataFrame:
    """The table of a run that borrows has the lending run's stocks too."""
    skill = view.tables["skill"]
    return skill[skill["stock"].isin(view.stocks)]


def _method(view: View) -> str:
    """A penalized run is judged by its calibrated results, which are the marginal link's."""
    return "marginal" if view.penalized else view.summary["method"]


def _name(view: View) -> str:
    return "the calibrated (marginal) link" if view.penalized else f"the {_method(view)} link"


def _uses_own_past(view: View) -> bool:
    return view.averaged or bool(view.record.index and view.record.index.settings.ar1)


def _margin(rows: pd.DataFrame) -> pd.Series:
    return rows["skill_se"] * special.stdtrit(rows["years"] - 1, CONFIDENCE)


def _by_name(skill: pd.DataFrame, names: list[str], own: str) -> Figure:
    figure, panels = style.rows(names, list(_TASKS.values()), spacing=0.2 + 0.1 * (len(names) < 12))
    places = {name: place for place, name in enumerate(names)}
    skill = skill[skill["stock"].isin(places)]
    for axes, task in zip(panels, _TASKS, strict=True):
        style.reference(axes, vertical=True)
        for method, (label, colour, marker) in _LOOKS.items():
            rows = skill[(skill["task"] == task) & (skill["method"] == method)]
            at, values = rows["stock"].map(places), 100 * rows["skill"].clip(lower=_LOWEST)
            size = 8 if marker == "|" else 4.5
            look: dict[str, Any] = {"markerfacecolor": "none", "markersize": size}
            if method == own:
                look = {"markersize": 5.5, "zorder": 3}
                low, high = (100 * (rows["skill"] + side * _margin(rows)) for side in (-1, 1))
                axes.hlines(at, low, high, color=colour, linewidth=1.0)
            axes.plot(values, at, marker, color=colour, label=label, **look)
        axes.set_xlim(100 * _LOWEST - 4, 100)
    style.legend(figure)
    return figure


def _by_rank(skill: pd.DataFrame) -> Figure:
    figure, panels = style.panels(
        ["", ""], ["Stocks, by rank"] * 2, list(_TASKS.values()), across=2, height=3.0
    )
    for axes, task in zip(panels, _TASKS, strict=True):
        style.reference(axes)
        for dashes, (method, (label, colour, _)) in zip(
            ("-", "-.", "--", ":"), _LOOKS.items(), strict=True
        ):
            rows = skill[(skill["task"] == task) & (skill["method"] == method)]
            values = 100 * rows["skill"].dropna().clip(lower=_LOWEST).sort_values(ascending=False)
            axes.plot(np.arange(len(values)) + 1, values, dashes, color=colour, label=label)
        axes.set_ylim(100 * _LOWEST - 4, 100)
    style.legend(figure)
    return figure

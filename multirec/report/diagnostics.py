"""The report's section on diagnostics: the verdicts, and the figures of the quick checks."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from multirec.report import robustness, style
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart, Section

Tables = Mapping[str, pd.DataFrame]

_ORDER = ["worry", "failed", "note", "passed", "skipped"]
_SHOWN = {
    "mohns_rho": "Mohn's rho",
    "hindcast_skill": "Hindcast skill",
    "linked_retrospective_scores": "The latest cohorts' errors",
    "profile_intervals": "Profile intervals",
    "bootstrap_fit": "The data's fit beside that of simulated data",
    "sample_sizes": "Suggested factors for the sample sizes",
    "residual_tests": "Tests of the residuals",
    "confounding": "The most correlated parameters",
}
_MOST_WORRIES = 3
_MOST_POINTS = 400


def sections(tables: Tables) -> Iterator[Section]:
    if "diagnostics" not in tables:
        return
    verdicts = tables["diagnostics"].sort_values(
        "verdict", key=lambda column: column.map(_ORDER.index), kind="stable"
    )
    findings, worries = [], []
    for check, own in tables["diagnostics"].groupby("check", sort=False):
        title, counts = f"{check[0].upper()}{check[1:]}", own["verdict"].value_counts()
        tally = [f"{counts[v]} {word}" for v, word in _TALLY.items() if v in counts]
        findings += [f"{title}: {', '.join(tally)}."] if tally else []
        bad = own[own["verdict"].isin(["worry", "failed"])]
        if len(bad) > _MOST_WORRIES:
            names = list(bad["stock"].unique())
            more = f" and {len(names) - 8} more" * (len(names) > 8)
            worries.append(f"{title}: there are doubts about {', '.join(names[:8])}{more}.")
        else:
            worries += [f"{title}, {row.stock}: {row.message}" for row in bad.itertuples()]
    shown = {"Verdicts (diagnostics.csv)": verdicts}
    for name in (name for name in _SHOWN if name in tables):
        table = robustness.rho_by_stock(tables[name]) if name == "mohns_rho" else tables[name]
        shown[f"{_SHOWN[name]} ({name}.csv)"] = table
    yield Section("Diagnostics", findings, list(_charts(tables)), shown, worries)


_TALLY = {
    "passed": "passed",
    "worry": "in doubt",
    "failed": "with failed refits",
    "skipped": "skipped",
}


def _charts(tables: Tables) -> Iterator[Chart]:
    def overall(
        table: str, draw: Callable[..., Figure], title: str, caption: str
    ) -> Iterator[Chart]:
        if table in tables:
            yield Chart(table, title, caption, partial(draw, tables[table]))

    def by_stock(
        table: str, draw: Callable[..., Figure], title: str, caption: str
    ) -> Iterator[Chart]:
        names = tables[table]["stock"].unique() if table in tables else ()
        for i, name in enumerate(names, 1):
            drawing = partial(_of_stock, draw, tables[table], name)
            yield Chart(f"{table}_{i}", title, caption, drawing, name)

    yield from overall(
        "mohns_rho",
        robustness.rho,
        "Mohn's rho",
        "The mean relative error of the peels' last years. The band is the usual range for "
        "spawning output, -0.15 to 0.20.",
    )
    yield from overall(
        "linked_retrospective_scores",
        robustness.link_scores,
        "The latest cohorts, alone and linked",
        "How far the peels' latest recruitment deviations, on the log scale, lie from the final "
        "estimates. Each kind of final estimate favours the peels of its own kind.",
    )
    yield from overall(
        "jitter",
        robustness.jitter,
        "Jittered starts",
        "The objective from each start, less the run's. A point left of 0 is a better optimum.",
    )
    yield from by_stock(
        "retrospective",
        robustness.peels,
        "Retrospective",
        "The run's estimates with their 95% intervals, and each peel's, which end in a dot.",
    )
    yield from by_stock(
        "hindcast",
        partial(robustness.hindcasts, tables.get("hindcast_skill")),
        "Hindcasts",
        "Each peel's prediction of the next year. A MASE below 1 beats the last observation.",
    )
    profiles = (
        tables["profile"].groupby(["stock", "parameter"], sort=False) if "profile" in tables else ()
    )
    for i, ((name, parameter), own) in enumerate(profiles, 1):
        caption = "Each term less its lowest value. The line marks the total's 95% interval."
        yield Chart(
            f"profile_{i}",
            f"Profile of {parameter}",
            caption,
            partial(robustness.profile, own),
            name,
        )
    yield from by_stock(
        "sensitivity",
        robustness.sensitivity,
        "Sensitivity to the data",
        "The change in the last year's estimates when one source's likelihood is reweighted.",
    )
    yield from by_stock(
        "bootstrap_series",
        robustness.bootstrap,
        "Bootstrap and self-test",
        "The fit, which is the truth for the simulated data, and the middle 95% of their refits.",
    )
    yield from by_stock(
        "reweighted_series",
        robustness.reweighted,
        "Reweighting",
        "The estimates and their 95% intervals, before and after reweighting.",
    )
    runs = "A series in orange has too few runs of one sign, at the 5% level."
    tests = tables.get("residual_tests")
    yield from by_stock(
        "residuals", partial(_by_year, tests, "osa"), "Residuals of indices and other data", runs
    )
    yield from by_stock(
        "mean_residuals",
        partial(_by_year, tests, "residual"),
        "Residuals of mean length and age",
        runs,
    )
    yield from by_stock(
        "composition_residuals",
        _quantiles,
        "One-step-ahead residuals of the compositions",
        "Under a correct model they are standard normal, and lie on the line.",
    )


def _of_stock(draw: Callable[[pd.DataFrame], Figure], table: pd.DataFrame, name: str) -> Figure:
    return draw(table[table["stock"] == name])


def _sources(table: pd.DataFrame) -> list[tuple[tuple[str, str], pd.DataFrame]]:
    """The fitted sources, or the largest if there are too many for one figure."""
    used = table[table["used"]] if table["used"].any() else table
    groups = sorted(used.groupby(["data", "fleet"]), key=lambda pair: -len(pair[1]))
    return sorted(groups[: style.MOST_PANELS], key=lambda pair: pair[0])


def _by_year(tests: pd.DataFrame | None, column: str, table: pd.DataFrame) -> Figure:
    groups, failing = _sources(table), set()
    if tests is not None:
        own = tests[(tests["stock"] == table["stock"].iloc[0]) & (tests["runs_p"] < 0.05)]
        failing = set(zip(own["data"], own["fleet"], strict=True))
    figure, panels = style.panels(
        [robustness.label(*key) for key, _ in groups], "Year", "Residual (SD)"
    )
    for axes, (key, rows) in zip(panels, groups, strict=True):
        rows = rows.iloc[:: len(rows) // (5 * _MOST_POINTS) + 1]
        colour = style.ORANGE if key in failing else style.GREY
        axes.axhspan(-style.Z95, style.Z95, color=style.PALE, alpha=0.4)
        axes.vlines(rows["year"], 0, rows[column], color=colour, linewidth=0.6)
        axes.plot(rows["year"], rows[column], "o", color=colour, markersize=2.5)
        axes.set_xlim(rows["year"].min() - 1, rows["year"].max() + 1)
        style.reference(axes)
    return figure


def _quantiles(table: pd.DataFrame) -> Figure:
    groups = _sources(table)
    titles = [robustness.label(*key) for key, _ in groups]
    figure, panels = style.panels(titles, "Normal quantile", "Residual")
    for axes, (_, rows) in zip(panels, groups, strict=True):
        found = np.sort(rows["osa"].dropna())
        normal = special.ndtri((np.arange(len(found)) + 0.5) / max(len(found), 1))
        shown = np.unique(np.searchsorted(normal, np.linspace(-5, 5, _MOST_POINTS)))
        shown = shown[shown < len(found)]
        axes.plot([-3.5, 3.5], [-3.5, 3.5], color=style.GREY, linewidth=0.7)
        axes.plot(normal[shown], found[shown], "o", color=style.BLUE, markersize=2)
    return figure

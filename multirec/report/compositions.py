"""A model's fits to its length and age compositions."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.observations import draw_fit
from multirec.report.residual_maps import MOST_PANELS, Panel, edges, grid, residual_maps
from multirec.report.section import Chart, Section
from multirec.report.selectivity import SIZES
from multirec.report.view import View
from multirec.report.words import parts

_OVERALL = (
    "Observed and expected compositions, over all years, with each sample weighted by its "
    "adjusted size."
)
_MEANS = (
    "The mean length or age of each sample, observed and expected. Bars are 95% intervals at the "
    "sample size that the likelihood uses. If the line misses far more than one bar in twenty, "
    "the model misfits, or the samples have too much weight."
)


def sections(view: View) -> Iterator[Section]:
    charts, means = [], view.by_stock("fitted_means")
    for stock, rows in view.by_stock("fitted_compositions").items():
        series = list(_series(rows))
        caption = _OVERALL + " Males are below the axis, and all others above." * bool(
            rows["sex"].eq("male").any()
        )
        if rows["data"].eq("conditional_ages").any():
            caption += " Ages at length are added up over the lengths."
        title = "Fits to the compositions"
        for name, heading, some in parts("compositions", title, series, MOST_PANELS):
            charts.append(Chart(name, heading, caption, partial(_overall, some), stock))
        title, yearly = "Mean length and age", list(_series(means[stock]))
        for name, heading, some in parts("composition_means", title, yearly, MOST_PANELS):
            charts.append(Chart(name, heading, _MEANS, partial(_means, some), stock))
        fitted = [each for each in series if each.rows["used"].any()] or series
        by_sex = [panel for each in fitted for panel in _by_sex(each)]
        charts += residual_maps("composition_residuals", "compositions", by_sex, stock)
    yield Section("", charts=charts)


def _series(rows: pd.DataFrame) -> Iterator[Panel]:
    """Samples that were not fitted are shown only where the fleet has no others of their kind."""
    for (data, fleet, part), own in rows.groupby(["data", "fleet", "part"], sort=False):
        used = own["used"].any()
        notes = {"at length": data == "conditional_ages", part: part != "all", "unfitted": not used}
        title = ", ".join([fleet, *(note for note, holds in notes.items() if holds)])
        yield Panel(
            title, own[own["used"] == used], SIZES["length" if data == "lengths" else "age"]
        )


def _by_sex(panel: Panel) -> Iterator[Panel]:
    for sex, rows in panel.rows.groupby("sex"):
        note = {"female": ", females", "male": ", males"}.get(str(sex), ", unsexed")
        alone = sex == "combined" and len(rows) == len(panel.rows)
        yield Panel(panel.title + note * (not alone), rows, panel.label)


def _overall(series: Sequence[Panel]) -> Figure:
    titles, labels = [each.title for each in series], [each.label for each in series]
    figure, panels = style.panels(titles, labels, "Share of the fish", **grid(series))
    for axes, (_, rows, label) in zip(panels, series, strict=True):
        total, by_age = rows["observed"].sum(), label == SIZES["age"]
        bins, place = np.unique(rows["bin"], return_inverse=True)
        steps, male = edges(bins) - 0.5 * by_age, (rows["sex"] == "male").to_numpy()
        for own, sign in (~male, 1), (male, -1):
            if own.any():
                observed, expected = (
                    sign * np.bincount(place[own], rows[column][own], len(bins)) / total
                    for column in ("observed", "expected")
                )
                outline = np.repeat(steps, 2), np.r_[0, np.repeat(observed, 2), 0]
                axes.fill(*outline, color="#C4C4C4", label="Observed")
                middles = (steps[1:] + steps[:-1]) / 2
                style.band(axes, middles, expected, None, style.VERMILION, "Expected")
        style.reference(axes, zorder=1.5)
        axes.y.write = lambda share: f"{abs(share):g}"
        axes.x.whole = by_age
    style.legend(figure)
    return figure


def _means(series: Sequence[Panel]) -> Figure:
    labels = [f"Mean {each.label.lower()}" for each in series]
    figure, panels = style.panels([each.title for each in series], "Year", labels, **grid(series))
    for axes, each in zip(panels, series, strict=True):
        draw_fit(axes, _one_a_year(each.rows), size=2.6)
    style.legend(figure)
    return figure


def _one_a_year(rows: pd.DataFrame) -> pd.DataFrame:
    """A year's samples, pooled by their sizes."""
    if rows["year"].is_unique:
        return rows
    weight = rows["sample_size"] / rows.groupby("year")["sample_size"].transform("sum")
    terms = rows[["observed", "expected", "sd"]].mul(weight, axis=0)
    sums = terms.assign(sd=terms["sd"] ** 2).groupby([rows["year"], rows["used"]]).sum()
    return sums.assign(sd=np.sqrt(sums["sd"])).reset_index()

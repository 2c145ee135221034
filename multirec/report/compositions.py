"""A model's fits to its compositions: of lengths, ages, other sizes and growth patterns."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.observations import draw_fit
from multirec.report.residual_maps import MOST_PANELS, Panel, edges, grid, is_counted, residual_maps
from multirec.report.section import FITS, Chart, Section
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
_BY_YEAR = (
    "Each year's observed shares in grey, and the expected ones as a line. Males are to the left, "
    "and all others to the right. A year's samples are added up by their adjusted sizes."
)
_YEARS_ACROSS = 14
_PATTERN = "Growth pattern"


class _Years(NamedTuple):
    """Some years of a series. `shares` is (observed or expected, others or males, year, bin)."""

    panel: Panel
    years: np.ndarray
    bins: np.ndarray
    shares: np.ndarray
    reach: np.ndarray  # the largest share of each side, in all the years


def sections(view: View) -> Iterator[Section]:
    means = view.by_stock("fitted_means")
    for stock, rows in view.by_stock("fitted_compositions").items():
        charts, series = [], list(_series(rows))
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
        years = [run for each in fitted for run in _runs_of_years(each)]
        for name, heading, runs in parts("compositions_by_year", "Compositions by year", years, 6):
            charts.append(Chart(name, heading, _BY_YEAR, partial(_by_year, runs), stock))
        yield Section(FITS, charts=charts, stock=stock)


def _series(rows: pd.DataFrame) -> Iterator[Panel]:
    """Samples that were not fitted are shown only where the fleet has no others of their kind."""
    keys = rows.filter(["data", "fleet", "part", "method", "unit"]).fillna("")
    for (data, fleet, part, *more), own in rows.groupby([keys[k] for k in keys], sort=False):
        used, (method, unit) = own["used"].any(), more or ("", "")
        notes = {"at length": data == "conditional_ages", part: part != "all", "unfitted": not used}
        title = ", ".join(
            filter(None, [fleet, method, *(n for n, holds in notes.items() if holds)])
        )
        label = {"lengths": SIZES["length"], "morph_compositions": _PATTERN}.get(data, SIZES["age"])
        if unit:
            label = f"{'Weight' if unit in ('kg', 'lb') else 'Length'} ({unit})"
        yield Panel(title, own[own["used"] == used], label)


def _by_sex(panel: Panel) -> Iterator[Panel]:
    for sex, rows in panel.rows.groupby("sex"):
        note = {"female": ", females", "male": ", males"}.get(str(sex), ", unsexed")
        alone = sex == "combined" and len(rows) == len(panel.rows)
        yield Panel(panel.title + note * (not alone), rows, panel.label)


def _overall(series: Sequence[Panel]) -> Figure:
    titles, labels = [each.title for each in series], [each.label for each in series]
    figure, panels = style.panels(titles, labels, "Share of the sample", **grid(series))
    for axes, (_, rows, label) in zip(panels, series, strict=True):
        total, by_age = rows["observed"].sum(), is_counted(label)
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


def _runs_of_years(panel: Panel) -> Iterator[_Years]:
    rows = panel.rows
    (years, year), (bins, place) = (
        np.unique(rows[c], return_inverse=True) for c in ("year", "bin")
    )
    shape = 2, len(years), len(bins)
    cell = np.ravel_multi_index(((rows["sex"] == "male").to_numpy(int), year, place), shape)
    sums = [np.bincount(cell, rows[c], np.prod(shape)) for c in ("observed", "expected")]
    shares = np.array(sums, float).reshape(2, *shape)
    shares /= np.maximum(shares.sum(axis=(1, 3), keepdims=True), 1e-300)
    # The few years with one or two fish are cut off, or they would flatten the others
    reach = np.quantile(shares.max(axis=(0, 3)), 0.9, axis=1, method="higher")
    for run in style.pages(range(len(years)), _YEARS_ACROSS):
        yield _Years(panel, years[run], bins, shares[:, :, run], reach)


def _by_year(runs: Sequence[_Years]) -> Figure:
    titles, labels = [run.panel.title for run in runs], [run.panel.label for run in runs]
    figure, panels = style.panels(titles, "Year", labels, across=1, height=1.25)
    for axes, (panel, years, bins, shares, reach) in zip(panels, runs, strict=True):
        steps, scale = edges(bins) - 0.5 * is_counted(panel.label), 0.92 / max(reach.sum(), 1e-9)
        places, middles = np.arange(len(years))[:, None], (steps[1:] + steps[:-1]) / 2
        for side, sign in (0, scale), (1, -scale):
            sampled = shares[1, side].any(axis=1)
            widths = sign * np.minimum(shares[:, side, sampled], 1.05 * reach[side])
            outline = np.pad(np.repeat(widths[0], 2, axis=1), [(0, 0), (1, 1)])
            at = places[sampled]
            axes.fill(at + outline, np.repeat(steps, 2), color="#C4C4C4", label="Observed")
            axes.lines(
                at + widths[1], middles, color=style.VERMILION, linewidth=0.9, label="Expected"
            )
        axes.vlines(places[:, 0], steps[0], steps[-1], color=style.GREY, linewidth=0.3)
        axes.x.named, axes.y.whole = dict(enumerate(map(str, years))), is_counted(panel.label)
        left = -0.1 - scale * reach[1]
        axes.set_xlim(left, left + _YEARS_ACROSS + 0.1)
        axes.set_ylim(steps[0], steps[-1])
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

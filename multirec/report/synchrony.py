"""What the stocks share before any link: the paper's Fig. 1, and the synchrony network."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import SMALL, TEXT, Figure
from multirec.report.section import Chart, Section
from multirec.report.view import MOST_STOCKS, View
from multirec.report.words import counted, only

_MOST_LINES = 10
_MOST_EDGES = 120
_MOST_NUMBERED = 5  # stocks whose edges show their correlations
_ROTATIONS = 50
FLATTERS = (
    "When a stock is left out, its variance explained is scored on the same years that set its "
    "loading, so it flatters. Skill on hidden years is the fair test."
)
_TABLES = {
    "sharing_test": "Is anything shared?",
    "factors": "How many factors? Lower AIC and BIC are better",
    "left_out": "Each stock against the index of the others (variance explained flatters)",
}


def sections(view: View) -> Iterator[Section]:
    if "pca_scores" not in view.tables:
        return
    loadings = view.tables["pca_loadings"].sort_values("pc1", ascending=False, kind="stable")
    ranked = list(loadings["stock"])
    wide = view.in_index.pivot(index="year", columns="stock", values="single")
    caption = (
        "Each auxiliary stock's recruitment deviations, fitted alone (Fig. 1A of Thorson et al. "
        "2013). A deviation is the log of recruitment over what the stock-recruit curve predicts."
    )
    if len(ranked) <= _MOST_LINES:
        draw = partial(_lines, wide[view.auxiliary])
    else:
        caption += " Stocks are in order of their loading on the first principal component."
        draw = partial(_map, wide[ranked])
    components = Chart(
        "components",
        "Principal components",
        "The leading principal components of those deviations, and each one's share of their "
        "variance (Fig. 1B of Thorson et al. 2013). They ignore the deviations' standard errors.",
        partial(_components, view.tables["pca_scores"], view.tables["pca_variance"]),
    )
    charts = [Chart("deviations", "Deviations without the link", caption, draw), components]
    pairs = view.tables["correlations"]
    pairs = pairs.assign(clear=_beyond_chance(pairs))
    finding = (
        f"The correlation is beyond chance, at the 5% level, in {pairs['clear'].sum()} of "
        f"{counted(len(pairs), 'pair')} of stocks. It would be in one pair in twenty if nothing "
        "were shared, and in more if the deviations are autocorrelated."
    )
    shown = set(view.pick(view.auxiliary))
    names = [name for name in ranked if name in shown]
    pairs = pairs[pairs["stock"].isin(shown) & pairs["other"].isin(shown)]
    caption = (
        "Correlations between the stocks' deviations, fitted alone. A thicker line is a stronger "
        "correlation, and a coloured one is beyond chance at the 5% level. Stocks go clockwise "
        "in order of their loading on the first principal component."
    )
    if len(pairs) > _MOST_EDGES:
        caption += f" Only the {_MOST_EDGES} strongest pairs are joined."
    caption += only(names, ranked)
    charts.append(Chart("network", "Synchrony network", caption, partial(_network, names, pairs)))
    tables = {title: view.tables[key] for key, title in _TABLES.items() if key in view.tables}
    yield Section("Synchrony", [finding, *[FLATTERS] * ("left_out" in view.tables)], charts, tables)


def share_by_chance(view: View) -> float:
    """The first component's mean share when each stock's years are rotated at random."""
    wide = view.in_index.pivot(index="year", columns="stock", values="single")[view.auxiliary]
    centred, rng = (wide - wide.mean()).fillna(0.0).to_numpy(), np.random.default_rng(0)
    years, stocks = centred.shape
    turns = (np.arange(years)[:, None] + rng.integers(years, size=(_ROTATIONS, 1, stocks))) % years
    first = np.linalg.matrix_norm(centred[turns, np.arange(stocks)], ord=2)
    return float(np.mean(first**2) / max(np.sum(centred**2), 1e-300))


def _beyond_chance(pairs: pd.DataFrame) -> pd.Series:
    """By Fisher's z, which takes the years as independent."""
    z = np.arctanh(pairs["correlation"].clip(-0.999999, 0.999999))
    return z.abs() * np.sqrt((pairs["years"] - 3).clip(lower=0)) > style.Z95


def _lines(wide: pd.DataFrame) -> Figure:
    figure, axes = style.panel("Birth year", "Deviation (log scale)")
    style.reference(axes)
    for place, (name, values) in enumerate(wide.items()):
        axes.plot(
            values.index, values, label=style.plain(name), linewidth=1.1, **style.line_style(place)
        )
    style.legend(figure)
    return figure


def _map(wide: pd.DataFrame) -> Figure:
    if wide.shape[1] <= MOST_STOCKS:
        figure, (axes,) = style.rows(list(wide), "Birth year", right=0.8)
        style.year_axis(axes)
    else:
        figure, (axes,) = style.panels([""], "Birth year", "Stocks, by rank", height=5, right=0.8)
        axes.set_ylim(wide.shape[1] - 0.5, -0.5)
    reach = max(float(np.nanquantile(wide.abs(), 0.99)), 1e-6)
    years = np.append(wide.index, wide.index[-1] + 1) - 0.5
    cells = style.cells(axes, years, np.arange(wide.shape[1] + 1) - 0.5, wide.T, reach)
    style.colour_bar(figure, cells, "Deviation (log scale)")
    return figure


def _components(scores: pd.DataFrame, variance: pd.DataFrame) -> Figure:
    figure, axes = style.panel("Birth year", "Score (log scale)", height=2.0)
    style.reference(axes)
    looks = (style.VERMILION, "-", 2.0), (style.BLUE, "--", 1.2), (style.GREY, ":", 1.2)
    for k, (row, look) in enumerate(zip(variance.itertuples(), looks, strict=False), 1):
        label = f"Component {k}: {row.share:.0%} of variance"
        axes.plot(
            scores["year"],
            scores[row.component],
            label=label,
            color=look[0],
            linestyle=look[1],
            linewidth=look[2],
        )
    style.legend(figure)
    return figure


def _network(names: Sequence[str], pairs: pd.DataFrame) -> Figure:
    few = len(names) <= 14
    labels = {name: style.plain(name, 30 if few else 20) for name in names}
    radius = float(np.clip(0.6 + 0.1 * len(names), 1.1, 2.2))
    margin = 0.35 if few else 0.25 + 0.075 * max(map(len, labels.values()))
    figure, axes = style.canvas(2 * (radius + margin))
    places = dict(zip(names, radius * style.circle(len(names))[:, ::-1], strict=True))
    pairs = pairs.dropna(subset="correlation").sort_values("correlation", key=abs).tail(_MOST_EDGES)
    kinds = {
        "Within chance": (~pairs["clear"], style.PALE, "-"),
        "Positive": (pairs["clear"] & (pairs["correlation"] > 0), style.BLUE, "-"),
        "Negative": (pairs["clear"] & (pairs["correlation"] < 0), style.VERMILION, "--"),
    }
    for label, (which, colour, dashes) in kinds.items():
        if len(edges := pairs[which]):
            for edge in edges.itertuples():
                width = (0.7 if few else 0.3) + (5 if few else 2) * edge.correlation**2
                x, y = np.transpose([places[edge.stock], places[edge.other]])
                axes.lines(x, y, linewidth=width, color=colour, linestyle=dashes)
            axes.plot([], [], color=colour, linestyle=dashes, label=label)
    for edge in pairs.itertuples() if len(names) <= _MOST_NUMBERED else ():
        x, y = np.average(
            [places[edge.stock], places[edge.other]], 0, [0.62, 0.38] if len(names) == 4 else None
        )
        axes.text(x, y, f"{edge.correlation:.2f}", halo=True)
    x, y = np.transpose(list(places.values()))
    axes.plot(x, y, "o", markersize=5, zorder=3)
    for name, (x, y) in places.items():
        out, left = 1 + 0.12 / radius, x < -1e-3
        turn = 0 if few else np.degrees(np.arctan2(y, x)) + 180 * left
        axes.text(
            x * out,
            y * (out + 0.05 * few),
            labels[name],
            ha="center" if few and abs(x) < 1e-3 else "right" if left else "left",
            rotation=turn,
            fontsize=TEXT if few else SMALL,
        )
    style.legend(figure)
    return figure

"""Who lends to whom, drawn on a map or as a network."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from multirec.arrays import Matrix
from multirec.report import style
from multirec.report.drawing.figure import Axes, Figure
from multirec.report.view import MOST_STOCKS
from multirec.report.words import percent

Locations = Mapping[str, tuple[float, float]]  # degrees east and north, by stock

MOST_IN_FULL = 8  # borrowers whose lenders are all drawn
_MOST_NUMBERED = 6  # arrows that show their shares
_BEND = 0.12  # of an arrow's length
_CLEAR, _HEAD = 0.08, 0.07  # inches: from a stock to its arrows, and an arrow's head
_COLOURS = {
    "Borrowing helps": style.GREEN,
    "Does not help": style.ORANGE,
    "Cannot tell": style.GREY,
}


class Network(NamedTuple):
    """Each stock's verdict and whether it is focal, and the rows of lending.csv to draw."""

    kinds: dict[str, tuple[str, bool]]
    edges: pd.DataFrame


def draw_network(network: Network, located: Locations) -> Figure:
    names, count = list(network.kinds), len(network.kinds)
    named = count <= MOST_STOCKS
    height = 3.2 if count <= MOST_IN_FULL else 6.5
    labels = {name: style.plain(name, 30 if count <= MOST_IN_FULL else 22) for name in names}
    if located:
        figure, axes = style.panel("Longitude", "Latitude", height)
    else:
        figure, axes = style.canvas(height)
    inches = np.array(axes.box[2:])
    # The room that each stock needs, in inches
    cell = np.full(2, 0.13 if count <= 200 else 0.07)
    if named:
        wide = 0.2 + 0.075 * max(map(len, labels.values()))
        cell = np.array([max(wide, 0.9), 0.7 if count <= MOST_IN_FULL else 0.42])
    true = _on_map(axes, located, inches, cell) if located else _laid_out(network, inches, cell)
    corner, far = np.transpose([axes.get_xlim(), axes.get_ylim()])
    per_inch = (far - corner) / inches
    true, apart = (corner + per_inch * at for at in (true, _set_apart(true, inches, cell)))
    if located:
        x, y = np.stack([true, apart], axis=2).swapaxes(0, 1)
        axes.lines(x, y, linestyle=":", color=style.GREY, linewidth=0.5, zorder=0.5)
        size = 2 if named else 0.5
        axes.plot(true[:, 0], true[:, 1], ".", color=style.GREY, markersize=size, zorder=0.5)
    places = dict(zip(names, apart, strict=True))
    _draw_edges(axes, network.edges, places, per_inch, named)
    _draw_stocks(axes, network, places, 45 if named else 22 if count <= 200 else 9)
    for name, (x, y) in places.items() if named else ():
        axes.text(x, y, labels[name], lift=9, halo=True)
    style.legend(figure)
    return figure


def _on_map(axes: Axes, located: Locations, inches: Matrix, cell: Matrix) -> Matrix:
    """Inches from the lower left corner, with a km as long in either direction. Sets the limits."""
    east, north = np.transpose(list(located.values()))
    middle = np.angle(np.exp(1j * np.radians(east)).sum(), deg=True)
    degrees = np.column_stack([(east - middle + 180) % 360 - 180 + middle, north])  # across 180
    centre = (degrees.min(axis=0) + degrees.max(axis=0)) / 2
    stretch = np.array([max(np.cos(np.radians(centre[1])), 0.05), 1])
    span = np.maximum(np.ptp(degrees, axis=0) * stretch, 1e-3)
    per_degree = stretch * np.min((inches - cell - 0.2) / span)
    low, high = centre - inches / 2 / per_degree, centre + inches / 2 / per_degree
    axes.set_xlim(low[0], high[0])
    axes.set_ylim(low[1], high[1])
    axes.x.write = lambda x: _degrees((x + 180) % 360 - 180, "WE")
    axes.y.write = lambda y: _degrees(y, "SN")
    return (degrees - low) * per_degree


def _degrees(value: float, sides: str) -> str:
    side = sides[int(value > 0)] if 0 < abs(value) < 180 else ""
    return f"{round(abs(value), 4):g}°{side}"


def _laid_out(network: Network, inches: Matrix, cell: Matrix) -> Matrix:
    """Inches from the lower left corner. Stocks that are joined draw together."""
    if few := len(network.kinds) <= MOST_IN_FULL:
        at = style.circle(len(network.kinds))
    else:
        import networkx as nx  # slow to import

        graph = nx.Graph()
        graph.add_nodes_from(network.kinds)
        graph.add_edges_from(network.edges[["lender", "stock"]].to_numpy().tolist())
        layout = nx.forceatlas2_layout(graph, strong_gravity=True, seed=0)
        at = np.array([layout[name] for name in network.kinds])
    span = np.ptp(at, axis=0)
    share = np.where(span > 1e-6, (at - at.min(axis=0)) / np.maximum(span, 1e-6), 0.5)
    room = (inches - cell) * [0.6 if few else 1, 1]
    return inches / 2 + (share - 0.5) * room


def _set_apart(at: Matrix, inches: Matrix, cell: Matrix) -> Matrix:
    """Where stocks crowd, give each a cell of a grid, with the least squared distance moved."""
    from scipy import optimize, spatial  # slow to import

    if spatial.distance.pdist(at / cell, "chebyshev").min() >= 1:
        return at
    counts = (inches // cell).astype(int)
    while counts.prod() < len(at):
        counts[1] += 1
    columns, rows = np.meshgrid(*map(np.arange, counts))
    # Every other row is offset, so that fewer lines run through a third stock
    steps = np.column_stack(
        [(columns + 0.25 + 0.5 * (rows % 2)).ravel() + 0.25, rows.ravel() + 0.35]
    )
    grid = steps * inches / (counts + np.array([0.5, 0]))
    return grid[optimize.linear_sum_assignment(spatial.distance.cdist(at, grid, "sqeuclidean"))[1]]


def _draw_edges(
    axes: Axes, edges: pd.DataFrame, places: dict[str, Matrix], per_inch: Matrix, arrows: bool
) -> None:
    looks = (True, "Positive", style.BLUE, "-"), (False, "Negative", style.VERMILION, "--")
    for positive, label, colour, dashes in looks:
        own = edges[(edges["correlation"] > 0) == positive]
        for edge in own.itertuples():
            line = np.array([places[edge.lender], places[edge.stock]])
            width = (0.3 + 3 * edge.share) * (1 if arrows else 0.6)
            if arrows:
                line, head = (per_inch * part for part in _arrow(line / per_inch, width))
                axes.fill(head[:, 0], head[:, 1], color=colour, alpha=0.6)
            axes.plot(line[:, 0], line[:, 1], dashes, color=colour, linewidth=width, alpha=0.6)
            if len(edges) <= _MOST_NUMBERED:
                x, y = line[int(0.42 * len(line))]
                axes.text(x, y, percent(edge.share), halo=True)
        if len(own):
            axes.plot([], [], dashes, color=colour, label=f"{label} correlation")


def _arrow(ends: Matrix, width: float) -> tuple[Matrix, Matrix]:
    """A curve that stops short of both ends, and its head. All but `width` is in inches."""
    start, end = ends @ [1, 1j]
    bend, size = (start + end) / 2 - 1j * _BEND * (end - start), _HEAD + width / 72
    first, last = np.minimum(np.array([_CLEAR, _CLEAR + size]) / abs(end - start), 0.45)
    t = np.linspace(first, 1 - last, 13)
    line = (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end
    head = line[-1] + size * np.exp(1j * np.angle(end - line[-1])) * np.array([1, 0.4j, -0.4j])
    return np.column_stack([line.real, line.imag]), np.column_stack([head.real, head.imag])


def _draw_stocks(axes: Axes, network: Network, places: dict[str, Matrix], area: float) -> None:
    for verdict, colour in (*_COLOURS.items(), ("", style.BLACK)):
        for focal in (False, True):
            if names := [name for name, kind in network.kinds.items() if kind == (verdict, focal)]:
                role = "focal stock" if focal else "auxiliary stock"
                x, y = np.transpose([places[name] for name in names])
                axes.plot(
                    x,
                    y,
                    "D" if focal else "X" if verdict == "Does not help" else "o",
                    color=colour,
                    markersize=np.sqrt(area * (1.3 if focal else 1)),
                    markerfacecolor="white" if verdict == "Cannot tell" else colour,
                    markeredgewidth=0.8,
                    label=f"{verdict}{' (focal)' * focal}" if verdict else role.capitalize(),
                    zorder=3,
                )

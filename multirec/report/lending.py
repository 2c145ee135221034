"""The averaged link's ways of sharing, and the map or network of who lends to whom."""

from collections.abc import Iterator, Mapping
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from scipy import optimize, spatial

from multirec.arrays import Matrix
from multirec.linking.averaged.candidates import NOTHING
from multirec.linking.averaged.link import Averaged
from multirec.linking.skill import HELPS, NO_HELP
from multirec.report import skill, style
from multirec.report.section import Chart, Section
from multirec.report.view import MOST_STOCKS, View
from multirec.report.words import counted, listing, only, percent, rounded

Locations = Mapping[str, tuple[float, float]]  # degrees east and north, by stock

_WAYS = {
    NOTHING: "sharing nothing",
    "one correlation": "one correlation between all stocks",
    "one factor": "one shared pattern",
    "two factors": "two shared patterns",
    "three factors": "three shared patterns",
    "traits": "correlation that falls as stocks differ in their traits",
}
_WORTH_NAMING = 0.05  # a weight
_WEAKEST = 0.1  # correlation that is drawn
_MOST_IN_FULL = 8  # borrowers whose lenders are all drawn
_MOST_OF_MANY = 36  # stocks in the network of a region too large to show whole
_MOST_NUMBERED = 6  # arrows that show their shares
_LEAST_LOCATED = 0.8
_COLOURS = {
    "Borrowing helps": style.GREEN,
    "Does not help": style.ORANGE,
    "Cannot tell": style.GREY,
}


def sections(view: View) -> Iterator[Section]:
    if "lending" not in view.tables:
        return
    lending, findings, charts = view.tables["lending"], [*ways_in_words(view), *_traits(view)], []
    strong = lending[lending["correlation"].abs() >= _WEAKEST]
    if len(strong):
        charts = list(_charts(view, strong))
    else:
        findings.append(f"No stock has a lender with which its correlation reaches {_WEAKEST}.")
    tables = {}
    if "ways_of_sharing" in view.tables:
        ways = view.tables["ways_of_sharing"].sort_values("weight", ascending=False)
        tables["The ways of sharing that got 1% of the weight or more"] = ways[
            ways["weight"] >= 0.01
        ]
    tables["Each stock's main lenders, with their shares of what it borrows"] = _lenders(view)
    yield Section("Who lends to whom", findings, charts, tables)


def _averaged(view: View) -> Averaged:
    assert view.record.index and view.record.index.averaged
    return view.record.index.averaged


def _weights(view: View) -> pd.DataFrame:
    """From the index itself, since a run that borrows has no table of them."""
    averaged = _averaged(view)
    ways = [(way.name, way.autocorrelated, way.paired) for way in averaged.candidates]
    table = pd.DataFrame(ways, columns=["way", "autocorrelated", "paired"])
    return table.assign(weight=averaged.weights)


def ways_in_words(view: View) -> Iterator[str]:
    if not view.averaged:
        return
    table = _weights(view)
    totals = table.groupby("way")["weight"].sum().sort_values(ascending=False)
    shares = [
        f"{percent(weight)} to {_WAYS.get(str(way), way)}"
        for way, weight in totals[totals >= _WORTH_NAMING].items()
    ]
    line = f"The ways of sharing earn their weight on hidden years. It went {listing(shares)}."
    extras = {
        "autocorrelated": "have deviations that persist from year to year",
        "paired": "also let a stock follow particular lenders",
    }
    for column, what in extras.items():
        if (weight := table["weight"][table[column]].sum()) >= _WORTH_NAMING:
            line += f" Ways with {percent(weight)} of the weight {what}."
    yield line


def _traits(view: View) -> Iterator[str]:
    """How fast correlation falls with each trait, if that way got any weight."""
    if "trait_effects" not in view.tables:
        return
    ways, effects = _weights(view), view.tables["trait_effects"]
    if ways["weight"][ways["way"] == "traits"].sum() < _WORTH_NAMING:
        yield "The traits got next to no weight: stocks that are alike in them share no more."
        return
    falls = []
    for trait, scale, halving in effects[["trait", "scale", "halving_difference"]].to_numpy():
        if scale == "label":
            falls.append(f"falls by {percent(1 - 0.5 ** (1 / halving))} with another {trait}")
        elif scale == "log":
            falls.append(f"falls by {percent(1 - 0.5 ** (np.log(2) / halving))} as {trait} doubles")
        else:
            unit = "km" if scale == "km" else f"in {trait}"
            falls.append(f"halves with every {rounded(halving)} {unit}")
    common, local = effects[["common_correlation", "local_correlation"]].iloc[0]
    yield (
        f"By their traits, any two stocks have a correlation of {common:.2f}, and two that are "
        f"just alike have {local:.2f} more. That further part {listing(falls, len(falls))}."
    )


def _lenders(view: View) -> pd.DataFrame:
    lending = view.by_stock("lending")
    rows = [
        (name, listing(f"{r.lender} ({percent(r.share)})" for r in lending[name].itertuples()))
        for name in (*view.focal, *view.auxiliary)
        if name in lending
    ]
    return pd.DataFrame(rows, columns=["stock", "lenders"])


def _charts(view: View, lending: pd.DataFrame) -> Iterator[Chart]:
    """The more stocks there are, the fewer of each one's lenders are drawn."""
    lending = lending.sort_values("share", ascending=False, kind="stable")
    every = list(dict.fromkeys([*view.stocks, *lending["lender"]]))
    few = len(view.stocks) <= _MOST_IN_FULL
    key = (
        " A thicker one is a larger share of what the stock borrows. Correlations weaker than "
        f"{_WEAKEST} are left out."
    )
    if located := _locations(view, every):
        caption = (
            "Each stock is drawn at its location, or beside it at the end of a dotted line. "
            f"{'Arrows' if len(located) <= MOST_STOCKS else 'Lines'} run to each stock from its "
            f"main lender{'s' * few}.{key}"
        )
        if lacking := len(every) - len(located):
            caption += f" The map lacks {counted(lacking, 'stock')} with no location."
        network = _network(
            view, list(located), lending if few else lending.groupby("stock").head(1)
        )
        draw = partial(_draw, network, located)
        yield Chart("lending_map", "Map of who lends to whom", caption, draw)
    lending = lending if few else lending.groupby("stock").head(2)
    shown = every if len(every) <= MOST_STOCKS else _some_with_lenders(view, lending)
    caption = f"Arrows run to each stock from its {'two ' * (not few)}main lenders.{key}"
    draw = partial(_draw, _network(view, shown, lending), {})
    yield Chart("lending", "Network of who lends to whom", caption + only(shown, every), draw)


def _some_with_lenders(view: View, lending: pd.DataFrame) -> list[str]:
    """As many as can be named: chosen and focal stocks first, each with its lenders."""
    lenders, shown = lending.groupby("stock")["lender"].agg(list), list[str]()
    for name in (*view.chosen, *view.focal, *view.stocks):
        more = list(dict.fromkeys([*shown, name, *lenders.get(name, [])]))
        if len(more) > _MOST_OF_MANY:
            break
        shown = more
    return shown


def _network(view: View, names: list[str], lending: pd.DataFrame) -> nx.DiGraph:
    network = nx.DiGraph()
    network.add_nodes_from((name, {"kind": kind}) for name, kind in _kinds(view, names).items())
    for edge in lending[lending["stock"].isin(names) & lending["lender"].isin(names)].itertuples():
        network.add_edge(edge.lender, edge.stock, share=edge.share, positive=edge.correlation > 0)
    return network


def _kinds(view: View, names: list[str]) -> dict[str, tuple[str, bool]]:
    """Each stock's entry in the legend, and whether it is focal."""
    verdicts = {}
    if "skill" in view.tables and view.summary["converged"]:
        words = {HELPS: "Borrowing helps", NO_HELP: "Does not help"}
        borrowing = skill.by_stock(view)["borrowing"]
        verdicts = {name: words.get(verdict, "Cannot tell") for name, verdict in borrowing.items()}
    return {name: (verdicts.get(name, ""), name in view.focal) for name in names}


def _locations(view: View, names: list[str]) -> Locations:
    """Empty, unless nearly every stock and every focal one has a location, and they differ."""
    assert view.record.index
    table, lenders, found = view.record.index.settings.traits, _averaged(view).traits, {}
    for name in names:
        traits = table.known(name) if table else {}
        traits |= lenders.known(name) | view.stocks.get(name, {}).get("traits", {})
        if "longitude" in traits and "latitude" in traits:
            found[name] = float(traits["longitude"]), float(traits["latitude"])
    enough = len(found) >= _LEAST_LOCATED * len(names) and set(view.focal) <= set(found)
    return found if enough and len(set(found.values())) > 1 else {}


def _draw(network: nx.DiGraph, located: Locations) -> Figure:
    count, named = len(network), len(network) <= MOST_STOCKS
    height = 3.2 if count <= _MOST_IN_FULL else 6.5
    labels = {name: style.plain(name, 30 if count <= _MOST_IN_FULL else 22) for name in network}
    if located:
        figure, axes = style.panel("Longitude", "Latitude", height)
    else:
        figure, axes = style.canvas(height)
    inches = np.array(axes.get_position().size) * figure.get_size_inches()
    # The room that each stock needs, in inches
    cell = np.full(2, 0.13 if count <= 200 else 0.07)
    if named:
        wide = 0.2 + 0.075 * max(map(len, labels.values()))
        cell = np.array([max(wide, 0.9), 0.7 if count <= _MOST_IN_FULL else 0.42])
    true = _on_map(axes, located, inches, cell) if located else _laid_out(network, inches, cell)
    corner, size = np.array([axes.viewLim.min, axes.viewLim.size])
    true, apart = (corner + size * at / inches for at in (true, _set_apart(true, inches, cell)))
    if located:
        for ends in np.stack([true, apart], axis=2):
            axes.plot(*ends, ":", color=style.GREY, linewidth=0.5, zorder=0.5)
        axes.plot(*true.T, ".", color=style.GREY, markersize=2 if named else 0.5, zorder=0.5)
    places = dict(zip(network, apart, strict=True))
    _draw_edges(axes, network, places, named)
    _draw_stocks(axes, network, places, 45 if named else 22 if count <= 200 else 9)
    for name in network if named else ():
        axes.annotate(
            labels[name],
            places[name],
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=style.SMALL,
            bbox={"color": "white", "alpha": 0.6, "pad": 0.3},
        )
    axes.tick_params(bottom=True, left=True, labelbottom=True, labelleft=True)  # networkx hid them
    axes.set(xlim=(corner[0], corner[0] + size[0]), ylim=(corner[1], corner[1] + size[1]))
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
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "SN")))
    return (degrees - low) * per_degree


def _degrees(value: float, sides: str) -> str:
    side = sides[int(value > 0)] if 0 < abs(value) < 180 else ""
    return f"{round(abs(value), 4):g}°{side}"


def _laid_out(network: nx.DiGraph, inches: Matrix, cell: Matrix) -> Matrix:
    """Inches from the lower left corner. Stocks that are joined draw together."""
    if len(network) <= _MOST_IN_FULL:
        layout = nx.circular_layout(network)
    else:
        layout = nx.forceatlas2_layout(network.to_undirected(), strong_gravity=True, seed=0)
    at = np.array([layout[name] for name in network])
    span = np.ptp(at, axis=0)
    share = np.where(span > 1e-6, (at - at.min(axis=0)) / np.maximum(span, 1e-6), 0.5)
    room = (inches - cell) * [0.6 if len(network) <= _MOST_IN_FULL else 1, 1]
    return inches / 2 + (share - 0.5) * room


def _set_apart(at: Matrix, inches: Matrix, cell: Matrix) -> Matrix:
    """Where stocks crowd, give each a cell of a grid, with the least squared distance moved."""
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


def _draw_edges(axes: Axes, network: nx.DiGraph, places: dict[str, Matrix], arrows: bool) -> None:
    curved = {"connectionstyle": "arc3,rad=0.12", "node_size": 90} if arrows else {}
    looks = (True, "Positive", style.BLUE, "-"), (False, "Negative", style.VERMILION, "--")
    for positive, label, colour, dashes in looks:
        if edges := [edge for edge in network.edges if network.edges[edge]["positive"] == positive]:
            shares = np.array([network.edges[edge]["share"] for edge in edges])
            nx.draw_networkx_edges(
                network,
                places,
                edges,
                width=list((0.3 + 3 * shares) * (1 if arrows else 0.6)),
                edge_color=colour,
                style=dashes,
                alpha=0.6,
                arrows=arrows,
                ax=axes,
                **curved,
            )
            axes.plot([], [], dashes, color=colour, label=f"{label} correlation")
    if len(network.edges) <= _MOST_NUMBERED:
        texts = {edge: percent(network.edges[edge]["share"]) for edge in network.edges}
        nx.draw_networkx_edge_labels(
            network,
            places,
            texts,
            0.42,
            font_size=int(style.SMALL),
            rotate=False,
            ax=axes,
            **curved,
        )


def _draw_stocks(axes: Axes, network: nx.DiGraph, places: dict[str, Matrix], area: float) -> None:
    kinds = dict(network.nodes(data="kind"))
    for verdict, colour in (*_COLOURS.items(), ("", style.BLACK)):
        for focal in (False, True):
            if names := [name for name in network if kinds[name] == (verdict, focal)]:
                role = "focal stock" if focal else "auxiliary stock"
                label = f"{verdict}{' (focal)' * focal}" if verdict else role.capitalize()
                nx.draw_networkx_nodes(
                    network,
                    places,
                    names,
                    node_size=area * (1.3 if focal else 1),
                    node_color="white" if verdict == "Cannot tell" else colour,
                    edgecolors=colour,
                    node_shape="D" if focal else "X" if verdict == "Does not help" else "o",
                    linewidths=0.8,
                    label=label,
                    ax=axes,
                )

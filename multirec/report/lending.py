"""The averaged link's ways of sharing, and the map or network of who lends to whom."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from multirec.linking.averaged.candidates import NOTHING
from multirec.linking.averaged.link import Averaged
from multirec.linking.skill import HELPS, NO_HELP
from multirec.report import skill
from multirec.report.lending_network import MOST_IN_FULL, Locations, Network, draw_network
from multirec.report.section import Chart, Section
from multirec.report.view import MOST_STOCKS, View
from multirec.report.words import counted, listing, only, percent, rounded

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
_MOST_OF_MANY = 36  # stocks in the network of a region too large to show whole
_LEAST_LOCATED = 0.8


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
    few = len(view.stocks) <= MOST_IN_FULL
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
        draw = partial(draw_network, network, located)
        yield Chart("lending_map", "Map of who lends to whom", caption, draw)
    lending = lending if few else lending.groupby("stock").head(2)
    shown = every if len(every) <= MOST_STOCKS else _some_with_lenders(view, lending)
    caption = f"Arrows run to each stock from its {'two ' * (not few)}main lenders.{key}"
    draw = partial(draw_network, _network(view, shown, lending), {})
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


def _network(view: View, names: list[str], lending: pd.DataFrame) -> Network:
    among = lending["stock"].isin(names) & lending["lender"].isin(names)
    return Network(_kinds(view, names), lending[among])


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

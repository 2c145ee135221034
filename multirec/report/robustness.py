"""How robust a fit is: figures of its peels, jitter, profiles, sensitivity and bootstrap."""

from typing import Any

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.spec.tables import DATA_TYPES

_FITS = {
    "single": ("Alone", style.ALONE),
    "linked": ("Linked", style.LINKED),
    "calibrated": ("Calibrated", style.CALIBRATED),
}
_QUANTITIES = {
    "ssb": "Spawning output (own units)",
    "recruits": "Recruits (thousands)",
    "depletion": "Depletion",
}
_MOST_ROWS, _MOST_LINES, _YEARS_SHOWN = 50, 12, 30


def label(data: object, fleet: object) -> str:
    return f"{fleet} {str(data).replace('_', ' ')}".strip()


def _reported(table: pd.DataFrame) -> pd.DataFrame:
    linked = table["fit"] == "linked"
    return table[linked] if linked.any() else table[table["fit"] == "single"]


def _dots(table: pd.DataFrame, columns: dict[str, str]) -> tuple[Figure, list]:
    """A row a stock and a panel a column, with a dot for each fit. Of many, the largest."""
    size = table[next(iter(columns))].abs().groupby(table["stock"], sort=False).max()
    names = list(size.index[size.fillna(0).rank(method="first", ascending=False) <= _MOST_ROWS])
    figure, panels = style.rows(names, list(columns.values()))
    table = table[table["stock"].isin(names)]
    for axes, column in zip(panels, columns, strict=True):
        for i, (fit, (name, colour)) in enumerate(_FITS.items()):
            if len(own := table[table["fit"] == fit]):
                marks: dict[str, Any] = {
                    "markersize": 5 - i,
                    "label": name if table["fit"].nunique() > 1 else None,
                }
                axes.plot(
                    own[column], own["stock"].map(names.index), "osD"[i], color=colour, **marks
                )
    return figure, panels


def rho_by_stock(table: pd.DataFrame) -> pd.DataFrame:
    wide = table.pivot_table("rho", ["stock", "fit"], "quantity", sort=False)
    return wide.rename_axis(columns=None).reset_index()


def rho(table: pd.DataFrame) -> Figure:
    wide = rho_by_stock(table)
    names = {"ssb": "Spawning output", "recruits": "Recruits", "f": "F"}
    figure, panels = _dots(
        wide, {key: f"{name}: rho" for key, name in names.items() if key in wide}
    )
    panels[0].axvspan(-0.15, 0.2, color=style.PALE, alpha=0.4, zorder=0)
    for axes in panels:
        style.reference(axes, vertical=True)
    style.legend(figure)
    return figure


def link_scores(table: pd.DataFrame) -> Figure:
    own = table[table["quantity"] == "deviation"]
    single, linked = (own[own["final"] == final] for final in ("single", "linked"))
    wide = single.merge(linked, on=["stock", "fit"], suffixes=("", "_linked"))
    columns = {
        "rmse": "Deviation RMSE, final alone",
        "rmse_linked": "Deviation RMSE, final linked",
        "coverage": "95% coverage, final alone",
    }
    figure, panels = _dots(wide, columns)
    for axes in panels[:2]:
        axes.set_xlim(0, 1.08 * wide[["rmse", "rmse_linked"]].max().max())
    panels[2].set_xlim(min(0.5, wide["coverage"].min() - 0.05), 1.03)
    style.reference(panels[2], 0.95, vertical=True)
    style.legend(figure)
    return figure


def jitter(table: pd.DataFrame) -> Figure:
    starts = table[(table["replicate"] > 0) & table["converged"]]
    figure, (axes,) = _dots(starts if len(starts) else table, {"change": "Change in the objective"})
    axes.x.scale = "symlog"
    low, high = axes.get_xlim()
    axes.set_xlim(
        min(2 * starts["change"].min(), -0.15) if len(starts) else low, max(2 * high, 1.5)
    )
    style.reference(axes, vertical=True)
    style.legend(figure)
    return figure


def peels(table: pd.DataFrame) -> Figure:
    fits = {"single_": "Alone", "": "Linked"} if "single_ssb" in table else {"": ""}
    columns = [(prefix, quantity) for quantity in ("ssb", "recruits") for prefix in fits]
    titles, ylabels = [fits[p] for p, _ in columns], [_QUANTITIES[q] for _, q in columns]
    figure, panels = style.panels(titles, "Year", ylabels, across=2)
    table = table[table["year"] > table["year"].max() - max(_YEARS_SHOWN, table["peel"].max() + 10)]
    colours = style.ordered(table["peel"].max() + 1)
    for axes, (prefix, quantity) in zip(panels, columns, strict=True):
        name = prefix + quantity
        for peel, own in table[table[f"{prefix}converged"] | (table["peel"] == 0)].groupby("peel"):
            se, shown = None if peel else own[f"{name}_se"], f"To {own['year'].max()}"
            line = style.band(axes, own["year"], own[name], se, colours[peel], shown, positive=True)
            line.zorder = 2 if peel else 3
            axes.plot(
                own["year"].iloc[-1], own[name].iloc[-1], "o", color=colours[peel], markersize=3.5
            )
        axes.set_ylim(0, 1.5 * max(table[name].fillna(0).max(), 1e-12))
    for alone, linked in zip(panels[::2], panels[1::2], strict=True) if len(fits) > 1 else ():
        for axes in (alone, linked):
            axes.set_ylim(0, max(alone.get_ylim()[1], linked.get_ylim()[1]))
    style.legend(figure)
    return figure


def hindcasts(skill: pd.DataFrame, table: pd.DataFrame) -> Figure:
    table = _reported(table).merge(skill[["stock", "fit", "data", "fleet", "mase"]])
    groups = list(table.groupby(["data", "fleet", "group"]))
    groups = sorted(groups, key=lambda pair: (pair[0][0] != "indices", -len(pair[1])))[:12]
    titles = [
        f"{style.plain(f'{fleet} {group}' if group.startswith('age ') else fleet, 20)}: "
        f"MASE {own['mase'].iloc[0]:.2f}"
        for (_, fleet, group), own in groups
    ]
    ylabels = [DATA_TYPES[key[0]].unit for key, _ in groups]
    figure, panels = style.panels(titles, "Year", ylabels)
    for axes, (_, own) in zip(panels, groups, strict=True):
        own = own.sort_values("year")
        axes.plot(
            own["year"],
            own["observed"],
            "o-",
            color=style.BLACK,
            markersize=4,
            linewidth=0.7,
            label="Observed",
        )
        axes.plot(
            own["year"], own["expected"], "D", color=style.PURPLE, markersize=4, label="Predicted"
        )
        axes.plot(
            own["year"], own["naive"], "_", color=style.GREY, markersize=9, label="Last observation"
        )
        axes.set_xlim(table["year"].min() - 0.5, table["year"].max() + 0.5)
    style.legend(figure)
    return figure


def profile(table: pd.DataFrame) -> Figure:
    fits = [fit for fit in _FITS if fit in set(table["fit"])]
    titles = [_FITS[fit][0] * (len(fits) > 1) for fit in fits]
    parameter = style.plain(table["parameter"].iloc[0], 70)
    figure, panels = style.panels(titles, parameter, "Change in the objective", height=2.6)
    table = table.assign(name=list(map(label, table["component"], table["fleet"])))
    reach = table[table["name"] != "total"].groupby("name")["change"].max()
    names = list(reach[reach > 0.02].nlargest(_MOST_LINES).index)
    for axes, fit in zip(panels, fits, strict=True):
        for name, own in table[table["fit"] == fit].groupby("name"):
            if name == "total":
                look: dict[str, Any] = {
                    "color": style.BLACK,
                    "linewidth": 2.2,
                    "marker": "o",
                    "markersize": 3,
                }
                axes.set_ylim(-0.1, 1.3 * np.clip(own["change"].max(), 3, 15))
            elif name in names:
                place = names.index(name)
                look = style.line_style(place + place // 6) | {"linewidth": 1.1}  # never black
            else:
                continue
            axes.plot(own["value"], own["change"], label=style.plain(name), **look)
        style.reference(axes, 1.92)
    style.legend(figure)
    return figure


def sensitivity(table: pd.DataFrame) -> Figure:
    table = _reported(table).assign(name=lambda t: list(map(label, t["data"], t["fleet"])))
    names = list(table["ssb_change"].abs().groupby(table["name"]).max().nlargest(_MOST_ROWS).index)
    columns = {"ssb": "Spawning output", "depletion": "Depletion", "f": "F"}
    figure, panels = style.rows(names, [f"{name}: change (%)" for name in columns.values()])
    for axes, column in zip(panels, columns, strict=True):
        for i, (weight, own) in enumerate(table[table["name"].isin(names)].groupby("weight")):
            look: dict[str, Any] = {"color": style.line_style(i + 2)["color"], "markersize": 4.5}
            shown = f"Weight {weight:g}" if weight else "Dropped"
            axes.plot(
                100 * own[f"{column}_change"],
                own["name"].map(names.index),
                "oDs^"[i % 4],
                label=shown,
                **look,
            )
        style.reference(axes, vertical=True)
    style.legend(figure)
    return figure


def bootstrap(table: pd.DataFrame) -> Figure:
    table = _reported(table)
    figure, panels = style.panels(
        [""] * 3, "Year", list(_QUANTITIES.values()), across=3, height=1.9
    )
    for axes, quantity in zip(panels, _QUANTITIES, strict=True):
        own = table[table["quantity"] == quantity]
        style.fan(axes, own["year"], own[["lower", "median", "upper"]], style.PURPLE, "Refits")
        axes.plot(
            own["year"],
            own["truth"],
            color=style.BLACK,
            linewidth=0.9,
            linestyle="--",
            label="The fit",
        )
        axes.set_ylim(bottom=0)
    style.legend(figure)
    return figure


def reweighted(table: pd.DataFrame) -> Figure:
    figure, panels = style.panels(
        [""] * 3, "Year", list(_QUANTITIES.values()), across=3, height=1.9
    )
    for axes, name in zip(panels, _QUANTITIES, strict=True):
        for (weights, own), colour in zip(
            table.groupby("weights"), (style.GREY, style.PURPLE), strict=False
        ):
            band = own["year"], own[name], own[f"{name}_se"], colour, weights.capitalize()
            style.band(axes, *band, positive=True, linestyle="-" if weights == "given" else "--")
        axes.set_ylim(bottom=0)
    style.legend(figure)
    return figure

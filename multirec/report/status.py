"""Where a model's stock stands: its last ten years, its fishing intensity and its phase plot."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from multirec.report import amounts, style
from multirec.report.drawing.figure import Axes, Figure
from multirec.report.section import STATUS, Chart, Section, Table
from multirec.report.targets import Level, draw_levels, levels
from multirec.report.units import TONNES, Quantities
from multirec.report.view import View


def sections(view: View) -> Iterator[Section]:
    for stock, fishing in view.by_stock("exploitation").items():
        about, found = view.quantities(stock), levels(view, stock)
        yearly = fishing.merge(view.of("series", stock)[["year", "ssb", "depletion", "f"]])
        caption = (
            "SPR is a recruit's lifetime spawning output under a year's fishing and biology, as a "
            "share of that with no fishing. In the phase plot, each point sets a year's fishing "
            "against its spawning output, from dark in the first year to light in the last."
        )
        if not _by_f(about, found):
            caption += " Relative fishing intensity is (1 - SPR) / (1 - the target SPR)."
        draw = partial(_fishing, yearly, about, found)
        chart = Chart("phase", "Fishing intensity and phase plot", caption, draw, stock)
        tables = dict(_recent(view.of("summary_years", stock), about, view))
        yield Section(STATUS, charts=[chart], tables=tables, stock=stock)


def _recent(rows: pd.DataFrame, about: Quantities, view: View) -> Iterator[tuple[str, Table]]:
    def series(name: str) -> dict[str, list[str]]:
        if name not in rows:
            return {}
        return amounts.column(about.title(name), rows[name], about.unit(name), rows[f"{name}_se"])

    which = " of the linked fit" * view.linked + ", with 95% intervals" * view.fitted
    which += " that are too narrow" * view.penalized + " (summary_years.csv)"
    names = ["total_biomass", "summary_biomass", "ssb", "depletion", "recruits"]
    if "total_biomass" in rows and rows["total_biomass"].equals(rows["summary_biomass"]):
        del names[1]
    stock = amounts.joined([amounts.labels("Year", rows["year"]), *map(series, names)])
    yield f"Biomass and recruitment in the last ten years{which}", Table(stock, labels=1)
    rows = rows[rows["catch"].notna()]
    columns = [amounts.labels("Year", rows["year"])]
    columns += [amounts.column("Dead catch", rows["catch"], TONNES), series("f")]
    if about.spec["reporting"]["f"] != "exploitation":
        title = f"Exploitation rate\ncatch / {about.title('summary_biomass').lower()}"
        columns.append(amounts.column(title, rows["exploitation_rate"]))
    columns.append(amounts.column("SPR", rows["spr"]))
    if not _by_f(about, []):
        title = "Relative fishing intensity\n(1 - SPR) / (1 - target)"
        columns.append(amounts.column(title, rows["fishing_intensity"]))
    yield f"Exploitation in the last ten years{which}", Table(amounts.joined(columns), labels=1)


def _by_f(about: Quantities, found: list[Level]) -> bool:
    """An ICES stock is judged by its F, and not by its SPR."""
    unstated = about.is_ices and "benchmarks" not in about.spec
    return unstated or any(level.quantity == "f" for level in found)


def _fishing(yearly: pd.DataFrame, about: Quantities, found: list[Level]) -> Figure:
    titles = ["Spawning potential ratio", "Phase plot"]
    figure, (spr, phase) = style.panels(titles, ["Year", ""], ["SPR", ""], height=2.6)
    style.band(spr, yearly["year"], yearly["spr"], None, style.BLUE)
    spr.set_ylim(0, 1.03)
    if _by_f(about, found):
        across, up = "ssb", "f"
        about.unit("ssb").put_on(phase.x, yearly["ssb"].max(), about.title("ssb"))
        about.unit("f").put_on(phase.y, 0, about.title("f"))
    else:
        across, up = "depletion", "fishing_intensity"
        phase.x.label, phase.y.label = "Depletion (share of unfished)", "Relative fishing intensity"
        target = yearly["spr_target"].iloc[0]
        label = f"Target SPR ({target:.3g})"
        found = [*found, Level("spr", label, target), Level(up, label, 1.0)]
        draw_levels(spr, found, "spr")
    _path(phase, yearly["year"].to_numpy(), yearly[across].to_numpy(), yearly[up].to_numpy())
    draw_levels(phase, found, across, vertical=True)
    draw_levels(phase, found, up)
    phase.set_xlim(left=0)
    phase.set_ylim(0, 1.05 * phase.get_ylim()[1])
    style.legend(figure)
    return figure


def _path(axes: Axes, years: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    axes.plot(x, y, color=style.PALE, linewidth=0.9)
    style.in_order(axes, x, y)
    last = f"{years[-1]}"
    axes.plot(x[-1:], y[-1:], "D", color=style.VERMILION, markersize=5, label=last, zorder=3)
    axes.text(x[0], y[0], f"{years[0]}", lift=8, halo=True)

"""The targets and limits that a stock's figures show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multirec.report import style
from multirec.report.drawing.figure import Axes
from multirec.report.view import View
from multirec.report.words import rounded

_TARGET, _LIMIT = 0.4, 0.2  # of depletion, where a model states none


class Level(NamedTuple):
    """A value of the series `quantity`."""

    quantity: str
    label: str
    value: float
    is_limit: bool = False

    @property
    def in_words(self) -> str:
        name = self.label.partition(" (")[0]
        name = f"the {name.lower()}" if name.lower().endswith(("target", "limit")) else name
        return f"{name} of {rounded(self.value)}"


def levels(view: View, stock: str) -> list[Level]:
    """ICES's points if the stock has them, and else its target and limit of depletion."""
    found = list(_ices(view, stock)) or _depletion(view, stock)
    return [level for level in found if np.isfinite(level.value)]


def draw_levels(axes: Axes, found: list[Level], quantity: str, vertical: bool = False) -> None:
    for level in (level for level in found if level.quantity == quantity):
        colour, dashes = (style.BLACK, ":") if level.is_limit else (style.GREY, "--")
        look = {"color": colour, "linestyle": dashes, "linewidth": 1.0, "zorder": 1.5}
        style.reference(axes, level.value, vertical=vertical, label=level.label, **look)


def _ices(view: View, stock: str) -> Iterator[Level]:
    if len(points := view.as_advised("ices_reference_points", stock)):
        value = dict(zip(points["name"], points["value"], strict=True))
        yield Level("ssb", "MSY Btrigger", value.get("btrigger", np.nan))
        yield Level("ssb", "Blim", value.get("blim", np.nan), is_limit=True)
        yield Level("f", "Fmsy", value.get("fmsy", np.nan))


def _depletion(view: View, stock: str) -> list[Level]:
    """As advice took them, or else projections, or else as the model's benchmarks have them."""
    about, series = view.quantities(stock), view.of("series", stock)
    advised, projected = (
        view.as_advised("advice_stocks", stock),
        view.of("projection_stocks", stock),
    )
    given = about.spec.get("benchmarks", {})
    target, limit = given.get("depletion", np.nan), given.get("limit", np.nan)
    if len(advised) and "depletion_target" in advised:
        target, limit = advised[["depletion_target", "depletion_limit"]].iloc[0]
    elif len(projected) and projected["projected"].all():
        target, limit = projected[["target", "limit"]].iloc[0]
        if about.is_ices or not series["depletion"].notna().any():
            return [Level("ssb", "Target", target), Level("ssb", "Limit", limit, is_limit=True)]
        unfished = (series["ssb"] / series["depletion"]).median()
        target, limit = target / unfished, limit / unfished
    elif not about.spec or (about.is_ices and not given):
        return []
    target = _level("target", target, _TARGET)
    limit = _level("limit", limit, _LIMIT if target.value > _LIMIT else np.nan)
    return [target, limit]


def _level(kind: str, value: float, default: float) -> Level:
    name, value = (kind, value) if np.isfinite(value) else (f"default {kind}", default)
    return Level("depletion", f"{name.capitalize()} ({value:.3g})", value, kind == "limit")

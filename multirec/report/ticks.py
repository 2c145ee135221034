"""Ticks whose labels fit a fixed margin, and need no typesetting of formulas."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.ticker import Locator, MaxNLocator, NullLocator, ScalarFormatter

_LONGEST = 7


class ShortNumbers(ScalarFormatter):
    """12.5k, 3M and 2e-5. Ticks that differ only in late digits get matplotlib's offset."""

    _short = False

    def format_ticks(self, values: Sequence[Any]) -> list[str]:
        largest = max((abs(value) for value in values), default=0.0)
        labels = [_short(value, largest) for value in values]
        self._short = all(len(label) <= _LONGEST for label in labels)
        if self._short:
            return [self.fix_minus(label) for label in labels]
        return super().format_ticks(list(values))

    def get_offset(self) -> str:
        return "" if self._short else super().get_offset()


class WholeNumbers(MaxNLocator):
    """At least two whole numbers, where the axis holds two."""

    def __init__(self, bins: int) -> None:
        super().__init__(bins, steps=[1, 2, 5, 10], integer=True)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks = np.round(super().tick_values(vmin, vmax), 9)
        return ticks[ticks % 1 == 0]


class LogTicks(Locator):
    """About five round numbers on a logarithmic axis."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        low = max(low, 1e-300)
        if high < 8 * low:
            ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
        else:
            first, last = int(np.floor(np.log10(low))), int(np.ceil(np.log10(high)))
            powers = 10.0 ** np.arange(first, last + 1, 1 + (last - first) // 7)
            steps = [1, 2, 5] if high < 60 * low else [1, 3] if high < 1e3 * low else [1]
            ticks = np.outer(powers, steps).ravel()
        return ticks[(ticks >= low) & (ticks <= high)]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if not 0 < v0 <= v1 < np.inf:
            return (v1 / 1e3, v1) if 0 < v1 < np.inf else (1.0, 10.0)
        return (v0, v1) if v0 < v1 else (v0 / 2, v1 * 2)


def hasten(axes: Axes) -> None:
    """Draw a panel's ticks by moving one along, since making each takes half of a figure's time.

    An axis is left alone if it is not one of ours, or has more to it than even, labelled ticks.
    """
    both = axes.xaxis, axes.yaxis
    if any(isinstance(axis.get_major_formatter(), ShortNumbers) for axis in both):
        for axis in both:
            if len(axis.majorTicks) == 1 and isinstance(axis.get_minor_locator(), NullLocator):
                axis.draw = partial(_draw, axis)  # type: ignore[method-assign]


def _draw(axis: Axis, renderer: RendererBase) -> None:
    places, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
    labels = formatter.format_ticks(list(places))
    if formatter.get_offset() or not axis.get_visible():
        type(axis).draw(axis, renderer)
        return
    tick, (low, high) = axis.majorTicks[0], sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low) if axis.get_scale() == "linear" else 0.0
    for place, label in zip(places, labels, strict=True):
        if low - slack <= place <= high + slack:
            tick.update_position(place)
            tick.label1.set_text(label)
            tick.label2.set_text(label)
            tick.draw(renderer)
    axis.label.draw(renderer)


def _short(value: float, largest: float) -> str:
    if value == 0:
        return "0"
    if not 1e-3 <= abs(value) < 1e12:
        digits, power = f"{value:.6e}".split("e")
        return f"{float(digits):g}e{int(power)}"
    for size, letter in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if largest >= 1e4 and abs(value) >= size:
            return f"{value / size:.10g}{letter}"
    return f"{value:.10g}"

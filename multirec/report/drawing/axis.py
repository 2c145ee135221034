"""One axis of a panel: its scale, its limits, and ticks whose labels fit a fixed margin."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

LINEAR_WITHIN = 0.1  # of 0, on a "symlog" scale
_MARGIN = 0.05
_LONGEST = 7
_WORDS = (1e12, "trillions"), (1e9, "billions"), (1e6, "millions"), (1e3, "thousands")


class Numbering(NamedTuple):
    """How an axis writes a value. `note` says what was taken out of them all."""

    write: Callable[[float], str]
    note: str = ""


@dataclass
class Axis:
    """`bins` is the most gaps between ticks, and `pad` the inches from the axis to its label.

    Ticks are written in units of `per`, which the label names, unless `write` or `named` is given.
    """

    label: str = ""
    scale: Literal["linear", "log", "symlog"] = "linear"
    limits: tuple[float, float] | None = None
    bins: int = 5
    whole: bool = False
    per: float = 1.0
    write: Callable[[float], str] | None = None
    named: dict[float, str] | None = None
    visible: bool = True
    pad: float = 0.0

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Values as distances along the axis."""
        if self.scale == "log":
            return np.log10(np.maximum(values, 1e-300))
        if self.scale == "symlog":
            size = np.abs(values) / LINEAR_WITHIN
            return np.sign(values) * (np.minimum(size, 1) / 0.9 + np.log10(np.maximum(size, 1)))
        return values

    def around(self, values: np.ndarray) -> tuple[float, float]:
        """Limits that hold the values, with a margin."""
        values = values[np.isfinite(values)]
        values = values[values > 0] if self.scale == "log" else values
        if not values.size:
            return (1.0, 10.0) if self.scale == "log" else (0.0, 1.0)
        low, high = self.apart(float(values.min()), float(values.max()))
        if self.scale == "log":
            factor = math.exp(_MARGIN * (math.log(high) - math.log(low)))
            return low / factor, high * factor
        if self.scale == "symlog":
            return low - _MARGIN * abs(low), high + _MARGIN * abs(high)
        return low - _MARGIN * (high - low), high + _MARGIN * (high - low)

    def apart(self, first: float, last: float) -> tuple[float, float]:
        """Limits that differ by more than rounding errors."""
        if abs(last - first) > max(1e-12 * abs(first), 1e-200):
            return first, last
        room = 1.0 if self.whole or abs(first) < 1e-100 else _MARGIN * abs(first)
        return first - room, last + room

    def ticks(self, first: float, last: float) -> list[float]:
        low, high = sorted((first, last))
        if self.named is not None:
            return [place for place in self.named if low <= place <= high]
        if self.scale == "symlog":
            powers = [LINEAR_WITHIN * 10.0**power for power in range(16)]
            every = [*(-power for power in powers[::-1]), 0.0, *powers]
            return [place for place in every if low <= place <= high]
        if self.scale == "log" and high >= 8 * low:
            return _log_ticks(max(low, 1e-300), high)
        return _even_ticks(low, high, 4 if self.scale == "log" else self.bins, self.whole)

    def numbering(self, ticks: Sequence[float]) -> Numbering:
        if (named := self.named) is not None:
            return Numbering(lambda place: named.get(place, ""))
        if self.write:
            return Numbering(self.write)
        if self.scale != "linear":
            return Numbering(lambda value: _short(value / self.per, True))
        largest = max(map(abs, ticks), default=0.0) / self.per
        size, note = (
            next(p for p in _WORDS if largest >= p[0]) if 1e5 <= largest < 1e17 else (1, "")
        )
        per, commas = self.per * size, largest / size >= 1e4
        if all(len(_short(abs(tick) / per, commas)) <= _LONGEST for tick in ticks):
            return Numbering(lambda value: _short(value / per, commas), note)
        start = ticks[0]
        return Numbering(
            lambda value: _short(float(f"{(value - start) / self.per:.3g}"), True),
            f"{start / self.per:+,.13g}",
        )


def _even_ticks(low: float, high: float, bins: int, whole: bool) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten: as many as `bins` allows, and at least two."""
    power = 10.0 ** math.floor(math.log10((high - low) / bins))
    steps = [power * multiple for multiple in (10, 5, 2, 1, 0.5, 0.2)]
    fitting = min(step for step in steps if step * bins >= (high - low) * (1 - 1e-9))
    for step in (max(step, whole) for step in steps if step <= fitting):
        first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
        if last > first:
            break
    return [step * count for count in range(first, last + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    multiples = [1, 2, 5] if high < 60 * low else [1, 3] if high < 1e3 * low else [1]
    powers = range(first, min(last, 307) + 1, 1 + (last - first) // 7)
    return [t for p in powers for m in multiples if low <= (t := m * 10.0**p) <= high]


def _short(value: float, commas: bool) -> str:
    if value == 0:
        return "0"
    if 1e-3 * (1 - 1e-9) <= abs(value) < 1e6:
        text = f"{value:,.10g}" if commas else f"{value:.10g}"
    else:
        digits, power = f"{value:.9e}".split("e")
        text = f"{float(digits):.10g}e{int(power)}"
    return text.replace("-", "\N{MINUS SIGN}")

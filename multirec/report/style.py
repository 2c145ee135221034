"""The look of every figure: colours, panel grids, bands and labels.

Panels are placed at fixed distances in inches, and tick labels are kept short to fit.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from multirec.report.drawing.axis import Axis
from multirec.report.drawing.figure import LETTER, TEXT, WIDTH, Axes, Cells, Figure, Mark, Text

# The colour-blind safe palette of Okabe and Ito, without its yellow
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
)  # fmt: skip
GREY, PALE = "#6E6E6E", "#D0D0D0"
ALONE, LINKED, CALIBRATED = BLUE, VERMILION, GREEN
# ColorBrewer's blue to red, and the darker part of viridis
_DIVERGING = "053061 2166AC 4393C3 92C5DE D1E5F0 F7F7F7 FDDBC7 F4A582 D6604D B2182B 67001F"
_ORDERED = "440154 472A7A 3D4D8A 2F6C8E 23888E 22A884 4EC36B"

MOST_PANELS = 25
Z95 = 1.959964
HEADROOM = 4.0  # an axis may cut intervals off at this multiple of the largest value

_Item = TypeVar("_Item")


def plain(text: object, most: int = 40) -> str:
    """A name for a title, label or legend: one line of at most `most` letters."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > most:
        line = f"{line[: most // 2]}…{line[len(line) - (most - 1) // 2 :]}"
    return line


def line_style(place: int) -> dict[str, Any]:
    """A colour and dashes, different for each of 28 lines."""
    turn, colour = divmod(place, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def ordered(count: int) -> list[str]:
    """Colours from dark to light, for things with an order, such as peels."""
    return [f"#{bytes(colour).hex()}" for colour in _blend(_ORDERED, count)]


def _blend(anchors: str, count: int) -> np.ndarray:
    """(colour, RGB), evenly from the first anchor to the last."""
    given = np.frombuffer(bytes.fromhex(anchors), np.uint8).reshape(-1, 3)
    places = np.linspace(0, len(given) - 1, count)
    blended = [np.interp(places, range(len(given)), channel) for channel in given.T]
    return np.column_stack(blended).round().astype(np.uint8)


def pages(items: Sequence[_Item], most: int = MOST_PANELS) -> Iterator[Sequence[_Item]]:
    """Nearly equal runs of `items`, each few enough for one figure."""
    count = -(-len(items) // most)
    for page in range(count):
        yield items[page * len(items) // count : (page + 1) * len(items) // count]


def panel(xlabel: str, ylabel: str, height: float = 2.6) -> tuple[Figure, Axes]:
    figure, (axes,) = panels([""], xlabel, ylabel, height=height)
    return figure, axes


def panels(
    titles: Sequence[object],
    xlabel: str | Sequence[str],
    ylabel: str | Sequence[str],
    *,
    across: int | None = None,
    height: float | None = None,
    right: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """A panel for each title, `height` inches tall, with `right` inches kept free beside them.

    Titles are made plain. A label is one for all panels, or a list with one for each. An x axis
    whose label ends in "year" has whole years.
    """
    count = len(titles)
    across = across or next(n for n, most in enumerate((1, 4, 12, 20, count), 1) if count <= most)
    down = -(-count // across)
    height = height or {1: 2.6, 2: 1.9, 3: 1.45, 4: 1.2}.get(across, 1.0)
    xlabels, ylabels = (None if isinstance(label, str) else label for label in (xlabel, ylabel))
    left, bottom = 0.0 if ylabels else 0.24, 0.02 if xlabels else 0.22
    before, below = 0.8 if ylabels else 0.52, 0.46 if xlabels else 0.28
    wide = (WIDTH - left - right - 0.2) / across
    lines = max(len(_title_lines(title, wide - before)) for title in titles)
    above = 0.18 + 0.14 * lines if any(title != "" for title in titles) else 0.16
    cell = wide, below + height + above
    figure = Figure(bottom + down * cell[1])
    made = []
    for place, title in enumerate(titles):
        row, column = divmod(place, across)
        x, y = left + column * cell[0] + before, bottom + (down - 1 - row) * cell[1] + below
        axes = _axes(figure, x, y, cell[0] - before, height, title)
        if xlabels:
            axes.x.label = xlabels[place]
        if ylabels:
            axes.y.label = ylabels[place]
        if (xlabels[place] if xlabels else str(xlabel)).lower().endswith("year"):
            year_axis(axes)
        made.append(axes)
    if not xlabels:
        middle = (left + before + WIDTH - right - 0.2) / 2
        figure.texts.append(Text(middle, 0.14, str(xlabel), fontsize=TEXT))
    if not ylabels:
        middle = (bottom + below + figure.height - above) / 2
        figure.texts.append(Text(0.14, middle, str(ylabel), rotation=90, fontsize=TEXT))
    return figure, made


def rows(
    names: Sequence[object],
    xlabels: str | Sequence[str],
    *,
    right: float = 0.0,
    spacing: float | None = None,
) -> tuple[Figure, list[Axes]]:
    """Panels side by side, one for each label, with a row for each name: the first at y = 0."""
    xlabels = [xlabels] if isinstance(xlabels, str) else xlabels
    labels = [plain(name, 30) for name in names]
    height = max(0.9, len(names) * (spacing or (0.24 if len(names) <= 20 else 0.15)))
    left = 0.3 + 1.1 * LETTER * max(len(label) for label in labels)
    cell = (WIDTH - left - right) / len(xlabels)
    figure, made = Figure(height + 0.65), []
    for place, xlabel in enumerate(xlabels):
        axes = _axes(figure, left + place * cell, 0.5, cell - 0.3, height)
        axes.x.label, axes.y.named = xlabel, {} if place else dict(enumerate(labels))
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.hlines(range(len(names)), 0, 1, color="#EEEEEE", linewidth=0.6, zorder=0, share=0)
        made.append(axes)
    return figure, made


def canvas(height: float) -> tuple[Figure, Axes]:
    """A figure with no axes to see, in inches from its centre."""
    x, y = (Axis(limits=(-size / 2, size / 2), visible=False) for size in (WIDTH, height))
    axes = Axes((0, 0, WIDTH, height), "", x, y)
    return Figure(height, [axes]), axes


def circle(count: int) -> np.ndarray:
    """(point, x or y), anticlockwise from the right of the unit circle."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def legend(figure: Figure, handles: Sequence[Mark] = ()) -> None:
    """One legend above the panels, of `handles` or else of whatever has a label. Call it last."""
    found = handles or [mark for axes in figure.axes for mark in axes.marks]
    entries = {mark.label: mark for mark in found if mark.label}
    if not entries:
        return
    widths = sorted((0.55 + LETTER * len(label) for label in entries), reverse=True)
    across = max(1, int(np.searchsorted(np.cumsum(widths), WIDTH - 0.2)))
    down = -(-len(entries) // across)
    figure.legend, figure.columns = list(entries.values()), -(-len(entries) // down)
    figure.height += 0.04 + 0.2 * down


def band(
    axes: Axes,
    x: ArrayLike,
    value: ArrayLike,
    se: ArrayLike | None,
    colour: str,
    label: str | None = None,
    *,
    positive: bool = False,
    **line: Any,
) -> Mark:
    """A line with its 95% interval, which is lognormal for a `positive` quantity."""
    x = np.asarray(x)
    if se is not None:
        axes.fill_between(x, *limits(value, se, positive), color=colour, alpha=0.18)
    line = {"linewidth": 1.3, "marker": "o" if len(x) == 1 else None} | line
    return axes.plot(x, np.asarray(value, float), color=colour, label=label, **line)


def intervals(
    axes: Axes,
    place: ArrayLike,
    value: ArrayLike,
    se: ArrayLike,
    colour: str,
    label: str | None = None,
    *,
    positive: bool = False,
    horizontal: bool = False,
    **marks: Any,
) -> Mark:
    """Points with 95% bars. With `horizontal`, as in `rows`, `place` is on the y axis."""
    points = np.asarray(place), np.asarray(value, float)
    bars = axes.hlines if horizontal else axes.vlines
    bars(points[0], *limits(value, se, positive), color=colour, linewidth=1.0)
    x, y = points[:: -1 if horizontal else 1]
    marks = {"marker": "o", "markersize": 3.5, "linestyle": "none", **marks}
    return axes.plot(x, y, color=colour, label=label, **marks)


def fan(
    axes: Axes, x: ArrayLike, quantiles: ArrayLike, colour: str, label: str | None = None
) -> Mark:
    """Nested bands about a median. `quantiles` is [x, quantile], such as q05 ... q95 in order."""
    levels = np.asarray(quantiles, float).T
    for outer in range(len(levels) // 2):
        low, high = levels[outer], levels[-1 - outer]
        axes.fill_between(np.asarray(x), low, high, color=colour, alpha=0.18)
    return band(axes, x, levels[len(levels) // 2], None, colour, label)


def limits(
    value: ArrayLike, se: ArrayLike, positive: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of 95% intervals. A `positive` quantity is lognormal, with that CV."""
    value, se = np.asarray(value, float), np.asarray(se, float)
    if not positive:
        return value - Z95 * se, value + Z95 * se
    cv = np.divide(se, value, out=np.zeros_like(value), where=value > 0)
    factor = np.exp(Z95 * np.sqrt(np.log1p(cv**2)))
    return value / factor, value * factor


def cells(axes: Axes, x: ArrayLike, y: ArrayLike, values: ArrayLike, reach: float) -> Cells:
    """`values` [y, x] between edges, blue at -`reach`, red at `reach`, and grey if missing."""
    x, y, values = (np.asarray(each, float) for each in (x, y, values))
    axes.cells = Cells(x, y, values, reach, _blend(_DIVERGING, 81))
    return axes.cells


def in_order(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Points from dark to light."""
    runs = np.array_split(np.arange(len(x)), min(len(x), 12))
    for run, colour in zip(runs, ordered(len(runs)), strict=True):
        axes.plot(x[run], y[run], "o", color=colour, markersize=3)


def reference(axes: Axes, level: float = 0.0, *, vertical: bool = False, **line: Any) -> Mark:
    """A thin line behind the data."""
    line = {"color": GREY, "linewidth": 0.7, "zorder": 0.5, **line}
    if vertical:
        return axes.plot([level, level], [0, 1], share=1, **line)
    return axes.plot([0, 1], [level, level], share=0, **line)


def year_axis(axes: Axes) -> None:
    """Whole numbers on the x axis, as many as fit."""
    axes.x.whole, axes.x.bins = True, min(max(int(axes.box[2] / 0.45), 2), 9)


def log_axis(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    getattr(axes, which).scale = "log"


def colour_bar(figure: Figure, shown: Cells, label: str) -> None:
    """A key in the margin of a figure that was made with `right=0.8`."""
    height = min(figure.height - 0.7, 2.2)
    axes = _axes(figure, WIDTH - 0.25, (figure.height - height) / 2 + 0.15, 0.13, height)
    axes.x.visible, axes.y.label, axes.y.pad = False, label, 0.38
    steps = np.linspace(-shown.reach, shown.reach, len(shown.colours) + 1)
    cells(axes, [0, 1], steps, (steps[1:, None] + steps[:-1, None]) / 2, shown.reach)


def _axes(
    figure: Figure, x: float, y: float, width: float, height: float, title: object = ""
) -> Axes:
    across = Axis(bins=min(max(int(width / 0.6), 4), 7), pad=0.24)
    up = Axis(bins=min(max(int(height / 0.3), 4), 7), pad=0.53)
    figure.axes.append(
        Axes((x, y, width, height), "\n".join(_title_lines(title, width)), across, up)
    )
    return figure.axes[-1]


def _title_lines(title: object, width: float) -> list[str]:
    """A title that is too long for its panel breaks after its first comma."""
    most, text = int((width + 0.3) / LETTER), str(title)
    first, comma, rest = text.partition(", ")
    lines = [f"{first},", rest] if comma and len(text) > most else [text]
    return [plain(line, most) for line in lines]

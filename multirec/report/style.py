"""The look of every figure: colours, panel grids, bands and labels.

Panels are placed at fixed distances in inches, which is several times cheaper to draw than a
layout engine. Tick labels are kept short to fit. Nothing here touches pyplot's global state.
"""

import io
from collections.abc import Iterator, Sequence
from typing import Any, Literal, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from multirec.report.ticks import LogTicks, ShortNumbers, WholeNumbers

# The colour-blind safe palette of Okabe and Ito, without its yellow
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
)  # fmt: skip
GREY, PALE = "#6E6E6E", "#D0D0D0"
ALONE, LINKED, CALIBRATED = BLUE, VERMILION, GREEN
DIVERGING = "RdBu_r"

WIDTH = 9.0  # inches, for every figure
TEXT, SMALL = 9.0, 8.0  # points
MOST_PANELS = 25
Z95 = 1.959964
HEADROOM = 4.0  # an axis may cut intervals off at this multiple of the largest value

_LETTER = 0.072  # inches, at the size of TEXT
_Item = TypeVar("_Item")


def plain(text: object, most: int = 40) -> str:
    """A name for a title, label or legend: one line of at most `most` letters, never a formula."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > most:
        line = f"{line[: most // 2]}…{line[len(line) - (most - 1) // 2 :]}"
    line = line.replace("$", r"\$")
    return f" {line}" if line.startswith("_") else line  # legends drop what starts with _


def line_style(place: int) -> dict[str, Any]:
    """A colour and dashes, different for each of 28 lines."""
    turn, colour = divmod(place, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def ordered(count: int) -> list[str]:
    """Colours from dark to light, for things with an order, such as peels."""
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.72, count))]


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
    figure = _figure(bottom + down * cell[1])
    made = []
    for place, title in enumerate(titles):
        row, column = divmod(place, across)
        x, y = left + column * cell[0] + before, bottom + (down - 1 - row) * cell[1] + below
        axes = _axes(figure, x, y, cell[0] - before, height, title)
        if xlabels:
            axes.set_xlabel(xlabels[place], fontsize=TEXT)
        if ylabels:
            axes.set_ylabel(ylabels[place], fontsize=TEXT)
        if (xlabels[place] if xlabels else str(xlabel)).lower().endswith("year"):
            year_axis(axes)
        made.append(axes)
    if not xlabels:
        _text(figure, (left + before + WIDTH - right - 0.2) / 2, 0.14, str(xlabel))
    if not ylabels:
        middle = (bottom + below + figure.get_figheight() - above) / 2
        _text(figure, 0.14, middle, str(ylabel), rotation=90)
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
    left = 0.3 + 1.1 * _LETTER * max(len(label) for label in labels)
    cell = (WIDTH - left - right) / len(xlabels)
    figure, made = _figure(height + 0.65), []
    for place, xlabel in enumerate(xlabels):
        axes = _axes(figure, left + place * cell, 0.5, cell - 0.3, height)
        axes.set_xlabel(xlabel, fontsize=TEXT)
        axes.set_yticks(range(0 if place else len(names)), [] if place else labels)
        axes.set_ylim(len(names) - 0.5, -0.5)
        guides = axes.get_yaxis_transform()
        axes.hlines(range(len(names)), 0, 1, "#EEEEEE", lw=0.6, zorder=0, transform=guides)
        made.append(axes)
    return figure, made


def canvas(height: float) -> tuple[Figure, Axes]:
    """A figure with no axes to see, in inches from its centre."""
    figure = _figure(height)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-WIDTH / 2, WIDTH / 2))
    axes.set_ylim(-height / 2, height / 2)
    axes.set_axis_off()
    return figure, axes


def legend(figure: Figure, handles: Sequence[Artist] = ()) -> None:
    """One legend above the panels, of `handles` or else of whatever has a label. Call it last."""
    found = handles or [h for axes in figure.axes for h in axes.get_legend_handles_labels()[0]]
    entries = {str(handle.get_label()): handle for handle in found}
    if not entries:
        return
    widths = sorted((0.55 + _LETTER * len(label) for label in entries), reverse=True)
    across = max(1, int(np.searchsorted(np.cumsum(widths), WIDTH - 0.2)))
    down = -(-len(entries) // across)
    across, old = -(-len(entries) // down), figure.get_figheight()
    figure.set_figheight(old + 0.04 + 0.2 * down)
    for axes in figure.axes:
        x, y, width, height = axes.get_position(original=True).bounds
        shrink = old / figure.get_figheight()
        axes.set_position((x, y * shrink, width, height * shrink))
    layout: dict[str, Any] = {"ncols": across, "columnspacing": 1.4, "borderaxespad": 0.1}
    figure.legend(
        entries.values(), entries, loc="upper center", fontsize=TEXT, frameon=False, **layout
    )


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
) -> Line2D:
    """A line with its 95% interval, which is lognormal for a `positive` quantity."""
    x = np.asarray(x)
    if se is not None:
        axes.fill_between(x, *limits(value, se, positive), color=colour, alpha=0.18, linewidth=0)
    line = {"linewidth": 1.3, "marker": "o" if len(x) == 1 else None} | line
    return axes.plot(x, np.asarray(value, float), color=colour, label=label, **line)[0]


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
) -> Line2D:
    """Points with 95% bars. With `horizontal`, as in `rows`, `place` is on the y axis."""
    points = np.asarray(place), np.asarray(value, float)
    bars = axes.hlines if horizontal else axes.vlines
    bars(points[0], *limits(value, se, positive), colors=colour, linewidth=1.0)
    marks = {"marker": "o", "markersize": 3.5, "linestyle": "none", **marks}
    return axes.plot(*points[:: -1 if horizontal else 1], color=colour, label=label, **marks)[0]


def fan(
    axes: Axes, x: ArrayLike, quantiles: ArrayLike, colour: str, label: str | None = None
) -> Line2D:
    """Nested bands about a median. `quantiles` is [x, quantile], such as q05 ... q95 in order."""
    levels = np.asarray(quantiles, float).T
    for outer in range(len(levels) // 2):
        low, high = levels[outer], levels[-1 - outer]
        axes.fill_between(np.asarray(x), low, high, color=colour, alpha=0.18, linewidth=0)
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


def cells(axes: Axes, x: ArrayLike, y: ArrayLike, values: ArrayLike, reach: float) -> QuadMesh:
    """`values` [y, x] between edges, blue at -`reach`, red at `reach`, and grey if missing."""
    axes.set_facecolor("#DCDCDC")
    return axes.pcolormesh(x, y, values, cmap=DIVERGING, vmin=-reach, vmax=reach, rasterized=True)


def reference(axes: Axes, level: float = 0.0, *, vertical: bool = False, **line: Any) -> Line2D:
    """A thin line behind the data."""
    line = {"color": GREY, "linewidth": 0.7, "zorder": 0.5, **line}
    return (axes.axvline if vertical else axes.axhline)(level, **line)


def year_axis(axes: Axes) -> None:
    """Whole numbers on the x axis, as many as fit."""
    inches = axes.get_position(original=True).width * WIDTH
    axes.xaxis.set_major_locator(WholeNumbers(int(np.clip(inches / 0.45, 2, 9))))


def log_axis(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogTicks())
    axis.set_major_formatter(ShortNumbers())
    axis.set_minor_locator(NullLocator())


def colour_bar(figure: Figure, image: Any, label: str) -> None:
    """A key in the margin of a figure that was made with `right=0.8`."""
    height = min(figure.get_figheight() - 0.7, 2.2)
    bottom = (figure.get_figheight() - height) / 2 + 0.15
    axes = figure.add_axes(_box(figure, WIDTH - 0.85, bottom, 0.13, height))
    figure.colorbar(image, cax=axes).set_label(label, fontsize=TEXT)
    axes.tick_params(labelsize=SMALL, length=2.5)


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def _figure(height: float) -> Figure:
    figure = _NotebookFigure(figsize=(WIDTH, height), facecolor="white")
    figure.set_layout_engine("none")
    return figure


def _box(
    figure: Figure, x: float, y: float, width: float, height: float
) -> tuple[float, float, float, float]:
    tall = figure.get_figheight()
    return x / WIDTH, y / tall, width / WIDTH, height / tall


def _axes(
    figure: Figure, x: float, y: float, width: float, height: float, title: object = ""
) -> Axes:
    axes = figure.add_axes(_box(figure, x, y, width, height))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL, length=2.5, pad=2)
    for axis, room in (axes.xaxis, width / 0.6), (axes.yaxis, height / 0.3):
        axis.set_major_locator(MaxNLocator(int(np.clip(room, 4, 7)), steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ShortNumbers())
    # Fixed places spare matplotlib from measuring every tick label.
    inches = figure.dpi_scale_trans
    axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + ScaledTranslation(0, -0.24, inches))
    axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + ScaledTranslation(-0.5, 0, inches))
    axes.set_title("\n".join(_title_lines(title, width)), fontsize=TEXT, y=1.0, pad=4)
    return axes


def _title_lines(title: object, width: float) -> list[str]:
    """A title that is too long for its panel breaks after its first comma."""
    most, text = int((width + 0.3) / _LETTER), str(title)
    first, comma, rest = text.partition(", ")
    lines = [f"{first},", rest] if comma and len(text) > most else [text]
    return [plain(line, most) for line in lines]


def _text(figure: Figure, x: float, y: float, text: str, rotation: float = 0) -> None:
    place: dict[str, Any] = {"ha": "center", "va": "center", "transform": figure.dpi_scale_trans}
    figure.text(x, y, text, fontsize=TEXT, rotation=rotation, **place)

"""A figure as data: panels at fixed places, with their axes and marks.

Sizes of marks and text are in points, and places on the figure in inches from its lower left.
Methods and looks have matplotlib's names, where it has the same thing.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from multirec.report.drawing.axis import Axis, Numbering

WIDTH = 9.0  # inches, for every figure
TEXT, SMALL = 9.0, 8.0  # points
LETTER = 0.072  # inches, at the size of TEXT
TICK, TICK_PAD, TITLE_PAD = 2.5, 2.0, 4.0  # points
MISSING = "#DCDCDC"
DASHES = {"-": (), "--": (3.7, 1.6), ":": (1, 1.65), "-.": (6.4, 1.6, 1, 1.6)}
DASHES["-.."] = (4, 1, 1, 1, 1, 1)
_MARKERS = "o.sD^vxX+_|"


@dataclass
class Mark:
    """`points` is (point, x or y), and a row of NaN parts one piece from the next.

    A "line" may have markers. Along the axis `share` (0 for x), points are shares of the panel.
    Only a mark that `sets_limits` is sure to be in view.
    """

    kind: Literal["line", "segments", "polygons"]
    points: np.ndarray
    color: str = "#000000"
    label: str | None = None
    linewidth: float = 1.5
    linestyle: str = "-"
    marker: str | None = None
    markersize: float = 6.0
    markerfacecolor: str | None = None
    markeredgewidth: float = 1.0
    alpha: float = 1.0
    zorder: float = 2.0
    clip_on: bool = True
    share: int | None = None
    sets_limits: bool = True


@dataclass
class Cells:
    """`values` [y, x] between edges. `colours` (colour, RGB) run evenly from -reach to reach."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    reach: float
    colours: np.ndarray


@dataclass
class Text:
    """`lift` raises it by so many points. With a `halo` it can be read over lines."""

    x: float
    y: float
    text: str
    ha: Literal["left", "center", "right"] = "center"
    rotation: float = 0.0
    fontsize: float = SMALL
    color: str = "#000000"
    lift: float = 0.0
    halo: bool = False


@dataclass
class Axes:
    """A panel. `box` is its left, bottom, width and height."""

    box: tuple[float, float, float, float]
    title: str = ""
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    marks: list[Mark] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    cells: Cells | None = None

    def add(self, mark: Mark) -> Mark:
        self.marks.append(mark)
        return mark

    def plot(self, x: ArrayLike, y: ArrayLike, form: str = "", **look: Any) -> Mark:
        """`form` is a marker, dashes, or both, as in "o-". Each column of `y` is a line."""
        if form and form[0] in _MARKERS:
            look = {"marker": form[0], "linestyle": form[1:] or "none"} | look
        elif form:
            look = {"linestyle": form} | look
        x, y = np.asarray(x, float), np.asarray(y, float)
        points = pieces(x, y.T) if y.ndim == 2 else np.column_stack([x, y])
        return self.add(Mark("line", points, **look))

    def lines(self, x: ArrayLike, y: ArrayLike, **look: Any) -> Mark:
        """A line for each row of `x` and `y`."""
        return self.add(Mark("segments", pieces(x, y), **look))

    def vlines(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, **look: Any) -> Mark:
        x, low, high = _alike(x, low, high)
        return self.lines(x[:, None], np.column_stack([low, high]), **look)

    def hlines(self, y: ArrayLike, low: ArrayLike, high: ArrayLike, **look: Any) -> Mark:
        y, low, high = _alike(y, low, high)
        return self.lines(np.column_stack([low, high]), y[:, None], **look)

    def fill(self, x: ArrayLike, y: ArrayLike, **look: Any) -> Mark:
        """A polygon for each row of `x` and `y`."""
        return self.add(Mark("polygons", pieces(x, y), **{"zorder": 1.0, **look}))

    def fill_between(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, **look: Any) -> Mark:
        x, low, high = _alike(x, low, high)
        known = np.flatnonzero(np.isfinite(x) & np.isfinite(low) & np.isfinite(high))
        outlines = [
            pieces(np.append(x[run], x[run[::-1]]), np.append(low[run], high[run[::-1]]))
            for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        ]
        return self.add(Mark("polygons", np.concatenate(outlines), **{"zorder": 1.0, **look}))

    def bar(
        self, x: ArrayLike, height: ArrayLike, width: ArrayLike, bottom: ArrayLike = 0, **look: Any
    ) -> Mark:
        x, height, width, bottom = (each[:, None] for each in _alike(x, height, width, bottom))
        return self.fill(x + width * [-0.5, 0.5, 0.5, -0.5], bottom + height * [0, 0, 1, 1], **look)

    def axvspan(self, low: float, high: float, **look: Any) -> Mark:
        return self.fill([low, high, high, low], [0, 0, 1, 1], share=1, **look)

    def axhspan(self, low: float, high: float, **look: Any) -> Mark:
        return self.fill([0, 0, 1, 1], [low, high, high, low], share=0, **look)

    def text(self, x: float, y: float, text: str, **look: Any) -> None:
        self.texts.append(Text(x, y, text, **look))

    def get_xlim(self) -> tuple[float, float]:
        return self._limits(0)

    def get_ylim(self) -> tuple[float, float]:
        return self._limits(1)

    def set_xlim(self, left: float | None = None, right: float | None = None) -> None:
        self._set_limits(0, left, right)

    def set_ylim(self, bottom: float | None = None, top: float | None = None) -> None:
        self._set_limits(1, bottom, top)

    def _limits(self, which: int) -> tuple[float, float]:
        axis = (self.x, self.y)[which]
        if axis.limits:
            return axis.limits
        if self.cells:
            edges = (self.cells.x, self.cells.y)[which]
            return edges[0], edges[-1]
        values = [m.points[:, which] for m in self.marks if m.sets_limits and m.share != which]
        return axis.around(np.concatenate([[], *values]))

    def _set_limits(self, which: int, first: float | None, last: float | None) -> None:
        """An end that is not given, or is no number, stays where it is."""
        axis, given = (self.x, self.y)[which], np.array([first, last], float)
        if not np.isfinite(given).all():
            given = np.where(np.isfinite(given), given, self._limits(which))
        axis.limits = axis.apart(*given.tolist())

    def notes(self, across: Numbering, up: Numbering) -> list[Text]:
        """What the ticks' labels leave out, such as "millions", in inches on the figure."""
        left, bottom, width, height = self.box
        found = [
            Text(left + width, bottom + 0.08, across.note, "right", fontsize=7, halo=True),
            Text(left - 0.5, bottom + height + 0.11, up.note, "left", fontsize=7),
        ]
        return [note for note in found if note.text]


@dataclass
class Figure:
    """The legend stands at the top, in `columns` that are filled one after another."""

    height: float
    axes: list[Axes] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    legend: list[Mark] = field(default_factory=list)
    columns: int = 1


def key(label: str, **look: Any) -> Mark:
    """An entry for a legend."""
    return Mark("line", np.empty((0, 2)), label=label, **look)


def pieces(x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """The points of a mark, from coordinates that broadcast to (piece, point)."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    *count, length = np.broadcast_shapes(x.shape, y.shape)
    points = np.full((*count, length + 1, 2), np.nan)
    points[..., :-1, 0], points[..., :-1, 1] = x, y
    return points.reshape(-1, 2)


def _alike(*arrays: ArrayLike) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(*(np.array(each, float, ndmin=1) for each in arrays))

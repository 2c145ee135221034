"""Write a figure as SVG. Its units are tenths of a point, from the top left."""

import base64
import struct
import zlib
from collections.abc import Iterator
from html import escape

import numpy as np

from multirec.report.drawing.figure import (
    DASHES,
    LETTER,
    MISSING,
    SMALL,
    TEXT,
    TICK,
    TICK_PAD,
    TITLE_PAD,
    WIDTH,
    Axes,
    Cells,
    Figure,
    Mark,
    Text,
)

_INCH, _POINT = 720, 10
_FAR = 1e6
_FONTS = "DejaVu Sans,Helvetica,Arial,sans-serif"  # margins allow for the first, the widest
_ANCHORS = {"left": ' text-anchor="start"', "center": "", "right": ' text-anchor="end"'}
_PIXELS = 400  # along an axis of uneven cells
# Markers, two units across
_CIRCLE = "M{0} 0A{0} {0} 0 0 0-{0} 0A{0} {0} 0 0 0 {0} 0z"
_SHAPES = {
    "o": _CIRCLE.format(1),
    ".": _CIRCLE.format(0.5),
    "s": "M-1-1h2v2h-2z",
    "D": "M0-1.41 1.41 0 0 1.41-1.41 0z",
    "^": "M0-1 1 1h-2z",
    "v": "M0 1 1-1h-2z",
    "x": "M-1-1 1 1M-1 1 1-1",
    "X": "M0-.5.5-1 1-.5.5 0 1 .5.5 1 0 .5-.5 1-1 .5-.5 0-1-.5-.5-1z",
    "+": "M-1 0h2M0-1v2",
    "_": "M-1 0h2",
    "|": "M0-1v2",
}


def as_svg(figure: Figure) -> str:
    sheet = _Sheet(figure.height)
    with np.errstate(all="ignore"):
        body = [part for axes in figure.axes for part in sheet.panel(axes)]
    body += [*map(sheet.text_in_inches, figure.texts), *sheet.legend(figure)]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH:g}in" height="{figure.height:g}in" '
        f'viewBox="0 0 {WIDTH * _INCH:.0f} {figure.height * _INCH:.0f}" font-family="{_FONTS}" '
        f'font-size="{SMALL * _POINT:g}" text-anchor="middle" stroke-linejoin="round">'
        f'<rect width="100%" height="100%" fill="#fff"/><defs>{"".join(sheet.shared())}</defs>'
        f"{''.join(body)}</svg>"
    )


class _Sheet:
    """Keeps the markers and clipping boxes that a figure's elements refer to."""

    def __init__(self, height: float) -> None:
        self._height = height
        self._markers: dict[str, int] = {}
        self._boxes: list[str] = []

    def shared(self) -> Iterator[str]:
        for shape, number in self._markers.items():
            units = 'markerUnits="userSpaceOnUse" overflow="visible"'
            yield f'<marker id="m{number}" {units}>{shape}</marker>'
        for number, box in enumerate(self._boxes, 1):
            yield f'<clipPath id="c{number}"><rect {box}/></clipPath>'

    def panel(self, axes: Axes) -> Iterator[str]:
        left, bottom, width, height = (_INCH * inches for inches in axes.box)
        bottom = _INCH * self._height - bottom
        both, limits = (axes.x, axes.y), (axes.get_xlim(), axes.get_ylim())
        ends = [axis.scaled(np.array(pair)) for axis, pair in zip(both, limits, strict=True)]

        def place(values: np.ndarray, which: int, share: bool = False) -> np.ndarray:
            if not share:
                first, last = ends[which]
                values = (both[which].scaled(values) - first) / (last - first)
            return bottom - height * values if which else left + width * values

        def drawn(mark: Mark) -> str:
            x, y = (place(mark.points[:, which], which, mark.share == which) for which in (0, 1))
            return self._mark(mark, x, y)

        self._boxes.append(_rectangle(left, bottom - height, width, height))
        yield f'<g clip-path="url(#c{len(self._boxes)})">'
        if axes.cells:
            yield f'<rect {self._boxes[-1]} fill="{MISSING}"/>'
            yield _cells(axes.cells, place(axes.cells.x, 0), place(axes.cells.y, 1))
        marks = sorted(axes.marks, key=lambda mark: mark.zorder)
        yield from (drawn(mark) for mark in marks if mark.clip_on)
        yield "</g>"

        ticks = [axis.ticks(*pair) for axis, pair in zip(both, limits, strict=True)]
        across, up = (axis.numbering(own) for axis, own in zip(both, ticks, strict=True))
        strokes, tick, gap = [], round(_POINT * TICK), _POINT * (TICK + TICK_PAD)
        if axes.x.visible:
            strokes.append(f"M{left:.0f} {bottom:.0f}h{width:.0f}")
            for value, x in zip(ticks[0], place(np.array(ticks[0]), 0).tolist(), strict=True):
                strokes.append(f"M{x:.0f} {bottom:.0f}v{tick}")
                yield _text(Text(x, bottom + gap + 35, across.write(value)))
        if axes.y.visible:
            strokes.append(f"M{left:.0f} {bottom:.0f}v{-height:.0f}")
            for value, y in zip(ticks[1], place(np.array(ticks[1]), 1).tolist(), strict=True):
                strokes.append(f"M{left:.0f} {y:.0f}h{-tick}")
                yield _text(Text(left - gap, y, up.write(value), "right"))
        yield f'<path d="{"".join(strokes)}" stroke="#000" stroke-width="8"/>'
        yield from (drawn(mark) for mark in marks if not mark.clip_on)
        yield from _headings(axes, left, bottom, width, height)
        yield from map(self.text_in_inches, axes.notes(across, up))
        for text in axes.texts:
            yield _text(
                text, (float(place(np.array(text.x), 0)), float(place(np.array(text.y), 1)))
            )

    def text_in_inches(self, text: Text) -> str:
        return _text(text, (_INCH * text.x, _INCH * (self._height - text.y)))

    def legend(self, figure: Figure) -> Iterator[str]:
        down = max(-(-len(figure.legend) // figure.columns), 1)
        columns = [figure.legend[k : k + down] for k in range(0, len(figure.legend), down)]
        widths = [0.55 + LETTER * max(len(str(m.label)) for m in column) for column in columns]
        x = _INCH * (WIDTH - sum(widths) + 0.2) / 2
        for column, width in zip(columns, widths, strict=True):
            for row, mark in enumerate(column):
                y = _INCH * (0.13 + 0.19 * row)
                if mark.kind == "polygons":
                    corners = np.array([[0, 180, 180, 0], [-32, -32, 32, 32]])
                    yield self._mark(mark, x + corners[0], y + corners[1])
                else:
                    yield self._mark(mark, x + np.array([0, 90, 180]), np.full(3, y), ("mid",))
                yield _text(Text(x + 250, y, str(mark.label), "left", fontsize=TEXT))
            x += _INCH * width

    def _mark(
        self, mark: Mark, x: np.ndarray, y: np.ndarray, at: tuple = ("start", "mid", "end")
    ) -> str:
        """`at` are the points of a line that have markers."""
        if not (path := _path(x, y)):
            return ""
        look = f'fill="{mark.color}"' if mark.kind == "polygons" else 'fill="none"'
        if mark.kind != "polygons" and mark.linestyle != "none":
            width = _POINT * mark.linewidth
            look += f' stroke="{mark.color}" stroke-width="{width:.3g}"'
            if dashes := " ".join(f"{width * dash:.3g}" for dash in DASHES[mark.linestyle]):
                look += f' stroke-dasharray="{dashes}"'
        if mark.marker:
            radius = _POINT * mark.markersize / 2
            shape = (
                f'<path d="{_SHAPES[mark.marker]}" transform="scale({radius:.3g})" '
                f'fill="{mark.markerfacecolor or mark.color}" stroke="{mark.color}" '
                f'stroke-width="{_POINT * mark.markeredgewidth / radius:.3g}"/>'
            )
            number = self._markers.setdefault(shape, len(self._markers))
            look += "".join(f' marker-{where}="url(#m{number})"' for where in at)
            path += "h0" * (path.count(" ") == 1)  # some browsers skip a path of one point
        if mark.alpha < 1:
            look += f' opacity="{mark.alpha:g}"'
        return f'<path d="{path}" {look}/>'


def _headings(axes: Axes, left: float, bottom: float, width: float, height: float) -> Iterator[str]:
    middle, half = left + width / 2, _POINT * TEXT / 2
    for line, words in enumerate(axes.title.split("\n")[::-1]):
        y = bottom - height - _POINT * TITLE_PAD - half * (0.7 + 2.4 * line)
        yield _text(Text(middle, y, words, fontsize=TEXT))
    yield _text(Text(middle, bottom + _INCH * axes.x.pad + half, axes.x.label, fontsize=TEXT))
    x, y = left - _INCH * axes.y.pad - 1.2 * half, bottom - height / 2
    yield _text(Text(x, y, axes.y.label, rotation=90, fontsize=TEXT))


def _text(text: Text, at: tuple[float, float] | None = None) -> str:
    """Centred on its place from top to bottom."""
    if not text.text:
        return ""
    (x, y), look = at or (text.x, text.y), _ANCHORS[text.ha]
    y -= _POINT * text.lift
    if text.fontsize != SMALL:
        look += f' font-size="{_POINT * text.fontsize:g}"'
    if text.rotation:
        look += f' transform="rotate({-text.rotation:.1f} {x:.0f} {y:.0f})"'
    if text.color != "#000000":
        look += f' fill="{text.color}"'
    if text.halo:
        look += ' stroke="#fff" stroke-width="25" paint-order="stroke"'
    baseline = y + 0.35 * _POINT * text.fontsize
    return f'<text x="{x:.0f}" y="{baseline:.0f}"{look}>{escape(text.text, False)}</text>'


def _rectangle(x: float, y: float, width: float, height: float) -> str:
    return f'x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{height:.0f}"'


def _path(x: np.ndarray, y: np.ndarray) -> str:
    """Steps from point to point, which jump where a point is missing."""
    known = np.flatnonzero(np.isfinite(x + y))
    points = np.zeros((len(known) + 1, 2))
    points[1:, 0], points[1:, 1] = x[known], y[known]
    points = points.clip(-_FAR, _FAR).round().astype(int)
    forms = [" %d %d"] * len(known)
    for start in [0, *(np.flatnonzero(known[1:] - known[:-1] > 1) + 1).tolist()][: len(known)]:
        forms[start] = "m%d %d"
    return "".join(forms) % tuple((points[1:] - points[:-1]).ravel().tolist())


def _cells(cells: Cells, x: np.ndarray, y: np.ndarray) -> str:
    """An image, since a rectangle for each cell would be many times larger."""
    count = len(cells.colours)
    codes = np.floor((cells.values / cells.reach + 1) / 2 * count).clip(0, count - 1)
    codes = np.where(np.isnan(codes), count, codes).astype(np.uint8)[np.ix_(_pixels(y), _pixels(x))]
    image = _png(codes, cells.colours.astype(np.uint8).tobytes() + bytes.fromhex(MISSING[1:]))
    return (
        f"<image {_rectangle(x.min(), y.min(), np.ptp(x), np.ptp(y))} "
        'preserveAspectRatio="none" style="image-rendering:pixelated" '
        f'href="data:image/png;base64,{base64.b64encode(image).decode()}"/>'
    )


def _pixels(edges: np.ndarray) -> np.ndarray:
    """The cell of each pixel, from the top or the left."""
    shares = (edges - edges[0]) / (edges[-1] - edges[0])
    count = len(edges) - 1 if np.ptp(np.diff(shares)) < 1e-9 else _PIXELS
    found = np.searchsorted(shares, (np.arange(count) + 0.5) / count) - 1
    return found if edges[0] < edges[-1] else found[::-1]


def _png(codes: np.ndarray, palette: bytes) -> bytes:
    rows = np.zeros((len(codes), codes.shape[1] + 1), np.uint8)
    rows[:, 1:] = codes
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", *codes.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE" + palette,
        b"IDAT" + zlib.compress(rows.tobytes()),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )

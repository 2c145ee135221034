"""A figure in matplotlib, for users' own programs and for files. Nothing here touches pyplot."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, Locator, NullLocator
from matplotlib.transforms import ScaledTranslation, Transform

from multirec.report.drawing import figure as drawing
from multirec.report.drawing.axis import LINEAR_WITHIN, Axis, Numbering
from multirec.report.drawing.figure import SMALL, TEXT, WIDTH, Mark, Text

_FILE_DPI = 200
# For names in scripts that matplotlib's own font lacks
_FALLBACKS = (
    "Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Hiragino Sans",
    "Arial Unicode MS",
)  # fmt: skip


def plotted(described: drawing.Figure) -> Figure:
    with _settings():
        figure = _NotebookFigure(figsize=(WIDTH, described.height), facecolor="white")
        figure.set_layout_engine("none")
        for panel in described.axes:
            _panel(figure, panel)
        for text in described.texts:
            _text(figure, figure, text, figure.dpi_scale_trans)
        if keys := described.legend:
            handles = [Patch(**_filled(k)) if k.kind == "polygons" else _line(k) for k in keys]
            layout: dict[str, Any] = {"columnspacing": 1.4, "borderaxespad": 0.1, "frameon": False}
            labels, columns = [_literal(key.label) for key in keys], described.columns
            figure.legend(
                handles, labels, loc="upper center", ncols=columns, fontsize=TEXT, **layout
            )
        return figure


def as_files(described: drawing.Figure, forms: Sequence[str]) -> dict[str, bytes]:
    figure, files = plotted(described), {form: io.BytesIO() for form in forms}
    with _settings():
        for form, content in files.items():
            figure.savefig(content, format=form, dpi=_FILE_DPI)
    return {form: content.getvalue() for form, content in files.items()}


def _panel(figure: Figure, panel: drawing.Axes) -> None:
    axes = figure.add_axes(tuple(np.divide(panel.box, np.tile(figure.get_size_inches(), 2))))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL, length=drawing.TICK, pad=drawing.TICK_PAD)
    axes.set_title(_literal(panel.title), fontsize=TEXT, y=1.0, pad=drawing.TITLE_PAD)
    across = _axis(axes, "x", panel.x, panel.get_xlim())
    up = _axis(axes, "y", panel.y, panel.get_ylim())
    if not panel.x.visible and panel.y.visible:
        axes.set_label("<colorbar>")
    elif not panel.x.visible:
        axes.set_axis_off()
    if cells := panel.cells:
        axes.set_facecolor(drawing.MISSING)
        scale: dict[str, Any] = {"vmin": -cells.reach, "vmax": cells.reach}
        colours = ListedColormap(cells.colours / 255)
        axes.pcolormesh(cells.x, cells.y, cells.values, cmap=colours, rasterized=True, **scale)
    for mark in panel.marks:
        _mark(axes, mark)
    for text in panel.texts:
        _text(figure, axes, text, axes.transData)
    for text in panel.notes(across, up):
        _text(figure, axes, text, figure.dpi_scale_trans)


def _axis(axes: Axes, name: str, axis: Axis, limits: tuple[float, float]) -> Numbering:
    options = {"linthresh": LINEAR_WITHIN} if axis.scale == "symlog" else {}
    getattr(axes, f"set_{name}scale")(axis.scale, **options)
    getattr(axes, f"set_{name}lim")(limits)
    own, ticks = getattr(axes, f"{name}axis"), axis.ticks(*limits)
    own.set_major_locator(_Ticks(axis))
    own.set_minor_locator(NullLocator())
    own.set_major_formatter(FuncFormatter(partial(_tick_label, axis, ticks)))
    own.set_label_text(_literal(axis.label), fontsize=TEXT)
    place, shift = ((0.5, 0), (0, -axis.pad)) if name == "x" else ((0, 0.5), (-axis.pad, 0))
    own.set_label_coords(
        *place, axes.transAxes + ScaledTranslation(shift[0], shift[1], axes.figure.dpi_scale_trans)
    )
    own.set_visible(axis.visible)
    axes.spines["bottom" if name == "x" else "left"].set_visible(axis.visible)
    return axis.numbering(ticks)


def _tick_label(axis: Axis, first_ticks: list[float], value: float, _: object) -> str:
    """The unit stays that of the first ticks, which the panel's note names."""
    return _literal(axis.numbering(first_ticks).write(value))


def _mark(axes: Axes, mark: Mark) -> None:
    artist: Artist
    if mark.kind == "line":
        artist = axes.add_line(_line(mark))
    else:
        gaps = np.flatnonzero(~np.isfinite(mark.points).all(axis=1))
        parts = [part[np.isfinite(part).all(axis=1)] for part in np.split(mark.points, gaps)]
        parts = [part for part in parts if len(part)]
        if mark.kind == "polygons":
            artist = axes.add_collection(PolyCollection(parts, **_filled(mark)), autolim=False)
        else:
            artist = axes.add_collection(LineCollection(parts, **_stroked(mark)), autolim=False)
    artist.set(zorder=mark.zorder, clip_on=mark.clip_on)
    if mark.label:
        artist.set_label(_literal(mark.label))
    if mark.share is not None:
        artist.set_transform(
            axes.get_xaxis_transform() if mark.share else axes.get_yaxis_transform()
        )


def _filled(mark: Mark) -> dict[str, Any]:
    return {"facecolor": mark.color, "alpha": mark.alpha, "linewidth": 0}


def _stroked(mark: Mark) -> dict[str, Any]:
    dashes = (0, drawing.DASHES[mark.linestyle]) if mark.linestyle == "-.." else mark.linestyle
    look = {"color": mark.color, "alpha": mark.alpha, "linewidth": mark.linewidth}
    return look | {"linestyle": dashes}


def _line(mark: Mark) -> Line2D:
    names = "marker", "markersize", "markerfacecolor", "markeredgewidth"
    x, y = mark.points.T
    return Line2D(x, y, **_stroked(mark), **{name: getattr(mark, name) for name in names})


def _text(figure: Figure, holder: Figure | Axes, text: Text, frame: Transform) -> None:
    holder.text(
        text.x,
        text.y,
        _literal(text.text),
        transform=frame + ScaledTranslation(0, text.lift / 72, figure.dpi_scale_trans),
        ha=text.ha,
        va="center",
        rotation=text.rotation,
        rotation_mode="anchor",
        fontsize=text.fontsize,
        color=text.color,
        path_effects=[withStroke(linewidth=2.5, foreground="white")] * text.halo,
    )


def _literal(text: object) -> str:
    """Never a formula, and never dropped from a legend, as what starts with _ is."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


class _Ticks(Locator):
    def __init__(self, described: Axis) -> None:
        self._described = described

    def __call__(self) -> Any:
        assert self.axis is not None
        return self._described.ticks(*self.axis.get_view_interval())


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


@contextmanager
def _settings() -> Iterator[None]:
    """The same figures, whatever the user's own matplotlib settings are."""
    own = {"font.family": _fonts(), "svg.fonttype": "none", "pdf.fonttype": 42}
    with matplotlib.style.context(["default", own]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]

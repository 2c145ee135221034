"""Charts as figures, as files, and as images inside the page."""

import base64
import hashlib
import io
import pickle
import re
import struct
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache

import cloudpickle
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from PIL import Image as Pillow

from multirec.parallel.executor import Executor
from multirec.report.contents import Entry
from multirec.report.section import Chart
from multirec.report.ticks import hasten
from multirec.report.view import View
from multirec.version import __version__

_PAGE_DPI, _FILE_DPI = 120, 200
_EXACT = 12  # colours
# For names in scripts that matplotlib's own font lacks
_FALLBACKS = (
    "Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Hiragino Sans",
    "Arial Unicode MS",
)  # fmt: skip
_KEPT = re.compile(r'data-key="(\w+)" src="data:image/png;base64,(iVBORw0KGgo[A-Za-z0-9+/=]{40,})"')


@dataclass(frozen=True)
class Image:
    """A PNG in base 64. `key` stands for all that it was drawn from, or is empty."""

    data: str
    key: str = ""

    @property
    def size(self) -> tuple[int, int]:
        return struct.unpack(">II", base64.b64decode(self.data[:32])[16:24])


class Gallery:
    """Draws charts for a page, but takes from an `earlier` page those that have not changed."""

    def __init__(self, view: View, earlier: str = "") -> None:
        self._view, self._kept = view, dict(_KEPT.findall(earlier))
        self._digests: dict[str, str] = {}

    def share_out(self, entries: Sequence[Entry], workers: Executor) -> None:
        """Let workers draw ahead. Whatever they cannot is left to `image`, which says why."""
        sent = {}
        for entry in (entry for entry in entries if self._key(entry) not in self._kept):
            with suppress(Exception):
                sent[self._key(entry)] = (cloudpickle.dumps(entry.chart),)
        keys = list(sent)
        with suppress(Exception):
            for place, data in workers.as_finished(_embedded_or_not, list(sent.values())):
                if data:
                    self._kept[keys[place]] = data

    def image(self, entry: Entry) -> Image:
        key = self._key(entry)
        if key in self._kept:
            return Image(self._kept[key], key)
        data = embedded(entry.chart)
        # A table that is first read while drawing is not in the key.
        return Image(data, key if entry.tables.read == entry.read else "")

    def _key(self, entry: Entry) -> str:
        tables = [(name, self._digest(name)) for name in sorted(entry.read)]
        words = entry.name, entry.chart.title, entry.chart.caption, list(self._view.chosen)
        return hashlib.sha256(ascii([__version__, words, tables]).encode()).hexdigest()[:24]

    def _digest(self, name: str) -> str:
        if name not in self._digests:
            self._digests[name] = _digest(self._view.tables, name)
        return self._digests[name]


def _digest(tables: Mapping[str, pd.DataFrame], name: str) -> str:
    if name not in tables:
        return ""
    table = tables[name]
    rows = pd.util.hash_pandas_object(table, index=False).to_numpy() if table.size else b""
    return hashlib.sha256(ascii(list(table)).encode() + bytes(rows)).hexdigest()


def drawn(chart: Chart) -> Figure:
    with _settings():
        return chart.draw()


def as_files(chart: Chart, forms: Sequence[str]) -> dict[str, bytes]:
    files = {form: io.BytesIO() for form in forms}
    with _settings():
        figure = chart.draw()
        for form, content in files.items():
            figure.savefig(content, format=form, dpi=_FILE_DPI)
    return {form: content.getvalue() for form, content in files.items()}


def embedded(chart: Chart) -> str:
    """A PNG with a palette, which is a third of the size and quicker to write."""
    with _settings():
        figure = chart.draw()
        figure.set_dpi(_PAGE_DPI)
        for axes in figure.axes:
            hasten(axes)
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    content = io.BytesIO()
    _with_palette(Pillow.frombuffer("RGBA", size, pixels)).save(content, "png")
    return base64.b64encode(content.getvalue()).decode()


def _with_palette(image: Pillow.Image) -> Pillow.Image:
    """The commonest colours stay exact, since the quantizer would merge a pale band with white."""
    solid, free = image.convert("RGB"), 256 - _EXACT
    near = solid.quantize(free, Pillow.Quantize.FASTOCTREE)
    palette = np.zeros((256, 3), np.uint8)
    found = np.reshape(near.getpalette() or [], (-1, 3))[:free]
    palette[: len(found)] = found
    codes = np.frombuffer(image.tobytes(), "<u4") & 0xFFFFFF
    sampled, counts = np.unique(codes[::7], return_counts=True)
    common = sampled[np.argsort(-counts, kind="stable")[:_EXACT]]
    palette[free : free + len(common)] = common[:, None] >> [0, 8, 16] & 255
    places = np.zeros(2**24, np.uint8)
    places[common] = free + np.arange(len(common))
    indices = np.maximum(places[codes], np.frombuffer(near.tobytes(), np.uint8))
    result = Pillow.frombytes("P", image.size, indices.tobytes())
    result.putpalette(palette.tobytes())
    return result


def _embedded_or_not(chart: bytes) -> str:
    with suppress(Exception):
        return embedded(pickle.loads(chart))
    return ""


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

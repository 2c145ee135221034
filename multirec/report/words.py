"""Names, numbers and tables as a reader sees them."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from multirec.report.headings import heading
from multirec.report.section import Table
from multirec.report.style import MOST_PANELS, pages

_MOST_ROWS = 60
_Item = TypeVar("_Item")


def listing(names: Iterable[object], most: int = 8) -> str:
    """Write "a, b and c", or "a, b and 7 more"."""
    words = [str(name) for name in names]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def merged(lines: Iterable[str], names: Container[str]) -> list[str]:
    """Join the lines that say the same of different stocks, as "a: text" or "... for a: text"."""
    found: dict[tuple[str, str], list[str]] = {}
    for line in lines:
        head, colon, rest = line.partition(": ")
        before, word, who = ("", "", head) if head in names else head.rpartition(" for ")
        if colon and (word or who in names):
            found.setdefault((before + word, colon + rest), []).append(who)
        else:
            found[line, ""] = []
    return [f"{start}{listing(who, 12)}{end}" for (start, end), who in found.items()]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """A whole percentage, and never -0%."""
    return f"{round(100 * share)}%"


def only(shown: Sequence[object], every: Sequence[object]) -> str:
    """The end of a caption, for a figure that may leave stocks out."""
    return f" Only {len(shown)} of {len(every)} stocks are shown." * (len(shown) < len(every))


def parts(
    name: str, title: str, items: Sequence[_Item], most: int = MOST_PANELS
) -> Iterator[tuple[str, str, Sequence[_Item]]]:
    """The name, title and items of each figure, where the items may need several."""
    runs = list(pages(items, most))
    for number, run in enumerate(runs, 1):
        if len(runs) == 1:
            yield name, title, run
        else:
            yield f"{name}_{number}", f"{title} ({number} of {len(runs)})", run


def number(value: float) -> str:
    if np.isnan(value):
        return ""
    if value and not 1e-3 <= abs(value) < 1e12:
        return f"{value:.1e}"
    decimals = 4 if 0 < abs(value) < 0.01 else 3 if abs(value) < 100 else 2 * (abs(value) < 1e4)
    return f"{value + 0.0:,.{decimals}f}"


def rounded(value: float) -> str:
    """Three significant digits, for a sentence."""
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


@dataclass(frozen=True)
class TextTable:
    """The first rows of a table as text, less any empty column. `total` counts them all."""

    title: str
    columns: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    total: int
    first: bool = False

    @classmethod
    def of(cls, title: str, table: pd.DataFrame | Table, most: int = _MOST_ROWS) -> Self:
        if isinstance(table, Table):
            frame, cells = table.cells, table.cells.to_numpy()[: table.most].T.tolist()
            names, numeric = list(frame), [k >= table.labels for k in range(len(cells))]
        else:
            frame, columns = table, [column for _, column in table.head(most).items()]
            cells = [list(map(_writer(column), column)) for column in columns]
            names = [heading(str(name)) for name in table]
            numeric = [column.dtype.kind in "iuf" for column in columns]
        kept = [k for k, column in enumerate(cells) if any(column)]
        rows = list(zip(*(cells[k] for k in kept), strict=True))
        names, numeric = [names[k] for k in kept], [numeric[k] for k in kept]
        return cls(
            title, names, numeric, rows, len(frame), isinstance(table, Table) and table.first
        )


def _writer(column: pd.Series) -> Callable[[Any], str]:
    if column.dtype.kind == "b":
        return lambda value: "yes" if value else "no"
    if column.dtype.kind != "f":
        return lambda value: "" if pd.isna(value) else str(value)
    known = column[np.isfinite(column)]
    if (known % 1 == 0).all() and (known.abs() < 1e4).all():  # years and counts, with gaps
        return lambda value: "" if np.isnan(value) else f"{value + 0.0:.0f}"
    return number

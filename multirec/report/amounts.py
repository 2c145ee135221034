"""The tables that assessors deliver, as text with units and intervals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from multirec.report import style
from multirec.report.units import Unit


def written(values: ArrayLike, largest: float | None = None) -> list[str]:
    """With the same decimals throughout, which give the largest three or four digits."""
    values = np.asarray(values, float)
    largest = _largest(values) if largest is None else largest
    if 0 < largest < 1e-4 or largest >= 1e12:
        form = ".2e"
    else:
        digits = int(np.floor(np.log10(largest))) + 1 if largest else 3
        form = f",.{max(3 - digits, 0)}f"
    return [format(value + 0.0, form) if np.isfinite(value) else "" for value in values.tolist()]


def column(
    title: str, values: ArrayLike, unit: Unit | None = None, se: ArrayLike | None = None
) -> dict[str, list[str]]:
    """A heading and its cells. Each `se` adds a lognormal 95% interval, on a line of its own."""
    values = np.asarray(values, float)
    per, name = unit.suited(_largest(values)) if unit else (1.0, "")
    cells = written(values / per)
    if se is not None and (known := (np.asarray(se, float) > 0) & (values > 0)).any():
        ends = style.limits(values, se, positive=True)
        low, high = (written(end / per, _largest(values) / per) for end in ends)
        cells = [
            f"{c}\n{low[i]} to {high[i]}" if known[i] and low[i] != high[i] else c
            for i, c in enumerate(cells)
        ]
    return {f"{title}\n{name}" if name else title: cells}


def joined(columns: Iterable[dict[str, list[str]]]) -> pd.DataFrame:
    return pd.DataFrame({name: cells for one in columns for name, cells in one.items()})


def labels(title: str, values: Iterable[object]) -> dict[str, list[str]]:
    return {title: [str(value) for value in values]}


def _largest(values: np.ndarray) -> float:
    return float(np.max(abs(values), initial=0, where=np.isfinite(values)))

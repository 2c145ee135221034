"""Searches over F on equilibria that are costly to simulate, and so are found a batch at a time."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from multirec.arrays import Vector

_ZOOMS, _PEAK_ZOOMS, _BETWEEN = 2, 3, 3  # how often a bracket is cut, and by how many levels


class Scan:
    """`simulate` gives a row for each intensity of fishing. `levels` are the first to be tried."""

    def __init__(self, simulate: Callable[[Vector], pd.DataFrame], levels: Vector) -> None:
        self._simulate = simulate
        self.table = simulate(levels).set_axis(levels)

    def _add(self, levels: Vector) -> None:
        if len(new := np.setdiff1d(levels, self.table.index)):
            self.table = pd.concat([self.table, self._simulate(new).set_axis(new)]).sort_index()

    def at(self, level: float) -> pd.Series:
        self._add(np.array([level]))
        return self.table.loc[level]

    def peak(self, column: str) -> float:
        """Where the column is greatest. That is NaN if it still rises at the highest level."""
        for zoom in range(_PEAK_ZOOMS + 1):
            levels, values = self.table.index.to_numpy(), self.table[column].to_numpy()
            best = int(values.argmax())
            if best in (0, len(levels) - 1):
                return np.nan
            if zoom < _PEAK_ZOOMS:
                self._add(np.ravel([_inside(levels[best], levels[best + k]) for k in (-1, 1)]))
        return float(levels[best])

    def crossing(self, column: str, value: float, start: float = 0.0, down: bool = False) -> float:
        """The first level from `start`, going up or `down`, at which the column falls to `value`.

        That is NaN if it never does, and `start` if it is lower there already.
        """
        self._add(np.array([start]))
        for zoom in range(_ZOOMS + 1):
            column_from = self.table[column].loc[start :: -1 if down else 1]
            levels, gaps = column_from.index.to_numpy(), column_from.to_numpy() - value
            if gaps[0] <= 0 or (gaps > 0).all():
                return start if gaps[0] <= 0 else np.nan
            beyond = int(np.argmax(gaps <= 0))
            pair = [beyond, beyond - 1]
            if zoom < _ZOOMS:
                self._add(_inside(*levels[pair]))
        if beyond < 2 or gaps[beyond - 2] <= gaps[beyond - 1]:
            return float(np.interp(0, gaps[pair], levels[pair]))
        # A stock may collapse just beyond, so the line is drawn through the two levels before
        step = np.diff(levels[beyond - 2 : beyond]) / np.diff(gaps[beyond - 2 : beyond])
        return float(
            np.clip(levels[beyond - 1] - gaps[beyond - 1] * step[0], *sorted(levels[pair]))
        )


def _inside(one: float, other: float) -> Vector:
    return np.linspace(one, other, _BETWEEN + 2)[1:-1]

"""Years that cannot be right. A series may count from any year, as simulated ones do from 1."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from multirec.arrays import Mask
from multirec.errors import InputError
from multirec.stored import is_stored

LAST_YEAR = 9999
# Gaps in a series: one that is odd, one that cannot cut off a few years, and one that cannot be
ODD_GAP, FAR, _WIDEST_GAP = 30, 100, 500
_FEW = 3


def stray_years(years: ArrayLike) -> tuple[Mask, str]:
    """Which years cannot belong to the series, and the cure."""
    years = np.asarray(years)
    if (long := abs(years) > LAST_YEAR).any():
        return long, "A year has at most four digits. Correct the year."
    runs = _runs(years, FAR)
    main = max(runs, key=len)
    strays = [
        year
        for run in runs
        if run is not main
        and (len(run) <= _FEW or max(run[0] - main[-1], main[0] - run[-1]) > _WIDEST_GAP)
        for year in run
    ]
    others = f", {main[0]:g} to {main[-1]:g}" if len(main) else ""
    return np.isin(years, strays), f"It is far from the other years{others}. Correct the year."


def require_years(years: ArrayLike) -> None:
    """Refuse a new series that has a stray year."""
    strays, cure = stray_years(years)
    if strays.any() and not is_stored():
        raise InputError(f"the year {np.asarray(years)[strays][0]:.10g} is not allowed. {cure}")


def lone_years(years: ArrayLike, known: Collection[str] = ()) -> list[str]:
    """Warnings of the gaps that a mistyped year would leave, but for those that are `known`."""
    runs = _runs(years, ODD_GAP)
    found = (
        f"it has no year between {run[-1]:g} and {later[0]:g}. Check that both are typed right."
        for run, later in pairwise(runs)
    )
    return [warning for warning in found if warning not in known]


def _runs(years: ArrayLike, gap: int) -> list[np.ndarray]:
    distinct = np.unique(years)
    return np.split(distinct, np.flatnonzero(np.diff(distinct) > gap) + 1)

"""Spare room in a plan's arrays, so that a model with a few more rows has the same shapes.

The room is filled with copies that count for nothing.
"""

from typing import Any

import numpy as np

from multirec.arrays import Integers
from multirec.model.grouped import MOST_SLICES
from multirec.model.plans import integers

_LEAST_STEP = 32
# A large array grows in steps of this share of its size, at most.
_LARGEST_SHARE = 0.1


def room_for(count: int, least_step: int = _LEAST_STEP) -> int:
    """The next multiple of a power of 2 above `count`. It depends on nothing else."""
    step = max(least_step, 2 ** int(np.log2(max(count * _LARGEST_SHARE, 1))))
    return (count // step + 1) * step


def with_spare(places: Any, spare: int | None) -> Integers:
    """Some places in an array, and then a `spare` one until the room is full. None stay none."""
    places = integers(places)
    if spare is None or not len(places):
        return places
    return np.append(places, np.full(room_for(len(places)) - len(places), spare))


def in_runs(kinds: Any, padded: bool) -> tuple[Integers, Integers]:
    """Sort some items by their kinds, as `Grouped` likes them. Return the item in each place, and
    the place of each item. If `padded`, copies of a run's last item fill its room."""
    kinds = integers(kinds)
    order, counts = np.argsort(kinds, kind="stable"), np.ones(len(kinds), dtype=np.int64)
    if padded and len(kinds):
        sizes = np.unique(kinds, return_counts=True)[1]
        sizes = sizes if len(sizes) <= MOST_SLICES else sizes.sum(keepdims=True)
        least = _LEAST_STEP // min(2 ** (len(sizes) // 2), 4)
        counts[np.cumsum(sizes) - 1] += [room_for(size, least) - size for size in sizes]
    return np.repeat(order, counts), (np.cumsum(counts) - counts)[np.argsort(order)]

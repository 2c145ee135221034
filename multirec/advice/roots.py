"""The intensity of fishing at which something is met, in every run at once."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root

from multirec.arrays import Vector


def crossing(
    falling: Callable[[Vector], Vector], highest: Vector, size: int, rtol: float = 1e-11
) -> Vector:
    """Where each of `size` functions falls through 0, between 0 and `highest`.

    It is 0 for one that starts below 0, and `highest` for one that never gets there.
    """
    points, highest = np.zeros(size), np.broadcast_to(highest, size)

    def unfinished(values: Vector, runs: Vector) -> Vector:
        points[runs.astype(int)] = values
        return falling(points)[runs.astype(int)]

    if size == 1 and falling(points)[0] > 0 > falling(highest)[0]:  # far quicker for one
        root = brentq(lambda x: falling(np.array([x]))[0], 0, highest[0], xtol=1e-15, rtol=rtol)
        return np.array([root])
    found = find_root(unfinished, (0, highest), args=(np.arange(size),), tolerances={"xrtol": rtol})
    return np.where(found.status == -1, highest * (found.f_bracket[0] > 0), found.x)

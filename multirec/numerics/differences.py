"""A Hessian from differences of the exact gradient, with a check of its own accuracy."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from multirec.arrays import Mask, Matrix, Vector

_STEP = 1e-5  # of a parameter's size
# The share by which a gradient's slope may change over a step. The error is about its square.
_MOST_BENDING = 2e-4
_SHORTENINGS = 3
# The relative error that the curvature may have in any direction
_TOLERANCE = 1e-4


def second_derivatives(
    function: Callable[[Vector], Vector],
    exact_slope: Callable[[Vector], Vector],
    x: Vector,
    lower: Vector,
    upper: Vector,
) -> tuple[Matrix, Matrix]:
    """The Hessian, and the Jacobian (quantity, parameter) of some further quantities.

    `function` gives the gradient and then those quantities, as one vector. `exact_slope` gives that
    vector's derivative along a direction. It is costly, so it is called only where differences
    cannot be trusted: at a kink, and along directions in which the objective is all but flat.
    """
    size, here = len(x), function(x)
    slopes, steps = np.zeros((len(here), size)), np.ones(size)
    for i, unit in enumerate(np.eye(size)):
        found = _slope(function, x, here, i, lower[i], upper[i])
        slopes[:, i], steps[i] = found or (exact_slope(unit), 1.0)
    hessian, error = _symmetric(slopes[:size], steps)
    inside = (lower < x) & (x < upper) & (np.diag(hessian) != 0)
    if np.isfinite(hessian).all():
        for direction, dual in _doubtful_directions(hessian, error, inside):
            miss = exact_slope(direction)[:size] - hessian @ direction
            miss -= dual * (miss @ direction) / 2
            hessian += np.outer(miss, dual) + np.outer(dual, miss)
    return hessian, slopes[size:]


def _slope(
    function: Callable[[Vector], Vector], x: Vector, here: Vector, i: int, low: float, high: float
) -> tuple[Vector, float] | None:
    """The slope in parameter i of a parabola through three points within the bounds, and the step.

    The step is shortened until the gradient is nearly straight. None if it never is.
    """
    step = _STEP * max(abs(x[i]), min(1.0, (high - low) / 4 or 1.0))
    for _ in range(_SHORTENINGS + 1):
        sides = (1, 2) if x[i] - step < low else (-1, -2) if x[i] + step > high else (1, -1)
        moved = np.array([x, x])
        moved[:, i] += step * np.array(sides)
        a, b = moved[:, i] - x[i]
        first, second = (function(moved[0]) - here) / a, (function(moved[1]) - here) / b
        bending = abs(first[i] - second[i]) / max(abs(first[i]), abs(second[i]), 1e-300)
        if bending <= _MOST_BENDING:
            return (first * b - second * a) / (b - a), step
        step *= max(0.25 * _MOST_BENDING / bending, 0.01) if np.isfinite(bending) else 0.01
    return None


def _symmetric(slopes: Matrix, steps: Vector) -> tuple[Matrix, Matrix]:
    """Each cross derivative is found twice, which shows its error.

    Rounding matters less to the step that is longer in standard errors, so that one counts more.
    """
    weights = steps**2 * np.abs(np.diag(slopes)) + 1e-300
    share = weights / (weights + weights[:, None])
    return share * slopes + (share * slopes).T, (slopes - slopes.T) * np.sqrt(share * share.T)


def _doubtful_directions(
    hessian: Matrix, error: Matrix, inside: Mask
) -> list[tuple[Vector, Vector]]:
    """Eigenvectors whose eigenvalue the error could change, each with its dual vector."""
    scale, block = np.sqrt(np.abs(np.diag(hessian)))[inside], np.ix_(inside, inside)
    values, vectors = linalg.eigh(hessian[block] / scale / scale[:, None])
    spread = np.sqrt(
        np.sum((error[block] / scale / scale[:, None]) ** 2 @ vectors**2 * vectors**2, 0)
    )
    doubtful, units = vectors.T[spread > _TOLERANCE * np.abs(values)], np.eye(len(hessian))[inside]
    return [((vector / scale) @ units, (vector * scale) @ units) for vector in doubtful]

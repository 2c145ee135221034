"""Bounded quasi-Newton minimisation from a known Hessian.

SciPy's bounded minimisers cannot start from a Hessian. Assessments are badly scaled and are
refitted many times near one optimum, where that start saves thousands of gradients.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from multirec.arrays import Mask, Matrix, Vector
from multirec.numerics.curvature import Curvature, free_parameters, made_positive

Objective = Callable[[Vector], tuple[float, Vector]]

# Thresholds on the gain that a Newton step promises. It is half the squared distance to the
# optimum in standard errors, so it does not depend on the parameters' units.
EXACT = 1e-16
CONVERGED = 1e-8


@dataclass(frozen=True)
class Optimum:
    """Where a minimisation ended. `gain` is the further fall that a Newton step promises."""

    x: Vector
    value: float
    gradient: Vector
    hessian: Matrix
    free: Mask
    gain: float
    hessian_at: Vector | None = None  # where an exact Hessian was taken

    @property
    def converged(self) -> bool:
        return self.gain < CONVERGED and Curvature(self.hessian, self.free).positive_definite


def quasi_newton(
    objective: Objective,
    x: Vector,
    lower: Vector,
    upper: Vector,
    hessian: Matrix,
    *,
    tolerance: float = EXACT,
    max_steps: int = 300,
) -> Optimum:
    """Minimise by BFGS from a guess at the Hessian. The result holds the updated guess."""
    hessian = made_positive(hessian)
    value, gradient = objective(x)
    for steps_left in range(max_steps, -1, -1):
        step = bounded_step(hessian, gradient, lower - x, upper - x)
        gain = -float(gradient @ step) / 2
        if not gain > tolerance or not steps_left:
            break
        moved = _line_search(objective, x, value, gradient, step, lower, upper)
        if moved is None:
            break
        if moved[1] >= value and abs(moved[2] @ step) > 1.8 * gain:
            break  # rounding error has taken over
        hessian = _bfgs_update(hessian, moved[0] - x, moved[2] - gradient)
        x, value, gradient = moved
    return Optimum(x, value, gradient, hessian, free_parameters(x, gradient, lower, upper), gain)


def refine(
    objective: Objective,
    hessian: Callable[[Vector], Matrix],
    x: Vector,
    lower: Vector,
    upper: Vector,
    max_hessians: int = 12,
    stale_after: float = CONVERGED / 100,
) -> Optimum:
    """Minimise with exact Hessians, as few as will do. The result holds the last of them.

    A Hessian is renewed once the objective has fallen by `stale_after`.
    """
    for bound in (lower, upper):  # a rounding error away from a bound is on it
        x = np.where(abs(x - bound) <= 4 * np.spacing(abs(x)), bound, x)
    for hessians_left in range(max_hessians - 1, -1, -1):
        exact, taken_at = hessian(x), x
        here = quasi_newton(objective, x, lower, upper, exact, max_steps=0)
        end = quasi_newton(objective, x, lower, upper, exact) if hessians_left else here
        if here.value - end.value < stale_after:
            break
        x = end.x
    gain = max(quasi_newton(objective, end.x, lower, upper, exact, max_steps=0).gain, 0.0)
    return Optimum(end.x, end.value, end.gradient, exact, end.free, gain, taken_at)


def bounded_step(hessian: Matrix, gradient: Vector, lower: Vector, upper: Vector) -> Vector:
    """A Newton step within `lower` and `upper`. Each parameter that meets a bound stays on it."""
    step = np.zeros(len(gradient))
    free = free_parameters(step, gradient, lower, upper)
    while free.any():
        direction = -Curvature(hessian, free).solve(gradient + hessian @ step)
        limit = np.where(direction > 0, upper, lower)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            room = np.where(direction != 0, (limit - step) / direction, np.inf)
        first = int(np.argmin(room))
        if not room[first] < 1:
            return step + direction
        step += room[first] * direction
        step[first], free[first] = limit[first], False
    return step


def moved_within(x: Vector, step: Vector, lower: Vector, upper: Vector) -> Vector:
    """`x + step`, landing exactly on any bound that the step reaches."""
    return np.where(step <= lower - x, lower, np.where(step >= upper - x, upper, x + step))


def rounding_error(value: float) -> float:
    """How much an objective of this size can rise by rounding alone."""
    return 1e-13 * max(abs(value), 1.0)


def _line_search(
    objective: Objective,
    x: Vector,
    value: float,
    gradient: Vector,
    step: Vector,
    lower: Vector,
    upper: Vector,
) -> tuple[Vector, float, Vector] | None:
    slope, length = float(gradient @ step), 1.0
    for _ in range(30):
        trial = moved_within(x, length * step, lower, upper)
        with np.errstate(all="ignore"):
            new_value, new_gradient = objective(trial)
        if not (np.isfinite(new_value) and np.isfinite(new_gradient).all()):
            length *= 0.2
        elif new_value <= value + 1e-4 * length * slope + rounding_error(value):
            return trial, new_value, new_gradient
        else:  # to the lowest point of the parabola through what is known
            excess = new_value - value - length * slope
            length *= float(np.clip(-length * slope / (2 * excess), 0.1, 0.5))
    return None


def _bfgs_update(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = hessian @ step
    assumed, seen = float(step @ expected), float(step @ change)
    if not assumed > 0:
        return hessian
    if seen < 0.2 * assumed:
        weight = 0.8 * assumed / (assumed - seen)
        change, seen = weight * change + (1 - weight) * expected, 0.2 * assumed
    return hessian + np.outer(change, change / seen) - np.outer(expected, expected / assumed)

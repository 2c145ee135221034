"""A first fit from rough starting values, freeing the parameters phase by phase.

Far from the optimum a Newton step can throw a parameter onto a bound where the objective is flat,
and it never returns. So the phases take short quasi-Newton steps in coordinates in which the
bounds are approached ever more slowly. Exact Hessians then finish the fit.
"""

from collections.abc import Callable

import numpy as np

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.numerics.newton import CONVERGED, Objective, Optimum, refine, rounding_error

_LONGEST_STEP = 0.2
_LEAST_CURVATURE = 100.0
_INSIDE = 0.02
_FAR = 0.3
# A phase ends when the objective falls by less than its tolerance over this many steps.
_PATIENCE = 15
_TOLERANCE, _LAST_TOLERANCE = 0.05, 1e-4
_STEPS, _LAST_STEPS = 150, 3000
# The last steps go on to this slope. They cost less than the second Hessian that they spare.
_LAST_SLOPE = 1e-12


class _Angles:
    """A parameter between two bounds is the sine of an angle. Others are scaled, and clipped."""

    def __init__(self, start: Vector, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        self.bounded = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
        low, high = np.where(self.bounded, lower, 0.0), np.where(self.bounded, upper, 0.0)
        self.centre = (low + high) / 2
        self.scale = np.where(self.bounded, (high - low) / 2, 5 * np.maximum(np.abs(start), 1))

    def of(self, x: Vector) -> Vector:
        """A parameter on a bound would have no gradient there, so it is moved just inside."""
        scaled, edge = (x - self.centre) / self.scale, np.pi / 2 - _INSIDE
        angle = np.arcsin(np.clip(scaled, -1, 1))
        angle = np.where((x <= self.lower) | (x >= self.upper), np.clip(angle, -edge, edge), angle)
        return np.where(self.bounded, angle, scaled)

    def parameters(self, z: Vector) -> tuple[Vector, Vector]:
        """The parameters, and their derivatives in the angles."""
        x = self.centre + self.scale * np.where(self.bounded, np.sin(z), z)
        inside = (x >= self.lower) & (x <= self.upper)
        slope = self.scale * np.where(self.bounded, np.cos(z), inside)
        return np.clip(x, self.lower, self.upper), slope


def fit_in_phases(
    objective: Objective,
    hessian: Callable[[Vector], Matrix],
    start: Vector,
    lower: Vector,
    upper: Vector,
    phases: Integers,
    pilot: Objective | None = None,
) -> Optimum:
    """Minimise within bounds. The result holds the exact Hessian at its optimum.

    `pilot` is an easier objective, whose minimum is the start of the fit.
    """
    if pilot:
        start, phases = _through_phases(pilot, start, lower, upper, phases), np.ones_like(phases)
    x = _through_phases(objective, start, lower, upper, phases)
    return refine(objective, hessian, x, lower, upper, stale_after=CONVERGED)


def _through_phases(
    objective: Objective, start: Vector, lower: Vector, upper: Vector, phases: Integers
) -> Vector:
    x, angles = np.array(start, dtype=float), _Angles(start, lower, upper)
    inverse, known = np.zeros((len(x), len(x))), np.zeros(len(x), dtype=bool)
    with np.errstate(all="ignore"):
        for phase in np.unique(phases):
            free, last = (phases <= phase) & (lower < upper), phase == phases.max()
            z, in_angles = angles.of(x), _in_angles(objective, angles, x, free)
            new = np.flatnonzero(free & ~known)
            inverse[new, new], known = 1 / _curvatures(in_angles, z, new), free
            steps, tolerance = (_LAST_STEPS, _LAST_TOLERANCE) if last else (_STEPS, _TOLERANCE)
            z = _descend(in_angles, z, inverse, steps, tolerance)
            if last:
                z = _rescued(in_angles, z, angles.of(start), inverse)
                z = _descend(in_angles, z, inverse, len(z), -np.inf, _LAST_SLOPE)
            x = np.where(free, angles.parameters(z)[0], x)
    return x


def _in_angles(objective: Objective, angles: _Angles, held: Vector, free: Mask) -> Objective:
    def transformed(z: Vector) -> tuple[float, Vector]:
        x, slope = angles.parameters(z)
        value, gradient = objective(np.where(free, x, held))
        gradient = np.where(free, gradient * slope, 0.0)
        return value if np.isfinite(value) and np.isfinite(gradient).all() else np.inf, gradient

    return transformed


def _curvatures(objective: Objective, z: Vector, chosen: Integers, step: float = 1e-4) -> Vector:
    """Rough second derivatives, which give the chosen coordinates their first scale."""
    gradient, units = objective(z)[1], np.eye(len(z))
    found = [(objective(z + step * units[i])[1][i] - gradient[i]) / step for i in chosen]
    return np.fmax(np.abs(np.nan_to_num(found, posinf=0.0, neginf=0.0)), _LEAST_CURVATURE)


def _rescued(objective: Objective, z: Vector, start: Vector, inverse: Matrix) -> Vector:
    """An early phase can leave a parameter on a plateau, so try each far one nearer its start."""
    value, moved = objective(z)[0], list[int]()
    for i in np.flatnonzero(np.abs(z - start) > _FAR):
        for back in np.linspace(start[i], z[i], 3, endpoint=False):
            trial = np.where(np.arange(len(z)) == i, back, z)
            if (new_value := objective(trial)[0]) < value - _LAST_TOLERANCE:
                z, value, moved = trial, new_value, [*moved, int(i)]
    if not moved:
        return z
    inverse[moved] = inverse[:, moved] = 0.0
    inverse[moved, moved] = 1 / _LEAST_CURVATURE
    return _descend(objective, z, inverse, _LAST_STEPS, _LAST_TOLERANCE)


def _descend(
    objective: Objective,
    z: Vector,
    inverse: Matrix,
    steps: int,
    tolerance: float,
    least_slope: float = 1e-10,
) -> Vector:
    """BFGS with steps of limited length. `inverse`, the inverse Hessian, is updated in place."""
    value, gradient = objective(z)
    history = [value]
    while np.isfinite(value) and len(history) <= steps:
        direction = -inverse @ gradient
        slope = gradient @ direction
        if not slope < -least_slope:
            break
        longest = _LONGEST_STEP / np.abs(direction).max()
        length, best = min(1.0, longest), None
        for _ in range(25):
            new_value, new_gradient = objective(z + length * direction)
            if new_value <= value + 1e-4 * length * slope + rounding_error(value):
                best = length * direction, new_value, new_gradient
                if new_gradient @ direction > 0.9 * slope or length >= longest:
                    break
                length = min(4 * length, longest)
            elif best:
                break
            else:
                shorter = -length * slope / (2 * (new_value - value - length * slope))
                length = longest = length * float(np.clip(shorter, 0.1, 0.5))
        if best is None:
            break
        step, change = best[0], best[2] - gradient
        z, value, gradient = z + step, best[1], best[2]
        if (seen := step @ change) > 0:
            turned = inverse @ change / seen
            inverse += np.outer(step, step * (1 + change @ turned) / seen - turned)
            inverse -= np.outer(turned, step)
        history.append(value)
        if len(history) > _PATIENCE and history[-1 - _PATIENCE] - value < tolerance:
            break
    return z

"""Profile likelihood: hold one parameter at several values, and fit the others at each.

The 95% limits are where the objective has risen from its minimum by chi2(0.95, 1) / 2 = 1.92.
`profile_limits` searches for them, and `spline_interval` reads them off a grid of values.
"""

from collections.abc import Sequence

import numpy as np
from scipy import interpolate, stats

from multirec.arrays import Vector
from multirec.inference.fit import StockFit, fit_from
from multirec.inference.held import HeldStock
from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import quasi_newton
from multirec.stocks.protocol import Assessment

Limits = dict[int, tuple[float, float]]  # by the position of the parameter

RISE = stats.chi2.ppf(0.95, 1) / 2
ROUGH = 1e-5  # a tolerance on the objective that is enough for a likelihood ratio
_GRID = np.linspace(-3, 3, 9)  # in standard errors
_MOST_STEPS, _MOST_BETTER_OPTIMA = 25, 5


class _FoundBetter(Exception):
    """Holds parameters at which the objective is below the fit's."""


def held_at(stock: Assessment, position: int, value: float) -> HeldStock:
    held = np.arange(len(stock.parameters)) == position
    return HeldStock(stock, np.where(held, value, stock.parameters.start), held)


def profile_limits(
    stock: Assessment, fit: StockFit, chosen: Sequence[int]
) -> tuple[StockFit, Limits]:
    """The limits of each chosen parameter, with NaN where a bound comes first.

    A profile can come upon a better optimum, so the fit that they belong to is returned too.
    """
    for _ in range(_MOST_BETTER_OPTIMA):
        if not fit.converged:
            break
        try:
            return fit, {i: (_limit(stock, fit, i, -1), _limit(stock, fit, i, 1)) for i in chosen}
        except _FoundBetter as better:
            fit = fit_from(stock, better.args[0])
    return fit, dict.fromkeys(chosen, (np.nan, np.nan))


def _limit(stock: Assessment, fit: StockFit, i: int, side: int) -> float:
    """Newton's method on the root of the deviance, which is nearly straight, kept bracketed."""
    lower, upper, target = stock.parameters.lower, stock.parameters.upper, np.sqrt(2 * RISE)
    own = np.arange(len(fit.x)) == i
    along = Curvature(fit.hessian, fit.free | own).solve(own.astype(float))
    room = abs((upper if side > 0 else lower)[i] - fit.x[i])
    inside, outside, distance = 0.0, np.inf, min(target * np.sqrt(along[i]), room)
    last = fit.x
    for _ in range(_MOST_STEPS):
        value = fit.x[i] + side * distance
        low, high = np.where(own, value, lower), np.where(own, value, upper)
        start = np.clip(last + along / along[i] * (value - last[i]), low, high)
        end = quasi_newton(stock.objective, start, low, high, fit.hessian, tolerance=ROUGH)
        if end.value < fit.value - 100 * ROUGH:
            raise _FoundBetter(end.x)
        root = np.sqrt(2 * max(end.value - fit.value, 1e-12)) if np.isfinite(end.value) else np.inf
        if abs(root - target) < 2e-3:
            return float(value)
        if root < target and distance >= room:
            break
        inside, outside = (distance, outside) if root < target else (inside, distance)
        last = end.x if root < 2 * target else last
        with np.errstate(all="ignore"):
            step = distance + (target - root) * root / (side * end.gradient[i])
        most = min(outside, 3 * distance)
        distance = min(step if inside < step < most else (inside + most) / 2, room)
    return np.nan


def first_grid(estimate: float, se: float, lower: float, upper: float) -> Vector:
    """Even steps over three standard errors each way, within the bounds."""
    if not se > 0:  # on a bound
        se = (upper - lower if np.isfinite(upper - lower) else max(abs(estimate), 0.1)) / 10
    grid = np.unique(np.clip(estimate + se * _GRID, lower, upper))
    return np.linspace(grid[0], grid[-1], len(_GRID)) if len(grid) < len(_GRID) else grid


def spline_interval(values: Vector, change: Vector) -> dict[str, float]:
    """The lowest point and the 95% limits of a spline through a profile. An open end is NaN."""
    if len(values) < 3:
        return dict.fromkeys(("estimate", "lower", "upper"), np.nan)
    # A profile that climbs steeply would make a spline ring, so far points are left out
    low = np.flatnonzero(np.convolve(change < 4 * RISE, np.ones(3), "same"))
    near = slice(low[0], low[-1] + 1) if len(low) > 2 else slice(None)
    fine = np.linspace(values[near][0], values[near][-1], 20001)
    curve = interpolate.CubicSpline(values[near], change[near])(fine)
    inside = fine[curve <= curve.min() + RISE]
    return {
        "estimate": fine[curve.argmin()],
        "lower": inside[0] if inside[0] > fine[0] else np.nan,
        "upper": inside[-1] if inside[-1] < fine[-1] else np.nan,
    }

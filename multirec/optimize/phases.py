"""A first fit from rough starting values, freeing the parameters phase by phase."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from multirec.arrays import Integers, Matrix, Vector
from multirec.optimize.newton import Objective, Optimum, refine


def fit_in_phases(
    objective: Objective,
    hessian: Callable[[Vector], Matrix],
    start: Vector,
    lower: Vector,
    upper: Vector,
    phases: Integers,
) -> Optimum:
    """Minimise within bounds. The result holds the exact Hessian at its optimum."""
    x = start
    for phase in np.unique(phases):
        held = phases > phase
        bounds = optimize.Bounds(np.where(held, x, lower), np.where(held, x, upper))
        with np.errstate(all="ignore"):
            result = optimize.minimize(objective, x, jac=True, method="L-BFGS-B", bounds=bounds)
        if np.isfinite(result.fun):
            x = result.x
    return refine(objective, hessian, x, lower, upper)

"""Fit a changed stock, starting from the fit that it had."""

from collections.abc import Sequence

import numpy as np

from multirec.arrays import Integers, Mask, Vector
from multirec.inference.fit import StockFit, fit_alone, fit_from
from multirec.inference.held import HeldStock
from multirec.numerics.newton import quasi_newton
from multirec.stocks.protocol import Assessment

# A weight that counts for nothing, yet keeps its rows in the compiled code.
NO_WEIGHT = 1e-100
_MOST_STEPS, _MOST_HESSIANS = 1000, 6


def carried_over(stock: Assessment, names: Sequence[str], x: Vector) -> tuple[Vector, Integers]:
    """The stock's starting values, with those of the parameters `names` taken from `x`.

    Each parameter's position in `names` comes second, and is -1 for a new one.
    """
    own, positions = stock.parameters, {name: i for i, name in enumerate(names)}
    source = np.array([positions.get(name, -1) for name in own.names], dtype=np.int64)
    start = own.start.copy()
    start[source >= 0] = x[source[source >= 0]]
    return np.clip(start, own.lower, own.upper), source


def warm_fit(stock: Assessment, names: Sequence[str], old: StockFit) -> tuple[HeldStock, StockFit]:
    """Start from an earlier fit of the parameters `names`, and from its Hessian.

    The stock comes back with any parameter held that the objective no longer depends on. If the
    fit does not converge, one from the stock's own starting values is tried too.
    """
    x, source = carried_over(stock, names, old.x)
    held = HeldStock(stock, x, _unseen(stock, x))
    lower, upper = held.parameters.lower, held.parameters.upper
    known, fixed = source >= 0, lower == upper
    if (known | fixed).all():
        guess = old.hessian[np.ix_(source, source)] * np.outer(known, known) + np.diag(~known)
        x = quasi_newton(held.objective, x, lower, upper, guess, max_steps=_MOST_STEPS).x
    fit = fit_from(held, x, _MOST_HESSIANS)
    if not fit.converged:
        afresh = fit_alone(HeldStock(stock, np.where(fixed, x, stock.parameters.start), fixed))
        fit = afresh if not afresh.value > fit.value + 1e-6 else fit
    return held, fit


def _unseen(stock: Assessment, x: Vector) -> Mask:
    """The parameters with no slope, here or nearby: a survey's q, say, once its data are gone."""
    own = stock.parameters
    nearby = np.clip(x + 1e-3 * np.cos(np.arange(len(x))) * (1 + abs(x)), own.lower, own.upper)
    slopes = np.array([stock.objective(each)[1] for each in (x, nearby)])
    return (abs(slopes) < NO_WEIGHT**0.5).all(axis=0)

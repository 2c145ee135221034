"""Eq. 9: tau_bar is the mean standard error of the index, which itself depends on tau_bar."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import optimize

from multirec.arrays import Vector
from multirec.linking.penalized.joint import paper_hessian
from multirec.linking.penalized.surrogate import Surrogate
from multirec.linking.penalized.term import Links, LinkTerm, StockHessian

LEAST_TAU_BAR, _MOST = 1e-3, 100.0


def mean_standard_error(
    term: LinkTerm,
    links: Links,
    deviations: Sequence[Vector],
    blocks: Sequence[StockHessian],
    paper: bool,
) -> float:
    if paper:
        hessian = paper_hessian(term, links, deviations, blocks)[0]
    else:
        hessian = term.hessian(links, deviations, blocks)
    return float(np.sqrt(np.diag(hessian.shared_covariance())).mean())


def tuned(surrogate: Surrogate, links: Links, paper: bool, exact: float | None = None) -> float:
    """The tau_bar that meets Eq. 9 as this optimum moves with it, on the approximations.

    `exact` is the stocks' own mean standard error at `links`, and corrects the approximations.
    The standard error jumps where a tau reaches 0. If it jumps past tau_bar, this is the jump.
    """

    @cache
    def approximate(tau_bar: float) -> float:
        moved = surrogate.descend_one(links.with_tau_bar(tau_bar))
        return mean_standard_error(surrogate.term, moved, *surrogate.refitted(moved), paper)

    correction = 1.0 if exact is None else exact / approximate(links.tau_bar)

    def excess(tau_bar: float) -> float:
        return float(np.log(correction * approximate(tau_bar) / tau_bar))

    near = links.tau_bar
    if abs(excess(near)) < 1e-6:
        return near
    for _ in range(60):
        stride = np.sign(excess(near)) * np.clip(2 * abs(excess(near)), 1e-3, 0.2)
        far = float(np.clip(near * np.exp(stride), LEAST_TAU_BAR, _MOST))
        if excess(near) * excess(far) <= 0:
            return float(optimize.brentq(excess, near, far, xtol=1e-8))
        near = far
    return near

"""The control rule, the buffer, and the caps and shares of the catch. docs/advice.md.

Catches have the axes (run, season and fleet), as in `Fleets`.
"""

import numpy as np
from scipy.special import expit, ndtri

from multirec.arrays import Mask, Matrix, Vector
from multirec.spec.benchmarks import Forecast
from multirec.spec.forecast import ControlRule

_LEAST = 1e-4  # the share of F that a smooth rule leaves at its cutoff


def share_of_f(rule: ControlRule | None, ssb: Vector, anchor: Vector) -> Vector:
    """What the rule leaves of F: (S - cutoff) / (top - cutoff), from 0 to 1.

    For the catch to fall along a line, that is multiplied by top / S.
    """
    if rule is None:
        return np.ones_like(ssb)
    top, cutoff, closure = (share * anchor for share in (rule.top, rule.cutoff, rule.closure or 0))
    line = (ssb - cutoff) / (top - cutoff)
    line = line * top / np.maximum(ssb, 1e-300) if rule.lowers == "catch" else line
    if not rule.smooth:
        return np.clip(line, 0, 1) * (ssb >= closure)
    floor = _LEAST * ssb / cutoff if rule.cutoff else 0.0
    share = _joined(floor, _LEAST + (1 - _LEAST) * line, 100 * (ssb - cutoff))
    share = _joined(share, 1.0, 100 * (ssb - top))
    if rule.closure:
        share = _joined(_LEAST, (1 - _LEAST) * share, 20 * (ssb - closure))
    return np.maximum(share, 0)


def _joined(below: Vector | float, above: Vector | float, beyond: Vector) -> Vector:
    return expit(-beyond) * below + expit(beyond) * above


def buffer_in(settings: Forecast, year: int, last_year: int, year_length: float = 1.0) -> float:
    """From P*, it is exp(z sigma (1 + growth t)), t years after the first year of advice."""
    if risk := settings.risk:
        assessed = last_year + 1 if risk.assessed is None else risk.assessed
        age = max((year - assessed) * year_length - 1, 0)
        return float(np.exp(ndtri(risk.p_star) * risk.sigma * (1 + risk.growth * age)))
    begun = [row for row in settings.buffers if row.year <= year]
    return max(reversed(begun), key=lambda row: row.year).value if begun else settings.buffer


def capped(catch: Matrix, members: Mask, cap: float, fixed: Mask) -> Matrix:
    """The members' catches, scaled down together to the cap. Those that are `fixed` stay."""
    free, room = members & ~fixed, np.maximum(cap - catch @ (members & fixed), 0)
    total = catch @ free
    scale = np.divide(room, total, out=np.ones_like(total), where=total > room)
    return np.where(free, catch * scale[:, None], catch)


def shared(catch: Matrix, groups: Mask, shares: Vector) -> Matrix:
    """The same total, with each group (first axis of `groups`) scaled to its share of it.

    A group that has no catch cannot be scaled, so the others share its part.
    """
    totals = catch @ groups.T
    wanted = shares * (totals > 0)
    whole = wanted.sum(axis=1, keepdims=True)
    wanted = wanted * totals.sum(axis=1, keepdims=True) / np.where(whole > 0, whole, 1)
    scale = np.divide(wanted, totals, out=np.ones_like(totals), where=totals > 0)
    return np.where(groups.any(axis=0), catch * (scale @ groups), catch)

"""Shared parameters as the orchestrator sees them: a link that wraps the link of the cohorts.

The inner link works on stocks that carry their terms. Each review first updates those terms, and
the fit is final only when they and the inner link both stand.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from multirec.arrays import Vector
from multirec.errors import InputError
from multirec.formats.shared import SharedParameter
from multirec.linking.fits import Member, StockFit, renew_hessian
from multirec.linking.link import Link, Outcome, Point
from multirec.linking.pool import StockPool
from multirec.linking.shared.matching import Update, updated
from multirec.linking.shared.members import blank_term
from multirec.linking.shared.population import Hyperprior, SharedPopulation
from multirec.linking.shared.term import Pooling, SharedTerm
from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import quasi_newton
from multirec.stocks.protocol import Assessment

MakeLink = Callable[[Sequence[Member], StockPool], Link[Any]]

_SETTLED = 2e-3
_STALE_AFTER = 1e-2  # a move in standard errors, with the other parameters held
_UPDATES_BEFORE_DAMPING = 8
_INSIDE = 0.025


class SharedLink:
    def __init__(
        self,
        members: Sequence[Member],
        pool: StockPool,
        make_inner: MakeLink,
        entries: Sequence[SharedParameter],
        prior: Hyperprior | SharedPopulation,
    ) -> None:
        self._members, self._make_inner, self._prior = members, make_inner, prior
        self._blanks = [blank_term(member, entries) for member in members]
        bare = [term.stripped(m.stock) for term, m in zip(self._blanks, members, strict=True)]
        self._pool = StockPool.of(bare, pool.executor)

    def pool_at(self, point: Point[Any]) -> StockPool:
        """The stocks with their terms."""
        return replace(self._pool, wrappers=[term.added_to for term in _terms(point)])

    def start(self, singles: Sequence[StockFit]) -> Point[Any]:
        mean, variance = self._prior.new_stock()
        terms = [
            replace(term, centre=mean[term.kinds], precision=np.diag(1 / variance[term.kinds]))
            for term in self._blanks
        ]
        point = Point(list(singles), None, np.inf, Pooling(terms))
        fits = self._pool.each(_first_fit, singles, terms)
        return _keeping(point, self._inner(point).start(fits))

    def round(self, point: Point[Any]) -> Point[Any]:
        return _keeping(point, self._inner(point).round(point))

    def settled(self, before: Point[Any], after: Point[Any]) -> bool:
        return self._inner(after).settled(before, after)

    def polish(self, point: Point[Any]) -> Point[Any]:
        point = _keeping(point, self._inner(point).polish(point))
        stale = list(map(_is_stale, _terms(point), point.fits))
        return replace(point, fits=self.pool_at(point).each(_renewed_if, point.fits, stale))

    def review(self, point: Point[Any], singles: Sequence[StockFit]) -> tuple[Point[Any], bool]:
        assert point.pooling
        update = self._update(point)
        if update is None or update.change < _SETTLED:
            reviewed, final = self._inner(point).review(point, singles)
            return _keeping(point, reviewed), final
        fits = list(map(SharedTerm.in_place_of, update.terms, _terms(point), point.fits))
        rise = sum(new.value - old.value for new, old in zip(fits, point.fits, strict=True))
        pooling = Pooling(update.terms, point.pooling.updates + 1)
        return Point(fits, point.shared, point.objective + rise, pooling), False

    def trace(self, point: Point[Any]) -> dict[str, float]:
        return self._inner(point).trace(point)

    def outcome(self, point: Point[Any]) -> Outcome:
        outcome, update = self._inner(point).outcome(point), self._update(point)
        if update:
            return replace(outcome, population=update.population)
        warning = (
            "The shared parameters could not be pooled, since a stock's Hessian is not positive "
            "definite in them. If one is on a bound, share it on a log or logit scale."
        )
        return replace(outcome, converged=False, warnings=[*outcome.warnings, warning])

    def _inner(self, point: Point[Any], bounded: bool = True) -> Link[Any]:
        members = [
            replace(member, stock=term.added_to(member.stock, bounded))
            for member, term in zip(self._members, _terms(point), strict=True)
        ]
        return self._make_inner(members, self.pool_at(point))

    def _update(self, point: Point[Any]) -> Update | None:
        """A value on its bound still says something, so here the bounds are lifted."""
        assert point.pooling
        pairs = list(zip(_terms(point), point.fits, strict=True))
        fits = [
            replace(fit, free=fit.free | np.isin(np.arange(len(fit.x)), term.positions))
            for term, fit in pairs
        ]
        outcome = self._inner(point, bounded=False).outcome(replace(point, fits=fits))
        covariance = outcome.covariance([term.jacobian(fit.x) for term, fit in pairs])
        if not np.isfinite(covariance).all():
            return None
        damping = 1.0 if point.pooling.updates < _UPDATES_BEFORE_DAMPING else 0.5
        return updated(self._prior, _terms(point), fits, covariance, damping)


def hyperprior(
    members: Sequence[Member], singles: Sequence[StockFit], entries: Sequence[SharedParameter]
) -> Hyperprior:
    """Its centres are the medians of the single-stock estimates. On the identity scale, which has
    no unit of its own, the unit is their range or their median standard error if that is more."""
    found = []
    for member, fit in zip(members, singles, strict=True):
        term = blank_term(member, entries)
        x = _inside(member.stock, fit.x, term)
        se = np.sqrt(Curvature(fit.hessian, fit.free).variances(term.jacobian(x)))
        found.append([term.kinds, term.scaled(x)[0], se])
    kinds, values, se = np.hstack(found)
    centres, units = np.zeros(len(entries)), np.ones(len(entries))
    for k, entry in enumerate(entries):
        centres[k] = np.median(values[kinds == k])
        if entry.scale == "identity":
            unit = max(np.ptp(values[kinds == k]), np.median(se[kinds == k]), entry.spread or 0)
            units[k] = unit or abs(centres[k]) or 1.0
    spreads = [e.spread or e.spread_scale or unit for e, unit in zip(entries, units, strict=True)]
    return Hyperprior(
        centres, units, np.array(spreads), np.array([bool(e.spread) for e in entries])
    )


def _inside(stock: Assessment, x: Vector, term: SharedTerm) -> Vector:
    """A fit alone can end on a bound, which lies infinitely far off on a log or logit scale."""
    x, given = x.copy(), stock.parameters
    for i, scale in zip(term.positions, term.scales, strict=True):
        if scale.kind == "log" and x[i] < 0:
            raise InputError(
                f'stock "{stock.name}": alone, its {given.names[i]} is {x[i]:g}, which has no '
                'logarithm. Give it a lower bound, or share it with scale = "identity".'
            )
        if scale.kind == "log":
            x[i] = max(x[i], _INSIDE * given.start[i])
        elif scale.kind == "logit":
            margin = _INSIDE * (scale.upper - scale.lower)
            x[i] = np.clip(x[i], scale.lower + margin, scale.upper - margin)
    return np.clip(x, given.lower, given.upper)


def _first_fit(bare: Assessment, single: StockFit, term: SharedTerm) -> StockFit:
    if not term.scales:
        return single
    stock, x = term.added_to(bare), _inside(bare, single.x, term)
    bounds = stock.parameters.lower, stock.parameters.upper
    guess = single.hessian + term.jacobian(x).T @ term.precision @ term.jacobian(x)
    end = quasi_newton(stock.objective, x, *bounds, guess, tolerance=1e-8)
    return renew_hessian(stock, StockFit.of(end))


def _is_stale(term: SharedTerm, fit: StockFit) -> bool:
    squares = (fit.x - fit.hessian_at) ** 2 * abs(np.diag(fit.hessian))
    return bool((squares[term.positions] > _STALE_AFTER**2).any())


def _renewed_if(stock: Assessment, fit: StockFit, stale: bool) -> StockFit:
    return renew_hessian(stock, fit) if stale else fit


def _terms(point: Point[Any]) -> list[SharedTerm]:
    assert point.pooling
    return point.pooling.terms


def _keeping(old: Point[Any], new: Point[Any]) -> Point[Any]:
    return replace(new, pooling=old.pooling)

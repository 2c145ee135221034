"""The wide search over the many local optima in the signs and tau."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from multirec.arrays import Vector
from multirec.linking.penalized.surrogate import Surrogate, batch, pick
from multirec.linking.penalized.term import Links
from multirec.linking.penalized.tuning import LEAST_TAU_BAR, mean_standard_error, tuned

# In a large region, only the stocks that are cheapest to change get a search of their own.
_MOST_NEIGHBOURS = 16
_ROUGH, _TOLERANCE = 3e-3, 1e-5  # changes in tau at which a descent stops
SAME_OBJECTIVE = 1e-6
_QUICK_STARTS, _QUICK_TUNINGS = 3, 5
_FIRST_TAU_BAR = 0.2  # the paper's


@dataclass(frozen=True)
class LocalOptimum:
    links: Links
    objective: float


def best_optimum(
    surrogate: Surrogate,
    tau_bar: float | None,
    index: Vector | None = None,
    starts: int | None = None,
    seed: int = 0,
    paper: bool = False,
) -> Links:
    """At `tau_bar`, or else at the one that suits it. `index` is the fixed one, if there is one."""
    links = search(surrogate, _first(surrogate, tau_bar, index), starts, seed)[0].links
    for _ in range(0 if tau_bar else 3):
        own = surrogate.descend_one(links.with_tau_bar(tuned(surrogate, links, paper)))
        links = search(surrogate, own, starts, seed)[0].links
        if alike(links, own):
            break
    return links


def quick_optimum(surrogate: Surrogate, tau_bar: float | None) -> Links:
    """The best of a few starts, with tau_bar tuned roughly."""
    links = _first(surrogate, tau_bar, None)
    starts = batch([links, *_starts(surrogate, links, _QUICK_STARTS, np.random.default_rng(0))])
    ends = _alternate(surrogate, starts)
    links = pick(ends, int(np.argmin(surrogate.objective(ends))))
    for _ in range(0 if tau_bar else _QUICK_TUNINGS):
        se = mean_standard_error(surrogate.term, links, *surrogate.refitted(links), paper=False)
        moved = batch([links.with_tau_bar(float(np.clip(se, LEAST_TAU_BAR, 1)))])
        links = pick(surrogate.descend(moved, _TOLERANCE), 0)
    return links


def _first(surrogate: Surrogate, tau_bar: float | None, index: Vector | None) -> Links:
    term, tau_bar = surrogate.term, tau_bar or _FIRST_TAU_BAR
    index = np.zeros(term.n_years) if index is None else index
    signs = np.where(term.pins == 0, 1.0, term.pins)
    return Links(tau_bar, index, signs, np.full(len(signs), tau_bar + 0.6), term.usual_scale)


def search(surrogate: Surrogate, known: Links, starts: int | None, seed: int) -> list[LocalOptimum]:
    """Distinct local optima, best first. `known` gives tau_bar, and is one of the starts."""
    # Many stocks make each start dearer, and pin the index down, so fewer are needed
    starts = starts or int(np.clip(3000 // len(known.signs), 6, 60))
    first = batch([known, *_starts(surrogate, known, starts, np.random.default_rng(seed))])
    found = _optima(surrogate, _alternate(surrogate, first))
    while True:
        best = min(found, key=lambda optimum: optimum.objective)
        near = _optima(surrogate, surrogate.descend(_neighbours(surrogate, best.links), _TOLERANCE))
        found += near
        if min(optimum.objective for optimum in near) > best.objective - SAME_OBJECTIVE:
            return distinct(found)


def distinct(optima: Iterable[LocalOptimum]) -> list[LocalOptimum]:
    kept: list[LocalOptimum] = []
    for optimum in sorted(optima, key=lambda optimum: optimum.objective):
        if not any(alike(optimum.links, other.links) for other in kept):
            kept.append(optimum)
    return kept


def alike(one: Links, other: Links) -> bool:
    """Whether two points are the same optimum, reached with more or less care."""
    same_signs = np.array_equal(one.signs, other.signs)
    return same_signs and bool(np.max(abs(np.log(one.spread / other.spread))) < 0.05)


def _alternate(surrogate: Surrogate, links: Links) -> Links:
    """Go downhill, letting each stock jump to its best sign and tau, until none does."""
    pins = surrogate.term.pins
    for _ in range(50):
        links = surrogate.descend(links, _ROUGH)
        # Most starts soon meet, and need not each be followed further
        marks = np.column_stack([links.signs, np.round(np.log(links.spread / links.tau_bar), 1)])
        links = pick(links, np.sort(np.unique(marks, axis=0, return_index=True)[1]))
        costs, jumped = surrogate.costs(links), False
        for sign in (1.0, -1.0):
            signs = np.broadcast_to(np.where(pins == 0, sign, pins), links.signs.shape)
            trial = surrogate.with_best_spread(replace(links, signs=signs))
            trial_costs = surrogate.costs(trial)
            better = trial_costs < costs - 0.01
            links = replace(
                links,
                signs=np.where(better, signs, links.signs),
                spread=np.where(better, trial.spread, links.spread),
            )
            costs, jumped = np.minimum(costs, trial_costs), jumped or bool(better.any())
        if not jumped:
            break
    return surrogate.descend(links, _TOLERANCE)


def _starts(
    surrogate: Surrogate, known: Links, count: int, rng: np.random.Generator
) -> list[Links]:
    """Starts of three kinds: the first principal component, one stock leading, and random."""
    term, n = surrogate.term, len(known.signs)
    if term.index_is_fixed:
        return []
    scaled = surrogate.means * term.usual_scale[:, None]
    component = np.linalg.svd(scaled, full_matrices=False)[2][0]

    def start(signs: Vector, tau: Vector) -> Links:
        signs = np.where(signs < 0, -1.0, 1.0)
        signs = np.where(term.pins == 0, signs * (-1 if signs @ term.pins < 0 else 1), term.pins)
        return replace(known, signs=signs, spread=known.tau_bar + tau, scale=term.usual_scale)

    starts = [start(scaled @ component, np.full(n, 0.6))]
    for leader in rng.permutation(n)[: count // 3]:
        starts.append(start(scaled @ scaled[leader], np.where(np.arange(n) == leader, 0.0, 1.0)))
    while len(starts) < count:
        signs = rng.normal(size=n) if len(starts) % 2 else scaled @ component
        starts.append(start(signs, np.maximum(rng.uniform(-0.5, 1.2, n), 0)))
    return starts


def _neighbours(surrogate: Surrogate, best: Links) -> Links:
    """`best` with one stock's sign turned, or its tau moved to or from 0."""
    here, pins = batch([best]), surrogate.term.pins
    turned = replace(here, signs=-here.signs)
    far = np.where(here.at_floor, surrogate.widest_spread(here), best.tau_bar)
    anyone = np.ones(len(pins), dtype=bool)
    changes = [
        (surrogate.with_best_spread(turned), pins == 0),
        (replace(here, spread=far), anyone),
    ]
    if surrogate.term.index_is_fixed:  # one stock, so both of its turned optima are in reach
        changes += [
            (replace(turned, spread=spread), pins == 0)
            for spread in (np.full_like(far, best.tau_bar), surrogate.widest_spread(turned))
        ]
    neighbours = [best]
    for changed, allowed in changes:
        order = np.argsort((surrogate.costs(changed) - surrogate.costs(here))[0], kind="stable")
        for i in order[allowed[order]][:_MOST_NEIGHBOURS]:
            one = np.arange(len(pins)) == i
            signs = np.where(one, changed.signs[0], best.signs)
            spread = np.where(one, changed.spread[0], best.spread)
            neighbours.append(replace(best, signs=signs, spread=spread))
    if pins.any():
        neighbours.append(replace(best, signs=np.where(pins == 0, -best.signs, pins)))
    return batch(neighbours)


def _optima(surrogate: Surrogate, links: Links) -> list[LocalOptimum]:
    """Split a batch. Unless pins settle it, most signs are made positive, or else the first."""
    if not surrogate.term.pins.any() and not surrogate.term.index_is_fixed:
        turn = np.sign(links.signs.sum(axis=1) + links.signs[:, 0] / 2)[:, None]
        links = replace(links, index=turn * links.index, signs=turn * links.signs)
    objectives = surrogate.objective(links)
    return [LocalOptimum(pick(links, k), float(value)) for k, value in enumerate(objectives)]

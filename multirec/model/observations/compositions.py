"""Length and age compositions.

A row is held as one or two strips, each one set of bins: one sex, or both sexes together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

from multirec.arrays import Vector
from multirec.model.observations.ageing import ageing_keys
from multirec.model.observations.periods import Periods
from multirec.model.observations.robust_shares import ByBin, BySample, plan_robust_shares
from multirec.model.observations.sampling import Key, SamplePlan, Samples, merged, sample_key
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Grouped, Lookup, Plan, distinct, floats, integers, take
from multirec.spec import AgeRow, CompositionOptions, LengthRow, Specification


class Dirichlet(Plan):
    """`strips` are those with this likelihood, `row` numbers their rows, and the rest is by row."""

    strips: Data
    row: Data
    log_theta: Lookup
    scale: Data
    size: Data
    weight: Data


class CompositionPlan(Plan):
    """Arrays are by strip, and by bin where they have a second axis.

    `source` is a sample and sex as one index. The strips in `combined` add the males. In the
    `unsexed` bins a female strip takes the fish of the next strip. Bins outside `ends` are pooled.
    """

    rows: int
    row: Data
    source: Data
    combined: Data
    unsexed: Data | None
    ends: Data | None
    added: Data
    total: Data
    observed: Data
    size: Data
    multinomial: Data
    constant: Data
    dirichlet: Dirichlet | None
    robust: list[ByBin | BySample]
    periods: Periods | None


class LengthPlan(Plan):
    strips: CompositionPlan
    binning: Data


class AgePlan(Plan):
    """A view is a distinct age-length key, selectivity and range of lengths."""

    strips: CompositionPlan
    view: Data
    view_key: Grouped
    view_sample: Data
    view_lengths: Data
    ageing: Grouped
    ageing_keys: Data


class CompositionFit(NamedTuple):
    """Shares by (strip, bin): as sampled, and after pooling and the added constant."""

    expected: Array
    fitted: Array
    likelihood: Array


def _pooled(shares: Vector, options: CompositionOptions, first: int) -> tuple[Vector, int, int]:
    """Pool the tails of one strip. Return it with its first and last bins."""
    shares, last = shares.copy(), len(shares) - 1
    tail = -1.0 if options.tail is None else options.tail
    if np.count_nonzero(shares) > 1:
        while first < last and shares[first] <= tail:
            shares[first + 1] += shares[first]
            shares[first], first = 0, first + 1
        while last > first and (shares[last] <= tail or last >= len(shares) - options.pooled_bins):
            shares[last - 1] += shares[last]
            shares[last], last = 0, last - 1
    shares[first : last + 1] += options.added * (first <= last)
    return shares, first, last


def _plan_strips(
    spec: Specification,
    table: str,
    rows: Sequence[LengthRow],
    order: Sequence[int],
    parameters: ParameterTable,
    numbers: dict[Key, int],
) -> CompositionPlan:
    bins = len(spec.data.length_bins if table == "lengths" else spec.data.age_bins)
    fleets = {fleet.name: fleet for fleet in spec.fleets}
    strips: list[tuple] = []
    observed, dirichlet, robust, constant = list[Vector](), [], [], 0.0
    for i in order:
        row, fleet = rows[i], fleets[rows[i].fleet]
        options: CompositionOptions = getattr(fleet, table)
        size = row.sample_size * getattr(fleet.adjustments, f"{table[:-1]}_sample_size")
        size, weight = (
            max(size, options.minimum_sample_size),
            row.fit * getattr(fleet.weights, table),
        )
        shares = np.reshape(row.values, (-1, bins)) / (sum(row.values) or 1.0)
        unsexed = options.unsexed_bins * (row.sex == "both")
        if unsexed:
            shares[0, :unsexed] += shares[1, :unsexed]
            shares[1, :unsexed] = 0
        pooled = [_pooled(strip, options, unsexed * s) for s, strip in enumerate(shares)]
        shares = floats([strip for strip, _, _ in pooled])
        shares /= shares.sum()
        total = 1 + options.added * sum(last - first + 1 for _, first, last in pooled)
        own, usual = options.overdispersion, not (options.overdispersion or options.robust)
        if own and size:
            scale = size if options.likelihood == "dirichlet" else 1.0
            slot = parameters.slot(spec.overdispersion[own])
            dirichlet.append((len(strips), len(shares), slot, scale, size, weight))
            constant += weight * (
                special.gammaln(1 + size * shares).sum() - special.gammaln(size + 1)
            )
        elif usual:
            constant += weight * size * special.xlogy(shares, shares).sum()
        for s, (_, first, last) in enumerate(pooled):
            source = numbers[sample_key(row)] * spec.sexes + s + (row.sex == "male")
            combined = row.sex == "combined" and spec.sexes == 2
            whole = (i, source, combined, unsexed * (1 - 2 * s), first, last)
            strips.append((*whole, options.added, total, size, usual * weight * size, weight))
            robust.append(options.robust)
        observed.extend(shares)
    columns, places = floats(strips).T, np.arange(bins)
    number, source, combined, unsexed, first, last = integers(columns[:6])
    added, total, size, multinomial, weight = columns[6:, :, None]
    ends = np.stack([first, last])[..., None]
    pools = (first > np.maximum(-unsexed, 0)).any() or (last < bins - 1).any()
    return CompositionPlan(
        len(rows),
        number,
        source,
        np.flatnonzero(combined),
        np.sign(unsexed)[:, None] * floats(places < np.abs(unsexed)[:, None])
        if unsexed.any()
        else None,
        ends if pools else None,
        added * ((places >= ends[0]) & (places <= ends[1])),
        total,
        floats(observed),
        size,
        multinomial,
        np.array(constant),
        _plan_dirichlet(dirichlet, parameters) if dirichlet else None,
        plan_robust_shares(robust, number, floats(observed), size[:, 0], weight[:, 0]),
        Periods.of([rows[i] for i in number], (source % spec.sexes).tolist()),
    )


def _plan_dirichlet(rows: list[tuple], parameters: ParameterTable) -> Dirichlet:
    starts, counts, slots, scale, size, weight = zip(*rows, strict=True)
    strips = np.concatenate([start + np.arange(n) for start, n in zip(starts, counts, strict=True)])
    row = np.repeat(np.arange(len(rows)), counts)
    return Dirichlet(
        strips, row, parameters.lookup(slots), floats(scale), floats(size), floats(weight)
    )


def plan_lengths(
    spec: Specification, rows: list[LengthRow], parameters: ParameterTable, numbers: dict[Key, int]
) -> LengthPlan:
    edges = floats(spec.population_bins)
    widths = np.append(np.diff(edges), edges[-1] - edges[-2])
    below = np.clip((floats(spec.data.length_bins[1:]) - edges[:, None]) / widths[:, None], 0, 1)
    return LengthPlan(
        _plan_strips(spec, "lengths", rows, range(len(rows)), parameters, numbers),
        np.diff(below.round(9), axis=1, prepend=0.0, append=1.0),
    )


def plan_ages(
    spec: Specification,
    rows: list[AgeRow],
    parameters: ParameterTable,
    numbers: dict[Key, int],
    taken: SamplePlan,
) -> AgePlan:
    errors, edges = list(dict.fromkeys(row.ageing_error for row in rows)), spec.population_bins
    error = integers([errors.index(row.ageing_error) for row in rows])
    order = np.argsort(error, kind="stable").tolist()
    strips = _plan_strips(spec, "ages", rows, order, parameters, numbers)
    sample, count = strips.source // spec.sexes, len(edges) if spec.growth else 1
    first = integers([0 if r.length_from is None else edges.index(r.length_from) for r in rows])
    last = integers([count - 1 if r.length_to is None else edges.index(r.length_to) for r in rows])
    traits = [
        taken.key.index[sample],
        taken.length_row[sample],
        first[strips.row],
        last[strips.row],
    ]
    views, view = distinct(np.column_stack(traits))
    view_sample = np.zeros(len(views), dtype=np.int64)
    view_sample[view] = sample
    return AgePlan(
        strips,
        view * spec.sexes + strips.source % spec.sexes,
        Grouped.of(views[:, 0]),
        view_sample,
        floats((np.arange(count) >= views[:, 2:3]) & (np.arange(count) <= views[:, 3:]))[:, None],
        Grouped.of(error[strips.row]),
        ageing_keys(spec, errors),
    )


def fit_lengths(values: Array, plan: LengthPlan, seen: Samples) -> CompositionFit:
    binned, strips = merged(seen.at_length) @ plan.binning, plan.strips
    fish = take(binned, strips.source)
    if len(strips.combined):
        fish = fish.at[strips.combined].add(take(binned, take(strips.source, strips.combined) + 1))
    return _fit(values, strips, fish, 1e-100)


def fit_ages(values: Array, plan: AgePlan, seen: Samples) -> CompositionFit:
    within = take(seen.selected, plan.view_sample) * plan.view_lengths
    views, fish = merged(plan.view_key(within, seen.keys.swapaxes(-1, -2))), merged(seen.fish)
    strips = plan.strips
    true = take(fish, strips.source) * take(views, plan.view)
    if len(strips.combined):
        source, view = take(strips.source, strips.combined), take(plan.view, strips.combined)
        true = true.at[strips.combined].add(take(fish, source + 1) * take(views, view + 1))
    return _fit(values, strips, plan.ageing(true, plan.ageing_keys), 1e-15)


def _fit(values: Array, plan: CompositionPlan, fish: Array, floor: float) -> CompositionFit:
    """A row with about `floor` fish or fewer tends to the added constant alone."""
    fish = plan.periods(fish) if plan.periods else fish
    count = take(jax.ops.segment_sum(fish.sum(axis=1), plan.row, plan.rows), plan.row)[:, None]
    expected = shares = fish / (count + floor)
    if plan.unsexed is not None:
        moved = jnp.where(plan.unsexed > 0, jnp.roll(shares, -1, axis=0), shares)
        shares += plan.unsexed * moved
    if plan.ends is not None:
        (first, last), places = plan.ends, np.arange(shares.shape[1])
        below = jnp.sum(shares * (places < first), axis=1, keepdims=True)
        above = jnp.sum(shares * (places > last), axis=1, keepdims=True)
        shares = shares * (plan.added > 0) + below * (places == first) + above * (places == last)
    fitted = (shares + plan.added) / (plan.total - floor / (count + floor))
    positive = jnp.where(plan.added > 0, fitted, 1.0)
    likelihood = plan.constant - jnp.sum(plan.multinomial * plan.observed * jnp.log(positive))
    if own := plan.dirichlet:
        theta = jnp.exp(own.log_theta(values)) * own.scale
        prior = take(theta, own.row)[:, None] * take(positive, own.strips)
        counts = take(plan.size * plan.observed, own.strips)
        terms = jnp.sum(gammaln(counts + prior) - gammaln(prior), axis=1)
        likelihood += own.weight @ (gammaln(own.size + theta) - gammaln(theta))
        likelihood -= take(own.weight, own.row) @ terms
    for robust in plan.robust:
        likelihood += robust(plan.observed, positive)
    return CompositionFit(expected, fitted, likelihood)

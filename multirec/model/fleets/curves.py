"""Selectivity curves. `size` is the ages, or the midpoints of the length bins.

A curve's arguments are the parameters that `SELECTIVITY_FORMS` lists for it, `values` if it takes
them, `scale` if it uses the maximum itself, and whatever its entry in `SETTINGS` returns.
Where that lacks `largest`, it is the mean length at the last age. The curves are in
docs/model.md, Eq. 13, and docs/fleets.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from multirec.arrays import Mask, Vector
from multirec.model.plans import Data, per_width, switch
from multirec.spec import Selectivity

_NIL = 1e-6


class Axis(NamedTuple):
    """`edges` are the bins' lower edges. `first_observed` is the first bin within the data's."""

    by_length: bool
    size: Vector
    edges: Vector
    first_observed: int

    def within(self, ends: tuple[float, float] | None) -> Mask:
        low, high = ends or (-np.inf, np.inf)
        return (self.edges >= low - 1e-9) & (self.edges <= high + 1e-9)

    def nearest(self, edge: float | None, default: int) -> int:
        return default if edge is None else int(np.argmin(np.abs(self.edges - edge)))


def flat(size: Array) -> Array:
    return jnp.ones_like(size)


def logistic(size: Array, inflection: Array, width: Array) -> Array:
    """Rise from 0.5 at `inflection` to 0.95 at `inflection + width`."""
    return jax.nn.sigmoid(np.log(19.0) * per_width(size - inflection, width))


def double_normal(
    size: Array,
    peak: Array,
    top: Array,
    ascent: Array,
    descent: Array,
    start: Array,
    end: Array,
    scale: Array,
    marks: Array,
    switches: Array,
    below: Array,
) -> Array:
    """Two half normals with variances exp(ascent) / 2 and exp(descent) / 2, either side of a top.

    `top` is the logit of the top's share of the sizes above `peak`. `start` and `end` are the
    logits of the curve at the first and last sizes.
    """
    final = jax.nn.sigmoid(end) * jnp.where(switches[2], scale, 1.0)
    shape = peak, top, ascent, descent
    return double_normal_final(size, *shape, start, final, scale, marks, switches, below)


def double_normal_final(
    size: Array,
    peak: Array,
    top: Array,
    ascent: Array,
    descent: Array,
    start: Array,
    final: Array,
    scale: Array,
    marks: Array,
    switches: Array,
    below: Array,
) -> Array:
    """The double normal, with its value at the last size given as it is. That may pass 1."""
    first, last, end_size, step = marks
    has_start, has_end, _, ramps = switches
    shoulder = peak + step + (0.99 * last - peak - step) * jax.nn.sigmoid(top)
    clamped = jnp.clip(size, first, last)

    def limb(centre: Array, log_width: Array, edge: Array, level: Array, pinned: Array) -> Array:
        def fall(at: Array) -> Array:
            return -jnp.expm1(-((at - centre) ** 2) * jnp.exp(-jnp.clip(log_width, -60, 60)))

        full = jnp.where(pinned, fall(edge) + 1e-60, 1.0)
        return scale + (level * pinned - scale) * fall(clamped) / full

    rising = limb(peak, ascent, first, jax.nn.sigmoid(start), has_start)
    falling = limb(shoulder, descent, end_size, final, has_end)
    past_peak, past_top = switch(clamped - peak, 20), switch(clamped - shoulder, 20)
    curve = rising * (1 - past_peak) + past_peak * (scale * (1 - past_top) + falling * past_top)
    return jnp.where(size >= first, curve, jnp.where(ramps, curve * below, _NIL))


def _double_normal_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    size, count = axis.size, len(axis.size)
    first = size[axis.nearest(curve.rises_from, axis.first_observed)]
    last = size[axis.nearest(curve.level_from, count - 1)]
    step = np.diff(axis.edges)[max(count // 2 - 1, 0)]
    given = ["start" in curve.parameters, not {"end", "final"}.isdisjoint(curve.parameters)]
    scales_end = axis.by_length and (not curve.offset or curve.offset.scales_end)
    return {
        "marks": np.array([first, last, last if axis.by_length else size[-1], step]),
        "switches": np.array([*given, scales_end, curve.rises_from is None]),
        "below": (size / (first or 1)) ** 2,
    }


def normal_plateau(
    size: Array, peak: Array, top: Array, ascent: Array, descent: Array, last_edge: Array
) -> Array:
    """Two half normals either side of a level top, without smooth joins or given ends."""
    shoulder = peak + (0.99 * last_edge - peak) * jax.nn.sigmoid(top)
    falling = jnp.maximum(size - shoulder, 0) ** 2 * jnp.exp(-descent)
    return jnp.exp(-jnp.where(size < peak, (size - peak) ** 2 * jnp.exp(-ascent), falling))


def half_normal(size: Array, peak: Array, ascent: Array) -> Array:
    """Rise to 1, and stay there. `peak` is the logit of that size's share of the last."""
    return jnp.exp(
        -(jnp.minimum(size - size[-1] * jax.nn.sigmoid(peak), 0) ** 2) * jnp.exp(-ascent)
    )


def peaked_double_logistic(
    size: Array,
    peak: Array,
    start: Array,
    rise: Array,
    slope: Array,
    end: Array,
    fall: Array,
    descent_slope: Array,
    top_width: Array,
    largest: Array,
    smallest: Array,
    margins: Array,
    by_length: Array,
    sharp: Array,
) -> Array:
    """From `start` up to 1 at `peak`, level for `top_width`, then to sigmoid(end) at `largest`.

    `rise` and `fall` are the logits of how far along its limb the curve is halfway. By length the
    slopes are logs, and the curve is level beyond `largest`.
    """
    shoulder, final = peak + top_width, jax.nn.sigmoid(end)

    def limb(low: Array, high: Array, halfway: Array, slope: Array, margins: Array) -> Array:
        middle = low + (high - low) * jax.nn.sigmoid(halfway)
        slope = jnp.where(by_length, jnp.exp(slope), slope)
        least, most = margins * jax.nn.sigmoid(slope * (jnp.stack([low, high]) - middle))
        share = (jax.nn.sigmoid(slope * (size - middle)) - least) / (most - least)
        return jnp.abs(share) ** (np.log(0.5) / jnp.log((0.5 - least) / (most - least)))

    def past(mark: Array) -> Array:
        return jax.nn.sigmoid(jnp.where(by_length, 10.0, 30.0) * (size - mark))

    rising = start + (1 - start) * limb(smallest, peak, rise, slope, margins[0])
    falling = 1 + (final - 1) * limb(shoulder, largest, fall, descent_slope, margins[1])
    curve = rising + (1 - rising) * jnp.where(sharp, size >= jnp.trunc(peak), past(peak))
    curve += (falling - curve) * jnp.where(sharp, size > jnp.trunc(shoulder), past(shoulder))
    return curve + (final - curve) * past(largest) * by_length


def _peaked_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    """Each limb is stretched by its `margins`, so that its power is of a number above 0."""
    margins = (0.9999999 if curve.sharp_joins else 0.9999, 0.9999)
    return {
        "smallest": axis.edges[0],
        "margins": np.array([(low, 1.0001 if axis.by_length else 1.00001) for low in margins]),
        "by_length": axis.by_length,
        "sharp": curve.sharp_joins,
    } | ({} if curve.level_when_grown else {"largest": axis.size[-1]})


def double_logistic(
    size: Array,
    inflection: Array,
    slope: Array,
    descent_inflection: Array,
    descent_gap: Array,
    descent_slope: Array,
    has_gap: Array,
    inside: Array,
    floor: Array,
) -> Array:
    """A rising times a falling logistic. `descent_gap` counts from `inflection`."""
    middle = jnp.where(has_gap, inflection + descent_gap, descent_inflection)
    rising, falling = slope * (size - inflection), descent_slope * (middle - size)
    curve = jax.nn.sigmoid(rising) * jax.nn.sigmoid(falling) * inside + floor
    return jnp.where(inside | (floor > 0), curve / curve.max(), _NIL)


def _double_logistic_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    return {
        "has_gap": "descent_gap" in curve.parameters,
        "inside": np.arange(len(axis.size)) >= axis.nearest(curve.rises_from, 0),
        "floor": _NIL * axis.by_length,
    }


def exponential_logistic(size: Array, rate: Array, peak: Array, dome: Array) -> Array:
    """Thompson's (1994) curve. `peak` is a share of the range of sizes."""
    distance = rate * (size[0] + peak * (size[-1] - size[0]) - size)
    return jnp.exp(dome * distance - jnp.logaddexp(jnp.log1p(-dome), jnp.log(dome) + distance))


def _normalised(logs: Array, candidates: Array, reference: Array) -> Array:
    """Scale to a geometric mean of 1 under the weights `reference`, or else to a maximum of 1."""
    highest = jnp.max(jnp.where(candidates, logs, -jnp.inf))
    return jnp.exp(logs - jnp.where(reference.any(), logs @ reference, highest))


def _reference(curve: Selectivity, axis: Axis) -> Vector:
    inside = axis.within(curve.reference) * (curve.reference is not None)
    return inside / max(inside.sum(), 1)


def spline(
    size: Array,
    values: Array,
    first_slope: Array,
    last_slope: Array,
    basis: Array,
    candidates: Array,
    reference: Array,
    kept: Array,
    source: Array,
) -> Array:
    """A cubic spline through log selectivity at the knots. It is level beyond the last knot."""
    logs = basis @ jnp.concatenate([values, jnp.stack([first_slope, last_slope])])
    highest = jnp.max(jnp.where(candidates, logs, -jnp.inf))
    level = jnp.where(reference.any(), logs @ reference, highest)
    return jnp.exp(jnp.where(kept, logs[source] - level, 0.0)) * kept


def _spline_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    """The spline is linear in its values and end slopes, so its basis is fixed."""
    units, bins = np.eye(len(curve.knots) + 2), np.arange(len(axis.size))
    ends = [
        (1, unit) if name in curve.parameters else (2, 0 * unit)
        for name, unit in zip(("first_slope", "last_slope"), units[-2:], strict=True)
    ]
    first, last = np.sum(axis.size < curve.knots[0]), np.sum(axis.size <= curve.knots[-1])
    return {
        "basis": CubicSpline(curve.knots, units[:-2], bc_type=tuple(ends))(axis.size),
        "candidates": (bins <= last) & (bins >= (first - 1) * curve.cut),
        "reference": _reference(curve, axis),
        "kept": bins >= first * curve.cut,
        "source": np.minimum(bins, last),
    }


def spline_of_moving_knots(
    size: Array,
    values: Array,
    first_slope: Array,
    last_slope: Array,
    has_slope: Array,
    cut: Array,
    reference: Array,
) -> Array:
    """The same curve as `spline`. `values` are the knots, and then the logs at them."""
    knots, logs = values.reshape(2, -1)
    width, bends = jnp.diff(knots), _bends(knots, logs, first_slope, last_slope, has_slope)
    after = (size[:, None] - knots[:-1]) / width
    before, pieces = 1 - after, np.arange(len(width))
    cubic = (before**3 - before) * bends[:-1] + (after**3 - after) * bends[1:]
    own = jnp.sum(size[:, None] > knots[1:-1], axis=1, keepdims=True) == pieces
    curve = jnp.sum(own * (before * logs[:-1] + after * logs[1:] + cubic * width**2 / 6), axis=1)
    bins, first, last = np.arange(len(size)), jnp.sum(size < knots[0]), jnp.sum(size <= knots[-1])
    highest = jnp.max(jnp.where((bins <= last) & (bins >= (first - 1) * cut), curve, -jnp.inf))
    level = jnp.where(reference.any(), curve @ reference, highest)
    held, kept = jnp.where(bins > last, jnp.sum(curve * (bins == last)), curve), bins >= first * cut
    return jnp.exp(jnp.where(kept, held - level, 0.0)) * kept


def _bends(x: Array, y: Array, first_slope: Array, last_slope: Array, has_slope: Array) -> Array:
    """A spline's second derivative at each knot, from its tridiagonal equations."""
    width = jnp.pad(jnp.diff(x), 1)
    jumps = jnp.diff(jnp.hstack([first_slope, jnp.diff(y) / jnp.diff(x), last_slope]))
    free = jnp.hstack([has_slope[0], np.ones(len(x) - 2), has_slope[1]])  # a natural end has 0
    below, middle, above = free * width[:-1], 2 * (width[:-1] + width[1:]), free * width[1:]
    ratios, rests = [jnp.zeros(())], [jnp.zeros(())]
    for i, right in enumerate(6 * free * jumps):
        pivot = middle[i] - below[i] * ratios[-1]
        rests.append((right - below[i] * rests[-1]) / pivot)
        ratios.append(above[i] / pivot)
    bends = [rests[-1]]
    for ratio, rest in zip(ratios[-2:0:-1], rests[-2:0:-1], strict=True):
        bends.append(rest - ratio * bends[-1])
    return jnp.stack(bends[::-1])


def _moving_spline_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    given = np.array([name in curve.parameters for name in ("first_slope", "last_slope")])
    return {"has_slope": given, "cut": curve.cut, "reference": _reference(curve, axis)}


def log_linear(size: Array, values: Array, basis: Array, offset: Array, reference: Array) -> Array:
    """Lines between log selectivity at the knots, from -10 at the first size."""
    return _normalised(basis @ values + offset, jnp.ones(len(size), dtype=bool), reference)


def _log_linear_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    basis = _lines(axis.size, axis.size[0], curve.knots)
    return {
        "basis": basis[:, 1:],
        "offset": -10 * basis[:, 0],
        "reference": _reference(curve, axis),
    }


def _lines(size: Vector, origin: float, knots: list[float]) -> Data:
    """The weight of the value at the origin, and of that at each knot: (size, 1 + knot)."""
    knots = [min(origin, knots[0] - 1e-9), *knots]
    return np.array([np.interp(size, knots, unit) for unit in np.eye(len(knots))]).T


def linear(size: Array, values: Array, basis: Array) -> Array:
    """Lines between selectivity at the knots, from 0 at size 0. A bin counts at its lower edge."""
    return basis @ values


def linear_of_moving_knots(size: Array, values: Array, edges: Array) -> Array:
    """The same curve as `linear`. `values` are the knots, and then selectivity at them."""
    knots, levels = jnp.pad(values.reshape(2, -1), ((0, 0), (1, 0)))
    return jnp.clip(per_width(edges[:, None] - knots[:-1], jnp.diff(knots)), 0, 1) @ jnp.diff(
        levels
    )


def random_walk(size: Array, values: Array, basis: Array, reference: Array) -> Array:
    """`values` are the steps in log selectivity to the second size, the third, and so on."""
    return _normalised(basis @ values, jnp.arange(len(size)) <= len(values), reference)


def _random_walk_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    return {
        "basis": np.tri(len(axis.size), len(curve.values), -1),
        "reference": _reference(curve, axis),
    }


def logits(size: Array, values: Array, reference: Array | None = None) -> Array:
    """A logit for each size, shifted so that the largest is 9, or their mean under the weights
    `reference` is 8. The last holds for later sizes, which count as 0 in that mean."""
    shift = 9 - values.max() if reference is None else 8 - values @ reference[: len(values)]
    return jnp.pad(jax.nn.sigmoid(values + shift), (0, len(size) - len(values)), mode="edge")


def _logit_settings(curve: Selectivity, axis: Axis) -> dict[str, Data]:
    return {"reference": _reference(curve, axis)} if curve.reference else {}


SETTINGS: dict[str, Callable[[Selectivity, Axis], dict[str, Data]]] = {
    "double_normal": _double_normal_settings,
    "double_normal_final": _double_normal_settings,
    "normal_plateau": lambda _, axis: {"last_edge": axis.edges[-1]},
    "peaked_double_logistic": _peaked_settings,
    "double_logistic": _double_logistic_settings,
    "spline": _spline_settings,
    "spline_of_moving_knots": _moving_spline_settings,
    "linear_of_moving_knots": lambda _, axis: {"edges": axis.edges},
    "log_linear": _log_linear_settings,
    "linear": lambda curve, axis: {"basis": _lines(axis.edges, 0.0, curve.knots)[:, 1:]},
    "random_walk": _random_walk_settings,
    "logits": _logit_settings,
}

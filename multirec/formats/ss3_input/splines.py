"""Selectivity that passes through knots, and the knots that are generated from the data."""

from itertools import accumulate, pairwise

import numpy as np

from multirec.arrays import Vector
from multirec.formats.ss3_input.parameters import Line
from multirec.formats.ss3_input.selectivity_row import Curve
from multirec.formats.ss3_input.tokens import Content
from multirec.spec import CompositionOptions

_GENERATES_KNOTS, _GENERATES_ALL = (1, 2, 11, 12), (2, 12)
_CUTS_FROM = 10
_NATURAL = 0.99e30  # an end slope from here up leaves that end without curvature
_FIXED = [0, 1, 0, -99]  # no prior, and no phase
_FAINT_PRIOR = [0, 0.001, 1]


def spline(curve: Curve) -> Content:
    file = curve.book.file
    count = file.whole(curve.special, "the number of knots", 2, 200)
    content = curve.reference() if curve.pattern == 42 else {}
    code = file.whole(curve.settings("spline setup")[0], "the spline's setup code")
    generates = int(curve.lines[0].given) in _GENERATES_KNOTS
    if curve.pattern == 42 and generates:
        file.warn(
            "Stock Synthesis takes this first reference size for a code to generate knots, and "
            "overwrites the lines after it. multirec keeps them, so their results can differ.",
            curve.lines[0].line,
        )
    elif curve.pattern == 42 and code in _GENERATES_KNOTS:
        file.warn("as in Stock Synthesis, pattern 42 generates no knots.")
    names = ["first slope", "last slope"]
    names += [f"{kind} {i + 1}" for kind in ("knot", "value") for i in range(count)]
    if curve.pattern == 27 and generates:
        setup = curve.lines[0]
        lines = curve.read(names, _generated(curve, count, setup.given in _GENERATES_ALL))
        if setup.given in _GENERATES_ALL:
            curve.book.lines.remove(setup)
    else:
        lines = curve.read(names)
    knots = lines[2 : 2 + count]
    if moving := any(line.varies for line in knots):
        file.warn(
            "these knots vary in time. Stock Synthesis has no derivative in a knot, and multirec "
            "has, so any of their parameters with a positive phase can get other estimates.",
            knots[0].line,
        )
    slopes = zip(("first_slope", "last_slope"), lines[:2], strict=True)
    return content | {
        "form": "spline",
        "cut": code >= _CUTS_FROM,
        "parameters": {name: line.use() for name, line in slopes if line.value < _NATURAL},
        **_knots(knots, moving),
        "values": [line.use() for line in lines[2 + count :]],
    }


def _knots(lines: list[Line], moving: bool) -> Content:
    if moving:
        return {"moving_knots": [line.use() for line in lines]}
    return {"knots": [line.value for line in lines]}


def _generated(curve: Curve, count: int, whole_lines: bool) -> list[dict[int, float]]:
    """The columns to replace in the lines of the slopes, the knots and the values.

    The knots are at even quantiles of the fleet's compositions, from 2.5% to 97.5%.
    """
    curve.book.file.whole(count, "the number of generated knots", 3, 200)
    bins = curve.book.frame.data.get(f"{curve.axis}_bins", [])
    knots = np.interp(np.linspace(0.025, 0.975, count), _cumulative(curve, len(bins)), bins)
    if not all(a < b for a, b in pairwise(knots)):
        problem = "the data's first bin holds so many fish that two generated knots coincide."
        curve.book.file.fail(f"{problem} Give the knots, and the setup code 0.", curve.line)
    if not whole_lines:
        return [{}, {}, *({2: knot} for knot in knots.tolist()), *[{}] * count]
    held = {3: 1, 4: 2}.get(count, count // 2)
    lines = [[-0.001, 1, 0.1, *_FAINT_PRIOR, 3], [-1, 0.001, -0.001, *_FAINT_PRIOR, 3]]
    lines += [[bins[0], bins[-1], knot, *_FIXED] for knot in knots.tolist()]
    for i in range(count):
        value = -5 + 4 * i / held if i <= held else 0.0
        lines.append([-9, 7, value, *(_FIXED if i == held else [*_FAINT_PRIOR, 2])])
    return [dict(enumerate(line)) for line in lines]


def _cumulative(curve: Curve, bins: int) -> Vector:
    """The fleet's share of fish up to each bin. Its samples count alike, and so do the seasons."""
    frame, table = curve.book.frame, f"{curve.axis}s"
    sums = np.zeros((frame.n_seasons, bins))
    for kind, _, given in frame.rows:
        if kind == table and given["fleet"] == curve.fleet["name"] and any(given["values"]):
            options = CompositionOptions.model_validate(curve.fleet[table])
            shares = options.for_part(given["part"]).pooled(given["values"], bins)[0]
            season = frame.calendar.moment(given.get("month"), given.get("season")).season
            sums[season] += shares.sum(axis=0) / shares.sum()
    if not sums.any():
        problem = f'"{curve.fleet["name"]}" has no {table} to generate its knots from.'
        curve.book.file.fail(f"{problem} Give the knots, and the setup code 0.", curve.line)
    sums[~sums.any(axis=1)] = 1
    return np.cumsum((sums / sums.sum(axis=1, keepdims=True)).mean(axis=0))


def log_linear(curve: Curve) -> Content:
    file = curve.book.file
    count = file.whole(curve.special, "the number of knots", 2, 200)
    content = curve.reference() if curve.pattern == 43 else {}
    first, last = curve.settings("first knot", "last knot")
    knots = [first + (last - first) * i / (count - 1) for i in range(count)]
    edges = np.array(curve.sizes)
    middles = edges + np.append(np.diff(edges), edges[-1] - edges[-2]) / 2
    below = np.searchsorted(middles, knots, side="right")
    if any(a == b < len(middles) for a, b in pairwise(below)):
        cure = "Stock Synthesis then skips some. Use fewer knots."
        file.refuse("selectivity knots that are closer than the length bins", cure=cure)
    lines = curve.read(f"value {i + 1}" for i in range(count))
    # Stock Synthesis adds up the steps, and drops the last value if they pass the last knot.
    # It divides by multiplying with the reciprocal, which decides the rounding.
    *_, reached = accumulate([first, *[(last - first) * (1 / (count - 1))] * (count - 1)])
    if reached > last:
        file.warn(
            f"as in Stock Synthesis, rounding leaves {lines[-1].label} without effect. "
            "Space the knots by a whole number.",
            about=lines[-1].label,
        )
    values = [line.use() for line in lines[:-1]] + [
        "previous" if reached > last else lines[-1].use()
    ]
    return content | {"form": "log_linear", "knots": knots, "values": values}


def linear(curve: Curve) -> Content:
    count = curve.book.file.whole(curve.special, "the number of knots", 2, 200)
    lines = curve.read(f"knot {i + 1}" for i in range(count))
    knots = _knots(lines, any(line.varies or line.estimated for line in lines))
    values = [line.use() for line in curve.read(f"value {i + 1}" for i in range(count))]
    return {"form": "linear", "values": values} | knots

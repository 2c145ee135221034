"""Selectivity, retention and discard mortality on one axis, length or age.

Each distinct curve is computed once, whichever fleets, sexes and years share it. A state is one
fleet's curves in one period.
"""

import inspect
from collections import defaultdict
from functools import partial
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers
from multirec.model.biology.life_history import midpoints
from multirec.model.fleets import curves
from multirec.model.fleets.selectivity_deviations import DeviationRows
from multirec.model.fleets.selectivity_drift import Drift, drifted, plan_drift
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, integers, per_width, take
from multirec.spec import Fleet, Parameter, Selectivity, Specification
from multirec.spec.selectivity import DOGLEG, SELECTIVITY_FORMS

By = Literal["length", "age"]
CatchPart = Literal["all", "retained", "dead", "discarded"]
PARTS: tuple[CatchPart, ...] = get_args(CatchPart)
_FAR = 1e6


class Curves(Plan):
    """The curves of one form. Each row of `parameters` is `names`, then scale, then the values."""

    form: str
    names: tuple[str, ...]
    parameters: Lookup
    offsets: Lookup
    settings: dict[str, Data]


class SelectivityPlan(Plan):
    """`state` (year, fleet) picks a state. The other arrays have the state as their first axis."""

    size: Data
    groups: list[Curves]
    curve: Data
    own_range: Data
    mirror_range: Data
    dogleg: Lookup | None
    dogleg_sex: Data
    dogleg_gap: float
    deviations: Lookup | None
    deviation_sd: Data
    drifts: list[Drift]
    drift_row: Data
    retention: Lookup | None
    state: Data


def make_axis(spec: Specification, by: By) -> curves.Axis:
    if by == "age":
        ages = np.arange(spec.max_age + 1.0)
        return curves.Axis(False, ages, ages, 0)
    edges = floats(spec.population_bins if spec.growth else [1.0])
    first = min(np.sum(edges < (spec.data.length_bins or [0])[0]), len(edges) - 1)
    return curves.Axis(
        True, midpoints(spec.population_bins if spec.growth else []), edges, int(first)
    )


def _curve_slots(
    curve: Selectivity, sexes: int, table: ParameterTable
) -> tuple[list[str], Integers]:
    """The slots of the parameters and of their offsets, with axes (year, sex, slot)."""
    form = SELECTIVITY_FORMS[curve.form]
    names, values = [*form.required, *form.optional], list[Parameter]()
    for value in curve.values:
        values.append(value if isinstance(value, Parameter) else values[-1])
    base = [table.by_year(scalar) for scalar in (*map(curve.parameters.get, names), None, *values)]
    offset, rows = curve.offset, []
    for sex in ("female", "male")[:sexes]:
        own = (
            offset.parameters if offset and (offset.form, offset.sex) == ("parameters", sex) else {}
        )
        shifts = [table.by_year(own.get(name)) for name in names]
        shifts += [table.by_year(own.get("scale"), 1.0)] + [table.by_year(None)] * len(values)
        rows.append(base + shifts)
    return names, integers(rows).transpose(2, 0, 1)


def _plan_curves(
    own: dict[str, Selectivity], axis: curves.Axis, sexes: int, table: ParameterTable
) -> tuple[list[Curves], dict[str, Integers]]:
    """Group the distinct curves by form, and find each fleet's curve by (year, sex)."""
    members = defaultdict(list)
    for name, curve in own.items():
        members[curve.form, len(curve.values)].append(name)
    groups, curve_of, count = [], {}, 0
    for (form, _), fleets in members.items():
        rows, settings = [], []
        for name in fleets:
            names, slots = _curve_slots(own[name], sexes, table)
            unique, inverse = distinct(slots)
            curve_of[name] = count + inverse
            count += len(unique)
            rows += list(unique)
            given = curves.SETTINGS[form](own[name], axis) if form in curves.SETTINGS else {}
            settings += [given] * len(unique)
        parameters, offsets = np.split(integers(rows), 2, axis=1)
        stacked = {key: np.array([each[key] for each in settings]) for key in settings[0]}
        groups.append(
            Curves(form, tuple(names), table.lookup(parameters), table.lookup(offsets), stacked)
        )
    return groups, curve_of


def _retention_slots(
    spec: Specification, fleet: Fleet, by: By, table: ParameterTable
) -> list[Integers]:
    """What is left out takes a value at which it has no effect."""
    retention = fleet.retention if fleet.retention and fleet.retention.by == by else None
    mortality = fleet.discard_mortality if retention else None
    while retention and retention.fleet:
        retention = spec.fleet(retention.fleet).retention
    kept = {"inflection": -_FAR, "width": 1.0, "male_offset": 0.0}
    kept |= {"asymptote": -_FAR if retention and retention.form == "none" else _FAR}
    kept |= {"dome_inflection": _FAR, "dome_width": 1.0, "dome_male_offset": 0.0}
    dead = {"inflection": -_FAR, "width": 1.0, "male_offset": 0.0, "level": 1.0}
    return [
        table.by_year(getattr(part, name, None), default)
        for part, defaults in ((retention, kept), (mortality, dead))
        for name, default in defaults.items()
    ]


def plan_selectivity(spec: Specification, by: By, table: ParameterTable) -> SelectivityPlan:
    axis, sexes = make_axis(spec, by), spec.sexes
    given: dict[str, Selectivity] = {f.name: getattr(f, f"{by}_selectivity") for f in spec.fleets}
    own = {name: curve for name, curve in given.items() if curve.form != "mirror"}
    groups, curve_of = _plan_curves(own, axis, sexes, table)
    changes = DeviationRows(own, axis, by, table)
    drifts = {n: plan_drift(n, curve, axis, table) for n, curve in own.items() if curve.drift}
    years = len(table.years) - 1
    drift_rows = {name: 1 + i * years + np.arange(years) for i, name in enumerate(drifts)}
    ranges: dict[tuple[float, ...], int] = {(1.0,) * len(axis.size): 0}

    def range_number(chain: list[Selectivity]) -> int:
        mask = np.ones(len(axis.size))
        for curve in chain:
            mask *= np.where(axis.within(curve.range), 1.0, 1e-10 * axis.by_length)
        return ranges.setdefault(tuple(mask), len(ranges))

    rows = []
    for fleet in spec.fleets:
        name, mirrors = fleet.name, []
        while source := given[name].fleet:
            mirrors.append(given[name])
            name = source
        offset = own[name].offset
        dogleg = offset if offset and offset.form == "dogleg" else None
        bends = dogleg.parameters if dogleg else {}
        legs = [table.by_year(bends.get(each), axis.size.mean()) for each in DOGLEG]
        flags: list[Data] = [
            range_number([own[name]]),
            range_number(mirrors),
            changes.row.get(name, 0),
            drift_rows.get(name, 0),
        ]
        flags.append(("female", "male").index(dogleg.sex) if dogleg else -1)
        columns = [*curve_of[name].T, *flags, *legs, *_retention_slots(spec, fleet, by, table)]
        rows.append(np.column_stack(np.broadcast_arrays(*columns)))
    states, state = distinct(np.stack(rows, axis=1))
    curve, own_range, mirror_range, changed, drift_row, leg_sex, legs_slots, retention = np.split(
        states, np.cumsum([sexes, 1, 1, 1, 1, 1, len(DOGLEG)]), axis=1
    )
    masks = floats(list(ranges))
    retains = any(fleet.retention and fleet.retention.by == by for fleet in spec.fleets)
    return SelectivityPlan(
        size=axis.size,
        groups=groups,
        curve=curve,
        own_range=masks[own_range],
        mirror_range=masks[mirror_range],
        dogleg=table.lookup(legs_slots.T[..., None, None]) if (leg_sex >= 0).any() else None,
        dogleg_sex=(leg_sex == np.arange(sexes))[..., None],
        dogleg_gap=0.0 if axis.by_length else 1e-5,
        deviations=table.lookup(integers(changes.slots)[changed]) if changes.row else None,
        deviation_sd=floats(changes.sd)[changed],
        drifts=list(drifts.values()),
        drift_row=drift_row,
        retention=table.lookup(retention.T[..., None, None]) if retains else None,
        state=state,
    )


def _evaluate(values: Array, group: Curves, size: Array) -> Array:
    function, count = getattr(curves, group.form), len(group.names)
    given = group.parameters(values) + group.offsets(values)
    arguments = dict(zip(group.names, given.T, strict=False)) | group.settings
    takes, scale = inspect.signature(function).parameters, given[:, count]
    if "values" in takes:
        arguments["values"] = given[:, count + 1 :]
    if "scale" in takes:
        return jax.vmap(partial(function, size))(scale=scale, **arguments)
    shapes = jax.vmap(partial(function, size))(**arguments) if arguments else function(size)
    return scale[:, None] * shapes


def _with_dogleg(selected: Array, legs: Array, plan: SelectivityPlan) -> Array:
    """One sex's log selectivity differs by a broken line. docs/model.md, Eq. 14."""
    position, at_first, at_position, at_last = legs
    size, position = plan.size, position - plan.dogleg_gap
    before = size <= position
    start, end = jnp.where(before, size[0], position), jnp.where(before, position, size[-1])
    low, high = jnp.where(before, at_first, at_position), jnp.where(before, at_position, at_last)
    line = low + (high - low) * (size - start) / jnp.where(end > start, end - start, 1.0)
    bent = selected * jnp.exp(jnp.where(plan.dogleg_sex, line, 0.0))
    applies = plan.dogleg_sex.any(axis=1, keepdims=True)
    return bent / jnp.where(applies, bent.max(axis=(1, 2), keepdims=True), 1.0)


def selectivity(values: Array, plan: SelectivityPlan) -> Array:
    """Axes (part, state, sex, size). The parts are PARTS, or just "all" if no fleet discards.

    docs/model.md, Eq. 15.
    """
    every = jnp.concatenate([_evaluate(values, group, plan.size) for group in plan.groups])
    selected = take(every, plan.curve) * plan.own_range
    if plan.dogleg:
        selected = _with_dogleg(selected, plan.dogleg(values), plan)
    if plan.deviations:
        selected *= jnp.exp(plan.deviation_sd * plan.deviations(values))
    if plan.drifts:
        selected *= take(drifted(values, plan.drifts), plan.drift_row)
    selected *= plan.mirror_range
    if not plan.retention:
        return selected[None]
    male = np.arange(selected.shape[1])[:, None]

    def rising(inflection: Array, width: Array, male_offset: Array) -> Array:
        return jax.nn.sigmoid(per_width(plan.size - inflection - male * male_offset, width))

    p = plan.retention(values)
    kept = rising(*p[:3]) * jax.nn.sigmoid(p[3]) * (1 - rising(*p[4:7]))
    survives = rising(*p[7:10]) * jnp.maximum(1 - p[10], 0)
    discarded = selected * (1 - kept)
    return jnp.stack([selected, selected * kept, selected - discarded * survives, discarded])


def part_row(plan: SelectivityPlan, fleet: Fleet, by: By, part: CatchPart, state: Data) -> Data:
    """The row of `selectivity(...)`, flattened over part and state, for a part of the catch."""
    on_this_axis = fleet.retention is not None and fleet.retention.by == by
    return PARTS.index(part) * on_this_axis * len(plan.curve) + state

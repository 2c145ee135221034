"""Selectivity, retention and discard mortality on one axis, length or age.

Each distinct curve is computed once, whichever fleets, sexes and years share it. A state is one
fleet's curves in one period.
"""

import inspect
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import compress
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers, Mask
from multirec.model.biology.life_history import Biology, midpoints
from multirec.model.fleets import curves
from multirec.model.fleets.selectivity_deviations import DeviationRows
from multirec.model.fleets.selectivity_drift import Drift, drifted, plan_drift
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, integers, per_width, take
from multirec.spec import Fleet, Parameter, Selectivity, Specification
from multirec.spec.base import span
from multirec.spec.selectivity import DOGLEG, SELECTIVITY_FORMS

By = Literal["length", "age"]
CatchPart = Literal["all", "retained", "dead", "discarded"]
PARTS: tuple[CatchPart, ...] = get_args(CatchPart)
_FAR = 1e6
_SEXES = ("female", "male")


class Curves(Plan):
    """The curves of one function. A row of `parameters` is `names`, scale, knots and values."""

    function: str
    names: tuple[str, ...]
    parameters: Lookup
    offsets: Lookup
    settings: dict[str, Data]
    logs_scale: bool


class Changes(Plan):
    """What one fleet does to a curve, its own or a mirrored one. Arrays go by state.

    A mirror's dogleg starts from the females' curve. `mean` picks one of `averaged`, from 1.
    """

    mirrors: bool
    range: Data
    dogleg: Lookup | None
    dogleg_sex: Data
    deviations: Lookup | None
    deviation_sd: Data
    averaged: list[Lookup]
    mean: Data


class SelectivityPlan(Plan):
    """`state` (year, fleet) picks a state. The other arrays have the state as their first axis.

    `changes` are those of the fleet that owns a curve, and then of each mirror in a chain.
    """

    size: Data
    groups: list[Curves]
    curve: Data
    changes: list[Changes]
    dogleg_gap: float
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


def _omitted(curve: Selectivity, name: str, table: ParameterTable) -> Mask:
    """By year."""
    years = [year for each in curve.omitted.get(name, []) for year in span(each)]
    return np.isin(table.years[1:], years)


def _value_slots(curve: Selectivity, sex: str, table: ParameterTable) -> list[Integers]:
    """Each value's slots by year."""
    slots = [table.by_year(None)]
    for i, value in enumerate(curve.values, start=1):
        own = table.by_year(value) if isinstance(value, Parameter) else slots[-1]
        slots.append(np.where(_omitted(curve, f"values.{i}", table), slots[-1], own))
    if curve.offset and curve.offset.sex == sex:
        for i, given in enumerate(curve.offset.values, start=1):
            if given != "same":
                slots[i] = table.by_year(given) if isinstance(given, Parameter) else slots[i - 1]
    return slots[1:]


def _curve_slots(curve: Selectivity, names: list[str], sex: str, table: ParameterTable) -> Integers:
    """Axes (year, column): the parameters' slots, their offsets', and whether each is omitted."""
    offset, nil = curve.offset, table.by_year(None)
    own = offset.parameters if offset and offset.form != "dogleg" and offset.sex == sex else {}
    omitted = [_omitted(curve, name, table) for name in names]

    def slots(parameters: dict[str, Parameter]) -> list[Integers]:
        pairs = zip(names, omitted, strict=True)
        return [np.where(off, nil, table.by_year(parameters.get(name))) for name, off in pairs]

    scale = ("log_scale", 0.0) if _logs_scale(curve) else ("scale", 1.0)
    values = [*map(table.by_year, curve.moving_knots), *_value_slots(curve, sex, table)]
    base = [*slots(curve.parameters), nil, *values]
    shifts = [*slots(own), table.by_year(own.get(scale[0]), scale[1]), *[nil] * len(values)]
    return integers(base + shifts + omitted).T


def _function(curve: Selectivity) -> str:
    return curve.form + "_of_moving_knots" * bool(curve.moving_knots)


def _logs_scale(curve: Selectivity) -> bool:
    return curve.offset is not None and curve.offset.form == "values"


def _settings(curve: Selectivity, axis: curves.Axis, omitted: Iterable[str] = ()) -> dict:
    if _function(curve) not in curves.SETTINGS:
        return {}
    kept = {name: curve.parameters[name] for name in set(curve.parameters).difference(omitted)}
    return curves.SETTINGS[_function(curve)](curve.model_copy(update={"parameters": kept}), axis)


def _plan_curves(
    own: dict[str, Selectivity], axis: curves.Axis, sexes: int, table: ParameterTable
) -> tuple[list[Curves], dict[str, Integers]]:
    """Group the distinct curves by form, and find each fleet's curve by (year, sex)."""
    members, whole = defaultdict(list), {name: _settings(own[name], axis) for name in own}
    for name, curve in own.items():
        members[_function(curve), _logs_scale(curve), len(curve.values), *whole[name]].append(name)
    groups, curve_of, count = [], {}, 0
    for fleets in members.values():
        form = SELECTIVITY_FORMS[(first := own[fleets[0]]).form]
        names = [*form.required, *form.optional]
        rows, settings = [], []
        for name in fleets:
            by_sex = [_curve_slots(own[name], names, sex, table) for sex in _SEXES[:sexes]]
            unique, inverse = distinct(np.stack(by_sex, axis=1))
            curve_of[name] = count + inverse
            count += len(unique)
            slots, omitted = np.split(unique, [unique.shape[1] - len(names)], axis=1)
            rows += list(slots)
            settings += [
                _settings(own[name], axis, compress(names, off)) if off.any() else whole[name]
                for off in omitted
            ]
        parameters, offsets = map(table.lookup, np.split(integers(rows), 2, axis=1))
        stacked = {key: np.array([each[key] for each in settings]) for key in settings[0]}
        groups.append(
            Curves(_function(first), tuple(names), parameters, offsets, stacked, _logs_scale(first))
        )
    return groups, curve_of


def _retention_slots(
    spec: Specification, fleet: Fleet, by: By, table: ParameterTable
) -> list[Integers]:
    """What is left out takes a value at which it has no effect."""
    retention = fleet.retention if fleet.retention and fleet.retention.by == by else None
    mortality = fleet.discard_mortality if retention else None
    follows = True
    while retention and retention.fleet:
        source, follows = spec.fleet(retention.fleet), follows and retention.with_mortality
        retention, mortality = source.retention, source.discard_mortality if follows else mortality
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
    deviations = DeviationRows(given, axis, by, table)
    drifts = {n: plan_drift(n, curve, axis, table) for n, curve in own.items() if curve.drift}
    years = len(table.years) - 1
    drift_rows = {name: 1 + i * years + np.arange(years) for i, name in enumerate(drifts)}
    ranges: dict[tuple[float, ...], int] = {(1.0,) * len(axis.size): 0}

    def change_columns(name: str | None) -> list[Data]:
        curve = given[name] if name else Selectivity()
        mask = np.where(axis.within(curve.range), 1.0, 1e-10 * axis.by_length)
        dogleg = curve.offset if curve.offset and curve.offset.form == "dogleg" else None
        bends = dogleg.parameters if dogleg else {}
        return [
            ranges.setdefault(tuple(mask), len(ranges)),
            deviations.row.get(name or "", 0),
            _SEXES.index(dogleg.sex) if dogleg else -1,
            *(table.by_year(bends.get(each), axis.size.mean()) for each in DOGLEG),
        ]

    chains, rows = [_chain(given, fleet.name) for fleet in spec.fleets], []
    depth = max(map(len, chains))
    for fleet, chain in zip(spec.fleets, chains, strict=True):
        columns = [*curve_of[chain[0]].T, drift_rows.get(chain[0], 0)]
        for name in (*chain, *[None] * (depth - len(chain))):
            columns += change_columns(name)
        columns += _retention_slots(spec, fleet, by, table)
        rows.append(np.column_stack(np.broadcast_arrays(*columns)))
    states, state = distinct(np.stack(rows, axis=1))
    widths = [sexes, 1, *[3 + len(DOGLEG)] * depth]
    curve, drift_row, *changes, retention = np.split(states, np.cumsum(widths), axis=1)
    retains = any(fleet.retention and fleet.retention.by == by for fleet in spec.fleets)
    return SelectivityPlan(
        size=axis.size,
        groups=groups,
        curve=curve,
        changes=[
            _plan_changes(each, i > 0, floats(list(ranges)), deviations, sexes, table)
            for i, each in enumerate(changes)
        ],
        dogleg_gap=0.0 if axis.by_length else 1e-5,
        drifts=list(drifts.values()),
        drift_row=drift_row,
        retention=table.lookup(retention.T[..., None, None]) if retains else None,
        state=state,
    )


def _chain(given: dict[str, Selectivity], name: str) -> list[str]:
    """The fleet that owns a fleet's curve, and then each mirror on the way that changes it."""
    curve = given[name]
    if not curve.fleet:
        return [name]
    return _chain(given, curve.fleet) + [name] * any((curve.range, curve.offset, curve.deviations))


def _plan_changes(
    columns: Integers,
    mirrors: bool,
    masks: Data,
    deviations: DeviationRows,
    sexes: int,
    table: ParameterTable,
) -> Changes:
    mask, row, sex, legs = np.split(columns, [1, 2, 3], axis=1)
    mean = integers(deviations.mean)[row]
    return Changes(
        mirrors=mirrors,
        range=masks[mask],
        dogleg=table.lookup(legs.T[..., None, None]) if (sex >= 0).any() else None,
        dogleg_sex=(sex == np.arange(sexes))[..., None],
        deviations=table.lookup(integers(deviations.slots)[row]) if row.any() else None,
        deviation_sd=floats(deviations.sd)[row],
        averaged=[table.lookup(slots) for slots in deviations.averaged] if mean.any() else [],
        mean=mean,
    )


def _evaluate(values: Array, group: Curves, size: Array, life: Biology | None) -> Array:
    function, count = getattr(curves, group.function), len(group.names)
    given = group.parameters(values) + group.offsets(values)
    arguments = dict(zip(group.names, given.T, strict=False)) | group.settings
    takes, scale = inspect.signature(function).parameters, given[:, count]
    if "values" in takes:
        arguments["values"] = given[:, count + 1 :]
    if "largest" in takes and "largest" not in arguments:
        assert life
        arguments["largest"] = jnp.full(len(given), life.length[0, 0, 0, -1])
    if "scale" in takes:
        return jax.vmap(partial(function, size))(scale=scale, **arguments)
    shapes = jax.vmap(partial(function, size))(**arguments) if arguments else function(size)
    return (jnp.exp(scale) if group.logs_scale else scale)[:, None] * shapes


def _changed(selected: Array, values: Array, changes: Changes, plan: SelectivityPlan) -> Array:
    selected *= changes.range
    if changes.dogleg:
        selected = _with_dogleg(selected, changes.dogleg(values), changes, plan)
    if changes.deviations:
        logs = changes.deviations(values)
        if changes.averaged:
            means = jnp.stack([each(values).mean(axis=0) for each in changes.averaged])
            logs += take(jnp.pad(means, ((1, 0), (0, 0))), changes.mean)
        selected *= jnp.exp(changes.deviation_sd * logs)
    return selected


def _with_dogleg(selected: Array, legs: Array, changes: Changes, plan: SelectivityPlan) -> Array:
    """One sex's log selectivity differs by a broken line. docs/model.md, Eq. 14."""
    position, at_first, at_position, at_last = legs
    size, position = plan.size, position - plan.dogleg_gap
    before = size <= position
    start, end = jnp.where(before, size[0], position), jnp.where(before, position, size[-1])
    low, high = jnp.where(before, at_first, at_position), jnp.where(before, at_position, at_last)
    line = low + (high - low) * (size - start) / jnp.where(end > start, end - start, 1.0)
    applies = changes.dogleg_sex.any(axis=1, keepdims=True)
    if changes.mirrors:
        selected = jnp.where(applies, selected[:, :1], selected)
    bent = selected * jnp.exp(jnp.where(changes.dogleg_sex, line, 0.0))
    return bent / jnp.where(applies, bent.max(axis=(1, 2), keepdims=True), 1.0)


def selectivity(values: Array, plan: SelectivityPlan, life: Biology | None = None) -> Array:
    """Axes (part, state, sex, size). The parts are PARTS, or just "all" if no fleet discards.

    `life` is for a curve that is level beyond the length of the oldest fish. docs/model.md, Eq. 15.
    """
    every = jnp.concatenate([_evaluate(values, group, plan.size, life) for group in plan.groups])
    selected = _changed(take(every, plan.curve), values, plan.changes[0], plan)
    if plan.drifts:
        selected *= take(drifted(values, plan.drifts), plan.drift_row)
    for changes in plan.changes[1:]:
        selected = _changed(selected, values, changes, plan)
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

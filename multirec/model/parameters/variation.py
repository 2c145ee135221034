"""Parameters that vary in time: blocks, trends, covariates, drivers and deviations."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, normal_cdf, take
from multirec.spec import Parameter
from multirec.spec.base import span


class Effect(Plan):
    """One step from a parameter's base value to its values by year."""

    kind: str
    form: str
    parameters: Lookup
    data: Data


class Variation(Plan):
    """`source` is the year whose value each year takes. `penalty` is None without deviations."""

    base: Lookup
    bounds: Data
    effects: list[Effect]
    source: Data
    slots: Data
    penalty: str | None


def plan_variations(table: ParameterTable) -> list[Variation]:
    """Call this after the other plans: it leaves out what none of them reads."""
    return [
        _plan(parameter, slots, table)
        for parameter, slots in table.computed
        if parameter.deviations or not table.read.isdisjoint(slots.tolist())
    ]


def _plan(parameter: Parameter, slots: Data, table: ParameterTable) -> Variation:
    years, effects = np.array(table.years), []

    def add(kind: str, form: str, scalars: list, data: Data) -> None:
        found = [table.slot(scalar) for scalar in scalars]
        own = list(table.deviations[id(parameter)]) if kind == "deviations" else []
        effects.append(Effect(kind, form, table.lookup(found + own), data))

    if blocks := parameter.blocks:
        number = table.block_of(parameter)
        read = number[np.isin(table.by_year(parameter, before=True), list(table.read))]
        cumulative = blocks.form == "cumulative"
        periods = [
            block if i in read or (cumulative and i < read.max(initial=0)) else None
            for i, block in enumerate(blocks.periods, start=1)
        ]
        add("blocks", blocks.form, [None, *periods], number)
    if trend := parameter.trend:
        add(
            "trend",
            trend.scale,
            [trend.final, trend.midpoint, trend.width],
            floats([*years, trend.last_year or years[-1]]),
        )
    if effect := parameter.covariate:
        series = [table.covariates.get((effect.covariate, year), 0.0) for year in table.years]
        add("covariate", effect.form, [effect.slope, effect.midpoint], floats(series))
    if name := parameter.driver:
        logs = table.lookup(table.driver_slots(name, table.years))
        form = "add" if table.environment[name].logged else "multiply"
        effects.append(Effect("driver", form, logs, None))
    source = np.arange(len(years))
    if changes := parameter.deviations:
        place = np.where(np.isin(years, span(changes.years)), years - changes.years[0] + 1, 0)
        add("deviations", changes.form, [changes.sd, changes.autocorrelation], place)
        source = np.minimum(source, changes.years[1] - years[0]) if changes.persist else source
    bounds = floats([parameter.lower or 0.0, parameter.upper or 0.0])
    base = table.lookup(table.slot(parameter))
    return Variation(base, bounds, effects, source, slots, changes.penalty if changes else None)


def with_variation(values: Array, plans: list[Variation]) -> Array:
    """Fill in the slots of the varying parameters."""
    paths = []
    for plan in plans:
        path = jnp.full(len(plan.source), plan.base(values))
        for effect in plan.effects:
            path = _EFFECTS[effect.kind](path, effect.parameters(values), effect, plan.bounds)
        paths.append(take(path, plan.source))
    if not paths:
        return values
    return values.at[jnp.concatenate([plan.slots for plan in plans])].set(jnp.concatenate(paths))


def _blocks(path: Array, parameters: Array, effect: Effect, bounds: Array) -> Array:
    own = take(jnp.cumsum(parameters) if effect.form == "cumulative" else parameters, effect.data)
    if effect.form == "replace":
        return jnp.where(effect.data > 0, own, path)
    return _shifted(path, own, effect.form, bounds)


def _trend(path: Array, parameters: Array, effect: Effect, bounds: Array) -> Array:
    (final, midpoint, width), (lower, upper), base = parameters, bounds, path[0]
    first, last = effect.data[1], effect.data[-1]
    if effect.form == "logistic":
        logit = -jnp.log((upper - lower + 2e-7) / (base - lower + 1e-7) - 1)
        final, midpoint = (
            jax.nn.sigmoid(logit + 2 * final),
            jax.nn.sigmoid(np.log(2) + 2 * midpoint),
        )
    if effect.form != "direct":
        final, midpoint = lower + (upper - lower) * final, first + (last - first) * midpoint
    rise = normal_cdf((jnp.maximum(effect.data, first) - midpoint) / width)
    return base + (final - base) * (rise[:-1] - rise[0]) / (rise[-1] - rise[0])


def _covariate(path: Array, parameters: Array, effect: Effect, bounds: Array) -> Array:
    slope, midpoint = parameters
    if effect.form == "logistic":
        return path * 2 * jax.nn.sigmoid(slope * (effect.data - midpoint))
    return _shifted(path, slope * effect.data, effect.form, bounds)


def _driver(path: Array, parameters: Array, effect: Effect, bounds: Array) -> Array:
    return _shifted(path, parameters, effect.form, bounds)


def _deviations(path: Array, parameters: Array, effect: Effect, bounds: Array) -> Array:
    sd, rho, steps = parameters[0], parameters[1], parameters[2:]
    if effect.form == "random_walk":
        steps = jnp.cumsum(steps)
    elif effect.form in ("mean_reverting", "bounded"):
        steps = jax.lax.scan(lambda last, step: (rho * last + step,) * 2, jnp.zeros(()), steps)[1]
    shifted = _shifted(path, sd * take(jnp.pad(steps, (1, 0)), effect.data), effect.form, bounds)
    return jnp.where(effect.data > 0, shifted, path)


def _shifted(path: Array, shift: Array, form: str, bounds: Array) -> Array:
    if form == "bounded":
        lower, upper = bounds
        logit = jnp.log((path - lower + 1e-7) / (upper - path + 1e-7))
        return lower + (upper - lower) * jax.nn.sigmoid(logit + shift)
    return path * jnp.exp(shift) if form == "multiply" else path + shift


_EFFECTS = {
    "blocks": _blocks,
    "trend": _trend,
    "covariate": _covariate,
    "driver": _driver,
    "deviations": _deviations,
}


def deviation_penalty(values: Array, plans: list[Variation]) -> Array:
    total = jnp.zeros(())
    for plan in (plan for plan in plans if plan.penalty):
        effect = plan.effects[-1]
        parameters = effect.parameters(values)
        sd, rho, steps = parameters[0], parameters[1], parameters[2:]
        if effect.form in ("mean_reverting", "bounded") or plan.penalty != "normal":
            total += 0.5 * jnp.sum((steps - rho * jnp.pad(steps[:-1], (1, 0))) ** 2) / (1 - rho**2)
        else:
            total += 0.5 * jnp.sum(steps**2)
        if plan.penalty == "log_sd":
            total += len(steps) * jnp.log(sd)
        if plan.penalty == "unit_variance":
            total += 100 * (1 - jnp.mean((steps + 1e-9) ** 2)) ** 2
    return total

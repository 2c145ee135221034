"""Parameters that vary in time: blocks, trends, covariates, drivers and deviations."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.processes import Departures, ProcessPlan
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, normal_cdf, take
from multirec.numerics.process import ProcessForm
from multirec.spec import Parameter
from multirec.spec.base import span

_PROCESS_FORMS: dict[str, ProcessForm] = {
    "multiply": "independent",
    "add": "independent",
    "random_walk": "random_walk",
    "mean_reverting": "mean_reverting",
    "bounded": "mean_reverting",
}


class Modifier(Plan):
    """One step from a parameter's base value to its values by year. `data` goes by year.

    Its `parameters` are slots, or the number of the process whose deviations they are.
    """

    kind: str
    form: str
    parameters: Lookup | int
    data: Data


class Variation(Plan):
    """The values by year go to `slots`. `source` is the year whose value each year takes."""

    base: Lookup
    bounds: Data
    modifiers: list[Modifier]
    source: Data
    slots: Data


def plan_variations(table: ParameterTable) -> list[Variation]:
    """Call this after the other plans: it leaves out what none of them reads."""
    return [
        _plan(parameter, slots, table)
        for parameter, slots in table.computed
        if parameter.deviations or not table.read.isdisjoint(slots.tolist())
    ]


def _plan(parameter: Parameter, slots: Data, table: ParameterTable) -> Variation:
    years, modifiers = np.array(table.years), []

    def add(kind: str, form: str, scalars: list, data: Data) -> None:
        modifiers.append(Modifier(kind, form, table.lookup([*map(table.slot, scalars)]), data))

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
        modifiers.append(Modifier("driver", form, logs, None))
    source = np.arange(len(years))
    if changes := parameter.deviations:
        number = np.where(np.isin(years, span(changes.years)), years - changes.years[0] + 1, 0)
        process = _add_process(parameter, table)
        modifiers.append(Modifier("deviations", changes.form, process, number))
        source = np.minimum(source, changes.years[1] - years[0]) if changes.persist else source
    bounds = floats([parameter.lower or 0.0, parameter.upper or 0.0])
    base = table.lookup(table.slot(parameter))
    return Variation(base, bounds, modifiers, source, slots)


def _add_process(parameter: Parameter, table: ParameterTable) -> int:
    """A parameter's deviations are given by their innovations. Eq. 52."""
    given, slots = parameter.deviations, table.deviations[id(parameter)]
    assert given
    form = _PROCESS_FORMS[given.form]
    process = ProcessPlan(
        term="parameter_deviations",
        parameters=table.lookup(slots),
        sd=table.lookup(table.slot(given.sd)),
        form=form,
        autocorrelation=table.lookup(table.slot(given.autocorrelation)),
        standardised=True,
        departures=Departures(
            log_sd_years=floats(len(slots)) if given.penalty == "log_sd" else None,
            correlated_innovations=form == "mean_reverting" or given.penalty != "normal",
            unit_variance=given.penalty == "unit_variance",
        ),
    )
    return table.add_process(table.names[table.slot(parameter)], process)


def with_variation(values: Array, plans: list[Variation], processes: list[ProcessPlan]) -> Array:
    """Fill in the slots of the varying parameters."""
    paths = []
    for plan in plans:
        path = jnp.full(len(plan.source), plan.base(values))
        for modifier in plan.modifiers:
            given = modifier.parameters
            read = processes[given].deviations if isinstance(given, int) else given
            path = _MODIFIERS[modifier.kind](path, read(values), modifier, plan.bounds)
        paths.append(take(path, plan.source))
    if not paths:
        return values
    return values.at[jnp.concatenate([plan.slots for plan in plans])].set(jnp.concatenate(paths))


def _blocks(path: Array, parameters: Array, blocks: Modifier, bounds: Array) -> Array:
    """Each year is replaced or shifted by its block's parameter. `data` is the block. Eq. 43."""
    own = take(jnp.cumsum(parameters) if blocks.form == "cumulative" else parameters, blocks.data)
    if blocks.form == "replace":
        return jnp.where(blocks.data > 0, own, path)
    return _shifted(path, own, blocks.form, bounds)


def _trend(path: Array, parameters: Array, trend: Modifier, bounds: Array) -> Array:
    """A cumulative normal from the base to `final`. `data` ends with the year of that. Eq. 44."""
    (final, midpoint, width), (lower, upper), base = parameters, bounds, path[0]
    first, last = trend.data[1], trend.data[-1]
    if trend.form == "logistic":
        logit = -jnp.log((upper - lower + 2e-7) / (base - lower + 1e-7) - 1)
        final = jax.nn.sigmoid(logit + 2 * final)
        midpoint = jax.nn.sigmoid(np.log(2) + 2 * midpoint)
    if trend.form != "direct":
        final, midpoint = lower + (upper - lower) * final, first + (last - first) * midpoint
    rise = normal_cdf((jnp.maximum(trend.data, first) - midpoint) / width)
    return base + (final - base) * (rise[:-1] - rise[0]) / (rise[-1] - rise[0])


def _covariate(path: Array, parameters: Array, covariate: Modifier, bounds: Array) -> Array:
    """A shift of slope I_t (Eq. 43), or the factor 2 sigmoid(slope (I_t - midpoint)) (Eq. 45)."""
    slope, midpoint = parameters
    if covariate.form == "logistic":
        return path * 2 * jax.nn.sigmoid(slope * (covariate.data - midpoint))
    return _shifted(path, slope * covariate.data, covariate.form, bounds)


def _driver(path: Array, logs: Array, driver: Modifier, bounds: Array) -> Array:
    return _shifted(path, logs, driver.form, bounds)


def _deviations(path: Array, deviations: Array, years: Modifier, bounds: Array) -> Array:
    """`data` numbers the years that have a deviation from 1, and is 0 in the others."""
    shifted = _shifted(path, take(jnp.pad(deviations, (1, 0)), years.data), years.form, bounds)
    return jnp.where(years.data > 0, shifted, path)


def _shifted(path: Array, shift: Array, form: str, bounds: Array) -> Array:
    """p + d, p exp(d), or d added to the logit of p between its bounds. Eq. 43."""
    if form == "bounded":
        lower, upper = bounds
        logit = jnp.log((path - lower + 1e-7) / (upper - path + 1e-7))
        return lower + (upper - lower) * jax.nn.sigmoid(logit + shift)
    return path * jnp.exp(shift) if form == "multiply" else path + shift


_MODIFIERS = {
    "blocks": _blocks,
    "trend": _trend,
    "covariate": _covariate,
    "driver": _driver,
    "deviations": _deviations,
}

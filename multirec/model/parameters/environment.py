"""Environmental drivers. Equation numbers are those of Maunder and Watters (2003)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.latent import true_values
from multirec.model.parameters.table import DEVIATION_BOUND, ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.spec import Specification
from multirec.spec.environment import Driver


def polynomial(x: Array, slopes: Array) -> Array:
    """Eq. II.1."""
    return x * jnp.polyval(slopes[::-1], x)


def regime(x: Array, parameters: Array) -> Array:
    """Eq. II.2, as the log of X over its level at low x."""
    log_ratio, midpoint, width = parameters
    return jnp.log1p(jnp.expm1(log_ratio) * jax.nn.sigmoid(np.log(19) * (x - midpoint) / width))


FORMS = {"polynomial": polynomial, "regime": regime}


def alpha(logs: Array) -> Array:
    """Eq. 2: what makes exp(alpha + logs) average 1."""
    return np.log(len(logs)) - jax.nn.logsumexp(logs)


class EffectPlan(Plan):
    """x by year is `mean` plus `root` times the standard-normal `latent` parameters."""

    form: str
    parameters: Lookup
    mean: Data
    root: Data
    latent: Lookup


class DriverPlan(Plan):
    """The log multiplier of each year goes to `slots`."""

    effects: list[EffectPlan]
    errors: Lookup | None
    sd: Data
    scaling: str
    information: Data
    slots: Data


class EnvironmentPlan(Plan):
    drivers: list[DriverPlan]
    standard_normals: Lookup


def plan_environment(spec: Specification, table: ParameterTable) -> EnvironmentPlan | None:
    if not spec.environment:
        return None
    covariates, normals, drivers = {}, [], []
    for name in dict.fromkeys(name for d in spec.environment.values() for name in d.effects):
        users = {key: d for key, d in spec.environment.items() if name in d.effects}
        years = np.unique([year for key in users for year in table.driven[key]])
        rows = sorted((r.year, r.value, r.se or 0) for r in spec.data.covariates if r.name == name)
        given, values, se = np.array(rows).T
        mean, root = true_values(integers(given), values, se, years)
        phase = max(s.phase or 1 for d in users.values() for s in d.effects[name].slope)
        names = [f"covariate.{name}.latent_{year}" for year in years[root.any(axis=1)]]
        normals.append(table.add(names, 0.0, (-DEVIATION_BOUND, DEVIATION_BOUND), phase))
        covariates[name] = years, mean, root, normals[-1]
    for name, driver in spec.environment.items():
        years, errors = np.array(list(table.driven[name])), None
        if given_error := driver.process_error:
            names = [f"environment.{name}.deviation_{year}" for year in years]
            bounds = -DEVIATION_BOUND, DEVIATION_BOUND
            normals.append(table.add(names, 0.0, bounds, given_error.phase))
            errors = table.lookup(normals[-1])
        drivers.append(
            DriverPlan(
                [
                    _plan_effect(driver, key, years, table, *covariates[key])
                    for key in driver.effects
                ],
                errors,
                floats(given_error.sd if given_error else 0.0),
                # Recruitment's own deviations enter its alpha, so that is added there
                "none" if name == spec.recruitment.driver else driver.scaling,
                floats([*(driver.information or []), *[0.0] * len(years)][: len(years)]),
                integers(list(table.driven[name].values())),
            )
        )
    return EnvironmentPlan(drivers, table.lookup(np.concatenate(normals)))


def _plan_effect(
    driver: Driver,
    name: str,
    own_years: Data,
    table: ParameterTable,
    years: Data,
    mean: Data,
    root: Data,
    latent: Data,
) -> EffectPlan:
    effect, rows = driver.effects[name], np.searchsorted(years, own_years)
    scalars = [*effect.slope, *filter(None, (effect.midpoint, effect.width))]
    return EffectPlan(
        effect.form,
        table.lookup([table.slot(scalar) for scalar in scalars]),
        (mean[rows] - effect.centre) / effect.unit,
        root[rows] / effect.unit,
        table.lookup(latent),
    )


def with_environment(values: Array, plan: EnvironmentPlan) -> tuple[Array, Array]:
    """`values` with each driver's years filled in, and the penalty on what is latent."""
    penalty = jnp.sum(plan.standard_normals(values) ** 2) / 2
    for driver in plan.drivers:
        f, variance = jnp.zeros((2, len(driver.slots)))
        for effect in driver.effects:
            form, parameters = FORMS[effect.form], effect.parameters(values)
            x = effect.mean + effect.root @ effect.latent(values)
            f += form(x, parameters)
            if effect.root.shape[1]:
                step = jnp.linalg.norm(effect.root, axis=1)
                sides = form(effect.mean + step, parameters), form(effect.mean - step, parameters)
                middle = form(effect.mean, parameters)
                variance += sum((side - middle) ** 2 for side in sides) / 2
        penalty += jnp.sum(jnp.log1p(driver.information * variance)) / 2
        logs = f + driver.sd * driver.errors(values) if driver.errors else f
        if driver.scaling != "none":
            logs += alpha(logs if driver.scaling == "all" else f)
        values = values.at[driver.slots].set(logs)
    return values, penalty

"""Environmental drivers (Maunder and Watters 2003). docs/model.md, Eq. 55 to 59."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.parameters.latent import true_values
from multirec.model.parameters.processes import ProcessPlan
from multirec.model.parameters.roles import Role
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.spec import Specification
from multirec.spec.covariates import Covariate


def polynomial(x: Array, slopes: Array) -> Array:
    """f = sum_k slope_k x^k. Eq. 56, and their Eq. II.1."""
    return x * jnp.polyval(slopes[::-1], x)


def regime(x: Array, parameters: Array) -> Array:
    """The log of the multiplier over its level at low x. Eq. 56, and their Eq. II.2."""
    log_ratio, midpoint, width = parameters
    return jnp.log1p(jnp.expm1(log_ratio) * jax.nn.sigmoid(np.log(19) * (x - midpoint) / width))


FORMS = {"polynomial": polynomial, "regime": regime}


def alpha(logs: Array) -> Array:
    """What makes exp(alpha + logs) average 1. Eq. 57, and their Eq. 2."""
    return np.log(len(logs)) - jax.nn.logsumexp(logs)


class EffectPlan(Plan):
    """x by year is `mean` plus `root` times the parameters of the process numbered `latent`."""

    form: str
    parameters: Lookup
    mean: Data
    root: Data
    latent: int | None


class DriverPlan(Plan):
    """The log multiplier of each year goes to `slots`. `errors` is the number of a process."""

    effects: list[EffectPlan]
    errors: int | None
    scaling: str
    information: Data
    slots: Data


def plan_drivers(spec: Specification, table: ParameterTable) -> list[DriverPlan]:
    names = dict.fromkeys(name for driver in spec.environment.values() for name in driver.effects)
    covariates, drivers = {name: _true_covariate(spec, name, table) for name in names}, []
    for name, driver in spec.environment.items():
        years, effects, errors = list(table.driven[name]), [], None
        for key, effect in driver.effects.items():
            every_year, mean, root, latent = covariates[key]
            rows = np.searchsorted(every_year, years)
            scalars = [*effect.slope, *filter(None, (effect.midpoint, effect.width))]
            parameters = table.lookup([table.slot(scalar) for scalar in scalars])
            mean, root = (mean[rows] - effect.centre) / effect.unit, root[rows] / effect.unit
            effects.append(EffectPlan(effect.form, parameters, mean, root, latent))
        if error := driver.process_error:
            role = Role("deviation", "environment", owner=name, process=f"environment.{name}")
            errors = _add_process(role, table, years=years, sd=error.sd, phase=error.phase)
        plan = DriverPlan(
            effects=effects,
            errors=errors,
            # Recruitment's own deviations enter its alpha, so that is added there
            scaling="none" if name == spec.recruitment.driver else driver.scaling,
            information=floats([*(driver.information or []), *[0.0] * len(years)][: len(years)]),
            slots=integers(list(table.driven[name].values())),
        )
        drivers.append(plan)
    return drivers


def _true_covariate(
    spec: Specification, name: str, table: ParameterTable
) -> tuple[Data, Data, Data, int | None]:
    """The years that drivers need, the `true_values` in them, and any latent process. Eq. 58."""
    users = {key: driver for key, driver in spec.environment.items() if name in driver.effects}
    years = np.unique([year for key in users for year in table.driven[key]])
    given = Covariate.in_data(spec.data, name)
    mean, root = true_values(integers(given.years), given.values, given.se, years)
    if not root.shape[1]:
        return years, mean, root, None
    phase = max(s.phase or 1 for driver in users.values() for s in driver.effects[name].slope)
    role = Role("latent", "environment", process=f"covariate.{name}", covariate=name)
    latent = _add_process(role, table, years=years[root.any(axis=1)], sd=1.0, phase=phase)
    return years, mean, root, latent


def _add_process(role: Role, table: ParameterTable, *, years: Data, sd: float, phase: int) -> int:
    slots = table.add_deviations(f"{role.process}.{role.kind}", role, years=years, phase=phase)
    scale = table.fixed(sd, role._replace(kind="sd"))
    process = ProcessPlan("environment", table.lookup(slots), scale, standardised=True)
    return table.add_process(str(role.process), process)


def with_drivers(values: Array, drivers: list[DriverPlan], processes: list[ProcessPlan]) -> Array:
    """Fill in each driver's log multiplier, alpha + f(I_t) + e_t. Eq. 55."""
    for driver in drivers:
        f = jnp.zeros(len(driver.slots))
        for effect in driver.effects:
            x = effect.mean
            if effect.latent is not None:
                x = x + effect.root @ processes[effect.latent].parameters(values)
            f += FORMS[effect.form](x, effect.parameters(values))
        logs = f if driver.errors is None else f + processes[driver.errors].deviations(values)
        if driver.scaling != "none":
            logs += alpha(logs if driver.scaling == "all" else f)
        values = values.at[driver.slots].set(logs)
    return values


def latent_correction(values: Array, drivers: list[DriverPlan]) -> Array:
    """Laplace's term for latent covariates: sum_t log(1 + information_t Var f_t) / 2. Eq. 59."""
    total = jnp.zeros(())
    for driver in drivers:
        variance = jnp.zeros(len(driver.slots))
        for effect in (effect for effect in driver.effects if effect.latent is not None):
            form, parameters = FORMS[effect.form], effect.parameters(values)
            step, middle = jnp.linalg.norm(effect.root, axis=1), form(effect.mean, parameters)
            sides = form(effect.mean + step, parameters), form(effect.mean - step, parameters)
            variance += sum((side - middle) ** 2 for side in sides) / 2
        total += jnp.sum(jnp.log1p(driver.information * variance)) / 2
    return total

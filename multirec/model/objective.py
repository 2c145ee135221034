"""The objective: a sum of named terms."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.observations.base import ModelState, ObservationModel
from multirec.model.observations.planning import plan_observations, planned_rows, sampled_months
from multirec.model.observations.sampling import SamplePlan, samples
from multirec.model.parameters.environment import (
    DriverPlan,
    latent_correction,
    plan_drivers,
    with_drivers,
)
from multirec.model.parameters.priors import (
    JointPriorPlan,
    Priors,
    joint_prior_penalty,
    plan_joint_priors,
    plan_priors,
    plan_soft_bounds,
    prior_penalty,
)
from multirec.model.parameters.processes import ProcessPlan, process_penalties
from multirec.model.parameters.table import ParameterTable
from multirec.model.parameters.variation import Variation, plan_variations, with_variation
from multirec.model.plans import Data, Plan, floats, integers
from multirec.model.population.dynamics import (
    Population,
    PopulationPlan,
    plan_population,
    population,
)
from multirec.model.population.recruitment import initial_regime_penalty
from multirec.model.population.series import SeriesPlan, mean_f, plan_series
from multirec.model.population.year_classes import further_terms, with_realised
from multirec.spec import Specification


class ModelPlan(Plan):
    """The estimated parameters fill the slots `free` of `start`."""

    start: Data
    free: Data
    processes: list[ProcessPlan]
    drivers: list[DriverPlan]
    variations: list[Variation]
    population: PopulationPlan
    samples: SamplePlan
    observations: dict[str, ObservationModel]  # the tables that have rows
    joint_priors: list[JointPriorPlan]
    priors: list[Priors]
    soft_bounds: list[Priors]
    ballpark: tuple[int, float] | None
    weights: dict[str, Data]
    series: SeriesPlan


class Evaluation(NamedTuple):
    """`terms` add up to the objective. `fits` go by table.

    `values` is the parameter table's vector, with any q that the data determine. `by_row` has the
    weighted parts of each term of the data.
    """

    terms: dict[str, Array]
    population: Population
    fits: dict[str, Any]
    values: Array
    by_row: dict[str, Array]


def plan_model(
    spec: Specification, every_row: bool = False, proper: Collection[str] = (), padded: bool = True
) -> tuple[ModelPlan, ParameterTable]:
    """Rows that add nothing to the objective are left out, unless `every_row` is set.

    The processes that are named in `proper` have their densities in place of their penalties.
    With `padded`, tables gain filler rows, so that a few more rows of data keep the shapes.
    """
    parameters = ParameterTable(spec, proper)
    rows = planned_rows(spec, every_row)
    stock = plan_population(spec, parameters, sampled_months(rows))
    taken, observations, data_weights = plan_observations(spec, parameters, stock, rows, padded)
    # The late deviations' weight is within their process
    weights = {name: np.array(each) for name, each in spec.weights if name != "late_recruitment"}
    weights |= data_weights
    joint_priors = plan_joint_priors(spec, parameters)
    priors = plan_priors(parameters, spec.priors_on_fixed)
    soft_bounds = plan_soft_bounds(parameters)
    variations, drivers = plan_variations(parameters), plan_drivers(spec, parameters)
    ballpark = spec.fishing.ballpark if spec.weights.f_ballpark else None
    plan = ModelPlan(
        start=floats(parameters.start),
        free=integers(
            [slot for slot in np.flatnonzero(parameters.phases) if slot in parameters.read]
        ),
        processes=[process for _, process in parameters.processes],
        drivers=drivers,
        variations=variations,
        population=stock,
        samples=taken,
        observations=observations,
        joint_priors=joint_priors,
        priors=priors,
        soft_bounds=soft_bounds,
        ballpark=(ballpark.year - spec.years[0], ballpark.f) if ballpark else None,
        weights=weights,
        series=plan_series(spec),
    )
    return plan, parameters


def all_values(x: Array, plan: ModelPlan) -> Array:
    """The table's vector of values, from the estimated parameters."""
    values = jnp.asarray(plan.start).at[plan.free].set(x)
    values = with_drivers(values, plan.drivers, plan.processes)
    return with_variation(values, plan.variations, plan.processes)


def evaluate(x: Array, plan: ModelPlan) -> Evaluation:
    """Each term is a weighted sum of negative log-likelihoods. docs/model.md, Eq. 60."""
    values = with_derived = all_values(x, plan)
    stock = population(values, plan.population)
    state = ModelState(values, stock, samples(stock, plan.samples), plan.population)
    terms, fits = dict[str, Array](), {}
    for table, data in plan.observations.items():
        fits[table] = fit = data.predict(state)
        likelihood = data.likelihood(fit)
        terms |= likelihood if isinstance(likelihood, dict) else {table: likelihood}
        with_derived = data.with_derived(with_derived, fit)
    by_row = {name: _weighted(term, plan.weights[name]) for name, term in terms.items()}
    terms |= _priors(values, with_derived, plan) | _penalties(values, stock, plan)
    for name, term in further_terms(
        values, plan.population.recruitment, stock.deviations, stock.recruits, stock.curve
    ).items():
        terms[name] = terms[name] + term if name in terms else term
    for name in (name for name in terms if name in plan.weights):
        parts = by_row[name] if name in by_row else _weighted(terms[name], plan.weights[name])
        terms[name] = jnp.sum(parts)
    return Evaluation(terms, stock, fits, with_derived, by_row)


def _weighted(term: Array, weight: Data) -> Array:
    """A row of weight 0 adds nothing, even if it has no finite likelihood."""
    return weight * jnp.where(weight > 0, term, 0.0)


def _priors(values: Array, with_derived: Array, plan: ModelPlan) -> dict[str, Array]:
    """A prior applies to a floating or mirrored q too, which `with_derived` has."""
    priors = {"priors": prior_penalty(with_derived, plan.priors)}
    if plan.joint_priors:
        priors["joint_priors"] = joint_prior_penalty(with_derived, plan.joint_priors)
    if plan.soft_bounds:
        priors["soft_bounds"] = prior_penalty(values, plan.soft_bounds)
    return priors


def _penalties(values: Array, stock: Population, plan: ModelPlan) -> dict[str, Array]:
    """Those on deviations, on the initial regime and on F."""
    recruitment, fishing = plan.population.recruitment, plan.population.fishing
    realised = with_realised(values, recruitment, stock.deviations)
    penalties = process_penalties(realised, plan.processes)
    seasons = len(stock.f) // len(stock.recruits)
    if recruitment.has_initial_regime and "recruitment" in penalties:
        mortality = stock.biology.mortality[-seasons, 0]
        adult = mortality[(len(mortality) - 1) // 2]
        penalties["initial_regime"] = initial_regime_penalty(values, recruitment, adult)
    if plan.drivers:
        correction = latent_correction(values, plan.drivers)
        penalties["environment"] = penalties.get("environment", 0.0) + correction
    if plan.ballpark:
        year, target = plan.ballpark
        if fishing.pope:
            f = stock.f[year * seasons : (year + 1) * seasons].sum()
        else:
            f = mean_f(stock, plan.series)[year]
        penalties["f_ballpark"] = 0.5 * jnp.log((target + 1e-6) / (f + 1e-6)) ** 2
    if fishing.pope:
        penalties["crash_penalty"] = (1 + stock.crash / (1 + stock.crash / 1000)) ** 2 - 1
    return penalties

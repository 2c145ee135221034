"""The objective: a sum of named terms."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.fleets.fishing import catch_likelihood
from multirec.model.observations import compositions, discards, indices, numbers_at_age, sizes
from multirec.model.observations.cpue import CpuePlan, fit_cpue, plan_cpue
from multirec.model.observations.increments import IncrementPlan, fit_increments, plan_increments
from multirec.model.observations.sampling import SamplePlan, plan_samples, samples
from multirec.model.observations.tags import TagPlan, fit_tags, plan_tags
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
from multirec.spec import Specification
from multirec.spec.tables import OBSERVATION_TABLES


class ModelPlan(Plan):
    """The estimated parameters fill the slots `free` of `start`. A table with no rows is None."""

    start: Data
    free: Data
    processes: list[ProcessPlan]
    drivers: list[DriverPlan]
    variations: list[Variation]
    population: PopulationPlan
    samples: SamplePlan
    indices: indices.IndexPlan | None
    discards: discards.DiscardPlan | None
    mean_sizes: sizes.MeanSizePlan | None
    lengths: compositions.LengthPlan | None
    ages: compositions.AgePlan | None
    sizes_at_age: sizes.SizeAtAgePlan | None
    numbers_at_age: numbers_at_age.NumbersAtAgePlan | None
    cpue: CpuePlan | None
    tag_increments: IncrementPlan | None
    tags: TagPlan | None
    joint_priors: list[JointPriorPlan]
    priors: list[Priors]
    soft_bounds: list[Priors]
    ballpark: tuple[int, float] | None
    weights: dict[str, Data]
    series: SeriesPlan


class Evaluation(NamedTuple):
    """`terms` add up to the objective. `fits` holds each table's expected values."""

    terms: dict[str, Array]
    population: Population
    fits: dict[str, Any]


def plan_model(
    spec: Specification, every_row: bool = False, proper: Collection[str] = ()
) -> tuple[ModelPlan, ParameterTable]:
    """Rows that add nothing to the objective are left out, unless `every_row` is set.

    The processes that are named in `proper` have their densities in place of their penalties.
    """
    parameters = ParameterTable(spec, proper)
    weights = {fleet.name: fleet.weights for fleet in spec.fleets}

    def counts(table: str, row: Any) -> bool:
        weighted = table == "indices" or getattr(weights[row.fleet], table) > 0
        return weighted and bool(row.fit or getattr(row, "period", None))

    rows = {
        table: [row for row in getattr(spec.data, table) if every_row or counts(table, row)]
        for table in OBSERVATION_TABLES
    }
    sampled = [row for table in rows if table != "discards" for row in rows[table]]
    records = [row for row in spec.data.cpue if every_row or counts("cpue", row)]
    sampled += records
    stock = plan_population(spec, parameters, {row.month for row in sampled})
    taken, numbers = plan_samples(spec, stock, sampled)
    # These two add parameters, so they precede the plans whose constants depend on the rows.
    cpue = plan_cpue(spec, records, parameters, numbers)
    grown = [
        r for r in spec.data.tag_increments if every_row or r.fit * spec.weights.tag_increments
    ]
    increments = plan_increments(spec, grown, parameters)
    tag_weight = spec.weights.tag_totals + spec.weights.tag_fleets
    released = [row for row in spec.data.tag_releases if every_row or row.fit * tag_weight]
    tags = plan_tags(spec, released, parameters, stock.fishing) if released else None
    builders = {
        "indices": lambda r: indices.plan_indices(spec, r, parameters, stock, numbers),
        "discards": lambda r: discards.plan_discards(spec, r, parameters, stock.fishing),
        "mean_sizes": lambda r: sizes.plan_mean_sizes(spec, r, parameters, numbers),
        "lengths": lambda r: compositions.plan_lengths(spec, r, parameters, numbers),
        "ages": lambda r: compositions.plan_ages(spec, r, parameters, numbers, taken),
        "sizes_at_age": lambda r: sizes.plan_sizes_at_age(spec, r, parameters, numbers, taken),
        "numbers_at_age": lambda r: numbers_at_age.plan_numbers_at_age(
            spec, r, parameters, stock.fishing, numbers
        ),
    }
    tables: dict[str, Any] = {t: builders[t](rows[t]) if rows[t] else None for t in rows}
    joint_priors = plan_joint_priors(spec, parameters)
    priors, soft_bounds = (
        plan_priors(parameters, spec.priors_on_fixed),
        plan_soft_bounds(parameters),
    )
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
        cpue=cpue,
        tag_increments=increments,
        tags=tags,
        joint_priors=joint_priors,
        priors=priors,
        soft_bounds=soft_bounds,
        ballpark=(ballpark.year - spec.years[0], ballpark.f) if ballpark else None,
        weights={name: np.array(weight) for name, weight in spec.weights},
        series=plan_series(spec),
        **tables,
    )
    return plan, parameters


def all_values(x: Array, plan: ModelPlan) -> Array:
    """The table's vector of values, from the estimated parameters."""
    values = jnp.asarray(plan.start).at[plan.free].set(x)
    values = with_drivers(values, plan.drivers, plan.processes)
    return with_variation(values, plan.variations, plan.processes)


def evaluate(x: Array, plan: ModelPlan) -> Evaluation:
    values = all_values(x, plan)
    stock = population(values, plan.population)
    fits, values_with_q = _fits(values, plan, stock)
    terms = {table: fit.likelihood for table, fit in fits.items()}
    if plan.tags:
        fits["tags"] = tags = fit_tags(values, plan.tags, stock)
        terms |= {"tag_totals": tags.totals, "tag_fleets": tags.fleets}

    fishing = plan.population.fishing
    if not fishing.pope:
        terms["catch"] = catch_likelihood(fishing.catch, stock.catch, fishing.precision)
    if not fishing.pope and fishing.initial_f:
        terms["initial_catch"] = catch_likelihood(
            fishing.initial_catch, stock.initial_catch, fishing.initial_precision
        )
    penalties = process_penalties(values, plan.processes)
    recruitment = plan.population.recruitment
    if recruitment.has_initial_regime and "recruitment" in penalties:
        mortality = stock.biology.mortality[-1, 0]
        adult = mortality[(len(mortality) - 1) // 2]
        penalties["initial_regime"] = initial_regime_penalty(values, recruitment, adult)
    penalties["priors"] = prior_penalty(values_with_q, plan.priors)
    if plan.drivers:
        correction = latent_correction(values, plan.drivers)
        penalties["environment"] = penalties.get("environment", 0.0) + correction
    if plan.joint_priors:
        penalties["joint_priors"] = joint_prior_penalty(values_with_q, plan.joint_priors)
    if plan.soft_bounds:
        penalties["soft_bounds"] = prior_penalty(values, plan.soft_bounds)
    if plan.ballpark:
        year, target = plan.ballpark
        f = stock.f[year].sum() if fishing.pope else mean_f(stock, plan.series)[year]
        penalties["f_ballpark"] = 0.5 * jnp.log((target + 1e-6) / (f + 1e-6)) ** 2
    if fishing.pope:
        penalties["crash_penalty"] = (1 + stock.crash / (1 + stock.crash / 1000)) ** 2 - 1
    weights = plan.weights | {"late_recruitment": 1.0}
    terms |= {name: weights.get(name, 1.0) * penalty for name, penalty in penalties.items()}
    return Evaluation(terms, stock, fits)


def _fits(values: Array, plan: ModelPlan, stock: Population) -> tuple[dict[str, Any], Array]:
    fits: dict[str, Any] = {}
    seen, lengths = samples(stock, plan.samples), plan.population.biology.midpoints
    values_with_q = values
    if plan.indices:
        fits["indices"], values_with_q = indices.fit_indices(
            values, plan.indices, stock, seen, plan.samples
        )
    if plan.discards:
        fits["discards"] = discards.fit_discards(values, plan.discards, stock)
    if plan.mean_sizes:
        fits["mean_sizes"] = sizes.fit_mean_sizes(values, plan.mean_sizes, seen, lengths)
    if plan.lengths:
        fits["lengths"] = compositions.fit_lengths(values, plan.lengths, seen)
    if plan.ages:
        fits["ages"] = compositions.fit_ages(values, plan.ages, seen)
    if plan.sizes_at_age:
        fits["sizes_at_age"] = sizes.fit_sizes_at_age(values, plan.sizes_at_age, seen, lengths)
    if plan.numbers_at_age:
        fits["numbers_at_age"] = numbers_at_age.fit_numbers_at_age(
            values, plan.numbers_at_age, stock, seen, plan.samples
        )
    if plan.cpue:
        fits["cpue"] = fit_cpue(values, plan.cpue, seen, plan.samples)
    if plan.tag_increments and (growth := plan.population.biology.growth):
        fits["tag_increments"] = fit_increments(values, plan.tag_increments, growth)
    return fits, values_with_q

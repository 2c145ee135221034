"""The yearly quantities that a fit reports."""

import jax.numpy as jnp
from jax import Array

from multirec.model.dynamics import Population
from multirec.model.fishing import NUMBERS, WEIGHT, FishingPlan, available
from multirec.model.plans import Plan, take
from multirec.model.selectivity import DEAD
from multirec.model.spec import Specification

SERIES = ("ssb", "recruits", "depletion", "f")


class SeriesPlan(Plan):
    f: str
    f_ages: tuple[int, int]
    summary_age: int


def plan_series(spec: Specification) -> SeriesPlan:
    reporting, middle = spec.reporting, spec.max_age // 2
    return SeriesPlan(reporting.f, reporting.f_ages or (middle, middle), reporting.summary_age)


def mean_f(stock: Population, plan: SeriesPlan) -> Array:
    """Z - M over the reporting ages."""
    ages = slice(plan.f_ages[0], plan.f_ages[1] + 1)
    unfished = jnp.sum(stock.numbers * jnp.exp(-stock.biology.mortality[:, None]), axis=(1, 2))
    unfished, fished = (
        unfished[:, ages],
        jnp.sum(stock.numbers * jnp.exp(-stock.z), (1, 2))[:, ages],
    )
    if plan.f == "unweighted_mean":
        return jnp.log(unfished / fished).mean(axis=1)
    return jnp.log(unfished.sum(axis=1) / fished.sum(axis=1))


def annual_f(stock: Population, plan: SeriesPlan, fishing: FishingPlan) -> Array:
    if plan.f == "apical":
        return stock.f.sum(axis=(1, 2))
    if plan.f.endswith("mean"):
        return mean_f(stock, plan)
    by_weight = plan.f == "exploitation"
    dead = take(stock.gears[DEAD, WEIGHT if by_weight else NUMBERS], fishing.gear)
    killed = stock.f * available(dead, stock.exposure.reshape(*stock.f.shape[:2], -1))
    present = stock.numbers * stock.biology.weight[:, None] if by_weight else stock.numbers
    return killed.sum(axis=(1, 2)) / present[..., plan.summary_age :].sum(axis=(1, 2, 3))


def series(stock: Population, plan: SeriesPlan, fishing: FishingPlan) -> Array:
    """Axes (SERIES, year)."""
    ssb = stock.spawning_output.sum(axis=1)
    return jnp.stack(
        [ssb, stock.arrivals, ssb / stock.unfished_output, annual_f(stock, plan, fishing)]
    )

"""A model's catches, exploitation, numbers at age and biology, as tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from multirec.model.biology.life_history import midpoints
from multirec.model.objective import ModelPlan
from multirec.model.plans import Data
from multirec.model.population.dynamics import Population
from multirec.model.population.series import biomass, status_year
from multirec.model.population.spawning_potential import spawning_potential_ratio
from multirec.model.population.stock_recruit import on_curve
from multirec.report.model_fits import RECENT_YEARS
from multirec.spec import Specification
from multirec.spec.benchmarks import Benchmarks
from multirec.spec.dating import dating_of


def population_tables(
    spec: Specification, plan: ModelPlan, stock: Population
) -> Iterator[tuple[str, pd.DataFrame]]:
    """docs/outputs.md gives the columns."""
    years = np.arange(spec.years[0], spec.years[1] + 1)
    catches = _catches(spec, plan, stock, years)
    yield "catches", catches[catches["year"] < status_year(spec)].reset_index(drop=True)
    yield "summary_catches", _recent_catches(spec, catches, years)
    yield "exploitation", _exploitation(spec, plan, stock, catches, years)
    yield "numbers_at_age", _numbers(spec, stock, years)
    yield "biology", pd.concat(_biology(spec, plan, stock), ignore_index=True)
    ssb, curve = stock.spawning_output.sum(axis=1), stock.unfished_curve
    yield "year_classes", pd.DataFrame({"year": years, "ssb": ssb, "recruits": stock.recruits})
    unfished = curve.r0 * curve.unfished_spr
    reach = np.union1d(np.linspace(0, 1.05 * ssb.max() / unfished, 41), np.linspace(0, 1, 21))
    recruits = on_curve(plan.population.recruitment.form, reach * unfished, curve)
    columns = {"depletion": reach, "ssb": reach * unfished, "recruits": recruits}
    yield "recruitment_curve", pd.DataFrame(columns)


def _grid(**axes: object) -> dict[str, np.ndarray]:
    """The labels of each element of an array with these axes, in its order."""
    grids = np.meshgrid(*map(np.asarray, axes.values()), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}


def _sexes(spec: Specification) -> list[str]:
    return ["female", "male"] if spec.sexes == 2 else ["combined"]


def _catches(
    spec: Specification, plan: ModelPlan, stock: Population, years: np.ndarray
) -> pd.DataFrame:
    fishing = plan.population.fishing
    own = [k for k in range(len(fishing.fleets)) if k not in fishing.predators]
    by_step = {
        "observed": fishing.catch,
        "retained": stock.caught("retained", True),
        "dead": stock.caught("dead", True),
        "retained_numbers": stock.caught("retained", False),
        "dead_numbers": stock.caught("dead", False),
        "f": stock.f,
    }
    names = np.array([fishing.fleets[k] for k in own], str)
    labels = _grid(fleet=names, year=years, season=np.arange(spec.n_seasons) + 1)
    return pd.DataFrame(labels | {name: each[:, own].T.ravel() for name, each in by_step.items()})


def _calendar(spec: Specification, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The years of series.csv that have a catch, and what adds up the model's years into each."""
    dating = dating_of(spec)
    own, totals = dating.totals(years) if dating else (years, np.eye(len(years)))
    fished = totals[:, years >= status_year(spec)].sum(axis=1) == 0
    return own[fished], totals[fished]


def _by_year(catches: pd.DataFrame, name: str, spec: Specification, count: int) -> np.ndarray:
    """Axes (year, fleet)."""
    return catches[name].to_numpy().reshape(-1, count, spec.n_seasons).sum(axis=2).T


def _recent_catches(spec: Specification, catches: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    recent, totals = (each[-RECENT_YEARS:] for each in _calendar(spec, years))
    sums = {n: totals @ _by_year(catches, n, spec, len(years)) for n in ("retained", "dead")}
    labels = _grid(fleet=np.array(catches["fleet"].unique(), str), year=recent)
    return pd.DataFrame(labels | {name: each.T.ravel() for name, each in sums.items()})


def _exploitation(
    spec: Specification, plan: ModelPlan, stock: Population, catches: pd.DataFrame, own: np.ndarray
) -> pd.DataFrame:
    """Where a calendar year has several of the model's, its SPR is their mean."""
    years, totals = _calendar(spec, own)
    dead, kept = (_by_year(catches, n, spec, len(own)).sum(axis=1) for n in ("dead", "retained"))
    spr = totals @ spawning_potential_ratio(stock, plan.population) / totals.sum(axis=1)
    target = (spec.benchmarks or Benchmarks()).spr
    present = biomass(stock, plan.series)[1][totals.argmax(axis=1)]
    columns = {"year": years, "catch": totals @ dead, "retained": totals @ kept}
    columns |= {"exploitation_rate": totals @ dead / present, "spr": spr, "spr_target": target}
    return pd.DataFrame(columns | {"fishing_intensity": (1 - spr) / (1 - target)})


def _numbers(spec: Specification, stock: Population, years: np.ndarray) -> pd.DataFrame:
    first = stock.numbers[:: spec.n_seasons]
    by_sex = first.reshape(*first.shape[:2], spec.sexes, -1, first.shape[-1]).sum(axis=3)
    ages, areas = np.arange(spec.max_age + 1), np.arange(spec.areas) + 1
    labels = _grid(year=years, area=areas, sex=_sexes(spec), age=ages)
    return pd.DataFrame(labels | {"numbers": by_sex.ravel()})


def _biology(spec: Specification, plan: ModelPlan, stock: Population) -> Iterator[pd.DataFrame]:
    """Means over the settlements and platoons of a sex and growth pattern, by their numbers."""
    life, own, first = stock.biology, plan.population.biology, -spec.n_seasons
    durations = np.array(spec.calendar.durations)
    at_age: dict[str, Data] = {"weight": life.weight[first], "spawning_output": life.output[-1]}
    at_age["natural_mortality"] = np.tensordot(
        durations / durations.sum(), life.mortality[first:], 1
    )
    length: Data = np.full_like(at_age["weight"], np.nan)
    square = length
    if spec.growth:
        when, middles = (own.epoch[-1], own.starts[0]), midpoints(spec.population_bins)
        length, key = life.length[when], life.key[when]
        square = length**2 + key @ middles**2 - (key @ middles) ** 2
    numbers = stock.numbers[first].sum(axis=0) + 1e-100
    for kind in dict.fromkeys(group[:2] for group in spec.groups):
        shares = numbers * np.array([[group[:2] == kind] for group in spec.groups])
        shares /= shares.sum(axis=0)
        mean, spread = ((shares * each).sum(axis=0) for each in (length, square))
        yield pd.DataFrame(
            {"sex": _sexes(spec)[kind[0]], "pattern": kind[1] + 1, "age": np.arange(len(mean))}
            | {"length": mean, "length_sd": np.sqrt(np.maximum(spread - mean**2, 0))}
            | {name: (shares * each).sum(axis=0) for name, each in at_age.items()}
        )

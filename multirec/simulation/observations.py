"""Simulate a stock's data from the model's own expected values and error distributions."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from multirec.arrays import Vector
from multirec.errors import FitWarning, InputError
from multirec.model.compiled import Model, Prediction
from multirec.model.observations.numbers_at_age import younger_rows
from multirec.model.population.dynamics import Population
from multirec.model.population.series import status_year
from multirec.simulation.records import simulated_records
from multirec.spec import (
    CatchRow,
    DiscardRow,
    Fleet,
    IndexRow,
    LengthRow,
    MeanSizeRow,
    NumbersAtAgeRow,
    Robust,
    SizeAtAgeRow,
    Specification,
)
from multirec.spec.base import span
from multirec.spec.parameters import nearest_names

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator
Changes: TypeAlias = dict[str, Any]

# A catch that the true stock misses by more than this share counts as not taken.
_SHORTFALL = 0.01
# The model's least standard deviation.
_LEAST_SD = 0.001


@dataclass(frozen=True)
class Truth:
    """What the data were drawn from. `parameters` has every estimated parameter, by name.

    `deviations` goes by birth year. `series` goes by year, with columns ssb, recruits, depletion.
    It has the years of a fit's series, so the year after the last has no recruits.
    """

    parameters: dict[str, float]
    deviations: pd.Series
    series: pd.DataFrame


def simulate_observations(
    design: Specification, parameters: Mapping[str, float] | ArrayLike, *, seed: Seed
) -> tuple[Specification, Truth]:
    """Replace the design's observed values with simulated ones. Its starting values are kept.

    `parameters` are the true values of the estimated parameters: a vector such as a fit's, or
    values by name ("log_r0", "recruitment_deviation_1990"), the rest being at their starting
    values. Only tag recaptures get other rows, and replicates share compiled code.

    - Errors and sample sizes are the likelihood's, after the fleet's adjustments. Likelihood
      weights are not applied, and priors are not drawn again.
    - Robust errors are drawn with their outliers, but Fournier's as if it were not robust.
    - A floating q is the one that best fits the design's own index values.
    - A catch from which F is solved is known, and is kept. Other catches are lognormal.
    - A composition has its sample size rounded to whole fish, and at least one.
    - Discards and sizes are truncated at 0. Where their error is a CV, it is that of the expected
      value, and the row's CV is restated so that a fit uses the standard deviation of the draw.
    """
    model, rng = Model(design), np.random.default_rng(seed)
    design, x = model.spec, _true_vector(model, parameters)
    (_, stock, fits), predictions = model.evaluation(x), model.predictions(x)
    if not np.isfinite(stock.numbers).all():
        raise InputError("the true parameters give a population that is not finite. Check them.")
    truth = _truth(model, x, stock)
    draw = _Draws(design, truth.parameters, rng)
    tables = simulated_records(design, fits, model.plan.population.fishing.fleets, rng)
    for table, prediction in predictions.items():
        if table in tables or table == "tag_releases":
            continue
        tables[table] = [
            row.model_copy(update=getattr(draw, table)(row, design.fleet(row.fleet), prediction, i))
            for i, row in enumerate(getattr(design.data, table))
        ]
    if draw.short_years:
        warnings.warn(
            f"the true stock is too small to yield its catch in {sorted(draw.short_years)}, so "
            "the simulated catches there are those that it yields. Lower them or raise log_r0.",
            FitWarning,
            stacklevel=2,
        )
    fleets = [_with_initial_catch(fleet, model, stock, rng) for fleet in design.fleets]
    data = design.data.model_copy(update=tables)
    return design.model_copy(update={"data": data, "fleets": fleets}).checked(), truth


def _true_vector(model: Model, parameters: Mapping[str, float] | ArrayLike) -> Vector:
    if isinstance(parameters, Mapping):
        values = dict(zip(model.names, model.start, strict=True))
        for name in (name for name in parameters if name not in values):
            near = nearest_names(name, model.names)
            raise InputError(
                f'the design estimates no parameter "{name}". Try {near}. The true '
                "value of a fixed parameter is the one in the design."
            )
        parameters = list((values | dict(parameters)).values())
    x = np.asarray(parameters, dtype=float)
    if x.shape != model.start.shape or not np.isfinite(x).all():
        raise InputError(f"give {len(model.names)} finite true values, or give values by name.")
    return x


def _truth(model: Model, x: Vector, stock: Population) -> Truth:
    spec, given = model.spec, model.spec.recruitment.deviations
    born = np.array([y for p in (given.periods if given else []) for y in span(p.years)], int)
    deviations = stock.deviations[born - spec.years[0] + spec.max_age]
    years = pd.Index(span((spec.years[0], status_year(spec))), name="year")
    ssb = np.append(stock.spawning_output.sum(axis=1), stock.next_spawning_output)[: len(years)]
    recruits = np.append(stock.arrivals, np.nan)[: len(years)]
    return Truth(
        dict(zip(model.names, x.tolist(), strict=True)),
        pd.Series(deviations, pd.Index(born, name="year"), name="deviation"),
        pd.DataFrame(
            {"ssb": ssb, "recruits": recruits, "depletion": ssb / stock.unfished_output}, years
        ),
    )


def _with_initial_catch(
    fleet: Fleet, model: Model, stock: Population, rng: np.random.Generator
) -> Fleet:
    column = model.plan.population.fishing.column(fleet.name)
    if not fleet.initial_catch or column is None or not stock.initial_catch[column] > 0:
        return fleet
    catch = float(stock.initial_catch[column]) * rng.lognormal(0, fleet.initial_catch_se)
    return fleet.model_copy(update={"initial_catch": catch})


class _Draws:
    """One method for each table. It returns the new fields of row `i`."""

    def __init__(
        self, design: Specification, parameters: dict[str, float], rng: np.random.Generator
    ) -> None:
        self.design, self.parameters, self.rng = design, parameters, rng
        self.short_years: set[int] = set()
        self._at_age: Vector | None = None

    def catch(self, row: CatchRow, fleet: Fleet, model: Prediction, i: int) -> Changes:
        taken = float(model.expected[i])
        if row.catch == 0 or fleet.kind != "fishery" or not taken > 0:
            return {}
        if fleet.log_f or (row.f_method or self.design.fishing.method) in ("estimated", "fixed"):
            return {"catch": taken * self.rng.lognormal(0, row.se)}
        if taken > (1 - _SHORTFALL) * row.catch:
            return {}
        self.short_years.add(row.year)
        return {"catch": taken}

    def indices(self, row: IndexRow, fleet: Fleet, model: Prediction, i: int) -> Changes:
        assert model.sd is not None
        expected, sd, index = float(model.expected[i]), float(model.sd[i]), fleet.index
        error = self._around(0.0, sd, index.degrees_of_freedom, index.robust, lower=-np.inf)
        if index.error == "normal":
            return {"value": expected + error}
        shift = sd**2 / 2 if index.error == "lognormal_mean" else 0.0
        return {"value": expected * float(np.exp(error - shift))}

    def discards(self, row: DiscardRow, fleet: Fleet, model: Prediction, i: int) -> Changes:
        assert model.sd is not None
        expected, sd, options = float(model.expected[i]), float(model.sd[i]), fleet.discards
        if not expected > 0:  # a year without catch, in which the row tells a fit nothing
            return {}
        if options.error == "lognormal" and options.robust:
            error = self._around(0.0, sd, robust=options.robust, lower=-np.inf)
            return {"value": expected * float(np.exp(error))}
        if options.error == "lognormal":
            return {"value": expected * self.rng.lognormal(0, sd)}
        if options.error == "normal":
            return {"value": self._around(expected, sd, robust=options.robust)}
        spread = (row.se or _LEAST_SD) * expected
        sd = max(spread + fleet.adjustments.discard_sd, _LEAST_SD)
        sd *= self._sd_multiplier(fleet, "discards")
        upper = 1.0 if options.error == "truncated_normal" else np.inf
        value = self._around(expected, sd, options.degrees_of_freedom, options.robust, upper=upper)
        return {"value": value, "se": spread / value}

    def mean_sizes(self, row: MeanSizeRow, fleet: Fleet, model: Prediction, i: int) -> Changes:
        expected, added = float(model.expected[i]), fleet.adjustments.mean_size_cv
        if not expected > 0:
            return {}
        sd = expected * (row.cv + added if row.cv + added > 0 else _LEAST_SD)
        degrees, scale = (
            self.design.data.mean_size_degrees_of_freedom,
            self._sd_multiplier(fleet, "mean_sizes"),
        )
        value = self._around(expected, sd * scale, degrees, fleet.mean_sizes.robust)
        return {"value": value, "cv": max(sd / value - added, 0.0)}

    def lengths(self, row: LengthRow, fleet: Fleet, model: Prediction, i: int) -> Changes:
        return self._composition(fleet, "lengths", model, i)

    def ages(self, row: LengthRow, fleet: Fleet, model: Prediction, i: int) -> Changes:
        return self._composition(fleet, "ages", model, i)

    def sizes_at_age(self, row: SizeAtAgeRow, fleet: Fleet, model: Prediction, i: int) -> Changes:
        assert model.sd is not None
        bins = zip(row.values, row.counts, model.expected[i], model.sd[i], strict=True)
        draw = partial(self._around, robust=fleet.sizes_at_age.robust)
        return {"values": [draw(mean, sd) if v and n else 0.0 for v, n, mean, sd in bins]}

    def _sd_multiplier(self, fleet: Fleet, table: str) -> float:
        given = getattr(fleet, table).sd_multiplier
        name = f"{fleet.name}.{table}.sd_multiplier"
        return self.parameters.get(name, given.value if given else 1.0)

    def numbers_at_age(
        self, row: NumbersAtAgeRow, fleet: Fleet, model: Prediction, i: int
    ) -> Changes:
        assert model.sd is not None
        if self._at_age is None:
            self._at_age = self._errors_at_age(model.sd)
        return {"value": float(model.expected[i] * np.exp(model.sd[i] * self._at_age[i]))}

    def _errors_at_age(self, sd: list[float]) -> Vector:
        """Standardised errors by row, correlated between the ages of a sample."""
        rows = self.design.data.numbers_at_age
        errors, younger = self.rng.standard_normal(len(rows)), younger_rows(rows)
        for i in sorted(range(len(rows)), key=lambda i: rows[i].age):
            options, rho = self.design.fleet(rows[i].fleet).numbers_at_age, 0.0
            if younger[i] != i and options and options.correlation:
                name = f"{rows[i].fleet}.numbers_at_age.correlation"
                rho = self.parameters.get(name, options.correlation.value)
                rho **= rows[i].age - rows[younger[i]].age
            left = np.sqrt(1 - rho**2)
            if options and options.robust:
                spread = sd[i] * left
                errors[i] = self._around(0.0, spread, robust=options.robust, lower=-np.inf) / spread
            errors[i] = rho * errors[younger[i]] + left * errors[i]
        return errors

    def _composition(self, fleet: Fleet, table: str, model: Prediction, i: int) -> Changes:
        """The fish are drawn before tails are pooled and the constant is added, as a fit does
        both to the data."""
        assert model.sample_size is not None and model.fitted is not None
        options, size = getattr(fleet, table), float(model.sample_size[i])
        shares = np.maximum(model.expected[i], 0.0)
        shares = shares if shares.sum() > 0 else model.fitted[i]
        shares = shares / shares.sum()
        if options.robust and self.rng.random() < options.robust.outlier_share:
            shares = self.rng.dirichlet(np.ones(len(shares)))
        if name := options.overdispersion:
            fixed = self.design.overdispersion[name].value
            theta = np.exp(self.parameters.get(f"overdispersion.{name}", fixed))
            theta *= (size or 1.0) if options.likelihood == "dirichlet" else 1.0
            shares = self.rng.dirichlet(np.maximum(theta * shares, 1e-100))
        return {"values": self.rng.multinomial(max(round(size), 1), shares).astype(float).tolist()}

    def _around(
        self,
        mean: float,
        sd: float,
        degrees: float | None = None,
        robust: Robust | None = None,
        lower: float = 0.0,
        upper: float = np.inf,
    ) -> float:
        """A normal draw, or Student's t with `degrees` of freedom, truncated to an interval."""
        if robust and self.rng.random() < robust.outlier_share:
            reach = robust.outlier_range / 2
            return self.rng.uniform(max(mean - reach, lower), min(mean + reach, upper))
        degrees = robust.degrees if robust else degrees
        ends = (np.array([lower, upper]) - mean) / sd
        share = self.rng.uniform(*(special.stdtr(degrees, ends) if degrees else special.ndtr(ends)))
        error = special.stdtrit(degrees, share) if degrees else special.ndtri(share)
        return float(mean + sd * error)

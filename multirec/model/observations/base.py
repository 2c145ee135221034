"""What the class of a type of data must do, and what it is given.

`plan` runs once, in numpy. `predict` and `likelihood` are compiled by JAX. `simulate` and
`residuals` get the fit of every row back as numpy arrays.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.arrays import Integers
from multirec.model.observations.distributions.continuous import Errors
from multirec.model.observations.sampling import SampleKey, SamplePlan, Samples, sample_key
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.model.population.dynamics import Population, PopulationPlan
from multirec.spec import Fleet, Specification
from multirec.spec.tables import DATA_TYPES, row_options
from multirec.spec.weights import row_weights


@dataclass(frozen=True)
class DataRows:
    """Some rows of one table of a specification. The properties go by row."""

    table: str
    rows: list[Any]
    spec: Specification

    def column(self, name: str) -> Data:
        return np.array([getattr(row, name) for row in self.rows])

    def with_columns(self, **columns: Data) -> list:
        """Copies of the rows, with new values in some columns."""
        new = pd.DataFrame(columns).to_dict("records")
        return [row.model_copy(update=own) for row, own in zip(self.rows, new, strict=True)]

    @property
    def year(self) -> Integers:
        """Counted from the model's first."""
        return integers(self.column("year")) - self.spec.years[0]

    @cached_property
    def step(self) -> Integers:
        """The row's season among those of all the years."""
        return integers([self.spec.step(row) for row in self.rows])

    @cached_property
    def bin_counts(self) -> Integers:
        """The bins that a row has for each sex."""
        return integers([len(self.spec.data.bins(self.table, row)) for row in self.rows])

    @cached_property
    def fleets(self) -> list[Fleet]:
        by_name = {fleet.name: fleet for fleet in self.spec.fleets}
        return [by_name[row.fleet] for row in self.rows]

    @cached_property
    def options(self) -> list[Any]:
        """The fleet's options for this type of data, or a size method's."""
        pairs = zip(self.fleets, self.rows, strict=True)
        return [row_options(self.spec.data, fleet, self.table, row) for fleet, row in pairs]

    @cached_property
    def adjustment(self) -> Data:
        name = DATA_TYPES[self.table].adjustment
        return floats([getattr(fleet.adjustments, name) for fleet in self.fleets])

    @cached_property
    def weights(self) -> Data:
        """With axes (term, row)."""
        return floats([row_weights(self.spec, self.table, row) for row in self.rows]).T


@dataclass(frozen=True)
class TableInputs(DataRows):
    """What a table's plan is built from. Its last rows may be `fillers`, which are not fitted."""

    parameters: ParameterTable
    population: PopulationPlan
    samples: SamplePlan
    sample_numbers: dict[SampleKey, int]
    fillers: int = 0

    @cached_property
    def sample(self) -> Integers:
        """Each row's number in `Samples`. Rows have one if they have a column "month"."""
        return integers([self.sample_numbers[sample_key(row)] for row in self.rows])

    @property
    def fishing_column(self) -> Integers:
        """The fleet's number among the fishing fleets, and one beyond the last for a survey."""
        fishing = self.population.fishing
        columns = {name: i for i, name in enumerate(fishing.fleets)}
        return integers([columns.get(row.fleet, len(fishing.in_area)) for row in self.rows])

    def sd_multiplier(self) -> Lookup | None:
        """None when no row's options have one."""
        scalars = [each.sd_multiplier for each in self.options]
        if not any(scalars):
            return None
        return self.parameters.lookup([self.parameters.slot(scalar, 1.0) for scalar in scalars])


class ModelState(NamedTuple):
    """What data are predicted from. `values` is the parameter table's vector."""

    values: Array
    population: Population
    samples: Samples
    plan: PopulationPlan


class ObservationModel(Plan):
    """One type of data. Its fields are the arrays that it needs, and none of them is a weight."""

    # The table that `simulate` fills, if it is not the type's own
    simulates: ClassVar[str | None] = None
    # Whether to plan it even if no row is fitted, as a type that adds parameters must be
    always_planned: ClassVar[bool] = False
    # Filler rows bring the number of rows to a multiple of this at least
    rows_at_once: ClassVar[int] = 64

    @classmethod
    def plan(cls, given: TableInputs) -> Self | None:
        raise NotImplementedError

    @classmethod
    def weights(cls, given: TableInputs) -> dict[str, Data]:
        """Each term's weights, in the shape of its likelihood. The objective applies them."""
        return dict(zip(DATA_TYPES[given.table].terms, given.weights, strict=True))

    def predict(self, state: ModelState) -> Any:
        """A named tuple with the `expected` values, and whatever else the methods below need."""
        raise NotImplementedError

    def likelihood(self, fit: Any) -> Array | dict[str, Array]:
        """Each row's negative log-likelihood. A type with several terms gives them by name."""
        raise NotImplementedError

    def with_derived(self, values: Array, fit: Any) -> Array:
        """`values`, with any parameter that these data determine filled in for its prior."""
        return values

    def without_fillers(self, fit: Any, rows: int) -> Any:
        """A fit in numpy, cut down to its first `rows`."""
        filled = len(fit.expected)
        return jax.tree.map(lambda each: each[:rows] if each.shape[:1] == (filled,) else each, fit)

    def simulate(self, fit: Any, data: DataRows, rng: Generator) -> list:
        """New rows, drawn from the likelihood's distribution."""
        raise NotImplementedError

    def residuals(self, fit: Any, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        """A `residual_table`, with the column `osa`: standard normal, if the model is right.

        The columns `age`, `group` or `year` may tell the values of one `row` apart. Without `rng`,
        residuals that need random numbers may be left out.
        """
        raise NotImplementedError

    @staticmethod
    @np.errstate(all="ignore")
    def residual_table(seen: Data, expected: Data, sd: Data, logged: Data = False) -> pd.DataFrame:
        """A line for each row. Its Pearson residual is missing where it is not finite."""
        pearson = np.where(logged, np.log(seen / expected), seen - expected) / sd
        values = {"observed": seen, "expected": expected, "sd": sd, "log_scale": logged}
        pearson = np.where(np.isfinite(pearson), pearson, np.nan)
        return pd.DataFrame({"row": np.arange(len(seen)), **values, "pearson": pearson})


class Fit(NamedTuple):
    """By row. `sd` and `residual` (observed less expected) are on the likelihood's scale."""

    expected: Array
    sd: Array
    residual: Array


class Measurements(ObservationModel):
    """Rows with one `value`, which has `errors` about the expected value, or about its log.

    A subclass needs only `plan`, and a `predict` that returns a `Fit`.
    """

    logged: Data  # by row, or one for all
    errors: Errors

    def likelihood(self, fit: Any) -> Array:
        return self.errors.likelihood(fit.residual, fit.sd, fit.expected)

    def log_shift(self, sd: Data) -> Data:
        """How far the log of the expected value lies above the centre of the errors."""
        return 0 * sd

    def simulate(self, fit: Any, data: DataRows, rng: Generator) -> list:
        errors = floats([self.errors.draw_within(i, 0.0, s, rng) for i, s in enumerate(fit.sd)])
        scaled = fit.expected * np.exp(self.logged * (errors - self.log_shift(fit.sd)))
        return data.with_columns(value=np.where(self.logged, scaled, fit.expected + errors))

    def residuals(self, fit: Any, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        table = self.residual_table(data.column("value"), fit.expected, fit.sd, self.logged)
        residual = table["pearson"].to_numpy() * fit.sd + self.log_shift(fit.sd)
        osa = self.errors.normalised(residual, fit.sd, fit.expected)
        return table.assign(pearson=residual / fit.sd, osa=osa)

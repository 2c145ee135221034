"""What the class of a type of data must do, and what it is given.

`plan` runs once, in numpy. `predict` and `likelihood` are compiled by JAX. `simulate` and
`residuals` get the prediction of every row back as numpy arrays.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.arrays import Integers
from multirec.model.observations.distributions.continuous import ANY, Errors
from multirec.model.observations.sampling import SampleKey, SamplePlan, Samples, sample_key
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, integers
from multirec.model.population.dynamics import Population, PopulationPlan
from multirec.spec import Fleet, Scalar, Specification
from multirec.spec.tables import DATA_TYPES
from multirec.spec.weights import row_weights, terms_of


@dataclass(frozen=True)
class TableInputs:
    """What a table's plan is built from. The properties go by row.

    `own_slots` is what the class's `add_parameters` returned.
    """

    table: str
    rows: list[Any]
    spec: Specification
    parameters: ParameterTable
    population: PopulationPlan
    samples: SamplePlan
    sample_numbers: dict[SampleKey, int]
    own_slots: Any

    def column(self, name: str) -> Data:
        return np.array([getattr(row, name) for row in self.rows])

    @property
    def year(self) -> Integers:
        """Counted from the model's first."""
        return self.column("year") - self.spec.years[0]

    @property
    def sample(self) -> Integers:
        """Each row's number in `Samples`. Rows have one if they have a column "month"."""
        return integers([self.sample_numbers[sample_key(row)] for row in self.rows])

    @property
    def fishing_column(self) -> Integers:
        """The fleet's number among the fishing fleets, and one beyond the last for a survey."""
        fishing = self.population.fishing
        columns = {name: i for i, name in enumerate(fishing.fleets)}
        return integers([columns.get(row.fleet, len(fishing.in_area)) for row in self.rows])

    @cached_property
    def fleets(self) -> list[Fleet]:
        by_name = {fleet.name: fleet for fleet in self.spec.fleets}
        return [by_name[row.fleet] for row in self.rows]

    @cached_property
    def options(self) -> list[Any]:
        """The fleet's options for this type of data."""
        return [getattr(fleet, str(DATA_TYPES[self.table].options)) for fleet in self.fleets]

    @property
    def adjustment(self) -> Data:
        name = str(DATA_TYPES[self.table].adjustment)
        return floats([getattr(fleet.adjustments, name) for fleet in self.fleets])

    @cached_property
    def weights(self) -> Data:
        """With axes (term, row)."""
        return floats([row_weights(self.spec, self.table, row) for row in self.rows]).T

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

    @classmethod
    def add_parameters(cls, spec: Specification, parameters: ParameterTable) -> Any:
        """Add any parameters that the specification does not name, whichever rows are fitted."""

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        raise NotImplementedError

    @classmethod
    def weights(cls, given: TableInputs) -> dict[str, Data]:
        """Each term's weights, in the shape of its likelihood. The objective applies them."""
        return dict(zip(terms_of(given.table), given.weights, strict=True))

    def predict(self, state: ModelState) -> Any:
        """A named tuple with the `expected` values, and whatever else the methods below need."""
        raise NotImplementedError

    def likelihood(self, prediction: Any) -> Array | dict[str, Array]:
        """Each row's negative log-likelihood. A type with several terms gives them by name."""
        raise NotImplementedError

    def with_derived(self, values: Array, prediction: Any) -> Array:
        """`values`, with any parameter that these data determine filled in for its prior."""
        return values

    def simulate(self, prediction: Any, rows: list, spec: Specification, rng: Generator) -> list:
        """New rows, drawn from the likelihood's distribution."""
        raise NotImplementedError

    def residuals(
        self, prediction: Any, rows: list, spec: Specification, rng: Generator | None
    ) -> pd.DataFrame:
        """A line for each value, with the number of its `row`. See `residual_table`.

        Without `rng`, residuals that need random numbers may be left out.
        """
        raise NotImplementedError


class Prediction(NamedTuple):
    """By row. `sd` and `residual` (observed less expected) are on the likelihood's scale."""

    expected: Array
    sd: Array
    residual: Array


class Measurements(ObservationModel):
    """Rows with one `value`, which has `errors` about the expected value, or about its log.

    A subclass needs only `plan`, and a `predict` that returns a `Prediction`.
    """

    logged: Data  # by row, or one for all
    errors: Errors

    def likelihood(self, prediction: Any) -> Array:
        return self.errors.likelihood(prediction.residual, prediction.sd)

    def log_shift(self, sd: Data) -> Data:
        """How far the log of the expected value lies above the centre of the errors."""
        return 0 * sd

    def simulate(self, prediction: Any, rows: list, spec: Specification, rng: Generator) -> list:
        expected, sd = prediction.expected, prediction.sd
        errors = floats([self.errors.draw_within(i, 0.0, s, rng, ANY) for i, s in enumerate(sd)])
        factors = np.exp(self.logged * (errors - self.log_shift(sd)))
        return with_columns(
            rows, value=np.where(self.logged, expected * factors, expected + errors)
        )

    def residuals(
        self, prediction: Any, rows: list, spec: Specification, rng: Generator | None
    ) -> pd.DataFrame:
        expected, sd = prediction.expected, prediction.sd
        observed = floats([row.value for row in rows])
        table = residual_table(observed, expected, sd, logged=self.logged)
        residual = table["pearson"].to_numpy() * sd + self.log_shift(sd)
        return table.assign(pearson=residual / sd, osa=self.errors.normalised(residual, sd))


def residual_table(observed: Data, expected: Data, sd: Data, logged: Data = False) -> pd.DataFrame:
    """A line for each row, with its Pearson residual, which is missing where it is not finite.

    The caller adds `osa`, the residual that is standard normal if the model is right. It may add
    `age`, `group` or `year` to tell the values of one row apart.
    """
    pearson = np.where(logged, np.log(observed / expected), observed - expected) / sd
    values = {"observed": observed, "expected": expected, "sd": sd, "log_scale": logged}
    pearson = np.where(np.isfinite(pearson), pearson, np.nan)
    return pd.DataFrame({"row": np.arange(len(observed)), **values, "pearson": pearson})


def with_columns(rows: list, **columns: Data) -> list:
    """Copies of the rows, with new values in some columns."""
    values = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [
        row.model_copy(update=dict(zip(columns, own, strict=True)))
        for row, own in zip(rows, values, strict=True)
    ]


def given_or_estimated(
    table: ParameterTable,
    scalar: Scalar | None,
    name: str,
    start: float,
    bounds: tuple[float, float],
) -> int:
    """The slot of a parameter that is estimated unless the specification gives it."""
    return table.slot(scalar) if scalar else int(table.add([name], start, bounds, 1)[0])

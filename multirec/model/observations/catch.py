"""The retained catches, and those of the initial equilibrium."""

import warnings
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.errors import FitWarning
from multirec.model.observations.base import (
    ModelState,
    ObservationModel,
    TableInputs,
    residual_table,
    with_columns,
)
from multirec.model.plans import Data, floats
from multirec.spec import CatchRow, Fleet, Specification
from multirec.spec.weights import has_free_f, is_used

# A catch that the true stock misses by more than this share counts as not taken.
_SHORTFALL = 0.01


class CatchPrediction(NamedTuple):
    expected: Array  # (year, fleet)
    initial: Array  # (fleet)


class Catches(ObservationModel):
    """`observed` and `se` go by term: "catch" (year, fleet) and "initial_catch" (fleet).

    They are not by row, so that stocks which lack different years share compiled code. Pope's
    method takes the catches exactly, and has no term.
    """

    fleets: tuple[str, ...]
    observed: dict[str, Data]
    se: dict[str, Data]

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        cells = _by_term(given)
        return cls(
            fleets=given.population.fishing.fleets,
            observed={term: each[0] for term, each in cells.items()},
            se={term: each[1] for term, each in cells.items()},
        )

    @classmethod
    def weights(cls, given: TableInputs) -> dict[str, Data]:
        return {term: each[2] for term, each in _by_term(given).items()}

    def predict(self, state: ModelState) -> CatchPrediction:
        return CatchPrediction(state.population.catch, state.population.initial_catch)

    def likelihood(self, prediction: CatchPrediction) -> dict[str, Array]:
        """Lognormal, with a tenth of the catch added to both sides. docs/model.md, Eq. 75."""
        expected, terms = {"catch": prediction.expected, "initial_catch": prediction.initial}, {}
        for term, observed in self.observed.items():
            ratio = (expected[term] + 0.1 * observed) / jnp.where(observed > 0, 1.1 * observed, 1.0)
            terms[term] = 0.5 * (jnp.log(jnp.where(observed > 0, ratio, 1.0)) / self.se[term]) ** 2
        return terms

    def by_row(self, prediction: CatchPrediction, rows: list[CatchRow], first_year: int) -> Data:
        cells = ((row.year - first_year, self.fleets.index(row.fleet)) for row in rows)
        return floats([prediction.expected[cell] for cell in cells])

    def simulate(
        self, prediction: CatchPrediction, rows: list, spec: Specification, rng: Generator
    ) -> list[CatchRow]:
        """A catch from which F is solved is known, and is kept if the stock can yield it."""
        catches, short_years = [], set()
        for row, taken in zip(rows, self.by_row(prediction, rows, spec.years[0]), strict=True):
            fished = taken > 0 and spec.fleet(row.fleet).kind == "fishery"
            if fished and has_free_f(spec, row):
                catches.append(taken * rng.lognormal(0, row.se))
            elif fished and taken <= (1 - _SHORTFALL) * row.catch:
                catches.append(taken)
                short_years.add(row.year)
            else:
                catches.append(row.catch)
        if short_years:
            warnings.warn(
                f"the true stock is too small to yield its catch in {sorted(short_years)}, so "
                "the simulated catches there are those that it yields. Lower them or raise log_r0.",
                FitWarning,
                stacklevel=3,
            )
        return with_columns(rows, catch=catches)

    def simulate_initial(self, prediction: CatchPrediction, fleet: Fleet, rng: Generator) -> Fleet:
        taken = fleet.initial_catch and float(prediction.initial[self.fleets.index(fleet.name)])
        if not (taken and taken > 0):
            return fleet
        catch = taken * rng.lognormal(0, fleet.initial_catch_se)
        return fleet.model_copy(update={"initial_catch": catch})

    def residuals(
        self, prediction: CatchPrediction, rows: list, spec: Specification, rng: Generator | None
    ) -> pd.DataFrame:
        """A catch that F is solved from is met, and is no observation."""
        observed, se = floats([(row.catch, row.se) for row in rows]).reshape(-1, 2).T
        expected = self.by_row(prediction, rows, spec.years[0])
        table = residual_table(observed, expected, se, logged=True)
        return table.assign(osa=table["pearson"]).loc[[is_used(spec, "catch", r) for r in rows]]


def _by_term(given: TableInputs) -> dict[str, Data]:
    """Each term's observed catches, their se and their weights, on a first axis."""
    spec, fishing = given.spec, given.population.fishing
    if fishing.pope:
        return {}
    fisheries = {fleet.name: fleet for fleet in spec.fleets if fleet.kind == "fishery"}
    yearly, initial = np.zeros((3, *fishing.catch.shape)), np.zeros((3, fishing.catch.shape[1]))
    yearly[1] = initial[1] = 1
    for row in (row for row in spec.data.catch if row.fleet in fisheries):
        cell = row.year - spec.years[0], fishing.column(row.fleet)
        yearly[:, *cell] = row.catch, row.se, fisheries[row.fleet].weights.catch
    for name, fleet in fisheries.items():
        own = fleet.initial_catch or 0, fleet.initial_catch_se, fleet.weights.initial_catch
        initial[:, fishing.column(name)] = own
    return {"catch": yearly} | ({"initial_catch": initial} if fishing.initial_f else {})

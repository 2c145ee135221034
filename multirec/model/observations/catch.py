"""The retained catches, and those of the initial equilibrium."""

import warnings
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.errors import FitWarning
from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.plans import Data, integers
from multirec.spec import CatchRow, Fleet
from multirec.spec.weights import has_free_f, is_used

# A catch that the true stock misses by more than this share counts as not taken.
_SHORTFALL = 0.01


class CatchFit(NamedTuple):
    expected: Array  # (step, fleet)
    initial: Array  # (season, fleet). With several seasons, a last row has their sum


class Catches(ObservationModel):
    """`observed` has the catches and their se, for "catch" and "initial_catch".

    They are not by row, so that stocks which lack different years share compiled code. Pope's
    method takes the catches exactly, and has no term.
    """

    always_planned = True  # an initial catch needs no row

    fleets: tuple[str, ...]
    observed: dict[str, Data]

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        observed = {term: each[:2] for term, each in _by_term(given).items()}
        return cls(given.population.fishing.fleets, observed)

    @classmethod
    def weights(cls, given: TableInputs) -> dict[str, Data]:
        return {term: each[2] for term, each in _by_term(given).items()}

    def predict(self, state: ModelState) -> CatchFit:
        catch = state.population.catch
        initial = state.population.initial_catch.reshape(-1, catch.shape[1])
        if len(initial) > 1:
            initial = jnp.vstack([initial, initial.sum(axis=0)])
        return CatchFit(catch, initial)

    def likelihood(self, fit: CatchFit) -> dict[str, Array]:
        """Lognormal, with a tenth of the catch added to both sides. docs/model.md, Eq. 75."""
        expected, terms = {"catch": fit.expected, "initial_catch": fit.initial}, {}
        for term, (observed, se) in self.observed.items():
            ratio = (expected[term] + 0.1 * observed) / jnp.where(observed > 0, 1.1 * observed, 1.0)
            terms[term] = 0.5 * (jnp.log(jnp.where(observed > 0, ratio, 1.0)) / se) ** 2
        return terms

    def by_row(self, fit: CatchFit, data: DataRows) -> Data:
        return fit.expected[data.step, integers([self.fleets.index(r.fleet) for r in data.rows])]

    def simulate(self, fit: CatchFit, data: DataRows, rng: Generator) -> list[CatchRow]:
        """A catch from which F is solved is known, and is kept if the stock can yield it."""
        catches, taken, short_years = data.column("catch"), self.by_row(fit, data), set()
        for i, (row, fleet) in enumerate(zip(data.rows, data.fleets, strict=True)):
            if taken[i] > 0 and has_free_f(data.spec, row):
                catches[i] = taken[i] * rng.lognormal(0, row.se)
            elif fleet.kind == "fishery" and 0 < taken[i] <= (1 - _SHORTFALL) * row.catch:
                catches[i] = taken[i]
                short_years.add(row.year)
        if short_years:
            warnings.warn(
                f"the true stock is too small to yield its catch in {sorted(short_years)}, so "
                "the simulated catches there are those that it yields. Lower them or raise log_r0.",
                FitWarning,
                stacklevel=3,
            )
        return data.with_columns(catch=catches)

    def simulate_initial(self, fit: CatchFit, fleet: Fleet, rng: Generator) -> Fleet:
        def drawn(catch: float | None, se: float, season: int) -> float | None:
            taken = catch and float(fit.initial[season, self.fleets.index(fleet.name)])
            return taken * rng.lognormal(0, se) if taken and taken > 0 else catch

        seasons = [
            each.model_copy(update={"catch": drawn(each.catch, each.se, each.season - 1)})
            for each in fleet.initial_seasons
        ]
        total = drawn(fleet.initial_catch, fleet.initial_catch_se, -1)
        return fleet.model_copy(update={"initial_catch": total, "initial_seasons": seasons})

    def residuals(self, fit: CatchFit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        """A catch that F is solved from is met, and is no observation."""
        observed, se = data.column("catch"), data.column("se")
        table = self.residual_table(observed, self.by_row(fit, data), se, logged=True)
        used = [is_used(data.spec, "catch", row) for row in data.rows]
        return table.assign(osa=table["pearson"]).loc[used]


def _by_term(given: TableInputs) -> dict[str, Data]:
    """Each term's observed catches, their se and their weights, on a first axis."""
    spec, fishing = given.spec, given.population.fishing
    if fishing.pope:
        return {}
    fisheries = {fleet.name: fleet for fleet in spec.fleets if fleet.kind == "fishery"}
    by_step = np.zeros((3, *fishing.catch.shape))
    initial = np.zeros((3, spec.n_seasons + (spec.n_seasons > 1), fishing.catch.shape[1]))
    by_step[1] = initial[1] = 1
    for row in (row for row in spec.data.catch if row.fleet in fisheries):
        cell = spec.step(row), fishing.column(row.fleet)
        by_step[:, *cell] = row.catch, row.se, fisheries[row.fleet].weights.catch
    for name, fleet in fisheries.items():
        column, weight = fishing.column(name), fleet.weights.initial_catch
        initial[:, -1, column] = fleet.initial_catch or 0, fleet.initial_catch_se, weight
        for each in fleet.initial_seasons:
            initial[:, each.season - 1, column] = each.catch or 0, each.se, weight
    return {"catch": by_step} | ({"initial_catch": initial} if fishing.initial_f else {})

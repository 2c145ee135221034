"""Observed discards."""

from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.model.observations.base import Measurements, ModelState, Prediction, TableInputs
from multirec.model.observations.distributions.continuous import (
    ANY,
    LEAST_SD,
    POSITIVE,
    UNIT_INTERVAL,
    Errors,
    at_least,
    log_share_in_unit_interval,
    normalised_in_unit_interval,
)
from multirec.model.observations.periods import Periods
from multirec.model.plans import Data, Lookup, integers
from multirec.spec import DiscardRow, Specification

# Under the other errors, a row's se is a CV.
_HAS_SD = ("normal", "lognormal")


class Discards(Measurements):
    """Arrays are by row. `takes_log` marks the lognormal rows that are fitted."""

    year: Data
    fishing_column: Data
    area: Data
    in_weight: Data
    is_fraction: Data
    fished: Data
    truncated: Data | None
    observed: Data
    takes_log: Data
    sd: Data
    sd_multiplier: Lookup | None
    periods: Periods | None

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        fishing, options, column = given.population.fishing, given.options, given.fishing_column
        error, units = np.array([(each.error, each.units) for each in options]).T
        observed, truncated = given.column("value"), error == "truncated_normal"
        sd = at_least(given.column("se")) * np.where(np.isin(error, _HAS_SD), 1.0, observed)
        return cls(
            logged=error == "lognormal",
            errors=Errors.of(
                [each.robust for each in options],
                degrees=[each.degrees_of_freedom for each in options],
                log_sd=given.spec.log_sd_terms * ~truncated,
            ),
            year=given.year,
            fishing_column=column,
            area=integers([fleet.area - 1 for fleet in given.fleets]),
            in_weight=(units != "numbers") & fishing.in_weight[column],
            is_fraction=units == "fraction",
            fished=fishing.catch[given.year, column] > 0,
            truncated=truncated if truncated.any() else None,
            observed=observed,
            takes_log=(error == "lognormal") & (given.weights[0] > 0),
            sd=np.maximum(sd + given.adjustment, LEAST_SD),
            sd_multiplier=given.sd_multiplier(),
            periods=Periods.of(given.rows),
        )

    def predict(self, state: ModelState) -> Prediction:
        """The caught fish less the retained, or that share of the caught. docs/model.md, Eq. 78."""
        stock, year, column = state.population, self.year, self.fishing_column
        exposed = stock.f[year, column][:, None, None] * stock.exposed[year, self.area]
        caught, kept = (
            jnp.sum(stock.selectivity.of(part, self.in_weight, year, column) * exposed, axis=(1, 2))
            for part in ("all", "retained")
        )
        expected = (caught - kept) / jnp.where(self.is_fraction, caught + 1e-7, 1.0)
        # In a year without catch Stock Synthesis compares the row with -1, which adds a constant.
        compared = jnp.where(self.fished, expected, -1.0)
        if self.periods:
            expected, compared = self.periods(expected), self.periods(compared)
        top, bottom = (jnp.where(self.takes_log, each, 1.0) for each in (self.observed, compared))
        residual = jnp.where(self.logged, jnp.log(top / bottom), self.observed - compared)
        sd = self.sd * self.sd_multiplier(state.values) if self.sd_multiplier else self.sd
        return Prediction(expected, sd, residual)

    def likelihood(self, prediction: Prediction) -> Array:
        each = super().likelihood(prediction)
        if self.truncated is None:
            return each
        mean = jnp.where(self.truncated, prediction.expected, 0.5)
        return each - self.truncated * log_share_in_unit_interval(mean, prediction.sd)

    def simulate(
        self, prediction: Prediction, rows: list, spec: Specification, rng: Generator
    ) -> list[DiscardRow]:
        """Draws are above 0. A CV is that of the expected value, and is restated for the draw."""

        def drawn(i: int, row: DiscardRow, expected: float, sd: float) -> dict[str, float]:
            fleet, draw = spec.fleet(row.fleet), self.errors.draw_within
            if self.logged[i]:
                error = draw(i, 0.0, sd, rng, ANY) if fleet.discards.robust else rng.normal(0, sd)
                return {"value": expected * float(np.exp(error))}
            if fleet.discards.error in _HAS_SD:
                return {"value": draw(i, expected, sd, rng, POSITIVE)}
            spread, multiplier = (row.se or LEAST_SD) * expected, sd / self.sd[i]
            sd = max(spread + fleet.adjustments.discard_sd, LEAST_SD) * multiplier
            limits = UNIT_INTERVAL if fleet.discards.error == "truncated_normal" else POSITIVE
            value = draw(i, expected, sd, rng, limits)
            return {"value": value, "se": spread / value}

        values = zip(rows, prediction.expected.tolist(), prediction.sd.tolist(), strict=True)
        return [
            row.model_copy(update=drawn(i, row, expected, sd) if expected > 0 else {})
            for i, (row, expected, sd) in enumerate(values)
        ]

    def residuals(
        self, prediction: Prediction, rows: list, spec: Specification, rng: Generator | None
    ) -> pd.DataFrame:
        """In a year without catch the row tells a fit nothing, and has no residual."""
        table = super().residuals(prediction, rows, spec, rng)
        if self.truncated is not None:
            osa = normalised_in_unit_interval(*table[["osa", "expected", "sd"]].to_numpy().T)
            table["osa"] = np.where(self.truncated, osa, table["osa"])
        return table[table["expected"] > 0]

"""Observed discards."""

from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.random import Generator

from multirec.model.observations.base import DataRows, Fit, Measurements, ModelState, TableInputs
from multirec.model.observations.distributions.continuous import LEAST_SD, Errors, at_least
from multirec.model.observations.sampling import Periods
from multirec.model.plans import Data, Lookup, integers
from multirec.spec import DiscardRow

# Under the other errors, a row's se is a CV.
_HAS_SD = ("normal", "lognormal")


class Discards(Measurements):
    """Arrays are by row. `takes_log` marks the lognormal rows that are fitted."""

    step: Data
    fishing_column: Data
    area: Data
    in_weight: Data
    is_fraction: Data
    fished: Data
    fishes: Data | None
    eaten: Data | None  # whether the row is a predator's, and so of all that it takes
    observed: Data
    takes_log: Data
    sd: Data
    sd_multiplier: Lookup | None
    periods: Periods | None

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        fishing, options, column = given.population.fishing, given.options, given.fishing_column
        fishes = column < len(fishing.in_area)  # a survey has no catch in any season
        column = column * fishes
        error, units = np.array([(each.error, each.units) for each in options]).T
        observed, truncated = given.column("value"), error == "truncated_normal"
        sd = at_least(given.column("se")) * np.where(np.isin(error, _HAS_SD), 1.0, observed)
        eaten = np.array([fleet.kind == "predator" for fleet in given.fleets])
        return cls(
            logged=error == "lognormal",
            errors=Errors.of(
                [each.robust for each in options],
                degrees=[each.degrees_of_freedom for each in options],
                log_sd=given.spec.log_sd_terms * ~truncated,
                truncated=truncated,
            ),
            step=given.step,
            fishing_column=column,
            area=integers([fleet.area - 1 for fleet in given.fleets]),
            in_weight=(units != "numbers") & (fishing.in_weight[column] | eaten),
            is_fraction=(units == "fraction") & ~eaten,
            fished=(fishing.catch[given.step, column] * fishes > 0) | eaten,
            fishes=None if fishes.all() else fishes,
            eaten=eaten if eaten.any() else None,
            observed=observed,
            takes_log=(error == "lognormal") & (given.weights[0] > 0),
            sd=np.maximum(sd + given.adjustment, LEAST_SD),
            sd_multiplier=given.sd_multiplier(),
            periods=Periods.of(given.rows),
        )

    def predict(self, state: ModelState) -> Fit:
        """The caught fish less the retained, or that share of the caught. docs/model.md, Eq. 78."""
        stock, step, column = state.population, self.step, self.fishing_column
        exposed = stock.f[step, column][:, None, None] * stock.exposed[step, self.area]
        caught, kept = (
            jnp.sum(stock.selectivity.of(part, self.in_weight, step, column) * exposed, axis=(1, 2))
            for part in ("all", "retained")
        )
        if self.eaten is not None:
            kept = jnp.where(self.eaten, 0.0, kept)
        expected = (caught - kept) / jnp.where(self.is_fraction, caught + 1e-7, 1.0)
        if self.fishes is not None:
            expected *= self.fishes
        # In a season without catch Stock Synthesis compares the row with -1, which adds a constant.
        compared = jnp.where(self.fished, expected, -1.0)
        if self.periods:
            expected, compared = self.periods(expected), self.periods(compared)
        top, bottom = (jnp.where(self.takes_log, each, 1.0) for each in (self.observed, compared))
        residual = jnp.where(self.logged, jnp.log(top / bottom), self.observed - compared)
        sd = self.sd * self.sd_multiplier(state.values) if self.sd_multiplier else self.sd
        return Fit(expected, sd, residual)

    def simulate(self, fit: Fit, data: DataRows, rng: Generator) -> list[DiscardRow]:
        """Draws are above 0. A CV is that of the expected value, and is restated for the draw."""
        value, se, draw = data.column("value"), data.column("se"), self.errors.draw_within
        for i in np.flatnonzero(fit.expected > 0).tolist():
            mean, sd, options = fit.expected[i], fit.sd[i], data.options[i]
            if self.logged[i]:
                error = draw(i, 0.0, sd, rng) if options.robust else rng.normal(0, sd)
                value[i] = mean * np.exp(error)
            elif options.error in _HAS_SD:
                value[i] = draw(i, mean, sd, rng, low=0.0)
            else:
                spread, multiplier = at_least(se[i]) * mean, sd / self.sd[i]
                sd = max(spread + data.adjustment[i], LEAST_SD) * multiplier
                high = 1.0 if options.error == "truncated_normal" else np.inf
                value[i] = draw(i, mean, sd, rng, low=0.0, high=high)
                se[i] = spread / value[i]
        return data.with_columns(value=value, se=se)

    def residuals(self, fit: Fit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        """In a season without catch the row tells a fit nothing, and has no residual."""
        return super().residuals(fit, data, rng)[fit.expected > 0]

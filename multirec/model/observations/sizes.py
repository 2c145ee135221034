"""Observed mean size of a sample, and mean size at age."""

from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.model.grouped import Grouped
from multirec.model.observations.ageing import AgeingKeys, ageing_kinds
from multirec.model.observations.base import (
    DataRows,
    Fit,
    Measurements,
    ModelState,
    ObservationModel,
    TableInputs,
)
from multirec.model.observations.distributions.continuous import Errors, at_least
from multirec.model.observations.sampling import Periods
from multirec.model.plans import Data, Lookup, take
from multirec.spec import MeanSizeRow, SizeAtAgeRow

_TRACE = 1e-6
_SEXES = {"female": slice(0, 1), "male": slice(1, 2), "both": slice(0, 2)}


def _size(state: ModelState, sample: Data, is_weight: Data) -> Array:
    """The weight or length of one fish, with axes (row, group, length bin)."""
    weight = take(state.samples.weight, sample)
    return jnp.where(is_weight[:, None, None], weight, state.plan.biology.midpoints)


class MeanSizes(Measurements):
    """Arrays are by row."""

    sample: Data
    is_weight: Data
    observed: Data
    sd: Data
    sd_multiplier: Lookup | None

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        observed = given.column("value")
        return cls(
            logged=False,
            errors=Errors.of(
                [each.robust for each in given.options],
                degrees=[given.spec.data.mean_size_degrees_of_freedom] * len(observed),
                log_sd=given.spec.log_sd_terms,
            ),
            sample=given.sample,
            is_weight=given.column("quantity") == "weight",
            observed=observed,
            sd=at_least(observed * at_least(given.column("cv") + given.adjustment)),
            sd_multiplier=given.sd_multiplier(),
        )

    def predict(self, state: ModelState) -> Fit:
        """The mean of the size over the sampled fish. docs/model.md, Eq. 79."""
        fish = take(state.samples.at_length, self.sample)
        total = jnp.sum(fish * _size(state, self.sample, self.is_weight), axis=(1, 2))
        expected = total / (fish.sum(axis=(1, 2)) + 1e-100)
        sd = self.sd * self.sd_multiplier(state.values) if self.sd_multiplier else self.sd
        return Fit(expected, sd, self.observed - expected)

    def simulate(self, fit: Fit, data: DataRows, rng: Generator) -> list[MeanSizeRow]:
        """Draws are above 0. The CV is that of the expected value, and is restated for the draw."""
        value, cv, added = data.column("value"), data.column("cv"), data.adjustment
        sd = fit.expected * at_least(cv + added)
        multiplied = sd * fit.sd / self.sd
        for i in np.flatnonzero(fit.expected > 0).tolist():
            value[i] = self.errors.draw_within(i, fit.expected[i], multiplied[i], rng, low=0.0)
            cv[i] = max(sd[i] / value[i] - added[i], 0.0)
        return data.with_columns(value=value, cv=cv)

    def residuals(self, fit: Fit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        groups = [f"{row.quantity}, {row.part}" for row in data.rows]
        return super().residuals(fit, data, rng).assign(group=groups)


class SizesAtAge(ObservationModel):
    """`observed`, `counted` and `root_counts` have axes (row, sex, age bin), as predictions do."""

    rows_at_once = 8

    sample: Data
    is_weight: Data
    key: Grouped
    ageing: AgeingKeys  # by row
    periods: Periods | None
    observed: Data
    counted: Data
    root_counts: Data
    sd_multiplier: Lookup | None
    errors: Errors

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec = given.spec
        observed, counts = (_by_sex(given, each) for each in ("values", "counts"))
        errors, error = ageing_kinds(spec, given.parameters, given.rows)
        counts *= given.adjustment[:, None, None]
        return cls(
            sample=given.sample,
            is_weight=given.column("quantity") == "weight",
            key=Grouped.of(given.samples.key.index[given.sample]),
            ageing=AgeingKeys.of(spec, given.parameters, errors[error]),
            periods=Periods.of(given.rows),
            observed=observed,
            counted=(observed > 0) & (counts > 0),
            root_counts=np.sqrt(at_least(counts, 1.0)),
            sd_multiplier=given.sd_multiplier(),
            errors=Errors.of([o.robust for o in given.options], log_sd=spec.log_sd_terms, axes=3),
        )

    def predict(self, state: ModelState) -> Fit:
        """The mean size of the fish read into each age bin, and its se. docs/model.md, Eq. 80."""
        samples, size = state.samples, _size(state, self.sample, self.is_weight)
        powers = jnp.stack([jnp.ones_like(size), size, size**2], axis=1)
        powers *= take(samples.selected, self.sample)[:, None]
        moments = self.key(powers, samples.keys.swapaxes(-1, -2)[:, None])
        moments *= take(samples.fish, self.sample)[:, None]
        moments, ageing = samples.by_sex(moments), self.ageing(state.values)
        count, first, second = jnp.einsum("rmsa,rab->mrsb", moments, ageing) + _TRACE
        expected = first / count
        spread = jnp.sqrt(jnp.maximum(second / count - expected**2, 1e-30)) + _TRACE
        sd = spread / self.root_counts
        expected = self.periods(expected) if self.periods else expected
        if self.sd_multiplier:
            sd *= self.sd_multiplier(state.values)[:, None, None]
        return Fit(expected, sd, self.observed - expected)

    def likelihood(self, fit: Fit) -> Array:
        each = self.errors.likelihood(fit.residual, fit.sd)
        return jnp.sum(self.counted * each, axis=(1, 2))

    def simulate(self, fit: Fit, data: DataRows, rng: Generator) -> list[SizeAtAgeRow]:
        """Draws are above 0."""
        values, (expected, sd, _) = np.zeros_like(self.observed), np.asarray(fit)
        for cell in zip(*np.nonzero(self.observed * _by_sex(data, "counts")), strict=True):
            values[cell] = self.errors.draw_within(cell[0], expected[cell], sd[cell], rng, low=0.0)
        by_row = zip(data.rows, values, strict=True)
        return data.with_columns(values=[own[_SEXES[r.sex]].ravel().tolist() for r, own in by_row])

    def residuals(self, fit: Fit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        expected, sd, residual = np.asarray(fit)
        cells = number, sex, age = np.nonzero(self.observed * _by_sex(data, "counts"))
        sexes = np.array(["female", "male"])[sex]
        return self.residual_table(self.observed[cells], expected[cells], sd[cells]).assign(
            row=number,
            group=[f"{data.rows[i].quantity}, {s}" for i, s in zip(number, sexes, strict=True)],
            age=np.array(data.spec.data.age_bins)[age],
            osa=self.errors.normalised(residual, sd)[cells],
        )


def _by_sex(data: DataRows, column: str) -> Data:
    """A column's lists with axes (row, sex, age bin), and 0 for a sex that a row lacks."""
    cells = np.zeros((len(data.rows), data.spec.sexes, len(data.spec.data.age_bins)))
    for own, row in zip(cells, data.rows, strict=True):
        own[_SEXES[row.sex]] = np.reshape(getattr(row, column), (-1, cells.shape[2]))
    return cells

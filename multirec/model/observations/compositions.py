"""Compositions by length, age and growth pattern.

A row is held as one vector of shares by bin, of one sex or of both together, or as two vectors.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.arrays import Integers, Vector
from multirec.model.grouped import Grouped
from multirec.model.observations.ageing import AgeingKeys, ageing_kinds
from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.observations.binning import length_binning
from multirec.model.observations.distributions.shares import (
    ShareErrors,
    effective_size,
    one_step_ahead,
    whole_fish,
)
from multirec.model.observations.sampling import Periods, merged
from multirec.model.padding import in_runs, with_spare
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, integers, take
from multirec.spec import LengthRow
from multirec.spec.weights import holds_data


class BinPooling(Plan):
    """What is done alike to observed and expected shares. Arrays have axes (vector, bin).

    Where `unsexed` is 1, the females' vector takes the fish of the males', in which it is -1. Bins
    outside `ends` are pooled. Then a constant is `added`, which brings the row's sum to `total`.
    """

    unsexed: Data | None
    ends: Data | None  # (first or last, vector, 1)
    added: Data
    total: Data

    def __call__(self, shares: Array) -> Array:
        if self.unsexed is not None:
            moved = jnp.where(self.unsexed > 0, jnp.roll(shares, -1, axis=0), shares)
            shares += self.unsexed * moved
        if self.ends is not None:
            (first, last), bins = self.ends, np.arange(shares.shape[1])
            below = jnp.sum(shares * (bins < first), axis=1, keepdims=True)
            above = jnp.sum(shares * (bins > last), axis=1, keepdims=True)
            shares = shares * (self.added > 0) + below * (bins == first) + above * (bins == last)
        return shares + self.added


class ShareFit(NamedTuple):
    """Shares by (vector, bin), as sampled and after pooling, and each row's `concentration`."""

    expected: Data
    fitted: Data
    concentration: Data | None


class Vectors(NamedTuple):
    """By vector. Each is of a row, its `source`, and is the `second` if it has a row's males after
    its females. `row` is the source too, but copies that only fill room go to a filler row."""

    source: Integers
    second: Data
    row: Integers

    @classmethod
    def of(cls, given: TableInputs, kind: Integers | None = None) -> Self:
        """They are sorted by their rows' `kind`."""
        real = len(given.rows) - given.fillers
        source = np.repeat(np.arange(real), 1 + (given.column("sex")[:real] == "both"))
        items, places = in_runs(0 * source if kind is None else kind[source], given.fillers > 0)
        row = np.full(len(items), real)
        row[places] = source
        return cls(source[items], (np.diff(source, prepend=-1) == 0)[items], row)

    @property
    def spare(self) -> int | None:
        """The place of a copy, if there is any."""
        return len(self.row) - 1 if self.row[-1] != self.source[-1] else None

    def is_male(self, given: TableInputs) -> Data:
        return self.second | (given.column("sex")[self.source] == "male")

    def groups(self, given: TableInputs) -> Data:
        """(vector, group): 1 for the fish that a vector counts."""
        sex = integers([group.sex for group in given.spec.groups])
        combined = given.column("sex")[self.source] == "combined"
        return floats((sex == self.is_male(given)[:, None]) | combined[:, None])


class BySex(Plan):
    """`source` is each vector's sample and sex as one index. Those in `combined` add the males."""

    source: Data
    combined: Data

    @classmethod
    def of(cls, given: TableInputs, vectors: Vectors) -> Self:
        """Copies are of females, so that one of them can fill the room in `combined`."""
        sexes, spare = given.spec.sexes, vectors.spare
        male = vectors.is_male(given) & (vectors.row == vectors.source)
        combined = (given.column("sex")[vectors.source] == "combined") & (sexes == 2)
        combined = np.flatnonzero(combined & (vectors.row == vectors.source))
        return cls(given.sample[vectors.source] * sexes + male, with_spare(combined, spare))

    def __call__(self, fish: Callable[..., Array], *others: Data) -> Array:
        """`fish` at each vector's indices, and in `combined` vectors also at the next sex's."""
        females = self.source, *others
        if not len(self.combined):
            return fish(*females)
        males = (take(index, self.combined) + 1 for index in females)
        return fish(*females).at[self.combined].add(fish(*males))


class Compositions(ObservationModel):
    """A row's Dirichlet concentration is exp(`log_theta`) times `theta_scale`."""

    # A row with about this many fish or fewer tends to the added constant alone.
    floor: ClassVar[float]

    periods: Periods | None
    pooling: BinPooling
    errors: ShareErrors
    log_theta: Lookup | None
    theta_scale: Data

    def fish(self, state: ModelState) -> Array:
        """The sampled fish, with axes (vector, bin)."""
        raise NotImplementedError

    def count(self, fish: Array) -> Array:
        """The fish in each vector's row."""
        return take(self.errors.by_row(fish), self.errors.row)[:, None] + self.floor

    def predict(self, state: ModelState) -> ShareFit:
        """docs/model.md, Eq. 83."""
        fish = self.periods(self.fish(state)) if self.periods else self.fish(state)
        count = self.count(fish)
        expected = fish / count
        fitted = self.pooling(expected) / (self.pooling.total - self.floor / count)
        theta = jnp.exp(self.log_theta(state.values)) * self.theta_scale if self.log_theta else None
        return ShareFit(expected, fitted, theta)

    def likelihood(self, fit: ShareFit) -> Array:
        positive = jnp.where(self.pooling.added > 0, fit.fitted, 1.0)
        return self.errors.likelihood(positive, fit.concentration)

    def without_fillers(self, fit: ShareFit, rows: int) -> ShareFit:
        real, theta = self.errors.row < rows, fit.concentration
        return ShareFit(
            fit.expected[real], fit.fitted[real], None if theta is None else theta[:rows]
        )

    def by_row(self, shares: Data, data: DataRows | None = None) -> list[Vector]:
        """Each row's vectors end to end, as its `values` are. Rows may differ in their bins."""
        row = self.errors.row
        own = np.split(shares[np.argsort(row, kind="stable")], np.cumsum(np.bincount(row))[:-1])
        bins = data.bin_counts if data else [None] * len(own)
        return [each[:, :count].ravel() for each, count in zip(own, bins, strict=True)]

    def _concentration(self, fit: ShareFit) -> Vector:
        """By row, and infinite for the multinomial."""
        if not (own := self.errors.dirichlet) or fit.concentration is None:
            return np.full(len(self.errors.size), np.inf)
        return np.where(own.rows, fit.concentration, np.inf)

    def simulate(self, fit: ShareFit, data: DataRows, rng: Generator) -> list[LengthRow]:
        """The fish are drawn before any pooling, since a fit pools its data."""
        expected, fitted = self.by_row(fit.expected, data), self.by_row(fit.fitted, data)
        drawn = []
        for i, theta in enumerate(self._concentration(fit)):
            shares = np.maximum(expected[i], 0.0)
            shares = shares if shares.sum() > 0 else fitted[i]
            counts = self.errors.draw(i, shares / shares.sum(), theta, rng)
            drawn.append(data.rows[i].model_copy(update={"values": counts.tolist()}))
        return drawn

    def residuals(self, fit: ShareFit, data: DataRows, rng: Generator | None) -> pd.DataFrame:
        """A line for each share that the likelihood sees. `bin` counts along the row's `values`."""
        size, theta = self.errors.size, self._concentration(fit)
        observed, fitted = self.by_row(self.errors.observed, data), self.by_row(fit.fitted, data)
        own = [
            (i, bins, observed[i][bins] / observed[i].sum(), fitted[i][bins] / fitted[i].sum())
            for i, row in enumerate(data.rows)
            if holds_data(row) and size[i] > 0 and sum(row.values) > 0
            if len(bins := np.flatnonzero(fitted[i] > 0)) > 1
        ]
        if not own:
            return pd.DataFrame()
        rows, kept, seen, expected = map(list, zip(*own, strict=True))
        row, o, p = np.repeat(rows, [*map(len, kept)]), np.hstack(seen), np.hstack(expected)
        n = floats([*map(effective_size, size, theta)])[row]
        table = pd.DataFrame({"row": row, "bin": np.hstack(kept), "observed": o, "expected": p})
        if rng:
            counts = [whole_fish(each, size[i], rng) for i, each in zip(rows, seen, strict=True)]
            table["osa"] = one_step_ahead(counts, expected, theta[rows], rng)
        pearson = (o - p) / np.sqrt(p * (1 - p) / n + 1e-300)
        return table.assign(sample_size=size[row], effective=n, pearson=pearson)


class Lengths(Compositions):
    floor = 1e-100

    sexes: BySex
    binning: Data  # (population bin, data bin)

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, vectors = given.spec, Vectors.of(given)
        binning = length_binning(
            floats(spec.population_bins),
            floats(spec.data.length_bins),
            spec.data.compositions_like_stock_synthesis,
        )
        return cls(**common_fields(given, vectors), sexes=BySex.of(given, vectors), binning=binning)

    def fish(self, state: ModelState) -> Array:
        """The sample at length, summed into the data's bins. docs/model.md, Eq. 81."""
        binned = merged(state.samples.by_sex(state.samples.at_length)) @ self.binning
        return self.sexes(lambda source: take(binned, source))


class Ages(Compositions):
    """Vectors with the same age-length key, selectivity and range of lengths share a subsample.

    `subsample` is each vector's subsample and sex, as one index.
    """

    floor = 1e-15

    sexes: BySex
    subsample: Data
    subsample_key: Grouped
    subsample_of: Data  # (subsample): a sample that has its selectivity
    subsample_lengths: Data  # (subsample, 1, length bin): 1 within its range
    ageing: Grouped
    ageing_keys: AgeingKeys

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, rows, edges = given.spec, given.rows, given.spec.population_bins
        errors, error = ageing_kinds(spec, given.parameters, rows)
        vectors = Vectors.of(given, error)
        sexes, row = BySex.of(given, vectors), vectors.source
        sample, sex = np.divmod(sexes.source, spec.sexes)
        bins = np.arange(len(edges) if spec.growth else 1)
        first = integers([0 if r.length_from is None else edges.index(r.length_from) for r in rows])
        last = integers(
            [bins[-1] if r.length_to is None else edges.index(r.length_to) for r in rows]
        )
        key, selectivity = given.samples.key.index[sample], given.samples.length_row[sample]
        kinds, kind = distinct(np.column_stack([key, selectivity, first[row], last[row]]))
        sample_of = np.zeros(len(kinds), dtype=np.int64)
        sample_of[kind] = sample
        items, places = in_runs(kinds[:, 0], given.fillers > 0)
        kinds = kinds[items]
        return cls(
            **common_fields(given, vectors),
            sexes=sexes,
            subsample=places[kind] * spec.sexes + sex,
            subsample_key=Grouped.of(kinds[:, 0]),
            subsample_of=sample_of[items],
            subsample_lengths=floats((bins >= kinds[:, 2:3]) & (bins <= kinds[:, 3:]))[:, None],
            ageing=Grouped.of(error[row]),
            ageing_keys=AgeingKeys.of(spec, given.parameters, errors),
        )

    def fish(self, state: ModelState) -> Array:
        """The sample in a range of lengths, by the age that is read. docs/model.md, Eq. 82."""
        samples = state.samples
        within = take(samples.selected, self.subsample_of) * self.subsample_lengths
        selected = self.subsample_key(within, samples.keys.swapaxes(-1, -2))
        # Rows are samples and sexes. A sex that has several groups has an axis for them.
        several = samples.plan.groups_per_sex
        shape = (-1, *[several] * (several > 1), selected.shape[-1])
        fish, selected = samples.fish.reshape(shape), selected.reshape(shape)
        true = self.sexes(lambda i, j: take(fish, i) * take(selected, j), self.subsample)
        return self.ageing(
            true.sum(axis=1) if several > 1 else true, self.ageing_keys(state.values)
        )


class Morphs(Compositions):
    """`groups` (vector, group) is 1 for the fish that a vector counts."""

    floor = 1e-100

    sample: Data
    groups: Data
    patterns: Data  # (group, pattern)

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, vectors = given.spec, Vectors.of(given)
        return cls(
            **common_fields(given, vectors),
            sample=given.sample[vectors.source],
            groups=vectors.groups(given),
            patterns=np.eye(spec.n_patterns)[[group.pattern for group in spec.groups]],
        )

    def fish(self, state: ModelState) -> Array:
        """The sampled fish of each growth pattern."""
        return (
            take(state.samples.at_length, self.sample).sum(axis=2) * self.groups
        ) @ self.patterns


def common_fields(given: TableInputs, vectors: Vectors) -> dict[str, Data]:
    """The fields of `Compositions`."""
    spec, rows, options, table = given.spec, given.rows, given.options, given.parameters
    observed, pooling = _pooled_vectors(given, vectors)
    size = given.column("sample_size") * given.adjustment
    size = np.maximum(size, [each.minimum_sample_size for each in options])
    size[len(rows) - given.fillers :] = 0
    mixed = constant = (size > 0) & [bool(each.overdispersion) for each in options]
    if spec.data.compositions_like_stock_synthesis and given.table == "lengths":
        # The likelihood's constant is that of the whole catch's, whatever the part
        constant = (size > 0) & [bool(f.lengths.overdispersion) for f in given.fleets]
    log_theta = [
        table.slot(spec.overdispersion[each.overdispersion] if own else None)
        for each, own in zip(options, mixed, strict=True)
    ]
    scale = np.where(mixed & [each.likelihood == "dirichlet" for each in options], size, 1.0)
    errors = ShareErrors.of(
        vectors.row,
        observed,
        size,
        mixed=mixed,
        robust=[each.robust for each in options],
        other_constant=constant != mixed,
        spare=vectors.spare,
    )
    return {
        "periods": Periods.of([rows[i] for i in vectors.row], vectors.is_male(given).tolist()),
        "pooling": pooling,
        "errors": errors,
        "log_theta": table.lookup(log_theta) if mixed.any() else None,
        "theta_scale": scale,
    }


def _pooled_vectors(given: TableInputs, vectors: Vectors) -> tuple[Data, BinPooling]:
    """Each vector's observed shares, and the pooling that those have had."""
    spec, (source, second, row), counts = given.spec, vectors, given.bin_counts
    bins = np.arange(counts.max())
    observed = np.zeros((len(given.rows), 2, len(bins)))
    ends = np.zeros((len(given.rows), 2, 2), dtype=np.int64)
    for i in range(len(given.rows) - given.fillers):
        shares, own = given.options[i].pooled(given.rows[i].values, counts[i])
        observed[i, : len(own), : counts[i]], ends[i, : len(own)] = shares, own
    both = given.column("sex") == "both"
    constant = floats([each.added for each in given.options])
    if spec.data.compositions_like_stock_synthesis and given.table == "size_compositions":
        # The constant is added to the bins of a sex that the row lacks, too
        unused = constant * counts * (spec.sexes - 1) * ~both
        observed /= 1 + (unused / (1 + constant * counts))[:, None, None]
    unsexed = (both * [each.unsexed_bins for each in given.options])[source, None]
    sign, (first, last) = 1 - 2 * second[:, None], ends[source, 1 * second].T[..., None]
    added = constant[source, None] * (bins >= first) * (bins <= last)
    pools = (first > unsexed * second[:, None]).any() or (last < counts[source, None] - 1).any()
    pooling = BinPooling(
        unsexed=sign * floats(bins < unsexed) * (row == source)[:, None] if unsexed.any() else None,
        ends=np.stack([first, last]) if pools else None,
        added=added,
        total=1 + np.bincount(row, added.sum(axis=1))[row, None],
    )
    return observed[source, 1 * second], pooling

"""Length and age compositions.

A row is held as one vector of shares by bin, of one sex or of both together, or as two vectors.
"""

from collections.abc import Callable, Iterable
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.random import Generator

from multirec.arrays import Vector
from multirec.model.grouped import Grouped
from multirec.model.observations.base import DataRows, ModelState, ObservationModel, TableInputs
from multirec.model.observations.distributions.shares import (
    ShareErrors,
    effective_size,
    one_step_ahead,
    whole_fish,
)
from multirec.model.observations.sampling import Periods, ageing_keys, merged
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, integers, take
from multirec.spec import CompositionOptions, LengthRow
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


class Compositions(ObservationModel):
    """`source` is each vector's sample and sex as one index. Those in `combined` add the males.

    A row's Dirichlet concentration is exp(`log_theta`) times `theta_scale`.
    """

    # A row with about this many fish or fewer tends to the added constant alone.
    floor: ClassVar[float]

    source: Data
    combined: Data
    periods: Periods | None
    pooling: BinPooling
    errors: ShareErrors
    log_theta: Lookup | None
    theta_scale: Data

    def fish(self, state: ModelState) -> Array:
        """The sampled fish, with axes (vector, bin)."""
        raise NotImplementedError

    def _with_males(self, fish: Callable[..., Array], *females: Data) -> Array:
        """`fish` at each vector's indices, and in `combined` vectors also at the next sex's."""
        if not len(self.combined):
            return fish(*females)
        males = (take(index, self.combined) + 1 for index in females)
        return fish(*females).at[self.combined].add(fish(*males))

    def predict(self, state: ModelState) -> ShareFit:
        """docs/model.md, Eq. 83."""
        fish = self.periods(self.fish(state)) if self.periods else self.fish(state)
        count = take(self.errors.by_row(fish), self.errors.row)[:, None] + self.floor
        expected = fish / count
        fitted = self.pooling(expected) / (self.pooling.total - self.floor / count)
        theta = jnp.exp(self.log_theta(state.values)) * self.theta_scale if self.log_theta else None
        return ShareFit(expected, fitted, theta)

    def likelihood(self, fit: ShareFit) -> Array:
        positive = jnp.where(self.pooling.added > 0, fit.fitted, 1.0)
        return self.errors.likelihood(positive, fit.concentration)

    def by_row(self, shares: Data) -> list[Vector]:
        """Each row's vectors end to end, as its `values` are."""
        row = self.errors.row
        ends = np.cumsum(np.bincount(row)) * shares.shape[1]
        return np.split(shares[np.argsort(row, kind="stable")].ravel(), ends[:-1])

    def _concentration(self, fit: ShareFit) -> Vector:
        """By row, and infinite for the multinomial."""
        if not (own := self.errors.dirichlet) or fit.concentration is None:
            return np.full(len(self.errors.size), np.inf)
        return np.where(own.rows, fit.concentration, np.inf)

    def simulate(self, fit: ShareFit, data: DataRows, rng: Generator) -> list[LengthRow]:
        """The fish are drawn before any pooling, since a fit pools its data."""
        expected, fitted = self.by_row(fit.expected), self.by_row(fit.fitted)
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
        observed, fitted = self.by_row(self.errors.observed), self.by_row(fit.fitted)
        own = [
            (i, bins, observed[i][bins], fitted[i][bins] / fitted[i].sum())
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

    binning: Data  # (population bin, data bin)

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        edges = floats(given.spec.population_bins)[:, None]
        widths = np.diff(edges, axis=0, append=2 * edges[-1:] - edges[-2])
        below = np.clip((floats(given.spec.data.length_bins[1:]) - edges) / widths, 0, 1)
        binning = np.diff(below.round(9), axis=1, prepend=0.0, append=1.0)
        return cls(**_common_fields(given, range(len(given.rows))), binning=binning)

    def fish(self, state: ModelState) -> Array:
        """The sample at length, summed into the data's bins. docs/model.md, Eq. 81."""
        binned = merged(state.samples.at_length) @ self.binning
        return self._with_males(lambda source: take(binned, source), self.source)


class Ages(Compositions):
    """Vectors with the same age-length key, selectivity and range of lengths share a subsample.

    `subsample` is each vector's subsample and sex, as one index.
    """

    floor = 1e-15

    subsample: Data
    subsample_key: Grouped
    subsample_of: Data  # (subsample): a sample that has its selectivity
    subsample_lengths: Data  # (subsample, 1, length bin): 1 within its range
    ageing: Grouped
    ageing_keys: Data

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, rows, edges = given.spec, given.rows, given.spec.population_bins
        errors = list(dict.fromkeys(row.ageing_error for row in rows))
        error = integers([errors.index(row.ageing_error) for row in rows])
        common = _common_fields(given, np.argsort(error, kind="stable").tolist())
        row, (sample, sex) = common["errors"].row, np.divmod(common["source"], spec.sexes)
        bins = np.arange(len(edges) if spec.growth else 1)
        first = integers([0 if r.length_from is None else edges.index(r.length_from) for r in rows])
        last = integers(
            [bins[-1] if r.length_to is None else edges.index(r.length_to) for r in rows]
        )
        key, selectivity = given.samples.key.index[sample], given.samples.length_row[sample]
        kinds, subsample = distinct(np.column_stack([key, selectivity, first[row], last[row]]))
        subsample_of = np.zeros(len(kinds), dtype=np.int64)
        subsample_of[subsample] = sample
        return cls(
            **common,
            subsample=subsample * spec.sexes + sex,
            subsample_key=Grouped.of(kinds[:, 0]),
            subsample_of=subsample_of,
            subsample_lengths=floats((bins >= kinds[:, 2:3]) & (bins <= kinds[:, 3:]))[:, None],
            ageing=Grouped.of(error[row]),
            ageing_keys=ageing_keys(spec, errors),
        )

    def fish(self, state: ModelState) -> Array:
        """The sample in a range of lengths, by the age that is read. docs/model.md, Eq. 82."""
        samples = state.samples
        within = take(samples.selected, self.subsample_of) * self.subsample_lengths
        selected = merged(self.subsample_key(within, samples.keys.swapaxes(-1, -2)))
        fish = merged(samples.fish)
        true = self._with_males(
            lambda i, j: take(fish, i) * take(selected, j), self.source, self.subsample
        )
        return self.ageing(true, self.ageing_keys)


def _common_fields(given: TableInputs, order: Iterable[int]) -> dict[str, Data]:
    """The fields of `Compositions`. The vectors follow the `order` of the rows."""
    spec, rows, options, table = given.spec, given.rows, given.options, given.parameters
    row, observed, pooling = _pooled_rows(given, order)
    second, sex = np.diff(row, prepend=-1) == 0, given.column("sex")[row]
    is_male = second | (sex == "male")
    size = given.column("sample_size") * given.adjustment
    size = np.maximum(size, [each.minimum_sample_size for each in options])
    mixed = (size > 0) & [bool(each.overdispersion) for each in options]
    log_theta = [
        table.slot(spec.overdispersion[each.overdispersion] if own else None)
        for each, own in zip(options, mixed, strict=True)
    ]
    scale = np.where(mixed & [each.likelihood == "dirichlet" for each in options], size, 1.0)
    robust = [each.robust for each in options]
    return {
        "source": given.sample[row] * spec.sexes + is_male,
        "combined": np.flatnonzero((sex == "combined") & (spec.sexes == 2)),
        "periods": Periods.of([rows[i] for i in row], is_male.tolist()),
        "pooling": pooling,
        "errors": ShareErrors.of(row, observed, size, mixed=mixed, robust=robust),
        "log_theta": table.lookup(log_theta) if mixed.any() else None,
        "theta_scale": scale,
    }


def _pooled_rows(given: TableInputs, order: Iterable[int]) -> tuple[Data, Data, BinPooling]:
    """Each vector's row, its observed shares, and the pooling that those have had."""
    bins = np.arange(len(given.spec.data.bins(given.table)))
    vectors, observed = list[tuple[int, ...]](), list[Vector]()
    for i in order:
        row, options = given.rows[i], given.options[i]
        shares = np.reshape(row.values, (-1, len(bins))) / (sum(row.values) or 1.0)
        if unsexed := options.unsexed_bins * (row.sex == "both"):
            shares[0, :unsexed] += shares[1, :unsexed]
            shares[1, :unsexed] = 0
        for male, vector in enumerate(shares):
            ends = _pool_tails(vector, options, first=unsexed * male)
            vectors.append((i, -unsexed if male else unsexed, *ends))
        observed.extend(shares / shares.sum())
    number, signed, first, last = integers(vectors).T[..., None]
    added = (
        floats([each.added for each in given.options])[number] * (bins >= first) * (bins <= last)
    )
    pools = (first > np.maximum(-signed, 0)).any() or (last < bins[-1]).any()
    pooling = BinPooling(
        unsexed=np.sign(signed) * floats(bins < abs(signed)) if signed.any() else None,
        ends=np.stack([first, last]) if pools else None,
        added=added,
        total=1 + np.bincount(number[:, 0], added.sum(axis=1))[number],
    )
    return number[:, 0], floats(observed), pooling


def _pool_tails(shares: Vector, options: CompositionOptions, first: int) -> tuple[int, int]:
    """Pool a vector's tails and add the constant, in place. Return its first and last bins."""
    last, tail = len(shares) - 1, -1.0 if options.tail is None else options.tail
    if np.count_nonzero(shares) > 1:
        while first < last and shares[first] <= tail:
            shares[first + 1] += shares[first]
            shares[first], first = 0, first + 1
        while last > first and (shares[last] <= tail or last >= len(shares) - options.pooled_bins):
            shares[last - 1] += shares[last]
            shares[last], last = 0, last - 1
    shares[first : last + 1] += options.added
    return first, last

"""Compositions in bins of length or weight of their own, by numbers or by biomass."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.biology.life_history import weight_at
from multirec.model.grouped import Grouped
from multirec.model.namespace import namespace
from multirec.model.observations.base import ModelState, TableInputs
from multirec.model.observations.binning import BEYOND, in_proportion, split_like_stock_synthesis
from multirec.model.observations.compositions import Compositions, Vectors, common_fields
from multirec.model.observations.sampling import merged
from multirec.model.plans import Data, Plan, distinct, floats, integers, take


class SizeBinning(Plan):
    """A kind is a method with one weight-length curve. Arrays have axes (kind, 1, ...).

    `weight_row` (kind, group) indexes the weights at length, unless no method needs them.
    """

    like_stock_synthesis: bool
    edges: Data
    by_weight: Data
    of_biomass: Data
    small_fish: Data
    lengths: Data  # (population bin): the lower edges
    weight_row: Data | None

    def __call__(self, weight: Data, at_edges: Data) -> Data:
        """What one fish adds to each bin: (kind, group, population bin, bin).

        The weights (kind, group, population bin) are those at the bins' middles and lower edges.
        docs/size-compositions.md, Eq. 2.
        """
        xp = namespace(weight, at_edges)
        low = xp.where(self.by_weight, at_edges, self.lengths)
        if not self.like_stock_synthesis:
            each = xp.where(self.of_biomass, weight, 1.0)
            return each[..., None] * in_proportion(low, self.edges, self.small_fish)
        split = split_like_stock_synthesis(low, self.edges, self.small_fish)
        above, width = split.above, split.width
        lighter = xp.where(above > 0, low + (1 - above) / 2 * width, weight)
        heavier = low + (1 - above / 2) * width
        lighter, heavier = (xp.where(self.of_biomass, w, 1.0) for w in (lighter, heavier))
        return split.spread((1 - above) * lighter, above * heavier, self.edges.shape[-1])


class Sizes(Compositions):
    """`groups` (vector, group, 1) is 1 for the fish that a vector counts.

    `binning` is a fixed array, unless it depends on weight.
    """

    floor = 1e-100

    sample: Data
    groups: Data
    kind: Grouped
    binning: SizeBinning | Data

    @classmethod
    def plan(cls, given: TableInputs) -> Self:
        spec, samples = given.spec, given.samples
        names, every = list(spec.data.size_methods), list(spec.data.size_methods.values())
        method = integers([names.index(row.method) for row in given.rows])
        weighs = np.array([each.by_weight or each.of == "biomass" for each in every])[method]
        curve = samples.weight_row[given.sample] * weighs[:, None]
        kinds, kind = distinct(np.column_stack([method, curve]))
        vectors, methods = Vectors.of(given, kind), [every[i] for i in kinds[:, 0]]
        edges = np.full((len(kinds), 1, max(len(each.bins) for each in methods)), BEYOND)
        for own, each in zip(edges, methods, strict=True):
            own[0, : len(each.bins)] = each.edges

        def flags(values: list[bool]) -> Data:
            return np.array(values)[:, None, None]

        binning = SizeBinning(
            like_stock_synthesis=spec.data.compositions_like_stock_synthesis,
            edges=edges,
            by_weight=flags([each.by_weight for each in methods]),
            of_biomass=flags([each.of == "biomass" for each in methods]),
            small_fish=flags([each.small_fish == "first_bin" for each in methods]),
            lengths=floats(spec.population_bins),
            weight_row=kinds[:, 1:] if weighs.any() else None,
        )
        return cls(
            **common_fields(given, vectors),
            sample=given.sample[vectors.source],
            groups=vectors.groups(given)[..., None],
            kind=Grouped.of(kind[vectors.source]),
            binning=binning if weighs.any() else binning(*np.ones((2, 1)))[:, 0],
        )

    def fish(self, state: ModelState) -> Array:
        """As shares, so that the times of a period count by their weights alone."""
        fish = take(state.samples.at_length, self.sample) * self.groups
        if isinstance(self.binning, SizeBinning):
            at_edges = weight_at(state.values, state.plan.biology, self.binning.lengths)
            weights = state.population.biology.weight_at_length, at_edges
            matrices = self.binning(*(take(merged(w), self.binning.weight_row) for w in weights))
            binned = jnp.sum(self.kind(fish, matrices), axis=1)
        else:
            binned = self.kind(fish.sum(axis=1), self.binning)
        return binned / self.count(binned) if self.periods else binned

"""How compositions are binned and fitted, and how ages are read."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from multirec.arrays import Integers, Matrix, Vector
from multirec.spec.base import Count, NotNegative, Part, Positive, Rising, require
from multirec.spec.parameters import Parameter
from multirec.spec.robust import Robust

# In cm or kg. The pound is rounded as in Stock Synthesis.
_UNITS = {"cm": 1.0, "in": 2.54, "kg": 1.0, "lb": 0.4536}


class ShareOptions(Part):
    """How some compositions are fitted.

    Tail bins with an observed share of `tail` or less are pooled, as are the last `pooled_bins`.
    Males count as females in the first `unsexed_bins`. `added` is added to every share.
    `overdispersion` names a parameter in `Specification.overdispersion`: the log of the Dirichlet
    concentration, which "dirichlet" multiplies by the sample size and "dirichlet_saturating"
    does not.
    """

    likelihood: Literal["multinomial", "dirichlet", "dirichlet_saturating"] = "multinomial"
    overdispersion: str | None = None
    tail: NotNegative | None = None
    pooled_bins: Count = 0
    unsexed_bins: Count = 0
    added: Positive = 1e-4
    minimum_sample_size: NotNegative = 0.0
    robust: Robust | None = None

    def pooled(self, values: Sequence[float], bins: int) -> tuple[Matrix, Integers]:
        """A row's shares (vector, bin) as the likelihood sees them, and each vector's first and
        last bins. A row of both sexes has two vectors."""
        shares = np.reshape(values, (-1, bins)) / (sum(values) or 1.0)
        if unsexed := self.unsexed_bins * (len(shares) - 1):
            shares[0, :unsexed] += shares[1, :unsexed]
            shares[1, :unsexed] = 0
        ends = [self._pool_tails(vector, unsexed * male) for male, vector in enumerate(shares)]
        return shares / shares.sum(), np.array(ends)

    def _pool_tails(self, shares: Vector, first: int) -> tuple[int, int]:
        """Pool a vector's tails and add the constant, in place. Return its first and last bins."""
        last, tail = len(shares) - 1, -1.0 if self.tail is None else self.tail
        if np.count_nonzero(shares) > 1:
            while first < last and shares[first] <= tail:
                shares[first + 1] += shares[first]
                shares[first], first = 0, first + 1
            while last > first and (shares[last] <= tail or last >= len(shares) - self.pooled_bins):
                shares[last - 1] += shares[last]
                shares[last], last = 0, last - 1
        shares[first : last + 1] += self.added
        return first, last

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.robust:
            require(not self.overdispersion, "a Dirichlet likelihood cannot be robust. Choose one.")
            require(not self.robust.range, "an outlier may be any composition. Remove the range.")
        require(
            (self.likelihood == "multinomial") == (self.overdispersion is None),
            "name an overdispersion parameter for a Dirichlet likelihood, and for no other.",
        )
        return self


class CompositionOptions(ShareOptions):
    """`discarded` and `retained` replace all the other options for that part of the catch."""

    discarded: ShareOptions | None = None
    retained: ShareOptions | None = None

    @property
    def parts(self) -> list[ShareOptions]:
        return [each for each in (self, self.discarded, self.retained) if each]

    def for_part(self, part: str) -> ShareOptions:
        return {"discarded": self.discarded, "retained": self.retained}.get(part) or self


class SizeMethod(CompositionOptions):
    """One way of measuring and binning the fish of `size_compositions`, and how it is fitted.

    `bins` are lower edges, in a `unit` of length or weight. The shares are those `of` the numbers
    or of the biomass. Fish below the first edge are left out, or put in the first bin.
    `weights` multiply the likelihoods of the fleets that they name.
    """

    bins: Annotated[Rising, Field(min_length=2)]
    unit: Literal["cm", "in", "kg", "lb"] = "cm"
    of: Literal["numbers", "biomass"] = "numbers"
    small_fish: Literal["left_out", "first_bin"] = "left_out"
    weights: dict[str, NotNegative] = {}

    @property
    def by_weight(self) -> bool:
        return self.unit in ("kg", "lb")

    @property
    def edges(self) -> list[float]:
        """In cm or kg."""
        return [edge * _UNITS[self.unit] for edge in self.bins]

    @model_validator(mode="after")
    def _check_bins(self) -> Self:
        require(self.bins[0] >= 0, 'a size cannot be negative. Use small_fish = "first_bin".')
        return self


class AgeingCurve(Part):
    """An ageing error whose bias and sd are curves in age. docs/size-compositions.md has them.

    Each runs from its young value at `start_age` to its old one at the last age. It is straight
    without a power. Younger fish are read without bias, and with an sd in proportion to their age.
    """

    start_age: Parameter
    bias_young: Parameter | None = None
    bias_old: Parameter | None = None
    bias_power: Parameter | None = None
    sd_young: Parameter
    sd_old: Parameter
    sd_power: Parameter | None = None

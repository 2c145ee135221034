"""Which stock may load on which factor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from multirec.arrays import Integers, Mask, Vector
from multirec.environment.index_prior import Drivers
from multirec.errors import InputError
from multirec.formats.region import IndexSettings, Membership
from multirec.spec.covariates import require_usable


@dataclass(frozen=True)
class Structure:
    """Region-wide factors come first, then one for each group."""

    common: int
    groups: list[str]
    allowed: Mask  # (stock, factor)
    pins: Vector  # a sign for each stock, or 0
    ar1: bool
    drivers: Drivers | None = None

    @classmethod
    def of(cls, stocks: Sequence[tuple[str, Membership]], settings: IndexSettings) -> Self:
        """From the auxiliary stocks, by name."""
        groups = list(dict.fromkeys(m.group for _, m in stocks if m.group is not None))
        common = (0 if groups else 1) if settings.factors is None else settings.factors
        pins = np.array([membership.sign or 0 for _, membership in stocks], dtype=float)
        bare = cls(common, groups, np.zeros((0, 0), dtype=bool), pins, settings.ar1)
        structure = replace(bare, allowed=np.array([bare.row(*stock) for stock in stocks]))
        if common > most_factors(len(stocks)):
            raise InputError(
                f"{len(stocks)} auxiliary stocks cannot identify {common} factors. "
                f"Set factors to at most {most_factors(len(stocks))}."
            )
        for group, size in zip(groups, structure.allowed.sum(axis=0)[common:], strict=True):
            if size < 2 + bool(common):
                raise InputError(
                    f'the group "{group}" has {size} auxiliary stocks, and needs '
                    f"{2 + bool(common)} to share an index. Add a stock, or merge it with another."
                )
        if common and len(groups) == 1 and structure.allowed.all():
            raise InputError("every stock is in one group. Remove the group, and raise factors.")
        return structure

    def with_covariates(self, settings: IndexSettings, years: Integers) -> Self:
        if not (covariates := settings.covariates):
            return self
        require_usable(covariates, years, "the index")
        if len(covariates) > len(years) - 3:
            raise InputError(
                f"{len(years)} index years cannot tell {len(covariates)} covariates from the "
                "process error. Leave some out."
            )
        ahead = settings.forecast_years if self.ar1 else 0
        return replace(self, drivers=Drivers.of(covariates, years, ahead, self.common > 0))

    @property
    def effects_shape(self) -> tuple[int, int]:
        return len(self.drivers.names) if self.drivers else 0, self.allowed.shape[1]

    @property
    def labels(self) -> list[int] | list[str]:
        numbers = list(range(1, self.common + 1))
        return [*map(str, numbers), *self.groups] if self.groups else numbers

    @property
    def n_parameters(self) -> int:
        """Less those that a rotation of the region-wide factors leaves undetermined."""
        loadings = int(self.allowed.sum()) - self.common * (self.common - 1) // 2
        return loadings + self.ar1 + int(np.prod(self.effects_shape))

    def row(self, name: str, membership: Membership) -> Mask:
        """The factors that one stock, auxiliary or focal, may load on."""
        allowed = np.array(
            [True] * self.common + [g == membership.group for g in self.groups], bool
        )
        if not allowed.any() or membership.group not in (None, *self.groups):
            raise InputError(
                f'stock "{name}" has no index to follow. Give it one of the auxiliary stocks\' '
                f"groups ({', '.join(self.groups) or 'there are none'}), or no group and factors "
                "of 1 or more."
            )
        if allowed.sum() > 1 and (membership.sign or membership.loading_prior):
            raise InputError(
                f'stock "{name}" loads on several factors, so sign and loading_prior do not say '
                "which they mean. Remove them, or use one factor."
            )
        return allowed

    def one_factor(self) -> "Structure":
        return Structure(1, [], np.ones((len(self.pins), 1), dtype=bool), self.pins, ar1=False)

    def without(self, stock: int) -> Self:
        kept = np.arange(len(self.pins)) != stock
        return replace(self, allowed=self.allowed[kept], pins=self.pins[kept])


def most_factors(stocks: int) -> int:
    """Ledermann's bound: no more loadings than correlations. Two stocks may still have one."""
    return max(1, int((2 * stocks + 1 - np.sqrt(8 * stocks + 1)) / 2 + 1e-9))

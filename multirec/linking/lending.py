"""What a finished run lends, and how each stock takes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from multirec.errors import InputError
from multirec.formats.region import IndexSettings, Membership
from multirec.formats.traits import Traits
from multirec.linking.averaged.held_out import HeldOut
from multirec.linking.averaged.information import Observations
from multirec.linking.averaged.link import (
    Averaged,
    AveragedInference,
    differences_in,
    doubts_about_traits,
)
from multirec.linking.averaged.together import Together
from multirec.linking.marginal.inference import Borrowing, Inference, MarginalIndex, index_table
from multirec.linking.marginal.sharing import Sharing
from multirec.linking.penalized.outcome import PenalizedIndex
from multirec.linking.shared.population import SharedPopulation


@dataclass(frozen=True)
class RegionalIndex:
    """It has the index of its own link."""

    settings: IndexSettings
    sharing: Sharing
    marginal: MarginalIndex | None = None
    penalized: PenalizedIndex | None = None
    population: SharedPopulation | None = None  # of the shared parameters
    averaged: Averaged | None = None

    @cached_property
    def calibrated(self) -> MarginalIndex:
        """After a penalized fit, this comes from the single-stock fits."""
        if self.penalized:
            return self.sharing.index().facing(self.penalized.values)
        if self.averaged:
            return self.averaged.index
        assert self.marginal
        return self.marginal

    @cached_property
    def together(self) -> Together | None:
        return Together.of(self.averaged) if self.averaged else None

    @property
    def factors(self) -> MarginalIndex:
        """What makes the stocks of a projection vary together."""
        return self.together.index if self.together else self.calibrated

    def borrowing(self, name: str, membership: Membership) -> Inference:
        """A focal stock's calibrated tie. One that is given a loading follows the index alone."""
        if self.averaged and not membership.loading_prior:
            return AveragedInference(
                self.averaged, (name, known_traits(name, membership, self.settings))
            )
        allowed = self.sharing.structure.row(name, membership)
        return Borrowing(self.calibrated, allowed, membership, self.sharing.years)

    def doubts_about_lending(self, name: str, membership: Membership) -> list[str]:
        doubts = list[str]()
        if self.averaged and not membership.loading_prior:
            own = known_traits(name, membership, self.settings)
            doubts += doubts_about_traits({name: own}, self.averaged.traits)
        if name in self.sharing.names:
            doubts.append(f"{name} helped to shape this index, so its data count twice.")
        return doubts

    def leave_one_out(self) -> pd.DataFrame:
        return self.sharing.leave_one_out(self.averaged.lent_without if self.averaged else None)

    def table(self) -> pd.DataFrame:
        table = index_table(self.sharing.years, self.calibrated)
        if not self.penalized:
            return table
        paper = {"index": self.penalized.values, "se": np.sqrt(np.diag(self.penalized.covariance))}
        return table.assign(calibrated=table["index"], calibrated_se=table["se"], **paper)


def known_traits(
    name: str, membership: Membership, settings: IndexSettings
) -> dict[str, float | str]:
    """The traits table's, unless the stock's own entry gives them."""
    return (settings.traits.known(name) if settings.traits else {}) | (membership.traits or {})


def traits_table(stocks: Sequence[tuple[str, Membership]], settings: IndexSettings) -> Traits:
    if settings.traits and not {name for name, _ in stocks} & set(settings.traits.stocks):
        raise InputError(
            f'the traits table names none of the auxiliary stocks, such as "{stocks[0][0]}". '
            "Write their names in its column stock."
        )
    return Traits.of({name: known_traits(name, own, settings) for name, own in stocks})


def held_out(sharing: Sharing, traits: Traits) -> HeldOut:
    lenders = [Observations.of(stock, len(sharing.years)) for stock in sharing.evidence]
    return HeldOut(dict(zip(sharing.names, lenders, strict=True)), differences_in(traits))

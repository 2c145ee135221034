"""How well each link predicts the hidden years of a finished run's stocks."""

import pandas as pd

from multirec.formats.region import Membership
from multirec.formats.traits import Traits
from multirec.linking.lending import held_out, traits_table
from multirec.linking.skill import Borrower, skill_table
from multirec.store.finished import FinishedRun


def held_out_skill(run: FinishedRun, traits: Traits | None) -> pd.DataFrame:
    """`traits` are for the averaged link, in place of any that the run has."""
    settings, sharing = run.index.settings, run.index.sharing
    lenders = run.index.averaged.traits if run.index.averaged else None
    if traits is not None:
        settings = settings.model_copy(update={"traits": traits})
    if traits is not None or not lenders:
        lenders = traits_table([(name, Membership()) for name in sharing.names], settings)
    borrowers = [
        Borrower.of(run.member(own), own.single.fit, settings)
        for own in run.stocks.found
        if own.single and own.membership.role == "focal"
    ]
    return skill_table(sharing, held_out(sharing, lenders), borrowers, settings.tau_bar)

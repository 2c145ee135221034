"""A whole regional fit: the auxiliary stocks shape the index, then the focal stocks borrow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np
import pandas as pd

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.formats.region import IndexSettings, Membership
from multirec.linking import network
from multirec.linking.fits import Member
from multirec.linking.link import Link, Outcome, Shared
from multirec.linking.orchestrator import State, fit_singles, orchestrate
from multirec.linking.penalized.link import PenalizedLink
from multirec.linking.pool import StockPool
from multirec.linking.results import Results, tabulate
from multirec.stocks.protocol import Assessment

# Called with a line on where the fit stands, and whether a round or a later step just ended.
Observer = Callable[[str, bool], None]

_NARROW = (
    "Focal stocks take the index as known, as in Thorson et al. (2013). Their linked intervals "
    "leave out the uncertainty of the index and of the sign, and can be far too narrow."
)


@dataclass(frozen=True)
class Index:
    """What a stock needs in order to borrow."""

    years: Integers
    values: Vector
    covariance: Matrix
    settings: IndexSettings  # with tau_bar as it was tuned

    def table(self) -> pd.DataFrame:
        se = np.sqrt(np.diag(self.covariance))
        return pd.DataFrame({"year": self.years, "index": self.values, "se": se})


@dataclass
class RegionState(Generic[Shared]):
    auxiliary: State[Shared] = field(default_factory=State)
    focal: list[State[Shared]] = field(default_factory=list)


class Region:
    """Stocks that are known to be linkable. Auxiliary stocks come first."""

    def __init__(
        self, name: str, stocks: Sequence[tuple[Assessment, Membership]], settings: IndexSettings
    ) -> None:
        self.name, self.settings = name, settings
        names = [stock.name for stock, _ in stocks]
        for twice in sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f'two stocks are named "{twice}". Give each a name of its own.')
        auxiliary = [pair for pair in stocks if pair[1].role == "auxiliary"]
        focal = [pair for pair in stocks if pair[1].role == "focal"]
        self.years = network.index_years([stock for stock, _ in auxiliary], settings.years)
        if all(membership.estimate_q2 for _, membership in auxiliary):
            raise InputError(
                "every auxiliary stock has estimate_q2, which lets the index shrink to nothing. "
                "Remove it from at least one."
            )
        self.auxiliary = [Member.place(*pair, self.years) for pair in auxiliary]
        self.focal = [focal_member(*pair, self.years) for pair in focal]
        self.members = self.auxiliary + self.focal


def focal_member(stock: Assessment, membership: Membership, years: Integers) -> Member:
    network.require_overlap(stock, years)
    return Member.place(stock, membership.model_copy(update={"role": "focal"}), years)


def fit_region(
    region: Region, pool: StockPool, state: RegionState[Any], observe: Observer
) -> tuple[Results, Index]:
    """Carry `state` through to the end. `pool` holds the stocks of `region.members`."""
    members, settings, count = region.auxiliary, region.settings, len(region.auxiliary)
    if state.auxiliary.step != "done":
        state.focal = []  # they borrowed from an index that is about to change
    own = pool.subset(range(count))
    link = PenalizedLink(members, own, len(region.years), settings)
    results, outcome = _solve(members, own, link, state.auxiliary, settings, observe)

    tuned = settings.model_copy(update={"tau_bar": outcome.summary["tau_bar"]})
    index = Index(region.years, outcome.index, outcome.index_covariance, tuned)
    singles = results.tables["deviations"].query("in_index")
    wide = singles.pivot(index="year", columns="stock", values="single")
    results.tables |= network.synchrony(wide[[member.stock.name for member in members]])
    results.tables |= {"index": index.table(), **outcome.tables}
    results.tables["trace"] = pd.DataFrame(state.auxiliary.trace)
    lone = wide.index[wide.count(axis="columns") == 1].to_numpy()
    if len(lone):
        results.warnings.append(
            f"In {network.spans(lone)} the index rests on one stock's deviations alone."
        )

    state.focal += [State() for _ in region.focal[len(state.focal) :]]
    for k, member in enumerate(region.focal):
        results.add(borrow(member, pool.subset([count + k]), index, state.focal[k], observe))
    results.warnings = list(dict.fromkeys(results.warnings))
    return results, index


def borrow(
    member: Member, pool: StockPool, index: Index, state: State[Any], observe: Observer
) -> Results:
    """Fit one stock to a fixed index."""
    link = PenalizedLink([member], pool, len(index.years), index.settings, index.values)

    def named(message: str, milestone: bool) -> None:
        observe(f"{member.stock.name} borrows. {message}", milestone)

    results = _solve([member], pool, link, state, index.settings, named)[0]
    results.warnings.append(_NARROW)
    return results


def _solve(
    members: Sequence[Member],
    pool: StockPool,
    link: Link[Shared],
    state: State[Shared],
    settings: IndexSettings,
    observe: Observer,
) -> tuple[Results, Outcome]:
    def fitted_alone() -> None:
        done = len(state.singles)
        observe(f"Fitted {done} of {len(members)} stocks alone", done == len(members))

    def stepped() -> None:
        last = state.trace[-1]
        figures = ", ".join(f"{key} {value:.4f}" for key, value in last.items() if key != "step")
        label = f"Round {state.rounds}" if last["step"] == "round" else last["step"].capitalize()
        observe(f"{label}: {figures}", True)

    fit_singles(pool, state, len(members), fitted_alone)
    point = orchestrate(link, state, settings.max_rounds, stepped)
    outcome = link.outcome(point)
    results = tabulate(members, pool, state.singles, point.fits, outcome)
    who = "The linked fit" if len(members) > 1 else f"{members[0].stock.name}: borrowing"
    if state.step != "done":
        results.summary["converged"] = False
        cure = "Raise max_rounds under [index], and resume."
        results.warnings.insert(0, f"{who} did not converge in {state.rounds} rounds. {cure}")
    elif not outcome.converged:
        gradient = f"The largest gradient is {outcome.max_gradient:.2g}."
        cure = "Check that each stock converges alone."
        results.warnings.insert(0, f"{who} did not converge. {gradient} {cure}")
    results.summary |= {
        "objective": point.objective,
        "single_objective": sum(fit.value for fit in state.singles),
        "method": settings.method,
        **outcome.summary,
        "rounds": state.rounds,
    }
    return results, outcome

"""A whole regional fit: the auxiliary stocks shape the index, then the focal stocks borrow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic

import numpy as np
import pandas as pd

from multirec.formats.region import IndexSettings
from multirec.linking import network
from multirec.linking.fits import Member, renew_hessian
from multirec.linking.link import Link, Outcome, Shared
from multirec.linking.marginal.evidence import Local
from multirec.linking.marginal.inference import Borrowing, MarginalIndex, Shaping, index_table
from multirec.linking.marginal.link import Marginal, MarginalLink
from multirec.linking.marginal.sharing import Sharing
from multirec.linking.orchestrator import State, orchestrate
from multirec.linking.penalized.link import PenalizedLink
from multirec.linking.penalized.outcome import PenalizedIndex
from multirec.linking.pool import StockPool
from multirec.linking.region import Region
from multirec.linking.results import Results, tabulate
from multirec.linking.single import Single, fit_single
from multirec.parallel.executor import Executor

# Called with a line on where the fit stands, and whether a round or a later step just ended.
Observer = Callable[[str, bool], None]

_WHY_TWO_INTERVALS = (
    "For focal stocks, rely on the calibrated columns: the paper's linked intervals take the "
    "index and the stock's tie to it as known, and can be far too narrow, while the calibrated "
    "ones carry the uncertainty of both."
)


@dataclass(frozen=True)
class Index:
    """What a finished run lends. It has the index of its own link."""

    settings: IndexSettings
    sharing: Sharing
    marginal: MarginalIndex | None = None
    penalized: PenalizedIndex | None = None

    @cached_property
    def calibrated(self) -> MarginalIndex:
        """After a penalized fit, this comes from the single-stock fits when first needed."""
        if self.penalized:
            return self.sharing.index().facing(self.penalized.values)
        assert self.marginal
        return self.marginal

    def table(self) -> pd.DataFrame:
        if not self.penalized:
            return index_table(self.sharing.years, self.calibrated)
        se = np.sqrt(np.diag(self.penalized.covariance))
        return pd.DataFrame({"year": self.sharing.years, "index": self.penalized.values, "se": se})


@dataclass
class FocalState(Generic[Shared]):
    linked: State[Shared] = field(default_factory=State)
    calibrated: State[Marginal] = field(default_factory=State)


@dataclass
class RegionState(Generic[Shared]):
    singles: dict[str, Single] = field(default_factory=dict)
    auxiliary: State[Shared] = field(default_factory=State)
    focal: list[FocalState[Shared]] = field(default_factory=list)


def fit_singles(
    members: Sequence[Member], executor: Executor, state: RegionState[Any], observe: Observer
) -> tuple[list[Member], StockPool, list[Single]]:
    """Fit alone each stock that has not been yet. The stocks come back as they were tuned."""
    waiting = [member for member in members if member.stock.name not in state.singles]
    pool = StockPool.of([member.stock for member in waiting], executor)
    for i, single in pool.as_finished(fit_single, [member.membership.tune for member in waiting]):
        state.singles[pool.names[i]] = single
        done = len(state.singles)
        observe(f"Fitted {done} of {len(members)} stocks alone", done == len(members))
    singles = [state.singles[member.stock.name] for member in members]
    tuned = [
        m.with_stock(s.tuning.applied_to(m.stock)) for m, s in zip(members, singles, strict=True)
    ]
    return tuned, StockPool.of([member.stock for member in tuned], executor), singles


def fit_region(
    region: Region, executor: Executor, state: RegionState[Any], observe: Observer
) -> tuple[Results, Index]:
    """Carry `state` through to the end."""
    everyone, pool, alone = fit_singles(region.members, executor, state, observe)
    settings, count = region.settings, len(region.auxiliary)
    members = everyone[:count]
    if state.auxiliary.step != "done":
        state.focal = []  # they borrowed from an index that is about to change
    own, names = pool.subset(range(count)), [member.stock.name for member in members]
    link: Link[Any]
    if settings.method == "penalized":
        link = PenalizedLink(members, own, len(region.years), settings)
    else:
        shaping = Shaping(region.years, region.structure, settings.forecast_years)
        link = MarginalLink(members, own, shaping)
    results, outcome = _solve(members, own, alone[:count], link, state.auxiliary, settings, observe)

    evidence = [Local.near(member, alone[i].fit).evidence for i, member in enumerate(members)]
    sharing = Sharing(names, evidence, region.years, region.structure)
    index = Index(settings, sharing, **{settings.method: outcome.index})
    singles = results.tables["deviations"].query("in_index")
    wide = singles.pivot(index="year", columns="stock", values="single")[names]
    results.tables |= {"index": index.table(), **outcome.tables, **network.synchrony(wide)}
    results.tables["trace"] = pd.DataFrame(state.auxiliary.trace)
    lone = wide.index[wide.count(axis="columns") == 1].to_numpy()
    if len(lone):
        results.warnings.append(
            f"In {network.spans(lone)} the index rests on one stock's deviations alone."
        )

    if results.summary.get("likelihood_ratio", np.inf) < 2 * region.structure.n_parameters:
        results.warnings.append(
            "By AIC, the index fits no better than the stocks sharing nothing, so it may be noise. "
            "Run multirec sharing to test it."
        )

    state.focal += [FocalState() for _ in region.focal[len(state.focal) :]]
    for i, focal in enumerate(state.focal, count):
        results.add(borrow(everyone[i], pool.subset([i]), alone[i], index, focal, observe))
    results.warnings = list(dict.fromkeys(results.warnings))
    return results, index


def borrow(
    member: Member,
    pool: StockPool,
    single: Single,
    index: Index,
    state: FocalState[Any],
    observe: Observer,
) -> Results:
    """Fit one stock to an index that it does not shape."""
    name, settings = member.stock.name, index.settings

    def named(message: str, milestone: bool) -> None:
        observe(f"{name} borrows. {message}", milestone)

    allowed = index.sharing.structure.row(name, member.membership)
    marginal = MarginalLink([member], pool, Borrowing(index.calibrated, allowed, member.membership))
    if not index.penalized:
        return _solve([member], pool, [single], marginal, state.linked, settings, named)[0]

    tuned = settings.model_copy(update={"tau_bar": index.penalized.tau_bar})
    paper = PenalizedLink([member], pool, len(index.sharing.years), tuned, index.penalized.values)
    results = _solve([member], pool, [single], paper, state.linked, settings, named)[0]
    results.add_calibrated(
        _solve([member], pool, [single], marginal, state.calibrated, settings, named)[0]
    )
    results.warnings.append(_WHY_TWO_INTERVALS)
    return results


def _solve(
    members: Sequence[Member],
    pool: StockPool,
    singles: Sequence[Single],
    link: Link[Any],
    state: State[Any],
    settings: IndexSettings,
    observe: Observer,
) -> tuple[Results, Outcome]:
    def stepped() -> None:
        last = state.trace[-1]
        figures = ", ".join(f"{key} {value:.4f}" for key, value in last.items() if key != "step")
        label = f"Round {state.rounds}" if last["step"] == "round" else last["step"].capitalize()
        observe(f"{label}: {figures}", True)

    point = orchestrate(link, [s.fit for s in singles], state, settings.max_rounds, stepped)
    if state.step != "done":
        point = replace(point, fits=pool.each(renew_hessian, point.fits))
    outcome = link.outcome(point)
    results = tabulate(members, pool, singles, point, outcome)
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
        "single_objective": sum(single.fit.value for single in singles),
        "method": settings.method,
        **outcome.summary,
        "rounds": state.rounds,
    }
    return results, outcome

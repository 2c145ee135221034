"""A whole regional fit: the auxiliary stocks shape the index, then the focal stocks borrow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Generic

import numpy as np
import pandas as pd

from multirec.formats.region import IndexSettings
from multirec.linking import network
from multirec.linking.fits import Member, renew_hessian
from multirec.linking.link import Outcome, Shared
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
from multirec.linking.shared.link import MakeLink, SharedLink, hyperprior
from multirec.linking.shared.population import Hyperprior, Population
from multirec.linking.shared.tables import doubts, population_table, stocks_table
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
    population: Population | None = None  # of the shared parameters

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
    link: MakeLink
    if settings.method == "penalized":
        link = partial(PenalizedLink, n_years=len(region.years), settings=settings)
    else:
        shaping = Shaping(region.years, region.structure, settings.forecast_years)
        link = partial(MarginalLink, inference=shaping)
    fits = [single.fit for single in alone[:count]]
    prior = hyperprior(members, fits, settings.shared) if settings.shared else None
    results, outcome = _solve(
        members, own, alone[:count], settings, prior, observe, link, state.auxiliary
    )

    evidence = [Local.near(member, alone[i].fit).evidence for i, member in enumerate(members)]
    sharing = Sharing(names, evidence, region.years, region.structure)
    index = Index(
        settings, sharing, population=outcome.population, **{settings.method: outcome.index}
    )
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
        borrowed = borrow(everyone[i], pool.subset([i]), alone[i], index, focal, observe)
        borrowed.tables.pop("shared", None)
        results.add(borrowed)
    _add_population(results, index)
    results.warnings = list(dict.fromkeys([*region.notes, *results.warnings]))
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
    marginal = partial(
        MarginalLink, inference=Borrowing(index.calibrated, allowed, member.membership)
    )
    solve = partial(_solve, [member], pool, [single], settings, index.population, named)
    if index.penalized:
        tuned = settings.model_copy(update={"tau_bar": index.penalized.tau_bar})
        values = index.penalized.values
        paper = partial(PenalizedLink, n_years=len(values), settings=tuned, index=values)
        results = solve(paper, state.linked)[0]
        results.add_calibrated(solve(marginal, state.calibrated)[0])
        results.warnings.append(_WHY_TWO_INTERVALS)
        if member.membership.loading_prior:
            results.warnings.append(
                f"{name}: its loading_prior acts on the calibrated columns only. The paper's link "
                "has no loading, so its linked columns borrow whatever the prior says."
            )
    else:
        results = solve(marginal, state.linked)[0]
    lent = (member.membership.shared or {}) if index.population else {}
    if unused := [entry.label for entry in settings.shared or () if entry.label not in lent]:
        results.warnings.append(f"{name} borrows the index, but not {', '.join(unused)}.")
    _add_population(results, index)
    return results


def _add_population(results: Results, index: Index) -> None:
    if index.settings.shared and index.population:
        results.tables["shared"] = population_table(index.settings.shared, index.population)
        results.warnings += doubts(index.settings.shared, index.population)


def _solve(
    members: Sequence[Member],
    pool: StockPool,
    singles: Sequence[Single],
    settings: IndexSettings,
    prior: Hyperprior | Population | None,
    observe: Observer,
    make_link: MakeLink,
    state: State[Any],
) -> tuple[Results, Outcome]:
    def stepped() -> None:
        last = state.trace[-1]
        figures = ", ".join(f"{key} {value:.4f}" for key, value in last.items() if key != "step")
        label = f"Round {state.rounds}" if last["step"] == "round" else last["step"].capitalize()
        observe(f"{label}: {figures}", True)

    entries, shared = settings.shared or [], None
    if prior and any(member.membership.shared for member in members):
        shared = SharedLink(members, pool, make_link, entries, prior)
    link = shared or make_link(members, pool)
    point = orchestrate(link, [s.fit for s in singles], state, settings.max_rounds, stepped)
    pool = shared.pool_at(point) if shared else pool
    if state.step != "done":
        point = replace(point, fits=pool.each(renew_hessian, point.fits))
    outcome = link.outcome(point)
    results = tabulate(members, pool, singles, point, outcome)
    if point.pooling:
        terms, parameters = point.pooling.terms, results.tables["parameters"]
        results.tables["shared_stocks"] = stocks_table(members, terms, entries, parameters)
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

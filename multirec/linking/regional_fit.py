"""A whole regional fit: the auxiliary stocks shape the index, then the focal stocks borrow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic

import numpy as np
import pandas as pd

from multirec.formats.region import IndexSettings
from multirec.inference.fit import renew_hessian
from multirec.inference.results import Results
from multirec.inference.single import Single, fit_single
from multirec.linking import network
from multirec.linking.averaged.link import Averaged, AveragedInference, ways_tables
from multirec.linking.lending import RegionalIndex, held_out
from multirec.linking.link import Outcome, Shared
from multirec.linking.marginal.evidence import Local
from multirec.linking.marginal.inference import Shaping
from multirec.linking.marginal.link import Marginal, MarginalLink
from multirec.linking.marginal.sharing import Sharing
from multirec.linking.member import Member
from multirec.linking.orchestrator import State, orchestrate
from multirec.linking.penalized.link import PenalizedLink
from multirec.linking.pool import StockPool
from multirec.linking.predicted import with_predicted, without_predicted
from multirec.linking.region import Region
from multirec.linking.results import add_calibrated, tabulate
from multirec.linking.shared.link import MakeLink, SharedLink, hyperprior
from multirec.linking.shared.population import Hyperprior, SharedPopulation
from multirec.linking.shared.tables import doubts, population_table, stocks_table
from multirec.linking.skill import Borrower, skill_table
from multirec.parallel.executor import Executor

# Called with a line on where the fit stands, and whether a round or a later step just ended.
Observer = Callable[[str, bool], None]

# Calibrated results come beside the fit that was asked for, so they renew fewer Hessians
_CALIBRATED_SLACK = 25.0
_WHY_TWO_INTERVALS = (
    "For focal stocks, rely on the calibrated columns: the paper's linked intervals take the "
    "index and the stock's tie to it as known, and can be far too narrow, while the calibrated "
    "ones carry the uncertainty of both."
)


@dataclass
class FocalState(Generic[Shared]):
    linked: State[Shared] = field(default_factory=State)
    calibrated: State[Marginal] = field(default_factory=State)


@dataclass
class RegionState(Generic[Shared]):
    singles: dict[str, Single] = field(default_factory=dict)
    auxiliary: State[Shared] = field(default_factory=State)
    focal: list[FocalState[Shared]] = field(default_factory=list)
    calibrated: State[Marginal] = field(default_factory=State)  # beside a penalized fit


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
    region: Region,
    executor: Executor,
    state: RegionState[Any],
    observe: Observer,
    *,
    bare: bool = False,
) -> tuple[Results, RegionalIndex]:
    """Carry `state` through to the end.

    A `bare` fit, as a refit needs, has no skill and no calibrated auxiliary stocks.
    """
    everyone, pool, alone = fit_singles(region.members, executor, state, observe)
    settings, count = region.settings, len(region.auxiliary)
    members, singles = everyone[:count], alone[:count]
    if state.auxiliary.step != "done":
        state.focal = []  # they borrowed from an index that is about to change
    names, fits = [member.stock.name for member in members], [single.fit for single in singles]
    evidence = [local.evidence for local in map(Local.near, members, fits)]
    sharing = Sharing(names, evidence, region.years, region.structure)
    prior = hyperprior(members, fits, settings.shared) if settings.shared else None
    solve = partial(_solve, members, pool.subset(range(count)), singles, settings, prior)

    shaping = Shaping(region.years, region.structure, settings.forecast_years)
    link: MakeLink = partial(MarginalLink, inference=shaping)
    if settings.method == "penalized":
        link = partial(PenalizedLink, n_years=len(region.years), settings=settings)
    elif settings.method == "averaged":
        observe("Weighing the ways of sharing on hidden years", False)
        folds = held_out(sharing, region.traits)
        ways = folds.candidates(), folds.weights(), folds.unpaired_weights()
        averaged = Averaged(region.years, region.structure, region.traits, *ways, evidence)
        link = partial(MarginalLink, inference=AveragedInference(averaged))
    results, outcome = solve(observe, link, state.auxiliary)
    index = RegionalIndex(
        settings, sharing, population=outcome.population, **{settings.method: outcome.index}
    )
    results.tables |= {"index": index.table(), **outcome.tables}
    results.tables["trace"] = pd.DataFrame(state.auxiliary.trace)
    _describe_region(results, region)

    if index.averaged:
        results.tables |= ways_tables(index.averaged, folds.log_densities())
    elif index.marginal:
        results.warnings += sharing.rivalry()
    elif not bare:
        calibrated = partial(MarginalLink, inference=shaping, slack=_CALIBRATED_SLACK)
        _add_calibrated(
            results, index, *solve(_as("Calibrating", observe), calibrated, state.calibrated)
        )

    state.focal += [FocalState() for _ in region.focal[len(state.focal) :]]
    for i, focal in enumerate(state.focal, count):
        borrowed = borrow(everyone[i], pool.subset([i]), alone[i], index, focal, observe)
        borrowed.tables.pop("shared", None)
        results.add(borrowed)
    if index.averaged and not bare:
        observe("Scoring each link on hidden years", False)
        borrowers = [
            Borrower.of(m, s.fit, settings)
            for m, s in zip(everyone[count:], alone[count:], strict=True)
        ]
        results.tables["skill"] = skill_table(sharing, folds, borrowers, settings.tau_bar)
    _add_population(results, index)
    results.warnings = list(dict.fromkeys([*region.notes, *results.warnings]))
    return results, index


def _describe_region(results: Results, region: Region) -> None:
    """The auxiliary stocks' synchrony, and doubts about the index as a whole."""
    singles = without_predicted(results.tables["deviations"]).query("in_index")
    wide = singles.pivot(index="year", columns="stock", values="single")
    results.tables |= network.synchrony(wide[[member.stock.name for member in region.auxiliary]])
    if region.settings.method == "averaged":
        return  # its index is as uncertain as its stocks leave it
    if len(lone := wide.index[wide.count(axis="columns") == 1].to_numpy()):
        results.warnings.append(
            f"In {network.spans(lone)} the index rests on one stock's deviations alone."
        )
    if results.summary.get("likelihood_ratio", np.inf) < 2 * region.structure.n_parameters:
        results.warnings.append(
            "By AIC, the index fits no better than the stocks sharing nothing, so it may be noise. "
            "Run multirec sharing to test it."
        )


def _add_calibrated(
    results: Results, index: RegionalIndex, marginal: Results, outcome: Outcome
) -> None:
    """The auxiliary stocks under the marginal link. The paper's fit is judged by itself."""
    if not marginal.summary["converged"]:
        if results.summary["converged"]:
            results.warnings.append(
                "The auxiliary stocks have no calibrated results, since the marginal link did not "
                'converge on them. Fit with method = "marginal" to see why.'
            )
        return
    marginal.tables["links"]["loading"] *= np.sign(
        outcome.index.values[0] @ index.calibrated.values[0]
    )
    add_calibrated(results, marginal)
    results.warnings += [f"Calibrated fit: {doubt}" for doubt in index.sharing.rivalry()]


def borrow(
    member: Member,
    pool: StockPool,
    single: Single,
    index: RegionalIndex,
    state: FocalState[Any],
    observe: Observer,
) -> Results:
    """Fit one stock to an index that it does not shape."""
    name, settings = member.stock.name, index.settings
    calibrated = partial(MarginalLink, inference=index.borrowing(name, member.membership))
    named = _as(f"{name} borrows", observe)
    solve = partial(_solve, [member], pool, [single], settings, index.population, named)
    if index.penalized:
        tuned = settings.model_copy(update={"tau_bar": index.penalized.tau_bar})
        values = index.penalized.values
        paper = partial(PenalizedLink, n_years=len(values), settings=tuned, index=values)
        results, other = solve(paper, state.linked)[0], solve(calibrated, state.calibrated)[0]
        add_calibrated(results, other)
        results.judge_with(other)
        results.warnings += [
            f"Calibrated fit: {doubt}" for doubt in other.warnings if doubt not in results.warnings
        ]
        results.warnings.append(_WHY_TWO_INTERVALS)
        if member.membership.loading_prior:
            results.warnings.append(
                f"{name}: its loading_prior acts on the calibrated columns only. The paper's link "
                "has no loading, so its linked columns borrow whatever the prior says."
            )
    else:
        results, outcome = solve(calibrated, state.linked)
        results.tables |= outcome.tables
    lent = (member.membership.shared or {}) if index.population else {}
    if unused := [entry.label for entry in settings.shared or () if entry.label not in lent]:
        results.warnings.append(f"{name} borrows the index, but not {', '.join(unused)}.")
    _add_population(results, index)
    return results


def _as(task: str, observe: Observer) -> Observer:
    return lambda message, milestone: observe(f"{task}. {message}", milestone)


def _add_population(results: Results, index: RegionalIndex) -> None:
    if index.settings.shared and index.population:
        results.tables["shared"] = population_table(index.settings.shared, index.population)
        results.warnings += doubts(index.settings.shared, index.population)


def _solve(
    members: Sequence[Member],
    pool: StockPool,
    singles: Sequence[Single],
    settings: IndexSettings,
    prior: Hyperprior | SharedPopulation | None,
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
    if settings.method == "averaged":
        results.tables["deviations"] = with_predicted(members, results.tables)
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

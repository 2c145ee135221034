"""From a finished run to its projections: which stocks, from which fit, with which draws."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.advice.conditions import Unprojectable
from multirec.advice.projector import SampledStock
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.region import Linked, project_region
from multirec.advice.stock import Subject
from multirec.diagnostics.peel import Peel
from multirec.errors import InputError, reason
from multirec.formats.scenarios import Scenarios
from multirec.inference.fit import StockFit
from multirec.inference.mcmc.draws import as_sampled, stored_draws
from multirec.inference.warm_start import warm_fit
from multirec.linking.draws import Spread, auxiliary_spreads, focal_spread
from multirec.parallel.executor import Executor
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.store.finished import FinishedRun
from multirec.store.restore import Restored

Notes = list[tuple[str, str]]
_ONE_INDEX = (
    "future recruitment is linked by one index with shrunken loadings, which hold only part of "
    "what an averaged fit finds shared. The chance that stocks fail together may be too low. "
    'Compare it with that from method = "marginal".'
)


def project_run(
    run: FinishedRun, settings: Scenarios, executor: Executor, progress: Callable[[str], None]
) -> dict[str, pd.DataFrame]:
    """The tables of reference points and projections."""
    subjects, skipped = subjects_of(run, settings)
    linked, notes = None, _doubts(run, subjects, settings)
    if run.linked:
        phi = run.summary.get("autocorrelation") or 0.0
        linked = Linked(run.index, phi, run.tables.get("index_forecast"))
    if settings.mcmc:
        subjects, linked = _sampled(run, subjects, linked, settings, notes)
    tables = project_region(subjects, skipped, linked, settings, executor, progress)
    notes += tables["projection_notes"].itertuples(index=False, name=None)
    return tables | {"projection_notes": pd.DataFrame(notes, columns=["stock", "note"], dtype=str)}


def subjects_of(run: FinishedRun, settings: Scenarios) -> tuple[dict[str, Subject], dict[str, str]]:
    """The stocks to project, and the reason for each that cannot be."""
    restored, entries = run.stocks, run.record.inputs["stocks"]
    names = [entry["name"] for entry in entries]
    for name in (name for name in settings.named_stocks() if name not in names):
        close = difflib.get_close_matches(name, names, n=1)
        cure = f'Did you mean "{close[0]}"?' if close else f"It has {', '.join(names[:20])}."
        raise InputError(f'"{run.name}" has no stock "{name}". {cure}')
    found = {each.stock.name: each for each in restored.found}
    run.live |= {name: each.untuned for name, each in found.items()}  # for the next call
    wanted = [name for name in names if name in (settings.stocks or names)]
    able = [n for n in wanted if n in found and isinstance(found[n].stock, AgeStructuredStock)]
    skipped = {
        entry["name"]: f"a {entry['kind']} has no age structure. Give the stock's input files"
        for entry in entries
        if entry["name"] in wanted and entry["name"] not in able
    }
    spreads = _spreads(run, names, found, able) if able else {}
    subjects = {}
    for name in able:
        stock: Any = found[name].stock
        single, refit = found[name].single, None
        if settings.hindcast.back and settings.hindcast.refit:
            if not single:
                raise InputError(
                    f'"{name}" was not fitted, so a hindcast cannot refit it. Fit it, or set '
                    "refit = false under [hindcast]."
                )
            refit = partial(_refitted, stock, single.fit)
        subjects[name] = Subject(stock, *spreads[name], refit)
    return subjects, skipped


def _refitted(
    stock: AgeStructuredStock, whole: StockFit, back: int
) -> tuple[AgeStructuredStock, Spread]:
    try:
        with np.errstate(all="ignore"):
            peel = Peel(stock.spec, back, stock.name)
            fit = warm_fit(peel, stock.parameters.names, whole)[1]
    except ValueError as error:
        raise Unprojectable(reason(error)) from None
    if not fit.converged:
        raise Unprojectable("the fit without those years did not converge")
    return peel, Spread.alone(fit)


def _spreads(
    run: FinishedRun, names: list[str], found: Mapping[str, Restored], wanted: list[str]
) -> dict[str, tuple[Spread, str]]:
    """Each stock's estimates and covariance, and which fit they come from."""
    index, state = run.record.index, run.record.state
    if index is None:
        (only,) = found.values()
        if only.single:
            return {names[0]: (Spread.alone(only.single.fit), "single")}
        return {names[0]: (Spread.none(only.stock.parameters.start), "not fitted")}
    spreads, count = {}, len(names) - len(state.focal)
    if state.auxiliary.point and set(names[:count]) & set(wanted):
        members = [run.member(found[name]) if name in found else None for name in names[:count]]
        every = zip(names, auxiliary_spreads(index, state.auxiliary.point, members), strict=False)
        spreads = {name: (spread, "linked") for name, spread in every if spread}
    for name, focal in zip(names[count:], state.focal, strict=True):
        if name in wanted and (point := focal.calibrated.point or focal.linked.point):
            spread = focal_spread(
                index, run.member(found[name]), point.fits[0], point.shared.estimate
            )
            spreads[name] = spread, "calibrated"
    return spreads


def _doubts(run: FinishedRun, subjects: Mapping[str, Subject], settings: Scenarios) -> Notes:
    notes = []
    if run.summary.get("fitted", True) and not run.converged:
        notes.append((run.name, "the fit did not converge, so do not rely on these projections."))
    if run.linked and run.index.averaged and len(subjects) > 1:
        notes.append((run.name, _ONE_INDEX))
    for name, subject in subjects.items():
        if not subject.spread.known:
            unfitted = subject.basis == "not fitted"
            cause = "it was not fitted" if unfitted else "its Hessian is not positive definite"
            also = "" if settings.mcmc else ", and its projections no parameter uncertainty"
            notes.append((name, f"{cause}, so its reference points have no standard errors{also}."))
    return notes


def _sampled(
    run: FinishedRun,
    subjects: dict[str, Subject],
    linked: Linked | None,
    settings: Scenarios,
    notes: Notes,
) -> tuple[dict[str, Subject], Linked | None]:
    """Give each run one joint MCMC draw."""
    draws = stored_draws(run.tables)
    if draws is None:
        raise InputError(f'"{run.name}" has no MCMC draws. Run multirec sample first.')
    if not draws.converged:
        notes.append((run.name, "the MCMC chains did not converge, so do not rely on their draws."))
    count = len(next(iter(draws.parameters.values())))
    order = RandomNumbers.of(settings.seed, settings.runs).stream("mcmc").permutation(count)
    rows, sampled = np.resize(order, settings.runs), dict(subjects)
    for name, subject in subjects.items():
        if name not in draws.parameters:
            notes.append((name, "it was not sampled, so its draws come from its covariance."))
            continue
        loadings = draws.loadings[name][rows] if name in draws.loadings else None
        stock: Any = as_sampled(subject.stock)
        own = SampledStock(stock, draws.parameters[name][rows], loadings)
        sampled[name] = replace(subject, sampled=own)
    if linked and draws.index is not None:
        linked = replace(linked, draws=draws.index[rows])
    return sampled, linked

"""Project the stocks of a run together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from multirec.advice.hindcast import skill
from multirec.advice.outcomes import regional_table
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.stock import Projected, Subject, first_whole_year, project_stock
from multirec.advice.unseen import MOST_UNKNOWN
from multirec.arrays import Matrix
from multirec.errors import InputError
from multirec.formats.scenarios import Scenarios
from multirec.linking.lending import RegionalIndex
from multirec.parallel.executor import Executor


@dataclass(frozen=True)
class Linked:
    """A run's index. `draws` (run, factor, year) replace its normal approximation."""

    index: RegionalIndex
    autocorrelation: float
    forecast: pd.DataFrame | None
    draws: Matrix | None = None


def project_region(
    subjects: Mapping[str, Subject],
    skipped: Mapping[str, str],
    linked: Linked | None,
    settings: Scenarios,
    executor: Executor,
    progress: Callable[[str], None],
) -> dict[str, pd.DataFrame]:
    """Every stock is carried to the same last year, so that their risks can be put together."""
    _check(subjects, linked, settings)
    firsts = [first_whole_year(s.stock.spec, settings.start) for s in subjects.values()]
    last = max(firsts, default=0) + settings.years - 1
    random = RandomNumbers.of(settings.seed, settings.runs)
    if linked and subjects:
        errors = max(subject.spread.shared.shape[1] for subject in subjects.values())
        random = _with_index(linked, settings, range(min(firsts) - MOST_UNKNOWN, last + 1), errors)
    names = list(subjects)
    calls = [(subject, settings, random, last) for subject in subjects.values()]
    finished: dict[str, Projected] = {}
    progress(f"Projecting {len(names)} stocks")
    for i, result in executor.as_finished(project_stock, calls, names):
        finished[names[i]] = result
        progress(f"Projected {len(finished)} of {len(names)} stocks")
    results = {name: finished[name] for name in names}
    results |= {name: Projected(skipped=reason) for name, reason in skipped.items()}
    if not any(result.below for result in results.values()):
        reasons = [f"{name}: {note}" for name, note in _notes(results)]
        raise InputError("\n".join(["no stock of this run can be projected.", *reasons[:20]]))

    parts: dict[str, list[pd.DataFrame]] = {}
    for name, result in results.items():
        for key, own in result.tables.items():
            parts.setdefault(key, []).extend(t.assign(stock=name)[["stock", *t]] for t in own)
    for scenario in (scenario.name for scenario in settings.scenario):
        below = [
            r.below[scenario][-settings.years :] for r in results.values() if scenario in r.below
        ]
        if len(below) > 1:
            table = regional_table(np.arange(max(firsts), last + 1), np.array(below))
            table.insert(0, "scenario", scenario)
            parts.setdefault("projection_region", []).append(table)
    tables = {key: pd.concat(own, ignore_index=True) for key, own in parts.items()}
    if "projection_hindcast" in tables:
        tables["projection_skill"] = skill(tables["projection_hindcast"])
    tables["projection_stocks"] = _about(results, subjects, settings)
    tables["projection_notes"] = pd.DataFrame(_notes(results), columns=["stock", "note"], dtype=str)
    return tables


def _with_index(
    linked: Linked, settings: Scenarios, years: range, errors: int = 0
) -> RandomNumbers:
    index, known_years = linked.index.factors, linked.index.sharing.years
    random = RandomNumbers.of(settings.seed, settings.runs, max(errors, index.values.size))
    known, forecast = random.index_draws(index) if linked.draws is None else linked.draws, None
    if settings.start is None or settings.start > known_years[-1]:
        forecast = linked.forecast
    else:  # an earlier start must not see the index of later years
        known_years = known_years[known_years < settings.start]
    if linked.draws is None:
        random = replace(random, lent=tuple(known_years.tolist()))
    return random.with_index(known, known_years, years, linked.autocorrelation, forecast)


def _check(subjects: Mapping[str, Subject], linked: Linked | None, settings: Scenarios) -> None:
    """Refuse what cannot be meant, before any work is done."""
    for name, subject in subjects.items():
        spec = subject.stock.spec
        low, high = spec.years[0] + max(spec.recruitment_lag, 1), spec.years[1] + 1
        if settings.start is not None and not low <= settings.start <= high:
            raise InputError(
                f'start: "{name}" can start from {low} to {high}. Choose one of those.'
            )
        for scenario in settings.scenario:
            if settings.recruitment_of(name, scenario).residuals == "index" and not linked:
                raise InputError(
                    f'scenario "{scenario.name}": residuals = "index" needs the run of a linked '
                    'fit. Use "lognormal".'
                )
    own = [settings.stock.get(name) for name in subjects]
    shared: dict[str, object] = {
        "limit": settings.limit
        and settings.limit.ssb
        and sum(not (s and s.limit) for s in own) > 1,
        "target": settings.target
        and settings.target.ssb
        and sum(not (s and s.target) for s in own) > 1,
    }
    agreed = settings.ices and settings.ices.model_fields_set - {"simulation", "sigma", "seed"}
    shared["ices"] = agreed and sum(not (s and s.ices) for s in own) > 1
    for scenario in settings.scenario:
        several = sum(scenario.fishing(name) is scenario for name in subjects) > 1
        levels = [level.ssb for level in (scenario.trigger, scenario.cutoff) if level]
        shared[f'scenario "{scenario.name}"'] = several and any([*levels, *(scenario.catch or ())])
    for place in (place for place, found in shared.items() if found):
        table = "scenario.stock" if place.startswith("scenario") else "stock"
        raise InputError(
            f"{place}: one amount cannot serve several stocks. Give each its own under "
            f"[{table}.NAME], or choose one stock."
        )


def _notes(results: Mapping[str, Projected]) -> list[tuple[str, str]]:
    notes = [(name, f"skipped, as {r.skipped}.") for name, r in results.items() if r.skipped]
    return notes + [(name, note) for name, r in results.items() for note in dict.fromkeys(r.notes)]


def _about(
    results: Mapping[str, Projected], subjects: Mapping[str, Subject], settings: Scenarios
) -> pd.DataFrame:
    rows = []
    for name, result in results.items():
        row = {"stock": name, "projected": not result.skipped, "reason": result.skipped}
        if subject := subjects.get(name):
            drawn = "covariance" if settings.uncertainty and subject.spread.known else "none"
            row |= {"fit": subject.basis, "uncertainty": "mcmc" if subject.sampled else drawn}
        rows.append(row | result.about | {"runs": settings.runs, "seed": settings.seed})
    return pd.DataFrame(rows)

"""A projection's assumptions in words, and warnings where it leaves the range of the past."""

from collections.abc import Iterator, Mapping

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.engine import Paths
from multirec.advice.projector import Projector
from multirec.advice.recruiting import Recruiting
from multirec.arrays import Integers, Vector
from multirec.formats.ices import AdviceError
from multirec.formats.scenarios import ScenarioFishing

_BEYOND = 1.1  # how far outside the past a figure must be
_RECENT, _UNLIKE_RECENT = 10, 1.5  # year classes, and a ratio to their mean
_RESIDUALS = {
    "index": "lognormal residuals that follow the shared index",
    "lognormal": "lognormal residuals",
    "bootstrap": "resampled residuals",
    "blocks": "residuals resampled in blocks",
    "arma": "ARMA residuals",
    "none": "no residuals",
}


def recruitment_in_words(recruiting: Recruiting) -> str:
    assessed, past, late = recruiting.assessed, recruiting.past, recruiting.assessed.late
    used = assessed.years[past.chosen]
    if recruiting.given.curve == "recent":
        level = np.exp(np.log(assessed.estimate.history.recruits[0, past.chosen]).mean())
        words = (
            f"the geometric mean of the year classes {used[0]}-{used[-1]}, {level:.6g}, and less "
            f"in step with spawning output below {recruiting.impaired_below:.6g}"
        )
    elif past.fit:
        words = f"a {past.fit.curve.title} curve fitted to the year classes {used[0]}-{used[-1]}"
    elif late:
        words = f"{late.multiplier:g} times the assessment's {late.base} recruitment"
    else:
        words = "the assessment's stock-recruit curve"
    residuals = _RESIDUALS[recruiting.method]
    if recruiting.method in ("index", "lognormal"):
        residuals += f", of SD {past.sigma:.2g}"
    return f"{words}. From the {recruiting.years[0]} year class on, with {residuals}"


def years_in_words(assessed: AssessedStock, benchmark: bool = False) -> Iterator[tuple[str, str]]:
    """The years whose biology and selectivity are projected."""
    settings = assessed.settings if benchmark else assessed.settings.forecast or assessed.settings
    for item in ("biology", "selectivity"):
        first, last = (y + assessed.origin * (y <= 0) for y in getattr(settings, f"{item}_years"))
        back = max(last - assessed.origin, 0)
        first, last = max(first - back, assessed.years[0]), last - back
        yield item, f"as in {last}" if first == last else f"the mean of {first}-{last}"


def fishing_in_words(
    projector: Projector, fishing: ScenarioFishing, error: AdviceError | None, deterministic: Paths
) -> str:
    parts, recent = [], projector.settings.recent_years
    if fishing.catch:
        parts.append(f"Given {fishing.catch_is or 'dead'} catches")
    if fishing.rule:
        rules = {"forecast": "the stock's own forecast settings", "ices": "the ICES rule"}
        parts.append(rules.get(fishing.rule, "the 40-10 rule"))
    elif fishing.sets_f or not fishing.catch:
        level = f"the mean F of the last {recent} years" if recent > 1 else "the last year's F"
        level = "a given F" if fishing.f else f'F at "{fishing.point}"' if fishing.point else level
        parts.append(f"a multiple of {level}" if fishing.f_multiplier else level)
    words, measure = ", then ".join(parts), projector.targets.conditions.f_measure
    words = f"{words[0].upper()}{words[1:]}. F ({measure}) ends at {deterministic.f[-1, 0]:.3g}"
    if error and (error.f or error.ssb):
        words += f", with errors of {error.f:g} in F and {error.ssb:g} in the stock that is seen"
    forecast = projector.assessed.settings.forecast
    if forecast and forecast.f is not None and fishing.rule != "forecast":
        words += '. Its own forecast\'s rule and catches are not used: see rule = "forecast"'
    return words


def beyond_the_past(
    assessed: AssessedStock, years: Integers, projected: Mapping[str, Vector], what: str
) -> list[str]:
    """`projected` has the medians of "ssb" and "catch", from the first of `years`."""
    history, past, notes = assessed.estimate.history, assessed.years <= assessed.origin, []
    for name, words, seen in (
        ("ssb", "spawning output", history.ssb[0, past]),
        ("catch", "the catch", history.dead_catch[0, past]),
    ):
        values = projected[name]
        if values.max() > _BEYOND * seen.max() > 0:
            year, ratio = years[values.argmax()], values.max() / seen.max()
            found = f"{words} rises to {ratio:.2g} times the highest that was estimated, in {year}"
        elif name == "ssb" and _BEYOND * values.min() < seen.min():
            year, ratio = years[values.argmin()], values.min() / seen.min()
            found = f"{words} falls to {ratio:.2g} times the lowest that was estimated, in {year}"
        else:
            continue
        notes.append(f"in {what}, {found}. No data show how the stock behaves there.")
    return notes


def unlike_recent(recruiting: Recruiting, mean: Vector, what: str) -> list[str]:
    """A warning if the `mean` projected recruits are far above those of the last informed years."""
    assessed, seen = recruiting.assessed, recruiting.past.seen
    recruits, years = (
        each[seen][-_RECENT:] for each in (assessed.estimate.history.recruits[0], assessed.years)
    )
    if len(years) < _RECENT or (ratio := mean.mean() / recruits.mean()) < _UNLIKE_RECENT:
        return []
    return [
        f"in {what}, recruitment averages {ratio:.2g} times that of the year classes {years[0]}-"
        f'{years[-1]}. To project theirs, set recruitment = {{ curve = "recent" }}.'
    ]

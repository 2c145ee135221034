"""What a forecast assumes, and what its reader should be warned of."""

from collections.abc import Iterable, Iterator

import numpy as np

from multirec.advice.assessed import own_forecast
from multirec.advice.assumptions import beyond_the_past
from multirec.advice.forecast.forecaster import Forecaster
from multirec.advice.forecast.limits import asked_intensity
from multirec.formats.advice import Decision
from multirec.spec.base import span
from multirec.spec.benchmarks import Benchmarks, Forecast, Period

_RECENT, _UNLIKE_RECENT = 10, 1.5  # year classes, and a ratio to their mean
_ANCHORS = {
    "unfished": "unfished spawning output",
    "virgin": "virgin spawning output",
    "msy": "spawning output at MSY",
}


def assumptions(forecaster: Forecaster, decision: Decision) -> Iterator[tuple[str, str]]:
    """Each is an item, and the words for it."""
    settings, assessed = forecaster.settings, forecaster.assessed
    if own_forecast(assessed.spec.benchmarks or Benchmarks()).f is None:
        yield "settings", "the defaults and those asked for, as the stock has none of its own"
    yield "OFL", f"the dead catch at {_limit(forecaster)}"
    yield "buffer", _buffer(settings)
    yield "control rule", _rule(forecaster)
    given = [row for row in settings.catches if row.year in forecaster.years]
    kinds = dict.fromkeys("F" if row.catch is None else f"{row.basis} catch" for row in given)
    years = _ranges(row.year for row in given) if given else ""
    yield "given catches", f"as {' or '.join(kinds)}, in {years}" if given else "none"
    shared = f"their F {_over(forecaster, settings.allocation_years)}"
    yield (
        "fleets",
        f"fish in proportion to {'the given relative F' if settings.allocation else shared}",
    )
    if limits := _limits(settings):
        yield "caps and shares", limits
    yield "recruitment", _recruitment(forecaster)
    for item, key, period in (
        ("weight and maturity", "size", settings.biology_years),
        ("natural mortality", "mortality", settings.biology_years),
        ("selectivity", "selectivity", settings.selectivity_years),
    ):
        follows = "from the model's parameters and tables for each year"
        yield item, follows if key in settings.continued else _over(forecaster, period)
    yield "F", assessed.estimate.future.f_measure
    yield (
        "depletion",
        f"spawning output over the virgin {assessed.estimate.history.unfished[0]:.6g}",
    )
    if assessed.spec.calendar.seasons_as_years:
        yield "years", f"those of the model, each of {sum(assessed.spec.seasons):g} months"
    if assessed.spread.known:
        yield "standard errors", _errors(forecaster)
        tail = 100 * decision.probability / 2
        yield (
            "states of nature",
            f"the {tail:g}% and {100 - tail:g}% quantiles of {axis(forecaster, decision)}",
        )


def axis(forecaster: Forecaster, decision: Decision) -> str:
    return decision.axis or f"spawning output in {forecaster.years[0]}"


def _ranges(years: Iterable[int]) -> str:
    distinct = np.unique(list(years))
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _over(forecaster: Forecaster, period: Period) -> str:
    years = forecaster.assessed.years
    first, last = (max(year + years[-1] * (year <= 0), years[0]) for year in period)
    return f"as in {last}" if first == last else f"as averaged over {first}-{last}"


def _limit(forecaster: Forecaster) -> str:
    benchmarks, f = forecaster.assessed.settings, forecaster.settings.f
    named = {
        "spr": f"the F that leaves an SPR of {100 * benchmarks.spr:g}%",
        "depletion": f"the F that leaves a depletion of {100 * benchmarks.depletion:g}%",
        "f01": "F0.1",
        "recent": f"F {_over(forecaster, forecaster.settings.allocation_years)}",
    }
    words = named.get(str(f), "a given F")
    if f == "msy":
        proxy = named.get(str(benchmarks.msy))
        words = f"{proxy}, which stands for F at MSY" if proxy else "F at MSY"
    measure = forecaster.assessed.estimate.future.apical_measure
    return f"{words}. The {measure} is then {forecaster.estimate.intensity[0]:.3g}"


def _buffer(settings: Forecast) -> str:
    on = "the OFL" if settings.buffer_on == "catch" else "F"
    if risk := settings.risk:
        return (
            f"on {on}, from a P* of {risk.p_star:g} and a sigma of {risk.sigma:g}, which grows by "
            f"{100 * risk.growth:g}% of that each year"
        )
    if values := [row.value for row in settings.buffers]:
        return f"on {on}, from {min(values):g} to {max(values):g} by year"
    return (
        "none, so the ABC is the OFL" if settings.buffer == 1 else f"{settings.buffer:g} times {on}"
    )


def _rule(forecaster: Forecaster) -> str:
    if not (rule := forecaster.settings.rule):
        return "none"
    closed = f", and the fishery closes below {100 * rule.closure:g}%" if rule.closure else ""
    return (
        f"{'the catch' if rule.lowers == 'catch' else 'F'} falls along a line below "
        f"{100 * rule.top:g}% of {_ANCHORS[rule.anchor]} ({forecaster.estimate.anchor[0]:.6g}), to "
        f"nothing at {100 * rule.cutoff:g}%{closed}"
    )


def _limits(settings: Forecast) -> str:
    parts = [f"{name} takes at most {cap:g}" for name, cap in settings.fleet_caps.items()]
    parts += [f"area {cap.area} gives at most {cap.catch:g}" for cap in settings.area_caps]
    for row in settings.catch_shares:
        total = sum(row.shares.values())
        shares = ", ".join(f"{name} {share / total:.1%}" for name, share in row.shares.items())
        parts.append(f"the shares from {row.year} are {shares}")
    start = f", from {settings.limits_from}" if settings.limits_from else ""
    basis = (
        settings.catch_basis.replace("_", " ")
        if "_" in settings.catch_basis
        else f"{settings.catch_basis} weight"
    )
    return f"in {basis}{start}: {'; '.join(parts)}" if parts else ""


def _recruitment(forecaster: Forecaster) -> str:
    assessed, late = forecaster.assessed, forecaster.assessed.late
    words = "the assessment's stock-recruit curve"
    if late and assessed.spec.recruitment.form != "survival":
        mean = f"the mean of {_ranges(span(late.mean_years or (0, 0)))}"
        words = {"curve": words, "unfished": "unfished recruitment", "mean": mean}[late.base]
        words = words if late.multiplier == 1 else f"{late.multiplier:g} times {words}"
    if forecaster.estimate.deviations.any():
        words += ", with deviations that are given or that fade from the last one"
    if assessed.estimate.history.shifts.any():
        words += ", with the model's regime"
    if assessed.spec.recruitment.driver:
        words += ", with no effect of its environmental driver"
    if forecaster.unseen:
        words += f". The year classes {_ranges(forecaster.unseen.years)} follow the other stocks"
    return words


def _errors(forecaster: Forecaster) -> str:
    settings, words = forecaster.settings, "from the parameters"
    if forecaster.recruits_vary and settings.deviations.act_on != "nothing":
        words += f", and from future recruitment (sigma_r {forecaster.assessed.sigma:.2g})"
        if settings.deviations.act_on == "stock":
            words += ", which acts on the stock after the OFL and the catches are set"
    if settings.implementation_sd:
        words += f". The catch taken has an error of {settings.implementation_sd:g} in its log"
    return words


def warnings_about(forecaster: Forecaster) -> Iterator[str]:
    assessed, paths, years = forecaster.assessed, forecaster.paths, forecaster.years
    if not assessed.spread.known:
        unfitted = forecaster.subject.basis == "not fitted"
        cause = "it was not fitted" if unfitted else "its Hessian is not positive definite"
        yield f"{cause}, so its advice has no standard errors and no states of nature."
    if paths.short.any():
        yield (
            f"it cannot supply the catch of {_ranges(years[paths.short[:, 0]])}. F is held at the "
            f"model's cap of {assessed.spec.fishing.cap:g}, and less is taken."
        )
    elif forecaster.settings.smooth_cap and paths.fleet_f.max() > 0.9 * assessed.spec.fishing.cap:
        yield (
            f"a fleet's F is near the model's cap of {assessed.spec.fishing.cap:g}. As in Stock "
            "Synthesis it is drawn to that cap, so the catch taken differs from the catch set."
        )
    asked = asked_intensity(assessed.estimate, forecaster.targets, forecaster.settings)[0]
    if not np.isclose(used := forecaster.estimate.intensity[0], asked, rtol=1e-3, atol=1e-6):
        yield (
            f"as in Stock Synthesis, the OFL's sum of F is {used:.3g} and not {asked:.3g}, since "
            f"that is near or above the model's cap of {assessed.spec.fishing.cap:g}."
        )
    totals = {name: forecaster.totals(paths, name)[:, 0] for name in ("ssb", "catch", "ofl")}
    if (over := totals["catch"] > totals["ofl"] * (1 + 1e-3) + 1e-9).any():
        yield f"its catch is above the OFL in {_ranges(years[over])}."
    yield from beyond_the_past(assessed, years, totals, "the forecast")
    seen = assessed.estimate.history.recruits[0, assessed.resolved > 0.1][-_RECENT:]
    ratio = paths.recruits.mean() / seen.mean() if len(seen) == _RECENT else 1.0
    if not 1 / _UNLIKE_RECENT < ratio < _UNLIKE_RECENT:
        yield (
            f"in the forecast, recruitment averages {ratio:.2g} times that of the last {_RECENT} "
            "year classes that its data inform."
        )

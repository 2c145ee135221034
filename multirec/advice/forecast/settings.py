"""A stock's forecast settings, with the user's changes and catches."""

from collections.abc import Mapping, Sequence
from typing import Any

from multirec.advice.assessed import own_forecast
from multirec.advice.conditions import Unprojectable
from multirec.errors import InputError
from multirec.formats.toml import validated
from multirec.spec import Specification
from multirec.spec.benchmarks import Benchmarks, Forecast
from multirec.spec.forecast import GivenCatch

MOST_YEARS = 500
_ADVICE_YEARS = 2  # after the last catch that the user gives
_BUFFERS = ("buffer", "buffers", "risk")
_NO_SETTINGS = (
    "it has no forecast settings of its own, so this advice is NOT by its assessment's rules: F is "
    "at the target SPR, with no control rule, buffer or given catches but those asked for here. A "
    "Stock Synthesis stock has none if forecast.ss asks for no forecast, or if an earlier release "
    "of multirec stored the run or converted the files: assess its own files again. Otherwise set "
    "f under [benchmarks.forecast]."
)


def forecast_for(
    spec: Specification,
    changes: Mapping[str, Any] | None = None,
    catches: Sequence[GivenCatch] = (),
    name: str = "stock",
) -> tuple[Forecast, list[str]]:
    """The settings, and warnings about them. `catches` replace the stock's own in their years."""
    benchmarks, changes = spec.benchmarks or Benchmarks(), dict(changes or {})
    own, last = own_forecast(benchmarks), spec.years[1]
    if own.unsupported:
        raise Unprojectable(
            f"its forecast cannot be followed: {'; '.join(own.unsupported)}. Correct forecast.ss, "
            "and assess the stock again"
        )
    warnings = [_NO_SETTINGS] if own.f is None and "f" not in changes else []
    content: dict[str, Any] = own.model_dump() | {"f": "spr" if own.f is None else own.f}
    if any(key in changes for key in _BUFFERS):
        content |= {"buffer": 1.0, "buffers": [], "risk": None}
        content |= {"buffer_on": "catch"} if "risk" in changes else {}
        # A catch that stood under the old buffer must not fall under the new one
        content["catches"] = [row | {"adjusted": False} for row in content["catches"]]
    if isinstance(changes.get("rule"), Mapping) and content["rule"]:
        changes["rule"] = content["rule"] | dict(changes["rule"])
    content |= changes | ({"rule": None} if changes.get("rule") is False else {})
    forecast = validated(Forecast, content, f'the forecast of "{name}"')
    if catches:
        years = {row.year for row in catches}
        kept = [row for row in forecast.catches if row.year not in years]
        enough = max(forecast.years, max(years) - last + _ADVICE_YEARS)
        update = {"catches": [*kept, *catches], "years": changes.get("years", enough)}
        forecast = forecast.model_copy(update=update)
        warnings += _gaps(spec, forecast, catches)
    asked = [*catches, *(forecast.catches if "catches" in changes else ())]
    for row in (row for row in asked if not 0 < row.year - last <= forecast.years):
        raise InputError(
            f'stock "{name}": a catch is given for {row.year}, but its forecast runs from '
            f"{last + 1} to {last + forecast.years}. Remove that row, or change the years."
        )
    if forecast.years > MOST_YEARS:
        raise Unprojectable(f"a forecast is limited to {MOST_YEARS} years. Ask for fewer")
    _require_benchmarks(benchmarks, forecast)
    return forecast, warnings


def _gaps(spec: Specification, forecast: Forecast, catches: Sequence[GivenCatch]) -> list[str]:
    """What was left out of the catches since the assessment is taken by the control rule."""
    last, warnings = spec.years[1], []
    known = {row.year for row in forecast.catches}
    if years := [y for y in range(last + 1, max(r.year for r in catches)) if y not in known]:
        listed = ", ".join(map(str, years[:10]))
        warnings.append(f"no catch is given for {listed}, so the advised catch is taken then.")
    active = {row.fleet for row in spec.data.catch if row.year == last and row.catch > 0}
    for year in sorted({row.year for row in catches}):
        named = {row.fleet for row in catches if row.year == year}
        if None not in named and (missing := sorted(active - named)):
            warnings.append(
                f"no catch is given for {', '.join(missing[:10])} in {year}, so the control rule "
                "sets it. Give 0 for a fleet that caught nothing."
            )
    if scaled := [fleet.name for fleet in spec.fleets if fleet.catch_multiplier]:
        warnings.append(
            f"the given catches are taken for true, without the catch multiplier of {scaled[0]}."
        )
    return warnings


def _require_benchmarks(benchmarks: Benchmarks, forecast: Forecast) -> None:
    """A benchmark setting that is not followed must not reach the advice."""
    at_msy = forecast.f == "msy" or (forecast.rule and forecast.rule.anchor == "msy")
    idle = {
        "MSY option": not at_msy,
        "the spr target": forecast.f != "spr" and not (at_msy and benchmarks.msy == "spr"),
        "the depletion target": forecast.f != "depletion"
        and not (at_msy and benchmarks.msy == "depletion"),
        "the curve years": True,
    }
    for problem in benchmarks.unsupported:
        if not any(problem.startswith(words) and unused for words, unused in idle.items()):
            raise Unprojectable(
                f"its benchmarks cannot be followed: {problem.partition(', so ')[0]}. Correct "
                "that, and assess the stock again"
            )

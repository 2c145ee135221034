"""Changes that a region file can make to a stock from any source."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from multirec.errors import InputError
from multirec.spec.base import span
from multirec.spec.parameters import Scalar, map_parameters, named_parameters, nearest_names
from multirec.spec.stock import Specification

_NATURAL_BOUNDS = {
    "steepness": (0.2, 1.0),
    "sigma_r": (0.01, 5.0),
    "autocorrelation": (-0.99, 0.99),
}


def describe(error: ValidationError) -> str:
    """The problems that pydantic found, one to a line, each after its place."""
    lines = []
    for problem in error.errors():
        place = ".".join(str(key) for key in problem["loc"] if "[" not in str(key))
        message = in_words(problem)
        lines.append(f"{place}: {message}" if place else message)
    return "\n".join(lines)


def in_words(problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors, without its terms."""
    kind, about = problem["type"], problem.get("ctx", {})
    if kind == "too_long":
        count, most = about["actual_length"] or "too many", about["max_length"]
        return f"there are {count} entries, and the limit is {most}. Give at most {most}."
    if kind == "too_short":
        return f"there are too few entries. Give at least {about['min_length']}."
    message = problem["msg"].removeprefix("Input ")
    if kind in ("model_type", "dict_type"):
        message = "should be a table of keys and values"
    known = {
        "value_error": message.removeprefix("Value error, "),
        "missing": "a value is missing. Add it.",
        "extra_forbidden": f"{message}. Remove this key, or correct its spelling.",
    }
    refusal = f"{repr(problem['input'])[:60]} is not allowed: {message[0].lower()}{message[1:]}."
    return known.get(kind, refusal)


def with_deviations(
    spec: Specification, years: tuple[int, int] | None = None, sigma_r: float | None = None
) -> Specification:
    """Switch recruitment deviations on, or override their years or sigma_r.

    `years` become the only years with deviations. By default a stock keeps the years that it
    estimates, or frees its main period, or else gets every model year. A stock that had deviations
    keeps its bias ramp and constraint. One that had none gets no bias adjustment, so that with
    all deviations at zero it is the model it was. A given `sigma_r` is fixed.
    """
    content = spec.model_dump()
    recruitment, old = content["recruitment"], spec.recruitment.deviations
    if sigma_r is not None:
        recruitment["sigma_r"] = {"value": sigma_r}
    estimated = old is not None and any(period.phase for period in old.periods)
    if years is None and old and not estimated:
        recruitment["deviations"]["main"] |= {"phase": 2, "bias_adjustment": None}
    elif years is not None or not old:
        years = years or spec.years
        main: dict[str, Any] = {"years": years, "phase": (old and old.main.phase) or 2}
        if old:
            known = {
                year: value
                for period in old.periods
                for year, value in zip(span(period.years), period.values or [], strict=False)
            }
            main["values"] = [known.get(year, 0.0) for year in span(years)]
            recruitment["deviations"] |= {"early": None, "main": main, "late": None}
        else:
            ramp = {"years": (years[0], years[0], years[1], years[1]), "maximum": 0.0}
            recruitment["deviations"] = {"main": main, "bias_ramp": ramp}
    return validated_edit(content, "deviations")


def require_parameters(names: Iterable[str], known: Sequence[str], option: str) -> None:
    """Refuse a name that is no parameter's, and suggest the nearest."""
    for name in (name for name in names if name not in known):
        near = nearest_names(name, known)
        raise InputError(f'{option}: no parameter is named "{name}". Try {near}.')


def with_estimated(spec: Specification, names: Iterable[str]) -> Specification:
    """Free fixed parameters, in the last phase. Their priors then count.

    A name is a parameter's ("steepness"), or a group's ("natural_mortality", "growth.female").
    A group holds the parameters of every growth pattern.
    """
    scalars = dict(named_parameters(spec))
    chosen: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        group = [name] if name in scalars else [n for n in scalars if _in_group(n, name)]
        if not group:
            require_parameters([name], list(scalars), "estimate")
        chosen.update(n for n in group if n == name or not _has_parent(n, scalars))
    phase = max((scalar.phase or 1 for scalar in scalars.values()), default=1)

    def free(name: str, scalar: Scalar) -> Scalar:
        if name not in chosen or scalar.phase:
            return scalar
        if scalar.lower is not None and scalar.lower == scalar.upper:
            raise InputError(f"estimate: the bounds of {name} are equal. Widen them in its source.")
        lower, upper = _NATURAL_BOUNDS.get(name, (None, None))
        return scalar.model_copy(
            update={
                "phase": phase,
                "lower": lower if scalar.lower is None else scalar.lower,
                "upper": upper if scalar.upper is None else scalar.upper,
            }
        )

    return validated_edit(map_parameters(spec, free).model_dump(), "estimate")


def _in_group(name: str, group: str) -> bool:
    forms = name, re.sub(r"^growth_patterns\.\d+\.", "", name)
    return any(form.startswith(f"{group}.") for form in forms)


def _has_parent(name: str, scalars: dict[str, Scalar]) -> bool:
    return any(name.startswith(f"{other}.") for other in scalars)


def validated_edit(content: dict[str, Any], option: str) -> Specification:
    try:
        return Specification.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{option}: {describe(error)}") from None

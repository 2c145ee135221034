"""Add covariates to a model from any source, as a region file or an argument asks."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StrictBool, model_validator

from multirec.errors import InputError
from multirec.formats.covariates import CovariateSource
from multirec.formats.toml import validated
from multirec.spec import Parameter, Scalar, Specification, named_parameters
from multirec.spec.base import Positive, Years, span
from multirec.spec.covariates import Covariate, require_usable
from multirec.spec.edits import validated_edit
from multirec.spec.inheritance import growth_rates, log_offsets, mortality_rates
from multirec.spec.parameters import map_parameters

# The sd of the process error, where none is given
_USUAL_SD = {"catchability": 0.2, "natural_mortality": 0.2, "growth": 0.1}
_OTHER_SD = 0.1
_STEEPEST = 10.0
_REGIME_WIDTH = 0.25
_OF_THE_DRIVER = ("process_error", "sd", "scaling", "years")


class Placement(BaseModel):
    """What a covariate acts on, and how."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    on: str = "recruitment"
    fleet: str | None = None
    form: Literal["linear", "polynomial", "regime"] = "linear"
    degree: Annotated[int, Field(ge=2, le=6)] | None = None
    process_error: StrictBool = True
    sd: Positive | None = None
    scaling: Literal["all", "covariates", "none"] = "all"
    years: Years | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.degree and self.form != "polynomial":
            raise ValueError('degree needs form = "polynomial". Add that, or remove it.')
        if self.fleet and self.on != "catchability":
            raise ValueError('fleet goes with on = "catchability". Add that, or remove it.')
        if self.sd and (self.on == "recruitment" or not self.process_error):
            raise ValueError(
                "sd is that of the process error, and recruitment's is sigma_r. Remove it."
            )
        return self


class _Entry(CovariateSource, Placement):
    pass


def read_entries(entries: Sequence[Mapping[str, Any]]) -> list[tuple[Covariate, Placement]]:
    checked = [validated(_Entry, entry, "covariates") for entry in entries]
    return [(entry.read(), entry) for entry in checked]


def with_covariates(
    spec: Specification, covariates: Sequence[tuple[Covariate, Placement]]
) -> Specification:
    """The covariates that act on one thing share a driver, which is named after it."""
    if covariates and spec.recruitment.calendar:
        raise InputError(
            "covariates: they go by the model's own years, which for a stock with a calendar are "
            "not the calendar's. Put them into the model's own files, by those years."
        )
    groups: dict[str, list[tuple[Covariate, Placement]]] = {}
    for covariate, place in covariates:
        groups.setdefault(driver_name(spec, place), []).append((covariate, place))
    for name, group in groups.items():
        spec = _with_driver(spec, name, group)
    return spec


def without_process_error(spec: Specification) -> list[str]:
    """A warning for each driver that has none."""
    deviations = spec.recruitment.deviations
    varied = deviations and any(period.phase for period in deviations.periods)
    return [
        f"the covariates on {name} have no process error. Tests of such a model find an effect "
        "in about half of the cases that have none (type I error), and its intervals are too "
        "narrow (Maunder and Watters 2003). Keep the process error."
        for name, driver in spec.environment.items()
        if not (varied if name == spec.recruitment.driver else driver.process_error)
    ]


def driver_name(spec: Specification, place: Placement) -> str:
    if place.on != "catchability":
        return place.on
    indexed = list(dict.fromkeys(row.fleet for row in _index_rows(spec)))
    if (place.fleet or (indexed[0] if len(indexed) == 1 else None)) not in indexed:
        raise InputError(
            "covariates: catchability needs a fleet that has an index. Give fleet as one of: "
            f"{', '.join(indexed) or 'there are none'}."
        )
    return f"{place.fleet or indexed[0]}.catchability"


def driver_years(spec: Specification, name: str) -> tuple[int, int]:
    if name == "recruitment" and (deviations := spec.recruitment.deviations):
        periods = [
            p for p in deviations.periods if deviations.link_early or p is not deviations.early
        ]
        starts = [period.years[0] for period in periods if period.phase]
        return min(starts, default=spec.years[0]), spec.years[1]
    years = [row.year for row in _index_rows(spec) if name == f"{row.fleet}.catchability"]
    return (min(years), max(years)) if years else spec.years


def _index_rows(spec: Specification) -> list[Any]:
    at_age = [row for row in spec.data.numbers_at_age if spec.fleet(row.fleet).kind == "survey"]
    return [row for row in (*spec.data.indices, *at_age) if row.fit]


def _with_driver(
    spec: Specification, name: str, group: Sequence[tuple[Covariate, Placement]]
) -> Specification:
    if name in spec.environment or (name == "recruitment" and spec.recruitment.driver):
        raise InputError(f"covariates: {name} has a driver already. Keep one of the two.")
    shared: dict[str, Any] = {}
    for key, place in ((key, place) for key in _OF_THE_DRIVER for _, place in group):
        value = getattr(place, key)
        if key in place.model_fields_set and shared.setdefault(key, value) != value:
            raise InputError(f"covariates: those on {name} differ in {key}. Give it once.")
    place = Placement(on=group[0][1].on, **shared)
    years = place.years or driver_years(spec, name)
    years = years[0], min(years[1], spec.years[1])
    require_usable([c for c, _ in group], span(years) or span(spec.years), name)
    phase = max((scalar.phase or 1 for _, scalar in named_parameters(spec)), default=1)
    driver: dict[str, Any] = {"years": years, "scaling": place.scaling, "effects": {}}

    if name == "recruitment":
        content = spec.model_dump()
        content["recruitment"]["driver"] = name
        _set_deviations(spec, content["recruitment"], place.process_error)
    else:
        spec, driver["logged"] = _driven(spec, name)
        content = spec.model_dump()
        if place.process_error:
            sd = place.sd or _USUAL_SD.get(place.on, _OTHER_SD)
            driver["process_error"] = {"sd": sd, "phase": phase}
    for covariate, own in group:
        rows = [
            {"name": covariate.name, "year": int(year), "value": value, "se": se or None}
            for year, value, se in zip(covariate.years, covariate.values, covariate.se, strict=True)
        ]
        held = [row for row in content["data"]["covariates"] if row["name"] == covariate.name]
        if held and held != rows:
            raise InputError(f'covariates: two are named "{covariate.name}". Give one a name.')
        content["data"]["covariates"] += [] if held else rows
        driver["effects"][covariate.name] = _effect(covariate.within(span(years)), own, phase)
    content["environment"][name] = driver
    return validated_edit(content, "covariates")


def _effect(covariate: Covariate, place: Placement, phase: int) -> dict[str, Any]:
    """The covariate is standardised, so slopes are for one standard deviation of it."""
    centre, unit = float(covariate.values.mean()), float(covariate.values.std())
    slope = {"value": 0.0, "lower": -_STEEPEST, "upper": _STEEPEST, "phase": phase}
    count = (place.degree or 2) if place.form == "polynomial" else 1
    if len(np.unique(covariate.values)) <= count:
        raise InputError(
            f'covariate "{covariate.name}" takes too few values for degree {count}. Lower it.'
        )
    effect: dict[str, Any] = {"slope": [slope] * count, "centre": centre, "unit": unit}
    if place.form == "regime":
        low, high = (np.quantile(covariate.values, [0.1, 0.9]) - centre) / unit
        midpoint: dict[str, Any] = {"value": (low + high) / 2}
        if len(np.unique(covariate.values)) > 2 and low < high:
            midpoint |= {"lower": low, "upper": high, "phase": phase + 1}
        effect |= {"form": "regime", "midpoint": midpoint, "width": _REGIME_WIDTH}
    return effect


def _set_deviations(spec: Specification, recruitment: dict[str, Any], process_error: bool) -> None:
    deviations = spec.recruitment.deviations
    if not process_error:
        recruitment["deviations"] = None
    elif not deviations or not any(period.phase for period in deviations.periods):
        raise InputError(
            "covariates: recruitment's process error is its deviations, and this model estimates "
            "none. Switch them on with deviations = { sigma_r = ... }."
        )


def _driven(spec: Specification, driver: str) -> tuple[Specification, bool]:
    """The model with the driver on its parameters, and whether those are logarithms."""
    fleet = next((f for f in spec.fleets if driver == f"{f.name}.catchability"), None)
    if fleet and fleet.index.mirror:
        raise InputError(
            f'covariates: the q of "{fleet.name}" mirrors another, so it cannot vary. Make it a '
            "parameter of its own in the model."
        )
    # In a validated copy each parameter is an object of its own, by which it is known here.
    spec = _with_own_q(spec, fleet.name) if fleet else spec.checked()
    known = {name: p for name, p in named_parameters(spec) if isinstance(p, Parameter)}
    logarithms = {id(parameter) for parameter in _logarithms(spec)}
    if rates := _rates(spec).get(driver):
        # Offsets are left alone, since they follow the parameter that they are added to.
        chosen = {id(p) for p in rates if isinstance(p, Parameter)} - logarithms
    else:
        named = spec.fleet(fleet.name).index.q if fleet else known.get(driver)
        chosen = {id(named)} if named else set()
    if not chosen:
        near = get_close_matches(driver, [*known, *_USUAL_SD, "recruitment"], n=4, cutoff=0.4)
        hint = f" Did you mean {' or '.join(near)}?" if near else ""
        raise InputError(
            f'covariates: this model has no "{driver}" that can vary. Use recruitment, '
            f"catchability, natural_mortality, growth, or a parameter's name.{hint}"
        )

    def mark(name: str, scalar: Scalar) -> Scalar:
        if id(scalar) not in chosen:
            return scalar
        if getattr(scalar, "driver", None):
            raise InputError(f"covariates: {name} has a driver already. Keep one of the two.")
        return scalar.model_copy(update={"driver": driver})

    return map_parameters(spec, mark), chosen <= logarithms


def _with_own_q(spec: Specification, name: str) -> Specification:
    """A q that floats takes its best value, and so does one that is estimated."""
    content = spec.model_dump()
    index = next(fleet["index"] for fleet in content["fleets"] if fleet["name"] == name)
    if spec.fleet(name).index.floats:
        free = {"lower": -40.0, "upper": 40.0, "phase": 1, "soft_bounds": False}
        index["q"] = (index["q"] or {"value": 0.0}) | free
        index["floating"] = index["floating_bias_correction"] = False
    return validated_edit(content, "covariates")


def _rates(spec: Specification) -> dict[str, list[Any]]:
    """What a driver of "natural_mortality" or of "growth" may act on."""
    return {"natural_mortality": mortality_rates(spec), "growth": growth_rates(spec)}


def _logarithms(spec: Specification) -> list[Any]:
    """The parameters that are logarithms or log offsets, so that a driver is added to them."""
    own = spec.recruitment
    found: list[Any] = [own.log_r0, own.regime, own.log_alpha, own.log_beta, *log_offsets(spec)]
    found += [*own.area_logits, *own.pattern_logits, *own.time_logits]
    found += [event.logit for event in spec.settlements]
    found += (
        [parameter for _, parameter in named_parameters(spec.movement)] if spec.movement else []
    )
    return found + [fleet.index.q for fleet in spec.fleets if fleet.index.error != "normal"]

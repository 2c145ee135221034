"""Mortality, the sexes, recruitment, and the fleets' rates."""

from collections.abc import Iterator

import numpy as np

from multirec.arrays import Vector
from multirec.spec.inheritance import SEXES, Kind, getter, part_of, rate_chain, shape_chain
from multirec.spec.parameters import Parameter, named_parameters
from multirec.spec.plausibility.finding import (
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Check,
    Implausibility,
    chain_values,
    judged,
    kinds_of,
    mistake,
    oddity,
    place_of,
)
from multirec.spec.stock import Specification

_CORRELATION = Check(mistake, lambda v: abs(v) >= 1, "is no correlation. Keep it between -1 and 1.")
# The sds from the ages at which a cumulative normal has no digits left
_FARTHEST = 10
_ADULT_MORTALITY = (
    POSITIVE,
    Check(mistake, lambda v: v > 10, "is too high. Give a rate per year, not a percentage."),
    Check(oddity, lambda v: v > 3, "leaves under 5% of the adults alive each year. Check it."),
)


def findings(spec: Specification) -> Iterator[Implausibility]:
    yield from _mortality(spec)
    yield from _structure(spec)
    yield from _recruitment(spec)
    for name, parameter in named_parameters(spec):
        if isinstance(parameter, Parameter) and (changes := parameter.deviations):
            yield from judged(f"{name}.deviations.sd", changes.sd, NOT_NEGATIVE)
            place = f"{name}.deviations.autocorrelation"
            yield from judged(place, changes.autocorrelation, _CORRELATION)
    falling = Check(oddity, lambda v: v < 0, "makes the curve fall with size. Check its sign.")
    for fleet in spec.fleets:
        yield from judged(f"{fleet.name}.initial_f", fleet.initial_f, NOT_NEGATIVE)
        yield from judged(f"{fleet.name}.catch_multiplier", fleet.catch_multiplier, POSITIVE)
        yield from judged(f"{fleet.name}.predation", fleet.predation, NOT_NEGATIVE)
        if dead := fleet.discard_mortality:
            yield from judged(f"{fleet.name}.discard_mortality.level", dead.level, SHARE)
        for key in ("length_selectivity", "age_selectivity"):
            width = getattr(fleet, key).parameters.get("width")
            yield from judged(f"{fleet.name}.{key}.width", width, falling)


def _rates(spec: Specification, kind: Kind) -> list[list[float]]:
    """The values of each rate, once any offsets are applied."""
    count = len(spec.natural_mortality.female)
    return [chain_values(rate_chain(spec, place, kind)) for place in range(count)]


def mortality_at_age(spec: Specification, kind: Kind) -> Vector:
    """Roughly, over the first year: the forms that depend on length count as constant."""
    mortality, ages = spec.natural_mortality, np.arange(spec.max_age + 1)
    rates = np.array([values[0] for values in _rates(spec, kind)]) * spec.calendar.year_length
    if mortality.form == "breakpoints":
        return np.interp(ages, mortality.ages, rates)
    table = (row.values for row in spec.data.at_age if row.quantity == "natural_mortality")
    rates = rates[-1:] if mortality.form == "maturity" else rates
    return rates * np.array(next(table, np.ones(len(ages))))


def _mortality(spec: Specification) -> Iterator[Implausibility]:
    for kind in (kind for kind in kinds_of(spec) if getter(spec, "natural_mortality")(kind)):
        rates, place = _rates(spec, kind), place_of(kind, f"natural_mortality.{SEXES[kind.sex]}")
        yield from judged(place, [v for each in rates[:-1] for v in each], NOT_NEGATIVE)
        yield from judged(place, rates[-1], *_ADULT_MORTALITY)
        if spec.natural_mortality.form == "maturity":
            length = chain_values(shape_chain(spec, "length", kind))
            yield from judged(f"{place}_shape.length", length, POSITIVE)
    oldest = [row.values[-1] for row in spec.data.at_age if row.quantity == "natural_mortality"]
    yield from judged("at_age", oldest, *_ADULT_MORTALITY)


def _structure(spec: Specification) -> Iterator[Implausibility]:
    """The sex ratio, the change of sex, and platoons."""
    change = spec.sex_change
    no_males = Check(
        oddity,
        lambda v: v == 1 and spec.sexes == 2 and not change,
        "leaves no males. Set sexes to 1.",
    )
    rules = (SHARE,) if change and change.to == "female" else (POSITIVE, SHARE, no_males)
    for pattern in range(spec.n_patterns):
        place = place_of(Kind(0, pattern), "fraction_female")
        yield from judged(place, part_of(spec, "fraction_female", pattern), *rules)
    if change:
        yield from judged("sex_change.sd", change.sd, POSITIVE)
        yield from judged("sex_change.maximum", change.maximum, SHARE)
        yield from judged("sex_change.male_share", [change.male_share], SHARE)
        beyond = Check(
            mistake,
            lambda v: max(v - spec.max_age, -v) > _FARTHEST * change.sd.value > 0,
            f"is far outside the ages 0 to {spec.max_age}. Give it as an age.",
        )
        yield from judged("sex_change.midpoint", change.midpoint, beyond)
    if spec.platoons:
        yield from judged("platoons.sd_ratio", spec.platoons.sd_ratio, POSITIVE)


def _recruitment(spec: Specification) -> Iterator[Implausibility]:
    given = spec.recruitment
    logged = Check(mistake, lambda v: v > 40, "is too large. Give the logarithm of R0.")
    yield from judged("log_r0", given.log_r0, logged)
    steep = Check(mistake, lambda v: not 0.2 <= v <= 1, "is no steepness. Give 0.2 to 1.")
    bounded = given.form != "ricker_power"  # a domed curve can give more than R0 at a fifth of S0
    yield from judged("steepness", given.steepness, steep if bounded else POSITIVE)
    yield from judged("inflection", given.inflection, POSITIVE)
    yield from judged("minimum", given.minimum, SHARE)
    if (
        bounded
        and (h := given.steepness)
        and h.phase
        and ((h.lower or 0) < 0.2 or (h.upper or 2) > 1)
    ):
        yield oddity("steepness", "its bounds let it leave 0.2 to 1. Narrow them.")
    yield from judged("z_fraction", given.z_fraction, SHARE)
    yield from judged("shape", given.shape, POSITIVE)
    yield from judged("autocorrelation", given.autocorrelation, _CORRELATION)
    if not given.deviations:
        return
    wide = Check(oddity, lambda v: v > 3, "is very large for an sd of logarithms. Check it.")
    yield from judged("sigma_r", given.sigma_r, wide)
    ramp = given.deviations.bias_ramp
    shares = [
        share for period in given.deviations.periods for share in period.bias_adjustment or ()
    ]
    yield from judged(
        "recruitment.deviations",
        shares + ([ramp.maximum] if ramp else []),
        Check(
            mistake, lambda v: not 0 <= v <= 2, "is no share of the bias adjustment. Give 0 to 1."
        ),
        Check(oddity, lambda v: v > 1, "is more than the whole bias adjustment. Give 0 to 1."),
    )

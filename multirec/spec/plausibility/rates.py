"""Mortality, the sex ratio, recruitment, and the fleets' rates."""

from collections.abc import Iterator

import numpy as np

from multirec.arrays import Vector
from multirec.spec.parameters import Parameter, named_parameters
from multirec.spec.plausibility.finding import (
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Check,
    Implausibility,
    exp,
    judged,
    mistake,
    oddity,
    values_of,
)
from multirec.spec.stock import Specification

_CORRELATION = Check(mistake, lambda v: abs(v) >= 1, "is no correlation. Keep it between -1 and 1.")
_ADULT_MORTALITY = (
    POSITIVE,
    Check(mistake, lambda v: v > 10, "is too high. Give a rate per year, not a percentage."),
    Check(oddity, lambda v: v > 3, "leaves under 5% of the adults alive each year. Check it."),
)


def findings(spec: Specification) -> Iterator[Implausibility]:
    yield from _mortality(spec)
    yield from judged(
        "fraction_female",
        spec.fraction_female,
        POSITIVE,
        SHARE,
        Check(oddity, lambda v: v == 1 and spec.sexes == 2, "leaves no males. Set sexes to 1."),
    )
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
        if dead := fleet.discard_mortality:
            yield from judged(f"{fleet.name}.discard_mortality.level", dead.level, SHARE)
        for key in ("length_selectivity", "age_selectivity"):
            width = getattr(fleet, key).parameters.get("width")
            yield from judged(f"{fleet.name}.{key}.width", width, falling)


def _rates(spec: Specification, sex: str) -> list[list[float]]:
    """The values of each of a sex's rates, once any offsets are applied."""
    mortality, rates = spec.natural_mortality, list[list[float]]()
    offsets = "none" if mortality.form == "by_age" else spec.offsets
    female = _rates(spec, "female") if sex == "male" else []
    for i, rate in enumerate(getattr(mortality, sex) or ()):
        values = female[i] if rate == "female" else values_of(rate)
        base = rates[-1] if offsets == "male_and_old" and rates else female and female[i]
        if base and offsets != "none" and rate != "female":
            values = [base[0] * exp(value) for value in values]
        rates.append(values)
    return rates


def mortality_at_age(spec: Specification) -> Vector:
    """Roughly, for females in the first year: the Lorenzen forms count as constant."""
    mortality, ages = spec.natural_mortality, np.arange(spec.max_age + 1)
    rates = np.array([values[0] for values in _rates(spec, "female")])
    if mortality.form == "breakpoints":
        return np.interp(ages, mortality.ages, rates)
    table = (row.values for row in spec.data.at_age if row.quantity == "natural_mortality")
    return rates * np.array(next(table, np.ones(len(ages))))


def _mortality(spec: Specification) -> Iterator[Implausibility]:
    for sex in ("female", "male"):
        if rates := _rates(spec, sex):
            place, young = f"natural_mortality.{sex}", [v for each in rates[:-1] for v in each]
            yield from judged(place, young, NOT_NEGATIVE)
            yield from judged(place, rates[-1], *_ADULT_MORTALITY)
    oldest = [row.values[-1] for row in spec.data.at_age if row.quantity == "natural_mortality"]
    yield from judged("at_age", oldest, *_ADULT_MORTALITY)


def _recruitment(spec: Specification) -> Iterator[Implausibility]:
    given = spec.recruitment
    logged = Check(mistake, lambda v: v > 40, "is too large. Give the logarithm of R0.")
    yield from judged("log_r0", given.log_r0, logged)
    steep = Check(mistake, lambda v: not 0.2 <= v <= 1, "is no steepness. Give 0.2 to 1.")
    yield from judged("steepness", given.steepness, steep)
    if (h := given.steepness) and h.phase and ((h.lower or 0) < 0.2 or (h.upper or 2) > 1):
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

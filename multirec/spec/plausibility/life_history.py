"""Growth, weight, maturity and fecundity."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit

from multirec.arrays import Vector
from multirec.spec.biology import FECUNDITY, Growth
from multirec.spec.inheritance import (
    CURVE,
    FIRST,
    SEXES,
    Kind,
    getter,
    growth_chain,
    inherited,
    part_of,
)
from multirec.spec.morphs import growth_varies
from multirec.spec.parameters import Scalar
from multirec.spec.plausibility.finding import (
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Check,
    Implausibility,
    chain_values,
    exp,
    judged,
    kinds_of,
    mistake,
    oddity,
    place_of,
)
from multirec.spec.plausibility.rates import mortality_at_age
from multirec.spec.stock import Specification

# Weight in kg over the cube of length in cm. Water is 1e-3, an eel 1e-6, and most fish 1e-5.
_CONDITION = 1e-7, 2e-3
# The least maturity that counts as any, and the least share of spawning output worth a warning
_NEGLIGIBLE = 1e-3
# The ratio of the last two lengths at age above which growth in the plus group matters
_STILL_GROWING = 1.002


def findings(spec: Specification) -> Iterator[Implausibility]:
    found: list[Implausibility] = []
    kinds = kinds_of(spec)
    females = [kind for kind in kinds if not kind.sex]
    if spec.growth:
        for kind in kinds:
            found += _growth(spec, spec.growth, kind)
        found += judged("growth.cohort_effect", spec.growth.cohort_effect, POSITIVE)
    sized = not any(finding.mistake for finding in found)
    if sized and spec.growth and growth_varies(spec):
        found += _plus_group(spec, spec.growth, females[0])
    if spec.growth and spec.like_stock_synthesis and not spec.data.at_age:
        found += [finding for kind in kinds for finding in _reported_spread(spec, kind)]
    if spec.data.at_age:
        found += _empirical(spec)
    elif spec.maturity:
        found += [finding for kind in kinds for finding in _weight(spec, kind)]
        found += [each for kind in females for each in _maturity(spec, kind, sized)]
    if not any(finding.mistake for finding in found):
        found += [finding for kind in females for finding in _spawning_output(spec, kind)]
    return iter(dict.fromkeys(found))


def _curve(spec: Specification, kind: Kind) -> dict[str, list[float]]:
    """The values of a growth curve's parameters, once any offsets are applied."""
    return {name: chain_values(growth_chain(spec, name, kind)) for name in CURVE}


def _own(spec: Specification, key: str, kind: Kind) -> Any:
    """The first pattern's "maturity" or "fecundity", with this pattern's values."""
    given = {name: value for name, value in part_of(spec, key, kind.pattern) if value}
    return getattr(spec, key).model_copy(update=given)


def _growth(spec: Specification, growth: Growth, kind: Kind) -> Iterator[Implausibility]:
    curve, bins = _curve(spec, kind), spec.population_bins
    young, old = curve["length_young"][0], curve["length_old"][0]
    outside = f"the length bins, {bins[0]:g} to {bins[-1]:g}. Give both in cm, or widen the bins."
    as_cv, slows = not growth.variability.startswith("sd"), growth.age_old is not None
    spread = [
        NOT_NEGATIVE if growth.added_sd else POSITIVE,
        Check(mistake, lambda v: as_cv and v > 1, "is too large for a CV. Check variability."),
        Check(
            oddity,
            lambda v: not as_cv and v + growth.added_sd < 0.004 * old,
            "is very small for an sd in cm. If it is a CV, change variability.",
        ),
    ]
    if growth.variability.startswith("cv"):
        spread.append(Check(oddity, lambda v: v > 0.75, "is very large for a CV. Check it."))
    rules = {
        "length_young": [
            Check(oddity, lambda v: v < 0, "is a negative length. Raise age_young."),
            Check(mistake, lambda v: v >= old, f"is not below length_old, {old:g}. Correct one."),
            Check(mistake, lambda v: v > bins[-1], f"is above {outside}"),
        ],
        "length_old": [
            Check(mistake, lambda v: v <= young < old, f"is not above length_young, {young:g}."),
            Check(mistake, lambda v: v < bins[0], f"is below {outside}"),
            Check(mistake, lambda v: v > 5 * bins[-1], f"is far above {outside}"),
            Check(oddity, lambda v: v > 1.5 * bins[-1], f"is well above {outside}"),
        ],
        "k": [
            Check(oddity, lambda v: slows and v < 0, "makes growth speed up with age. Check it."),
            POSITIVE,
            Check(
                oddity, lambda v: v > 5 and growth.form != "cessation", "is very fast. Check it."
            ),
        ],
        "shape": [
            POSITIVE
            if growth.form == "cessation"
            else Check(mistake, lambda v: v == 0, "gives no Richards curve. Give another shape.")
        ],
        "spread_young": spread,
        "spread_old": spread,
    }
    offset = " (This is its value after the log offset.)" * (spec.offsets != "none")
    own, place = getter(spec, "growth")(kind), place_of(kind, f"growth.{SEXES[kind.sex]}")
    for name in (name for name in CURVE if isinstance(getattr(own, name), Scalar)):
        for text, refused in judged(f"{place}.{name}", curve[name], *rules[name]):
            yield Implausibility(text + offset * (kind != FIRST), refused)
    for multiplier in (each for each in own.k_multipliers or () if isinstance(each, Scalar)):
        yield from judged(f"{place}.k_multipliers", multiplier, POSITIVE)
    if not own.length_young and own.length_old and old <= young:
        yield mistake(f"{place}.length_old", f"{old:g} is not above length_young. Correct it.")
    if growth.age_young >= spec.max_age:
        yield mistake("growth.age_young", "it is not below max_age. Lower it.")


def _mean_lengths(spec: Specification, growth: Growth, kind: Kind) -> Vector:
    """Roughly, at the start of the year: von Bertalanffy's curve with one k serves every form."""
    curve = {name: values[0] for name, values in _curve(spec, kind).items() if values}
    young, old, ages = curve["length_young"], curve["length_old"], np.arange(spec.max_age + 1.0)
    k = curve["k"] * spec.calendar.year_length / (old - young if growth.form == "cessation" else 1)
    k = max(k, 1e-6)
    reach = -np.expm1(-k * (growth.age_old - growth.age_young)) if growth.age_old else 1.0
    lengths = young - (old - young) * np.expm1(-k * np.maximum(ages - growth.age_young, 0)) / reach
    first = spec.population_bins[0]
    line = first + (young - first) * ages / max(growth.age_young, 1e-9)
    return np.clip(
        np.where(ages < growth.age_young, line, lengths), first, spec.population_bins[-1]
    )


def _plus_group(spec: Specification, growth: Growth, kind: Kind) -> Iterator[Implausibility]:
    before, last = _mean_lengths(spec, growth, kind)[-2:]
    if growth.plus_group_mixes and growth.plus_group == "none" and last > _STILL_GROWING * before:
        yield oddity(
            "growth",
            "the plus group grows longer from the year in which growth starts to vary, however "
            "little it varies. Raise max_age, or set plus_group_mixes to false.",
        )


def _reported_spread(spec: Specification, kind: Kind) -> Iterator[Implausibility]:
    settlements = {group.settlement for group in spec.groups if group.pattern == kind.pattern}
    chains = [growth_chain(spec, name, kind) for name in ("spread_young", "spread_old")]
    young, old = (chain_values(chain)[0] for chain in chains)
    if len(settlements) > 1 and young != old:
        yield oddity(
            "growth",
            "the spread of length changes with age, and there are several times of settlement. "
            "Stock Synthesis fits each with its own spread, but writes its report and forecast "
            "with the last one's. multirec gives the model that was fitted, so spawning output and "
            "catch advice can differ from that report.",
        )


def _weight(spec: Specification, kind: Kind) -> Iterator[Implausibility]:
    length, place = spec.population_bins[-1], place_of(kind, f"weight.{SEXES[kind.sex]}")
    if curve := getter(spec, "weight")(kind):
        found = [
            *judged(f"{place}.scale", curve.scale, POSITIVE),
            *judged(
                f"{place}.exponent",
                curve.exponent,
                Check(mistake, lambda v: v < 0, "makes weight fall with length. Correct it."),
                Check(mistake, lambda v: v > 10, "is far from the usual 3. Correct it."),
                Check(oddity, lambda v: not 2 <= v <= 4, "is far from the usual 3. Check it."),
            ),
        ]
        cubed = exp((curve.exponent.value - 3) * np.log(length))
        usual = Check(
            oddity,
            lambda v: not _CONDITION[0] < v * cubed < _CONDITION[1],
            f"makes a fish of {length:g} cm weigh {curve.scale.value * cubed * length**3:.3g} kg. "
            "Give the scale for kg and cm.",
        )
        yield from found or judged(f"{place}.scale", curve.scale, usual)


def _maturity(spec: Specification, kind: Kind, sized: bool) -> Iterator[Implausibility]:
    """`sized` says that the growth curve can be relied on."""
    maturity, place = _own(spec, "maturity", kind), place_of(kind, "maturity")
    if maturity.first_age > spec.max_age and maturity.form != "spawning_output_by_age":
        yield mistake("maturity.first_age", "it is above max_age, so no fish matures. Lower it.")
    if maturity.form in ("by_age", "by_length"):
        yield from judged(f"{place}.values", maturity.values, SHARE)
        if max(maturity.values) == maturity.values[0] > maturity.values[-1]:
            yield mistake(f"{place}.values", "they fall with size. Give them from the smallest up.")
    if not (maturity.slope and maturity.midpoint):
        return
    yield from judged(
        f"{place}.slope",
        maturity.slope,
        Check(
            mistake,
            lambda v: v > 0,
            "makes maturity fall with size, as it is 1 / (1 + exp(slope * (size - midpoint))). "
            "Make the slope negative.",
        ),
        Check(oddity, lambda v: v == 0, "makes half the fish mature at every size. Check it."),
    )
    slope, by_length = -abs(maturity.slope.value), maturity.form == "length_logistic"
    top, usual = (spec.population_bins[-1], np.inf) if by_length else (spec.max_age,) * 2
    if by_length and sized and spec.growth:
        usual = _mean_lengths(spec, spec.growth, kind)[-1]
    units = "in cm" if by_length else "as an age"
    yield from judged(
        f"{place}.midpoint",
        maturity.midpoint,
        Check(
            mistake,
            lambda v: expit(slope * (v - top)) < _NEGLIGIBLE,
            f"leaves no fish mature, as the sizes end at {top:g}. Give it {units}.",
        ),
        Check(
            oddity,
            lambda v: v > usual,
            f"leaves most of the oldest fish immature. Give it {units}.",
        ),
        Check(oddity, lambda v: v < 0, "is negative. Check it."),
    )


def _youngest_spawners(spec: Specification) -> int:
    return min(max(time.age, not time.lag) for time in spec.settlement_times)


def _empirical(spec: Specification) -> Iterator[Implausibility]:
    first = _youngest_spawners(spec)
    for i, row in enumerate(spec.data.at_age):
        needed = row.quantity in ("weight", "spawning_output") and row.year <= spec.years[1]
        if needed and not any(row.values[first:]):
            problem = f"{row.quantity} is 0 at every age from {first}. Fill it in."
            yield mistake(f"at_age, row {i + 1}", problem)


def _output_at_age(spec: Specification, kind: Kind) -> tuple[Vector, Vector]:
    """Maturity and fecundity in the first year, roughly: at the mean length of each age."""
    ages = np.arange(spec.max_age + 1)
    if rows := [row for row in spec.data.at_age if row.quantity == "spawning_output"]:
        rows = [row for row in rows if row.pattern in (None, kind.pattern + 1)]
        row = max((row for row in rows if row.year <= spec.years[0]), key=lambda row: row.year)
        return np.array(row.values), np.ones(len(ages))
    assert spec.growth
    maturity, given = _own(spec, "maturity", kind), _own(spec, "fecundity", kind)
    if maturity.form == "spawning_output_by_age":
        return np.array(maturity.values), np.ones(len(ages))
    lengths, curve = _mean_lengths(spec, spec.growth, kind), inherited(getter(spec, "weight"), kind)
    mature = np.array(maturity.values)
    if maturity.slope and maturity.midpoint:
        size = lengths if maturity.form == "length_logistic" else ages
        mature = expit(-maturity.slope.value * (size - maturity.midpoint.value))
    elif maturity.form == "by_length":
        mature = np.interp(lengths, spec.population_bins, mature) + 1e-9 * mature.max()
    weights = curve.scale.value * lengths**curve.exponent.value
    with np.errstate(all="ignore"):
        eggs = FECUNDITY[given.form](lengths, weights, given.a.value, given.b.value)
    return mature * (ages >= maturity.first_age), eggs


def _spawning_output(spec: Specification, kind: Kind) -> Iterator[Implausibility]:
    mature, eggs = _output_at_age(spec, kind)
    maturity, fecundity = place_of(kind, "maturity"), place_of(kind, "fecundity")
    first = _youngest_spawners(spec)
    if not mature[first:].any():
        yield mistake(
            maturity, f"it is 0 at every age from {first}, so no fish spawns. Correct it."
        )
        return
    if not (np.isfinite(eggs).all() and eggs[-1] > 0):
        yield mistake(fecundity, f"it is {eggs[-1]:.3g} for the oldest fish. Correct a or b.")
        return
    if eggs[-1] < 0.99 * eggs.max():
        yield oddity(fecundity, "it falls as fish grow. Check the sign of b.")
    m = np.clip(mortality_at_age(spec, kind), 1e-6, 20)
    output = np.exp(m - np.cumsum(m)) * mature * eggs
    output[-1] /= -np.expm1(-m[-1])
    if output[output < 0].sum() < -_NEGLIGIBLE * output.sum():
        yield mistake(fecundity, "it is negative for some mature fish. Correct a or b.")
    elif spec.mature_at_birth and output[0] > _NEGLIGIBLE * output.sum():
        outcome = "They are left out of spawning output."
        if spec.like_stock_synthesis:
            outcome = (
                f"As in Stock Synthesis they still give about {output[0] / output.sum():.1%} of "
                "unfished spawning output, so the stock declines even when it is not fished."
            )
        yield oddity(
            maturity,
            f"fish of age 0 are mature, but are born after spawning. {outcome} Let maturity start "
            "at age 1.",
        )

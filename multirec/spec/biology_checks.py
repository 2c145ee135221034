"""Checks of the biology against the rest of the specification."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from multirec.spec.biology import Growth
from multirec.spec.inheritance import SEXES, part_of
from multirec.spec.morphs import GrowthPattern
from multirec.spec.parameters import Scalar

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

Problems = Iterator[str]


def biology_problems(spec: "Specification") -> Problems:
    if not spec.data.at_age and not (spec.growth and spec.weight and spec.maturity):
        yield "give growth, weight and maturity, or a table of empirical values at age."
    if spec.growth:
        yield from _growth(spec, spec.growth)
    elif spec.platoons:
        yield "platoons: they differ in length, so they need growth."
    yield from _mortality(spec)
    for pattern in range(spec.n_patterns):
        place = f"growth_patterns.{pattern + 1}." * bool(pattern)
        yield from (place + problem for problem in _pattern(spec, pattern))
    yield from _seasonal_effects(spec)
    yield from _movement(spec)
    if change := spec.sex_change:
        if spec.sexes == 1:
            yield "sex_change: the model has one sex. Set sexes to 2."
        if (change.season or 1) > spec.n_seasons:
            yield f"sex_change: the model has no season {change.season}."


def _growth(spec: "Specification", growth: Growth) -> Problems:
    if len(spec.population_bins) < 2 or spec.population_bins[0] <= 0:
        yield "growth needs two or more length_bins, all above 0."
    if (growth.age_old or 0) > spec.max_age:
        yield "growth: age_old is above max_age. Lower it, or leave it out to give the asymptote."
    if max(growth.k_ages, default=0) > spec.max_age:
        yield "growth: k_ages cannot be above max_age."
    if not all(isinstance(each, Scalar) for each in growth.female.k_multipliers or ()):
        yield "growth: give the first pattern's females a value for each of k_multipliers."


def _mortality(spec: "Specification") -> Problems:
    mortality, ages = spec.natural_mortality, spec.max_age + 1
    if mortality.form == "by_age" and len(mortality.female) != ages:
        yield f"natural_mortality: give {ages} rates, for ages 0 to {spec.max_age}."
    if mortality.by_length and not spec.growth:
        forms = "the Lorenzen forms need" if mortality.ages else 'the form "maturity" needs'
        yield f"natural_mortality: {forms} growth."
    if mortality.form.startswith("lorenzen") and mortality.ages[0] > spec.max_age:
        yield "natural_mortality: the first reference age cannot be above max_age."
    logistic = spec.maturity and spec.maturity.form == "length_logistic"
    if mortality.form == "maturity" and not (mortality.female_shape.midpoint or logistic):
        yield (
            'natural_mortality: maturity is not "length_logistic", so give female_shape a '
            "midpoint and a slope."
        )


def _pattern(spec: "Specification", pattern: int) -> Problems:
    """A pattern's parameters must suit the forms that the first pattern sets."""
    mortality, growth, weight, maturity = (
        part_of(spec, key, pattern) for key in ("natural_mortality", "growth", "weight", "maturity")
    )
    male = [mortality.male, weight and weight.male]
    male += [value for _, value in (*mortality.male_shape, *(growth.male if growth else ()))]
    if spec.sexes == 1 and any(male):
        yield "sexes: there is male biology but one sex. Set sexes to 2."
    if spec.maturity and maturity.values:
        form = spec.maturity.form
        count = len(spec.population_bins) if form == "by_length" else spec.max_age + 1
        if len(maturity.values) != count:
            yield f'maturity: the form "{form}" needs {count} values.'
    for sex in SEXES:
        rates, shape = getattr(mortality, sex), getattr(mortality, f"{sex}_shape")
        if rates is not None and len(rates) != len(spec.natural_mortality.female):
            yield f"natural_mortality.{sex}: give as many rates as the first females have."
        for key, value in shape:
            if value and not getattr(spec.natural_mortality.female_shape, key):
                yield f"natural_mortality.{sex}_shape: the first pattern's females have no {key}."
        if spec.growth:
            curve, count = getattr(growth, sex), len(spec.growth.k_ages)
            if curve.k_multipliers is not None and len(curve.k_multipliers) != count:
                yield f"growth.{sex}: give {count} k_multipliers, one for each of k_ages."
            if curve.shape and not spec.growth.female.shape:
                yield f"growth.{sex}: von Bertalanffy growth has no shape. Remove it."
    if pattern:
        yield from _idle(spec, spec.growth_patterns[pattern - 1])


def _idle(spec: "Specification", own: GrowthPattern) -> Problems:
    """What a further pattern gives, but the model would not use."""
    for key in ("growth", "weight", "maturity"):
        if not getattr(spec, key) and getattr(own, key) != getattr(GrowthPattern(), key):
            yield f"{key}: the first pattern has none. Give it there too, or remove it."
    for key, value in own.maturity if spec.maturity else ():
        if value and not getattr(spec.maturity, key):
            yield f"maturity: the first pattern's form takes no {key}. Remove it."


def _seasonal_effects(spec: "Specification") -> Problems:
    for key, effects in ((k, v) for k, v in spec.seasonal_effects or () if v):
        place = f"seasonal_effects.{key}"
        if len(effects) != spec.n_seasons:
            yield f"{place}: give {spec.n_seasons} values, one for each season."
        if key.startswith("male") and spec.sexes == 1:
            yield f"{place}: the model has one sex. Set sexes to 2."
        if not (spec.growth if key == "k" else spec.weight):
            yield f"{place}: the model has no such parameter. Remove its effects."
        if key == "k" and spec.growth and spec.growth.form == "cessation":
            yield f'{place}: "cessation" growth is even through the year. Remove its effects.'


def _movement(spec: "Specification") -> Problems:
    for i, rate in enumerate(spec.movement.rates if spec.movement else (), start=1):
        limits = {
            "area": (max(rate.from_area, rate.to_area), spec.areas),
            "season": (rate.season or 1, spec.n_seasons),
            "growth pattern": (rate.pattern or 1, spec.n_patterns),
        }
        for what, (number, count) in limits.items():
            if number > count:
                yield f"movement.rates.{i}: the model has no {what} {number}."

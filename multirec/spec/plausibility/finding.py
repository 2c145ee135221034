"""What a check finds, and the values that it looks at."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from multirec.spec.inheritance import Kind
from multirec.spec.parameters import Parameter, Scalar
from multirec.spec.stock import Specification


class Implausibility(NamedTuple):
    """`text` starts with the place. What is no `mistake` is odd, but can be meant."""

    text: str
    mistake: bool


def mistake(place: str, problem: str) -> Implausibility:
    return Implausibility(f"{place}: {problem}", True)


def oddity(place: str, problem: str) -> Implausibility:
    return Implausibility(f"{place}: {problem}", False)


def exp(log: float) -> float:
    return float(np.exp(min(log, 200.0)))


def values_of(scalar: Scalar | None) -> list[float]:
    """The fixed or starting value, then the value in each block, or at the end of a trend."""
    if scalar is None:
        return []
    base = scalar.value
    if isinstance(scalar, Parameter) and scalar.blocks:
        own, form = [block.value for block in scalar.blocks.periods], scalar.blocks.form
        if form == "multiply":
            own = [base * exp(value) for value in own]
        elif form != "replace":
            own = (base + (np.cumsum(own) if form == "cumulative" else np.array(own))).tolist()
        return [base, *own]
    if isinstance(scalar, Parameter) and scalar.trend and scalar.trend.scale == "direct":
        return [base, scalar.trend.final.value]
    return [base]


def chain_values(chain: list[Scalar]) -> list[float]:
    """Those of the last scalar, which may be a log offset from the ones before it."""
    if len(chain) < 2:
        return values_of(next(iter(chain), None))
    base = chain[0].value * exp(sum(offset.value for offset in chain[1:-1]))
    return [base * exp(value) for value in values_of(chain[-1])]


def place_of(kind: Kind, key: str) -> str:
    """The name of a growth pattern's table."""
    return f"growth_patterns.{kind.pattern + 1}.{key}" if kind.pattern else key


def kinds_of(spec: Specification) -> list[Kind]:
    """The sexes of the growth patterns that get fish."""
    return sorted({Kind(group.sex, group.pattern) for group in spec.groups})


class Check(NamedTuple):
    """A value for which `breaks` holds is reported as "<place>: <value> <problem>"."""

    kind: Callable[[str, str], Implausibility]
    breaks: Callable[[float], bool]
    problem: str


POSITIVE = Check(mistake, lambda value: value <= 0, "is not above 0. Correct it.")
NOT_NEGATIVE = Check(mistake, lambda value: value < 0, "is negative. Correct it.")
SHARE = Check(mistake, lambda value: not 0 <= value <= 1, "is no share. Give 0 to 1.")


def judged(
    place: str, given: Scalar | list[float] | None, *rules: Check
) -> Iterator[Implausibility]:
    """The first rule that any of the values breaks."""
    values = given if isinstance(given, list) else values_of(given)
    for rule in rules:
        for value in filter(rule.breaks, values):
            yield rule.kind(place, f"{value:g} {rule.problem}")
            return

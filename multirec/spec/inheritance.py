"""Whose parameter a sex of a growth pattern takes, and which log offsets apply to it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from multirec.spec.parameters import Scalar

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

SEXES = ("female", "male")
CURVE = ("length_young", "length_old", "k", "shape", "spread_young", "spread_old")


class Kind(NamedTuple):
    """A sex of a growth pattern. Indices count from 0."""

    sex: int
    pattern: int


FIRST = Kind(0, 0)
# A value is its first scalar, times the exponential of the sum of the others.
Chain = list[Scalar]
Getter = Callable[[Kind], Any]


def part_of(spec: "Specification", key: str, pattern: int) -> Any:
    """A growth pattern's table, such as "growth"."""
    return getattr(spec.growth_patterns[pattern - 1] if pattern else spec, key)


def source(given: Getter, kind: Kind) -> Kind:
    """The kind whose value this one takes, by the rules of `GrowthPattern`."""
    value, female = given(kind), Kind(0, kind.pattern)
    if kind == FIRST or value == "first":
        return FIRST
    if value is None and kind.sex and kind.pattern and given(female) is None:
        return source(given, Kind(1, 0))
    if value is None or value == "female":
        return source(given, female) if kind.sex else FIRST
    return kind


def inherited(given: Getter, kind: Kind) -> Any:
    return given(source(given, kind))


def getter(spec: "Specification", key: str, *path: str | int, suffix: str | None = "") -> Getter:
    """What each kind gives at key.sex.path, or None. With no `suffix`, the table has no sexes."""

    def given(kind: Kind) -> Any:
        node = part_of(spec, key, kind.pattern)
        for step in path if suffix is None else (SEXES[kind.sex] + suffix, *path):
            if not node:
                return None
            node = node[step : step + 1] if isinstance(step, int) else [getattr(node, step)]
            node = node[0] if node else None
        return node or None

    return given


def female_value(spec: "Specification", key: str, name: str, pattern: int) -> Any:
    """A growth pattern's entry in "maturity" or "fecundity"."""
    return inherited(getter(spec, key, name, suffix=None), Kind(0, pattern))


def _offset(spec: "Specification", given: Getter, kind: Kind) -> Chain:
    own = source(given, kind)
    if given(own) is None:
        return []
    return [given(own)] if spec.offsets == "none" or own == FIRST else [given(FIRST), given(own)]


def growth_chain(spec: "Specification", name: str, kind: Kind) -> Chain:
    """For a name in `CURVE`."""
    given = getter(spec, "growth", name)
    if name == "spread_old" and spec.offsets == "male_and_old":
        own = source(given, kind)
        return [*growth_chain(spec, "spread_young", own), given(own)]
    return _offset(spec, given, kind)


def rate_chain(spec: "Specification", place: int, kind: Kind) -> Chain:
    """For one of the rates of natural mortality."""
    given = getter(spec, "natural_mortality", place)
    if spec.natural_mortality.form == "by_age":
        return [inherited(given, kind)]
    if spec.offsets != "male_and_old":
        return _offset(spec, given, kind)
    own = source(given, kind)
    rates = [getter(spec, "natural_mortality", i)(own) for i in range(place + 1)]
    first = [] if own == FIRST else [spec.natural_mortality.female[0]]
    return [*first, *(rate for rate in rates if isinstance(rate, Scalar))]


def shape_chain(spec: "Specification", name: str, kind: Kind) -> Chain:
    """For a field of `MortalityShape`."""
    chain = _offset(spec, getter(spec, "natural_mortality", name, suffix="_shape"), kind)
    return chain or [female_value(spec, "maturity", name, kind.pattern)]


def _every_kind(spec: "Specification") -> list[Kind]:
    return [Kind(sex, pattern) for sex in range(spec.sexes) for pattern in range(spec.n_patterns)]


def mortality_rates(spec: "Specification") -> list[Scalar]:
    """The parameters that are rates of natural mortality or their offsets, in every pattern."""
    given = getter(spec, "natural_mortality")
    rates = [rate for kind in _every_kind(spec) for rate in given(kind) or ()]
    return [rate for rate in rates if isinstance(rate, Scalar)]


def growth_rates(spec: "Specification") -> list[Scalar]:
    """The parameters that are k or its offsets, in every pattern."""
    return [k for k in map(getter(spec, "growth", "k"), _every_kind(spec)) if k]


def log_offsets(spec: "Specification") -> list[Scalar]:
    """The parameters that are log offsets from another. One may be listed several times."""
    chains, mortality = list[Chain](), spec.natural_mortality
    for kind in _every_kind(spec):
        chains += [rate_chain(spec, place, kind) for place in range(len(mortality.female))]
        chains += [growth_chain(spec, name, kind) for name in CURVE if spec.growth]
        chains += [shape_chain(spec, name, kind) for name, own in mortality.female_shape if own]
    return [offset for chain in chains for offset in chain[1:]]

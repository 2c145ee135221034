"""What each parameter is for. Code asks these fields, and never parses a name. No JAX."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from multirec.arrays import Mask
from multirec.spec import Parameter, Scalar, Specification, named_parameters

Kind = Literal[
    "base",  # a parameter's own value
    "block",
    "trend",
    "slope",  # of a covariate's effect
    "shape",  # the midpoint or width of that effect
    "sd",  # of a process
    "autocorrelation",
    "deviation",  # a process's value in one year
    "drift",  # the level of a selectivity's random walk in one year
    "latent",  # the innovation of a covariate's true value in one year
    "derived",  # a constant, or a value that is computed from others
]

_OF_PARTS = ("fleets", "growth_patterns", "data")


class Role(NamedTuple):
    """`part` is a key of the specification, a growth pattern or a fleet, such as "retention".

    `owner` names the parameter or the driver that this one modifies. `size` is an age or a length.
    """

    kind: Kind = "base"
    part: str | None = None
    owner: str | None = None
    process: str | None = None
    covariate: str | None = None
    fleet: str | None = None
    year: int | None = None
    size: float | None = None
    season: int | None = None


class Roles(list[Role]):
    """One for each parameter."""

    def where(self, **fields: Any) -> Mask:
        """Which parameters have these fields. A tuple stands for any of its values."""
        chosen = np.ones(len(self), dtype=bool)
        for key, wanted in fields.items():
            allowed = wanted if isinstance(wanted, tuple) else (wanted,)
            chosen &= np.array([getattr(role, key) in allowed for role in self], dtype=bool)
        return chosen


def roles_of(stock: Any) -> Roles:
    """A stock that is not age-structured says nothing of its parameters, so all are plain."""
    roles = getattr(getattr(stock, "model", None), "roles", None)
    return roles if isinstance(roles, Roles) else Roles([Role()] * len(stock.parameters))


def scalar_roles(spec: Specification, scalars: Iterable[tuple[str, Scalar]]) -> dict[int, Role]:
    """The role of each of the specification's named `scalars`, by its `id`."""
    parts: list[tuple[str, str | None, Any]]
    parts = [(key, None, part) for key, part in spec if key not in _OF_PARTS]
    parts += [(key, None, part) for pattern in spec.growth_patterns for key, part in pattern]
    parts += [(key, fleet.name, part) for fleet in spec.fleets for key, part in fleet]
    roles = {
        id(scalar): Role(part=key, fleet=fleet)
        for key, fleet, part in parts
        for _, scalar in named_parameters(part)
    }
    for scalar, fields in _modifiers(spec, scalars):
        if scalar:
            roles[id(scalar)] = roles[id(scalar)]._replace(**fields)
    return roles


def _modifiers(
    spec: Specification, scalars: Iterable[tuple[str, Scalar]]
) -> Iterator[tuple[Scalar | None, dict[str, Any]]]:
    """The scalars that say how something else varies, each with the fields of its role."""

    def process(name: str, sd: Scalar, rho: Scalar | None) -> Iterator[tuple[Any, Any]]:
        for scalar, kind in ((sd, "sd"), (rho, "autocorrelation")):
            yield scalar, {"kind": kind, "owner": name, "process": name}

    def effect(owner: str, name: str, slopes: list, shapes: list) -> Iterator[tuple[Any, Any]]:
        for kind, members in (("slope", slopes), ("shape", shapes)):
            yield from ((s, {"kind": kind, "owner": owner, "covariate": name}) for s in members)

    yield from process("recruitment", spec.recruitment.sigma_r, spec.recruitment.autocorrelation)
    for owner, driver in spec.environment.items():
        for name, given in driver.effects.items():
            yield from effect(owner, name, given.slope, [given.midpoint, given.width])
    for owner, parameter in ((n, p) for n, p in scalars if isinstance(p, Parameter)):
        for block in parameter.blocks.periods if parameter.blocks else []:
            yield block, {"kind": "block", "owner": owner, "year": block.years[0]}
        if trend := parameter.trend:
            for scalar in (trend.final, trend.midpoint, trend.width):
                yield scalar, {"kind": "trend", "owner": owner}
        if link := parameter.covariate:
            yield from effect(owner, link.covariate, [link.slope], [link.midpoint])
        if deviations := parameter.deviations:
            yield from process(owner, deviations.sd, deviations.autocorrelation)

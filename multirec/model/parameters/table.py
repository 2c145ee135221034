"""The vector of all values: parameters, constants, and each varying parameter in each year."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from multirec.arrays import Integers
from multirec.model.parameters.processes import ProcessPlan
from multirec.model.parameters.roles import Role, Roles, scalar_roles
from multirec.model.plans import Lookup, floats, integers
from multirec.spec import Parameter, Scalar, Specification, named_parameters
from multirec.spec.base import span

_DEVIATION_BOUNDS = (-10.0, 10.0)


class ParameterTable:
    """Gives every value a slot. Years run from the one before the first to the last.

    Its columns are `names`, `roles`, `start`, `lower`, `upper` and `phases`, where 0 is fixed.
    The processes that are named in `proper` have their densities, without `Departures`.
    """

    def __init__(self, spec: Specification, proper: Collection[str] = ()) -> None:
        self.years, self.proper = range(spec.years[0] - 1, spec.years[1] + 1), proper
        self.names: list[str] = []
        self.roles = Roles()
        self.start: list[float] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.phases: list[int] = []
        self.processes: list[tuple[str, ProcessPlan]] = []
        self.scalars = list(named_parameters(spec))
        self.covariates = {(row.name, row.year): row.value for row in spec.data.covariates}
        self.deviations: dict[int, Integers] = {}
        self.computed: list[tuple[Parameter, Integers]] = []
        self.read: set[int] = set()
        self._slots: dict[int, int] = {}
        self._by_year: dict[int, Integers] = {}
        self._constants: dict[float, int] = {}
        self._live: set[int] = set()
        roles = scalar_roles(spec, self.scalars)
        for name, scalar in self.scalars:
            bounds, role = (scalar.lower, scalar.upper), roles[id(scalar)]
            self._slots[id(scalar)] = self.add([name], scalar.value, bounds, scalar.phase, [role])[
                0
            ]
        self.environment = spec.environment
        self.driven: dict[str, dict[int, int]] = {}  # each driver's slot in each of its years
        for name, driver in spec.environment.items():
            years = span((driver.years[0], min(driver.years[1], spec.years[1])))
            slots = self.add([f"environment.{name} in {year}" for year in years], 0.0).tolist()
            self._live.update(slots)
            self.driven[name] = dict(zip(years, slots, strict=True))
        for name, scalar in self.scalars:
            if isinstance(scalar, Parameter) and scalar.varies:
                self._add_variation(name, scalar)

    def add(
        self,
        names: Sequence[str],
        start: Any,
        bounds: tuple[float | None, float | None] = (None, None),
        phase: int | None = None,
        roles: Sequence[Role] | None = None,
    ) -> Integers:
        """New rows, and their slots."""
        slots = np.arange(len(names)) + len(self.names)
        self.names += names
        self.roles += roles or [Role("base" if phase else "derived")] * len(names)
        self.start += np.broadcast_to(start, len(names)).tolist()
        self.lower += [-np.inf if bounds[0] is None else bounds[0]] * len(names)
        self.upper += [np.inf if bounds[1] is None else bounds[1]] * len(names)
        self.phases += [phase or 0] * len(names)
        self._live.update(slots.tolist() if phase else ())
        return slots

    def add_deviations(
        self,
        prefix: str,
        role: Role,
        *,
        years: Any,
        sizes: Any = None,
        start: Any = 0.0,
        phase: int | None,
    ) -> Integers:
        """Slots with axes (year) or (year, size), named "prefix_year" or "prefix_year_size"."""
        each = [None] if sizes is None else np.asarray(sizes).tolist()
        roles = [role._replace(year=int(year), size=size) for year in years for size in each]
        names = [f"{prefix}_{r.year}" + ("" if r.size is None else f"_{r.size:g}") for r in roles]
        slots = self.add(names, np.ravel(start), _DEVIATION_BOUNDS, phase, roles)
        return slots if sizes is None else slots.reshape(-1, len(each))

    def add_process(self, name: str, process: ProcessPlan) -> int:
        """Enter a process, and so its penalty. Its number among `processes` is returned."""
        process = replace(process, departures=None) if name in self.proper else process
        self.processes.append((name, process))
        return len(self.processes) - 1

    def fixed(self, values: Any, role: Role) -> Lookup:
        """Rows for the sd or correlation of a process, where the specification gives numbers."""
        count = np.size(values)
        slots = self.add(
            [f"{role.process}.{role.kind}"] * count, np.ravel(values), roles=[role] * count
        )
        return self.lookup(slots.reshape(np.shape(values)))

    def slot(self, scalar: Scalar | None, default: float = 0.0) -> int:
        """The slot of a scalar's base value, or of `default` when there is no scalar."""
        if scalar is not None:
            return self._slots[id(scalar)]
        if default not in self._constants:
            self._constants[default] = self.add(["constant"], default)[0]
        return self._constants[default]

    def given_or_estimated(
        self, scalar: Scalar | None, name: str, start: float, bounds: tuple[float, float]
    ) -> int:
        """The slot of a parameter that is estimated unless the specification gives it."""
        return self.slot(scalar) if scalar else int(self.add([name], start, bounds, 1)[0])

    def by_year(
        self, scalar: Scalar | None, default: float = 0.0, before: bool = False
    ) -> Integers:
        """The slot in each model year, and `before` them. Equal years share a slot."""
        slots = self._by_year.get(id(scalar), np.full(len(self.years), self.slot(scalar, default)))
        return slots if before else slots[1:]

    def driver_slots(self, name: str, years: Sequence[int]) -> Integers:
        """The slots of a driver's log multiplier, which is 0 outside its own years."""
        return integers([self.driven[name].get(year, self.slot(None)) for year in years])

    def lookup(self, slots: Any, live: bool = False) -> Lookup:
        """Plans read values through lookups, so `read` ends up with every slot that matters.

        A `live` one has the same program whether its values are estimated, derived or fixed.
        """
        slots = integers(slots)
        self.read.update(listed := slots.ravel().tolist())
        if live or not self._live.isdisjoint(listed):
            return Lookup(slots)
        return Lookup(slots, floats([self.start[slot] for slot in listed]).reshape(slots.shape))

    def block_of(self, parameter: Parameter) -> Integers:
        """Each year's block, counted from 1. It is 0 outside all blocks."""
        blocks = np.zeros(len(self.years), dtype=np.int64)
        for i, block in enumerate(parameter.blocks.periods if parameter.blocks else [], start=1):
            blocks[np.isin(self.years, span(block.years))] = i
        return blocks

    def _add_variation(self, name: str, parameter: Parameter) -> None:
        blocks, changes = parameter.blocks, parameter.deviations
        if changes:
            role = self.roles[self.slot(parameter)]
            self.deviations[id(parameter)] = self.add_deviations(
                f"{name}.deviation",
                role._replace(kind="deviation", owner=name, process=name),
                years=span(changes.years),
                start=changes.values or 0.0,
                phase=changes.phase,
            )
        further = changes or parameter.covariate or parameter.driver
        if blocks and blocks.form == "replace" and not further:
            slots = integers([self.slot(scalar) for scalar in (parameter, *blocks.periods)])
            self._by_year[id(parameter)] = slots[self.block_of(parameter)]
            return
        slots = self.add([f"{name} in {year}" for year in self.years], parameter.value)
        self._live.update(slots.tolist())
        self.computed.append((parameter, slots))
        effect = parameter.covariate
        first: dict[Hashable, int] = {}
        if not (effect and effect.form == "logistic"):
            first[0, None, None] = self.slot(parameter)
        shared: list[int] = []
        for year, block, slot in zip(self.years, self.block_of(parameter), slots, strict=True):
            driven = parameter.driver and year in self.driven[parameter.driver]
            if changes and changes.persist and year > changes.years[1]:
                shared.append(shared[-1])
                continue
            own = parameter.trend or driven or (changes and year in span(changes.years))
            covariate = self.covariates.get((effect.covariate, year)) if effect else None
            shared.append(first.setdefault((block, year if own else None, covariate), slot))
        self._by_year[id(parameter)] = integers(shared)

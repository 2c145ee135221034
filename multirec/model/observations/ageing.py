"""How the ages of sampled fish are read."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, distinct, floats, integers, normal_shares
from multirec.spec import Specification
from multirec.spec.compositions import AgeingCurve

_LEAST_SD = 1e-12
_CURVE = list(AgeingCurve.model_fields)


class AgeingCurves(Plan):
    """`parameters` has axes (parameter, key, 1), and `young` (key, age) marks the ages below the
    curves' start. Only the keys that are `used` come from a curve."""

    parameters: Lookup
    young: Data
    used: Data
    edges: Data


class AgeingKeys(Plan):
    """The share of each true age that is read into each age bin: (key, age, bin)."""

    given: Data
    curves: AgeingCurves | None

    @classmethod
    def of(cls, spec: Specification, table: ParameterTable, kinds: Integers) -> Self:
        """A key for each of `kinds`, which are as `ageing_kinds` gives them."""
        names, number, slots = _names(spec), kinds[:, 0], kinds[:, 1:].T
        ages, edges = np.arange(spec.max_age + 1), floats(spec.data.age_bins[1:])
        tabled = {i: _tabled_key(spec, names[i], ages, edges) for i in set(number.tolist())}
        given = floats([tabled[i] for i in number.tolist()])
        curves = [spec.ageing_curves.get(names[i] or "") for i in number]
        if not any(curves):
            return cls(given, None)
        used = np.array([each is not None for each in curves])
        slots = np.where(used, slots, slots[:, used.argmax(), None])
        start = integers([each.start_age.value if each else 0 for each in curves])
        own = AgeingCurves(
            table.lookup(slots[..., None]), ages < start[:, None], used[:, None, None], edges
        )
        return cls(given, own)

    def __call__(self, values: Array) -> Data:
        if self.curves is None:
            return self.given
        return _with_curves(self.given, self.curves.parameters(values), self.curves)


def _names(spec: Specification) -> list[str | None]:
    return [None, *spec.ageing_errors, *spec.ageing_curves]


def ageing_kinds(
    spec: Specification, table: ParameterTable, rows: Sequence[Any]
) -> tuple[Integers, Integers]:
    """The distinct ways in which some rows were aged, and each row's number among them.

    A way is the number of an ageing error, and the slots of a curve's parameters in one year.
    """
    names = {name: i for i, name in enumerate(_names(spec))}
    kinds = np.zeros((len(rows), 1 + len(_CURVE)), dtype=np.int64)
    kinds[:, 0] = [names[row.ageing_error] for row in rows]
    years = integers([row.year for row in rows]) - spec.years[0]
    for name, curve in spec.ageing_curves.items():
        own = kinds[:, 0] == names[name]
        kinds[own, 1:] = np.array([table.by_year(each) for _, each in curve]).T[years[own]]
    return distinct(kinds)


def _tabled_key(spec: Specification, name: str | None, ages: Data, edges: Data) -> Data:
    """docs/model.md, Eq. 63. Without a table, ages are read exactly."""
    if name is None or name not in spec.ageing_errors:
        return np.diff(floats(ages[:, None] < edges), prepend=0.0, append=1.0)
    error = spec.ageing_errors[name]
    mean = floats(error.mean or ages + 0.5)
    return normal_shares((edges - mean[:, None]) / floats(error.sd)[:, None], np)


def _with_curves(given: Data, parameters: Data, plan: AgeingCurves) -> Data:
    """docs/size-compositions.md, Eq. 3."""
    start, *others = parameters
    ages = np.arange(plan.young.shape[1])

    def between(first: Data, last: Data, power: Data) -> Data:
        # (1 - exp(-p x)) / x, over p, goes smoothly to 1 as p goes to 0
        x = power * (ages - start)
        near = jnp.abs(x) < 1e-4
        bend = jnp.where(near, 1 - x / 2 + x**2 / 6, -jnp.expm1(-x) / jnp.where(near, 1.0, x))
        rise = (ages - start) * bend
        return first + (last - first) * rise / rise[:, -1:]

    mean = ages + 0.5 + jnp.where(plan.young, 0.0, between(*others[:3]))
    sd = jnp.where(plan.young, others[3] * (ages + 0.5) / (start + 0.5), between(*others[3:]))
    z = (plan.edges - mean[..., None]) / jnp.where(sd == 0, _LEAST_SD, sd)[..., None]
    return jnp.where(plan.used, normal_shares(z), given)

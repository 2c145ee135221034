"""Plans: index tables and data, built once in numpy and passed to the compiled functions.

Each process has a plan, a function that builds it from the specification, and a pure JAX function
that takes it. Arrays are arguments of the compiled code, so stocks of one shape share that code.
"""

from dataclasses import dataclass, fields
from types import ModuleType
from typing import Any, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers

# A numpy array while a plan is built, and a JAX array inside the compiled functions.
Data: TypeAlias = Any


def _is_static(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(_is_static(item) for item in value)
    return value is None or isinstance(value, str | int | float)


@dataclass_transform(frozen_default=True)
class Plan:
    """A frozen dataclass and a JAX tree. Its plain numbers and strings are compile-time options."""

    def __init_subclass__(cls) -> None:
        names = [field.name for field in fields(dataclass(frozen=True, eq=False)(cls))]  # type: ignore[arg-type]

        def flatten(plan: Plan) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
            items = [(name, getattr(plan, name)) for name in names]
            options = tuple(item for item in items if _is_static(item[1]))
            return [value for _, value in items if not _is_static(value)], options

        def unflatten(options: tuple[tuple[str, Any], ...], arrays: Any) -> Plan:
            given = dict(options)
            others = [name for name in names if name not in given]
            return cls(**given, **dict(zip(others, arrays, strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)


class Lookup(Plan):
    """Places in the vector of all values.

    When none of them is estimated it holds their values, so what follows from those alone is
    computed once, and has no derivatives.
    """

    slots: Data
    fixed: Data | None = None

    def __call__(self, values: Array) -> Array:
        return take(values, self.slots) if self.fixed is None else jnp.asarray(self.fixed)


def take(array: Array, index: Data) -> Array:
    """`array[index]`, without the checks that plans make needless."""
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def integers(values: Any) -> Integers:
    return np.asarray(values, dtype=np.int64)


def floats(values: Any) -> Data:
    return np.asarray(values, dtype=float)


def distinct(rows: Any) -> tuple[Integers, Integers]:
    """The distinct rows (last axis) in sorted order, and each given row's place among them."""
    rows = integers(rows)
    unique, inverse = np.unique(rows.reshape(-1, rows.shape[-1]), axis=0, return_inverse=True)
    return unique, inverse.reshape(rows.shape[:-1])


def _normal_tail(z: Data, xp: ModuleType) -> Data:
    """The normal distribution function less a step at 0, by Abramowitz and Stegun's 26.2.17.

    Stock Synthesis uses this formula. Its error is below 1e-7, but compositions take logs of far
    tails, where the exact function would give another likelihood.
    """
    sign = xp.where(z < 0, -1.0, 1.0)
    t = 1 / (1 + 0.2316419 * sign * z)
    series = 1.781477937 + t * (-1.821255978 + t * 1.330274429)
    series = t * (0.319381530 + t * (-0.356563782 + t * series))
    return -sign * 0.3989422804 * xp.exp(-0.5 * z * z) * series


def normal_cdf(z: Array) -> Array:
    return (z >= 0) + _normal_tail(z, jnp)


def normal_shares(z: Data, xp: ModuleType = jnp) -> Data:
    """The probability below, between and above the edges `z` (last axis). `xp` is the library.

    The step and the tails are differenced apart, so that upper tails keep their digits.
    """
    step = xp.diff(1.0 * (z >= 0), prepend=0.0, append=1.0)
    return step + xp.diff(_normal_tail(z, xp), prepend=0.0, append=0.0)


def per_width(distance: Array, width: Array) -> Array:
    """distance / width, where a width of 0 is a knife edge whose derivatives stay finite."""
    return distance / jnp.where(width == 0, 1e-20, width)


def switch(x: Array, sharpness: float) -> Array:
    """A smooth step from 0 to 1 at x = 0."""
    return jax.nn.sigmoid(sharpness * x / (1 + jnp.abs(x)))

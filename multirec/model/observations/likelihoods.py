"""Negative log-likelihoods. The continuous ones are without their constants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Data, Lookup, Plan, floats, normal_cdf
from multirec.spec import Scalar
from multirec.spec.robust import Robust

P = TypeVar("P", bound=Plan)
_FOURNIER = 0.01
_STIRLING_FROM = 1e3


class Fit(NamedTuple):
    """A table's rows: expected values, standard deviations, and the weighted likelihood."""

    expected: Array
    sd: Array
    likelihood: Array


class Outliers(Plan):
    """In `rows`, the likelihood is a share of the usual one plus a floor (Eqs. 6 and 7).

    The usual one is without its factor 1 / sd, so a floor that is `uniform` is multiplied by sd.
    """

    rows: Data
    log_share: Data
    log_floor: Data
    uniform: Data

    @classmethod
    def of(cls, robust: Sequence[Robust | None], shape: tuple[int, ...]) -> "Outliers | None":
        def settings(each: Robust | None) -> tuple[float, ...]:
            if each is None or each.degrees:
                return 0, 1, 1, 0
            if each.form == "fournier":
                return 1, 1, _FOURNIER, 0
            share = each.outlier_share
            return 1, 1 - share, share * np.sqrt(2 * np.pi) / each.outlier_range, 1

        if not any(each and not each.degrees for each in robust):
            return None
        rows, share, floor, uniform = (c.reshape(shape) for c in floats([*map(settings, robust)]).T)
        return cls(rows > 0, np.log(share), np.log(floor), uniform)

    def __call__(self, usual: Array, log_sd: Array | float = 0.0) -> Array:
        mixed = -jnp.logaddexp(self.log_share - usual, self.log_floor + self.uniform * log_sd)
        return jnp.where(self.rows, mixed, usual)


def has_outliers(plan: Plan) -> bool:
    return any(map(_is_outliers, jax.tree.leaves(plan, is_leaf=_is_outliers)))


def without_outliers(plan: P) -> P:
    """A plan of the same shape in which no likelihood has a floor."""

    def usual(node: object) -> object:
        return replace(node, rows=np.zeros_like(node.rows)) if isinstance(node, Outliers) else node

    return jax.tree.map(usual, plan, is_leaf=_is_outliers)


def _is_outliers(node: object) -> bool:
    return isinstance(node, Outliers)


class Errors(Plan):
    """Normal errors, or Student's t in the rows with degrees of freedom. Weight 0 is not fitted."""

    degrees_of_freedom: Data | None
    weight: Data
    log_sd: Data
    outliers: Outliers | None

    @classmethod
    def of(
        cls,
        degrees: Sequence[float | None],
        weight: Data,
        log_sd: Data,
        robust: Sequence[Robust | None] = (),
    ) -> "Errors":
        """`degrees` and `robust` go by row, the first axis of `weight`, or hold one for all."""
        shape = (-1, *[1] * (np.ndim(weight) - 1))
        if any(robust):
            pairs = zip(robust, degrees or [None] * len(robust), strict=True)
            degrees = [each.degrees if each else usual for each, usual in pairs]
        given = floats([value or 0.0 for value in degrees]).reshape(shape) if any(degrees) else None
        return cls(given, floats(weight), floats(log_sd), Outliers.of(robust, shape))

    def kernel(self, squared: Array, sd: Array) -> Array:
        """Each row's term but for log(sd), given its squared standardised residual."""
        each = 0.5 * squared
        if (df := self.degrees_of_freedom) is not None:
            each = jnp.where(df > 0, 0.5 * (df + 1) * jnp.log1p(squared / (df + (df == 0))), each)
        return self.outliers(each, jnp.log(sd)) if self.outliers else each

    def likelihood(self, residual: Array, sd: Array) -> Array:
        squared = (jnp.where(self.weight > 0, residual, 0.0) / sd) ** 2
        return jnp.sum(self.weight * (self.kernel(squared, sd) + self.log_sd * jnp.log(sd)))


def sd_multipliers(table: ParameterTable, scalars: Sequence[Scalar | None]) -> Lookup | None:
    """Each row's multiplier. None when no row has one."""
    return table.lookup([table.slot(s, 1.0) for s in scalars]) if any(scalars) else None


def given_or_estimated(
    table: ParameterTable,
    scalar: Scalar | None,
    name: str,
    start: float,
    bounds: tuple[float, float],
) -> int:
    """The slot of a parameter that is estimated unless the specification gives it."""
    return table.slot(scalar) if scalar else int(table.add([name], start, bounds, 1)[0])


def negative_binomial(count: Data, mean: Data, dispersion: Array) -> Array:
    """With the variance mean + dispersion * mean^2. It runs smoothly into the Poisson at 0."""
    near_poisson = dispersion < 1 / _STIRLING_FROM
    size, ratio = 1 / jnp.where(near_poisson, 1.0, dispersion), count * dispersion
    # The log of Gamma(count + size) / Gamma(size) / size^count, whose terms cancel at large sizes.
    exact = gammaln(count + size) - gammaln(size) - count * jnp.log(size)
    stirling = count * (_log1p_over(ratio) - 1) + (count - 0.5) * jnp.log1p(ratio)
    stirling -= ratio * dispersion / (12 * (1 + ratio))
    excess = dispersion * mean
    return (
        mean * _log1p_over(excess)
        + count * (jnp.log1p(excess) - jnp.log(mean))
        + gammaln(count + 1)
        - jnp.where(near_poisson, stirling, exact)
    )


def _log1p_over(x: Array) -> Array:
    """log(1 + x) / x, which is 1 at 0."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
    return jnp.where(small, series, jnp.log1p(safe) / safe)


def log_share_in_unit_interval(mean: Array, sd: Array) -> Array:
    """The normalising term of a normal that is truncated to 0 and 1."""
    return jnp.log(normal_cdf((1 - mean) / sd) - normal_cdf(-mean / sd))


def at_least(sd: Data, floor: float = 0.001) -> Data:
    """A standard deviation that is not positive becomes `floor`."""
    return np.where(floats(sd) > 0, sd, floor)

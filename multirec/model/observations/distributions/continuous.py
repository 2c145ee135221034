"""Normal errors, Student's t and their robust forms. Likelihoods are without their constants."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # loads scipy.stats, which is slow, only when it is used
from jax import Array
from numpy.random import Generator
from scipy import special

from multirec.arrays import Vector
from multirec.model.plans import Data, Plan, floats, normal_cdf
from multirec.spec.robust import Robust

P = TypeVar("P", bound=Plan)
LEAST_SD = 0.001
_FOURNIER = 0.01
_TAIL = 1e-15


def normal_quantile(probability: Vector) -> Vector:
    return special.ndtri(np.clip(probability, _TAIL, 1 - _TAIL))


def at_least(sd: Data, floor: float = LEAST_SD) -> Data:
    """A standard deviation that is not positive becomes `floor`."""
    return np.where(floats(sd) > 0, sd, floor)


class Outliers(Plan):
    """In `rows`, the likelihood is a share of the usual one plus a floor. docs/model.md, Eq. 67."""

    rows: Data
    log_share: Data
    log_floor: Data

    def __call__(self, usual: Array, log_scale: Array | float = 0.0) -> Array:
        """-log(share exp(-usual) + floor * scale)."""
        mixed = -jnp.logaddexp(self.log_share - usual, self.log_floor + log_scale)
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
    """Normal errors, or Student's t in the rows with `degrees` of freedom, with any outliers.

    Arrays go by row, or hold one value for all rows. They are None where no row needs them.
    `log_sd` is 1 where the likelihood keeps its term log(sd).
    """

    log_sd: Data
    degrees: Data | None = None
    robust: Data | None = None
    outlier_share: Data = None
    outlier_range: Data = None
    outliers: Outliers | None = None
    truncated: Data | None = None  # the rows that are normal within 0 and 1

    @classmethod
    def of(
        cls,
        robust: Sequence[Robust | None] = (None,),
        *,
        degrees: Sequence[float | None] | None = None,
        log_sd: Data = True,
        truncated: Data = False,
        axes: int = 1,
    ) -> Self:
        """The residuals will have this many `axes`, of which the first is the row."""

        def by_row(values: list) -> Data:
            return floats([value or 0.0 for value in values]).reshape(-1, *[1] * (axes - 1))

        pairs = zip(robust, degrees or [None] * len(robust), strict=True)
        freedom = by_row([each.degrees if each else usual for each, usual in pairs])
        errors = cls(floats(log_sd), freedom if freedom.any() else None)
        errors = replace(errors, truncated=truncated) if np.any(truncated) else errors
        if not any(robust):
            return errors
        share = by_row([each and each.outlier_share for each in robust])
        width = by_row([each.outlier_range if each else 1.0 for each in robust])
        floored = by_row([each and not each.degrees for each in robust]) > 0
        floor = np.where(share > 0, share * np.sqrt(2 * np.pi) / width, _FOURNIER)
        return replace(
            errors,
            robust=by_row([each is not None for each in robust]),
            outlier_share=share,
            outlier_range=width,
            outliers=Outliers(floored, np.log1p(-share), np.log(floor)) if floored.any() else None,
        )

    def kernel(self, squared: Array, sd: Array) -> Array:
        """z^2 / 2, or (df + 1) / 2 log(1 + z^2 / df), given z^2. docs/model.md, Eqs. 65 to 67."""
        each = 0.5 * squared
        if (df := self.degrees) is not None:
            each = jnp.where(df > 0, 0.5 * (df + 1) * jnp.log1p(squared / (df + (df == 0))), each)
        if self.outliers is None:
            return each
        # The kernel lacks the density's factor 1 / sd, so a uniform floor is multiplied by sd.
        return self.outliers(each, (self.outlier_share > 0) * jnp.log(sd))

    def likelihood(self, residual: Array, sd: Array, mean: Data = None) -> Array:
        """Each residual's kernel plus log(sd). Only truncated rows need the `mean` (Eq. 68)."""
        each = self.kernel((residual / sd) ** 2, sd) + self.log_sd * jnp.log(sd)
        if self.truncated is not None:
            mean = jnp.where(self.truncated, mean, 0.5)
            each -= self.truncated * jnp.log(normal_cdf((1 - mean) / sd) - normal_cdf(-mean / sd))
        return each

    def normalised(self, residual: Vector, sd: Vector, mean: Data = None) -> Vector:
        """The standard normal quantile of each residual's cumulative probability."""
        z = residual / sd
        if (df := self.degrees) is not None:
            tail = special.stdtr(df + (df == 0), -abs(z))
            z = np.where(df > 0, -np.sign(z) * special.ndtri(tail), z)
        if (share := self.outlier_share) is not None:
            uniform = np.clip(residual / self.outlier_range + 0.5, 0, 1)
            mixed = normal_quantile((1 - share) * special.ndtr(z) + share * uniform)
            z = np.where(share > 0, mixed, z)
        if self.truncated is not None:
            inside = scipy.stats.truncnorm.cdf(z, -mean / sd, (1 - mean) / sd)
            z = np.where(self.truncated, normal_quantile(inside), z)
        return z

    def draw(self, sd: Vector, rng: Generator) -> Vector:
        """Errors of the first row's form. Fournier's is no distribution, and is drawn as normal."""
        if degrees := _of_row(self.degrees, 0):
            return sd * rng.standard_t(degrees, len(sd))
        errors = rng.normal(0, sd)
        if share := _of_row(self.outlier_share, 0):
            stray = rng.random(len(sd)) < share
            errors[stray] = _of_row(self.outlier_range, 0) * rng.uniform(-0.5, 0.5, stray.sum())
        return errors

    def draw_within(
        self, row: int, mean: Data, sd: Data, rng: Generator, low: Data = -inf, high: Data = inf
    ) -> float:
        """One value with a row's form of error, truncated to an interval by inverting its CDF."""
        if self.is_robust(row) and rng.random() < _of_row(self.outlier_share, row):
            reach = _of_row(self.outlier_range, row) / 2
            return rng.uniform(max(mean - reach, low), min(mean + reach, high))
        ends = (np.array([low, high]) - mean) / sd
        if df := _of_row(self.degrees, row):
            return float(mean + sd * special.stdtrit(df, rng.uniform(*special.stdtr(df, ends))))
        return float(mean + sd * special.ndtri(rng.uniform(*special.ndtr(ends))))

    def is_robust(self, row: int) -> bool:
        return bool(_of_row(self.robust, row))


def _of_row(setting: Data | None, row: int) -> float:
    return 0.0 if setting is None else setting.item(row if setting.size > 1 else 0)

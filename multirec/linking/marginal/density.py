"""The marginal link as a term of the posterior, with the index integrated out.

Left in, the index would pinch the posterior to a funnel wherever a loading nears 1. It is Gaussian
given the rest, so it is drawn exactly afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from scipy import linalg

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.linking.marginal.loadings import POWER, Estimate
from multirec.linking.marginal.prior import GRID
from multirec.linking.member import Member
from multirec.numerics.gaussian import ar1_correlation

_SCALE = 0.3  # a first guess at the spread of an unbounded loading


@dataclass(frozen=True)
class Lent:
    """The index, flattened from (factor, year), and the prior of a focal stock's loading."""

    mean: Vector
    covariance: Matrix
    loading_prior: Matrix  # (factor, GRID)


@dataclass(frozen=True)
class FactorLink:
    """Its coordinates are the allowed loadings, then any autocorrelation."""

    members: Sequence[Member]
    years: Integers
    observed: Matrix  # (stock, year, year): projects on the directions that count as evidence
    allowed: Mask  # (stock, factor)
    common: int
    fitted: Estimate
    lent: Lent | None = None

    @property
    def ar1(self) -> bool:
        return self.fitted.autocorrelation is not None

    @property
    def pins(self) -> Matrix:
        return np.array([[member.membership.sign or 0] for member in self.members], dtype=float)

    def __len__(self) -> int:
        return int(self.allowed.sum()) + self.ar1

    def unpack(self, w: Array) -> tuple[Array, Array, Array]:
        """The loadings, the autocorrelation, and the log of their prior times the Jacobian.

        A stock's loadings are theta tanh|theta| / |theta|, or with a pinned sign a logistic.
        """
        pins, fitted = self.pins, self.fitted.loadings
        size = np.clip(np.linalg.norm(fitted, axis=1, keepdims=True), 0.05, 0.9)
        direction = fitted / np.maximum(np.linalg.norm(fitted, axis=1, keepdims=True), 0.05)
        centre = np.where(pins, np.log(size / (1 - size)), direction * np.arctanh(size))
        moves = jnp.zeros(fitted.shape).at[self.allowed].set(w[: self.allowed.sum()])
        theta = (centre + _SCALE * moves) * self.allowed
        radius = jnp.sqrt(jnp.sum(theta**2, axis=1, keepdims=True) + 1e-20)
        shrink, others = jnp.tanh(radius) / radius, self.allowed.sum(axis=1, keepdims=True) - 1
        loadings = jnp.where(pins, pins * jax.nn.sigmoid(theta) * self.allowed, shrink * theta)
        log_jacobian = jnp.where(
            pins,
            -jax.nn.softplus(radius) - jax.nn.softplus(-radius),
            others * jnp.log(shrink) - 2 * jnp.log(jnp.cosh(radius)),
        )
        phi = jnp.zeros(())
        if self.fitted.autocorrelation is not None:
            phi = jnp.tanh(np.arctanh(self.fitted.autocorrelation) + _SCALE * w[-1])
        log_density = self._log_prior(loadings) + (1 + POWER) * jnp.log1p(-(phi**2))
        return loadings, phi, log_density + log_jacobian.sum()

    def energy(self, xs: Sequence[Array], loadings: Array, phi: Array) -> Array:
        """Minus the log of the factor model's density, over that of the stocks' own penalties."""
        u, own = self._standardised(xs), 1 - jnp.sum(loadings**2, axis=1)
        root, whitened, prior_log_root = self._index(u, loadings, phi)
        counts = np.trace(self.observed, axis1=1, axis2=2)
        given_none = jnp.sum(u**2, axis=1) @ (1 / own - 1) + counts @ jnp.log(own)
        return (given_none - whitened @ whitened) / 2 + _log_diagonal(root) + prior_log_root

    def index_given(self, xs: Sequence[Array], loadings: Array, phi: Array) -> tuple[Array, Array]:
        """The mean of the flattened index, and a root R of its covariance R R'."""
        root, whitened, _ = self._index(self._standardised(xs), loadings, phi)
        inverse = solve_triangular(root.T, jnp.eye(len(root)))
        return inverse @ whitened, inverse

    def aligned(self, loadings: Matrix) -> Matrix:
        """One draw, with its factors turned and rotated, as the model allows, towards the fit's."""
        if self.lent:
            return loadings
        target, pinned = self.fitted.loadings, (self.pins * self.allowed).any(axis=0)
        loadings = loadings * np.where(pinned | (np.sum(loadings * target, axis=0) >= 0), 1, -1)
        if (k := self.common) > 1:
            loadings[:, :k] @= linalg.orthogonal_procrustes(loadings[:, :k], target[:, :k])[0]
        return loadings

    def _log_prior(self, loadings: Array) -> Array:
        """The priors of the fit itself."""
        if self.lent is None:
            return POWER * jnp.log1p(-jnp.sum(loadings**2, axis=1)).sum()
        if given := self.members[0].membership.loading_prior:
            return -(((loadings.sum() - given.mean) / given.sd) ** 2) / 2
        logs = jax.vmap(jnp.interp, (0, None, 0))(
            loadings[0], GRID, np.log(self.lent.loading_prior)
        )
        return logs @ self.allowed[0]

    def _standardised(self, xs: Sequence[Array]) -> Array:
        """The observed part of r / sigma_r: (stock, year)."""
        rows = []
        for member, x, observed in zip(self.members, xs, self.observed, strict=True):
            to_u = observed[:, member.rows] / member.stock.deviations.sigma_r
            offset = member.stock.deviations.offset[member.linked]
            rows.append(jnp.dot(to_u @ member.jacobian, x) + to_u @ offset)
        return jnp.stack(rows)

    def _index(self, u: Array, loadings: Array, phi: Array) -> tuple[Array, Array, Array]:
        """L and L' mean, where L L' is the index's precision; then half its prior's log det."""
        n, factors = len(self.years), self.allowed.shape[1]
        weights = loadings / (1 - jnp.sum(loadings**2, axis=1, keepdims=True))
        precision = jnp.einsum("ik,il,iyz->kylz", weights, loadings, self.observed)
        precision, right = precision.reshape(factors * n, -1), (weights.T @ u).ravel()
        log_root = jnp.zeros(())
        if self.lent:
            prior = np.linalg.inv(self.lent.covariance)
            precision, right = precision + prior, right + prior @ self.lent.mean
        elif self.ar1:
            in_time = jnp.linalg.cholesky(ar1_correlation(phi, self.years))
            precision += jnp.kron(jnp.eye(factors), cho_solve((in_time, True), jnp.eye(n)))
            log_root = factors * _log_diagonal(in_time)
        else:
            precision += jnp.eye(factors * n)
        root = jnp.linalg.cholesky(precision)
        return root, solve_triangular(root, right, lower=True), log_root


def _log_diagonal(root: Array) -> Array:
    return jnp.log(jnp.diag(root)).sum()

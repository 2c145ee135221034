"""The joint problem on the stocks' quadratic approximations, where it is cheap.

With deviations N(mean, C), refitting a stock and its q1 has a closed form. Its cost is

    n log(spread) + min over q1 of  e' (spread^2 I + scale^2 C)^-1 e / 2

with e = sign s - q1 - scale mean. In the eigenvectors of C that is a sum over directions. Arrays
have axes (start, stock, direction), with zeros for the years that a stock lacks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.linking.fits import Approximation
from multirec.linking.penalized.term import Links, LinkTerm, StockHessian

_ARRAYS = ("index", "signs", "spread", "scale")
_GRID = 20
_PIECE = 1024


def batch(starts: Sequence[Links]) -> Links:
    arrays = {name: np.stack([getattr(links, name) for links in starts]) for name in _ARRAYS}
    return Links(starts[0].tau_bar, **arrays)


def pick(links: Links, which: int | Integers | Mask) -> Links:
    return Links(links.tau_bar, **{name: getattr(links, name)[which] for name in _ARRAYS})


class Surrogate:
    def __init__(self, term: LinkTerm, approximations: Sequence[Approximation]) -> None:
        self.term = term
        shape = len(approximations), term.n_years
        self.minima = np.array([approximation.minimum for approximation in approximations])
        self.counts = np.array([len(member.rows) for member in term.members])
        self.means, self._variances = np.zeros((2, *shape))  # by year; by direction
        self._vectors = np.zeros((shape[1], *shape))  # (year, stock, direction)
        for i, (member, stock) in enumerate(zip(term.members, approximations, strict=True)):
            values, vectors = np.linalg.eigh(stock.covariance)
            self._variances[i, : len(values)] = np.maximum(values, 0)
            self._vectors[member.rows, i, : len(values)] = vectors
            self.means[i, member.rows] = stock.mean
        self._flat = self._vectors.reshape(shape[1], -1)
        self._ones = self._vectors.sum(axis=0)
        self._rotated_means = np.einsum("yik,iy->ik", self._vectors, self.means)

    def costs(self, links: Links) -> Matrix:
        """Each stock's link term, plus the rise in its own objective: (start, stock)."""
        return self._cost(*self._gaps(links), links.spread)

    def objective(self, links: Links) -> Vector:
        return self.minima.sum() + self.costs(links).sum(axis=-1)

    def descend(self, links: Links, tolerance: float) -> Links:
        """Take each start of a batch downhill to the nearest optimum with its signs."""
        links = pick(links, np.arange(len(links.index)))
        moving = np.arange(len(links.index))
        for _ in range(500):
            before = pick(links, moving)
            after = self._with_nearer_scale(self.with_best_index(before))
            after = replace(
                after, spread=self._step(*self._gaps(after), after.spread, links.tau_bar)
            )
            change = abs(after.spread - before.spread) + abs(np.log(after.scale / before.scale))
            for name in _ARRAYS:
                getattr(links, name)[moving] = getattr(after, name)
            moving = moving[change.max(axis=1) > tolerance]
            if not len(moving):
                break
        return self.with_best_index(links)

    def descend_one(self, links: Links) -> Links:
        return pick(self.descend(batch([links]), tolerance=1e-9), 0)

    def with_best_index(self, links: Links) -> Links:
        """The best index when the stocks are free to follow it: generalised least squares."""
        if self.term.index_is_fixed:
            return links
        scaled = links.scale[..., None] * self._rotated_means
        noise = links.scale[..., None] ** 2 * self._variances
        residuals, weights = self._residuals(scaled, noise, links.spread)
        right = (links.signs[..., None] * weights * residuals).reshape(len(scaled), -1)
        along_ones = weights * self._ones
        along_ones /= np.sqrt(np.sum(along_ones * self._ones, axis=-1, keepdims=True))
        levels = along_ones.transpose(1, 0, 2) @ self._vectors.transpose(1, 2, 0)
        normal = np.stack([self._weighted_products(roots.ravel()) for roots in np.sqrt(weights)])
        normal -= levels.transpose(1, 2, 0) @ levels.transpose(1, 0, 2)
        # A constant in every cell makes the index sum to zero
        normal += np.trace(normal, axis1=1, axis2=2)[:, None, None] / self.term.n_years**2
        index = np.linalg.solve(normal, (right @ self._flat.T)[..., None])[..., 0]
        return replace(links, index=index.astype(float))

    def with_best_spread(self, links: Links) -> Links:
        """Each stock's global minimum in tau. There is often one at 0 and another inside."""
        gaps, noise = self._gaps(links)
        widest = self.widest_spread(links)
        grid = links.tau_bar * (widest / links.tau_bar) ** np.linspace(0, 1, _GRID)[:, None, None]
        costs = np.stack([self._cost(gaps, noise, spread) for spread in grid])
        dips = np.where(costs[1:] < costs[:-1], costs[1:], np.inf)
        inside = np.take_along_axis(grid[1:], dips.argmin(axis=0)[None], axis=0)[0]
        for _ in range(3):
            inside = self._step(gaps, noise, inside, links.tau_bar)
        lower = self._cost(gaps, noise, inside) < costs[0]
        return replace(links, spread=np.where(lower, inside, links.tau_bar))

    def widest_spread(self, links: Links) -> Matrix:
        """No minimum in the spread lies above this."""
        gaps = self._gaps(links)[0]
        return np.maximum(np.sqrt(np.sum(gaps**2, axis=-1) / self.counts), links.tau_bar)

    def refitted(self, links: Links) -> tuple[list[Vector], list[StockHessian]]:
        """The linked deviations under one set of links, and Hessians to go with them."""
        residuals, weights = self._residuals(*self._gaps(links), links.spread)
        rotated = self._rotated_means + links.scale[:, None] * self._variances * weights * residuals
        deviations, blocks = [], []
        for i, member in enumerate(self.term.members):
            n = self.counts[i]
            vectors = self._vectors[member.rows, i, :n]
            deviations.append(vectors @ rotated[i, :n])
            root = vectors * np.sqrt(self._variances[i, :n])
            blocks.append(StockHessian(np.eye(n), np.ones(n, dtype=bool), root))
        return deviations, blocks

    def _weighted_products(self, roots: Vector) -> Matrix:
        """V W V' over all stocks' directions, in pieces that stay in the processor's cache."""
        total = np.zeros((self.term.n_years,) * 2)
        for start in range(0, len(roots), _PIECE):
            piece = self._flat[:, start : start + _PIECE] * roots[start : start + _PIECE]
            total += piece @ piece.T
        return total

    def _gaps(self, links: Links) -> tuple[Matrix, Matrix]:
        """sign s - scale mean, and its variance through the deviations, by direction."""
        index = (links.index @ self._flat).reshape(*links.signs.shape, -1)
        scale = links.scale[..., None]
        gaps = links.signs[..., None] * index - scale * self._rotated_means
        return gaps, scale**2 * self._variances

    def _residuals(self, gaps: Matrix, noise: Matrix, spread: Matrix) -> tuple[Matrix, Matrix]:
        """The gaps less their best q1, and their weights."""
        weights = 1 / (noise + spread[..., None] ** 2)
        along_ones = weights * self._ones
        q1 = np.vecdot(along_ones, gaps) / np.vecdot(along_ones, self._ones)
        return gaps - q1[..., None] * self._ones, weights

    def _cost(self, gaps: Matrix, noise: Matrix, spread: Matrix) -> Matrix:
        residuals, weights = self._residuals(gaps, noise, spread)
        return self.counts * np.log(spread) + np.vecdot(residuals, weights * residuals) / 2

    def _step(self, gaps: Matrix, noise: Matrix, spread: Matrix, floor: float) -> Matrix:
        """A short Newton step in log(spread), or where that would climb, the closed-form step."""
        residuals, weights = self._residuals(gaps, noise, spread)
        pulled, along_ones = weights * residuals, weights * self._ones
        squares = spread**2 * np.vecdot(pulled, pulled)
        through_q1 = np.vecdot(pulled, along_ones) ** 2 / np.vecdot(along_ones, self._ones)
        second = 4 * spread**4 * (np.vecdot(pulled, weights * pulled) - through_q1) - 2 * squares
        step = np.clip((squares - self.counts) / np.maximum(second, 1e-9), -0.3, 0.3)
        newton = np.maximum(spread * np.exp(step), floor)
        now = self.counts * np.log(spread) + np.vecdot(residuals, pulled) / 2
        climbs = self._cost(gaps, noise, newton) > now + 1e-11
        return np.where(climbs, np.maximum(spread * np.sqrt(squares / self.counts), floor), newton)

    def _with_nearer_scale(self, links: Links) -> Links:
        """A Newton step in log(scale) for the stocks that estimate q2, where it goes downhill."""
        if not self.term.free_scale.any():
            return links
        h = 1e-4
        below, now, above = (
            self.costs(replace(links, scale=links.scale * np.exp(k * h))) for k in (-1, 0, 1)
        )
        second = np.maximum((above - 2 * now + below) / h**2, 1e-9)
        step = np.clip((below - above) / (2 * h) / second, -0.3, 0.3) * self.term.free_scale
        scale = links.scale
        for length in (1 / 16, 1 / 4, 1):
            trial = np.clip(links.scale * np.exp(length * step), *self.term.scale_bounds)
            cost = self.costs(replace(links, scale=trial))
            scale, now = np.where(cost < now, trial, scale), np.minimum(cost, now)
        return replace(links, scale=scale)

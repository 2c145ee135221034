"""Stock-recruit curves as ICES fits them: by least squares on log recruits, with a bootstrap.

Each is log R = level + shape(S, b). For a given b the best level is a mean, so b is profiled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from multirec.arrays import Integers, Matrix, Vector

_GRID = 400
_SHAPES: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "segmented": lambda s, b: np.log(np.minimum(s / b, 1)),
    "ricker": lambda s, b: np.log(s / b) - s / b,
    "beverton_holt": lambda s, b: np.log(s / (s + b)),
}
_SHAPES["segmented_at_blim"] = _SHAPES["segmented"]


def breakpoint_of(spawners: Vector, recruits: Vector) -> float:
    """The b of R = a min(S, b), between the lowest spawners and the highest."""
    logs, grid = np.log(recruits), _candidates("segmented", spawners, 0.0)

    def misfit(b: float) -> float:
        return float(np.var(logs - _SHAPES["segmented"](spawners, np.asarray(b))))

    best = int(np.argmin([misfit(b) for b in grid]))
    near = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(misfit, bounds=near, options={"xatol": 1e-9 * near[1]}).x
    return float(min(grid[best], found, key=misfit))


def _candidates(name: str, spawners: Vector, blim: float) -> Vector:
    low, high = spawners.min(), spawners.max()
    if name == "segmented_at_blim":
        return np.array([blim])
    if name == "segmented":
        return np.union1d(spawners, np.geomspace(low, high, _GRID))
    return np.geomspace(low / 30, high * 30, _GRID)


@dataclass(frozen=True)
class Curves:
    """A curve for each run. `form` indexes `names`. The residuals have this `sd` and `rho`."""

    names: Sequence[str]
    form: Integers
    level: Vector
    b: Vector
    sd: Vector
    rho: Vector

    @classmethod
    def fitted(
        cls,
        names: Sequence[str],
        years: Integers,
        spawners: Vector,
        recruits: Vector,
        *,
        counts: Matrix,
        blim: float,
    ) -> Self:
        """`counts` (run, year class) is how often each run's resample has each class.

        A run takes the curve that fits its resample best.
        """
        grids = [_candidates(name, spawners, blim) for name in names]
        shapes = [_SHAPES[n](spawners, b[:, None]) for n, b in zip(names, grids, strict=True)]
        gaps, weights = np.log(recruits) - np.vstack(shapes), counts / len(recruits)
        levels = weights @ gaps.T
        variances = weights @ gaps.T**2 - levels**2
        best, runs = variances.argmin(axis=1), np.arange(len(counts))
        centred, pairs = gaps[best] - gaps[best].mean(axis=1, keepdims=True), np.diff(years) == 1
        before, after = centred[:, :-1][:, pairs], centred[:, 1:][:, pairs]
        scale = np.sqrt(np.vecdot(before, before) * np.vecdot(after, after))
        return cls(
            names,
            form=np.repeat(np.arange(len(names)), [len(grid) for grid in grids])[best],
            level=levels[runs, best],
            b=np.concatenate(grids)[best],
            sd=np.sqrt(np.maximum(variances[runs, best], 0)),
            rho=np.clip(np.vecdot(before, after) / np.maximum(scale, 1e-12), -0.99, 0.99),
        )

    def log_recruits(self, spawners: Matrix) -> Matrix:
        """The median's, for spawners (..., run)."""
        spawners, shape = np.maximum(spawners, 1e-100), np.zeros(())
        for k in np.unique(self.form):
            shape = np.where(self.form == k, _SHAPES[self.names[k]](spawners, self.b), shape)
        return self.level + shape

"""Products of rows with one of several matrices."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.plans import Data, Plan, integers, take

MOST_SLICES = 10


class Grouped(Plan):
    """Multiplies each row by one of several matrices. Sort the rows by matrix to make it fast."""

    index: Data
    runs: tuple[tuple[int, int], ...] | None

    @classmethod
    def of(cls, index: Any) -> "Grouped":
        index = integers(index)
        groups, sizes = np.unique(index, return_counts=True)
        fast = 0 < len(groups) <= MOST_SLICES and (np.diff(index) >= 0).all()
        return cls(
            index, tuple(zip(groups.tolist(), sizes.tolist(), strict=True)) if fast else None
        )

    def __call__(self, rows: Array, matrices: Array) -> Array:
        """(row, ..., m) and (matrix, ..., m, n) give (row, ..., n)."""
        if self.runs is None:
            return jnp.einsum("r...m,r...mn->r...n", rows, take(matrices, self.index))
        pieces = jnp.split(rows, np.cumsum([size for _, size in self.runs])[:-1])
        return jnp.concatenate(
            [
                jnp.einsum("r...m,...mn->r...n", piece, matrices[group])
                for piece, (group, _) in zip(pieces, self.runs, strict=True)
            ]
        )

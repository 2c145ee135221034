"""Rows that share one expected value over a period of several years or months."""

from collections.abc import Sequence
from typing import Self

import jax
import numpy as np
from jax import Array

from multirec.model.plans import Data, Plan, floats, integers, take
from multirec.spec.tables import Pooled


class Periods(Plan):
    group: Data
    weight: Data

    @classmethod
    def of(cls, rows: Sequence[Pooled], layers: Sequence[int] | None = None) -> Self | None:
        """Only entries in the same one of `layers` are pooled. None when there is no period."""
        if not any(row.period for row in rows):
            return None
        groups: dict[object, int] = {}
        keys = [
            (row.fleet, row.period, layers and layers[i]) if row.period else i
            for i, row in enumerate(rows)
        ]
        group = integers([groups.setdefault(key, len(groups)) for key in keys])
        weight = floats([row.period_weight if row.period else 1.0 for row in rows])
        return cls(group, weight / np.bincount(group, weight)[group])

    def __call__(self, expected: Array) -> Array:
        """Each row gets the weighted mean of its period. docs/model.md, Eq. 64."""
        weighted = (expected.T * self.weight).T
        return take(jax.ops.segment_sum(weighted, self.group, len(self.group)), self.group)

"""Starting values, from a cohort analysis of the mean catch at age."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from multirec.formats.lowestoft.frame import AgeTables

_OLDEST_F = 0.3


@dataclass(frozen=True)
class StartingEquilibrium:
    """Numbers at the start of the year, F and M by age, in a stock that yields the mean catch."""

    numbers: pd.Series
    f: pd.Series
    m: pd.Series

    @classmethod
    def of(cls, frame: AgeTables) -> Self:
        """Pope's (1972) approximation, back from the last true age."""
        catch = geometric_mean(frame.catch).fillna(0.0)
        m = frame.biology["natural_mortality"].mean()
        z = m + _OLDEST_F
        numbers, f = catch * z / _OLDEST_F / (1 - np.exp(-z)), 0 * m + _OLDEST_F
        for age in catch.index[-3::-1]:
            survivors = numbers[age + 1] or catch.max()
            numbers[age] = survivors * np.exp(m[age]) + catch[age] * np.exp(m[age] / 2)
            f[age] = np.log(numbers[age] / survivors) - m[age]
        return cls(numbers.clip(lower=1e-6 * numbers.max()), f.clip(lower=1e-6), m)

    def alive(self, time: float) -> pd.Series:
        return self.numbers * np.exp(-(self.f + self.m) * time)


def geometric_mean(table: pd.DataFrame) -> pd.Series:
    return table.apply(np.log).mean().apply(np.exp)

"""Hide blocks of years, predict them from the rest, and weigh the candidates by the result.

Each stock's seen years are cut into blocks, counted back from its latest. A fold hides every fifth
block of each stock, and starts at a different block for different stocks. So every year is hidden
once, while most other stocks still show it. All parameters are estimated again in each fold.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize, special

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.linking.averaged.candidates import Candidate, fit_candidates
from multirec.linking.averaged.decay import Differences
from multirec.linking.averaged.factors import Factors
from multirec.linking.averaged.information import Observations, Response

FOLDS = 5
BLOCK = 8  # years, or a third of a short series
_PRIOR_YEARS = 0.5  # each candidate counts as the best in this many years, which steadies weights


@dataclass(frozen=True)
class Blocks:
    """A stock's observations, with each year's block and the fold that hides it."""

    stock: Observations
    numbers: Integers
    folds: Integers

    @classmethod
    def of(cls, stock: Observations, first: int) -> "Blocks":
        later = np.cumsum(stock.seen[::-1])[::-1]
        numbers = np.maximum(later - 1, 0) // np.clip(later[0] // 3, 1, BLOCK)
        return cls(stock, numbers, (numbers + first) % FOLDS)

    @classmethod
    def of_borrower(cls, name: str, stock: Observations) -> "Blocks":
        return cls.of(stock, zlib.crc32(name.encode()))

    def without(self, folds: Sequence[int]) -> Observations:
        return self.stock.hiding(np.isin(self.folds, folds))

    def scored(self, fold: int) -> Mask:
        return self.stock.seen & (self.folds == fold)


class HeldOut:
    def __init__(self, lenders: Mapping[str, Observations], differences: Differences) -> None:
        places = {name: place for place, name in enumerate(sorted(lenders))}
        self.blocks = [Blocks.of(stock, places[name]) for name, stock in lenders.items()]
        self.differences = differences
        self._candidates: dict[tuple[int, ...], list[Candidate]] = {}
        self._densities: dict[tuple[int, ...], dict[int, Matrix]] = {}

    def candidates(self, hidden: tuple[int, ...] = ()) -> list[Candidate]:
        """Fitted without these folds."""
        if hidden not in self._candidates:
            lenders = [blocks.without(hidden).tempered() for blocks in self.blocks]
            self._candidates[hidden] = fit_candidates(lenders, self.differences)
        return self._candidates[hidden]

    def log_densities(self, hidden: tuple[int, ...] = ()) -> Matrix:
        """(year of a stock, candidate), as gains over the stock alone. The folds `hidden` take no
        part in them, and each other fold is predicted in turn."""
        return np.vstack(
            [
                self._predicting(folds)[fold]
                for folds in combinations(range(FOLDS), len(hidden) + 1)
                if set(hidden) < set(folds)
                for fold in set(folds) - set(hidden)
            ]
        )

    def weights(self, hidden: tuple[int, ...] = ()) -> Vector:
        return stacking_weights(self.log_densities(hidden))

    def _predicting(self, folds: tuple[int, ...]) -> dict[int, Matrix]:
        if folds not in self._densities:
            shown = [blocks.without(folds) for blocks in self.blocks]
            lenders = [stock.tempered() for stock in shown]
            scored = [blocks.stock.seen & np.isin(blocks.folds, folds) for blocks in self.blocks]
            columns = []
            for candidate in self.candidates(folds):
                factors, column = Factors(candidate, lenders, self.differences), [np.zeros(0)]
                for i in (i for i, years in enumerate(scored) if years.any()):
                    prior = factors.of_lender(i, shown[i])
                    response = shown[i].information.under(prior.mean, prior.covariance)
                    column.append(_log_density(self.blocks[i].stock, scored[i], response))
                columns.append(np.concatenate(column))
            table = np.column_stack(columns)
            own = np.concatenate([b.folds[s] for b, s in zip(self.blocks, scored, strict=True)])
            self._densities[folds] = {fold: table[own == fold] for fold in folds}
        return self._densities[folds]


def _log_density(stock: Observations, years: Mask, response: Response) -> Vector:
    (mean, variance), values = stock.predicted(years, response), stock.values[years]
    return (values**2 - (values - mean) ** 2 / variance - np.log(variance)) / 2


def stacking_weights(log_densities: Matrix) -> Vector:
    """The mixture of the columns that gives the rows the highest density (Yao et al. 2018)."""
    densities = special.softmax(log_densities, axis=1)
    total = len(densities) + _PRIOR_YEARS * densities.shape[1]

    def objective(logs: Vector) -> tuple[float, Vector]:
        """Left free, the weights end with a sum of 1."""
        weights = np.exp(logs)
        mixture = densities @ weights
        value = total * weights.sum() - np.log(mixture).sum() - _PRIOR_YEARS * logs.sum()
        return value, weights * (total - (1 / mixture) @ densities) - _PRIOR_YEARS

    start = np.full(densities.shape[1], -np.log(densities.shape[1]))
    options = {"ftol": 1e-15, "gtol": 1e-9}
    bounds = optimize.Bounds(-30, 1)
    end = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options)
    return special.softmax(end.x)

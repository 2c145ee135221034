"""Hide blocks of years, predict them from the rest, and weigh the candidates by the result.

Each stock's seen years are cut into blocks, counted back from its latest. A fold hides every fifth
block of each stock, and starts at a different block for different stocks. So every year is hidden
once, while most other stocks still show it. All parameters are estimated again in each fold.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.linking.averaged.candidates import Candidate, fit_candidates
from multirec.linking.averaged.decay import Differences
from multirec.linking.averaged.factors import Ways
from multirec.linking.averaged.information import Observations, Response

FOLDS = 5
BLOCK = 8  # years, or a third of a short series
_PRIOR_YEARS = 0.5  # each candidate counts as the best in this many years, which steadies weights


@dataclass(frozen=True)
class YearBlocks:
    """A stock's observations, with each year's block and the fold that hides it."""

    stock: Observations
    numbers: Integers
    folds: Integers

    @classmethod
    def of(cls, stock: Observations, first: int) -> "YearBlocks":
        later = np.cumsum(stock.seen[::-1])[::-1]
        numbers = np.maximum(later - 1, 0) // np.clip(later[0] // 3, 1, BLOCK)
        return cls(stock, numbers, (numbers + first) % FOLDS)

    @classmethod
    def of_borrower(cls, name: str, stock: Observations) -> "YearBlocks":
        return cls.of(stock, zlib.crc32(name.encode()))

    def without(self, folds: Sequence[int]) -> Observations:
        return self.stock.hiding(np.isin(self.folds, folds))

    def scored(self, fold: int) -> Mask:
        return self.stock.seen & (self.folds == fold)


class HeldOut:
    def __init__(self, lenders: Mapping[str, Observations], differences: Differences) -> None:
        places = {name: place for place, name in enumerate(sorted(lenders))}
        self.blocks = [YearBlocks.of(stock, places[name]) for name, stock in lenders.items()]
        self.differences = differences
        self._candidates: dict[tuple[int, ...], list[Candidate]] = {}
        self._densities: dict[tuple[int, ...], dict[int, Matrix]] = {}

    def candidates(self, hidden: tuple[int, ...] = ()) -> list[Candidate]:
        """Fitted without these folds."""
        if hidden not in self._candidates:
            lenders = [blocks.without(hidden).tempered() for blocks in self.blocks]
            self._candidates[hidden] = fit_candidates(lenders, self.differences)
        return self._candidates[hidden]

    def log_densities(self, hidden: int | None = None) -> Matrix:
        """(year of a stock, candidate), as gains over the stock alone.

        A `hidden` fold takes no part in them. The folds on either side are then predicted.
        """
        if hidden is None:
            return np.vstack([self._predicting((fold,))[fold] for fold in range(FOLDS)])
        sides = [(hidden + step) % FOLDS for step in (-1, 1)]
        return np.vstack([self._predicting((min(f, hidden), max(f, hidden)))[f] for f in sides])

    def weights(self, hidden: int | None = None) -> Vector:
        return stacking_weights(self.log_densities(hidden))

    def unpaired_weights(self) -> Vector:
        """As `weights`, among the candidates that are not paired."""
        unpaired = np.array([not candidate.paired for candidate in self.candidates()])
        weights = np.zeros(len(unpaired))
        weights[unpaired] = stacking_weights(self.log_densities()[:, unpaired])
        return weights

    def _predicting(self, folds: tuple[int, ...]) -> dict[int, Matrix]:
        if folds not in self._densities:
            shown = [blocks.without(folds) for blocks in self.blocks]
            ways = Ways(self.candidates(folds), shown, self.differences)
            rows, owners = [np.zeros((0, len(ways.candidates)))], [np.zeros(0, dtype=int)]
            for i, blocks in enumerate(self.blocks):
                if (scored := blocks.stock.seen & np.isin(blocks.folds, folds)).any():
                    own = (
                        shown[i].information.under(p.mean, p.covariance) for p in ways.of_lender(i)
                    )
                    rows.append(np.transpose([_log_density(blocks.stock, scored, r) for r in own]))
                    owners.append(blocks.folds[scored])
            table, owner = np.vstack(rows), np.concatenate(owners)
            self._densities[folds] = {fold: table[owner == fold] for fold in folds}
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

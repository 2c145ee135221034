"""Is anything shared, by how many factors, and through which stocks?

All three questions are answered on the approximations of the single-stock fits, so they take
seconds, and give the same answers after any link.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from multirec.arrays import Integers, Matrix, Vector
from multirec.formats.region import Membership
from multirec.linking.marginal import loadings
from multirec.linking.marginal.evidence import Evidence
from multirec.linking.marginal.factors import FactorModel
from multirec.linking.marginal.inference import Borrowing, MarginalIndex, Shaping
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.structure import Structure, most_factors

_LEADERS = 2  # the same modest search serves the data and every bootstrap draw
# A rival optimum lies within this many log-likelihood units, about what one stock can add, and
# moves the index by this many standard errors
_RIVAL_GAP, _RIVAL_SHIFT = 10.0, 3.0
_SAME_LOADING = 0.05

# From a stock's position to the index without it, what that predicts of it, and the log score
LentWithout = Callable[[int | None], tuple[MarginalIndex, Vector, float]]


@dataclass(frozen=True)
class Sharing:
    """The auxiliary stocks of a run, as far as sharing is concerned."""

    names: list[str]
    evidence: list[Evidence]
    years: Integers
    structure: Structure

    @cached_property
    def _optima(self) -> list[Estimate]:
        return loadings.rough_optima(FactorModel(self.evidence, self.years), self.structure)

    @cached_property
    def estimate(self) -> Estimate:
        model = FactorModel(self.evidence, self.years)
        return loadings.climb(model, self.structure, self._optima[0])

    def index(self) -> MarginalIndex:
        return Shaping(self.years, self.structure).findings(self.evidence, self.estimate).index

    def rivalry(self) -> list[str]:
        """A warning, if another optimum fits nearly as well and gives a different index."""
        model, best = FactorModel(self.evidence, self.years), self.estimate
        here = loadings.posterior_at(model, self.structure, best)
        for rough in (o for o in self._optima[1:] if o.score > best.score - _RIVAL_GAP):
            if abs(abs(rough.loadings) - abs(best.loadings)).max() < _SAME_LOADING:
                continue
            rival = loadings.climb(model, self.structure, rough)
            there = loadings.posterior_at(model, self.structure, rival)
            moved = _aligned(there.index, here.index, self.structure.common) - here.index
            se = np.sqrt(np.diag(here.covariance + there.covariance) / 2)
            if (shift := np.max(abs(moved.ravel()) / se)) > _RIVAL_SHIFT:
                change = np.sum(rival.loadings**2 - best.loadings**2, axis=1)
                return [
                    f"The loadings have a rival optimum, {abs(best.score - rival.score):.1f} "
                    f"log-likelihood units away. It follows {self.names[change.argmax()]} more "
                    f"and {self.names[change.argmin()]} less, and moves the index by up to "
                    f"{shift:.0f} standard errors. The intervals leave that doubt out. Use "
                    'method = "averaged", or more factors.'
                ]
        return []

    def test(self, replicates: int, seed: int) -> dict[str, float]:
        """A likelihood-ratio test against no sharing, with a parametric-bootstrap null.

        The statistic is not chi-square, since the index is unidentified under the null. Drawing
        stops early once the p-value is plainly above 0.05, which keeps it exact (the sequential
        rule of Besag and Clifford). AR(1) is left out: it would count one stock's own
        autocorrelation as sharing. So are covariates, for the like reason.
        """
        model, structure = (
            FactorModel(self.evidence, self.years),
            replace(self.structure, ar1=False, drivers=None),
        )

        def statistic(model: FactorModel) -> float:
            return max(2 * loadings.rough_optima(model, structure, _LEADERS)[0].log_ratio, 0)

        observed, rng = statistic(model), np.random.default_rng(seed)
        enough, larger, drawn = (replicates + 1) // 20 + 1, 0, 0
        while drawn < replicates and larger < enough:
            larger += statistic(model.under_no_sharing(rng)) >= observed - 1e-9
            drawn += 1
        p_value = larger / drawn if larger == enough else (larger + 1) / (replicates + 1)
        return {"likelihood_ratio": observed, "p_value": p_value, "replicates": drawn}

    def factor_table(self, most: int) -> pd.DataFrame:
        """AIC and BIC for each number of region-wide factors, less those of sharing nothing."""
        model, stocks, rows = FactorModel(self.evidence, self.years), len(self.names), []
        grouped = self.structure.allowed[:, self.structure.common :]
        for count in range(min(max(most, self.structure.common), most_factors(stocks)) + 1):
            allowed = np.column_stack([np.ones((stocks, count), dtype=bool), grouped])
            structure = replace(
                self.structure, common=count, allowed=allowed, pins=np.zeros(stocks), drivers=None
            )
            size, log_ratio, explained = 0, 0.0, 0.0
            if allowed.size:
                best = loadings.search(model, structure)
                size, log_ratio = structure.n_parameters, best.log_ratio
                explained = float(np.sum(best.loadings**2)) / stocks
            aic, bic = (cost * size - 2 * log_ratio for cost in (2, np.log(len(self.years))))
            rows.append((count, size, 2 * log_ratio, aic, bic, explained))
        columns = ["factors", "parameters", "likelihood_ratio", "aic", "bic", "shared_variance"]
        return pd.DataFrame(rows, columns=columns)

    def leave_one_out(self, lent_without: LentWithout | None = None) -> pd.DataFrame:
        """Each stock against the index of the others, as if it were a focal stock.

        `lent_without` stands in for the marginal link. Given None, it gives the whole index.
        """
        lent_without = lent_without or self._lent_without
        whole, rows = lent_without(None)[0], []
        for i, name in enumerate(self.names):
            has_index = self.structure.without(i).allowed.sum(axis=0).min() > 1  # not one stock
            rows.append(
                {"stock": name, **(self._left_out(i, whole, *lent_without(i)) if has_index else {})}
            )
        columns = ["correlation", "variance_explained", "log_score", "index_correlation"]
        return pd.DataFrame(rows, columns=["stock", *columns, "index_shift", "index_shift_year"])

    def without(self, stock: int) -> "Sharing":
        names, evidence = (
            [*part[:stock], *part[stock + 1 :]] for part in (self.names, self.evidence)
        )
        return Sharing(names, evidence, self.years, self.structure.without(stock))

    def _lent_without(self, i: int | None) -> tuple[MarginalIndex, Vector, float]:
        if i is None:
            return self.index(), np.zeros(0), 0.0
        index, stock = self.without(i).index(), self.evidence[i]
        borrowing = Borrowing(index, self.structure.allowed[i], Membership(), self.years)
        estimate = borrowing.solve([stock])[0]
        return index, estimate.loadings[0] @ index.values, estimate.log_ratio

    def _left_out(
        self, i: int, whole: MarginalIndex, index: MarginalIndex, signal: Vector, log_score: float
    ) -> dict[str, float]:
        stock = self.evidence[i]
        signal = signal[stock.rows]
        # The stock's estimates are shrunk where its data say little, so the prediction is too
        miss = stock.mean - (1 - stock.variance) * (signal @ stock.vectors)
        moved = _aligned(index.values, whole.values, self.structure.common)
        shift = abs(moved - whole.values).ravel() / np.sqrt(np.diag(whole.covariance))
        return {
            "correlation": _correlation(signal, stock.vectors @ stock.mean),
            "variance_explained": 1 - float(miss @ miss / (stock.mean @ stock.mean + 1e-300)),
            "log_score": log_score,
            "index_correlation": _correlation(moved.ravel(), whole.values.ravel()),
            "index_shift": shift.max(),
            "index_shift_year": self.years[shift.argmax() % len(self.years)],
        }


def _aligned(index: Matrix, target: Matrix, common: int) -> Matrix:
    """`index`, turned and rotated as the model allows, to lie nearest to `target`."""
    index = index * np.where(np.vecdot(index, target) < 0, -1, 1)[:, None]
    if common > 1:
        rotation = linalg.orthogonal_procrustes(index[:common].T, target[:common].T)[0]
        index[:common] = rotation.T @ index[:common]
    return index


def _correlation(one: Vector, other: Vector) -> float:
    return float(np.corrcoef(one, other)[0, 1]) if one.std() and other.std() else np.nan

"""The random numbers of a projection, and the future of the shared index.

Each stream has a name, and most a calendar year. So a stock's runs are the same in every scenario,
whichever other stocks are projected, and however far.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from multirec.arrays import Integers, Matrix
from multirec.formats.ices import AdviceError
from multirec.linking.marginal.inference import MarginalIndex
from multirec.numerics.process import Process


@dataclass(frozen=True)
class RandomNumbers:
    """`errors` (run, error) are the errors of estimation that all stocks share.

    `index` has axes (run, factor, year), from `first_year`. In the `lent` years the link itself
    predicts each stock's deviations.
    """

    seed: int
    runs: int
    errors: Matrix
    index: Matrix | None = None
    first_year: int = 0
    lent: tuple[int, ...] = ()

    @classmethod
    def of(cls, seed: int, runs: int, errors: int = 0) -> Self:
        bare = cls(seed, runs, np.zeros((runs, 0)))
        return replace(bare, errors=bare.stream("errors").standard_normal((errors, runs)).T)

    def stream(self, *name: object) -> np.random.Generator:
        key = tuple(repr(name).encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def normals(self, years: Integers, *name: object) -> Matrix:
        """Axes (run, year)."""
        draws = [self.stream(*name, int(year)).standard_normal(self.runs) for year in years]
        return np.reshape(draws, (len(years), self.runs)).T

    def errors_of(self, error: AdviceError, years: Integers, name: str) -> tuple[Matrix, Matrix]:
        """The multipliers (year, run) of F, and of the stock that a rule sees."""

        def multipliers(of: str, step: float, phi: float) -> Matrix:
            if not step:
                return np.ones((len(years), self.runs))
            process = Process("ar1", step / np.sqrt(1 - phi**2), phi)
            return np.exp(process.simulate(self.normals(years, of, name))).T

        return (
            multipliers("error in F", error.f, error.f_autocorrelation),
            multipliers("error in SSB", error.ssb, error.ssb_autocorrelation),
        )

    def index_draws(self, index: MarginalIndex) -> Matrix:
        """The index in its own years, with axes (run, factor, year)."""
        errors = self.errors[:, : index.values.size]
        return index.values + (errors @ index.root.T).reshape(-1, *index.values.shape)

    def with_index(
        self,
        known: Matrix,
        known_years: Integers,
        years: range,
        autocorrelation: float = 0.0,
        forecast: pd.DataFrame | None = None,
    ) -> Self:
        """Carry draws of the index on through `years`.

        It is AR(1), or follows the means and standard errors of the fit's own `forecast`.
        """
        factors, phi = known.shape[1], autocorrelation
        first = min([years[0], *known_years[:1]])
        every = np.arange(first, years[-1] + 1)
        index = np.stack([self.normals(every, "index", k) for k in range(factors)], axis=1)
        process, (mean, variance) = Process("ar1", autocorrelation=phi), np.zeros((2, factors))
        for t, year in enumerate(every):
            if year in known_years:
                index[..., t] = known[..., np.searchsorted(known_years, year)]
                mean, variance = index[..., t].mean(axis=0), index[..., t].var(axis=0)
            elif t:
                apart, carried = phi * (index[..., t - 1] - mean), phi**2 * variance
                mean, variance = process.forecast(mean, variance, years=1)
                if forecast is not None and len(rows := forecast[forecast["year"] == year]):
                    mean, variance = rows["index"].to_numpy(), rows["se"].to_numpy() ** 2
                    variance = np.maximum(variance, carried)
                index[..., t] = mean + apart + np.sqrt(variance - carried) * index[..., t]
            else:
                variance = np.ones(factors)
        return replace(self, index=index, first_year=int(first))

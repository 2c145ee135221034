"""What the link adds to the recruitment residuals of a projection."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.unseen import Unseen, calendar_years
from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.draws import Cohorts
from multirec.spec.dating import per_calendar_year


@dataclass(frozen=True)
class LentCohorts:
    """`years` are the model's birth years. `fitted` are those of a fitted curve, if there is one.

    The link predicts deviations from the assessment's curve. A fitted curve has a level of its own,
    so it follows only the index's departure from its mean in the fitted years.
    """

    assessed: AssessedStock
    random: RandomNumbers
    years: Integers
    fitted: Integers | None

    def normals(self, own: Matrix, loadings: Matrix | None, with_own: bool) -> Matrix:
        """Standardised residuals (run, year), from the stock's `own` independent ones.

        Where the model's years are quarters, it is their mean in a calendar year that is linked.
        """
        count, name = per_calendar_year(self.assessed.spec), self.assessed.name
        calendar = calendar_years(self.assessed.spec, self.years)
        if count == 1:
            return self._yearly(own, calendar, loadings, with_own)
        years, rows, present = np.unique(calendar, return_inverse=True, return_counts=True)
        absent = np.sqrt(count - present) * self.random.normals(years, "other quarters", name)
        yearly = (own @ (calendar[:, None] == years) + absent) / np.sqrt(count)
        moved = self._yearly(yearly, years, loadings, with_own) - yearly
        return own + moved[:, rows] / np.sqrt(count)

    def _yearly(
        self, own: Matrix, years: Integers, loadings: Matrix | None, with_own: bool
    ) -> Matrix:
        random, stock = self.random, self.assessed.stock
        assert random.index is not None
        assert loadings is not None
        rest = np.sqrt(np.maximum(1 - np.sum(loadings**2, axis=1, keepdims=True), 0))
        shared = np.sum(loadings[..., None] * random.index[..., years - random.first_year], axis=1)
        normals = shared + rest * own
        if self.fitted is not None:
            return normals - self._usual_signal() * np.isin(years, random.lent)
        # The stream of the parameters, so that the cohorts follow the same errors
        z = self.assessed.spread.own_errors(random.stream("parameters", stock.name), random.runs)
        for cohorts in self._predicted(with_own):
            drawn = cohorts.at(z, random.errors)
            lent = np.intersect1d(np.intersect1d(cohorts.years, years), random.lent)
            drawn = drawn[:, np.isin(cohorts.years, lent)]
            normals[:, np.isin(years, lent)] = drawn / stock.deviations.sigma_r
        return normals

    def _predicted(self, with_own: bool) -> Iterator[Cohorts]:
        """The link's deviations: those that the stock lacks, and those among its parameters."""
        spread, own = self.assessed.spread, self.assessed.stock.deviations
        if spread.unseen:
            yield spread.unseen
        if with_own and spread.known:
            slopes = own.jacobian(len(spread.x))
            roots = slopes @ spread.own, slopes @ spread.shared
            yield Cohorts(own.years, own.values(spread.x), *roots)

    def _usual_signal(self) -> float:
        signal = self.assessed.spread.signal
        if signal is None or self.fitted is None:
            return 0.0
        return float(
            signal.reindex(calendar_years(self.assessed.spec, self.fitted), fill_value=0).mean()
        )

    def expected(self, sigma: float) -> Vector:
        """Log recruits over the curve with no noise. `sigma` is the spread about a fitted curve."""
        assessed, calendar = self.assessed, calendar_years(self.assessed.spec, self.years)
        lent, signal = np.isin(calendar, self.random.lent), assessed.spread.signal
        if self.fitted is not None and signal is not None:
            departure = signal.reindex(calendar, fill_value=0).to_numpy() - self._usual_signal()
            return lent * departure * sigma / np.sqrt(per_calendar_year(assessed.spec))
        unseen = Unseen.of(assessed.stock, assessed.spread)
        return lent * unseen.at(self.years) if unseen else np.zeros(len(lent))

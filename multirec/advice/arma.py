"""ARMA models of recruitment residuals, with no mean (Needle et al. 2000, sections 2.4 and 2.5).

    x_t = sum_i ar_i x_(t-i) + a_t + sum_j ma_j a_(t-j),    a ~ N(0, variance)

The paper's MA coefficients have the opposite sign.
"""

import warnings
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from multirec.advice.conditions import Unprojectable
from multirec.arrays import Integers, Matrix, Vector
from multirec.numerics.gaussian import conditional

HIGHEST_ORDER = 3
_NEAREST_ROOT = 1.01  # a fit with a root nearer to the unit circle is not used
_LAGS = 10


@dataclass(frozen=True)
class Arma:
    variance: float
    ar: Vector = field(default_factory=lambda: np.zeros(0))
    ma: Vector = field(default_factory=lambda: np.zeros(0))

    def autocovariance(self, lags: int) -> Vector:
        """From lag 0."""
        from statsmodels.tsa.arima_process import arma_acovf

        return arma_acovf(np.r_[1, -self.ar], np.r_[1, self.ma], lags, self.variance)

    def continued(
        self, seen_years: Integers, seen: Matrix, years: Integers, normals: Matrix
    ) -> Matrix:
        """Paths (run, year) through `years`, given the residuals `seen` (last axis) before them."""
        every = np.concatenate([seen_years, years]).astype(int)
        lags, n = abs(every - every[:, None]), len(seen_years)
        joint = self.autocovariance(lags.max() + 1)[lags]
        gain, covariance = conditional(joint[n:, n:], joint[:n, n:], joint[:n, :n])
        return seen @ gain + normals @ np.linalg.cholesky(covariance).T


@dataclass(frozen=True)
class ArmaChoice:
    """`innovations` are the chosen model's, standardised, in the years of the residuals."""

    model: Arma
    orders: pd.DataFrame
    innovations: Vector


def choose_arma(
    years: Integers, residuals: Vector, order: tuple[int, int] | None = None
) -> ArmaChoice:
    """Fit every order up to 3 by maximum likelihood, and take `order` or else the lowest AICc."""
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.arima.model import ARIMA

    series = pd.Series(residuals, years).reindex(range(years[0], years[-1] + 1)).to_numpy()
    n, rows, fits = len(years), [], {}
    for p, q in product(range(HIGHEST_ORDER + 1), repeat=2):
        row: dict[str, float] = {"p": p, "q": q, "usable": False}
        rows.append(row)
        if n < 2 * (p + q + 2):
            continue
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # convergence is judged below
            try:
                model = ARIMA(series, order=(p, 0, q), trend="n")
                fit = model.fit(method_kwargs={"maxiter": 200}, cov_type="none")
            except (np.linalg.LinAlgError, ValueError):
                continue
            roots = abs(np.r_[fit.arroots, fit.maroots, np.inf])
        k, variance = p + q + 1, float(fit.params[-1])
        innovations = fit.standardized_forecasts_error[0][np.isfinite(series)]
        lags = max(min(_LAGS, n // 3), k)
        test = acorr_ljungbox(innovations, [lags], model_df=p + q)
        fits[p, q] = Arma(variance, np.array(fit.arparams), np.array(fit.maparams)), innovations
        row |= {
            "usable": bool(fit.mle_retvals["converged"] or k == 1) and roots.min() > _NEAREST_ROOT,
            "log_likelihood": fit.llf,
            "aic": 2 * k - 2 * fit.llf,
            "aicc": 2 * k * n / (n - k - 1) - 2 * fit.llf,
            "variance": variance,
            "ljung_box_p": test["lb_pvalue"].iloc[0],
            **{f"ar{i}": value for i, value in enumerate(fit.arparams, 1)},
            **{f"ma{i}": value for i, value in enumerate(fit.maparams, 1)},
        }
    orders = pd.DataFrame(rows)
    wanted = orders[orders["usable"]]
    if order:
        wanted = wanted[(wanted["p"] == order[0]) & (wanted["q"] == order[1])]
    if wanted.empty:
        raise Unprojectable(
            f"ARMA{order or ''} cannot be fitted to its {n} residuals: it does not converge, is "
            "close to a unit root, or needs more years. Choose another order"
        )
    best = wanted["aicc"].idxmin()
    orders.insert(2, "chosen", orders.index == best)
    chosen, innovations = fits[orders["p"][best], orders["q"][best]]
    return ArmaChoice(chosen, orders, innovations)

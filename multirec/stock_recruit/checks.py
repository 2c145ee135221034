"""Tests between nested curves, and checks of a curve's residuals."""

import numpy as np
import scipy

from multirec.arrays import Vector
from multirec.stock_recruit.fitting import CurveFit
from multirec.stock_recruit.series import YearClasses

_FEWEST_PAIRS = 5


def f_test(simpler: CurveFit, fuller: CurveFit) -> dict[str, float]:
    df1, df2 = simpler.residual_df - fuller.residual_df, fuller.residual_df
    gain = float(np.sum(simpler.residuals**2 - fuller.residuals**2))
    f = max(gain, 0.0) / df1 / fuller.sigma**2
    return {"statistic": f, "df1": df1, "df2": df2, "p_value": float(scipy.stats.f.sf(f, df1, df2))}


def residual_checks(fit: CurveFit, classes: YearClasses) -> list[tuple[str, float, float]]:
    """Each check's name, statistic and p-value."""
    residuals, follows = fit.residuals, np.diff(classes.years) == 1
    normality = scipy.stats.shapiro(residuals)
    return [
        ("autocorrelation", *_correlation(residuals[:-1][follows], residuals[1:][follows])),
        ("trend", *_correlation(classes.years.astype(float), residuals)),
        (
            "spread",
            *_correlation(
                scipy.stats.rankdata(classes.spawners), scipy.stats.rankdata(abs(residuals))
            ),
        ),
        ("normality", float(normality.statistic), float(normality.pvalue)),
    ]


def _correlation(one: Vector, other: Vector) -> tuple[float, float]:
    if len(one) < _FEWEST_PAIRS or not (np.ptp(one) and np.ptp(other)):
        return np.nan, np.nan
    result = scipy.stats.pearsonr(one, other)
    return float(result.statistic), float(result.pvalue)

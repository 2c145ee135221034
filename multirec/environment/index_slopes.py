"""What a fit says of the index's covariates: slopes, the share explained, and tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from scipy import special

from multirec.arrays import Integers, Matrix
from multirec.environment.index_prior import Drivers
from multirec.frames import Tables

_Z95 = float(special.ndtri(0.975))


@dataclass(frozen=True)
class FittedEffects:
    """The covariance of `effects` is the sum over the first axis of `errors` of their products."""

    drivers: Drivers
    factors: Sequence[int | str]
    effects: Matrix  # (covariate, factor)
    errors: Matrix  # (source of error, covariate, factor)


def slope_table(fitted: FittedEffects) -> pd.DataFrame:
    """A row for each covariate and factor. Intervals are normal on Fisher's z scale."""
    drivers, factors = fitted.drivers, len(fitted.factors)
    slopes = drivers.to_slopes @ fitted.effects
    se = np.linalg.norm(drivers.to_slopes @ fitted.errors, axis=0)
    limit = np.linalg.norm(drivers.to_slopes, axis=1, keepdims=True)
    z, reach = np.arctanh(slopes / limit), _Z95 * se * limit / (limit**2 - slopes**2)
    columns = {
        "slope": slopes,
        "se": se,
        "lower": limit * np.tanh(z - reach),
        "upper": limit * np.tanh(z + reach),
        "slope_per_unit": slopes / drivers.sd[:, None],
    }
    table = pd.DataFrame({"covariate": np.repeat(drivers.names, factors)})
    if factors > 1:
        table["factor"] = np.tile(fitted.factors, len(drivers.names))
    return table.assign(**{name: column.ravel() for name, column in columns.items()})


def covariate_findings(
    fitted: FittedEffects, years: Integers, ratio: Callable[[Drivers | None], float]
) -> tuple[Tables, dict[str, float]]:
    """Tables and summary figures. Each covariate is tested with the others kept.

    `ratio` gives the likelihood ratio of this fit against the best with fewer covariates.
    """
    drivers, effects, factors = fitted.drivers, fitted.effects, len(fitted.factors)
    count, whole = len(drivers.names), ratio(None)
    each = [ratio(drivers.without(j)) for j in range(count)] if count > 1 else [whole]
    table = slope_table(fitted)
    table["likelihood_ratio"] = np.repeat(each, factors)
    table["p_value"] = scipy.stats.chi2.sf(table["likelihood_ratio"], factors)
    moves = 2 * np.sum(fitted.errors * effects, axis=(1, 2)) / factors
    summary = {
        "covariates_explained": float(np.sum(effects**2)) / factors,
        "covariates_explained_se": float(np.linalg.norm(moves)),
        "covariates_likelihood_ratio": whole,
        "covariates_p_value": float(scipy.stats.chi2.sf(whole, effects.size)),
    }
    return {"index_covariates": table, "index_drivers": value_table(drivers, years)}, summary


def value_table(drivers: Drivers, years: Integers) -> pd.DataFrame:
    """The standardised covariates, as the model sees them."""
    variances = np.diagonal(drivers.errors[: len(years)], axis1=1, axis2=2)
    return pd.DataFrame(
        {
            "covariate": np.repeat(drivers.names, len(years)),
            "year": np.tile(years, len(drivers.names)),
            "value": drivers.values[: len(years)].T.ravel(),
            "value_se": np.sqrt(np.maximum(variances.T.ravel(), 0)).round(7),
        }
    )

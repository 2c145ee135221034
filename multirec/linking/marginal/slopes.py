"""What a fit says of the index's covariates: slopes, the share explained, and tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from multirec.arrays import Integers
from multirec.linking.marginal import loadings
from multirec.linking.marginal.drivers import Drivers
from multirec.linking.marginal.factors import FactorModel
from multirec.linking.marginal.loadings import Estimate, Uncertainty
from multirec.linking.marginal.structure import Structure

_Z95 = float(stats.norm.isf(0.025))


def slope_table(structure: Structure, estimate: Estimate, errors: Uncertainty) -> pd.DataFrame:
    """A row for each covariate and factor. Intervals are normal on Fisher's z scale."""
    drivers, factors = structure.drivers, len(structure.labels)
    assert drivers and estimate.effects is not None
    slopes = drivers.to_slopes @ estimate.effects
    se = np.linalg.norm(drivers.to_slopes @ errors.effects, axis=0)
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
        table["factor"] = np.tile(structure.labels, len(drivers.names))
    return table.assign(**{name: column.ravel() for name, column in columns.items()})


def covariate_findings(
    model: FactorModel, structure: Structure, estimate: Estimate, errors: Uncertainty
) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    """Tables and summary figures. Each covariate is tested with the others kept."""
    drivers, effects, factors = structure.drivers, estimate.effects, len(structure.labels)
    assert drivers and effects is not None

    def ratio(fewer: Drivers | None) -> float:
        best = loadings.search(model, replace(structure, drivers=fewer), _bare(estimate))
        return max(2 * (estimate.log_ratio - best.log_ratio), 0.0)

    count, whole = len(drivers.names), ratio(None)
    each = [ratio(drivers.without(j)) for j in range(count)] if count > 1 else [whole]
    table = slope_table(structure, estimate, errors)
    table["likelihood_ratio"] = np.repeat(each, factors)
    table["p_value"] = stats.chi2.sf(table["likelihood_ratio"], factors)
    moves = 2 * np.sum(errors.effects * effects, axis=(1, 2)) / factors
    summary = {
        "covariates_explained": float(np.sum(effects**2)) / factors,
        "covariates_explained_se": float(np.linalg.norm(moves)),
        "covariates_likelihood_ratio": whole,
        "covariates_p_value": float(stats.chi2.sf(whole, effects.size)),
    }
    return {"index_covariates": table, "index_drivers": value_table(drivers, model.years)}, summary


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


def _bare(estimate: Estimate) -> Estimate:
    return Estimate(estimate.loadings, 0, estimate.autocorrelation)

"""The traditional way: regress a fit's yearly deviations on the covariates afterwards."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, RegressionResults

from multirec.arrays import Vector
from multirec.model.parameters.environment import FORMS
from multirec.model.precision import float64
from multirec.spec.covariates import Covariate
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.latent import process_errors


def observed(stock: AgeStructuredStock, name: str) -> pd.Series:
    covariate = Covariate.in_data(stock.spec.data, name)
    return pd.Series(covariate.values, covariate.years)


def deviations(stock: AgeStructuredStock, on: str, x: Vector) -> pd.Series:
    """A driver's e_t, in its own years."""
    years, jacobian, _ = process_errors(stock, on)
    first, last = stock.spec.environment[on].years
    return pd.Series(jacobian @ x, years, dtype=float).loc[first:last]


def effect_parameters(stock: AgeStructuredStock, on: str, name: str, x: Vector) -> dict[str, float]:
    """The slopes of one covariate, then any midpoint and width, fixed ones included."""
    effect, prefix = stock.spec.environment[on].effects[name], f"environment.{on}.{name}"
    several, fitted = len(effect.slope) > 1, dict(zip(stock.parameters.names, x, strict=True))
    given = {f"slope.{k}" if several else "slope": s for k, s in enumerate(effect.slope, 1)}
    if effect.midpoint and effect.width:
        given |= {"midpoint": effect.midpoint, "width": effect.width}
    return {f"{prefix}.{key}": fitted.get(f"{prefix}.{key}", s.value) for key, s in given.items()}


def standardised(stock: AgeStructuredStock, on: str, name: str) -> pd.Series:
    driver = stock.spec.environment[on]
    effect, (first, last) = driver.effects[name], driver.years
    return (observed(stock, name).loc[first:last] - effect.centre) / effect.unit


@float64()
def effect_of(stock: AgeStructuredStock, on: str, name: str, x: Vector) -> pd.Series:
    """One covariate's share of f, at its observed values."""
    values, form = standardised(stock, on, name), stock.spec.environment[on].effects[name].form
    parameters = np.array(list(effect_parameters(stock, on, name, x).values()))
    return pd.Series(
        np.asarray(FORMS[form](*map(jnp.asarray, (values.to_numpy(), parameters)))), values.index
    )


def regression(
    stock: AgeStructuredStock, on: str, x: Vector, shaped: Vector
) -> RegressionResults | None:
    """Of the deviations at `x`. A regime switches where it does at the parameters `shaped`."""
    columns = {}
    for name, effect in stock.spec.environment[on].effects.items():
        values = standardised(stock, on, name)
        parameters = effect_parameters(stock, on, name, shaped)
        for power, key in enumerate(list(parameters)[: len(effect.slope)], 1):
            high = effect.form == "regime" and values > list(parameters.values())[1]
            columns[key] = values**power if effect.form == "polynomial" else 1.0 * high
    table = pd.DataFrame(columns).assign(level=1.0, e=deviations(stock, on, x)).dropna()
    return OLS(table.pop("e"), table).fit() if len(table) > len(table.columns) else None

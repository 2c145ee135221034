"""A forecast beside that in Stock Synthesis's ss_summary.sso."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from ss3_agreement import summary

from multirec.advice.forecast.forecaster import Forecaster
from multirec.advice.forecast.settings import forecast_for
from multirec.advice.reference_points import reference_points
from multirec.advice.stock import Subject
from multirec.linking.draws import Spread
from multirec.numerics.curvature import Curvature, free_parameters
from multirec.stocks.age_structured import AgeStructuredStock

LABELS = {"ofl": "OFLCatch", "catch": "ForeCatch", "ssb": "SSB"}
POINTS = {
    "SSB_unfished": "ssb_unfished",
    "Totbio_unfished": "biomass_unfished",
    "SSB_Btgt": "ssb_btarget",
    "annF_Btgt": "f_btarget",
    "SSB_SPR": "ssb_spr",
    "annF_SPR": "f_spr",
    "Dead_Catch_SPR": "catch_spr",
    "SSB_MSY": "ssb_msy",
    "annF_MSY": "f_msy",
    "Dead_Catch_MSY": "msy",
    "Ret_Catch_MSY": "retained_msy",
}


def at_start(stock: AgeStructuredStock, covariance: bool = False) -> Forecaster:
    """With `covariance`, the starting values are taken for the optimum."""
    x, bounds = stock.parameters.start, stock.parameters
    subject = Subject(stock, Spread.none(x), "not fitted")
    if covariance:
        for bound in bounds.lower, bounds.upper:  # Stock Synthesis only comes near a bound
            x = np.where(abs(x - bound) < 1e-7, bound, x)
        curvature = Curvature(
            stock.hessian(x), free_parameters(x, stock.objective(x)[1], bounds.lower, bounds.upper)
        )
        root = curvature.whiten(np.eye(len(x))).T
        subject = Subject(stock, Spread(x, root, root[:, :0]), "single")
    return Forecaster(subject, forecast_for(stock.spec)[0])


def with_known_fecundity(forecaster: Forecaster) -> Forecaster:
    """Stock Synthesis's errors leave out that of the benchmarks' spawning output at age."""
    found = Forecaster(forecaster.subject, forecaster.settings)
    (near, steps), known = forecaster.assessed.nearby, found.assessed.estimate.benchmark.life.output
    benchmark = replace(near.benchmark, life=near.benchmark.life._replace(output=known))
    found.assessed.nearby = near._replace(benchmark=benchmark), steps
    return found


def compared(forecaster: Forecaster, outputs: Path) -> pd.DataFrame:
    """A row for each quantity and year. `error` and `se_error` are relative to theirs."""
    words = summary(outputs)
    errors, rows = forecaster.standard_errors(), []
    for name, label in LABELS.items():
        values = forecaster.totals(forecaster.paths, name)[:, 0]
        for year, value, se in zip(forecaster.years, values, errors[name], strict=True):
            if theirs := words.get(f"{label}_{year}"):
                rows.append((name, year, value, se, *map(float, theirs[:2])))
    table = pd.DataFrame(rows, columns=["quantity", "year", "value", "se", "theirs", "their_se"])
    # A catch of a millionth of the largest is no catch
    least = 1e-6 * table.groupby("quantity")["theirs"].transform("max") + 1e-12
    return table.assign(
        error=(table["value"] - table["theirs"]) / np.maximum(table["theirs"], least),
        se_error=table["se"] / table["their_se"].where(table["their_se"] > least) - 1,
    )


def point_errors(forecaster: Forecaster, outputs: Path) -> pd.Series:
    """The relative errors of the reference points that both programs give."""
    words, table = summary(outputs), reference_points(forecaster.assessed, forecaster.targets)
    theirs = {name: float(words[label][0]) for label, name in POINTS.items() if label in words}
    known = pd.Series(theirs, dtype=float).loc[lambda values: values > 1e-3]  # or it has collapsed
    return (table.set_index("name")["value"] / known - 1).dropna()

"""Try covariates inside one assessment, and tabulate the three models of each trial."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from multirec.arrays import Integers, Matrix
from multirec.environment import traditional
from multirec.environment.nested_models import NULL_OF, NestedModels, linked_parameters
from multirec.environment.random_series import random_p_values, series_like
from multirec.errors import InputError
from multirec.formats.toml import validated
from multirec.frames import Tables, labelled, stacked
from multirec.inference.fit import StockFit
from multirec.inference.profile import Limits, profile_limits
from multirec.inference.warm_start import carried_over
from multirec.parallel.executor import Executor
from multirec.spec import Specification
from multirec.spec.covariates import Covariate, lag_name, require_usable
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.drivers import Placement, driver_name, driver_years, with_covariates
from multirec.stocks.latent import informed, pilot_information
from multirec.stocks.protocol import Assessment

TABLES = ("covariate_models", "covariate_slopes", "covariate_effects")
_BATCH = 10


@dataclass(frozen=True)
class Trial:
    """`sources` gives, for each covariate under test, its position among the series and its lag."""

    name: str  # of the stock
    spec: Specification
    on: str
    sources: dict[str, tuple[int, int]]

    def models(self) -> NestedModels:
        return NestedModels.of(AgeStructuredStock(self.spec, self.name), self.on)


@dataclass(frozen=True)
class Tried:
    trial: Trial
    fits: dict[str, StockFit]
    tables: Tables


def testable(stock: Assessment, replicates: int) -> AgeStructuredStock:
    if not isinstance(stock, AgeStructuredStock):
        raise InputError(
            f'stock "{stock.name}" is no age-structured model, so covariates cannot go inside it. '
            "Use multirec stock-recruit on its spawners and recruits."
        )
    if replicates and replicates < 19:
        raise InputError("fewer than 19 replicates cannot test at the 5% level. Give more, or 0.")
    return stock


def new_trials(
    stock: AgeStructuredStock,
    series: Sequence[Covariate],
    lags: Sequence[int],
    keys: Mapping[str, Any],
    together: bool,
) -> list[Trial]:
    """One for each lag of each series, or of all the series `together`.

    `keys` say where and how they act, as in a region file.
    """
    if "process_error" in keys:
        raise InputError("the models with and without process error are both fitted. Remove it.")
    placement = validated(Placement, keys, "covariates")
    spec, on = stock.spec, driver_name(stock.spec, placement)
    first, last = placement.years or driver_years(spec, on)
    lagged = [each.lagged(lags[0]) for each in series]
    require_usable(lagged, range(first, last + 1), stock.name, together)
    groups = [range(len(series))] if together else [[i] for i in range(len(series))]
    trials = []
    for group, lag in product(groups, lags):
        sources = {lag_name(series[i].name, lag): (i, lag) for i in group}
        entries = [(series[i].named(n).lagged(lag), placement) for n, (i, _) in sources.items()]
        trials.append(Trial(stock.name, with_covariates(spec, entries), on, sources))
    return trials


def own_trials(stock: AgeStructuredStock) -> tuple[list[Trial], list[Covariate]]:
    """One for each thing that the model's own covariates act on."""
    if not (linked := linked_parameters(stock)):
        raise InputError(f"{stock.name} estimates no effect of a covariate. Give a table of some.")
    names = list(dict.fromkeys(name for names in linked.values() for name in names))
    trials = [
        Trial(stock.name, stock.spec, on, {name: (names.index(name), 0) for name in own})
        for on, own in linked.items()
    ]
    return trials, [Covariate.in_data(stock.spec.data, name) for name in names]


def run_trials(
    trials: Sequence[Trial],
    series: Sequence[Covariate],
    *,
    known: Mapping[str, float],
    replicates: int,
    seed: int,
    executor: Executor,
    progress: Callable[[str], None],
) -> Tables:
    """`known` holds the stock's fitted parameters by name, to start from."""
    finished = {}
    for i, one in executor.as_finished(try_one, [(trial, known) for trial in trials]):
        finished[i] = one
        progress(f"Fitted the models of {len(finished)} of {len(trials)} trials")
    tried = [finished[i] for i in range(len(trials))]
    draws = [range(r, min(r + _BATCH, replicates)) for r in range(0, replicates, _BATCH)]
    batches = list(product(range(len(trials)), draws))
    drawn = series_like(series, replicates, np.random.default_rng(seed)) if replicates else []
    calls = [(tried[i].trial, tried[i].fits, [drawn[r] for r in own]) for i, own in batches]
    ratios = np.full((len(NULL_OF), len(trials), replicates), np.nan)
    for done, (k, found) in enumerate(executor.as_finished(_random_ratios, calls), 1):
        ratios[:, batches[k][0], batches[k][1]] = found
        progress(f"Random series: {done} of {len(calls)} batches")
    tables = stacked(one.tables for one in tried)
    trial_of_row = np.repeat(range(len(trials)), [len(one.fits) for one in tried])
    tables["covariate_models"] = _with_tests(tables["covariate_models"], trial_of_row, ratios)
    return tables


def try_one(trial: Trial, known: Mapping[str, float]) -> Tried:
    stock = AgeStructuredStock(trial.spec, trial.name)
    trial = replace(trial, spec=informed(stock, pilot_information(stock)).spec)
    models = trial.models()
    stock, effects = models.stock, models.slopes | models.shapes
    near, source = carried_over(stock, list(known), np.array(list(known.values())))
    # A q that floated has no fitted value, and needs the phases of a first fit
    new = (source < 0) & ~(effects | models.latent | models.errors)
    fits, limits = models.fit_all(None if new.any() else near), {}
    for name in fits:
        chosen = effects & (name in NULL_OF) | np.isin(stock.parameters.names, "log_r0")
        positions = np.flatnonzero(chosen).tolist()
        fits[name], limits[name] = profile_limits(models.model(name), fits[name], positions)
    regression = None
    if trial.on in trial.spec.environment and "traditional" in fits:
        at = fits["traditional"].x, fits["process_error"].x
        regression = traditional.regression(stock, trial.on, *at)
    tables = {
        "covariate_models": _models(models, fits, regression),
        "covariate_slopes": _slopes(stock, trial, fits, limits, regression),
        "covariate_effects": _effects(stock, trial, fits),
    }
    labels = {"stock": trial.name, "on": trial.on, "trial": " + ".join(trial.sources)}
    return Tried(trial, fits, labelled(tables, **labels))


def trial_warnings(models: pd.DataFrame) -> list[str]:
    doubts = [
        f'{row.stock}: the {row.model} model of "{row.trial}" did not converge, so its test is '
        "unreliable. Try a simpler form."
        for row in models[~models["converged"]].itertuples()
    ]
    if failed := models["failed"].sum():
        doubts.append(f"{failed} fits to random series failed, and count against the covariate.")
    return [
        *doubts,
        "Judge by the process_error model. The environmental model's p_value finds an effect in "
        "about half of the cases that have none (type I error), and its intervals are too narrow.",
    ]


def _models(
    models: NestedModels,
    fits: Mapping[str, StockFit],
    regression: traditional.RegressionResults | None,
) -> pd.DataFrame:
    rows = []
    for model, fit in fits.items():
        own = models.model(model).parameters
        count = int(np.sum((own.lower < own.upper) & ~models.latent))
        row = {"model": model, "converged": fit.converged, "objective": fit.value}
        row |= {"parameters": count, "aic": 2 * (fit.value + count)}
        if model in NULL_OF:
            null, df = fits[NULL_OF[model]], models.degrees_of_freedom
            ratio = max(2 * (null.value - fit.value), 0)
            row |= {"likelihood_ratio": ratio, "df": df, "p_value": stats.chi2.sf(ratio, df)}
            row["converged"] = fit.converged and null.converged
        elif model == "traditional" and regression:
            row |= {"df": regression.df_model, "p_value": regression.f_pvalue}
        rows.append(row)
    return pd.DataFrame(rows)


def _slopes(
    stock: AgeStructuredStock,
    trial: Trial,
    fits: Mapping[str, StockFit],
    limits: Mapping[str, Limits],
    regression: traditional.RegressionResults | None,
) -> pd.DataFrame:
    """With profile intervals, but for the traditional slopes, which are the regression's."""
    names, rows = stock.parameters.names, list[tuple]()
    for model, fit in fits.items():
        se = np.sqrt(fit.curvature.known_variances(np.eye(len(names))))
        rows += [(model, names[i], fit.x[i], se[i], *ends) for i, ends in limits[model].items()]
    if regression:
        found = pd.concat([regression.params, regression.bse, regression.conf_int()], axis=1)
        rows += [("traditional", *row) for row in found.drop("level").itertuples()]
    table = pd.DataFrame(rows, columns=["model", "parameter", "estimate", "se", "lower", "upper"])
    units = {
        f"environment.{trial.on}.{name}.slope": effect.unit
        for name, effect in getattr(trial.spec.environment.get(trial.on), "effects", {}).items()
        if effect.form == "polynomial"
    }
    table["per_unit"] = table["estimate"] / table["parameter"].map(units).astype(float)
    shown = table["parameter"].str.removeprefix(f"environment.{trial.on}.")
    return table.assign(parameter=shown)


def _effects(stock: AgeStructuredStock, trial: Trial, fits: Mapping[str, StockFit]) -> pd.DataFrame:
    """Each covariate's fitted effect and partial residual, and the deviations without it."""
    columns = ["covariate", "year", "value", "effect", "partial_residual", "traditional"]
    parts, x = [], fits[list(fits)[-1]].x
    for name in trial.sources if trial.on in trial.spec.environment else ():
        part = traditional.effect_of(stock, trial.on, name, x).to_frame("effect")
        part = part.assign(covariate=name, year=part.index, value=traditional.observed(stock, name))
        if "traditional" in fits:
            part["partial_residual"] = part["effect"] + traditional.deviations(stock, trial.on, x)
            part["traditional"] = traditional.deviations(stock, trial.on, fits["traditional"].x)
        parts.append(part.reindex(columns=columns))
    return pd.concat(parts) if parts else pd.DataFrame(columns=columns)


def _random_ratios(
    trial: Trial, fits: Mapping[str, StockFit], draws: Sequence[Sequence[Covariate]]
) -> Matrix:
    """Appendix III: likelihood ratios (model, draw) for random series like the covariates."""
    ratios = np.full((len(NULL_OF), len(draws)), np.nan)
    for k, series in enumerate(draws):
        values = {
            (own, int(year) + lag): value
            for own, (i, lag) in trial.sources.items()
            for year, value in zip(series[i].years, series[i].values, strict=True)
        }
        rows = [
            row.model_copy(update={"value": values.get((row.name, row.year), row.value)})
            for row in trial.spec.data.covariates
        ]
        data = trial.spec.data.model_copy(update={"covariates": rows})
        models = replace(trial, spec=trial.spec.model_copy(update={"data": data})).models()
        for m, (model, null) in enumerate(NULL_OF.items()):
            if model in fits:
                end = models.rough_fit(model, fits[null])
                ratios[m, k] = 2 * (fits[null].value - end.value) if end.gain < 1e-2 else np.nan
    return ratios


def _with_tests(table: pd.DataFrame, trial_of_row: Integers, ratios: Matrix) -> pd.DataFrame:
    """A random series whose fit failed counts as one that beat the covariate.

    With no random series, the correction for the number tried is Holm's.
    """
    table = table.assign(p_random=np.nan, p_corrected=np.nan, failed=0)
    for model, drawn in zip(NULL_OF, ratios, strict=True):
        own = (table["model"] == model).to_numpy()
        drawn, found = drawn[trial_of_row[own]], table.loc[own, "likelihood_ratio"].to_numpy()
        if drawn.size:
            table.loc[own, "failed"] = np.isnan(drawn).sum(axis=1)
            p_values = random_p_values(found, np.nan_to_num(drawn, nan=np.inf))
            table.loc[own, ["p_random", "p_corrected"]] = np.transpose(p_values)
        elif own.any():
            table.loc[own, "p_corrected"] = multipletests(table["p_value"][own], method="holm")[1]
    return table

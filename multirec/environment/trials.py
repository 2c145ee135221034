"""Try covariates inside one assessment, and tabulate the three models of each trial."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from multirec.arrays import Matrix, Vector
from multirec.environment import traditional
from multirec.environment.models import NULL_OF, Family, linked_parameters
from multirec.errors import InputError
from multirec.formats.covariates import Covariate
from multirec.linking.marginal.random_series import random_series
from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import Optimum
from multirec.parallel.executor import Executor
from multirec.spec import Specification
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.drivers import Placement, driver_name, with_covariates
from multirec.stocks.latent import informed, pilot_information

_BATCH = 10


@dataclass(frozen=True)
class Trial:
    """`sources` gives, for each covariate under test, its series' place and its lag."""

    spec: Specification
    on: str
    sources: dict[str, tuple[int, int]]

    def family(self, name: str) -> Family:
        return Family.of(AgeStructuredStock(self.spec, name), self.on)


@dataclass(frozen=True)
class Tried:
    trial: Trial
    fits: dict[str, Optimum]
    tables: dict[str, pd.DataFrame]


def new_trials(
    spec: Specification,
    series: Sequence[Covariate],
    lags: Sequence[int],
    place: Placement,
    together: bool,
) -> list[Trial]:
    groups = [range(len(series))] if together else [[i] for i in range(len(series))]
    trials = []
    for group, lag in product(groups, lags):
        named = {f"{series[i].name}_lag_{lag}" if lag else series[i].name: i for i in group}
        entries = [(replace(series[i], name=n).lagged(lag), place) for n, i in named.items()]
        sources = {name: (i, lag) for name, i in named.items()}
        trials.append(Trial(with_covariates(spec, entries), driver_name(spec, place), sources))
    return trials


def own_trials(stock: AgeStructuredStock) -> tuple[list[Trial], list[Covariate]]:
    """One for each thing that the model's own covariates act on."""
    linked, series = linked_parameters(stock), []
    if not linked:
        raise InputError(f"{stock.name} estimates no effect of a covariate. Give a table of some.")
    names = list(dict.fromkeys(name for names in linked.values() for name in names))
    for name in names:
        rows = [(r.year, r.value, r.se or 0) for r in stock.spec.data.covariates if r.name == name]
        years, values, se = np.array(sorted(rows)).T
        series.append(Covariate(name, years.astype(np.int64), values, se))
    sources = {on: {name: (names.index(name), 0) for name in own} for on, own in linked.items()}
    return [Trial(stock.spec, on, own) for on, own in sources.items()], series


def run_trials(
    name: str,
    trials: Sequence[Trial],
    series: Sequence[Covariate],
    known: Mapping[str, float],
    replicates: int,
    seed: int,
    executor: Executor,
    progress: Callable[[str], None],
) -> dict[str, pd.DataFrame]:
    """`known` holds the stock's fitted parameters by name, to start from."""
    by_place = {}
    for i, one in executor.as_finished(try_one, [(name, trial, known) for trial in trials]):
        by_place[i] = one
        progress(f"Fitted the models of {len(by_place)} of {len(trials)} trials")
    tried = [by_place[i] for i in range(len(trials))]
    tables = {
        key: pd.concat([one.tables[key] for one in tried], ignore_index=True)
        for key in tried[0].tables
    }
    draws = [range(r, min(r + _BATCH, replicates)) for r in range(0, replicates, _BATCH)]
    batches = list(product(range(len(trials)), draws))
    drawn = _like(series, replicates, np.random.default_rng(seed)) if replicates else []
    calls = [(name, tried[i].trial, tried[i].fits, [drawn[r] for r in own]) for i, own in batches]
    ratios = np.full((len(NULL_OF), len(trials), replicates), np.nan)
    for done, (k, found) in enumerate(executor.as_finished(_random_ratios, calls), 1):
        ratios[:, batches[k][0], batches[k][1]] = found
        progress(f"Random series: {done} of {len(calls)} batches")
    place = np.repeat(range(len(trials)), [len(one.fits) for one in tried])
    tables["covariate_models"] = _with_tests(tables["covariate_models"], place, ratios)
    return {key: table for key, table in tables.items() if len(table)}


def try_one(name: str, trial: Trial, known: Mapping[str, float]) -> Tried:
    stock = AgeStructuredStock(trial.spec, name)
    trial = replace(trial, spec=informed(stock, pilot_information(stock)).spec)
    family = trial.family(name)
    given = family.stock.parameters
    near = np.array([known.get(*pair) for pair in zip(given.names, given.start, strict=True)])
    # A q that floated has no fitted value, and needs the phases of a first fit
    new = ~np.isin(given.names, list(known)) & ~(family.slopes | family.shapes)
    fits = family.fit_all(None if (new & ~(family.latent | family.errors)).any() else near)
    limits = {}
    for model in fits:
        chosen = (family.slopes | family.shapes) & (model in NULL_OF) | np.isin(
            given.names, "log_r0"
        )
        fits[model], limits[model] = family.intervals(
            model, fits[model], np.flatnonzero(chosen).tolist()
        )
    regression = None
    if trial.on in trial.spec.environment and "traditional" in fits:
        at = fits["traditional"].x, fits["process_error"].x
        regression = traditional.regression(family.stock, trial.on, *at)
    tables = {
        "covariate_models": _models(family, fits, regression),
        "covariate_slopes": _slopes(family, trial, fits, limits, regression),
        "covariate_effects": _effects(family.stock, trial, fits),
    }
    label = pd.DataFrame([{"stock": name, "on": trial.on, "trial": " + ".join(trial.sources)}])
    return Tried(trial, fits, {key: label.merge(t, how="cross") for key, t in tables.items()})


def _models(
    family: Family, fits: Mapping[str, Optimum], regression: traditional.RegressionResults | None
) -> pd.DataFrame:
    rows = []
    for model, fit in fits.items():
        count = int(np.sum(np.less(*family.bounds(model)) & ~family.latent))
        row = {"model": model, "converged": fit.converged, "objective": fit.value}
        row |= {"parameters": count, "aic": 2 * (fit.value + count)}
        if model in NULL_OF:
            null, df = fits[NULL_OF[model]], family.degrees_of_freedom
            ratio = max(2 * (null.value - fit.value), 0)
            row |= {"likelihood_ratio": ratio, "df": df, "p_value": stats.chi2.sf(ratio, df)}
            row["converged"] = fit.converged and null.converged
        elif model == "traditional" and regression:
            row |= {"df": regression.df_model, "p_value": regression.f_pvalue}
        rows.append(row)
    return pd.DataFrame(rows)


def _slopes(
    family: Family,
    trial: Trial,
    fits: Mapping[str, Optimum],
    limits: Mapping[str, Mapping[int, tuple[float, float]]],
    regression: traditional.RegressionResults | None,
) -> pd.DataFrame:
    """With profile intervals, but for the traditional slopes, which are the regression's."""
    names, rows = family.stock.parameters.names, list[tuple]()
    for model, fit in fits.items():
        se = np.sqrt(Curvature(fit.hessian, fit.free).known_variances(np.eye(len(names))))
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


def _effects(stock: AgeStructuredStock, trial: Trial, fits: Mapping[str, Optimum]) -> pd.DataFrame:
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


def _like(
    series: Sequence[Covariate], count: int, rng: np.random.Generator
) -> list[list[Covariate]]:
    """Sets of random series with the covariates' years, means, variances and autocorrelations."""
    first, last = min(s.years[0] for s in series), max(s.years[-1] for s in series)
    paths = random_series(series, np.arange(first, last + 1), count, rng).swapaxes(0, 1)
    return [
        [
            replace(
                s, values=s.values.mean() + s.values.std() * stats.zscore(path[s.years - first])
            )
            for s, path in zip(series, draw, strict=True)
        ]
        for draw in paths
    ]


def _random_ratios(
    name: str, trial: Trial, fits: Mapping[str, Optimum], draws: Sequence[Sequence[Covariate]]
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
        family = replace(trial, spec=trial.spec.model_copy(update={"data": data})).family(name)
        for m, (model, null) in enumerate(NULL_OF.items()):
            if model in fits:
                end = family.rough_fit(model, fits[null])
                ratios[m, k] = 2 * (fits[null].value - end.value) if end.gain < 1e-2 else np.nan
    return ratios


def _with_tests(table: pd.DataFrame, place: Vector, ratios: Matrix) -> pd.DataFrame:
    """A random series whose fit failed counts as one that beat the covariate.

    The correction for the number tried compares each ratio with every draw's largest over the
    trials. With no random series it is Holm's.
    """
    table = table.assign(p_random=np.nan, p_corrected=np.nan, failed=0)
    for model, drawn in zip(NULL_OF, ratios, strict=True):
        own = (table["model"] == model).to_numpy()
        drawn, found = drawn[place[own]], table.loc[own, "likelihood_ratio"].to_numpy()[:, None]
        if drawn.size:
            table.loc[own, "failed"] = np.isnan(drawn).sum(axis=1)
            drawn = np.nan_to_num(drawn, nan=np.inf)
            for column, null in ("p_random", drawn), ("p_corrected", drawn.max(axis=0)):
                table.loc[own, column] = (1 + np.sum(null >= found, axis=1)) / (1 + drawn.shape[1])
        elif own.any():
            table.loc[own, "p_corrected"] = multipletests(table["p_value"][own], method="holm")[1]
    return table

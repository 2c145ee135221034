"""Every model of one series, fitted to the same year classes and set side by side."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from scipy import special

from multirec.arrays import Vector
from multirec.errors import InputError
from multirec.spec.covariates import Covariate, require_usable
from multirec.stock_recruit.checks import f_test, residual_checks
from multirec.stock_recruit.curves import CURVES
from multirec.stock_recruit.fitting import CurveFit, fit_curve
from multirec.stock_recruit.series import YearClasses
from multirec.stock_recruit.smooth import BASIS_SIZE, fit_semiparametric, linearity_test

EXTENDED, SEMIPARAMETRIC = "extended_ricker", "semiparametric_ricker"
TITLES = {name: curve.title for name, curve in CURVES.items()} | {
    EXTENDED: "Extended Ricker",
    SEMIPARAMETRIC: "Semiparametric Ricker",
}
FEWEST_CLASSES = 6
_POINTS = 60
_FAULTS = {
    "autocorrelation": "are autocorrelated",
    "trend": "have a trend",
    "spread": "change in spread with spawners",
    "normality": "are not normal",
}
_LEVEL = 0.05 / len(_FAULTS)


@dataclass(frozen=True)
class Analysis:
    tables: dict[str, pd.DataFrame]
    warnings: list[str]


def analyse(
    classes: YearClasses, covariates: Sequence[Covariate] = (), basis_size: int = BASIS_SIZE
) -> Analysis:
    """Covariates go by birth year. A year class that lacks one is left out of every model."""
    _require_enough(classes, "spawners and recruits")
    if covariates:
        require_usable(covariates, classes.years, "the year classes")
    whole = ~np.isnan(sum((c.at(classes.years) for c in covariates), classes.spawners))
    _require_enough(classes[whole], "spawners, recruits and every covariate")
    warnings = list(_doubts_about_data(classes, covariates, whole))
    classes = classes[whole]
    values = {covariate.name: covariate.at(classes.years) for covariate in covariates}
    pairs = classes.spawners, classes.recruits
    fits = {name: fit_curve(*pairs, name) for name in CURVES}
    if values:
        fits[EXTENDED] = fit_curve(*pairs, "ricker", values)
        try:
            fits[SEMIPARAMETRIC] = fit_semiparametric(*pairs, values, basis_size)
        except InputError as error:
            warnings.append(f"there is no semiparametric fit: {error}")
    if min(fit.sigma for fit in fits.values()) < 1e-6:
        raise InputError(
            "the recruits lie exactly on a curve, so they were computed and not observed. Give "
            "recruits that were estimated year by year."
        )

    parts: dict[str, list[pd.DataFrame]] = {}
    for model, fit in fits.items():
        for name, table in _described(fit, classes, values):
            table.insert(0, "model", model)
            parts.setdefault(name, []).append(table)
    tables = {"models": _comparison(fits), "tests": pd.DataFrame(_tests(fits, classes, values))}
    tables |= {name: pd.concat(part, ignore_index=True) for name, part in parts.items()}
    best = tables["models"]["model"].iloc[0]
    return Analysis(tables, [*warnings, *_doubts_about_best(best, fits[best], classes)])


def _require_enough(classes: YearClasses, what: str) -> None:
    if len(classes.years) < FEWEST_CLASSES:
        raise InputError(
            f"{len(classes.years)} year classes have {what}, and {FEWEST_CLASSES} are needed. "
            "Check the years and the recruit age."
        )


def _comparison(fits: Mapping[str, CurveFit]) -> pd.DataFrame:
    """The best by AICc comes first. A smooth that is a line shares the extended model's weight."""
    rows = []
    for model, fit in fits.items():
        n, counted = len(fit.residuals), fit.edf.sum() + 1
        extra = 2 * counted * (counted + 1) / (n - counted - 1) if n > counted + 1 else np.inf
        rows.append(
            {
                "model": model,
                "year_classes": n,
                "parameters": round(fit.edf.sum(), 4),
                "sigma": fit.sigma,
                "adjusted_r2": 1 - (fit.sigma / fits["constant"].sigma) ** 2,
                "log_likelihood": fit.log_likelihood,
                "aic": fit.aic,
                "aicc": fit.aic + extra,
            }
        )
    table = pd.DataFrame(rows).set_index("model", drop=False)
    table["delta_aicc"] = table["aicc"] - table["aicc"].min()
    twins, prior = [EXTENDED, SEMIPARAMETRIC], pd.Series(0.0, table.index)
    if SEMIPARAMETRIC in fits and np.ptp(table["parameters"][twins]) < 0.01:
        prior[twins] = -np.log(2)
    table["weight"] = special.softmax((prior - table["delta_aicc"] / 2).to_numpy())
    table["note"] = ["; ".join(fit.warnings) for fit in fits.values()]
    order = np.argsort(table["delta_aicc"].round(3).to_numpy(), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _tests(
    fits: Mapping[str, CurveFit], classes: YearClasses, values: Mapping[str, Vector]
) -> Iterator[dict[str, object]]:
    pairs, power = (classes.spawners, classes.recruits), fits["saila_lorda"].estimates()["c"][0]
    test = f_test(fits["ricker"], fits["saila_lorda"])
    verdict = "depensation" if power > 1 else "no depensation: c < 1"
    yield _verdict("depensation", "", test, verdict, "no clear depensation")
    for name in values:
        others = {key: z for key, z in values.items() if key != name}
        test = f_test(fit_curve(*pairs, "ricker", others), fits[EXTENDED])
        yield _verdict("linear_effect", name, test, "a slope", "no clear slope")
    for term in fits[SEMIPARAMETRIC].terms if SEMIPARAMETRIC in fits else ():
        if term.size > 1:
            ratio, p_value = linearity_test(fits[SEMIPARAMETRIC], term, *pairs, values)
            test = {"statistic": ratio, "df1": np.nan, "df2": np.nan, "p_value": p_value}
            yield _verdict("nonlinearity", term.name, test, "not a line", "a line will do")


def _verdict(
    name: str, covariate: str, test: Mapping[str, float], found: str, otherwise: str
) -> dict[str, object]:
    verdict = found if test["p_value"] < 0.05 else otherwise
    return {"test": name, "covariate": covariate, **test, "verdict": verdict}


def _described(
    fit: CurveFit, classes: YearClasses, values: Mapping[str, Vector]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """One model's rows of each table. Bands are 95% intervals on Student's t."""
    rows = [(name, *pair) for name, pair in fit.estimates().items()]
    rows += [
        (f"edf of {t.name}", fit.edf[fit.at(t)].sum(), np.nan) for t in fit.terms if t.size > 1
    ]
    rows.append(("sigma", fit.sigma, np.nan))
    yield "parameters", pd.DataFrame(rows, columns=["parameter", "estimate", "se"])
    checks = residual_checks(fit, classes)
    yield "checks", pd.DataFrame(checks, columns=["check", "statistic", "p_value"])
    seen = {"year": classes.years, "spawners": classes.spawners, "recruits": classes.recruits}
    fitted = classes.recruits * np.exp(-fit.residuals)
    yield "residuals", pd.DataFrame(seen | {"fitted": fitted, "residual": fit.residuals})

    t = scipy.stats.t.ppf(0.975, fit.residual_df)
    spawners = np.linspace(0, classes.spawners.max(), _POINTS + 1)[1:]
    median, factor = fit.predict(spawners), np.exp(np.minimum(t * fit.log_se(spawners), 50))
    band = {"recruits": median, "low": median / factor, "high": median * factor}
    yield "curves", pd.DataFrame({"spawners": spawners, **band})
    for term in fit.terms:
        z = values[term.name]
        grid = np.linspace(z.min(), z.max(), _POINTS)
        effect, se = fit.effect(term, grid)
        band = {"effect": effect, "se": se, "low": effect - t * se, "high": effect + t * se}
        yield "effects", pd.DataFrame({"covariate": term.name, "value": grid, **band})
        partial = {"value": z, "partial_residual": fit.effect(term, z)[0] + fit.residuals}
        yield "partials", pd.DataFrame({"covariate": term.name, "year": classes.years, **partial})


def _doubts_about_data(
    classes: YearClasses, covariates: Sequence[Covariate], whole: np.ndarray
) -> Iterator[str]:
    if not whole.all():
        kept = classes.years[whole]
        yield (
            f"a covariate is missing for {np.sum(~whole)} of {len(whole)} year classes. So that "
            f"they can be compared, all models use the other {len(kept)}, of {kept[0]}-{kept[-1]}."
        )
    for covariate in covariates:
        if covariate.within(classes.years).se.any():
            yield (
                f'the standard errors of "{covariate.name}" are not used, so its effect is biased '
                "towards none. A covariate inside the assessment does use them."
            )


def _doubts_about_best(model: str, fit: CurveFit, classes: YearClasses) -> Iterator[str]:
    best = f"the best model ({TITLES[model]})"
    yield from (f"in {best}, {doubt}." for doubt in fit.warnings)
    faults = [_FAULTS[name] for name, _, p in residual_checks(fit, classes) if p < _LEVEL]
    if faults:
        yield (
            f"the residuals of {best} {' and '.join(faults)}. Its standard errors, the p-values "
            "and the weights assume otherwise, and may overstate the evidence."
        )

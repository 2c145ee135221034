"""Gather a Stock Synthesis output folder into the arguments of a `SummaryStock`."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from multirec.arrays import Matrix, Vector
from multirec.errors import InputError
from multirec.formats.ss3_output.correlations import read_cor, read_covar
from multirec.formats.ss3_output.from_unfished import (
    RESTATED,
    curve_labels,
    refusal,
    restating,
    years_off_curve,
)
from multirec.formats.ss3_output.listing import (
    DEVIATION,
    Listing,
    read_report,
    read_ss_summary,
)
from multirec.formats.summary_tables import by_calendar_year
from multirec.formats.text import find_file, located
from multirec.spec.base import MAX_AGE, MAX_YEARS
from multirec.spec.dating import Dating, undated
from multirec.spec.timing import WHOLE_YEAR

_LISTINGS = {"Report.sso": read_report, "ss_summary.sso": read_ss_summary}
_LARGE_GRADIENT = 0.1


def read_output(folder: Path, dating: Dating | None = None) -> dict[str, Any]:
    """Read the deviations, their covariance, and the series that depend on them.

    With a `dating` they go by calendar year. A model with seasons as years needs one.
    """
    folder = located(folder)
    listing = _read_listing(folder)
    dating = _dating(listing, dating)
    deviations = _deviation_labels(listing)
    off_curve = years_off_curve(listing, deviations)
    ssb, recruits = _series_labels(listing, "SSB"), _series_labels(listing, "Recr")
    every_year = [*deviations, *ssb, *recruits]
    if max(every_year) - min(every_year) > MAX_YEARS + MAX_AGE:
        problem = f"its years run from {min(every_year)} to {max(every_year)}"
        raise InputError.at(listing.path, f"{problem}. The limit is {MAX_YEARS} model years.")
    unfished = ["SSB_Virgin"] if ssb and "SSB_Virgin" in listing.estimates else []
    curve = curve_labels(listing) if off_curve else []
    labels = [*deviations.values(), *ssb.values(), *recruits.values(), *curve, *unfished]
    values, se = _values_and_errors(listing, labels)
    correlations = _read_correlations(folder, listing, labels)
    covariance = None if correlations is None else correlations * se * se[:, None]
    r, b, n = np.split(
        np.arange(len(labels)), np.cumsum([len(deviations), len(ssb), len(recruits)])
    )[:3]
    if off_curve:
        if covariance is None:
            raise refusal(listing, deviations[off_curve[0]], off_curve[0], "covar.sso is missing")
        change = np.eye(len(labels))
        change[r] = restating(listing, deviations, labels)
        covariance = change @ covariance @ change.T
        values[r] = [listing.residuals.get(y, v) for y, v in zip(deviations, values, strict=False)]
        se[r] = np.sqrt(np.diag(covariance)[r])

    series: dict[str, dict[str, Any]] = {}
    for name, years, rows in (("ssb", ssb, b), ("recruits", recruits, n)):
        if years:
            series[name] = {"years": list(years), "values": values[rows], "se": se[rows]}
            if covariance is not None:
                series[name]["covariance"] = covariance[np.ix_(rows, r)]
    if unfished and covariance is not None:
        series["depletion"] = {"years": list(ssb), **_ratio(values, covariance, b, r)}
    elif unfished:
        series["depletion"] = _listed_depletion(listing, list(ssb), values[b] / values[-1])

    adjustment = [listing.bias_adjustment.get(year) for year in deviations]
    arguments = {
        "years": list(deviations),
        "deviations": values[r],
        "se": se[r],
        "covariance": None if covariance is None else covariance[np.ix_(r, r)],
        "sigma_r": listing.estimates["SR_sigmaR"].value,
        "bias_adjustment": None if None in adjustment else adjustment,
        "series": series,
        "warnings": _doubts(listing) + [RESTATED] * bool(off_curve),
    }
    if dating is None:
        return arguments
    among_recruits = None if covariance is None else covariance[np.ix_(n, n)]
    return by_calendar_year(listing.path, arguments, dating, among_recruits)


def _dating(listing: Listing, given: Dating | None) -> Dating | None:
    path, line = listing.months_place or (listing.path, None)
    if given is None and listing.months and listing.months < WHOLE_YEAR:
        raise InputError.at(path, undated(listing.months), line=line)
    try:
        return given.for_model(listing.months) if given else None
    except ValueError as error:
        raise InputError.at(path, f"calendar: {error}", line=line) from None


def _read_listing(folder: Path) -> Listing:
    if folder.is_file():
        raise InputError.at(folder, "this is a file. Give the folder that holds Report.sso.")
    for name, read in _LISTINGS.items():
        if path := find_file(folder, name):
            return read(path)
    problem = "it holds neither Report.sso nor ss_summary.sso. Give the folder of a finished run."
    raise InputError.at(folder, problem)


def _deviation_labels(listing: Listing) -> dict[int, str]:
    """The labels of the estimated deviations, by birth year. Forecast years are left out."""
    labels = {}
    for label, estimate in listing.estimates.items():
        match = DEVIATION.fullmatch(label)
        if not match or not estimate.estimated or match[2]:
            continue
        year = int(match[3])
        if match[1]:  # an age in the first year
            if listing.start_year is None:
                problem = f"the first year is not given, so {label} has no year. Add Report.sso."
                raise InputError.at(listing.path, problem, line=estimate.line)
            year = listing.start_year - year
        if not estimate.se > 0:
            problem = (
                f"{label} has no standard error. Rerun Stock Synthesis with its Hessian "
                "(without -nohess), and check that the Hessian is positive definite."
            )
            raise InputError.at(listing.path, problem, line=estimate.line)
        labels[year] = label
    if not labels or "SR_sigmaR" not in listing.estimates:
        problem = (
            "this run estimates no recruitment deviations, so there is nothing to link. "
            "Switch them on and rerun Stock Synthesis."
        )
        raise InputError.at(listing.path, problem, place="parameters")
    return dict(sorted(labels.items()))


def _series_labels(listing: Listing, quantity: str) -> dict[int, str]:
    """Labels by year, up to the start of the year after the last data."""
    last = np.inf if listing.end_year is None else listing.end_year + 1
    matches = (re.fullmatch(rf"{quantity}_(-?\d{{1,9}})", label) for label in listing.estimates)
    return dict(sorted((int(m[1]), m[0]) for m in matches if m and int(m[1]) <= last))


def _values_and_errors(listing: Listing, labels: list[str]) -> tuple[Vector, Vector]:
    estimates = [listing.estimates[label] for label in labels]
    return np.array([e.value for e in estimates]), np.array([e.se for e in estimates])


def _read_correlations(folder: Path, listing: Listing, labels: list[str]) -> Matrix | None:
    """From covar.sso, or else the first .cor file that belongs to this run."""
    readers = [(read_covar, path) for path in [find_file(folder, "covar.sso")] if path]
    readers += [
        (read_cor, path)
        for path in sorted(folder.iterdir())
        if path.name.lower().endswith((".cor", ".cor.gz"))
    ]
    errors = []
    for read, path in readers:
        try:
            return read(path, listing, labels)
        except InputError as error:
            errors.append(error)
    if errors:
        raise InputError.joined(errors)
    return None


def _ratio(values: Vector, covariance: Matrix, rows: Any, deviations: Any) -> dict[str, Any]:
    """`rows` over the last estimate, by the delta method.

    Stock Synthesis's own Bratio is not used, since its denominator differs between models.
    """
    ratio = values[rows] / values[-1]
    jacobian = np.eye(len(values))[rows] / values[-1]
    jacobian[:, -1] = -ratio / values[-1]
    across = jacobian @ covariance
    variance = np.maximum(np.sum(across * jacobian, axis=1), 0)
    return {"values": ratio, "se": np.sqrt(variance), "covariance": across[:, deviations]}


def _listed_depletion(listing: Listing, years: list[int], depletion: Vector) -> dict[str, Any]:
    """Without correlations, standard errors are known only where Bratio is on the same basis."""
    se = np.full(len(years), np.nan)
    if re.fullmatch(r"[\d.]+%\*Virgin_Biomass", listing.depletion_basis):
        for i, year in enumerate(years):
            ratio = listing.estimates.get(f"Bratio_{year}")
            if ratio and ratio.value > 0:
                se[i] = depletion[i] * ratio.se / ratio.value
    return {"years": years, "values": depletion, "se": se}


def _doubts(listing: Listing) -> list[str]:
    doubts = []
    if listing.gradient is not None and listing.gradient > _LARGE_GRADIENT:
        doubts.append(
            f"Stock Synthesis ended with a gradient of {listing.gradient:g}, so its estimates "
            "and their covariance may be wrong. Refit it until it converges."
        )
    autocorrelation = listing.estimates.get("SR_autocorr")
    if listing.penalty_weight != 1 or (autocorrelation and autocorrelation.value != 0):
        doubts.append(
            "its penalty on the deviations is weighted or autocorrelated, so sigma_r alone does "
            "not give their spread. The link takes sigma_r as their standard deviation."
        )
    return doubts

"""Deviations from R0 (do_recdev 3 and 4), restated as deviations from the curve.

With r = log(R / R0) - log g(S / S0) + constants, their covariance follows by the delta method.
"""

import numpy as np

from multirec.arrays import Matrix
from multirec.errors import InputError
from multirec.formats.ss3_output.listing import Listing

_FORMS = {
    2: "ricker",
    3: "beverton_holt",
    4: "constant",
    5: "hockey_stick",
    6: "flat_topped_beverton_holt",
    8: "shepherd",
    9: "ricker_power",
}
RESTATED = (
    "its deviations are from R0 (do_recdev 3 or 4). They are restated as deviations from the "
    "curve, so they differ from those in its parameter list."
)
_PRINTED, _STEP = 1e-3, 1e-6


def years_off_curve(listing: Listing, deviations: dict[int, str]) -> list[int]:
    """The years whose parameter is not the deviation from the curve."""
    values = {year: listing.estimates[label].value for year, label in deviations.items()}
    if not listing.bias_adjustment:
        _require_from_curve(listing, values)
    return [y for y, v in values.items() if abs(listing.residuals.get(y, v) - v) > _PRINTED]


def _require_from_curve(listing: Listing, deviations: dict[int, float]) -> None:
    """ss_summary.sso does not give the option, but shows it by recruits that ignore the curve."""
    listed = {label: estimate.value for label, estimate in listing.estimates.items()}
    flat = "SR_SCAA_null" in listed or listed.get("SR_BH_steep", 0) > 0.99
    gaps = [
        abs(listed[f"Recr_{year}"] / listed["Recr_Virgin"] * np.exp(-value) - 1)
        for year, value in deviations.items()
        if f"Recr_{year}" in listed and listed.get("Recr_Virgin") and abs(value) < 100
    ]
    if len(gaps) > 2 and max(gaps) < 1e-4 and not flat:
        problem = "its deviations are from R0 (do_recdev 3 or 4), and it lacks the curve's values."
        raise InputError.at(listing.path, f"{problem} Add Report.sso.")


def refusal(listing: Listing, label: str, year: int, reason: str) -> InputError:
    estimate = listing.estimates[label]
    return InputError.at(
        listing.path,
        f"{label} is {estimate.value:g}, but recruitment is {listing.residuals[year]:g} from its "
        f"curve. Deviations about R0 (do_recdev 3 or 4) cannot be restated when {reason}. Link the "
        "input files, or refit with 1 or 2.",
        line=estimate.line,
    )


def curve_labels(listing: Listing) -> list[str]:
    """Those of the curve's parameters, beside R0, that are estimated."""
    return [label for label in _shape_labels(listing) if listing.estimates[label].estimated]


def _shape_labels(listing: Listing) -> list[str]:
    labels = [label for label in listing.estimates if label.startswith("SR_")]
    return labels[1 : labels.index("SR_sigmaR")]


def restating(listing: Listing, deviations: dict[int, str], labels: list[str]) -> Matrix:
    """The derivative of the deviations from the curve in the estimates `labels`."""
    from multirec.model.population.stock_recruit import StockRecruit, on_curve  # imports JAX

    first = years_off_curve(listing, deviations)[0]

    def require(holds: object, reason: str) -> None:
        if not holds:
            raise refusal(listing, deviations[first], first, reason)

    # Late deviations and those of the initial ages are from the curve as they stand
    years = [y for y, label in deviations.items() if y in listing.on_curve and "Late" not in label]
    spawning, shapes = [f"SSB_{year}" for year in years], _shape_labels(listing)
    require(listing.from_unfished, "the report does not name that option")
    require(listing.curve in _FORMS, f"the curve is option {listing.curve}")
    require({*spawning, "SSB_Virgin"} <= set(labels), "spawning output is not listed in every year")
    later = [label for label in listing.estimates if label.startswith("SR_")][len(shapes) + 1 :]
    require(not any(listing.estimates[n].estimated for n in later), "a regime or sd is estimated")
    listed, form = {name: e.value for name, e in listing.estimates.items()}, _FORMS[listing.curve]

    def log_share(values: dict[str, float]) -> np.ndarray:
        steepness, shape = values[shapes[0]], values[shapes[-1]]
        curve = StockRecruit(1.0, steepness, shape, values["SSB_Virgin"])
        return np.log(on_curve(form, np.array([values[label] for label in spawning]), curve))

    here = log_share(listed)
    printed = np.log([listing.on_curve[year] / listed["Recr_Virgin"] for year in years])
    require(np.allclose(here, printed, rtol=0, atol=_PRINTED), "the curve varies in time")
    jacobian = np.eye(len(deviations), len(labels))
    rows = [list(deviations).index(year) for year in years]
    for label in (*spawning, "SSB_Virgin", *curve_labels(listing)):
        step = _STEP * (abs(listed[label]) or 1)
        slope = (log_share(listed | {label: listed[label] + step}) - here) / step
        jacobian[rows, labels.index(label)] -= slope
    return jacobian

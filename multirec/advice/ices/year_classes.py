"""Which stocks follow ICES, and what their spawners and recruits say of the limits."""

from typing import NamedTuple

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Unprojectable
from multirec.advice.ices.curves import breakpoint_of
from multirec.advice.residuals import FEWEST, INFORMED, resolved_alone
from multirec.arrays import Integers, Vector
from multirec.formats.ices import IcesSettings
from multirec.spec import Specification
from multirec.spec.base import span

AGREED = "agreed"
_LEAST_SIGMA, Z95 = 0.2, 1.645
_AT_AN_END = 1.001


class Point(NamedTuple):
    value: float
    source: str


class YearClasses(NamedTuple):
    years: Integers
    spawners: Vector
    recruits: Vector


def follows_ices(spec: Specification) -> bool:
    """Whether the model is of the kind made from Lowestoft files, with no forecast settings."""
    by_age = spec.data.numbers_at_age and any(fleet.log_f for fleet in spec.fleets)
    forecast = spec.benchmarks and spec.benchmarks.forecast
    return bool(by_age and spec.reporting.f == "unweighted_mean" and not forecast)


def last_catch_year(spec: Specification) -> int:
    """The model's last year, unless it only runs on to that for the surveys."""
    estimated = {fleet.name for fleet in spec.fleets if fleet.log_f}
    years = [row.year for row in spec.data.numbers_at_age if row.fleet in estimated]
    years += [row.year for row in spec.data.catch]
    last = spec.years[1]
    return last - bool(estimated and last not in years)


def fished_until(assessed: AssessedStock) -> int:
    return min(assessed.origin, last_catch_year(assessed.spec))


def year_classes(assessed: AssessedStock, settings: IcesSettings) -> YearClasses:
    """Those that the stock's own data inform."""
    years, history, period = assessed.years, assessed.estimate.history, settings.simulation.classes
    chosen = (resolved_alone(assessed) >= INFORMED) & (years <= fished_until(assessed))
    if period:
        chosen &= np.isin(years, span(period))
    if chosen.sum() < FEWEST:
        cure = "Widen simulation.classes" if period else "Give agreed reference points"
        raise Unprojectable(
            f"its data inform only {chosen.sum()} year classes, and ICES's reference points need "
            f"{FEWEST}. {cure}"
        )
    return YearClasses(years[chosen], history.ssb[0, chosen], history.recruits[0, chosen])


def last_sigma(assessed: AssessedStock, settings: IcesSettings) -> float:
    """The standard error of log SSB in the model's last year, but at least ICES's default."""
    if settings.sigma is not None:
        return settings.sigma
    spread = assessed.spread
    if not spread.known:
        return _LEAST_SIGMA
    slopes = assessed.slopes(lambda inputs: np.log(inputs.history.ssb[:, -1]))
    return max(float(np.linalg.norm(slopes @ spread.root[spread.varying])), _LEAST_SIGMA)


def biomass_limits(assessed: AssessedStock, settings: IcesSettings) -> tuple[Point, Point]:
    """Blim and Bpa. With only Bpa agreed, Blim is the same distance below it."""
    sigma = last_sigma(assessed, settings)
    margin, factor = np.exp(Z95 * sigma), f"exp({Z95} x {sigma:.2g})"
    if settings.blim:
        blim = Point(settings.blim, AGREED)
    elif settings.bpa:
        blim = Point(settings.bpa / margin, f"Bpa / {factor}")
    else:
        blim = _segmented(assessed, year_classes(assessed, settings))
    if settings.btrigger and settings.btrigger < blim.value:
        raise Unprojectable(
            f"the agreed btrigger, {settings.btrigger:.6g}, is below its Blim of {blim.value:.6g}. "
            "Give the agreed blim too"
        )
    if settings.bpa:
        return blim, Point(settings.bpa, AGREED)
    return blim, Point(blim.value * margin, f"Blim x {factor}")


def _segmented(assessed: AssessedStock, classes: YearClasses) -> Point:
    years, spawners, recruits = classes
    found, period = breakpoint_of(spawners, recruits), f"year classes {years[0]}-{years[-1]}"
    if found <= _AT_AN_END * spawners.min():
        return Point(found, f"the lowest SSB of {period}, which show no impaired recruitment")
    if np.sum(_AT_AN_END * found < spawners) < 3:
        assessed.notes.append(
            "its recruitment rises with SSB over nearly the whole range, so the breakpoint that "
            "sets Blim is poorly known. ICES then uses judgement: give blim under [ices]."
        )
    return Point(found, f"the breakpoint of a segmented regression on {period}")

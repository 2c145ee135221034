"""Past residuals about the curve, and ways to draw more of them (Needle et al. 2000)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Unprojectable
from multirec.advice.covariates import Driving
from multirec.advice.unseen import oldest_unknown
from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.formats.scenarios import ScenarioRecruitment
from multirec.spec.base import span
from multirec.spec.covariates import require_usable
from multirec.spec.dating import per_calendar_year
from multirec.stock_recruit import CurveFit, fit_curve

INFORMED, _HARDLY = 0.5, 0.1  # of sigma_r^2, resolved by the data
FEWEST, RECENT = 8, 10  # year classes


@dataclass(frozen=True)
class Past:
    """Arrays have the model's birth years. `ratios` are log recruits over the curve.

    `centred` are the same with the bias adjustment taken out, so that they have no mean. The
    `chosen` years are fitted and resampled, and a time series goes on from all that are `seen`.
    """

    chosen: Mask
    seen: Mask
    ratios: Vector
    centred: Vector
    sigma: float
    fit: CurveFit | None = None


def read_past(
    assessed: AssessedStock, given: ScenarioRecruitment, driving: list[Driving], bias: Vector
) -> Past:
    history, years = assessed.estimate.history, assessed.years
    recent = given.curve == "recent"
    resolved = resolved_alone(assessed) if recent else assessed.resolved
    seen = (resolved >= INFORMED) & (years <= assessed.origin)
    chosen = (
        seen & (np.cumsum(seen[::-1])[::-1] <= RECENT * per_calendar_year(assessed.spec))
        if recent
        else seen
    )
    if given.years:
        chosen = np.isin(years, span(given.years)) & (years <= assessed.origin)
        chosen &= resolved > 0
        if weak := int(np.sum(chosen & ~seen)):
            assessed.notes.append(
                f"the data say little of {weak} of the year classes {given.years[0]}-"
                f"{given.years[1]}, whose residuals are shrunk to the assessment's curve."
            )
    if given.uses_history and chosen.sum() < (3 if given.years else FEWEST):
        which = " of those asked for" if given.years else ""
        raise Unprojectable(
            f"its data inform only {chosen.sum()} year classes{which}, too few to fit or resample. "
            "Give it the assessment's curve with lognormal or index residuals"
        )
    if given.curve == "assessment":
        deviations = history.deviations[0]
        return Past(chosen, seen | chosen, deviations - bias, deviations, assessed.sigma)

    if driving:
        require_usable([d.covariate for d in driving], years[chosen], f"{assessed.name}'s recruits")
    values = {d.covariate.name: d.covariate.at(years) for d in driving}
    measured = np.isfinite([years, *values.values()]).all(axis=0)
    chosen, spawners, recruits = chosen & measured, history.ssb[0], history.recruits[0]
    at = {name: z[chosen] for name, z in values.items()}
    if chosen.sum() < (3 if recent else 5) + len(at):
        raise Unprojectable(f"{chosen.sum()} year classes are too few to fit a curve to")
    form = "constant" if recent else given.curve
    fit = fit_curve(spawners[chosen], recruits[chosen], form, at, compensatory=True)
    assessed.notes += [f"in its fitted {fit.curve.title} curve, {each}." for each in fit.warnings]
    filled = {name: np.where(measured, z, z[chosen][0]) for name, z in values.items()}
    ratios = np.log(recruits) - fit.log_predict(spawners, filled)
    return Past(chosen, (seen & measured) | chosen, ratios, ratios, fit.sigma, fit)


def resampled(residuals: Vector, normals: Matrix, block: int) -> Matrix:
    """Blocks of consecutive residuals, which wrap around so that each is as likely as any other.

    A high normal picks a block that starts high, so that runs match those of other methods.
    """
    size, years = len(residuals), np.arange(normals.shape[1])
    ranks = np.minimum((ndtr(normals[:, years - years % block]) * size).astype(int), size - 1)
    return residuals[(np.argsort(residuals, kind="stable")[ranks] + years % block) % size]


def resolved_alone(assessed: AssessedStock) -> Vector:
    """As `resolved`, but by the stock's own data, so that the link does not change it."""
    unlinked = assessed.spread.unlinked
    return assessed.resolved_by(unlinked) if unlinked else assessed.resolved


def unknown_cohorts(assessed: AssessedStock, given: ScenarioRecruitment) -> Integers:
    """The last birth years, of which the data say next to nothing. They are drawn like new ones.

    Recent recruitment also replaces those that the assessment's curve has set by half or more.
    """
    recent = given.curve == "recent"
    shares = (resolved_alone(assessed) if recent else assessed.resolved)[
        assessed.years <= assessed.origin
    ]
    count = int(np.argmax(np.append(shares[::-1], 1) >= (INFORMED if recent else _HARDLY)))
    return np.arange(
        assessed.origin + 1 - min(count, oldest_unknown(assessed.spec)), assessed.origin + 1
    )

"""Start some years back, and score the projection against the estimates that came later."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Unprojectable
from multirec.advice.engine import simulate
from multirec.advice.harvest import HarvestStrategy
from multirec.advice.outcomes import percentiles
from multirec.advice.projector import Projector
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Recruiting
from multirec.advice.residuals import INFORMED
from multirec.arrays import Matrix, Vector
from multirec.formats.scenarios import ScenarioRecruitment, Scenarios
from multirec.linking.draws import Spread
from multirec.stocks.age_structured import AgeStructuredStock

# From a number of years to the stock without them, fitted alone
Refit = Callable[[int], tuple[AgeStructuredStock, Spread]]
_FLOOR = 1e-3  # of the later estimate, so that a collapsed run has a finite score


def hindcast(
    final: AssessedStock,
    settings: Scenarios,
    methods: Mapping[str, ScenarioRecruitment],
    back: int,
    refit: Refit | None,
) -> pd.DataFrame:
    """The stock is projected alone, under the catches or the F that the final fit estimates."""
    spec, later, given = final.spec, final.estimate.history, settings.hindcast
    origin, lag = spec.years[1] - back, spec.recruitment_lag
    if origin < spec.years[0] + max(lag, 2):
        raise Unprojectable("the model has too few years")
    if refit:
        assessed = AssessedStock(*refit(back), None, settings.recent_years)
    else:
        assessed = AssessedStock(final.stock, final.spread, origin, settings.recent_years)
        settings = settings.model_copy(update={"uncertainty": False})
    random = RandomNumbers.of(settings.seed, settings.runs)
    runs, years = Projector(assessed, settings, random).runs, final.years[-back:]
    estimates_f = any(fleet.log_f for fleet in spec.fleets)
    strategy = HarvestStrategy(catches=list(later.dead_catch[0, -back:]))
    if given.given == "f" or (estimates_f and not given.given):
        strategy = HarvestStrategy(reported=list(later.f[0, -back:]))
    born = years - lag - spec.years[0]
    # Recruits are scored where the later estimate is one, and the projection could not copy it
    scored = (final.resolved[born] >= INFORMED) & (bool(refit) | (years - lag > origin))
    tables = []
    for label, method in methods.items():
        if method.residuals == "index":
            method = method.model_copy(update={"residuals": "lognormal"})
        start, recruit = Recruiting(assessed, method, random, years[-1]).begin(runs)
        paths = simulate(runs.conditions, start, recruit, strategy, years=back, brief=True)
        for quantity, projected, truth, kept in (
            ("ssb", paths.ssb, later.ssb[0, -back:], np.ones(back, dtype=bool)),
            ("recruits", paths.recruits, later.recruits[0, born], scored),
        ):
            head = {"recruitment": label, "quantity": quantity, "start": origin + 1, "year": years}
            tables.append(pd.DataFrame(head | _scores(projected, truth))[kept])
    return pd.concat(tables, ignore_index=True)


def _scores(runs: Matrix, later: Vector) -> dict[str, Vector]:
    """`crps` is the continuous ranked probability score of the logarithm."""
    errors, n = np.sort(np.log(np.maximum(runs / later[:, None], _FLOOR))), runs.shape[1]
    spread = errors @ (2 * np.arange(1, n + 1) - n - 1) / n**2
    return {
        "later": later,
        **percentiles(runs),
        "share_below": (errors < 0).mean(axis=1),
        "log_error": np.median(errors, axis=1),
        "crps": abs(errors).mean(axis=1) - spread,
    }


def skill(hindcasts: pd.DataFrame) -> pd.DataFrame:
    later = hindcasts["later"]
    scores = hindcasts.assign(
        within_50=later.between(hindcasts["q25"], hindcasts["q75"]),
        within_90=later.between(hindcasts["q05"], hindcasts["q95"]),
    ).groupby(["stock", "recruitment", "quantity"], sort=False)
    means = scores[["log_error", "within_50", "within_90", "crps"]].mean()
    return means.assign(points=scores.size()).reset_index()

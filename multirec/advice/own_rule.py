"""A stochastic projection under the stock's own forecast settings."""

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Conditions, Unprojectable
from multirec.advice.engine import Strategy
from multirec.advice.equilibrium import Targets
from multirec.advice.forecast.limits import limit_and_anchor
from multirec.advice.forecast.management import Management
from multirec.advice.forecast.settings import forecast_for
from multirec.advice.harvest import Errors, ForecastStrategy
from multirec.advice.projector import Projector
from multirec.arrays import Integers


def own_forecast_rule(
    projector: Projector, years: Integers, errors: Errors | None
) -> list[tuple[Conditions | list[Conditions], Strategy]]:
    """The conditions and the strategy of the runs, and then of the deterministic projection.

    As under the other rules, the target F is the estimated one, and the levels follow each run.
    """
    assessed, runs = projector.assessed, projector.runs
    if assessed.origin < assessed.years[-1]:
        raise Unprojectable("its forecast settings begin after its last year. Remove start")
    forecast, warnings = forecast_for(assessed.spec, name=assessed.name)
    assessed.notes += warnings
    if len(years) > forecast.years:
        assessed.notes.append(
            f"its forecast settings end in {years[0] + forecast.years - 1}. The rule and the last "
            "buffer go on after that."
        )
    forecast = forecast.model_copy(update={"years": max(forecast.years, len(years))})
    drawn: Conditions | list[Conditions] = runs.conditions
    estimated: Conditions | list[Conditions] = projector.estimate.conditions
    inputs = assessed.estimate
    if forecast.continued and projector.settings.conditions == "forecast":
        recent = projector.settings.recent_years
        ahead = AssessedStock(assessed.stock, assessed.spread, None, recent, forecast)
        inputs = ahead.estimate
        drawn, estimated = (
            [ahead.in_year(each, year) for year in years]
            for each in (projector.all_drawn(ahead), inputs)
        )
    intensity, anchor = limit_and_anchor(inputs, Targets.of(inputs, assessed.settings), forecast)
    management, first = Management(assessed.spec, assessed.fleets, forecast), int(years[0])
    missed = None
    if sd := forecast.implementation_sd:
        missed = np.exp(sd * projector.random.normals(years, "catch", assessed.name).T)
    in_runs = intensity * projector.same_f(runs), anchor * projector.unfished_error(runs)
    return [
        (drawn, ForecastStrategy(management, first, *in_runs, errors, missed)),
        (estimated, ForecastStrategy(management, first, intensity, anchor)),
    ]

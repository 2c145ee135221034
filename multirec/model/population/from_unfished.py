"""Deviations that are given from R0, restated as deviations from the curve.

Either describes the same recruits with the same penalty, so the optimum is the same. But a link, a
simulation and a projection need parameters whose own penalty is N(0, sigma_r^2).
"""

import numpy as np

from multirec.errors import InputError
from multirec.model.compiled import Model
from multirec.spec import Specification
from multirec.spec.base import span


def estimated_from_curve(spec: Specification) -> Specification:
    """The same model at the same starting point. It is run once if there is anything to restate."""
    given = spec.recruitment.deviations
    if not (given and given.from_unfished):
        return spec
    periods = {"early": given.early, "main": given.main}
    periods = {key: p for key, p in periods.items() if p and p.phase and not p.from_curve}
    if not periods or spec.recruitment.form == "survival":
        return spec
    model, origin = Model(spec), spec.years[0] - spec.max_age
    realised, changes, (lower, upper) = model.population(model.start).deviations, {}, given.bounds
    for key, period in periods.items():
        assert period
        values = realised[np.array(span(period.years)) - origin]
        if not np.isfinite(values).all():
            year = span(period.years)[int(np.argmin(np.isfinite(values)))]
            raise InputError(
                f"at its starting values the curve gives no recruits in {year}, so there is no "
                "deviation from it. Start from a higher R0."
            )
        lower, upper = min(lower, float(values.min())), max(upper, float(values.max()))
        changes[key] = period.model_copy(update={"values": values.tolist(), "from_curve": True})
    deviations = given.model_copy(update=changes | {"bounds": (lower, upper)})
    recruitment = spec.recruitment.model_copy(update={"deviations": deviations})
    return spec.model_copy(update={"recruitment": recruitment})

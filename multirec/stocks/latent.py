"""The pilot fit that a model with latent covariates needs.

A mode over latent values rewards steep slopes, since they let small values explain much. Laplace's
method charges for that in each year, by how well the data see the year's effect. A fit with no
effect measures it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from multirec.arrays import Matrix
from multirec.numerics.curvature import Curvature
from multirec.numerics.phases import fit_in_phases
from multirec.spec import with_deviations
from multirec.spec.base import span
from multirec.spec.edits import validated_edit

Information = dict[str, list[float]]

_PILOT_SD = 0.2
_MOST_RESOLVED = 0.99


def pilot_information(stock: Any) -> Information | None:
    """Each driver's `information`, or None if the stock needs none."""
    drivers = getattr(getattr(stock, "spec", None), "environment", {})
    needed = any(driver.information is None for driver in drivers.values())
    if not needed or not stock.model.roles.where(kind="latent").any():
        return None
    pilot = type(stock)(_with_process_error(stock), stock.name)
    given, found = pilot.parameters, {}
    held = pilot.model.roles.where(part="environment", kind=("latent", "slope", "shape"))
    lower, upper = (np.where(held, given.start, bound) for bound in (given.lower, given.upper))
    fit = fit_in_phases(pilot.objective, pilot.hessian, given.start, lower, upper, given.phases)
    curvature = Curvature(fit.hessian, fit.free)
    for name, driver in drivers.items():
        years, jacobian, sd = process_errors(pilot, name)
        resolved = np.clip(1 - curvature.variances(jacobian) / sd**2, 0, _MOST_RESOLVED)
        shared_with_errors = len(process_errors(stock, name)[0]) > 0
        precision = resolved / sd**2 / (1 if shared_with_errors else 1 - resolved)
        by_year = dict(zip(years, precision.tolist(), strict=True))
        found[name] = [by_year.get(year, 0.0) for year in span(driver.years)]
    return found


def informed(stock: Any, information: Mapping[str, Sequence[float]] | None) -> Any:
    if not information:
        return stock
    content = stock.spec.model_dump()
    for name, driver in content["environment"].items():
        driver["information"] = list(information[name])
    result = type(stock)(validated_edit(content, "covariates"), stock.name)
    result.warnings = stock.warnings
    return result


def process_errors(stock: Any, driver: str) -> tuple[list[int], Matrix, float]:
    """The years of a driver's e_t, their derivative (year, parameter), and their sd."""
    roles, deviations = stock.model.roles, stock.model_deviations
    if driver == stock.spec.recruitment.driver:
        return deviations.years.tolist(), deviations.jacobian(len(roles)), deviations.sigma_r
    error = stock.spec.environment[driver].process_error
    own = np.flatnonzero(roles.where(kind="deviation", part="environment", owner=driver))
    sd = error.sd if error else 1.0
    return [roles[i].year for i in own], sd * np.eye(len(roles))[own], sd


def _with_process_error(stock: Any) -> Any:
    spec, recruitment = stock.spec, stock.spec.recruitment.driver
    if recruitment and not len(stock.deviations.years):
        first, last = spec.environment[recruitment].years
        spec = with_deviations(spec, (first, min(last, spec.years[1])))
    content = spec.model_dump()
    for name, driver in content["environment"].items():
        if name != recruitment and not driver["process_error"]:
            driver["process_error"] = {"sd": _PILOT_SD}
    return validated_edit(content, "covariates")

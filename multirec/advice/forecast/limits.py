"""The F of the overfishing limit, and the spawning output to which the control rule refers."""

import numpy as np

from multirec.advice.conditions import Unprojectable
from multirec.advice.equilibrium import POINTS, Targets, equilibrium
from multirec.advice.inputs import ProjectionInputs
from multirec.advice.reference_points import WORDS
from multirec.advice.year import drawn_to_cap
from multirec.arrays import Vector
from multirec.spec.benchmarks import Forecast


def limit_and_anchor(
    inputs: ProjectionInputs, targets: Targets, forecast: Forecast, near: Targets | None = None
) -> tuple[Vector, Vector]:
    """`targets` are those of `inputs`. For many runs, give those of one that is very `near`."""
    intensity = asked_intensity(inputs, targets, forecast, near)
    if forecast.smooth_cap:
        cap = inputs.future.cap
        intensity = drawn_to_cap(intensity, cap, cap)
    anchor = forecast.rule.anchor if forecast.rule else "virgin"
    if anchor == "msy":
        return intensity, equilibrium(targets.conditions, _at("msy", targets, near)).ssb
    return intensity, targets.unfished.ssb if anchor == "unfished" else inputs.history.unfished


def asked_intensity(
    inputs: ProjectionInputs, targets: Targets, forecast: Forecast, near: Targets | None = None
) -> Vector:
    if forecast.f == "recent":
        return inputs.future.usual
    if isinstance(forecast.f, str):
        return _at(POINTS.get(forecast.f, "msy"), targets, near)
    return np.array([forecast.f])


def _at(point: str, targets: Targets, near: Targets | None) -> Vector:
    if np.isnan(found := (near or targets).find(point)):
        raise Unprojectable(
            f"no F that the model allows gives {WORDS[point]}, on which its forecast rests. Choose "
            "another f for the forecast"
        )
    return near.followed(point, targets) if near else np.array([found])

"""Maunder and Watters's three models, and the constant one that the second is tested against.

All four are one model with some parameters held, so they share its compiled code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from multirec.arrays import Mask, Vector
from multirec.errors import InputError
from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import Optimum, quasi_newton, refine
from multirec.numerics.phases import fit_in_phases
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.latent import process_errors

# Whether each model estimates the effects, and the process errors
MODELS = {
    "constant": (False, False),
    "traditional": (False, True),
    "environmental": (True, False),
    "process_error": (True, True),
}
NULL_OF = {"environmental": "constant", "process_error": "traditional"}
_MIDPOINT_STARTS = 5
_ROUGH = 1e-5
_PROFILE_STEPS, _BETTER_OPTIMA = 25, 5


class _FoundBetter(Exception):
    """Holds parameters at which the objective is below the fit's."""


@dataclass(frozen=True)
class Family:
    """A stock, and which of its parameters are under test.

    `slopes` are 0 when there is no effect. `shapes` and `latent` then do nothing.
    """

    stock: AgeStructuredStock
    slopes: Mask
    shapes: Mask
    latent: Mask
    errors: Mask

    @classmethod
    def of(cls, stock: AgeStructuredStock, on: str) -> Self:
        """`on` names a driver, or a parameter with a covariate as Stock Synthesis links one."""
        roles, drivers = stock.model.roles, stock.spec.environment
        own = roles.where(owner=on) & (roles.where(part="environment") == (on in drivers))
        latent, errors = np.zeros(len(roles), dtype=bool), own & roles.where(kind="deviation")
        if on in drivers:
            others = {name for key, d in drivers.items() if key != on for name in d.effects}
            latent = roles.where(kind="latent", covariate=tuple(set(drivers[on].effects) - others))
            errors = np.any(process_errors(stock, on)[1], axis=0)
        elif on in ("regime", "log_r0"):
            errors |= roles.where(kind="deviation", process="recruitment")
        slopes = own & roles.where(kind="slope")
        if not slopes.any():
            raise InputError(f"{stock.name}: no slope on {on} is estimated. Give one a phase.")
        return cls(stock, slopes, own & roles.where(kind="shape"), latent, errors)

    @property
    def models(self) -> list[str]:
        return [name for name, (_, errors) in MODELS.items() if self.errors.any() or not errors]

    @property
    def degrees_of_freedom(self) -> int:
        return int(np.sum(self.slopes | self.shapes))

    def bounds(self, model: str) -> tuple[Vector, Vector]:
        given, (effects, errors) = self.stock.parameters, MODELS[model]
        held = (self.errors & (not errors)) | (self.slopes | self.shapes | self.latent) & (
            not effects
        )
        at = np.where(self.shapes, given.start, 0.0)
        return np.where(held, at, given.lower), np.where(held, at, given.upper)

    def fit_all(self, near: Vector | None = None) -> dict[str, Optimum]:
        """`near` is a fit of the stock without the effects, if there is one."""
        stock, fits = self.stock, dict[str, Optimum]()
        for null in (name for name in reversed(self.models) if name not in NULL_OF):
            lower, upper = self.bounds(null)
            if near is None:
                start, phases = (
                    np.clip(stock.parameters.start, lower, upper),
                    stock.parameters.phases,
                )
                fits[null] = fit_in_phases(
                    stock.objective, stock.hessian, start, lower, upper, phases, stock.pilot
                )
            else:
                start = np.clip(near, lower, upper)
                fits[null] = refine(stock.objective, stock.hessian, start, lower, upper)
            near = fits[null].x
        for model in (name for name in self.models if name in NULL_OF):
            start = self.rough_fit(model, fits[NULL_OF[model]]).x
            fits[model] = refine(stock.objective, stock.hessian, start, *self.bounds(model))
        return {name: fits[name] for name in self.models}

    def rough_fit(self, model: str, null: Optimum) -> Optimum:
        """From the fit with no effect. A regime's midpoint has many optima, so it is searched."""
        (lower, upper), guess = self.bounds(model), null.hessian.copy()
        idle = np.flatnonzero(self.shapes | self.latent)
        guess[idle] = guess[:, idle] = 0
        guess[idle, idle] = np.where(self.shapes[idle], 10.0, 1.0)
        searched = self.shapes & np.isfinite(upper - lower)
        ends = []
        for share in np.linspace(0.1, 0.9, _MIDPOINT_STARTS) if searched.any() else [0.0]:
            start = null.x.copy()
            start[searched] = lower[searched] + share * (upper - lower)[searched]
            objective = self.stock.objective
            ends.append(quasi_newton(objective, start, lower, upper, guess, tolerance=_ROUGH))
        return min(ends, key=lambda end: end.value)

    def intervals(
        self, model: str, fit: Optimum, chosen: Sequence[int]
    ) -> tuple[Optimum, dict[int, tuple[float, float]]]:
        """Where each chosen parameter's profile has risen by 1.92, or NaN if a bound comes first.

        A profile can come upon a better optimum, so the fit that they belong to is returned too.
        """
        for _ in range(_BETTER_OPTIMA):
            if not fit.converged:
                break
            try:
                return fit, {
                    i: (self._limit(model, fit, i, -1), self._limit(model, fit, i, 1))
                    for i in chosen
                }
            except _FoundBetter as better:
                fit = refine(
                    self.stock.objective, self.stock.hessian, better.args[0], *self.bounds(model)
                )
        return fit, dict.fromkeys(chosen, (np.nan, np.nan))

    def _limit(self, model: str, fit: Optimum, i: int, side: int) -> float:
        """Newton's method on the root of the deviance, which is nearly straight, kept bracketed."""
        (lower, upper), target = self.bounds(model), stats.norm.isf(0.025)
        along = Curvature(fit.hessian, fit.free | (np.arange(len(fit.x)) == i)).solve(
            np.eye(len(fit.x))[i]
        )
        room = abs((upper if side > 0 else lower)[i] - fit.x[i])
        inside, outside, distance = 0.0, np.inf, min(target * np.sqrt(along[i]), room)
        last = fit
        for _ in range(_PROFILE_STEPS):
            low, high, value = lower.copy(), upper.copy(), fit.x[i] + side * distance
            low[i] = high[i] = value
            start = np.clip(last.x + along / along[i] * (value - last.x[i]), low, high)
            end = quasi_newton(
                self.stock.objective, start, low, high, fit.hessian, tolerance=_ROUGH
            )
            if end.value < fit.value - 100 * _ROUGH:
                raise _FoundBetter(end.x)
            root = (
                np.sqrt(2 * max(end.value - fit.value, 1e-12)) if np.isfinite(end.value) else np.inf
            )
            if abs(root - target) < 2e-3:
                return float(value)
            if root < target and distance >= room:
                break
            inside, outside = (distance, outside) if root < target else (inside, distance)
            last = end if root < 2 * target else last
            with np.errstate(all="ignore"):
                step = distance + (target - root) * root / (side * end.gradient[i])
            most = min(outside, 3 * distance)
            distance = min(step if inside < step < most else (inside + most) / 2, room)
        return np.nan


def linked_parameters(stock: AgeStructuredStock) -> dict[str, Sequence[str]]:
    """What the model's own estimated effects act on, each with its covariates."""
    found: dict[str, Sequence[str]] = {
        name: list(driver.effects)
        for name, driver in stock.spec.environment.items()
        if any(slope.phase for effect in driver.effects.values() for slope in effect.slope)
    }
    for role in stock.model.roles:
        if role.kind == "slope" and role.part != "environment":
            found[str(role.owner)] = [str(role.covariate)]
    return found

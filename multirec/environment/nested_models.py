"""Maunder and Watters's three models, and the constant one that the second is tested against.

All four are one model with some parameters held, so they share its compiled code.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from multirec.arrays import Mask, Vector
from multirec.errors import InputError
from multirec.inference.fit import StockFit, fit_alone, fit_from
from multirec.inference.held import HeldStock
from multirec.inference.profile import ROUGH
from multirec.numerics.newton import Optimum, quasi_newton
from multirec.spec import Parameter, named_parameters
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.latent import matching, process_errors

# Whether each model estimates the effects, and the process errors
MODELS = {
    "constant": (False, False),
    "traditional": (False, True),
    "environmental": (True, False),
    "process_error": (True, True),
}
NULL_OF = {"environmental": "constant", "process_error": "traditional"}
_MIDPOINT_STARTS = 5


@dataclass(frozen=True)
class NestedModels:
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
        names, spec, own = stock.parameters.names, stock.spec, re.escape(on)
        latent = np.zeros(len(names), dtype=bool)
        if on in spec.environment:
            others = {
                name for key, d in spec.environment.items() if key != on for name in d.effects
            }
            effects = [re.escape(name) for name in spec.environment[on].effects]
            prefix = rf"environment\.{own}\.({'|'.join(effects)})\."
            for name in set(spec.environment[on].effects) - others:
                latent |= matching(names, rf"covariate\.{re.escape(name)}\.latent_-?\d+")
            errors = np.any(process_errors(stock, on)[1], axis=0)
        else:
            prefix, errors = rf"{own}\.covariate\.", matching(names, rf"{own}\.deviation_-?\d+")
            if on in ("regime", "log_r0"):
                errors |= matching(names, r"recruitment_deviation_-?\d+")
        slopes = matching(names, prefix + r"slope(\.\d)?")
        if not slopes.any():
            raise InputError(f"{stock.name}: no slope on {on} is estimated. Give one a phase.")
        return cls(stock, slopes, matching(names, prefix + "(midpoint|width)"), latent, errors)

    @property
    def models(self) -> list[str]:
        return [name for name, (_, errors) in MODELS.items() if self.errors.any() or not errors]

    @property
    def degrees_of_freedom(self) -> int:
        return int(np.sum(self.slopes | self.shapes))

    def model(self, name: str) -> HeldStock:
        """The stock with what this model lacks held: a shape at its start, and the rest at 0."""
        effects, errors = MODELS[name]
        held = (self.slopes | self.shapes | self.latent) & (not effects)
        held |= self.errors & (not errors)
        start = np.where(held & ~self.shapes, 0.0, self.stock.parameters.start)
        return HeldStock(self.stock, start, held)

    def fit_all(self, near: Vector | None = None) -> dict[str, StockFit]:
        """`near` is a fit of the stock without the effects, if there is one."""
        fits = dict[str, StockFit]()
        for name in (name for name in reversed(self.models) if name not in NULL_OF):
            null = self.model(name)
            fits[name] = fit_alone(null) if near is None else fit_from(null, near)
            near = fits[name].x
        for name in (name for name in self.models if name in NULL_OF):
            fits[name] = fit_from(self.model(name), self.rough_fit(name, fits[NULL_OF[name]]).x)
        return {name: fits[name] for name in self.models}

    def rough_fit(self, name: str, null: StockFit) -> Optimum:
        """From the fit with no effect. A regime's midpoint has many optima, so it is searched."""
        model, guess = self.model(name), null.hessian.copy()
        lower, upper = model.parameters.lower, model.parameters.upper
        idle = np.flatnonzero(self.shapes | self.latent)
        guess[idle] = guess[:, idle] = 0
        guess[idle, idle] = np.where(self.shapes[idle], 10.0, 1.0)
        searched = self.shapes & np.isfinite(upper - lower)
        ends = []
        for share in np.linspace(0.1, 0.9, _MIDPOINT_STARTS) if searched.any() else [0.0]:
            start = null.x.copy()
            start[searched] = lower[searched] + share * (upper - lower)[searched]
            ends.append(quasi_newton(model.objective, start, lower, upper, guess, tolerance=ROUGH))
        return min(ends, key=lambda end: end.value)


def linked_parameters(stock: AgeStructuredStock) -> dict[str, Sequence[str]]:
    """What the model's own estimated effects act on, each with its covariates."""
    found: dict[str, Sequence[str]] = {
        name: list(driver.effects)
        for name, driver in stock.spec.environment.items()
        if any(slope.phase for effect in driver.effects.values() for slope in effect.slope)
    }
    for name, parameter in named_parameters(stock.spec):
        estimated = f"{name}.covariate.slope" in stock.parameters.names
        if estimated and isinstance(parameter, Parameter) and parameter.covariate:
            found[name] = [parameter.covariate.covariate]
    return found

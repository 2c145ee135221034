"""Maunder and Watters's three models, and the constant one that the second is tested against.

All four are one model with some parameters held, so they share its compiled code.
"""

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
    for role in stock.model.roles:
        if role.kind == "slope" and role.part != "environment":
            found[str(role.owner)] = [str(role.covariate)]
    return found

"""A stock at the start of a projection: its estimates, their slopes, and draws from them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal, TypeVar

import jax
import numpy as np

from multirec.advice.averaging import plan_year_weights, year_weights
from multirec.advice.conditions import Conditions, Fleets, Removals
from multirec.advice.inputs import History, ProjectionInputs, ProjectionPlan, projection_inputs
from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.draws import Spread
from multirec.model.population.stock_recruit import StockRecruit
from multirec.model.programs import Programs
from multirec.spec import LateRecruitment
from multirec.spec.base import span
from multirec.spec.benchmarks import Benchmarks, Forecast
from multirec.stocks.age_structured import AgeStructuredStock

Tree = TypeVar("Tree")
_STEP = 1e-7  # of a standard error
_STEEP_FORMS = ("beverton_holt", "flat_topped_beverton_holt", "shepherd")
# How a quantity follows the parameters: lognormally, likewise but as a curve at age, or normally
Variability = Literal["positive", "curve", "signed"]
_DRAWN_HISTORY: dict[str, Variability] = {
    **dict.fromkeys(("survivors", "ssb", "recruits", "unfished", "mean_recruits"), "positive"),
    **dict.fromkeys(("deviations", "regime", "alpha", "effects"), "signed"),
}


class AssessedStock:
    """`origin` is the last year that is taken from the assessment."""

    def __init__(
        self, stock: AgeStructuredStock, spread: Spread, origin: int | None, recent_years: int
    ) -> None:
        self.name, self.stock, self.spec, self.spread = stock.name, stock, stock.spec, spread
        self.origin = self.spec.years[1] if origin is None else origin
        self.years = np.array(span(self.spec.years))
        self.settings = self.spec.benchmarks or Benchmarks()
        self.notes = [f"not followed: {each}." for each in self.settings.unsupported]
        if self.spec.benchmarks is None:
            self.notes.append(
                "it has no benchmark settings, so the defaults apply: targets of 40% for SPR and "
                "for biomass, and the mean biology and fishing of its last three years. Set them "
                "under [benchmarks], or fit a Stock Synthesis stock again to read forecast.ss."
            )
        self._programs = Programs(self._plan(recent_years))
        self.estimate: ProjectionInputs = self.at(spread.x[None])
        regime = self.spec.recruitment.regime
        if regime and regime.varies and self.estimate.history.regime[0] != regime.value:
            self.notes.append(f"its recruitment regime goes back to its base, {regime.value:g}.")

    @property
    def late(self) -> LateRecruitment | None:
        forecast = self.settings.forecast
        return (forecast and forecast.recruitment) or self.spec.recruitment.late

    def _plan(self, recent_years: int) -> ProjectionPlan:
        spec, model, settings = self.spec, self.stock.model.plan, self.settings
        future = settings.forecast or Forecast(**{k: getattr(settings, k) for k in _averaged()})
        projected, benchmark = [
            plan_year_weights(spec, model.population.fishing, given, self.origin, self.notes)
            for given in (future, settings)
        ]
        mean_years = (self.late and self.late.mean_years) or (0, 0)
        driver, shares = spec.recruitment.driver, model.population.biology.before_spawning
        return ProjectionPlan(
            model=model,
            origin=np.array(self.origin - spec.years[0]),
            future=projected,
            benchmark=benchmark,
            recent_years=year_weights(spec, (1 - recent_years, 0), self.origin, "recent years"),
            mean_years=year_weights(spec, mean_years, self.origin, "mean_years"),
            driver=list(spec.environment).index(driver) if driver else None,
            spawns_late=bool(model.population.spawning_time or np.any(shares)),
        )

    def at(self, parameters: Matrix, rows: Integers | slice = slice(None)) -> ProjectionInputs:
        """The model itself, run at each row of `parameters`, then those `rows` of the results."""
        flat = np.array([np.asarray(self._programs(projection_inputs, x)[1]) for x in parameters])[
            rows
        ]
        leaves, tree = jax.tree.flatten(self._programs(projection_inputs, parameters[0])[0])
        parts = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=1)
        shaped = [p.reshape(-1, *leaf.shape).copy() for p, leaf in zip(parts, leaves, strict=True)]
        return jax.tree.unflatten(tree, shaped)

    @cached_property
    def _nearby(self) -> tuple[ProjectionInputs, Vector]:
        """The model after a small step in each parameter that has a variance, and those steps."""
        x, varying, bounds = self.spread.x, self.spread.varying, self.stock.parameters
        steps = _STEP * np.minimum(self.spread.se, 1 + abs(x))
        steps = ((x + np.where(x + steps > bounds.upper, -steps, steps)) - x)[varying]
        moved = self.at(x + np.eye(len(x))[varying] * steps[:, None])
        return moved, np.where(steps == 0, 1, steps)

    def slopes(self, quantity: Callable[[ProjectionInputs], Tree]) -> Tree:
        """Derivatives in the parameters that have a variance (first axis).

        They are differences, since exact ones would need the whole model to be compiled again.
        """
        moved, steps = self._nearby
        return jax.tree.map(
            lambda near, here: ((near - here).T / steps).T, quantity(moved), quantity(self.estimate)
        )

    def drawn(self, parameters: Matrix, which: str) -> tuple[Conditions, History]:
        """What follows from draws of the parameters, by the delta method on the log scale.

        Running the model itself would not do: normal draws leave the curved ridge of the
        likelihood, where the recorded catches wipe the stock out.
        """
        moves = (parameters - self.spread.x)[:, self.spread.varying]

        def follow(quantity: Callable, form: Variability = "positive") -> Any:
            here, slopes = quantity(self.estimate), self.slopes(quantity)
            return jax.tree.map(lambda v, s: _moved(v, s, moves, form), here, slopes)

        def own(name: str, form: Variability = "positive") -> Any:
            return follow(attrgetter(f"{which}.{name}"), form)

        estimate: Conditions = getattr(self.estimate, which)
        steepness, shape = own("curve.steepness", "signed"), own("curve.shape", "signed")
        conditions = replace(
            estimate,
            m=own("m"),
            weight=own("weight"),
            output=own("output", "curve"),
            shares=own("shares", "curve"),
            curve=StockRecruit(
                r0=own("curve.r0"),
                steepness=np.clip(steepness, 0.2, 1)
                if estimate.form in _STEEP_FORMS
                else steepness,
                shape=np.maximum(shape, 1e-3) if self.spec.recruitment.shape else shape,
                unfished_spr=own("curve.unfished_spr"),
            ),
            fleets=_scaled_to(
                estimate.fleets,
                follow(lambda inputs: getattr(inputs, which).fleets.pooled_removals(), "curve"),
                follow(lambda inputs: getattr(inputs, which).fleets.f @ estimate.fleets.held),
            ),
            recent=own("recent"),
        )
        drawn = {n: follow(attrgetter(f"history.{n}"), form) for n, form in _DRAWN_HISTORY.items()}
        return conditions, self.estimate.history._replace(**drawn)

    @cached_property
    def resolved(self) -> Vector:
        """The share of sigma_r^2 that the data resolve in each birth year, 1 - SE^2 / sigma_r^2.

        It is 0 where no deviation is estimated. With no standard errors the bias ramp stands in.
        """
        own, shares = self.stock.deviations, np.zeros(len(self.years))
        inside = np.isin(own.years, self.years)
        found = np.ones(len(own.years)) if own.bias_adjustment is None else own.bias_adjustment
        if self.spread.known:
            root = own.jacobian(len(self.spread.x)) @ self.spread.root
            found = 1 - np.sum(root**2, axis=1) / max(self.sigma, 1e-9) ** 2
        shares[np.isin(self.years, own.years)] = np.clip(found[inside], 0, 1)
        given = ~np.isin(self.years, own.years) & (self.estimate.history.deviations[0] != 0)
        return np.where(given, 1.0, shares)

    @property
    def sigma(self) -> float:
        return float(self.estimate.history.sigma[0])


def _averaged() -> list[str]:
    return [key for key in Forecast.model_fields if key in Benchmarks.model_fields]


def _scaled_to(fleets: Fleets, removals: Removals, held_f: Vector) -> Fleets:
    """The fleets with these `removals` by pool, and this sum of the F that are held.

    The data fix what fleets take together far better than each one's F or selectivity. So it is
    those sums that are drawn, and the fleets of a pool have the same error.
    """

    def ratio(drawn: Matrix, estimate: Matrix) -> Matrix:
        return np.divide(drawn, estimate, out=np.ones_like(drawn), where=estimate > 0)

    more_f = np.where(fleets.held, ratio(held_f, fleets.f @ fleets.held)[:, None], 1.0)
    per_f = more_f[..., None, None] if any(fleets.held) else np.ones(())
    each = zip(fleets.removals, removals, fleets.pooled_removals(), strict=True)
    scaled = (own / per_f * ratio(drawn, sums)[:, fleets.pool] for own, drawn, sums in each)
    return replace(fleets, f=fleets.f * more_f, removals=Removals(*scaled))


def _moved(value: Matrix, slopes: Matrix, moves: Matrix, form: Variability) -> Matrix:
    """A positive quantity is lognormal about its estimate.

    Curves at age have the delta method's CV, and not its SD of the log, so that a tail which is
    tiny and known only to orders of magnitude stays tiny.
    """
    if not slopes.any():
        return value
    flat, slopes = value.ravel(), slopes.reshape(len(slopes), -1)
    if form == "signed":
        return (flat + moves @ slopes).reshape(-1, *value.shape[1:])
    logs = moves @ np.divide(slopes, flat, out=np.zeros_like(slopes), where=flat > 1e-100)
    if form == "curve":
        variance = np.maximum(np.einsum("dk,dk->k", logs, logs) / len(logs), 1e-12)
        logs *= np.sqrt(np.log1p(variance) / variance)
    return (flat * np.exp(logs, out=logs)).reshape(-1, *value.shape[1:])

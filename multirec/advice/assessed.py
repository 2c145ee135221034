"""A stock at the start of a projection: its estimates, their slopes, and draws from them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal, TypeVar

import jax
import numpy as np

from multirec.advice.averaging import plan_year_weights, year_by_year, year_weights
from multirec.advice.conditions import Conditions, Fleets, Removals
from multirec.advice.extension import extended
from multirec.advice.inputs import (
    History,
    ProjectionInputs,
    ProjectionPlan,
    plan_by_fleet,
    projection_inputs,
)
from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.draws import Spread
from multirec.model.population.stock_recruit import StockRecruit
from multirec.model.programs import Programs
from multirec.spec import LateRecruitment
from multirec.spec.base import span
from multirec.spec.benchmarks import Averages, Benchmarks, Forecast, Period
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import by_model_year

Tree = TypeVar("Tree")
_STEP = 1e-7  # of a standard error
_STEEP_FORMS = ("beverton_holt", "flat_topped_beverton_holt", "shepherd")
# How a quantity follows the parameters: lognormally, likewise but as a curve at age, or normally
Variability = Literal["positive", "curve", "signed"]
_DRAWN_HISTORY: dict[str, Variability] = {
    **dict.fromkeys(("survivors", "ssb", "recruits", "unfished", "mean_recruits"), "positive"),
    "waiting": "positive",
    **dict.fromkeys(("deviations", "regime", "cycle", "shifts", "alpha", "effects"), "signed"),
}


class AssessedStock:
    """`origin` is the last year that is taken from the assessment.

    A `forecast` replaces the stock's own, and its conditions are then found for each of its years.
    """

    def __init__(
        self,
        stock: AgeStructuredStock,
        spread: Spread,
        origin: int | None,
        recent_years: int,
        forecast: Forecast | None = None,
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
        if forecast:
            self.settings = self.settings.model_copy(update={"forecast": forecast})
        self._ahead = forecast.years if forecast else 0
        self._plan = self._planned(recent_years, forecast)
        self._programs = Programs(self._plan)
        self._changes = self._changing_years()
        self.estimate: ProjectionInputs = self.at(spread.x[None])
        regime = self.spec.recruitment.regime
        last = self.estimate.history.regime[0]
        if regime and regime.varies and last != regime.value and not forecast:
            self.notes.append(f"its recruitment regime goes back to its base, {regime.value:g}.")

    @property
    def late(self) -> LateRecruitment | None:
        forecast = self.settings.forecast
        return (forecast and forecast.recruitment) or self.spec.recruitment.late

    @property
    def fleets(self) -> tuple[str, ...]:
        return self._plan.model.population.fishing.fleets

    def _planned(self, recent_years: int, forecast: Forecast | None) -> ProjectionPlan:
        spec, ahead = self.spec, self._ahead
        longer, model = (
            extended(self.stock.model, ahead) if ahead else (spec, self.stock.model.plan)
        )
        projected, benchmark = [
            plan_year_weights(spec, model.population.fishing, given, self.origin, self.notes, ahead)
            for given in (own_forecast(self.settings), self.settings)
        ]
        mean_years = (self.late and self.late.mean_years) or (0, 0)
        recent, driver = (1 - recent_years, 0), spec.recruitment.driver
        return ProjectionPlan(
            model=model,
            years=len(self.years),
            origin=np.array(self.origin - spec.years[0]),
            future=projected,
            benchmark=benchmark,
            ahead=year_by_year(projected, forecast) if forecast else None,
            by_fleet=plan_by_fleet(longer, model.population),
            recent_years=year_weights(spec, recent, self.origin, "recent years", ahead),
            mean_years=year_weights(spec, mean_years, self.origin, "mean_years", ahead),
            driver=list(spec.environment).index(driver) if driver else None,
        )

    def _changing_years(self) -> Integers:
        """The years of the forecast, from 0, whose conditions are not those of the year before.

        The parameters are moved a little, so that none is 0 or equal to another by chance.
        """
        if not self._ahead:
            return np.arange(0)
        x = self.spread.x + 1e-6 * np.cos(np.arange(len(self.spread.x)))
        rows = np.asarray(self._programs(projection_inputs, x)[2])
        same = np.isclose(rows[1:], rows[:-1], rtol=1e-13, atol=1e-200).all(axis=1)
        return np.flatnonzero(np.append(True, ~same))

    def in_year(self, inputs: ProjectionInputs, year: int) -> Conditions:
        """The conditions of a year of the forecast."""
        return inputs.ahead[np.searchsorted(self._changes, year - self.years[-1] - 1, "right") - 1]

    def conditions_in(self, biology_years: Period, selectivity_years: Period) -> Conditions:
        """At the estimate, in any of the model's years. Selectivity's serve the allocation too."""
        years = {"biology_years": biology_years, "allocation_years": selectivity_years}
        given = own_forecast(self.settings).model_copy(
            update=years | {"selectivity_years": selectivity_years}
        )
        fishing, last = self._plan.model.population.fishing, self.spec.years[1]
        weights = plan_year_weights(self.spec, fishing, given, last, [], self._ahead)
        found = Programs(replace(self._plan, future=weights))(projection_inputs, self.spread.x)
        return jax.tree.map(lambda leaf: np.array(leaf)[None], found[0].future)

    def at(self, parameters: Matrix, rows: Integers | slice = slice(None)) -> ProjectionInputs:
        """The model itself, run at each row of `parameters`, then those `rows` of the results."""
        vectors = []
        for x in parameters:
            found, flat, by_year = self._programs(projection_inputs, x)
            vectors.append(np.append(flat, np.asarray(by_year)[self._changes]))
        leaves, tree = jax.tree.flatten(found._replace(ahead=found.ahead * len(self._changes)))
        flat = np.array(vectors)[rows]
        parts = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=1)
        shaped = [
            p.reshape(len(p), *leaf.shape).copy() for p, leaf in zip(parts, leaves, strict=True)
        ]
        return jax.tree.unflatten(tree, shaped)

    @cached_property
    def nearby(self) -> tuple[ProjectionInputs, Vector]:
        """The model after a small step in each parameter that has a variance, and those steps."""
        x, varying, bounds = self.spread.x, self.spread.varying, self.stock.parameters
        steps = _STEP * np.minimum(self.spread.se, 1 + abs(x))
        steps = ((x + np.where(x + steps > bounds.upper, -steps, steps)) - x)[varying]
        moved = self.at(x + np.eye(len(x))[varying] * steps[:, None])
        return moved, np.where(steps == 0, 1, steps)

    def errors(self, nearby: Matrix, here: Matrix) -> Matrix:
        """What each independent standard normal error (first axis) does to a quantity, from its
        values in the runs that are `nearby` and at the estimate."""
        slopes = ((nearby - here).T / self.nearby[1]).T
        return np.tensordot(self.spread.root[self.spread.varying].T, slopes, axes=1)

    def slopes(self, quantity: Callable[[ProjectionInputs], Tree]) -> Tree:
        """Derivatives in the parameters that have a variance (first axis).

        They are differences, since exact ones would need the whole model to be compiled again.
        """
        moved, steps = self.nearby
        return jax.tree.map(
            lambda near, here: ((near - here).T / steps).T, quantity(moved), quantity(self.estimate)
        )

    def drawn(self, parameters: Matrix, which: str) -> tuple[Conditions, History]:
        """What follows from draws of the parameters, by the delta method on the log scale.

        Running the model itself would not do: normal draws leave the curved ridge of the
        likelihood, where the recorded catches wipe the stock out.
        """
        return self._conditions(parameters, attrgetter(which)), self._history(parameters)

    def all_drawn(self, parameters: Matrix) -> ProjectionInputs:
        """The same for every kind of conditions."""
        kinds: list[Callable] = [attrgetter("future"), attrgetter("benchmark")]
        kinds += [lambda inputs, k=k: inputs.ahead[k] for k in range(len(self._changes))]
        future, benchmark, *by_year = (self._conditions(parameters, which) for which in kinds)
        return ProjectionInputs(future, benchmark, self._history(parameters), tuple(by_year))

    def _follow(self, parameters: Matrix, quantity: Callable, form: Variability) -> Any:
        moves = (parameters - self.spread.x)[:, self.spread.varying]
        here, slopes = quantity(self.estimate), self.slopes(quantity)
        return jax.tree.map(lambda v, s: _moved(v, s, moves, form), here, slopes)

    def _history(self, parameters: Matrix) -> History:
        drawn = {
            name: self._follow(parameters, attrgetter(f"history.{name}"), form)
            for name, form in _DRAWN_HISTORY.items()
        }
        return self.estimate.history._replace(**drawn)

    def _conditions(
        self, parameters: Matrix, which: Callable[[ProjectionInputs], Conditions]
    ) -> Conditions:
        def follow(quantity: Callable[[Conditions], Any], form: Variability = "positive") -> Any:
            return self._follow(parameters, lambda inputs: quantity(which(inputs)), form)

        def own(name: str, form: Variability = "positive") -> Any:
            return follow(attrgetter(name), form)

        estimate = which(self.estimate)
        steepness, shape = own("curve.steepness", "signed"), own("curve.shape", "signed")
        movement, changing = own("life.movement", "curve"), own("life.sex_change", "curve")
        if movement is not None:  # the shares that leave an area still sum to 1
            movement = movement / np.maximum(movement.sum(axis=-3, keepdims=True), 1e-300)
        if changing is not None:
            changing = np.minimum(changing, 1)
        return replace(
            estimate,
            life=estimate.life._replace(
                m=own("life.m"),
                output=own("life.output", "curve"),
                shares=own("life.shares", "curve"),
                movement=movement,
                sex_change=changing,
            ),
            weight=own("weight"),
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
                follow(lambda each: each.fleets.pooled_removals(), "curve"),
                follow(lambda each: each.fleets.f @ estimate.fleets.held),
            ),
            recent=own("recent"),
            usual=own("usual"),
        )

    @cached_property
    def resolved(self) -> Vector:
        return self.resolved_by(self.spread)

    def resolved_by(self, spread: Spread) -> Vector:
        """The share of sigma_r^2 that the data resolve in each birth year, 1 - SE^2 / sigma_r^2.

        It is 0 where no deviation is estimated. With no standard errors the bias ramp stands in.
        """
        own, shares = by_model_year(self.stock), np.zeros(len(self.years))
        inside = np.isin(own.years, self.years)
        found = np.ones(len(own.years)) if own.bias_adjustment is None else own.bias_adjustment
        if spread.known:
            root = own.jacobian(len(spread.x)) @ spread.root
            found = 1 - np.sum(root**2, axis=1) / max(self.sigma, 1e-9) ** 2
        shares[np.isin(self.years, own.years)] = np.clip(found[inside], 0, 1)
        given = ~np.isin(self.years, own.years) & (self.estimate.history.deviations[0] != 0)
        return np.where(given, 1.0, shares)

    @property
    def sigma(self) -> float:
        return float(self.estimate.history.sigma[0])


def own_forecast(settings: Benchmarks) -> Forecast:
    """With no settings of its own, the future is averaged as the benchmarks are."""
    shared = Averages.model_fields
    return settings.forecast or Forecast(**{key: getattr(settings, key) for key in shared})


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

"""A stock at the start of a projection: its estimates, their slopes, and draws from them."""

from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np

from multirec.advice.averaging import plan_averaging, year_weights
from multirec.advice.conditions import Conditions, Schedule
from multirec.advice.outlook import History, Outlook, OutlookPlan, outlook
from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.draws import Spread
from multirec.model.programs import Programs
from multirec.spec import LateRecruitment
from multirec.spec.base import span
from multirec.spec.benchmarks import Benchmarks, Forecast
from multirec.stocks.age_structured import AgeStructuredStock

Tree = TypeVar("Tree")
_STEP = 1e-7  # of a standard error
_STEEP_FORMS = ("beverton_holt", "flat_topped_beverton_holt", "shepherd")
_SIGNED = ("steepness", "shape", "deviations", "regime", "alpha", "effects")
_TAILED = ("scaled", "fixed", "output", "entry")
_NOT_DRAWN = ("dead_catch", "f", "bias", "sigma", "autocorrelation")


class Status:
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
        self.estimate: Outlook = self.at(spread.x[None])
        regime = self.spec.recruitment.regime
        if regime and regime.varies and self.estimate.history.regime[0] != regime.value:
            self.notes.append(f"its recruitment regime goes back to its base, {regime.value:g}.")

    @property
    def late(self) -> LateRecruitment | None:
        forecast = self.settings.forecast
        return (forecast and forecast.recruitment) or self.spec.recruitment.late

    def _plan(self, recent_years: int) -> OutlookPlan:
        spec, model, settings = self.spec, self.stock.model.plan, self.settings
        future = settings.forecast or Forecast(**{k: getattr(settings, k) for k in _averaged()})
        projected, benchmark = [
            plan_averaging(spec, model.population.fishing, given, self.origin, self.notes)
            for given in (future, settings)
        ]
        mean_years = (self.late and self.late.mean_years) or (0, 0)
        driver = spec.recruitment.driver
        return OutlookPlan(
            model,
            np.array(self.origin - spec.years[0]),
            projected,
            benchmark,
            year_weights(spec, (1 - recent_years, 0), self.origin, "recent years"),
            year_weights(spec, mean_years, self.origin, "mean_years"),
            list(spec.environment).index(driver) if driver else None,
        )

    def at(self, parameters: Matrix, rows: Integers | slice = slice(None)) -> Outlook:
        """The model itself, run at each row of `parameters`, then those `rows` of the results."""
        flat = np.array([np.asarray(self._programs(outlook, x)[1]) for x in parameters])[rows]
        leaves, tree = jax.tree.flatten(self._programs(outlook, parameters[0])[0])
        parts = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=1)
        shaped = [p.reshape(-1, *leaf.shape).copy() for p, leaf in zip(parts, leaves, strict=True)]
        return jax.tree.unflatten(tree, shaped)

    def conditions(self, which: str, source: Outlook | None = None) -> Conditions:
        return Conditions(self.spec, getattr(source or self.estimate, which))

    @cached_property
    def slopes(self) -> Outlook:
        """Derivatives in the parameters that have a variance (first axis), by differences."""
        x, varying, bounds = self.spread.x, self.spread.varying, self.stock.parameters
        steps = _STEP * np.minimum(self.spread.se, 1 + abs(x))
        steps = ((x + np.where(x + steps > bounds.upper, -steps, steps)) - x)[varying]
        moved = self.at(x + np.eye(len(x))[varying] * steps[:, None])
        return jax.tree.map(
            lambda near, here: ((near - here).T / np.where(steps == 0, 1, steps)).T,
            moved,
            self.estimate,
        )

    def nudged(self, size: float) -> Conditions:
        """The benchmark conditions, moved `size` standard errors along each independent error."""
        root = size * self.spread.root[self.spread.varying].T
        schedule = jax.tree.map(
            lambda slope, here: here + np.tensordot(root, slope, axes=1),
            self.slopes.benchmark,
            self.estimate.benchmark,
        )
        return Conditions(self.spec, schedule)

    def drawn(self, parameters: Matrix, which: str) -> tuple[Schedule, History]:
        """What follows from draws of the parameters, by the delta method on the log scale.

        Running the model itself would not do: normal draws leave the curved ridge of the
        likelihood, where the recorded catches wipe the stock out.
        """
        moves = (parameters - self.spread.x)[:, self.spread.varying]

        def follow(here: Any, slopes: Any) -> Any:
            return type(here)(
                *(
                    jax.tree.map(lambda s, v, n=name: _moved(v, s, moves, n), slope, value)
                    for name, value, slope in zip(here._fields, here, slopes, strict=True)
                )
            )

        schedule = follow(getattr(self.estimate, which), getattr(self.slopes, which))
        if self.spec.recruitment.form in _STEEP_FORMS:
            schedule = schedule._replace(steepness=np.clip(schedule.steepness, 0.2, 1))
        if self.spec.recruitment.shape:
            schedule = schedule._replace(shape=np.maximum(schedule.shape, 1e-3))
        return schedule, follow(self.estimate.history, self.slopes.history)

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


def _moved(value: Matrix, slopes: Matrix, moves: Matrix, name: str) -> Matrix:
    """A positive quantity is lognormal about its estimate.

    Curves at age have the delta method's CV, and not its SD of the log, so that a tail which is
    tiny and known only to orders of magnitude stays tiny.
    """
    if name in _NOT_DRAWN or not slopes.any():
        return value
    flat, slopes = value.ravel(), slopes.reshape(len(slopes), -1)
    if name in _SIGNED:
        return (flat + moves @ slopes).reshape(-1, *value.shape[1:])
    logs = moves @ np.divide(slopes, flat, out=np.zeros_like(slopes), where=flat > 1e-100)
    if name in _TAILED:
        variance = np.maximum(np.einsum("dk,dk->k", logs, logs) / len(logs), 1e-12)
        logs *= np.sqrt(np.log1p(variance) / variance)
    return (flat * np.exp(logs, out=logs)).reshape(-1, *value.shape[1:])

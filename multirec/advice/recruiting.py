"""A stock's recruits in every run: a curve, its covariates and its residuals."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from multirec.advice.arma import ArmaChoice, choose_arma
from multirec.advice.chance import Chance
from multirec.advice.conditions import Conditions, Unprojectable
from multirec.advice.covariates import covariate_paths, read_driving
from multirec.advice.engine import Recruit, Start
from multirec.advice.outlook import History
from multirec.advice.residuals import read_past, resampled, unknown_cohorts, with_index
from multirec.advice.status import Status
from multirec.arrays import Matrix, Vector
from multirec.formats.scenarios import ScenarioRecruitment
from multirec.model.parameters.environment import FORMS
from multirec.model.plans import Data
from multirec.model.population.stock_recruit import SPAWNING_FLOOR, at_most_born
from multirec.model.precision import float64
from multirec.numerics.process import Process
from multirec.spec import LateRecruitment
from multirec.spec.base import span

DEFAULT_BLOCK = 5


@dataclass(frozen=True)
class Runs:
    """A stock in each run, or in all alike. Those with `errors` are draws from its estimates."""

    conditions: Conditions
    history: History
    errors: bool = False
    late: LateRecruitment | None = None
    loadings: Matrix | None = None  # (run, factor)


class Recruiting:
    """`years` are birth years: the cohorts that the data do not inform, then those to come.

    The assessment's curve gives mean recruitment, and a fitted curve the median.
    """

    def __init__(
        self, status: Status, given: ScenarioRecruitment, chance: Chance, last_year: int
    ) -> None:
        self.status, self.given, self.chance = status, given, chance
        self.method = given.residuals or ("lognormal" if chance.index is None else "index")
        self.unknown = unknown_cohorts(status)
        self.years = np.arange(status.origin + 1 - len(self.unknown), last_year + 1)
        self.driving = read_driving(given, status.spec, status.name)
        driver = status.spec.recruitment.driver
        self.driver = status.spec.environment[driver] if driver else None
        # Where alpha makes the driver average 1, it holds the bias adjustment too
        self._in_alpha = status.sigma**2 / 2 * bool(self.driver and self.driver.scaling == "all")
        driven = np.isin(status.years, span(self.driver.years) if self.driver else [])
        self._driven = driven
        self.past = read_past(status, given, self.driving, self._bias(status.estimate.history)[0])
        self._usual = status.years[self.past.chosen if self.past.fit else driven]
        self.block = given.block or (DEFAULT_BLOCK if self.method == "blocks" else 1)
        if self.block > self.past.chosen.sum() / 2 and self.method == "blocks":
            raise Unprojectable(
                f"blocks of {self.block} are too long for its {self.past.chosen.sum()} residuals. "
                "Shorten them"
            )

    def _bias(self, history: History) -> Matrix:
        return history.bias + self._in_alpha * self._driven

    @cached_property
    def arma(self) -> ArmaChoice:
        chosen = self.past.chosen
        return choose_arma(self.status.years[chosen], self.past.centred[chosen], self.given.order)

    def residuals(self, runs: Runs) -> Matrix:
        """Log recruits over the curve, with axes (run, birth year)."""
        past, status, chance = self.past, self.status, self.chance
        if self.method == "none" or (not past.sigma and not self.given.uses_history):
            return np.zeros((1, len(self.years)))
        normals = chance.normals(self.years, "recruitment", status.name)
        if self.method in ("bootstrap", "blocks"):
            return resampled(past.ratios[past.chosen], normals, self.block)
        if self.method == "arma":
            model, seen = self.arma.model, past.seen & (status.years < self.years[0])
            paths = model.continued(
                status.years[seen], past.centred[None, seen], self.years, normals
            )
            return paths if past.fit else paths - model.autocovariance(1)[0] / 2
        if self.method == "index":
            assert chance.index is not None
            assert runs.loadings is not None
            index = chance.index[..., self.years - chance.first_year]
            normals = with_index(normals, index, runs.loadings)
        rho = 0.0 if past.fit else float(status.estimate.history.autocorrelation[0])
        last = runs.history.deviations[:, status.years == self.years[0] - 1]
        paths = Process("ar1", past.sigma, rho).simulate(normals, last if last.size else None)
        return paths if past.fit else paths - past.sigma**2 / 2

    def begin(self, runs: Runs, noise: bool = True) -> tuple[Start, Recruit]:
        """With no `noise`, recruits are on the curve and resampled covariates at their means."""
        status, history, old = self.status, runs.history, len(self.unknown)
        residuals = self.residuals(runs) if noise else np.zeros((1, len(self.years)))
        covariates = covariate_paths(
            self.driving, self.years, status.origin, self._usual, self.chance if noise else None
        )
        curve = (self._fitted if self.past.fit else self._own)(runs, covariates)
        strengths = np.exp(residuals)

        def recruit(t: int, spawners: Vector) -> Vector:
            recruits = curve(old + t, spawners) * strengths[:, old + t]
            if self.past.fit or status.spec.recruitment.form != "survival":
                return recruits
            return np.asarray(float64()(at_most_born)(recruits, spawners + SPAWNING_FLOOR))  # type: ignore[arg-type]

        size = self.chance.runs if noise else 1
        bias = self._bias(history)
        changes = np.ones((size, 1)) * np.exp(-self._lacking(bias) * runs.errors)
        for t, y in enumerate(self.unknown - status.years[0]):
            if self.past.fit:
                changes[:, y] = recruit(t - old, history.ssb[:, y]) / history.recruits[:, y]
            elif noise and self.method != "none":
                changes[:, y] = strengths[:, t] / np.exp(history.deviations[:, y] - bias[:, y])
        return self._start(runs, changes), recruit

    def _lacking(self, bias: Matrix) -> Matrix:
        """The bias adjustment that a cohort lacks once its deviation is drawn.

        The ramp leaves it out where the estimate is shrunk to 0. Draws put the variance back, and
        would raise the cohort's mean with it.
        """
        status = self.status
        variance = (1 - status.resolved) * np.isin(status.years, status.stock.deviations.years)
        return np.clip(status.sigma**2 / 2 - bias, 0, variance * status.sigma**2 / 2)

    def _start(self, runs: Runs, changes: Matrix) -> Start:
        """The numbers that start the first year, with each cohort multiplied by its change."""
        spec, last = self.status.spec, self.status.origin - self.status.years[0]
        age, lag, ages = spec.recruitment.age, spec.recruitment_lag, np.arange(spec.max_age + 1)
        born = last + 1 - (ages - age) - lag
        own = (ages > age) & (ages < spec.max_age) & (born >= 0)
        by_age = np.where(own, changes[:, np.clip(born, 0, last)], 1.0)
        numbers = runs.conditions.by_age(runs.history.survivors) * by_age[:, None]
        waiting = (runs.history.recruits * changes)[:, last + 1 - lag : last + 1]
        return Start(numbers.reshape(len(numbers), -1), list(waiting.T))

    def _own(self, runs: Runs, covariates: dict[str, Matrix]) -> Recruit:
        history, late, regime = runs.history, runs.late, self.status.spec.recruitment.regime
        logs = np.zeros((1, len(self.years)))
        logs = logs + (regime.value if regime and regime.varies else history.regime[:, None])
        if self.driver:
            logs = logs + history.alpha[:, None] + self._in_alpha
            for (name, effect), slopes in zip(
                self.driver.effects.items(), history.effects, strict=True
            ):
                size = max(len(slopes), len(covariates[name]))
                x: Data = (covariates[name] - effect.centre) / effect.unit
                pair: Data = (np.broadcast_to(part, (size, part.shape[1])) for part in (x, slopes))
                logs = logs + np.asarray(float64()(jax.vmap(FORMS[effect.form]))(*pair))
        levels = np.exp(logs) * (late.multiplier if late else 1.0)

        def curve(t: int, spawners: Vector) -> Vector:
            if late and late.base != "curve":
                flat = history.mean_recruits if late.mean_years else runs.conditions.schedule.r0
                return levels[:, t] * flat
            return levels[:, t] * runs.conditions.curve(spawners + SPAWNING_FLOOR)

        return curve

    def _fitted(self, runs: Runs, covariates: dict[str, Matrix]) -> Recruit:
        """A run in which the whole stock is larger has a curve that is larger to match."""
        fit, estimate, chosen = self.past.fit, self.status.estimate.history, self.past.chosen
        assert fit
        more_spawners, more_recruits = (
            np.exp(np.log(drawn[:, chosen] / fitted[:, chosen]).mean(axis=1))
            for drawn, fitted in (
                (runs.history.ssb, estimate.ssb),
                (runs.history.recruits, estimate.recruits),
            )
        )
        rng = self.chance.stream("curve", self.status.name)
        parameters = fit.draw(self.chance.runs, rng) if runs.errors else None

        def curve(t: int, spawners: Vector) -> Vector:
            now = {name: path[:, t] for name, path in covariates.items()}
            return more_recruits * fit.predict(spawners / more_spawners, now, parameters)

        return curve

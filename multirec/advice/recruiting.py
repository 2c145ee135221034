"""A stock's recruits in every run: a curve, its covariates and its residuals."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from multirec.advice.arma import ArmaChoice, choose_arma
from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Conditions, Unprojectable
from multirec.advice.covariates import covariate_paths, read_driving
from multirec.advice.engine import Recruit
from multirec.advice.inputs import History
from multirec.advice.lent_cohorts import LentCohorts
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.residuals import read_past, resampled, unknown_cohorts
from multirec.advice.unseen import birth_years
from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.formats.scenarios import ScenarioRecruitment
from multirec.model.parameters.environment import FORMS
from multirec.model.plans import Data
from multirec.model.population.stock_recruit import at_most_born, on_curve
from multirec.model.population.year import Stock
from multirec.model.precision import float64
from multirec.numerics.process import Process
from multirec.spec import LateRecruitment
from multirec.spec.base import span
from multirec.stocks.protocol import by_model_year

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

    The assessment's curve gives mean recruitment, and a fitted curve the median. Recent recruitment
    falls in step with spawning output below the lowest that gave it, or below `limit` if lower.
    """

    def __init__(
        self,
        assessed: AssessedStock,
        given: ScenarioRecruitment,
        random: RandomNumbers,
        last_year: int,
        limit: float = np.inf,
    ) -> None:
        self.assessed, self.given, self.random = assessed, given, random
        self.method = given.residuals or ("lognormal" if random.index is None else "index")
        self.unknown = unknown_cohorts(assessed, given)
        self.years = np.arange(assessed.origin + 1 - len(self.unknown), last_year + 1)
        self.driving = read_driving(given, assessed.spec, assessed.name)
        driver = assessed.spec.recruitment.driver
        self.driver = assessed.spec.environment[driver] if driver else None
        # Where alpha makes the driver average 1, it holds the bias adjustment too
        self._in_alpha = assessed.sigma**2 / 2 * bool(self.driver and self.driver.scaling == "all")
        driven = np.isin(assessed.years, span(self.driver.years) if self.driver else [])
        self._driven = driven
        self.past = read_past(
            assessed, given, self.driving, self._bias(assessed.estimate.history)[0]
        )
        spawners = assessed.estimate.history.ssb[0, self.past.chosen]
        self.impaired_below = min(spawners.min(), limit) if given.curve == "recent" else 0.0
        self._usual = assessed.years[self.past.chosen if self.past.fit else driven]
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
        return choose_arma(self.assessed.years[chosen], self.past.centred[chosen], self.given.order)

    def residuals(self, runs: Runs) -> Matrix:
        """Log recruits over the curve, with axes (run, birth year)."""
        past, assessed, random = self.past, self.assessed, self.random
        if self.method == "none" or (not past.sigma and not self.given.uses_history):
            return np.zeros((1, len(self.years)))
        normals = random.normals(self.years, "recruitment", assessed.name)
        if self.method in ("bootstrap", "blocks"):
            return resampled(past.ratios[past.chosen], normals, self.block)
        if self.method == "arma":
            model, seen = self.arma.model, past.seen & (assessed.years < self.years[0])
            paths = model.continued(
                assessed.years[seen], past.centred[None, seen], self.years, normals
            )
            return paths if past.fit else paths - model.autocovariance(1)[0] / 2
        rho = 0.0 if past.fit else float(assessed.estimate.history.autocorrelation[0])
        if self.method == "index":
            normals = self._lent.normals(normals, runs.loadings, with_own=not rho)
        last = runs.history.deviations[:, assessed.years == self.years[0] - 1]
        paths = Process("ar1", past.sigma, rho).simulate(normals, last if last.size else None)
        paths = paths if self.method == "index" else paths + self.expected()
        return paths if past.fit else paths - past.sigma**2 / 2

    @cached_property
    def _lent(self) -> LentCohorts:
        fitted = self.assessed.years[self.past.chosen] if self.past.fit else None
        return LentCohorts(self.assessed, self.random, self.years, fitted)

    def expected(self) -> Matrix:
        """Log recruits over the curve with no noise: 0, unless other stocks have seen the year."""
        borrows = self.given.residuals in (None, "index")
        return self._lent.expected(self.past.sigma)[None] * borrows

    def begin(self, runs: Runs, noise: bool = True) -> tuple[Stock, Recruit]:
        """With no `noise`, recruits are on the curve and resampled covariates at their means."""
        assessed, history, old = self.assessed, runs.history, len(self.unknown)
        residuals = self.residuals(runs) if noise else self.expected()
        covariates = covariate_paths(
            self.driving, self.years, assessed.origin, self._usual, self.random if noise else None
        )
        curve = (self._fitted if self.past.fit else self._own)(runs, covariates)
        strengths = np.exp(residuals)

        def recruit(t: int, spawners: Vector) -> Vector:
            recruits = curve(old + t, spawners) * strengths[:, old + t]
            if self.past.fit or assessed.spec.recruitment.form != "survival":
                return recruits
            return at_most_born(recruits, spawners)

        size = self.random.runs if noise else 1
        bias = self._bias(history)
        changes = np.ones((size, 1)) * np.exp(-self._lacking(bias) * runs.errors)
        for t, y in enumerate(self.unknown - assessed.years[0]):
            if self.past.fit:
                changes[:, y] = recruit(t - old, history.ssb[:, y]) / history.recruits[:, y]
            elif noise and self.method != "none":
                changes[:, y] = strengths[:, t] / np.exp(history.deviations[:, y] - bias[:, y])
            elif not noise:
                changes[:, y] = strengths[:, t]
        return self._start(runs, changes), recruit

    def _lacking(self, bias: Matrix) -> Matrix:
        """The bias adjustment that a cohort lacks once its deviation is drawn.

        The ramp leaves it out where the estimate is shrunk to 0. Draws put the variance back, and
        would raise the cohort's mean with it.
        """
        assessed = self.assessed
        variance = (1 - assessed.resolved) * np.isin(
            assessed.years, by_model_year(assessed.stock).years
        )
        return np.clip(assessed.sigma**2 / 2 - bias, 0, variance * assessed.sigma**2 / 2)

    def _start(self, runs: Runs, changes: Matrix) -> Stock:
        """The stock that starts the first year, with each cohort multiplied by its change."""
        spec, first = self.assessed.spec, self.assessed.origin + 1
        survivors, waiting = runs.history.stock
        lags = [spec.settlement_times[group.settlement].lag for group in spec.groups]

        def change(born: Integers, apart: Mask | bool) -> Matrix:
            rows = born - spec.years[0]
            own = apart & (rows >= 0) & (born < first)
            return np.where(own, changes[:, np.clip(rows, 0, changes.shape[1] - 1)], 1.0)

        by_age = change(birth_years(spec, first), np.arange(spec.max_age + 1) < spec.max_age)
        by_entry = change(first + np.arange(waiting.shape[1])[:, None] - lags, True)
        return Stock(survivors * by_age[:, None], waiting * by_entry[:, :, None])

    def _own(self, runs: Runs, covariates: dict[str, Matrix]) -> Recruit:
        history, late, regime = runs.history, runs.late, self.assessed.spec.recruitment.regime
        logs = np.zeros((1, len(self.years)))
        resets = (
            regime
            and regime.varies
            and self.assessed.stock.model.plan.population.recruitment.has_regime
        )
        logs = logs + (regime.value if regime and resets else history.regime[:, None])
        if cycle := self.assessed.spec.recruitment.cycle:
            logs = (
                logs + history.cycle[:, (self.years - self.assessed.years[0]) % len(cycle.effects)]
            )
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
                flat = history.mean_recruits if late.mean_years else runs.conditions.curve.r0
                return levels[:, t] * flat
            return levels[:, t] * on_curve(runs.conditions.form, spawners, runs.conditions.curve)

        return curve

    def _fitted(self, runs: Runs, covariates: dict[str, Matrix]) -> Recruit:
        """A run in which the whole stock is larger has a curve that is larger to match."""
        fit, estimate, chosen = self.past.fit, self.assessed.estimate.history, self.past.chosen
        assert fit
        more_spawners, more_recruits = (
            np.exp(np.log(drawn[:, chosen] / fitted[:, chosen]).mean(axis=1))
            for drawn, fitted in (
                (runs.history.ssb, estimate.ssb),
                (runs.history.recruits, estimate.recruits),
            )
        )
        rng = self.random.stream("curve", self.assessed.name)
        parameters = fit.draw(self.random.runs, rng) if runs.errors else None

        def curve(t: int, spawners: Vector) -> Vector:
            now = {name: path[:, t] for name, path in covariates.items()}
            recruits = more_recruits * fit.predict(spawners / more_spawners, now, parameters)
            if not self.impaired_below:
                return recruits
            return recruits * np.minimum(spawners / more_spawners / self.impaired_below, 1)

        return curve

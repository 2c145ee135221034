"""The long-run distribution of yield and SSB at each F, simulated as ICES's EqSim does it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Conditions, Unprojectable
from multirec.advice.engine import repeated, simulate
from multirec.advice.equilibrium import equilibrium, intensity_for
from multirec.advice.harvest import ControlRule, HarvestStrategy
from multirec.advice.ices.curves import Curves
from multirec.advice.ices.scan import Scan
from multirec.advice.ices.year_classes import YearClasses, fished_until, year_classes
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.residuals import RECENT
from multirec.arrays import Matrix, Vector
from multirec.formats.ices import IcesSettings
from multirec.model.population.year import Stock
from multirec.spec.base import span

KEPT_YEARS, _RECENT_YEARS = 50, 5
_TRIMMED = 3.0  # standard deviations of a recruitment residual
_HIGHEST_F = 3.0  # on the most selected fish
_LEVELS = np.r_[0, np.geomspace(1 / 150, 1, 13)]  # of the highest F
_LOW_REGIME = 0.75
_BATCH = 60_000  # numbers of fish that are stepped at once


class Equilibria:
    """Every F meets the same random numbers, so that results are smooth in F."""

    def __init__(self, assessed: AssessedStock, settings: IcesSettings, blim: float) -> None:
        self.assessed, self.given, self.blim = assessed, settings.simulation, blim
        self.classes = year_classes(assessed, settings)
        self._random = RandomNumbers.of(settings.seed, self.given.runs)
        last = fished_until(assessed)
        recent = max(last + 1 - _RECENT_YEARS, assessed.years[0]), last
        self.biology_years = self.given.biology_years or recent
        self.selectivity_years = self.given.selectivity_years or recent
        for key in ("biology_years", "selectivity_years"):
            if not np.isin(getattr(self, key), assessed.years).all():
                raise Unprojectable(
                    f"simulation.{key} must lie within {assessed.years[0]} to "
                    f"{assessed.years[-1]}. Change them"
                )

    @cached_property
    def _years(self) -> list[tuple[int, int]]:
        """The years whose biology and selectivity each simulated year has, all equally often."""
        rng, count = self._random.stream("conditions"), self.given.years
        orders = [
            np.concatenate([rng.permutation(span(period)) for _ in range(count)])[:count].tolist()
            for period in (self.biology_years, self.selectivity_years)
        ]
        return list(zip(*orders, strict=True))[::-1]

    @cached_property
    def _conditions(self) -> dict[tuple[int, int], Conditions]:
        pairs = set(self._years)
        return {(b, s): self.assessed.conditions_in((b, b), (s, s)).pooled for b, s in pairs}

    def curves(self, names: Sequence[str]) -> Curves:
        count, runs, given = len(self.classes.years), self.given.runs, self.given
        counts: Matrix = np.ones((runs, count))
        if given.uncertainty:
            counts[:] = self._random.stream("classes").multinomial(count, counts[0] / count, runs)
        curves = Curves.fitted(names, *self.classes, counts=counts, blim=self.blim)
        sd = curves.sd if given.recruitment_sd is None else np.full(runs, given.recruitment_sd)
        return replace(curves, sd=sd, rho=curves.rho * given.autocorrelation)

    def in_words(self) -> str:
        (first, *_, last), error = self.classes.years, self.given.error
        return (
            f"{' or '.join(self.given.curves).replace('_', ' ')} curves fitted to the year classes "
            f"{first}-{last}, the biology of {self.biology_years[0]}-{self.biology_years[1]}, the "
            f"selectivity of {self.selectivity_years[0]}-{self.selectivity_years[1]}, and an error "
            f"in F of {error.f:g} with an autocorrelation of {error.f_autocorrelation:g}"
        )

    def doubts(self) -> list[str]:
        """Whether the latest year classes are well below the curves that are simulated."""
        years, spawners, recruits = YearClasses._make(part[-RECENT:] for part in self.classes)
        expected = self.curves(self.given.curves).log_recruits(spawners[:, None])
        if (ratio := np.exp(np.mean(np.log(recruits)[:, None] - expected))) > _LOW_REGIME:
            return []
        return [
            f"its year classes {years[0]}-{years[-1]} are {100 * (1 - ratio):.0f}% below the "
            "curve that is simulated, so Fpa and Flim may be too high. If productivity has fallen, "
            "choose later years in simulation.classes."
        ]

    def _residuals(self, curves: Curves) -> Matrix:
        """Axes (year, run)."""
        z = self._random.stream("recruits").standard_normal((self.given.years, self.given.runs))
        for t in range(1, len(z)):
            z[t] = curves.rho * z[t - 1] + np.sqrt(1 - curves.rho**2) * z[t]
        return curves.sd * np.clip(z, -_TRIMMED, _TRIMMED)

    def scan(
        self, names: Sequence[str], *, error: bool, trigger: float = 0.0, only: float | None = None
    ) -> Scan:
        """Under a constant F, or with a `trigger` under the advice rule. `only` is one F."""
        curves, years = self.curves(names), np.arange(self.given.years)
        residuals = self._residuals(curves)
        errors = self._random.errors_of(self.given.error, years, "ices") if error else None
        f_error, ssb_error = errors or np.ones((2, *residuals.shape))
        conditions = [self._conditions[pair] for pair in self._years]

        def batch(f: Vector) -> pd.DataFrame:
            full = {pair: intensity_for(each, f) for pair, each in self._conditions.items()}
            strategies = [
                HarvestStrategy(
                    [np.outer(full[pair], f_error[t]).ravel()],
                    rule=_rule(np.tile(trigger / ssb_error[t], len(f))) if trigger else None,
                )
                for t, pair in enumerate(self._years)
            ]

            def recruit(t: int, spawners: Vector) -> Vector:
                logs = curves.log_recruits(spawners.reshape(len(f), -1))
                return np.exp(logs + residuals[t]).ravel()

            start = repeated(self._start, len(f) * self.given.runs)
            paths = simulate(
                conditions, start, recruit, strategies, years=len(years), brief=True, landings=True
            )
            ssb, catch, landings = (
                each[-KEPT_YEARS:]
                .reshape(KEPT_YEARS, len(f), -1)
                .swapaxes(0, 1)
                .reshape(len(f), -1)
                for each in (paths.ssb, paths.dead.sum(axis=2), paths.retained.sum(axis=2))
            )
            row = {"f": f, "landings": _middle(landings), "catch": _middle(catch)}
            for level, values in zip(
                (5, 50, 95), np.percentile(ssb, (5, 50, 95), axis=1), strict=True
            ):
                row[f"ssb_q{level:02d}"] = values
            return pd.DataFrame(row | {"below_blim": np.mean(ssb < self.blim, axis=1)})

        def in_batches(f: Vector) -> pd.DataFrame:
            size = len(f) * self.given.runs * self.assessed.estimate.history.survivors.size
            parts = np.array_split(f, min(len(f), size // _BATCH + 1))
            return pd.concat(map(batch, parts))

        return Scan(in_batches, self._highest * _LEVELS if only is None else np.array([only]))

    @cached_property
    def _start(self) -> Stock:
        """The present stock, raised to its highest SSB, as one below Blim recovers too slowly."""
        history, last = self.assessed.estimate.history, self.assessed.years == self.assessed.origin
        return Stock(*(part * history.ssb.max() / history.ssb[0, last] for part in history.stock))

    @cached_property
    def _highest(self) -> float:
        return min(
            float(equilibrium(each, 0.999 * np.minimum(each.most, each.reaching(_HIGHEST_F))).f[0])
            for each in self._conditions.values()
        )


def _rule(trigger: Vector) -> ControlRule:
    return ControlRule("ices", trigger, np.zeros(1))


def _middle(values: Matrix) -> Vector:
    """The median of each row, as the mean of its middle fifth, whose peak in F is less noisy."""
    count = values.shape[1]
    return np.sort(values)[:, 2 * count // 5 : count - 2 * count // 5].mean(axis=1)

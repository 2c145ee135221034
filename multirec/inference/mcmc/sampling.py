"""Sample some stocks, and derive their series from each draw."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np

from multirec.arrays import Integers, Matrix
from multirec.inference.fit import StockFit
from multirec.inference.mcmc.chains import (
    ChainSettings,
    LinkDensity,
    PosteriorDensity,
    Sampler,
    run_chains,
)
from multirec.inference.mcmc.coordinates import Coordinates
from multirec.inference.mcmc.draws import as_sampled
from multirec.model.precision import float64
from multirec.parallel.executor import Executor
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment, HasSeries


@dataclass
class PosteriorSample:
    """Arrays have axes (chain, draw, ...). `statistics` has an entry for each set of chains."""

    stocks: dict[str, Assessment] = field(default_factory=dict)
    parameters: dict[str, Matrix] = field(default_factory=dict)
    series: dict[str, dict[str, tuple[Integers, Matrix]]] = field(default_factory=dict)
    statistics: dict[str, dict[str, Matrix]] = field(default_factory=dict)
    loadings: dict[str, Matrix] = field(default_factory=dict)  # (..., factor)
    factors: list[str] = field(default_factory=list)
    years: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    index: Matrix | None = None  # (..., factor, year)
    autocorrelation: Matrix | None = None

    @property
    def diverging(self) -> np.ndarray:
        return np.any([each["diverging"] for each in self.statistics.values()], axis=0)


@dataclass
class Sampling:
    """Runs sets of chains, one after another, and gathers their draws in `sample`."""

    settings: ChainSettings
    rng: np.random.Generator
    executor: Executor
    progress: Callable[[str], None]
    sample: PosteriorSample = field(default_factory=PosteriorSample)

    @float64()
    def draw(
        self,
        part: str,
        stocks: Sequence[Assessment],
        fits: Sequence[StockFit],
        link: LinkDensity | None = None,
    ) -> tuple[list[Matrix], tuple[Matrix, ...]]:
        """Run one set of chains from the fits alone. Return the stocks' and the link's draws."""
        sample, stocks = self.sample, list(map(as_sampled, stocks))
        label = "The auxiliary stocks" if len(stocks) > 1 else part

        def progress(line: str) -> None:
            self.progress(f"{label}: {line}")

        progress("preconditioning")
        posterior = PosteriorDensity(stocks, list(map(Coordinates.near, stocks, fits)), link)
        sampler = Sampler(posterior, self.settings)
        w, sample.statistics[part] = run_chains(sampler, self.rng, self.executor, progress)
        progress("derived quantities")
        xs, shared, _ = jax.tree.map(np.array, jax.jit(jax.vmap(jax.vmap(posterior.unpack)))(w))
        for stock, x in zip(stocks, xs, strict=True):
            sample.stocks[stock.name], sample.parameters[stock.name] = stock, x
            sample.series[stock.name] = dict(_series(stock, x, self.rng))
        return xs, shared


def _series(
    stock: Assessment, x: Matrix, rng: np.random.Generator
) -> Iterator[tuple[str, tuple[Integers, Matrix]]]:
    """Each series, in the years that are uncertain. Variance that the parameters do not account
    for is added as lognormal noise, or as normal noise if the series can be negative."""
    rows, found = x.reshape(-1, x.shape[-1]), {}
    if type(stock) is AgeStructuredStock:
        each = [stock.model.values(row, to_status_year=True)[1] for row in rows]
        for name, first in each[0].items():
            years = stock.spec.years[0] + np.arange(len(first))
            found[name] = years, np.array([one[name] for one in each])
    elif isinstance(stock, HasSeries):
        following = {name: s for name, s in stock.series(rows[0]).items() if not s.frozen}
        both: dict[str, list[Matrix]] = {name: [] for name in following}
        for drawn in map(stock.series, rows if following else ()):
            for name, pairs in both.items():
                pairs.append(
                    np.array(np.broadcast_arrays(drawn[name].values, drawn[name].extra_variance))
                )
        for name, pairs in both.items():
            values, extra = np.moveaxis(np.array(pairs), 1, 0)
            noise = rng.normal(size=values.shape)
            if (values > 0).all():
                values = values * np.exp(np.sqrt(np.log1p(extra / values**2)) * noise)
            else:
                values = values + np.sqrt(extra) * noise
            found[name] = np.asarray(following[name].years), values
    for name, (years, values) in found.items():
        if (kept := varies(values)).any():
            yield name, (years[kept], values[:, kept].reshape(*x.shape[:2], -1))


def varies(values: Matrix) -> np.ndarray:
    """Which columns of (draw, column) are more than a constant with rounding error."""
    return np.ptp(values, axis=0) > 1e-12 * abs(values).max(axis=0)

"""Sample a run: a stock, or the auxiliary stocks together and then each focal stock."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from multirec.arrays import Integers, Matrix
from multirec.diagnostics.mcmc.chains import Posterior, Sampler, Settings, run_chains
from multirec.diagnostics.mcmc.coordinates import Coordinates
from multirec.diagnostics.mcmc.draws import as_sampled
from multirec.diagnostics.mcmc.factors import FactorLink, Lent
from multirec.linking.fits import Member, StockFit
from multirec.linking.lending import RegionalIndex
from multirec.linking.marginal.evidence import Local
from multirec.model.precision import float64
from multirec.parallel.executor import Executor
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment, HasSeries
from multirec.store.restore import Restored
from multirec.store.runfile import Record


@dataclass
class Sample:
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


class Sampling:
    def __init__(
        self, settings: Settings, seed: int, executor: Executor, progress: Callable[[str], None]
    ) -> None:
        self._settings, self._executor, self._progress = settings, executor, progress
        self._rng, self._sample = np.random.default_rng(seed), Sample()

    @float64()
    def of(self, record: Record, stocks: Sequence[Restored]) -> Sample:
        """`stocks` are all the run's, with the auxiliary ones first."""
        index, state, sample = record.index, record.state, self._sample
        if index is None:
            self._draw(stocks[0].stock.name, stocks, None)
            return sample
        sample.years, lender = index.sharing.years, index.calibrated
        sample.factors = [str(label) for label in lender.structure.labels]
        moments = lender.values.ravel(), lender.covariance
        auxiliary = len(stocks) - len(state.focal)
        if auxiliary:
            link = _link(stocks[:auxiliary], index, state.auxiliary.point, None)
            moments = self._draw_index(link, self._draw("(auxiliary)", stocks[:auxiliary], link))
        lent = Lent(*moments, lender.loading_prior)
        for stock, focal in zip(stocks[auxiliary:], state.focal, strict=True):
            self._draw(stock.stock.name, [stock], _link([stock], index, focal.linked.point, lent))
        return sample

    def _draw(self, part: str, restored: Sequence[Restored], link: FactorLink | None) -> Any:
        """Run one set of chains, and return the stocks' parameters, loadings and phi."""
        sample, stocks = self._sample, [as_sampled(each.stock) for each in restored]
        label = "The auxiliary stocks" if len(stocks) > 1 else part
        self._progress(f"{label}: preconditioning")
        coordinates = list(map(Coordinates.near, stocks, map(_single, restored)))
        posterior = Posterior(stocks, coordinates, link)
        w, sample.statistics[part] = run_chains(
            Sampler(posterior, self._settings),
            self._rng,
            self._executor,
            lambda line: self._progress(f"{label}: {line}"),
        )
        self._progress(f"{label}: derived quantities")
        xs, shared, _ = jax.tree.map(np.array, jax.jit(jax.vmap(jax.vmap(posterior.unpack)))(w))
        for stock, x in zip(stocks, xs, strict=True):
            sample.stocks[stock.name], sample.parameters[stock.name] = stock, x
            sample.series[stock.name] = dict(_series(stock, x, self._rng))
        if link is None:
            return None
        loadings = np.array([[link.aligned(draw) for draw in chain] for chain in shared[0]])
        sample.loadings |= {stock.name: loadings[:, :, i] for i, stock in enumerate(stocks)}
        return xs, loadings, shared[1]

    def _draw_index(self, link: FactorLink, drawn: Any) -> tuple[Matrix, Matrix]:
        """Draw the index given each draw of the rest, and return its mean and covariance."""
        shape, size = drawn[2].shape, len(link.years) * link.allowed.shape[1]
        flat = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), drawn)
        noise = self._rng.normal(size=(len(flat[2]), size))

        def step(total: Any, one: Any) -> tuple[Any, Any]:
            mean, root = link.index_given(*one[:3])
            return total + root @ root.T, (mean, mean + root @ one[3])

        total, (means, index) = jax.lax.scan(step, np.zeros((size, size)), (*flat, noise))
        self._sample.index = np.array(index).reshape(*shape, -1, len(link.years))
        self._sample.autocorrelation = drawn[2] if link.ar1 else None
        return np.mean(np.array(means), axis=0), np.array(total) / len(noise) + np.cov(means.T)


def _single(stock: Restored) -> StockFit:
    assert stock.single is not None
    return stock.single.fit


def _link(
    stocks: Sequence[Restored], index: RegionalIndex, point: Any, lent: Lent | None
) -> FactorLink:
    years, structure = index.sharing.years, index.sharing.structure
    members = [Member.place(each.stock, each.membership, years) for each in stocks]
    observed = np.zeros((len(members), len(years), len(years)))
    for own, local in zip(observed, map(Local.near, members, map(_single, stocks)), strict=True):
        rows, vectors = local.evidence.rows, local.evidence.vectors[:, local.evidence.observed]
        own[np.ix_(rows, rows)] = vectors @ vectors.T
    allowed = np.array([structure.row(m.stock.name, m.membership) for m in members])
    fitted = point.shared.estimate
    return FactorLink(members, years, observed, allowed, structure.common, fitted, lent)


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

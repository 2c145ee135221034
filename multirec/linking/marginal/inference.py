"""From evidence to loadings and forces: for stocks that shape the index, or one that borrows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from multirec.arrays import Integers, Mask, Matrix, Vector
from multirec.environment.index_prior import Drivers
from multirec.environment.index_slopes import FittedEffects, covariate_findings
from multirec.formats.region import Membership
from multirec.linking.marginal import loadings, prior
from multirec.linking.marginal.evidence import Evidence
from multirec.linking.marginal.factors import (
    Against,
    FactorModel,
    against,
    changes_given_loadings,
)
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.structure import Structure
from multirec.numerics.gaussian import symmetric_root
from multirec.numerics.process import Process


@dataclass(frozen=True)
class MarginalIndex:
    """The index (factor, year), with a covariance that includes the loadings' uncertainty."""

    values: Matrix
    covariance: Matrix
    structure: Structure
    loading_prior: Matrix  # (factor, prior.GRID)

    @cached_property
    def root(self) -> Matrix:
        """Draws of the index (factor and year) are its values plus this times standard normals."""
        return symmetric_root(self.covariance)

    def facing(self, other: Vector) -> "MarginalIndex":
        """A one-factor index, turned if need be so that a sign means what it does for `other`."""
        if self.values[0] @ other >= 0:
            return self
        return replace(self, values=-self.values, loading_prior=self.loading_prior[:, ::-1])


@dataclass(frozen=True)
class Findings:
    forces: list[Vector]
    changes: list[Matrix]  # as `Local.variances` takes them
    links: pd.DataFrame
    max_gradient: float = 0.0
    index: Any = None  # what a stock needs in order to borrow
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    # How a stock's forces follow the errors that all stocks share: (error, direction)
    reach: Callable[[int], Matrix] | None = None


class Inference(Protocol):
    @property
    def years(self) -> Integers:
        """Those of the index."""

    def solve(
        self, evidence: Sequence[Evidence], known: Estimate | None, wide: bool
    ) -> tuple[Estimate, list[Vector]]:
        """The loadings, and the force on each stock."""

    def findings(self, evidence: Sequence[Evidence], estimate: Estimate) -> Findings: ...


@dataclass(frozen=True)
class Shaping:
    """Auxiliary stocks: their loadings are estimated."""

    years: Integers
    structure: Structure
    forecast_years: int = 0

    def solve(
        self, evidence: Sequence[Evidence], known: Estimate | None, wide: bool
    ) -> tuple[Estimate, list[Vector]]:
        model = FactorModel(evidence, self.years)
        if wide or known is None:
            estimate = loadings.search(model, self.structure, known)
        else:
            estimate = loadings.climb(model, self.structure, known)
        forces = loadings.posterior_at(model, self.structure, estimate).forces
        return estimate, [force[: len(s.rows)] for force, s in zip(forces, evidence, strict=True)]

    def findings(self, evidence: Sequence[Evidence], estimate: Estimate) -> Findings:
        model, structure = FactorModel(evidence, self.years), self.structure
        posterior = loadings.posterior_at(model, structure, estimate)
        errors = loadings.uncertainty(model, structure, estimate)
        changes = changes_given_loadings(evidence, estimate.loadings, posterior)
        for i, change in enumerate(changes):
            moves = errors.forces[:, i, : len(change)]
            change += moves.T @ moves

        covariance = posterior.covariance + errors.index.T @ errors.index
        learned = prior.learned(model, structure, estimate, posterior)
        index = MarginalIndex(posterior.index, covariance, structure, learned)
        table = index_table(self.years, index)
        table.insert(
            len(table.columns), "se_given_loadings", np.sqrt(np.diag(posterior.covariance))
        )
        tables, summary = {"index": table}, {}
        if (phi := estimate.autocorrelation) is not None:
            se = float(np.linalg.norm(errors.autocorrelation))
            summary = {"autocorrelation": phi, "autocorrelation_se": se}
            tables["index_forecast"] = (
                self._driven_forecast(evidence, estimate)
                if structure.drivers
                else self._forecast(index, phi, se)
            )
        if structure.drivers:
            assert estimate.effects is not None
            fitted = FittedEffects(
                structure.drivers, structure.labels, estimate.effects, errors.effects
            )
            ratio = partial(_likelihood_ratio, model, structure, estimate)
            more_tables, figures = covariate_findings(fitted, model.years, ratio)
            tables, summary = tables | more_tables, summary | figures
        se_loadings = np.linalg.norm(errors.loadings, axis=0)
        links = links_table(structure, structure.allowed, estimate.loadings, se_loadings)
        gradient = loadings.max_gradient(posterior, structure, estimate)
        root = np.linalg.cholesky(posterior.covariance).T.reshape(-1, *posterior.index.shape)

        def reach(i: int) -> Matrix:
            stock, own = evidence[i], estimate.loadings[i]
            divisor = 1 - own @ own * (1 - stock.variance)
            through_index = own @ root[:, :, stock.rows] @ stock.vectors / divisor
            return np.vstack([through_index, errors.forces[:, i, : len(stock.rows)]])

        forces = [f[: len(s.rows)] for f, s in zip(posterior.forces, evidence, strict=True)]
        return Findings(forces, changes, links, gradient, index, tables, summary, reach)

    def _forecast(self, index: MarginalIndex, phi: float, phi_se: float) -> pd.DataFrame:
        ahead, last = np.arange(1, self.forecast_years + 1), index.values[:, -1:]
        known = np.diag(index.covariance).reshape(index.values.shape)[:, -1:]
        through_phi = ahead * phi ** (ahead - 1) * last * phi_se
        mean, variance = Process("ar1", autocorrelation=phi).forecast(last, known, len(ahead))
        return by_year(self.years[-1] + ahead, mean, variance + through_phi**2, self.structure)

    def _driven_forecast(self, evidence: Sequence[Evidence], estimate: Estimate) -> pd.DataFrame:
        """The index in further years that no stock sees, with what is known of the covariates."""
        n, ahead = len(self.years), self.years[-1] + np.arange(1, self.forecast_years + 1)
        model = FactorModel(evidence, np.append(self.years, ahead))
        posterior = loadings.posterior_at(model, self.structure, estimate)
        moves = loadings.uncertainty(model, self.structure, estimate).index
        variance = np.diag(posterior.covariance) + np.sum(moves**2, axis=0)
        variance = variance.reshape(posterior.index.shape)
        return by_year(ahead, posterior.index[:, n:], variance[:, n:], self.structure)


@dataclass(frozen=True)
class Borrowing:
    """One focal stock. It cannot identify its loading, so that is integrated over."""

    index: MarginalIndex
    allowed: Mask
    membership: Membership
    years: Integers

    def solve(
        self, evidence: Sequence[Evidence], known: Estimate | None = None, wide: bool = False
    ) -> tuple[Estimate, list[Vector]]:
        nodes, weights, each, log_ratio = self._mixture(evidence[0])
        return Estimate((weights @ nodes)[None], log_ratio), [weights @ each.forces]

    def findings(self, evidence: Sequence[Evidence], estimate: Estimate | None = None) -> Findings:
        nodes, weights, each, _ = self._mixture(evidence[0])
        apart = each.forces - weights @ each.forces
        change = np.tensordot(weights, each.changes, axes=1) + (apart.T * weights) @ apart
        mean = weights @ nodes
        se = np.sqrt(weights @ (nodes - mean) ** 2)
        links = links_table(self.index.structure, self.allowed[None], mean[None], se[None])
        return Findings([weights @ each.forces], [change], links)

    def _mixture(self, stock: Evidence) -> tuple[Matrix, Vector, Against, float]:
        nodes, log_prior = prior.nodes(self.index.loading_prior, self.allowed, self.membership)
        each = against(stock, self.index.values, self.index.covariance, nodes)
        joint = log_prior + each.log_ratio
        return nodes, special.softmax(joint), each, float(special.logsumexp(joint))


def index_table(years: Integers, index: MarginalIndex) -> pd.DataFrame:
    return by_year(years, index.values, np.diag(index.covariance), index.structure)


def by_year(years: Integers, values: Matrix, variances: Matrix, shape: Structure) -> pd.DataFrame:
    columns = {"index": values.ravel(), "se": np.sqrt(variances.ravel())}
    table = pd.DataFrame({"year": np.tile(years, len(values)), **columns})
    return table.assign(factor=np.repeat(shape.labels, len(years))) if len(values) > 1 else table


def links_table(structure: Structure, allowed: Mask, values: Matrix, se: Matrix) -> pd.DataFrame:
    """A row for each loading, indexed by the stock's position."""
    stocks, factors = np.nonzero(allowed)
    signs = np.where(values[allowed] < 0, -1, 1)
    table = pd.DataFrame(
        {"sign": signs, "loading": values[allowed], "loading_se": se[allowed]}, stocks
    )
    several = allowed.shape[1] > 1
    return table.assign(factor=np.array(structure.labels)[factors]) if several else table


def _likelihood_ratio(
    model: FactorModel, structure: Structure, estimate: Estimate, fewer: Drivers | None
) -> float:
    """Of `estimate`, against the best fit with fewer covariates."""
    start = Estimate(estimate.loadings, 0, estimate.autocorrelation)
    best = loadings.search(model, replace(structure, drivers=fewer), start)
    return max(2 * (estimate.log_ratio - best.log_ratio), 0.0)

"""From a linked fit to what its data say of the shared values, and back to each stock's term.

A stock's term is chosen so that the fit has the hierarchical posterior's mean and variance in its
shared values, as in expectation propagation. Its other standard errors then follow as usual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from multirec.arrays import Matrix, Vector
from multirec.linking.fits import StockFit
from multirec.linking.shared.population import Hyperprior, Likelihood, SharedPopulation
from multirec.linking.shared.term import SharedTerm
from multirec.numerics.gaussian import map_eigenvalues

_FARTHEST = 3.0  # in units: how far a slope of the likelihood is trusted to go on
_LONGEST_STEP = 1.0  # in units
_LEAST_PRECISION = 0.02  # relative to that of a new stock's value
_SWEEPS = 20


@dataclass(frozen=True)
class Update:
    """`change` is the largest move that it calls for, in standard errors or relative variance."""

    population: SharedPopulation
    terms: list[SharedTerm]
    change: float


def updated(
    prior: Hyperprior | SharedPopulation,
    terms: Sequence[SharedTerm],
    fits: Sequence[StockFit],
    covariance: Matrix,
    damping: float = 1.0,
) -> Update:
    """`covariance` is that of all the shared values in the linked fit, which has these terms."""
    scaled = np.hstack([term.scaled(fit.x) for term, fit in zip(terms, fits, strict=True)])
    forces, unbalanced = (
        np.concatenate(part)
        for part in zip(
            *((t.force(f.x), f.gradient[t.positions]) for t, f in zip(terms, fits, strict=True)),
            strict=True,
        )
    )
    kinds, ends = np.concatenate([t.kinds for t in terms]), np.cumsum([len(t.kinds) for t in terms])
    blocks = [slice(end - len(term.kinds), end) for term, end in zip(terms, ends, strict=True)]
    old, units = linalg.block_diag(*(term.precision for term in terms)), prior.units[kinds]
    slope, curvature = forces - unbalanced / scaled[1], np.linalg.inv(covariance) - old

    data = Likelihood(kinds, scaled[0], slope, _credible(curvature, slope, units))
    population, mean, wanted = prior.before(data).given(data)

    loosest = population.new_stock()[1][kinds] / _LEAST_PRECISION
    precision = old + damping * (_matched(old, covariance, wanted, blocks, loosest) - old)
    step = damping * (mean - data.at)
    step /= max(abs(step / units).max() / _LONGEST_STEP, 1)
    centre = data.at + step - np.linalg.solve(precision, slope - curvature @ step)

    variances = np.diag(covariance)
    moves = covariance @ (precision @ (data.at - centre) - forces) / np.sqrt(variances)
    change = max(abs(moves).max(), abs(np.diag(precision - old) * variances).max()) / damping
    new = [
        replace(term, centre=centre[block], precision=precision[block, block])
        for term, block in zip(terms, blocks, strict=True)
    ]
    return Update(population, new, float(change))


def _credible(curvature: Matrix, slope: Vector, units: Vector) -> Matrix:
    """Data carry no negative information, and no likelihood rises for ever."""
    information = _at_least(curvature, units, 0.0)
    lacking = abs(slope) / (_FARTHEST * units) - np.diag(information)
    return information + np.diag(np.maximum(lacking, 0))


def _matched(
    precision: Matrix, covariance: Matrix, wanted: Matrix, blocks: list[slice], loosest: Vector
) -> Matrix:
    """Change each stock's block of `precision` in turn, until its covariance is the one wanted."""
    precision, covariance = precision.copy(), covariance.copy()
    for _ in range(_SWEEPS):
        before = precision.copy()
        for own in (block for block in blocks if block.stop > block.start):
            now = covariance[own, own]
            exact = precision[own, own] + np.linalg.inv(wanted[own, own]) - np.linalg.inv(now)
            added = _at_least(exact, np.sqrt(loosest[own]), 1.0) - precision[own, own]
            gain = np.linalg.solve(np.eye(len(now)) + added @ now, added)
            covariance -= covariance[:, own] @ gain @ covariance[own]
            precision[own, own] += added
        if np.allclose(np.diag(precision), np.diag(before), rtol=1e-6, atol=0):
            break
    return precision


def _at_least(precision: Matrix, units: Vector, least: float) -> Matrix:
    """With no eigenvalue below `least`, when measured in these units."""
    squares = np.outer(units, units)
    return map_eigenvalues(precision * squares, lambda values: np.maximum(values, least)) / squares

"""What a new stock's loading is likely to be, learned from the auxiliary stocks."""

from functools import cache

import numpy as np
import scipy
from scipy import special

from multirec.arrays import Mask, Matrix, Vector
from multirec.formats.region import Membership
from multirec.linking.marginal.factors import FactorModel, FactorPosterior, against
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.structure import Structure

GRID = np.linspace(-0.975, 0.975, 40)  # the midpoints of equal cells
# The chance that a new stock is unlike the others, and may have any loading
UNLIKE = 0.1
_NODES = 1024


def learned(
    model: FactorModel, structure: Structure, estimate: Estimate, posterior: FactorPosterior
) -> Matrix:
    """Probabilities on GRID, for each factor.

    Loadings are draws from a truncated normal, whose mean and spread are integrated out. Each
    stock adds the likelihood of its loading against the index of the other stocks.
    """
    populations, log_prior = _populations()
    log_weights = np.tile(log_prior, (structure.allowed.shape[1], 1))
    for i, stock in enumerate(model.evidence):
        index, covariance = _without(model, estimate.loadings[i], i, posterior)
        for k in np.flatnonzero(structure.allowed[i]):
            candidates = np.tile(estimate.loadings[i], (len(GRID), 1))
            candidates[:, k] = GRID
            inside, log_ratio = np.sum(candidates**2, axis=1) < 1, np.full(len(GRID), -1e3)
            log_ratio[inside] = against(stock, index, covariance, candidates[inside]).log_ratio
            log_weights[k] += np.log(populations @ special.softmax(log_ratio) + 1e-300)
    return (1 - UNLIKE) * special.softmax(log_weights, axis=1) @ populations + UNLIKE / len(GRID)


def nodes(prior: Matrix, allowed: Mask, membership: Membership) -> tuple[Matrix, Vector]:
    """Loadings (node, factor) and their log weights, to integrate a focal stock over."""
    factors, sign = np.flatnonzero(allowed), membership.sign or 0
    if given := membership.loading_prior:
        low, high = (-1, 1) if not sign else sorted((0, sign))
        near = np.clip(given.mean, low, high)
        edges = np.linspace(max(low, near - 6 * given.sd), min(high, near + 6 * given.sd), 61)
        values = (edges[1:] + edges[:-1])[:, None] / 2
        log_weights = -(((values[:, 0] - given.mean) / given.sd) ** 2) / 2
    elif len(factors) == 1:
        kept = sign * GRID >= 0
        values, log_weights = GRID[kept, None], np.log(prior[factors[0], kept])
    else:
        uniform = scipy.stats.qmc.Sobol(len(factors), seed=0).random(_NODES).T
        edges, cumulative = (
            np.linspace(-1, 1, len(GRID) + 1),
            np.pad(prior.cumsum(1), [(0, 0), (1, 0)]),
        )
        values = np.column_stack(
            [np.interp(u, cumulative[k], edges) for u, k in zip(uniform, factors, strict=True)]
        )
        values = values[np.sum(values**2, axis=1) < 1]
        log_weights = np.zeros(len(values))
    loadings = np.zeros((len(values), len(allowed)))
    loadings[:, factors] = values
    return loadings, special.log_softmax(log_weights)


@cache
def _populations() -> tuple[Matrix, Vector]:
    """Truncated normals on GRID, with a flat prior on the mean and a half-normal on the spread."""
    mean, spread = (part.ravel() for part in np.meshgrid(GRID, np.linspace(0.05, 1.25, 13)))
    populations = special.softmax(-(((GRID - mean[:, None]) / spread[:, None]) ** 2) / 2, axis=1)
    return populations, -((spread / 0.5) ** 2) / 2


def _without(
    model: FactorModel, loadings: Vector, stock: int, posterior: FactorPosterior
) -> tuple[Matrix, Matrix]:
    """The index with one stock's message taken out, at the same loadings."""
    share = model.observed[stock] / (1 - loadings @ loadings * model.information[stock])
    reach = np.kron(loadings[:, None], model.vectors[stock])
    precision = np.linalg.inv(posterior.covariance)
    right = precision @ posterior.index.ravel() - reach @ (share * model.mean[stock])
    covariance = np.linalg.inv(precision - (reach * share * model.information[stock]) @ reach.T)
    return (covariance @ right).reshape(posterior.index.shape), covariance

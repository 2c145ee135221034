"""Sample a region by MCMC: the auxiliary stocks together, and then each focal stock."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from multirec.arrays import Matrix
from multirec.inference.fit import StockFit
from multirec.inference.mcmc.sampling import Sampling
from multirec.linking.lending import RegionalIndex
from multirec.linking.marginal.density import FactorLink, Lent
from multirec.linking.marginal.evidence import Local
from multirec.linking.member import Member
from multirec.linking.regional_fit import RegionState
from multirec.model.precision import float64


@float64()
def sample_region(
    sampling: Sampling, members: Sequence[Member], index: RegionalIndex, state: RegionState[Any]
) -> None:
    """`members` are all the run's, with the auxiliary ones first."""
    sample, lender, count = sampling.sample, index.calibrated, len(members) - len(state.focal)
    sample.years, sample.factors = index.sharing.years, list(map(str, lender.structure.labels))

    def draw(part: str, members: Sequence[Member], point: Any, lent: Lent | None) -> Any:
        fits = [state.singles[member.stock.name].fit for member in members]
        link = _link(members, fits, index, point, lent)
        xs, (turned, phi) = sampling.draw(part, [member.stock for member in members], fits, link)
        loadings = np.array([[link.aligned(one) for one in chain] for chain in turned])
        sample.loadings |= {m.stock.name: loadings[:, :, i] for i, m in enumerate(members)}
        return link, (xs, loadings, phi)

    moments = lender.values.ravel(), lender.covariance
    if count:
        link, drawn = draw("(auxiliary)", members[:count], state.auxiliary.point, None)
        moments = _draw_index(sampling, link, drawn)
    lent = Lent(*moments, lender.loading_prior)
    for member, focal in zip(members[count:], state.focal, strict=True):
        draw(member.stock.name, [member], focal.linked.point, lent)


def _link(
    members: Sequence[Member],
    fits: Sequence[StockFit],
    index: RegionalIndex,
    point: Any,
    lent: Lent | None,
) -> FactorLink:
    years, structure = index.sharing.years, index.sharing.structure
    observed = np.zeros((len(members), len(years), len(years)))
    for own, local in zip(observed, map(Local.near, members, fits), strict=True):
        rows, vectors = local.evidence.rows, local.evidence.vectors[:, local.evidence.observed]
        own[np.ix_(rows, rows)] = vectors @ vectors.T
    allowed = np.array([structure.row(m.stock.name, m.membership) for m in members])
    fitted = point.shared.estimate
    return FactorLink(members, years, observed, allowed, structure.common, fitted, lent)


def _draw_index(sampling: Sampling, link: FactorLink, drawn: Any) -> tuple[Matrix, Matrix]:
    """Draw the index given each draw of (parameters, loadings, phi), and return its moments."""
    shape, size = drawn[2].shape, len(link.years) * link.allowed.shape[1]
    flat = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), drawn)
    noise = sampling.rng.normal(size=(len(flat[2]), size))

    def step(total: Any, one: Any) -> tuple[Any, Any]:
        mean, root = link.index_given(*one[:3])
        return total + root @ root.T, (mean, mean + root @ one[3])

    total, (means, index) = jax.lax.scan(step, np.zeros((size, size)), (*flat, noise))
    sampling.sample.index = np.array(index).reshape(*shape, -1, len(link.years))
    sampling.sample.autocorrelation = drawn[2] if link.ar1 else None
    return np.mean(np.array(means), axis=0), np.array(total) / len(noise) + np.cov(means.T)

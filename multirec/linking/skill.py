"""Held-out skill: how well each link predicts a stock's deviations in years hidden from it.

Skill is 1 - (squared error with the link) / (squared error of the stock alone). The hidden years
take no part in a link's parameters, nor in the averaged link's weights.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pandas as pd
from scipy import special

from multirec.arrays import Vector
from multirec.formats.region import IndexSettings, Membership
from multirec.inference.fit import StockFit
from multirec.linking.averaged.average import Average
from multirec.linking.averaged.candidates import NOTHING
from multirec.linking.averaged.decay import Known
from multirec.linking.averaged.held_out import FOLDS, HeldOut, YearBlocks
from multirec.linking.averaged.information import Observations, Response
from multirec.linking.lending import known_traits
from multirec.linking.marginal import loadings, prior
from multirec.linking.marginal.evidence import Evidence, Local
from multirec.linking.marginal.factors import FactorModel, changes_given_loadings
from multirec.linking.marginal.inference import Borrowing, MarginalIndex
from multirec.linking.marginal.sharing import Sharing
from multirec.linking.member import Member
from multirec.linking.network import overlap_graph
from multirec.linking.penalized.prediction import PenalizedPrediction

METHODS = ("averaged", "marginal", "penalized", "autocorrelation")
HELPS, NO_HELP, UNKNOWN = "helps", "does not help", "cannot tell"
OWN_PAST = "cannot tell from autocorrelation"
_FEWEST_YEARS = 8
CONFIDENCE = 0.9  # one-sided
_WORTHWHILE = 0.05
_Z95 = float(special.ndtri(0.975))
_COLUMNS = ["years", "skill", "coverage", "skill_se", "error_alone", "verdict"]


@dataclass(frozen=True)
class Borrower:
    """A focal stock, as far as skill is concerned."""

    name: str
    evidence: Evidence
    membership: Membership
    traits: Known

    @classmethod
    def of(cls, member: Member, single: StockFit, settings: IndexSettings) -> "Borrower":
        name, own = member.stock.name, member.membership
        return cls(
            name, Local.near(member, single).evidence, own, known_traits(name, own, settings)
        )


def skill_table(
    sharing: Sharing,
    held_out: HeldOut,
    borrowers: Sequence[Borrower],
    tau_bar: float | None,
) -> pd.DataFrame:
    """A row for each stock, task and method."""
    n = len(sharing.years)
    blocks = held_out.blocks + [
        YearBlocks.of_borrower(stock.name, Observations.of(stock.evidence, n))
        for stock in borrowers
    ]
    means, variances = np.zeros((2, len(METHODS), len(blocks), n))
    for fold in range(FOLDS):
        shown = _Shown(sharing, borrowers, [own.without([fold]) for own in blocks])
        averaged = list(shown.averaged(held_out, fold))
        responses = {
            "averaged": [pair[0] for pair in averaged],
            "marginal": shown.marginal(),
            "penalized": shown.penalized(tau_bar),
            "autocorrelation": [pair[1] for pair in averaged],
        }
        for k, method in enumerate(METHODS):
            for i, (own, response) in enumerate(zip(blocks, responses[method], strict=True)):
                years = own.scored(fold)
                means[k, i, years], variances[k, i, years] = own.stock.predicted(years, response)

    rows = []
    for i, name in enumerate([*sharing.names, *(stock.name for stock in borrowers)]):
        stock = blocks[i].stock
        for task, years in {"blocks": True, "latest": blocks[i].numbers == 0}.items():
            years = stock.seen & years
            seen = stock.values[years], stock.gains[years]
            for k, method in enumerate(METHODS):
                past = means[-1, i, years] if method == "averaged" else None
                scores = _scores(*seen, means[k, i, years], variances[k, i, years], past)
                rows.append({"stock": name, "task": task, "method": method, **scores})
    return pd.DataFrame(rows, columns=["stock", "task", "method", *_COLUMNS])


def pooled(skill: pd.DataFrame) -> pd.DataFrame:
    """All stocks' hidden years together, by task and method."""
    skill = skill.dropna(subset="skill")
    totals = skill.assign(
        skill=skill["skill"] * skill["error_alone"], coverage=skill["coverage"] * skill["years"]
    )
    summed = ["years", "skill", "coverage", "error_alone"]
    totals = totals.groupby(["task", "method"], sort=False)[summed].sum()
    totals["skill"] /= totals.pop("error_alone")
    totals["coverage"] /= totals["years"]
    return totals.reset_index()


@dataclass(frozen=True)
class _Shown:
    """One fold's stocks, lenders first, and how each link moves them."""

    sharing: Sharing
    borrowers: Sequence[Borrower]
    stocks: Sequence[Observations]

    @property
    def _count(self) -> int:
        return len(self.sharing.names)

    def averaged(self, held_out: HeldOut, fold: int) -> Iterator[tuple[Response, Response]]:
        """Under the average, and under the stock's own autocorrelation with nothing shared."""
        candidates, lenders = held_out.candidates((fold,)), self.stocks[: self._count]
        average = Average(candidates, held_out.weights(fold), lenders, held_out.differences)
        own = [way.name == NOTHING and way.autocorrelated for way in candidates].index(True)
        for i, stock in enumerate(lenders):
            borrowed = average.to_lender(i, stock.information)
            yield borrowed.response, borrowed.responses[own]
        for borrower, stock in zip(self.borrowers, self.stocks[self._count :], strict=True):
            borrowed = average.to_borrower(stock, borrower.traits, stock.information)
            response = borrowed.response
            if borrower.membership.loading_prior:
                index = average.lent(self.sharing.structure.one_factor())
                response = self._from_index(index, borrower, stock)
            yield response, borrowed.responses[own]

    def marginal(self) -> list[Response]:
        """With the run's factors and groups. The lenders' loadings are taken as known."""
        years, structure = self.sharing.years, replace(self.sharing.structure, drivers=None)
        evidence = [self._evidence(stock) for stock in self.stocks[: self._count]]
        model = FactorModel(evidence, years)
        estimate = loadings.rough_optima(model, structure, leaders=2)[0]
        posterior = loadings.posterior_at(model, structure, estimate)
        changes = changes_given_loadings(evidence, estimate.loadings, posterior)
        found = [
            Response.by_year(stock, force, change, len(years))
            for stock, force, change in zip(evidence, posterior.forces, changes, strict=True)
        ]
        if self.borrowers:
            learned = prior.learned(model, structure, estimate, posterior)
            index = MarginalIndex(posterior.index, posterior.covariance, structure, learned)
            for borrower, stock in zip(self.borrowers, self.stocks[self._count :], strict=True):
                found.append(self._from_index(index, borrower, stock))
        return found

    def penalized(self, tau_bar: float | None) -> list[Response]:
        rows = [s.rows for s in (*self.sharing.evidence, *(b.evidence for b in self.borrowers))]
        signs = [*self.sharing.structure.pins, *(b.membership.sign for b in self.borrowers)]
        stocks, count, n = (
            [stock.information for stock in self.stocks],
            self._count,
            len(self.sharing.years),
        )
        if not nx.is_connected(overlap_graph(dict(zip(self.sharing.names, rows, strict=False)))):
            # It would refuse such a region, and so has no skill there
            return [Response(np.full(n, np.nan), np.full((n, n), np.nan))] * len(stocks)
        link = PenalizedPrediction(stocks[:count], rows[:count], signs[:count], tau_bar)
        focal = map(link.of_borrower, stocks[count:], rows[count:], signs[count:])
        return [*map(link.of_lender, range(count)), *focal]

    def _evidence(self, stock: Observations) -> Evidence:
        return stock.information.evidence(np.arange(len(self.sharing.years)))

    def _from_index(self, index: MarginalIndex, stock: Borrower, shown: Observations) -> Response:
        own, years = stock.membership, self.sharing.years
        if not index.structure.groups:
            own = own.model_copy(update={"group": None})
        borrowing = Borrowing(index, index.structure.row(stock.name, own), own, years)
        evidence = self._evidence(shown)
        found = borrowing.findings([evidence])
        return Response.by_year(evidence, found.forces[0], found.changes[0], len(years))


def _scores(
    values: Vector, gains: Vector, means: Vector, variances: Vector, past: Vector | None
) -> Mapping[str, object]:
    """A year counts by the share of its variance that the stock's data resolve.

    A link that uses the stock's own `past` must beat the prediction from that alone too.
    """
    alone, linked = gains * values**2, gains * (values - means) ** 2
    scores = {"years": len(values), "error_alone": alone.sum(), "verdict": UNKNOWN}
    if not alone.sum() > 0 or np.isnan(means).any():
        return scores
    skill, se = _gain(alone, linked)
    scores |= {"skill": skill, "coverage": np.mean(abs(values - means) <= _Z95 * variances**0.5)}
    if len(values) < _FEWEST_YEARS:
        return scores
    multiple, verdict = special.stdtrit(len(values) - 1, CONFIDENCE), UNKNOWN
    if skill + multiple * se < _WORTHWHILE:
        verdict = NO_HELP
    elif skill > multiple * se:
        beyond = (skill, se) if past is None else _gain(gains * (values - past) ** 2, linked)
        verdict = HELPS if beyond[0] > multiple * beyond[1] else OWN_PAST
    return scores | {"skill_se": se, "verdict": verdict}


def _gain(before: Vector, after: Vector) -> tuple[float, float]:
    """The share of the squared error that goes, and its error, widened if gains come in runs."""
    ratio = after.sum() / before.sum()
    parts, count = after - ratio * before, len(before)
    squares = max(parts @ parts, 1e-300)
    rho = np.clip(parts[1:] @ parts[:-1] / squares, 0, 0.8)
    variance = squares * count / max(count - 1, 1) * (1 + rho) / (1 - rho)
    return float(1 - ratio), float(np.sqrt(variance) / before.sum())

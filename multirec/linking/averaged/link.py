"""The averaged link as the orchestrator sees it: an `Inference` for the marginal link's rounds.

The candidates and their weights come from the single-stock fits, and are then held. Each round
gives every stock the average's prior from the others, refits it, and renews its approximation.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.formats.traits import Traits
from multirec.linking.averaged.average import Average, Borrowed
from multirec.linking.averaged.candidates import Candidate, fit_candidates
from multirec.linking.averaged.decay import Differences, Known
from multirec.linking.averaged.information import Information, Observations, Response
from multirec.linking.marginal.evidence import Evidence
from multirec.linking.marginal.inference import Findings, MarginalIndex, index_table, links_table
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.structure import Structure

_MOST_LENDERS, _LEAST_SHARE = 5, 0.02
_SAME = 1e-9


@dataclass(frozen=True)
class Averaged:
    """What an averaged fit lends. `traits` and `evidence` are those of its auxiliary stocks."""

    years: Integers
    structure: Structure
    traits: Traits
    candidates: list[Candidate]
    weights: Vector
    unpaired: Vector
    evidence: list[Evidence]

    @cached_property
    def differences(self) -> Differences:
        return differences_in(self.traits)

    @cached_property
    def average(self) -> Average:
        lenders = [Observations.of(stock, len(self.years)) for stock in self.evidence]
        return Average(self.candidates, self.weights, lenders, self.differences, self.unpaired)

    @cached_property
    def index(self) -> MarginalIndex:
        return self.average.lent(self.structure)

    def to_lender(self, i: int) -> Borrowed:
        return self.average.to_lender(i, Information.of(self.evidence[i], len(self.years)))

    def lent_without(self, i: int | None) -> tuple[MarginalIndex, Vector, float]:
        """As `Sharing.leave_one_out` asks. The ways are fitted again, and keep their weights."""
        if i is None:
            return self.index, np.zeros(0), 0.0
        lenders, known = list(self.average.lenders), list(self.differences.lenders)
        stock, traits, differences = lenders.pop(i), known.pop(i), Differences(known)
        ways = fit_candidates([lender.tempered() for lender in lenders], differences)
        forms = [way.form for way in self.candidates]
        both = np.array([self.weights, self.unpaired])[:, [forms.index(way.form) for way in ways]]
        weights, unpaired = both / both.sum(axis=1, keepdims=True)
        others = Average(ways, weights, lenders, differences, unpaired)
        borrowed = others.to_borrower(stock, traits, stock.information)
        return others.lent(self.structure), borrowed.prior()[0], borrowed.log_ratio

    def lending(self, names: Sequence[str], correlations: Matrix) -> pd.DataFrame:
        """The network of who lends to whom. `correlations` has a row for each of `names`.

        A lender's share is its part of the variance that all lenders explain in a typical year.
        Lenders that are alike split a share, and one whose data say little gets little.
        """
        lenders, gains = self.traits.stocks, [s.typical_gain for s in self.average.lenders]
        precision = np.linalg.inv(self.average.correlations() + np.diag(1 / np.array(gains) - 1))
        slopes = correlations @ precision
        if names is lenders:  # no stock lends to itself
            slopes -= precision * (slopes.diagonal() / precision.diagonal())[:, None]
        explained = np.maximum(slopes * correlations, 0)
        shares = explained / np.maximum(explained.sum(axis=1, keepdims=True), 1e-12)
        network = nx.DiGraph()
        for name, share, correlation in zip(names, shares, correlations, strict=True):
            for j in np.argsort(-share, kind="stable")[:_MOST_LENDERS]:
                if share[j] >= _LEAST_SHARE:
                    network.add_edge(name, lenders[j], correlation=correlation[j], share=share[j])
        edges = nx.to_pandas_edgelist(network, source="stock", target="lender")
        return edges.reindex(columns=["stock", "lender", "correlation", "share"]).astype(
            {"stock": str, "lender": str}
        )


def differences_in(traits: Traits) -> Differences:
    return Differences([traits.known(name) for name in traits.stocks])


def doubts_about_traits(stocks: Mapping[str, Known], lenders: Traits) -> Iterator[str]:
    """Where a stock's traits cannot say which lenders it is like."""
    columns, differences = lenders.numbers | lenders.labels, differences_in(lenders)
    for name, own in stocks.items():
        for trait, value in own.items():
            if trait in columns and isinstance(value, str) != (trait in lenders.labels):
                kind = "a word" if trait in lenders.labels else "a number"
                raise InputError(
                    f'stock "{name}": its {trait} is {value}. Give {kind}, as others do.'
                )
        if unused := [trait for trait in own if trait not in columns]:
            yield f"{name}: no auxiliary stock has a {' or '.join(unused)}, so that is not used."
        if lacking := [trait for trait in columns if trait not in own]:
            yield (
                f"{name}: its {', '.join(lacking)} is not known, so it borrows as a typical stock "
                "would. Check its name and its row in the traits table, or give it its own traits."
            )
        if name not in lenders.stocks and (apart := differences.setting_apart(own)):
            yield (
                f"{name}: its {' and '.join(apart)} sets it apart from all the auxiliary stocks, "
                "which cannot show whether that matters. It is given even odds of sharing nothing "
                "with them. If you know better, give it a loading_prior."
            )


@dataclass(frozen=True)
class _Ties:
    """What the average makes of some stocks. `table` has each one's loading, its standard error,
    and the chance that it is unlike the others."""

    averaged: Averaged
    stocks: list[Information]
    responses: list[Response]
    table: Matrix
    log_ratio: float
    lending: pd.DataFrame

    def stand_for(self, stocks: Sequence[Information]) -> bool:
        return all(
            max(abs(old.mean - new.mean).max(), abs(old.gain - new.gain).max()) < _SAME
            for old, new in zip(self.stocks, stocks, strict=True)
        )


class AveragedInference:
    """The auxiliary stocks, or with `borrower` one focal stock: its name and traits."""

    def __init__(self, averaged: Averaged, borrower: tuple[str, Known] | None = None) -> None:
        self.years, self._averaged, self._borrower = averaged.years, averaged, borrower
        self._last: _Ties | None = None  # a summary's evidence is the same in every round

    def solve(
        self, evidence: Sequence[Evidence], known: Estimate | None = None, wide: bool = False
    ) -> tuple[Estimate, list[Vector]]:
        ties = self._ties(evidence)
        forces = [own.by_direction(s)[0] for own, s in zip(ties.responses, evidence, strict=True)]
        return Estimate(ties.table[:, :1], ties.log_ratio), forces

    def findings(self, evidence: Sequence[Evidence], estimate: Estimate | None = None) -> Findings:
        ties = self._ties(evidence)
        forces, changes = zip(*map(Response.by_direction, ties.responses, evidence), strict=True)
        (loadings, se, unlike), averaged = ties.table.T[..., None], ties.averaged
        links = links_table(averaged.structure, np.ones(se.shape, dtype=bool), loadings, se)
        found = Findings([*forces], [*changes], links.assign(unlike=unlike))
        if self._borrower:
            return replace(found, tables={"lending": ties.lending})
        tables = {"index": index_table(self.years, averaged.index), "lending": ties.lending}
        return replace(found, index=averaged, tables=tables)

    def to_borrower(self, stock: Evidence) -> Borrowed:
        assert self._borrower
        n = len(self.years)
        observed, own = Observations.of(stock, n), Information.of(stock, n)
        return self._averaged.average.to_borrower(observed, self._borrower[1], own)

    def _ties(self, evidence: Sequence[Evidence]) -> _Ties:
        stocks = [Information.of(stock, len(self.years)) for stock in evidence]
        if self._last and self._last.stand_for(stocks):
            return self._last
        self._last, averaged = None, self._averaged
        each: Iterable[Borrowed]
        if self._borrower:
            own = self.to_borrower(evidence[0])
            each, log_ratio = [own], own.log_ratio
            lending = averaged.lending(self._borrower[:1], averaged.average.correlations(own))
        else:
            averaged = replace(averaged, evidence=list(evidence))
            each = map(averaged.to_lender, range(len(evidence)))
            log_ratio = averaged.average.log_ratio
            lending = averaged.lending(averaged.traits.stocks, averaged.average.correlations())
        found = [(own.response, (*averaged.average.loading(own), own.unlike)) for own in each]
        responses, table = [pair[0] for pair in found], np.array([pair[1] for pair in found])
        self._last = _Ties(averaged, stocks, responses, table, log_ratio, lending)
        return self._last


def ways_tables(averaged: Averaged, log_densities: Matrix) -> dict[str, pd.DataFrame]:
    """Which ways of sharing got the weight, and how fast correlation falls with each trait."""
    rows, candidates = [], averaged.candidates
    for way, weight, score in zip(candidates, averaged.weights, log_densities.T, strict=True):
        shared = float(np.mean(np.sum(way.loadings**2, axis=1)))
        rows.append(
            {
                "way": way.name,
                "autocorrelated": way.autocorrelated,
                "paired": way.paired,
                "weight": weight,
                "log_score": score.sum(),
                "shared_variance": way.decay.common + way.decay.local if way.decay else shared,
                "shared_autocorrelation": way.shared_phi,
                "own_autocorrelation": way.own_phi,
            }
        )
    tables = {"ways_of_sharing": pd.DataFrame(rows)}
    if decay := next((way.decay for way in candidates if way.decay), None):
        traits = averaged.differences.traits
        tables["trait_effects"] = pd.DataFrame(
            {
                "trait": [trait.name for trait in traits],
                "scale": [{"location": "km"}.get(trait.kind, trait.kind) for trait in traits],
                "halving_difference": np.log(2) * np.array([t.unit for t in traits]) / decay.rates,
                "common_correlation": decay.common,
                "local_correlation": decay.local,
            }
        )
    return tables

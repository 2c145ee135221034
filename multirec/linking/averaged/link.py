"""The averaged link as the orchestrator sees it: an `Inference` for the marginal link's rounds.

The candidates and their weights come from the single-stock fits, and are then held. Each round
gives every stock the average's prior from the others, refits it, and renews its approximation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.formats.traits import Traits
from multirec.linking.averaged.average import Average, Borrowed
from multirec.linking.averaged.candidates import Candidate
from multirec.linking.averaged.decay import Differences, Known
from multirec.linking.averaged.information import Information, Observations
from multirec.linking.marginal.evidence import Evidence
from multirec.linking.marginal.inference import Findings, MarginalIndex, index_table, links_table
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.structure import Structure

_MOST_LENDERS, _LEAST_SHARE = 5, 0.02


@dataclass(frozen=True)
class Averaged:
    """What an averaged fit lends. `traits` and `evidence` are those of its auxiliary stocks."""

    years: Integers
    structure: Structure
    traits: Traits
    candidates: list[Candidate]
    weights: Vector
    evidence: list[Evidence]

    @cached_property
    def differences(self) -> Differences:
        return differences_in(self.traits)

    @cached_property
    def average(self) -> Average:
        lenders = [Observations.of(stock, len(self.years)) for stock in self.evidence]
        return Average(self.candidates, self.weights, lenders, self.differences)

    @cached_property
    def index(self) -> MarginalIndex:
        return self.average.lent(self.structure)

    def to_lender(self, i: int) -> Borrowed:
        return self.average.to_lender(i, Information.of(self.evidence[i], len(self.years)))

    def to_borrower(self, stock: Evidence, traits: Known) -> Borrowed:
        n = len(self.years)
        return self.average.to_borrower(Observations.of(stock, n), traits, Information.of(stock, n))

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


def doubts_about_traits(name: str, own: Known, lenders: Traits) -> Iterator[str]:
    """Where a stock's traits cannot say which lenders it is like."""
    columns = lenders.numbers | lenders.labels
    for trait in (
        t for t in own if t in columns and isinstance(own[t], str) != (t in lenders.labels)
    ):
        kind = "a word" if trait in lenders.labels else "a number"
        raise InputError(
            f'stock "{name}": its {trait} is {own[trait]}. Give {kind}, as the others do.'
        )
    if lacking := [trait for trait in columns if trait not in own]:
        yield (
            f"{name}: its {', '.join(lacking)} is not known, so it borrows as a typical stock "
            "would. Check its name and its row in the traits table, or give it traits of its own."
        )
    for trait, value in own.items():
        others = {lenders.known(other).get(trait) for other in lenders.stocks} - {None}
        if len(others) < 2 and others != {value}:
            yield (
                f"{name}: its {trait} sets it apart from all the auxiliary stocks, which do not "
                "differ in that and so cannot show whether it matters. It borrows as one of "
                "them. If it may be unrelated, give it a loading_prior near 0."
            )


@dataclass(frozen=True)
class Averaging:
    """The auxiliary stocks, or with `borrower` one focal stock: its name and traits."""

    averaged: Averaged
    borrower: tuple[str, Known] | None = None

    @property
    def years(self) -> Integers:
        return self.averaged.years

    def solve(
        self, evidence: Sequence[Evidence], known: Estimate | None = None, wide: bool = False
    ) -> tuple[Estimate, list[Vector]]:
        averaged, forces, loadings = self._given(evidence), [], []
        for i, stock in enumerate(evidence):
            borrowed = self.borrowed(averaged, i, stock)
            forces.append(borrowed.response.by_direction(stock)[0])
            loadings.append(averaged.average.loading(borrowed)[:1])
        log_ratio = borrowed.log_ratio if self.borrower else averaged.average.log_ratio
        return Estimate(np.array(loadings), log_ratio), forces

    def findings(self, evidence: Sequence[Evidence], estimate: Estimate | None = None) -> Findings:
        averaged, forces, changes, ties = self._given(evidence), [], [], []
        for i, stock in enumerate(evidence):
            borrowed = self.borrowed(averaged, i, stock)
            force, change = borrowed.response.by_direction(stock)
            forces.append(force)
            changes.append(change)
            ties.append((*averaged.average.loading(borrowed), borrowed.unlike))
        loadings, se, unlike = np.array(ties).T[..., None]
        links = links_table(averaged.structure, np.ones(se.shape, dtype=bool), loadings, se)
        found = Findings(forces, changes, links.assign(unlike=unlike))
        if self.borrower:
            lending = averaged.lending(self.borrower[:1], averaged.average.correlations(borrowed))
            return replace(found, tables={"lending": lending})
        tables = {
            "index": index_table(averaged.years, averaged.index),
            "lending": averaged.lending(averaged.traits.stocks, averaged.average.correlations()),
        }
        return replace(found, index=averaged, tables=tables)

    def _given(self, evidence: Sequence[Evidence]) -> Averaged:
        return self.averaged if self.borrower else replace(self.averaged, evidence=list(evidence))

    def borrowed(self, averaged: Averaged, i: int, stock: Evidence) -> Borrowed:
        if self.borrower:
            return averaged.to_borrower(stock, self.borrower[1])
        return averaged.to_lender(i)


def ways_tables(averaged: Averaged, log_densities: Matrix) -> dict[str, pd.DataFrame]:
    """Which ways of sharing got the weight, and how fast correlation falls with each trait."""
    rows, candidates = [], averaged.candidates
    for way, weight, score in zip(candidates, averaged.weights, log_densities.T, strict=True):
        shared = float(np.mean(np.sum(way.loadings**2, axis=1)))
        rows.append(
            {
                "way": way.name,
                "autocorrelated": way.autocorrelated,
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

"""What the penalized link found, and what to doubt about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from multirec.arrays import Matrix, Vector
from multirec.formats.region import IndexSettings
from multirec.linking.link import Outcome, Point
from multirec.linking.penalized.joint import Joint, Newton, paper_hessian
from multirec.linking.penalized.search import LocalOptimum
from multirec.linking.penalized.term import Links, LinkTerm
from multirec.linking.penalized.tuning import LEAST_TAU_BAR
from multirec.numerics.curvature import listed, unidentified

NEAR_TIE = 2.0  # in the objective: about a likelihood-ratio test at 5%
_OPTIMA_SHOWN = 10


@dataclass(frozen=True)
class PenalizedIndex:
    values: Vector
    covariance: Matrix
    tau_bar: float


def describe(
    joint: Joint, point: Point[Links], rivals: Sequence[LocalOptimum], settings: IndexSettings
) -> Outcome:
    term, links, newton = joint.term, point.shared, joint.newton(point)
    deviations = joint.deviations(point.fits)
    names = [member.stock.name for member in term.members]
    variances = [
        newton.hessian.variances(i, member.stock.deviations.jacobian(len(point.fits[i].x)))
        for i, member in enumerate(term.members)
    ]
    covariance = newton.hessian.shared_covariance()
    if settings.standard_errors == "paper":
        hessian, blocks = paper_hessian(term, links, deviations, newton.blocks)
        covariance = hessian.shared_covariance()
        for i, member in enumerate(term.members):
            variances[i][member.linked] = hessian.variances(i, blocks[i].jacobian)
    known = 1.0 if newton.hessian.positive_definite else np.nan

    margins = _sign_margins(point, rivals, term)
    table = {
        "sign": links.signs.astype(int),
        "q1": [gap.mean() for gap in term.gaps(links, deviations)],
        "q2": links.scale - 1,
        "tau": links.spread - links.tau_bar,
        "sign_margin": margins,
    }
    warnings = [*_failures(term, newton), *_doubts(term, point, rivals, margins, names)]
    mean_se = float(np.sqrt(np.diag(covariance)).mean())
    if not settings.tau_bar and newton.converged and abs(mean_se / links.tau_bar - 1) > 0.02:
        warnings.append(
            f"tau_bar is {links.tau_bar:.3f}, but the index's mean standard error is "
            f"{mean_se:.3f}. No tau_bar makes them equal, since the best optimum changes on the "
            "way. Set tau_bar under [index] to each value, and compare the results."
        )
    if not settings.tau_bar and links.tau_bar < 2 * LEAST_TAU_BAR:
        warnings.append(
            f"tau_bar fell to {links.tau_bar:.3f}, as it does when a stock's deviations have no "
            "error. The index is then that stock alone, and its standard errors mean nothing. "
            'Use method = "averaged", or set tau_bar under [index].'
        )
    optima = [LocalOptimum(links, point.objective), *rivals[: _OPTIMA_SHOWN - 1]]
    return Outcome(
        index=PenalizedIndex(links.index, known * covariance, links.tau_bar),
        links=pd.DataFrame(table),
        costs=term.costs(links, deviations),
        converged=newton.converged,
        max_gradient=newton.max_gradient,
        variances=lambda i, jacobian: known * newton.hessian.variances(i, jacobian),
        covariance=lambda jacobians: known * newton.hessian.covariance(jacobians),
        deviation_variances=[known * variance for variance in variances],
        summary={"tau_bar": links.tau_bar},
        tables={} if term.index_is_fixed else {"optima": _optima_table(optima, names)},
        warnings=warnings,
    )


def _turned(term: LinkTerm, best: Links, other: Links) -> np.ndarray:
    """Which stocks' signs differ, allowing for the index as a whole being upside down."""
    differs = best.signs != other.signs
    if term.pins.any() or term.index_is_fixed:
        return differs
    if 2 * differs.sum() == len(differs):
        return np.ones_like(differs)
    return differs if 2 * differs.sum() < len(differs) else ~differs


def _sign_margins(point: Point[Links], rivals: Sequence[LocalOptimum], term: LinkTerm) -> Vector:
    """How much worse the best optimum found with each stock's sign turned is."""
    margins = np.full(len(term.members), np.nan)
    for rival in rivals:
        turned = _turned(term, point.shared, rival.links)
        margins[turned] = np.fmin(margins[turned], rival.objective - point.objective)
    return margins


def _optima_table(optima: Sequence[LocalOptimum], names: Sequence[str]) -> pd.DataFrame:
    best = optima[0]
    return pd.DataFrame(
        {
            "rank": rank,
            "objective": optimum.objective,
            "gap": optimum.objective - best.objective,
            "index_correlation": _correlation(best.links.index, optimum.links.index),
            "negative": listed(names, optimum.links.signs < 0, len(names)),
            "tau_at_zero": listed(names, optimum.links.at_floor, len(names)),
        }
        for rank, optimum in enumerate(optima, 1)
    )


def _correlation(one: Vector, other: Vector) -> float:
    size = np.linalg.norm(one) * np.linalg.norm(other)
    return float(one @ other / size) if size else np.nan


def _failures(term: LinkTerm, newton: Newton) -> Iterator[str]:
    if newton.hessian.positive_definite:
        return
    yield "The joint Hessian is not positive definite, so there are no standard errors."
    for member, block, joint in zip(
        term.members, newton.blocks, newton.hessian.blocks, strict=True
    ):
        if not joint.positive_definite:
            for finding in unidentified(block.hessian, block.free, member.stock.parameters.names):
                yield f"{member.stock.name}: {finding}"


def _doubts(
    term: LinkTerm,
    point: Point[Links],
    rivals: Sequence[LocalOptimum],
    margins: Vector,
    names: list[str],
) -> Iterator[str]:
    links = point.shared
    if links.at_floor.any():
        yield (
            f"tau is at 0 for {listed(names, links.at_floor)}: the deviations are tied to the "
            "index as tightly as tau_bar allows. The penalized link also does this to any stock "
            "whose data say little, related or not, so the linked intervals are too narrow."
        )
    for i in np.flatnonzero(margins < NEAR_TIE):
        yield (
            f"{names[i]}: its sign is a near-tie, with the other only {margins[i]:.2f} worse in "
            "the objective. Pin it with sign = 1 or sign = -1, and compare the results."
        )
    for rival in rivals:
        gap = rival.objective - point.objective
        if gap < NEAR_TIE and not _turned(term, links, rival.links).any():
            changed = abs(np.log(rival.links.spread / links.spread))
            yield (
                f"A near-tie between optima: one with another tau for "
                f"{listed(names, changed >= changed.max() / 2)} is only {gap:.2f} worse in the "
                "objective. The data hardly choose between them, and the intervals ignore that."
            )
            break
    runaway = term.free_scale & np.any(links.scale == term.scale_bounds, axis=0)
    if runaway.any():
        yield f"q2 ran to its limit for {listed(names, runaway)}. Remove estimate_q2."

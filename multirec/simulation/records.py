"""Simulate tags and CPUE records, each kind in one draw."""

from typing import Any

import numpy as np
from scipy.special import softmax

from multirec.arrays import Vector
from multirec.model.observations.cpue import CpueFit
from multirec.model.observations.increments import IncrementFit
from multirec.model.observations.tags import TagFit
from multirec.spec import CpueRow, Robust, Specification, TagIncrementRow, TagRecaptureRow

Generator = np.random.Generator
_SHORTEST = 0.01


def simulated_records(
    design: Specification, fits: dict[str, Any], fleets: tuple[str, ...], rng: Generator
) -> dict[str, list[Any]]:
    """The new rows of each such table that the design has. `fleets` are the fishing plan's."""
    tables: dict[str, list[Any]] = {}
    if "cpue" in fits:
        tables["cpue"] = _cpue(design, fits["cpue"], rng)
    if "tag_increments" in fits:
        tables["tag_increments"] = _increments(design, fits["tag_increments"], rng)
    if "tags" in fits:
        tables["tag_recaptures"] = _recaptures(design, fits["tags"], fleets, rng)
    return tables


def _errors(sd: Vector, robust: Robust | None, rng: Generator) -> Vector:
    """Fournier's likelihood is no distribution, so its errors are normal."""
    if robust and robust.degrees:
        return sd * rng.standard_t(robust.degrees, len(sd))
    errors = rng.normal(0, sd)
    if robust and robust.outlier_share:
        stray = rng.random(len(sd)) < robust.outlier_share
        errors[stray] = robust.outlier_range * rng.uniform(-0.5, 0.5, stray.sum())
    return errors


def _counts(mean: Vector, dispersion: Vector, rng: Generator) -> Vector:
    """Negative binomial, with the variance mean + dispersion * mean^2."""
    size = 1 / np.maximum(dispersion, 1e-12)
    return rng.poisson(mean * rng.gamma(size, 1 / size)).astype(float)


def _cpue(design: Specification, fit: CpueFit, rng: Generator) -> list[CpueRow]:
    rows = design.data.cpue
    catch = np.zeros(len(rows))
    for name, options in ((fleet.name, fleet.cpue) for fleet in design.fleets if fleet.cpue):
        own = np.array([row.fleet == name for row in rows])
        mean, spread, chance = (
            np.asarray(a)[own] for a in (fit.expected, fit.spread, fit.encounter)
        )
        if options.counts:
            catch[own] = _counts(mean, spread, rng)
        else:
            positive = mean / chance * np.exp(_errors(spread, options.robust, rng) - spread**2 / 2)
            catch[own] = positive * (rng.random(len(mean)) < chance)
    pairs = zip(rows, catch.tolist(), strict=True)
    return [row.model_copy(update={"catch": value}) for row, value in pairs]


def _increments(design: Specification, fit: IncrementFit, rng: Generator) -> list[TagIncrementRow]:
    rows, robust = design.data.tag_increments, design.tag_growth and design.tag_growth.robust
    released = np.array([row.length_released for row in rows])
    mean, sd = np.asarray(fit.expected), np.asarray(fit.sd)
    if fit.mixture:
        log_share, *parts = (a.reshape(-1, len(rows)) for a in np.broadcast_arrays(*fit.mixture))
        drawn = rng.multinomial(1, softmax(log_share.T, axis=1)).argmax(axis=1)
        first, first_sd, second, slope, sd = (a[drawn, np.arange(len(rows))] for a in parts)
        released = rng.normal(first, first_sd)
        mean = second + slope * (released - first)
    lengths = np.maximum([released, mean + _errors(sd, robust or None, rng)], _SHORTEST)
    return [
        row.model_copy(update={"length_released": before, "length_recaptured": after})
        for row, (before, after) in zip(rows, lengths.T.tolist(), strict=True)
    ]


def _recaptures(
    design: Specification, fit: TagFit, fleets: tuple[str, ...], rng: Generator
) -> list[TagRecaptureRow]:
    """Negative binomials of one overdispersion add up to another, so each year is drawn alone."""
    rows = []
    for i, release in enumerate(design.data.tag_releases):
        expected = np.asarray(fit.by_step[i])[: design.years[1] - release.year + 1]
        mean = expected.sum(axis=1) + 1e-100
        totals = _counts(mean, (float(fit.overdispersion[i]) - 1) / mean, rng)
        for step in np.flatnonzero(totals):
            counts = rng.multinomial(int(totals[step]), expected[step] / mean[step])
            rows += [
                TagRecaptureRow(
                    year=release.year + int(step),
                    fleet=fleets[column],
                    group=release.group,
                    recaptured=float(counts[column]),
                )
                for column in np.flatnonzero(counts)
            ]
    return rows

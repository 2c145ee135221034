"""Residuals of CPUE records and tag recaptures, which are counts or have zeros.

`osa` is the randomised quantile residual of Dunn and Smyth (1996).
"""

import numpy as np
import pandas as pd
from scipy import special, stats

from multirec.arrays import Vector
from multirec.diagnostics.sources import is_used
from multirec.model.compiled import Prediction
from multirec.model.observations.cpue import CpueFit
from multirec.spec import Specification
from multirec.spec.robust import Robust

_TAIL = 1e-15


def quantile(share: Vector) -> Vector:
    return special.ndtri(np.clip(share, _TAIL, 1 - _TAIL))


def normalised(gap: Vector, sd: Vector, degrees: float | None, robust: Robust | None) -> Vector:
    """Errors that are normal, Student's t or contaminated, as standard normal quantiles."""
    degrees, z = robust.degrees if robust else degrees, gap / sd
    if degrees:
        return -np.sign(z) * special.ndtri(special.stdtr(degrees, -abs(z)))
    if robust and (share := robust.outlier_share):
        uniform = np.clip(gap / robust.outlier_range + 0.5, 0, 1)
        return quantile((1 - share) * special.ndtr(z) + share * uniform)
    return z


def cpue_fits(spec: Specification, fit: CpueFit, rng: np.random.Generator) -> pd.DataFrame:
    rows = spec.data.cpue
    mean, sd, spread, chance = map(np.asarray, (fit.expected, fit.sd, fit.spread, fit.encounter))
    catch, names = np.array([row.catch for row in rows]), np.array([row.fleet for row in rows])
    osa = np.zeros(len(rows))
    for fleet in spec.fleets:
        if not (fleet.cpue and (own := names == fleet.name).any()):
            continue
        if fleet.cpue.counts:
            osa[own] = _of_counts(catch[own], mean[own], sd[own], rng)
            continue
        caught, met, s = catch[own] > 0, chance[own], spread[own]
        gap = np.log(np.where(caught, catch[own], 1.0) * met / mean[own]) + s**2 / 2
        positive = 1 - met + met * special.ndtr(normalised(gap, s, None, fleet.cpue.robust))
        osa[own] = quantile(np.where(caught, positive, (1 - met) * rng.uniform(size=len(met))))
    labels = pd.DataFrame(
        [(r.fleet, r.year, r.month or np.nan, "", is_used(spec, "cpue", r)) for r in rows],
        columns=["fleet", "year", "month", "group", "used"],
    )
    return _table("cpue", labels, catch, mean, sd, osa)


def tag_fits(spec: Specification, tags: Prediction, rng: np.random.Generator) -> pd.DataFrame:
    """Each release's recaptures by year, over all fleets. `group` is the release's."""
    assert spec.tags and tags.observed is not None and tags.sd is not None
    labels = pd.DataFrame(
        [
            ("", row.year + spec.tags.mixing_years + step, np.nan, row.group, used)
            for row, counts in zip(spec.data.tag_releases, tags.observed, strict=True)
            for used in [is_used(spec, "tag_releases", row)]
            for step in range(len(counts))
        ],
        columns=["fleet", "year", "month", "group", "used"],
    )
    observed, mean, sd = map(np.concatenate, (tags.observed, tags.expected, tags.sd))
    return _table("tag_releases", labels, observed, mean, sd, _of_counts(observed, mean, sd, rng))


def _of_counts(count: Vector, mean: Vector, sd: Vector, rng: np.random.Generator) -> Vector:
    """Negative binomial, and so Poisson where the variance is the mean."""
    with np.errstate(all="ignore"):
        excess = np.maximum(sd**2 / mean - 1, 1e-7)
        law = stats.nbinom(mean / excess, 1 / (1 + excess))
        whole = np.floor(count + rng.uniform(size=len(count)))
        return quantile(law.cdf(whole - 1) + rng.uniform(size=len(count)) * law.pmf(whole))


def _table(
    name: str, labels: pd.DataFrame, observed: Vector, mean: Vector, sd: Vector, osa: Vector
) -> pd.DataFrame:
    pearson = (observed - mean) / np.where(sd > 0, sd, np.nan)
    values = {"observed": observed, "expected": mean, "sd": sd, "pearson": pearson, "osa": osa}
    return labels.assign(data=name, age=np.nan, log_scale=False, **values)

"""The table of reference points, with standard errors by implicit differentiation."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Conditions
from multirec.advice.equilibrium import Equilibrium, Targets, criteria, equilibrium
from multirec.arrays import Matrix
from multirec.model.namespace import with_slope
from multirec.model.plans import Data
from multirec.model.programs import Programs

_WORDS = {
    "spr": "the target SPR",
    "btarget": "the target biomass",
    "01": "F0.1",
    "max": "Fmax",
    "peak": "the peak of the yield curve",
    "msy": "MSY",
}
# Each figure's value and unit. In a name, {} stands for the point.
Figures = dict[str, tuple[Data, str]]


def reference_points(assessed: AssessedStock, targets: Targets) -> pd.DataFrame:
    """`targets` are those of the stock's benchmark conditions."""
    errors = _StandardErrors(assessed, targets.conditions) if assessed.spread.known else None
    se = errors.at(None, 0.0) if errors else {}
    rows = [
        (name, value[0], se.get(name, np.nan), unit)
        for name, (value, unit) in _unfished(targets.unfished).items()
    ]
    rows += [
        (f"{name}_target", getattr(assessed.settings, name), np.nan, "setting")
        for name in ("spr", "depletion")
    ]
    proxy = targets.msy != "peak"
    if proxy:
        assessed.notes.append(
            f"as its benchmark settings ask, MSY is taken at {_WORDS[targets.msy]}. The greatest "
            "yield is catch_peak."
        )
    for name in ("msy", "spr", "btarget", "01", "max", *["peak"] * proxy):
        point = targets.msy if name == "msy" else name
        found = np.isfinite(intensity := targets.find(point))
        if not found and name != "max":
            assessed.notes.append(f"no F that the model allows gives {_WORDS[name]}.")
        at = np.array([intensity if found else 0.0])
        se = errors.at(point, intensity) if errors and found else {}
        here = equilibrium(targets.conditions, at)
        for key, (value, unit) in _fished(targets.conditions, at, here, targets.unfished).items():
            if (label := key.format(name).replace("catch_msy", "msy")) != "spr_spr":
                rows.append((label, value[0] if found else np.nan, se.get(key, np.nan), unit))
    return pd.DataFrame(rows, columns=["name", "value", "se", "unit"])


def yield_curve(targets: Targets) -> pd.DataFrame:
    """Equilibria from no fishing to well beyond the reference points."""
    points = np.array([targets.find(name) for name in ("spr", "btarget", "01", "peak")])
    top = np.fmin(3 * np.fmax.reduce(points), targets.highest[0])
    curve = equilibrium(targets.conditions, top * np.linspace(0, 1, 41) ** 1.5)
    return pd.DataFrame(
        {
            "f": curve.f,
            "spr": curve.spawners / targets.unfished.spawners,
            "yield_per_recruit": curve.dead,
            "ssb": curve.ssb,
            "catch": curve.catch,
        }
    )


def _unfished(none: Equilibrium) -> Figures:
    return {
        "ssb_unfished": (none.ssb, "spawning output"),
        "biomass_unfished": (none.recruits * none.biomass, "biomass of all ages"),
        "recruits_unfished": (none.recruits, "recruits"),
        "spawners_per_recruit_unfished": (none.spawners, "spawning output per recruit"),
    }


def _fished(
    conditions: Conditions, intensity: Data, here: Equilibrium, none: Equilibrium
) -> Figures:
    return {
        "catch_{}": (here.catch, "dead catch"),
        "ssb_{}": (here.ssb, "spawning output"),
        "f_{}": (here.f, conditions.f_measure),
        "apical_f_{}": (intensity, conditions.apical_measure),
        "retained_{}": (here.recruits * here.retained, "retained catch"),
        "recruits_{}": (here.recruits, "recruits"),
        "spr_{}": (here.spawners / none.spawners, "share of unfished"),
        "spawners_per_recruit_{}": (here.spawners, "spawning output per recruit"),
        "yield_per_recruit_{}": (here.dead, "dead catch per recruit"),
    }


def _gradients(intensity: Array, conditions: Conditions) -> dict[str, Array]:
    """Of each criterion and figure: in the intensity, then in every number of the conditions."""
    names: list[str] = []

    def values(intensity: Array, conditions: Conditions) -> Array:
        # Three runs keep the program small: at the point, at an intensity of 0, and unfished
        fleets = replace(conditions.fleets, f=conditions.fleets.f * np.array([[1.0], [1], [0]]))
        at = intensity * np.array([1.0, 0, 0])
        both = with_slope(partial(equilibrium, replace(conditions, fleets=fleets)), at)
        (here, slope), (_, first_slope), (none, _) = (
            jax.tree.map(lambda each, run=run: each[run], both) for run in range(3)
        )
        figures = _unfished(none) | _fished(conditions, at[0], here, none)
        found = criteria(here, slope, first_slope=first_slope, unfished=none)
        found |= {name: value for name, (value, _) in figures.items()}
        names[:] = found
        return jnp.stack(list(found.values()))

    leaves = jax.tree.leaves(jax.jacrev(values, argnums=(0, 1))(intensity, conditions))
    rows = jnp.hstack([leaf.reshape(len(names), -1) for leaf in leaves])
    return dict(zip(names, rows, strict=True))


class _StandardErrors:
    """By the delta method. A point's intensity I solves gap(I, c) = 0, for the conditions c.

    So dI = -(d gap / d c) dc / (d gap / d I). docs/model.md, Eq. 39.
    """

    def __init__(self, assessed: AssessedStock, conditions: Conditions) -> None:
        slopes = jax.tree.leaves(assessed.slopes(lambda inputs: inputs.benchmark.pooled))
        flat = np.hstack([leaf.reshape(len(leaf), -1) for leaf in slopes])
        # What each independent standard normal error does to the conditions
        self._changes: Matrix = assessed.spread.root[assessed.spread.varying].T @ flat
        self._programs = Programs(conditions, optimised=False)

    def at(self, point: str | None, intensity: float) -> dict[str, float]:
        """With no `point`, the intensity is exact."""
        gradients = self._programs(_gradients, np.array([intensity]))
        names, rows = list(gradients), np.array(list(gradients.values()))
        by_intensity, errors = rows[:, 0], rows[:, 1:] @ self._changes.T
        if point:
            gap = names.index(point)
            errors -= np.outer(by_intensity, errors[gap] / by_intensity[gap])
        return dict(zip(names, np.linalg.norm(errors, axis=1), strict=True))

"""The table of reference points, with standard errors by implicit differentiation."""

import numpy as np
import pandas as pd

from multirec.advice.assessed import AssessedStock
from multirec.advice.equilibrium import Targets, equilibrium
from multirec.arrays import Vector

WORDS = {
    "spr": "the target SPR",
    "btarget": "the target biomass",
    "01": "F0.1",
    "max": "Fmax",
    "peak": "the peak of the yield curve",
    "msy": "MSY",
    "given": "the F that they give",
}
# Each figure's value and unit. In a name, {} stands for the point.
Figures = dict[str, tuple[Vector, str]]


def reference_points(assessed: AssessedStock, targets: Targets) -> pd.DataFrame:
    """`targets` are those of the stock's benchmark conditions."""
    nearby = Targets.of(assessed.nearby[0], assessed.settings) if assessed.spread.known else None

    def errors(here: Figures, near: Figures) -> dict[str, float]:
        return {
            key: float(np.linalg.norm(assessed.errors(near[key][0], value)))
            for key, (value, _) in here.items()
        }

    figures = _unfished(targets)
    se = errors(figures, _unfished(nearby)) if nearby else {}
    rows = [(name, value[0], se.get(name, np.nan), unit) for name, (value, unit) in figures.items()]
    rows += [
        (f"{name}_target", getattr(assessed.settings, name), np.nan, "setting")
        for name in ("spr", "depletion")
    ]
    proxy = targets.msy != "peak"
    if proxy:
        assessed.notes.append(
            f"as its benchmark settings ask, MSY is taken at {WORDS[targets.msy]}. The greatest "
            "yield is catch_peak."
        )
    for name in ("msy", "spr", "btarget", "01", "max", *["peak"] * proxy):
        point = targets.msy if name == "msy" else name
        found = np.isfinite(intensity := targets.find(point))
        if not found and name != "max":
            assessed.notes.append(f"no F that the model allows gives {WORDS[name]}.")
        figures, se = _fished(targets, np.array([intensity if found else 0.0])), {}
        if nearby and found:
            se = errors(figures, _fished(nearby, targets.followed(point, nearby)))
        for key, (value, unit) in figures.items():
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


def _unfished(targets: Targets) -> Figures:
    none = targets.unfished
    return {
        "ssb_unfished": (none.ssb, "spawning output"),
        "biomass_unfished": (none.recruits * none.biomass, "biomass of all ages"),
        "recruits_unfished": (none.recruits, "recruits"),
        "spawners_per_recruit_unfished": (none.spawners, "spawning output per recruit"),
    }


def _fished(targets: Targets, intensity: Vector) -> Figures:
    conditions, none = targets.conditions, targets.unfished
    here = equilibrium(conditions, intensity)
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

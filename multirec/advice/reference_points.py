"""The table of reference points, with standard errors by implicit differentiation."""

import numpy as np
import pandas as pd

from multirec.advice.conditions import f_measure
from multirec.advice.equilibrium import Targets, equilibrium
from multirec.advice.status import Status
from multirec.arrays import Vector

_NUDGE = 1e-3  # standard errors
_WORDS = {
    "spr": "the target SPR",
    "btarget": "the target biomass",
    "01": "F0.1",
    "max": "Fmax",
    "peak": "the peak of the yield curve",
    "msy": "MSY",
}
Figures = dict[str, tuple[Vector, str]]


def reference_points(status: Status, targets: Targets) -> pd.DataFrame:
    """`targets` are those of the stock's benchmark conditions."""
    near = Targets(status.nudged(_NUDGE), status.settings) if status.spread.known else None
    rows = _rows(_unfished(targets), _unfished(near) if near else None)
    rows += [
        (f"{name}_target", getattr(status.settings, name), np.nan, "setting")
        for name in ("spr", "depletion")
    ]
    proxy = targets.msy != "peak"
    if proxy:
        status.notes.append(
            f"as its benchmark settings ask, MSY is taken at {_WORDS[targets.msy]}. The greatest "
            "yield is catch_peak."
        )
    for name in ("msy", "spr", "btarget", "01", "max", *["peak"] * proxy):
        point = targets.msy if name == "msy" else name
        intensity = np.array([targets.find(point)])
        if np.isnan(intensity[0]):
            rows += [
                (key, np.nan, np.nan, unit) for key, (_, unit) in _at(targets, name, 0).items()
            ]
            if name != "max":
                status.notes.append(f"no F that the model allows gives {_WORDS[name]}.")
            continue
        moved = None
        if near:
            up, down = (targets.gap(point, intensity * (1 + h)) for h in (1e-3, -1e-3))
            change = near.gap(point, intensity) - targets.gap(point, intensity)
            moved = _at(near, name, intensity * (1 - change * 2e-3 / (up - down)))
        rows += _rows(_at(targets, name, intensity), moved)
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
            "ssb": curve.recruits * curve.spawners,
            "catch": curve.recruits * curve.dead,
        }
    )


def _rows(figures: Figures, moved: Figures | None) -> list[tuple[str, float, float, str]]:
    return [
        (
            name,
            float(value[0]),
            float(np.linalg.norm(moved[name][0] - value) / _NUDGE) if moved else np.nan,
            unit,
        )
        for name, (value, unit) in figures.items()
    ]


def _unfished(targets: Targets) -> Figures:
    none = targets.unfished
    return {
        "ssb_unfished": (none.recruits * none.spawners, "spawning output"),
        "biomass_unfished": (none.recruits * none.biomass, "biomass of all ages"),
        "recruits_unfished": (none.recruits, "recruits"),
        "spawners_per_recruit_unfished": (none.spawners, "spawning output per recruit"),
    }


def _at(targets: Targets, name: str, intensity: Vector | float) -> Figures:
    here, spec = equilibrium(targets.conditions, intensity), targets.conditions.spec
    rate = "harvest rates" if targets.conditions.pope else "apical F"
    figures = {
        "msy" if name == "msy" else f"catch_{name}": (here.recruits * here.dead, "dead catch"),
        f"ssb_{name}": (here.recruits * here.spawners, "spawning output"),
        f"f_{name}": (here.f, f_measure(spec)),
        f"apical_f_{name}": (np.atleast_1d(intensity), f"sum of the fleets' {rate}"),
        f"retained_{name}": (here.recruits * here.retained, "retained catch"),
        f"recruits_{name}": (here.recruits, "recruits"),
        f"spr_{name}": (here.spawners / targets.unfished.spawners, "share of unfished"),
        f"spawners_per_recruit_{name}": (here.spawners, "spawning output per recruit"),
        f"yield_per_recruit_{name}": (here.dead, "dead catch per recruit"),
    }
    return {key: figure for key, figure in figures.items() if key != "spr_spr"}

"""One stock's ICES advice: the advised catch, the table of catch options, and the assumptions."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from multirec.advice.assessed import AssessedStock
from multirec.advice.assumptions import beyond_the_past, recruitment_in_words, years_in_words
from multirec.advice.engine import Paths
from multirec.advice.ices.outlook import Outlook
from multirec.advice.ices.points import IcesPoints
from multirec.advice.ices.year_classes import last_catch_year
from multirec.advice.roots import crossing
from multirec.advice.stock import Subject
from multirec.arrays import Vector
from multirec.formats.ices import IcesSettings

Option = tuple[str, Vector | None]  # its name, and its intensity of fishing if it can be had
_F_OPTIONS = {
    "fmsy": "Fmsy",
    "fmsy_lower": "Fmsy lower",
    "fmsy_upper": "Fmsy upper",
    "fpa": "Fpa",
    "flim": "Flim",
}
_SSB_OPTIONS = {"blim": "Blim", "bpa": "Bpa", "btrigger": "MSY Btrigger"}


def ices_advice(
    subject: Subject, settings: IcesSettings
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables, and the notes on them."""
    assessed = AssessedStock(subject.stock, subject.spread, last_catch_year(subject.stock.spec), 1)
    assessed.notes.clear()  # they concern the benchmarks, which ICES does not use
    points = IcesPoints(assessed, settings)
    outlook = Outlook(assessed, settings, points["blim"])
    outlook.require_intermediate()
    tables = {"ices_reference_points": points.table()}
    advised, reason = _advised(outlook, points)
    options = [("advice: the MSY approach", advised), *_options(outlook, points, settings)]
    rows = [_row(outlook, points["blim"], settings, *option) for option in options]
    tables["catch_options"] = pd.DataFrame(rows)
    tables["advice"] = _advice(outlook, advised, outlook.intensity(points["fmsy"]))
    stated = _assumptions(outlook, points, settings, outlook.at(advised), reason)
    tables["advice_assumptions"] = pd.DataFrame(stated, columns=["item", "value"])
    if len(scans := points.scans()):
        tables["ices_equilibria"] = scans
    if not (settings.blim and settings.fmsy):
        assessed.notes.append(
            "its Blim or Fmsy is multirec's estimate, which no benchmark has reviewed. Give the "
            "agreed values under [ices]."
        )
    if len(scans):
        assessed.notes += points.equilibria.doubts()
    paths = outlook.at(advised)
    seen = {"ssb": paths.ssb[:, 0], "catch": paths.dead[:2, 0].sum(axis=1)}
    assessed.notes += beyond_the_past(assessed, outlook.years, seen, "the advice")
    return tables, list(dict.fromkeys(assessed.notes))


def _under_rule(outlook: Outlook, f: float, trigger: float) -> Vector:
    """F times SSB over the trigger, if that is less. Fishing before spawning bears on that SSB."""
    full = np.minimum(outlook.intensity(f), outlook.conditions.most)
    if outlook.at(full).ssb[1, 0] >= trigger:
        return full
    return crossing(lambda x: full * outlook.at(x).ssb[1] / trigger - x, full, 1, rtol=1e-9)


def _leaving(outlook: Outlook, ssb: float) -> Vector | None:
    found, reached = outlook.solve(lambda paths: paths.ssb[2] - ssb)
    return found if reached else None


def _taking(outlook: Outlook, catch: float) -> Vector | None:
    found, reached = outlook.solve(lambda paths: catch - paths.dead[1].sum(axis=1))
    return found if reached else None


def _advised(outlook: Outlook, points: IcesPoints) -> tuple[Vector, str]:
    """The advice rule, unless that leaves the stock below Blim."""
    found, (_, year, after) = (
        _under_rule(outlook, points["fmsy"], points["btrigger"]),
        outlook.years,
    )
    ssb = outlook.at(found).ssb[:, 0]
    if ssb[2] >= points["blim"]:
        if ssb[1] >= points["btrigger"]:
            return found, f"Fmsy, as SSB in {year} is at or above MSY Btrigger"
        return found, f"Fmsy x SSB({year}) / MSY Btrigger, as SSB is below MSY Btrigger"
    if (lower := _leaving(outlook, points["blim"])) is not None:
        return lower, f"the F that brings SSB to Blim in {after}, which the advice rule does not"
    return np.zeros(1), f"no catch, as SSB stays below Blim in {after} even with none"


def _options(outlook: Outlook, points: IcesPoints, settings: IcesSettings) -> Iterator[Option]:
    before, year, after = outlook.years
    trigger = points["btrigger"]
    below = outlook.at(outlook.intensity(points["fmsy"])).ssb[1, 0] < trigger
    for name, label in _F_OPTIONS.items():
        if np.isfinite(f := points[name]):
            yield f"F = {label}", outlook.intensity(f)
            if below and name.startswith("fmsy"):
                yield f"F = {label} x SSB({year}) / MSY Btrigger", _under_rule(outlook, f, trigger)
    unfished = outlook.at(np.zeros(1))
    yield f"F = F({before}), status quo", outlook.intensity(unfished.f[0, 0])
    yield "F = 0", np.zeros(1)
    for name, label in _SSB_OPTIONS.items():
        yield f"SSB({after}) = {label}", _leaving(outlook, points[name])
    found, reached = outlook.solve(lambda paths: paths.ssb[2] - paths.ssb[1])
    yield f"SSB({after}) = SSB({year})", found if reached else None
    if settings.tac:
        yield f"catch = TAC({before})", _taking(outlook, settings.tac)
    yield from ((f"F = {f:g}", outlook.intensity(f)) for f in settings.f_options or ())
    yield from ((f"catch = {c:.10g}", _taking(outlook, c)) for c in settings.catch_options or ())
    for ssb in settings.ssb_options or ():
        yield f"SSB({after}) = {ssb:.10g}", _leaving(outlook, ssb)


def _change(new: float, old: float | None) -> float:
    return 100 * (new / old - 1) if old else np.nan


def _row(
    outlook: Outlook, blim: float, settings: IcesSettings, name: str, intensity: Vector | None
) -> dict[str, object]:
    head = {"option": name, "year": outlook.years[1]}
    if intensity is None or not np.isfinite(intensity).all():
        return head | {"option": f"{name} (cannot be reached)"}
    paths = outlook.at(intensity)
    (before, catch, _), landings = paths.dead[:, 0].sum(axis=1), paths.retained[1, 0].sum()
    _, ssb, ssb_next = paths.ssb[:, 0]
    return head | {
        "catch": catch,
        "landings": landings,
        "discards": catch - landings,
        "f": paths.f[1, 0],
        "ssb": ssb,
        "ssb_next": ssb_next,
        "ssb_change": _change(ssb_next, ssb),
        "catch_change": _change(catch, before),
        "tac_change": _change(catch, settings.tac),
        "advice_change": _change(catch, settings.previous_advice),
        "below_blim": np.mean(outlook.runs(intensity, catch).ssb[2] < blim),
    }


def _advice(outlook: Outlook, advised: Vector, fmsy: Vector) -> pd.DataFrame:
    """`ofl` is the catch at Fmsy. The last year has only the stock that the advice leaves."""
    paths, runs, nothing = outlook.at(advised), outlook.runs(advised), np.array([1, 1, np.nan])
    known = 1.0 if outlook.assessed.spread.known else np.nan
    return pd.DataFrame(
        {
            "year": outlook.years,
            "ofl": [np.nan, outlook.at(fmsy).dead[1].sum(), np.nan],
            "catch": paths.dead[:, 0].sum(axis=1) * nothing,
            "catch_se": runs.dead.sum(axis=2).std(axis=1) * nothing * known,
            "ssb": paths.ssb[:, 0],
            "ssb_se": runs.ssb.std(axis=1) * known,
            "depletion": paths.ssb[:, 0] / outlook.assessed.estimate.history.unfished[0],
            "f": paths.f[:, 0] * nothing,
            "recruits": paths.recruits[:, 0],
        }
    )


def _assumptions(
    outlook: Outlook, points: IcesPoints, settings: IcesSettings, paths: Paths, reason: str
) -> Iterator[tuple[str, str]]:
    assessed, (before, year, _), given = outlook.assessed, outlook.years, settings.intermediate
    catch, landings = paths.dead[0, 0].sum(), paths.retained[0, 0].sum()
    named = [name for name, value in given if value is not None]
    source = f"from the given {named[0]}" if named else f"as in {assessed.origin}"
    yield "advice", f"a catch of {paths.dead[1].sum():.6g} in {year}, by {reason}"
    yield "F", outlook.conditions.f_measure
    yield (
        f"intermediate year, {before}",
        f"F is {paths.f[0, 0]:.3g}, {source}. The catch is {catch:.6g}, of which {landings:.6g} is "
        f"landed, and SSB in {year} is then {paths.ssb[1, 0]:.6g}",
    )
    recruiting = outlook.recruiting
    yield (
        "recruitment",
        f"{recruitment_in_words(recruiting)} for the risks, and none for the catches",
    )
    if changes := [
        f"{100 * np.expm1(log):+.0f}% in {born}"
        for born, log in zip(recruiting.years, recruiting.expected()[0], strict=True)
        if abs(log) >= 0.005
    ]:
        yield "borrowed year classes", f"the index changes that mean by {', '.join(changes)}"
    entering = zip(outlook.years, paths.recruits[:, 0], strict=True)
    yield "recruits", ", ".join(f"{recruits:.6g} in {year}" for year, recruits in entering)
    yield from years_in_words(assessed)
    if len(points.scans()):
        yield "simulated equilibria", points.equilibria.in_words()
    limits = {"Blim": "blim", "Bpa": "bpa", "MSY Btrigger": "btrigger"}
    rates = {"Fmsy": "fmsy", "Fpa": "fpa"}
    shown = [f"{label} {points[name]:.6g}" for label, name in limits.items()]
    yield "reference points", ", ".join(shown + [f"{k} {points[n]:.3g}" for k, n in rates.items()])

"""ICES's reference points: each is the agreed value, or else is found as its guidelines say."""

from functools import cached_property

import numpy as np
import pandas as pd

from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Unprojectable
from multirec.advice.ices.equilibria import Equilibria
from multirec.advice.ices.scan import Scan
from multirec.advice.ices.year_classes import (
    AGREED,
    Z95,
    Point,
    biomass_limits,
    fished_until,
    last_sigma,
)
from multirec.formats.ices import IcesSettings

_RANGE = 0.95  # of the yield at Fmsy
_YEARS_AT_FMSY = 5
_NAMES = ("blim", "bpa", "btrigger", "flim", "fpa", "fmsy", "fmsy_lower", "fmsy_upper")


class IcesPoints:
    """A point is simulated only when it is asked for, and is not agreed."""

    def __init__(self, assessed: AssessedStock, settings: IcesSettings) -> None:
        self._assessed, self._settings = assessed, settings
        self._yield, self._curves = settings.simulation.maximise, list(settings.simulation.curves)
        self._found = dict(zip(("blim", "bpa"), biomass_limits(assessed, settings), strict=True))
        self._found |= {n: Point(v, AGREED) for n in _NAMES if (v := getattr(settings, n))}

    def __getitem__(self, name: str) -> float:
        if name not in self._found:
            self._found[name] = getattr(self, f"_{name}")()
        return float(self._found[name].value)

    def source(self, name: str) -> str:
        return self._found[name].source

    def table(self) -> pd.DataFrame:
        for name in _NAMES:
            try:
                self[name]
            except Unprojectable as reason:
                if name in ("fmsy", "btrigger"):
                    raise
                self._found[name] = Point(np.nan, f"none, as {reason}")
        names = [*_NAMES, *sorted(set(self._found) - set(_NAMES))]
        return pd.DataFrame([(n, *self._found[n]) for n in names], columns=["name", *Point._fields])

    def scans(self) -> pd.DataFrame:
        """The equilibria that were simulated with error, without the advice rule and with it."""
        made = {False: vars(self).get("_constant"), True: vars(self).get("_under_rule")}
        parts = [scan.table.assign(rule=rule) for rule, scan in made.items() if scan]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    @cached_property
    def equilibria(self) -> Equilibria:
        return Equilibria(self._assessed, self._settings, self["blim"])

    @cached_property
    def _constant(self) -> Scan:
        return self.equilibria.scan(self._curves, error=True)

    @cached_property
    def _under_rule(self) -> Scan:
        return self.equilibria.scan(self._curves, error=True, trigger=self["btrigger"])

    def _flim(self) -> Point:
        scan = self.equilibria.scan(["segmented_at_blim"], error=False)
        return Point(
            scan.crossing("ssb_q50", self["blim"]), "the F that leaves SSB above Blim half the time"
        )

    def _f_greatest_yield(self) -> Point:
        found = self._constant.peak(self._yield)
        if np.isnan(found):
            self._assessed.notes.append(
                f"its median {self._yield} has no peak at any F that was tried, so only the risk "
                "to Blim limits Fmsy."
            )
        return Point(found, f"the constant F with the greatest median {self._yield}")

    def _btrigger(self) -> Point:
        assessed, history = self._assessed, self._assessed.estimate.history
        fmsy = self._settings.fmsy or self["f_greatest_yield"]
        recent = history.f[0, assessed.years <= fished_until(assessed)][-_YEARS_AT_FMSY:]
        if not (recent <= fmsy).all():
            return Point(
                self["bpa"], f"Bpa, as F has not been at or below Fmsy for {len(recent)} years"
            )
        at_fmsy = self.equilibria.scan(self._curves, error=False, only=fmsy).at(fmsy)["ssb_q05"]
        now = history.ssb[0, -1] * np.exp(-Z95 * last_sigma(assessed, self._settings))
        lower = min(
            Point(at_fmsy, "the 5th percentile of SSB at Fmsy"),
            Point(now, "the 5th percentile of the present SSB, which is below that at Fmsy"),
        )
        return max(lower, Point(self["bpa"], f"Bpa, which is above {lower.source.split(',')[0]}"))

    def _fp05(self) -> Point:
        found = self._under_rule.crossing("ssb_q05", self["blim"])
        return Point(found, "the F whose advice rule has a 5% risk of SSB below Blim")

    def _fpa(self) -> Point:
        return Point(self["fp05"], "Fp05")

    def _fmsy(self) -> Point:
        peak, fpa = self["f_greatest_yield"], self["fpa"]
        if fpa == 0:
            raise Unprojectable(
                "its risk of SSB below Blim is over 5% even with no fishing, so it has no "
                "precautionary Fmsy. Give agreed values of blim and fmsy under [ices]"
            )
        if np.isnan(peak) and np.isnan(fpa):
            raise Unprojectable(
                "no F that was tried limits its yield or risk. Give fmsy under [ices]"
            )
        if fpa < peak or np.isnan(peak):
            return Point(fpa, "Fpa, as the F of greatest yield is not precautionary")
        return self._found["f_greatest_yield"]

    def _within_range(self, down: bool) -> float:
        scan, fmsy = self._constant, self["fmsy"]
        return scan.crossing(self._yield, _RANGE * scan.at(fmsy)[self._yield], fmsy, down)

    def _fmsy_lower(self) -> Point:
        return Point(
            self._within_range(down=True), f"the lower F with 95% of the {self._yield} at Fmsy"
        )

    def _fmsy_upper(self) -> Point:
        fmsy, fpa = self["fmsy"], self["fpa"]
        if fpa <= fmsy:
            return Point(fmsy, "Fmsy, as no higher F is precautionary")
        if not (upper := self._within_range(down=False)) <= fpa and np.isfinite(fpa):
            return Point(fpa, "Fpa, as no higher F is precautionary")
        return Point(upper, f"the higher F with 95% of the {self._yield} at Fmsy")

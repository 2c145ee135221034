"""What a stock's quantities are called, and what they are measured in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from multirec.report.drawing.axis import Axis

TITLES = {
    "ssb": "Spawning output",
    "depletion": "Depletion",
    "recruits": "Recruitment",
    "f": "F",
    "summary_biomass": "Summary biomass",
    "total_biomass": "Total biomass",
}
_WEIGHED = ("per_weight", 1, 0), ("weight_power", 1, 1), ("weight_linear", 0, 1)


class Unit(NamedTuple):
    """Each of the `names` is a thousand times the one before."""

    names: tuple[str, ...]

    def suited(self, largest: float, below: float = 1e7) -> tuple[float, str]:
        """The size and name of the smallest unit that keeps `largest` below a number."""
        step = sum(largest >= below * 1e3**k for k in range(len(self.names) - 1))
        return 1e3**step, self.names[step]

    def put_on(self, axis: Axis, largest: float, title: str = "") -> None:
        axis.per, name = self.suited(largest, 1e5)
        axis.label = f"{title} ({name})" if title else name[:1].upper() + name[1:]


TONNES = Unit(("tonnes", "thousand tonnes", "million tonnes"))
FISH = Unit(("thousands", "millions", "billions", "trillions"))
OWN = Unit(("own units", *(f"{name} of own units" for name in FISH.names)))


def f_title(measure: str) -> str:
    """From a measure in words, as the tables of reference points have it."""
    if measure.startswith("dead catch over"):
        return "Exploitation rate"
    return "Harvest rate" if "harvest rate" in measure else "Fishing mortality"


@dataclass(frozen=True)
class Quantities:
    """`spec` is a model's specification as it is stored. It is empty for other kinds of stock."""

    spec: Mapping[str, Any]

    @property
    def pope(self) -> bool:
        return self.spec["fishing"]["method"] == "pope"

    @property
    def is_ices(self) -> bool:
        return bool(self.spec and self.spec["data"].get("numbers_at_age"))

    @property
    def months(self) -> list[float]:
        return self.spec.get("seasons", [12])

    @property
    def seasons_as_years(self) -> bool:
        dated = self.spec["recruitment"]["calendar"].get("months", 12) if self.is_dated else 12
        return min(sum(self.months), dated) < 11.9

    @property
    def is_dated(self) -> bool:
        return bool(self.spec and self.spec["recruitment"].get("calendar"))

    def title(self, name: str) -> str:
        if not self.spec:
            return TITLES.get(name, name)
        if name == "f":
            if self.spec["reporting"]["f"].startswith("exploitation"):
                return "Exploitation rate"
            apical = self.spec["reporting"]["f"] == "apical"
            return "Harvest rate" if apical and self.pope else "Fishing mortality"
        if name == "ssb" and self.is_ices:
            return "Spawning biomass"
        if name == "summary_biomass":
            return f"Biomass from age {self.spec['reporting']['summary_age']}"
        return TITLES.get(name, name)

    def unit(self, name: str) -> Unit:
        if name == "depletion":
            return Unit(("share of unfished",))
        if not self.spec:
            return OWN
        if name == "f":
            return Unit((self._f_unit,))
        if name == "recruits":
            ages = {event["age"] for event in self.spec.get("settlements", ())}
            ages = ages or {self.spec["recruitment"]["age"]}
            at = f" at age {min(ages)}" * (len(ages) == 1)
            return Unit(tuple(name + at for name in FISH.names))
        return OWN if name == "ssb" and not self._spawns_by_weight else TONNES

    @property
    def _f_unit(self) -> str:
        reporting = self.spec["reporting"]
        ages = dict.fromkeys(reporting.get("f_ages", [self.spec["max_age"] // 2]))
        return {
            "exploitation": "catch / biomass",
            "exploitation_numbers": "catch / numbers",
            "apical": "sum over fleets" if self.pope else "apical, per year",
        }.get(reporting["f"], f"age{'s' * (len(ages) > 1)} {'-'.join(map(str, ages))}, per year")

    @property
    def _spawns_by_weight(self) -> bool:
        if self.spec["data"]["at_age"]:
            return self.is_ices
        fecundity = self.spec["fecundity"]
        given = self.spec.get("maturity", {}).get("form") == "spawning_output_by_age"
        form = fecundity["form"], fecundity["a"]["value"], fecundity["b"]["value"]
        return form in _WEIGHED and not given

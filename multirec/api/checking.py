"""`multirec check`: read everything, fit nothing, and echo what was read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from multirec.api.fitting import open_region
from multirec.formats.toml import read_toml
from multirec.linking.network import spans
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.covariates import Covariate
from multirec.stocks.protocol import Assessment
from multirec.stocks.sources import open_stock


def check_path(path: Path) -> list[str]:
    """Lines that describe a sound region or stock. Problems raise one error that lists them."""
    if path.suffix.lower() == ".toml" and {"stock", "stocks", "index"} & set(read_toml(path)):
        region = open_region(path)
        lines = [f"{region.name}: {region.settings.method} index for {spans(region.years)}"]
        for covariate in region.settings.covariates or ():
            seen = np.intersect1d(covariate.years, region.years)
            lines.append(f"  covariate {covariate.name}, with values in {spans(seen)}")
        for member in region.members:
            lines += _describe(member.stock, f" ({member.membership.role})")
            lines += [f"  shares {name}" for name in (member.membership.shared or {}).values()]
        lines += [f"Warning: {note}" for note in region.notes]
    else:
        lines = _describe(open_stock(path)[0], "")
    return [*lines, "No problems found."]


def _describe(stock: Assessment, role: str) -> list[str]:
    deviations = stock.deviations
    sigma_r = "from the data" if getattr(stock, "always_tuned", ()) else f"{deviations.sigma_r:g}"
    return [
        f"{stock.name}{role}: {len(stock.parameters)} parameters, deviations in "
        f"{spans(deviations.years)}, sigma_r {sigma_r}",
        *(f"  {line}" for line in _at_age(getattr(stock, "spec", None))),
        *(f"  {line}" for line in _drivers(getattr(stock, "spec", None))),
        *(f"  Warning: {warning}" for warning in getattr(stock, "warnings", ())),
    ]


def _drivers(spec: Specification | None) -> Iterator[str]:
    if not isinstance(spec, Specification):
        return
    for on, driver in spec.environment.items():
        for name in driver.effects:
            given = Covariate.in_data(spec.data, name).years
            seen, years = np.intersect1d(given, span(driver.years)), np.array(span(driver.years))
            yield f"{name} acts on {on} in {spans(years)}, with values in {spans(seen)}"


def _at_age(spec: Specification | None) -> Iterator[str]:
    """What each fleet gives a model that is fitted to numbers at age."""
    if not isinstance(spec, Specification) or not spec.data.numbers_at_age:
        return
    fbar = spec.reporting.f_ages
    yield f"ages {spec.recruitment.age}-{spec.max_age}+" + (
        f", F over ages {fbar[0]}-{fbar[1]}" if fbar else ""
    )
    for fleet in spec.fleets:
        if rows := [row for row in spec.data.numbers_at_age if row.fleet == fleet.name]:
            ages, years = np.unique([(row.age, row.year) for row in rows], axis=0).T
            yield f"{fleet.name}: ages {spans(np.unique(ages))} in {spans(np.unique(years))}"
        if indexed := [row.year for row in spec.data.indices if row.fleet == fleet.name]:
            what = fleet.index.quantity.replace("_", " ")
            fishery = fleet.age_selectivity.fleet
            what += f' as "{fishery}" selects it' if fishery else ""
            yield f"{fleet.name}: {what} in {spans(np.unique(indexed))}"

"""Refuse a model that is too large for the machine, before any memory is taken."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

from multirec.errors import InputError
from multirec.model.biology.life_history import key_subseasons
from multirec.model.grouped import MOST_SLICES
from multirec.spec import Parameter, Scalar, Specification, named_parameters
from multirec.spec.base import Part, span
from multirec.spec.morphs import growth_varies
from multirec.spec.tables import tables_with
from multirec.stored import is_stored

GIB = 2**30
# Bytes for each cell of an array while the Hessian is computed, from the compiler's own accounts.
# The pairs are for fixed growth and for estimated growth.
_KEY, _KEY_COPY, _FISHED, _HESSIAN = (50, 1200), (20, 200), 750, 48
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(spec: Specification) -> Specification:
    """The same specification, if this machine could fit it."""
    if is_stored():
        return spec
    needs, limit = memory_needs(spec), memory_limit()
    if (total := sum(needs.values())) > limit:
        raise InputError(
            f"a fit would need about {total / GIB:,.1f} GiB of memory, and there are "
            f"{limit / GIB:,.1f} GiB. Most of it is for {max(needs, key=needs.__getitem__)} To try "
            "it as it is, set MULTIREC_MEMORY to the GiB that it may take."
        )
    return spec


def memory_limit() -> float:
    """In bytes: that of the machine, or of the process or its container if that is less."""
    if given := os.environ.get("MULTIREC_MEMORY"):
        with suppress(ValueError):
            if float(given) > 0:
                return float(given) * GIB
        raise InputError(f'MULTIREC_MEMORY is "{given}". Give a number of GiB, such as 64.')
    limits = [psutil.virtual_memory().total]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text("ascii")))
    return min(limit for limit in limits if limit > 0)


def memory_needs(spec: Specification) -> dict[str, float]:
    """Roughly, the bytes that each large array takes in a fit. Its key gives the cause and cure."""
    years, ages, count = len(span(spec.years)), spec.max_age + 1, _parameter_count(spec)
    areas = [fleet.area for fleet in spec.fleets if fleet.kind != "survey"]
    places = max(map(areas.count, areas), default=1)
    groups = len(spec.groups)
    steps = f"{years} years" + f" of {spec.n_seasons} seasons" * (spec.n_seasons > 1)
    steps += f", {groups} groups of fish" * (groups > spec.sexes)
    fished = (
        f"the catch at age, over {steps}, {ages} ages, {spec.areas} area(s) and {places} "
        "fisheries in an area. Use fewer years or a lower max_age, or merge fleets or areas."
    )
    hessian = (
        f"the Hessian of {count:,} parameters. Estimate fewer deviations, or fewer values of F."
    )
    destinations = spec.areas if spec.movement else 0
    cells = spec.n_steps * spec.areas * groups * ages * (places + 2 + destinations)
    return {fished: _FISHED * cells, hessian: _HESSIAN * count**2} | _keys(spec, len(areas))


def _keys(spec: Specification, fisheries: int) -> dict[str, float]:
    """The age-length keys. When there are many, each sample and fishery takes a copy of its own."""
    if not spec.growth:
        return {}
    rows = [row for table in tables_with("month") for row in getattr(spec.data, table)]
    fields = ("year", "fleet", "month", "season", "part", "length_from", "length_to")
    samples = {tuple(getattr(row, field, None) for field in fields) for row in rows if row.fit}
    times = len(key_subseasons(spec, (sample[2] for sample in samples)))
    years = len(span(spec.years)) if growth_varies(spec) else 1
    steps = years * spec.n_seasons
    copies = len(samples) * (years * times > MOST_SLICES) + steps * fisheries * (
        steps > MOST_SLICES
    )
    parts: tuple[Part | None, ...] = spec.growth, spec.platoons, spec.seasonal_effects
    parts += tuple(pattern.growth for pattern in spec.growth_patterns)
    estimated = any(_count(s) for part in parts if part for _, s in named_parameters(part))
    ages, bins = spec.max_age + 1, len(spec.population_bins)
    cause = (
        f"{years * times:,} age-length keys of {ages} ages by {bins} length bins. Use wider "
        "length_bins, a lower max_age or fewer subseasons"
    )
    cause += ", fewer platoons or settlements" * (len(spec.groups) > spec.sexes * spec.n_patterns)
    cause += ", or let growth be the same in all years." if years > 1 else "."
    each = years * times * _KEY[estimated] + copies * _KEY_COPY[estimated]
    return {cause: each * len(spec.groups) * ages * bins}


def _count(scalar: Scalar) -> int:
    """The estimated parameters among a scalar and its deviations."""
    changes = scalar.deviations if isinstance(scalar, Parameter) else None
    return bool(scalar.phase) + (len(span(changes.years)) if changes and changes.phase else 0)


def _parameter_count(spec: Specification) -> int:
    count = sum(_count(scalar) for _, scalar in named_parameters(spec))
    if deviations := spec.recruitment.deviations:
        count += sum(len(span(period.years)) for period in deviations.periods if period.phase)
    for fleet in spec.fleets:
        for curve in (fleet.length_selectivity, fleet.age_selectivity):
            if curve.deviations and curve.deviations.phase:
                count += len(span(curve.deviations.years)) * len(curve.deviations.sd)
            if curve.drift:
                count += len(span(spec.years)) // curve.drift.every * len(curve.drift.sd)
    given, usual = {fleet.name for fleet in spec.fleets if fleet.log_f}, spec.fishing.method
    caught = (row for row in spec.data.catch if row.catch and row.fleet not in given)
    return count + sum((row.f_method or usual) == "estimated" for row in caught)

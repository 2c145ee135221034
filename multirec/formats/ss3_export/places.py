"""Where the data and control files list their fleets.

Models that multirec cannot fit are linked through their outputs, and need exporting too. So this
passes over seasons, movement, growth morphs and every other option without understanding them.
"""

from dataclasses import dataclass

import numpy as np

from multirec.arrays import Vector
from multirec.formats.ss3_input.tokens import END_OF_LIST, Tokens, parse_number
from multirec.spec.base import MAX_AGE, MAX_AREAS, MAX_BINS, MAX_FLEETS

_LINK_PARAMETERS = {1: 1, 2: 1, 3: 2, 4: 2, 5: 2, 6: 3}
_MANY = 10_000


@dataclass(frozen=True)
class DataPlaces:
    """Positions of values: the number of fleets, the last value of each list by fleet, and the
    row that ends the indices. `indexed` holds the numbers of the fleets that have an index."""

    years: tuple[int, int]
    months: float
    areas: int
    names: list[str]
    indexed: set[int]
    fleet_count: int
    last_fleet: int
    last_units: int
    indices_end: int
    last_options: dict[str, int]


@dataclass(frozen=True)
class ControlPlaces:
    """`q_parameters` counts the long lines of catchability. The others are positions of values."""

    empirical: bool
    q_parameters: int
    q_setup_end: int
    last_q: int
    last_length_type: int
    last_age_type: int


def data_places(file: Tokens) -> DataPlaces:
    years = file.integer("the first year"), file.integer("the last year")
    months = sum(file.numbers(file.integer("the number of seasons", 1, 366), "the seasons"))
    file.numbers(2, "the subseasons and the spawning month")
    sexes = abs(file.integer("the number of sexes", -1, 2))
    ages = file.integer("the last age", 1, MAX_AGE) + 1
    areas = file.integer("the number of areas", 1, MAX_AREAS)
    fleet_count, count = len(file.trail), file.integer("the number of fleets", 1, MAX_FLEETS - 1)
    fleets = [(file.numbers(5, "the fleets")[0], file.word("a fleet's name")) for _ in range(count)]
    last_fleet = len(file.trail) - 1
    file.numbers(6 * sum(kind == 2 for kind, _ in fleets), "the bycatch settings")
    list(file.rows(5, "the catch"))
    file.numbers(4 * count, "the index units")
    last_units = len(file.trail) - 1
    indexed = {int(abs(row[2])) for row in file.rows(5, "the indices") if row[0] >= years[0]}
    indices_end = len(file.trail) - 5
    return DataPlaces(
        years,
        months,
        areas,
        [name for _, name in fleets],
        indexed,
        fleet_count,
        last_fleet,
        last_units,
        indices_end,
        _composition_options(file, count, ages, sexes),
    )


def _composition_options(file: Tokens, fleets: int, ages: int, sexes: int) -> dict[str, int]:
    if discarding := file.integer("the number of fleets with discards", 0, fleets):
        file.numbers(3 * discarding, "the discard units")
        list(file.rows(5, "the discards"))
    if file.integer("the switch for mean body size", 0):
        file.number("the degrees of freedom")
        list(file.rows(7, "the mean body sizes"))
    method = file.integer("the population length bin method", 1, 3)
    size = file.integer("the number of bins", 1, MAX_BINS) if method == 3 else 3 * (method == 2)
    file.numbers(size, "the population length bins")

    last = {}
    layout = file.integer("the switch for length compositions", 0, 2)
    if layout == 1:
        file.numbers(7 * fleets, "the length composition settings")
        last["length"] = len(file.trail) - 1
    elif layout == 2:
        list(file.rows(9, "the length composition settings"))
    if layout:
        bins = file.numbers(file.integer("the number of length bins", 1, MAX_BINS), "the bins")
        list(file.rows(6 + sexes * len(bins), "the length compositions"))
    if file.numbers(file.integer("the number of age bins", 0, MAX_BINS), "the age bins"):
        errors = file.integer("the number of ageing error definitions", 0, _MANY)
        file.numbers(2 * ages * errors + 7 * fleets, "the ageing errors and settings")
        last["age"] = len(file.trail) - 1
    return last


def control_places(file: Tokens, data: DataPlaces) -> ControlPlaces:
    """The catchability section is known by its shape: a row for each fleet with an index, the
    parameters that those rows call for, and then two rows of selectivity types for each fleet."""
    empirical = bool(file.integer("the switch for wtatage.ss", 0, 1))
    blocks, generated = _designs(file, data.areas)
    read, rest = len(file.trail), [parse_number(word) for word in file.rest()]
    numbers = np.concatenate([np.zeros(read), np.array(rest, dtype=float)])
    found, odd, fleets = list[ControlPlaces](), list[ControlPlaces](), len(data.names)
    for end in range(read + 6 * len(data.indexed), len(numbers) - 6):
        if numbers[end] > 0 or (not data.indexed and numbers[end] != END_OF_LIST):
            continue
        setup = numbers[end - 6 * len(data.indexed) : end].reshape(-1, 6)
        if set(setup[:, 0]) != data.indexed:
            continue
        by_fleet = sorted(setup[:, [0, 1, 3]].tolist())
        sizes = [_LINK_PARAMETERS.get(link, 1) + (extra > 0) for _, link, extra in by_fleet]
        count = sum(sizes)
        last_q = end + 5 + 14 * count
        if last_q >= len(numbers) or END_OF_LIST in numbers[end + 1 : end + 6]:
            continue
        lines = numbers[end + 6 : last_q + 1].reshape(-1, 14)
        lines = lines[np.cumsum([0, *sizes])[:-1]]  # Only q itself varies in time.
        start = last_q + 1 + 7 * (0 if generated else sum(_short_lines(n, blocks) for n in lines))
        if _are_selectivity_types(numbers[start : start + 8 * fleets], fleets):
            ends = start + 4 * fleets - 1, start + 8 * fleets - 1
            known = set(setup[:, 1]) <= set(_LINK_PARAMETERS)
            (found if known else odd).append(ControlPlaces(empirical, count, end, last_q, *ends))
    found = found or odd
    if len(found) != 1:
        file.fail(
            "no single section after this line has the catchability of each fleet with an index, "
            "followed by the selectivity types. Check that Stock Synthesis 3.30 runs these files."
        )
    return found[0]


def _designs(file: Tokens, areas: int) -> tuple[list[int], bool]:
    """The number of blocks in each design, and whether catchability's short lines are generated."""
    file.number("the number of growth patterns")
    if (platoons := file.integer("the number of platoons", 1, _MANY)) > 1:
        file.numbers(1 + platoons, "the platoons")
    file.numbers(2, "the recruitment distribution")
    file.numbers(1 + 4 * file.integer("the number of settlement events", 0, _MANY), "settlement")
    if areas > 1 and (moves := file.integer("the number of movement definitions", 0, _MANY)):
        file.numbers(1 + 6 * moves, "the movement definitions")
    designs = range(file.integer("the number of block designs", 0, _MANY))
    blocks = [file.integer("the blocks in a design", 0, _MANY) for _ in designs]
    file.numbers(2 * sum(blocks) + 1, "the blocks")
    return blocks, not file.numbers(5, "the autogeneration switches")[2]


def _short_lines(line: Vector, blocks: list[int]) -> int:
    link, deviations, *_, design, _ = line[7:]
    in_blocks = blocks[int(design) - 1] if 1 <= design <= len(blocks) else 3 * int(design < 0)
    return (
        in_blocks
        + int(1 <= abs(link) // 100 <= 4)
        + int(abs(link) // 100 == 4)
        + 2 * int(deviations > 0)
    )


def _are_selectivity_types(numbers: Vector, fleets: int) -> bool:
    if len(numbers) < 8 * fleets or (numbers % 1 != 0).any():
        return False
    pattern, discard, male, _ = numbers.reshape(-1, 4).T
    known = (pattern >= 0) & (pattern % 100 < 50) & (male >= 0) & (male <= 5)
    return bool((known & (discard >= -fleets) & (discard <= 4)).all())

"""The tuning file, and the file of spawning biomass indices that ICA used."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from multirec.formats.lowestoft.lines import Lines, leading_numbers, warn, words

BIOMASS = -1


@dataclass(frozen=True)
class SurveySeries:
    """`values` is catch per effort by year and age. A biomass index has the one age `BIOMASS`.

    `time` is the middle of the survey, as a share of the year.
    """

    name: str
    path: Path
    time: float
    values: pd.DataFrame

    @property
    def is_biomass(self) -> bool:
        return list(self.values.columns) == [BIOMASS]

    def repeats(self, other: "SurveySeries") -> bool:
        """Whether the two have one name, or mostly the same values where both have any."""
        ratios = (self.values / other.values).to_numpy()
        ratios = ratios[np.isfinite(ratios)]
        same = np.isclose(ratios, 1, rtol=1e-4).sum() > max(len(ratios) / 2, 2)
        return bool(same) or self.name.casefold() == other.name.casefold()


def read_surveys(path: Path) -> list[SurveySeries]:
    """The second line is 100 plus the number of fleets, though SAM takes no notice of it."""
    file, found = Lines(path), []
    while any(leading_numbers(text) for text in file.ahead()):
        found.append(_survey(file))
    if not found:
        file.fail("there are no surveys in it. Check that it is the tuning file.")
    stated = file.codes[0] - 100 if file.codes else 0
    if 0 < stated < 100 and stated != len(found):
        warn(path, f"its header counts {stated:g} fleets, but it has {len(found)}. All are read.")
    return found


def _survey(file: Lines) -> SurveySeries:
    name = file.text("a fleet's name", comment=True)
    if len(leading_numbers(name)) == len(words(name)) > 1:
        file.fail(
            "expected a fleet's name, but found numbers. Compare the rows above with the years "
            "of their fleet."
        )
    while name.lstrip().startswith("#") and not leading_numbers("".join(file.ahead()[:1])):
        name = file.text("a fleet's name", comment=True)
    name = " ".join(name.strip(' \t#,;"').split()) or "survey"
    years = file.span("year")
    start, end = file.numbers(4, "two codes, then the start and end of the survey")[2:]
    if not 0 <= start <= end <= 1:
        file.fail(f"{start:g} to {end:g} is no part of a year. Give two shares, from 0 to 1.")
    ages = file.span("age")
    if ages[0] == BIOMASS and len(ages) > 1:
        file.fail("a biomass index has the ages -1 -1, and no other age is negative. Correct it.")
    rows = file.rows(years, 1 + len(ages), f'"{name}"')
    effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
    values = pd.DataFrame(rows[:, 1:] / effort, years, ages)
    return SurveySeries(name, file.path, (start + end) / 2, values)


def read_biomass_indices(path: Path) -> list[SurveySeries]:
    """The second line has the numbers of indices and years, and the column that is no index."""
    file = Lines(path)
    codes = [int(code) for code in file.codes[:3] if code >= 1]
    if len(codes) < 3 or not 2 <= codes[2] <= codes[0] + 2:
        file.fail("give the numbers of indices and of years, and the column to pass over.", 2)
    count, length, unused = codes
    names = words(file.text("the names of the columns"))
    if len(names) != count + 2:
        file.fail(f"give {count + 2} names of columns, the first for the year.")
    rows = file.rows(range(1, length + 1), count + 2, "the file")
    years = rows[:, 0]
    if file.has_row() or (years % 1 != 0).any() or (np.diff(years) <= 0).any():
        file.fail(f"give {length} rows that start with rising years, as the second line says.")
    return [
        SurveySeries(names[i], path, 0.0, pd.DataFrame({BIOMASS: rows[:, i]}, years.astype(int)))
        for i in range(1, count + 2)
        if i != unused - 1
    ]

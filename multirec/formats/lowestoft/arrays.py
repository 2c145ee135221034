"""The files that hold one quantity by year and age."""

from pathlib import Path

import numpy as np
import pandas as pd

from multirec.formats.lowestoft.lines import Lines

# By format code: whether the values differ by year, and by age.
_FORMATS = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}


def read_array(path: Path) -> pd.DataFrame:
    """A row for each year and a column for each age. What is missing is NaN."""
    file = Lines(path)
    years, ages = file.span("year"), file.span("age")
    if ages[0] < 0:
        file.fail("ages cannot be negative here. Correct the range.")
    [code] = file.numbers(1, "the format code")
    if code not in _FORMATS:
        file.fail(
            f"{code:g} is no format code. Use 1 for a row each year, 2 for one row, 3 for one "
            "number, or 5 for a number each year."
        )
    by_year, by_age = _FORMATS[int(code)]
    width = len(ages) if by_age else 1
    values = file.rows(years if by_year else years[:1], width, "the file")
    while file.has_row():  # further rows do no harm where every row is the same
        further = np.broadcast_to(file.rows(years[:1], width, "the file"), values.shape)
        if np.array_equal(further, values, equal_nan=True):
            continue
        if by_year:
            file.fail(f"there are more rows than the years {years[0]} to {years[-1]}. Mend either.")
        file.fail(
            f"format {code:g} takes one row, but this one differs from the first. Remove it, or "
            f"use format {1 if by_age else 5}."
        )
    return pd.DataFrame(np.broadcast_to(values, (len(years), len(ages))), years, ages, copy=True)

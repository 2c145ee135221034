"""The seasons of a year, and where in them a month falls."""

from itertools import accumulate
from typing import NamedTuple

WHOLE_YEAR = 11.9  # months. A shorter "year" is a season that the model counts as a year
_ROUNDING = 1e-9


class Moment(NamedTuple):
    """A time of the year. Indices count from 0."""

    season: int
    subseason: int  # counted through the year: season * subseasons + the place in the season
    time: float  # years since the season began


class Calendar(NamedTuple):
    """`months` are those in each season, and each season has `subseasons` equal parts."""

    months: tuple[float, ...] = (12.0,)
    subseasons: int = 2

    @property
    def n_seasons(self) -> int:
        return len(self.months)

    @property
    def seasons_as_years(self) -> bool:
        """Whether the model's years, and so its ages, are shorter than the calendar's."""
        return sum(self.months) < WHOLE_YEAR

    @property
    def year_length(self) -> float:
        """The calendar years in one of the model's."""
        return sum(self.months) / 12 if self.seasons_as_years else 1.0

    @property
    def durations(self) -> tuple[float, ...]:
        """Of the seasons, in calendar years, which are the unit of every rate."""
        total = 12 if self.seasons_as_years else sum(self.months)
        return tuple(months / total for months in self.months)

    @property
    def starts(self) -> tuple[float, ...]:
        """The calendar years from the start of the model's year to that of each season."""
        return (0.0, *accumulate(self.durations[:-1]))

    def moment(self, month: float | None, season: int | None = None) -> Moment:
        """Where a month falls. With no month, it is the middle of `season`, counted from 1."""
        if month is None:
            index = (season or 1) - 1
            time = self.durations[index] / 2
        else:
            elapsed = max(month - 1, 0) / 12
            index = sum(start <= elapsed + _ROUNDING for start in self.starts) - 1
            time = max(elapsed - self.starts[index], 0.0)
        part = int((time + _ROUNDING) / self.durations[index] * self.subseasons)
        return Moment(index, index * self.subseasons + min(part, self.subseasons - 1), time)

    def middle(self, season: int) -> int:
        """The middle subseason of the season with this index."""
        return season * self.subseasons + self.subseasons // 2

    def start_of(self, subseason: int) -> float:
        """The calendar years from the start of the model's year to that of a subseason."""
        season, part = divmod(subseason, self.subseasons)
        return self.starts[season] + self.durations[season] * part / self.subseasons

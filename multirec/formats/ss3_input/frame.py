"""What has been read so far, which later sections need."""

from dataclasses import dataclass, field

from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec.groups import SettlementTime, settlement_times
from multirec.spec.timing import Calendar

_MONTH_OVERRIDE = 1000


@dataclass
class Frame:
    """`spec`, `data` and `fleets` grow into the specification. `rows` are (table, line, row).

    `lines` says where the control file gives a part of the specification, for messages.
    `settlements` are the control file's events: growth pattern, month, area and age. The keys of
    `catch` are a fleet, a year and a season from 1, and those of `initial_catch` lack the year.
    """

    years: tuple[int, int]
    last_fitted_year: int
    max_age: int
    sexes: int
    areas: int
    subseasons: int
    females_only: bool
    spec: Content
    years_ahead: int = 0
    empirical: bool = False
    seasons: tuple[float, ...] = (12.0,)
    patterns: int = 1
    platoons: int = 1
    settlements: list[tuple[int, float, int, int]] = field(default_factory=list)
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)
    data: Content = field(default_factory=dict)
    fleets: list[Content] = field(default_factory=list)
    rows: list[tuple[str, int, Content]] = field(default_factory=list)
    bins: list[float] = field(default_factory=list)
    year_round: set[str] = field(default_factory=set)
    with_index: set[str] = field(default_factory=set)
    indexed: dict[str, int] = field(default_factory=dict)
    catch: dict[tuple[str, int, int], Content] = field(default_factory=dict)
    initial_catch: dict[tuple[str, int], Content] = field(default_factory=dict)
    covariates: list[list[float]] = field(default_factory=list)
    releases: list[Content] = field(default_factory=list)
    parametric_ageing: str | None = None
    overdispersion: list[str] = field(default_factory=list)
    months: dict[tuple[int, int, str], float | None] = field(default_factory=dict)
    open_periods: dict[tuple[str, str], tuple[str, int]] = field(default_factory=dict)  # name, line
    late_periods: dict[str, bool] = field(default_factory=dict)
    singles: set[tuple[str, int, int, str]] = field(default_factory=set)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.seasons, self.subseasons)

    @property
    def n_seasons(self) -> int:
        return len(self.seasons)

    @property
    def settlement_times(self) -> list[SettlementTime]:
        events = ((month, age) for _, month, _, age in self.settlements)
        return settlement_times(self.calendar, self.spec["spawning_month"], events)

    def fleet(self, file: Tokens, number: float) -> Content:
        return self.fleets[file.whole(number, "the fleet", 1, len(self.fleets)) - 1]

    def observation(self, file: Tokens, row: list[float], table: str) -> Content | None:
        """Read a row's year, month and fleet. A row outside the model's years gives None.

        A negative fleet switches the row off. All of a fleet's rows in one subseason take the
        timing of the first of them. With seasons as years, every sample is at mid-season.
        """
        year = file.whole(row[0], "the year")
        if year < self.years[0]:
            return None
        name = self.fleet(file, abs(row[2]))["name"]
        if table == "indices":
            self.with_index.add(name)
        period = self._period(file, table, name, row[1] < 0)
        beyond = year > self.years[1]
        if period and self.late_periods.setdefault(period, beyond) != beyond:
            cure = "End it in the last year, or set the last year later."
            file.refuse("a super-period that goes beyond the last year", cure=cure)
        if beyond:
            if row[2] > 0 and year <= self.years[1] + self.years_ahead:
                file.warn(
                    "this row is after the last year, and is left out. Under a retrospective year "
                    "above 0 Stock Synthesis counts it, so its objective differs."
                )
            return None
        given = abs(row[1])
        month = given - _MONTH_OVERRIDE if given >= _MONTH_OVERRIDE else given
        if self.calendar.seasons_as_years:
            month = 1 + self.seasons[0] / 2
        if month >= 13:
            file.fail(f"the month is {given:g}, but must be below 13.")
        year_round = name in self.year_round and given < _MONTH_OVERRIDE
        season, subseason, _ = self.calendar.moment(month)
        key = (year, self.calendar.middle(season) if year_round else subseason, name)
        fit = row[2] > 0 and year <= self.last_fitted_year
        if table in ("indices", "discards"):
            if (table, *key) in self.singles and fit:
                file.fail(f'"{name}" already has a value at this time in {year}. Keep one of them.')
            self.singles.add((table, *key))
        timing = self.months.setdefault(key, None if year_round else month)
        content = {"year": year, "fleet": name, "fit": fit} | ({"period": period} if period else {})
        if self.n_seasons > 1 and (timing is None or table == "discards"):
            content["season"] = season + 1
        return content if table == "discards" else content | {"month": timing}

    def _period(self, file: Tokens, table: str, fleet: str, marked: bool) -> str | None:
        """A negative month starts a super-period, and the fleet's next one ends it."""
        if not marked or table in ("mean_sizes", "morph_compositions"):
            opened = self.open_periods.get((table, fleet))
        elif not (opened := self.open_periods.pop((table, fleet), None)):
            name = f"period_{len(self.rows) + 1}"
            name += f"_{file.line}" * (name in self.late_periods)
            opened = self.open_periods[table, fleet] = name, file.line
        return opened[0] if opened else None

    def add(self, file: Tokens, table: str, row: Content) -> None:
        self.rows.append((table, file.line, row))

"""Tagged fish: releases and recaptures, and growth between the two."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.base import MAX_YEARS, Count, NotNegative, Ordinal, Part, Positive, require
from multirec.spec.morphs import growth_varies
from multirec.spec.parameters import Scalar
from multirec.spec.robust import (
    NotNegativeScalar,
    PositiveScalar,
    Robust,
    check_robust,
    stays_above,
)

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

TagSex = Literal["combined", "female", "male"]
BY_RELEASE = ("initial_loss_logit", "chronic_loss_logit", "overdispersion")
BY_FLEET = ("reporting_logit", "reporting_decay")
RETURNS_TAGS = ("fishery", "bycatch")


class TagReleaseRow(Part):
    """Fish of one age, tagged at the start of a season. `released` counts fish, not thousands.

    The last three fields name a parameter in `Tags.parameters`, in place of the common one.
    """

    year: int
    season: Ordinal = 1
    group: str
    area: Ordinal = 1
    sex: TagSex = "combined"
    age: Count
    released: Positive
    fit: bool = True
    total_weight: NotNegative = 1.0
    fleet_weight: NotNegative = 1.0
    initial_loss_logit: str | None = None
    chronic_loss_logit: str | None = None
    overdispersion: str | None = None

    @property
    def term_weights(self) -> tuple[float, float]:
        return self.total_weight, self.fleet_weight


class TagRecaptureRow(Part):
    """Tags that were returned. Rows add up, and a season and fleet with no row had none."""

    year: int
    season: Ordinal = 1
    fleet: str
    group: str
    recaptured: NotNegative


class TagIncrementRow(Part):
    """One fish, recaptured in `year`."""

    year: int
    sex: TagSex = "combined"
    length_released: Positive
    length_recaptured: Positive
    years_at_liberty: Positive
    fit: bool = True


class FleetTags(Part):
    """Names in `Tags.parameters`, which a fleet has in place of the common parameters."""

    reporting_logit: str | None = None
    reporting_decay: str | None = None


class Tags(Part):
    """How recaptures are fitted. By default no tag is lost, all are reported, and they are Poisson.

    The season of release is period 0, and each later season is a period. Fitting starts after
    `mixing_years`, or else in period `mixing_seasons`. Period `pooled_from` takes all later ones.
    Recaptures after `last_year` are not fitted. `overdispersion` is the variance over the mean.
    With `lost_on_sex_change`, a release of one sex returns only the fish that still have that sex.
    """

    mixing_years: Count = 0
    mixing_seasons: Count = 0
    pooled_from: Annotated[int, Field(ge=0, le=MAX_YEARS)] | None = None
    last_year: int | None = None
    lost_on_sex_change: bool = False
    initial_loss_logit: Scalar | None = None
    chronic_loss_logit: Scalar | None = None
    overdispersion: Scalar | None = None
    reporting_logit: Scalar | None = None
    reporting_decay: Scalar | None = None
    parameters: dict[str, Scalar] = {}

    def first_period(self, n_seasons: int) -> int:
        """The first that is fitted."""
        return self.mixing_years * n_seasons + self.mixing_seasons

    def parameter(self, role: str, owner: TagReleaseRow | FleetTags) -> Scalar | None:
        name = getattr(owner, role)
        return getattr(self, role) if name is None else self.parameters[name]

    @model_validator(mode="after")
    def _check(self) -> Self:
        both = self.mixing_years and self.mixing_seasons
        require(not both, "give mixing_years or mixing_seasons, not both.")
        for name in set(self.parameters) & {*BY_RELEASE, *BY_FLEET}:
            require(False, f'"{name}" is the name of a common parameter. Choose another.')
        return self


class TagGrowth(Part):
    """How growth increments are fitted. Parameters that are left out are estimated, but for `cv`
    (0) and `correlation` (1).

    "increment" grows each fish on from its length at release, with the variance
    sd^2 + (cv * increment)^2. "age_based" takes both lengths from the model's length at age, with a
    lognormal age at release. `sd` is then the error of measurement, and `correlation` is that of
    a fish's deviations from the mean length, one year apart.
    """

    form: Literal["increment", "age_based"] = "increment"
    sd: PositiveScalar | None = None
    cv: NotNegativeScalar | None = None
    median_age: PositiveScalar | None = None
    age_sd: PositiveScalar | None = None
    correlation: PositiveScalar | None = None
    robust: Robust | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in (
            ("cv",) if self.form == "age_based" else ("median_age", "age_sd", "correlation")
        ):
            require(not getattr(self, name), f'the form "{self.form}" has no {name}. Remove it.')
        if rho := self.correlation:
            most = rho.upper if rho.phase else rho.value
            require(most is not None and most <= 1, "keep the correlation to at most 1.")
        check_robust(self.robust, False, not self.sd or bool(self.sd.phase))
        return self


def tag_problems(spec: "Specification") -> Iterator[str]:
    tags, data = spec.tags, spec.data
    if tags is None and (data.tag_releases or any(f.tags != FleetTags() for f in spec.fleets)):
        yield "tags: add a [tags] table, with the rates of loss and reporting."
    elif tags is not None:
        yield from _settings(spec, tags)
        yield from _releases(spec, tags)
    yield from _recaptures(spec)
    yield from _increments(spec)


def _settings(spec: "Specification", tags: Tags) -> Iterator[str]:
    if tags.last_year is not None and tags.last_year < spec.years[0]:
        yield f"tags.last_year: it is before {spec.years[0]}. Give a calendar year."
    if tags.pooled_from is not None and tags.pooled_from < tags.first_period(spec.n_seasons):
        yield (
            "tags: pooled_from is below mixing_years or mixing_seasons, so no recapture would be "
            "fitted. Raise it."
        )
    for fleet in spec.fleets:
        for name in (name for _, name in fleet.tags if name is not None):
            if fleet.kind not in RETURNS_TAGS:
                yield f'fleet "{fleet.name}": a {fleet.kind} has no catch, so it returns no tags.'
            elif name not in tags.parameters:
                yield f'fleet "{fleet.name}": tags.parameters has no "{name}". Add it.'
    named = {row.overdispersion for row in spec.data.tag_releases}
    scalars = {f"parameters.{name}": s for name, s in tags.parameters.items() if name in named}
    for name, scalar in (scalars | {"overdispersion": tags.overdispersion}).items():
        if scalar and not stays_above(scalar, 1, reaches=True):
            yield (
                f"tags.{name}: overdispersion is the variance over the mean. Give a value of 1 or "
                "more, and with a phase a lower bound of 1 or more."
            )


def _releases(spec: "Specification", tags: Tags) -> Iterator[str]:
    seen = set()
    for i, row in enumerate(spec.data.tag_releases):
        place = f"tag_releases, row {i + 1}"
        if row.group in seen:
            yield f'{place}: the group "{row.group}" has a row already. Give each release a name.'
        seen.add(row.group)
        if not spec.years[0] <= row.year <= spec.years[1]:
            yield f"{place}: {row.year} is outside the model's years."
        if row.season > spec.n_seasons:
            yield f"{place}: its season is {row.season}, but there are {spec.n_seasons}."
        if row.area > spec.areas:
            yield f"{place}: its area is {row.area}, but there are {spec.areas}."
        if row.sex == "male" and spec.sexes == 1:
            yield f"{place}: it has males, but the model has one sex."
        if row.age > spec.max_age:
            yield f"{place}: its age is above max_age. Give {spec.max_age}, the plus group."
        for name in (getattr(row, role) for role in BY_RELEASE):
            if name is not None and name not in tags.parameters:
                yield f'{place}: tags.parameters has no "{name}". Add it, or empty the cell.'


def _recaptures(spec: "Specification") -> Iterator[str]:
    releases = {row.group: row for row in spec.data.tag_releases}
    fisheries = {fleet.name: fleet for fleet in spec.fleets if fleet.kind in RETURNS_TAGS}
    for i, row in enumerate(spec.data.tag_recaptures):
        place, release = f"tag_recaptures, row {i + 1}", releases.get(row.group)
        if release is None:
            yield f'{place}: no release has the group "{row.group}". Add it to tag_releases.'
        elif (row.year, row.season) < (release.year, release.season):
            when = f"season {release.season} of " * (spec.n_seasons > 1) + str(release.year)
            yield f"{place}: {row.year} is before the release, in {when}. Correct it."
        if row.season > spec.n_seasons:
            yield f"{place}: its season is {row.season}, but there are {spec.n_seasons}."
        if row.year > spec.years[1]:
            yield f"{place}: {row.year} is outside the model's years."
        if row.fleet not in fisheries:
            yield f'{place}: no fishery is named "{row.fleet}".'
        elif release and not spec.movement and fisheries[row.fleet].area != release.area:
            yield (
                f'{place}: "{row.fleet}" does not fish in area {release.area}, where these tags '
                "were released, and fish do not move. Delete the row, or add movement."
            )


def _increments(spec: "Specification") -> Iterator[str]:
    rows, growth, options = spec.data.tag_increments, spec.growth, spec.tag_growth
    if not rows:
        return
    if options is None:
        yield "tag_growth: add a [tag_growth] table. An empty one gives the default likelihood."
    if growth is None or growth_varies(spec):
        yield "tag_growth: increments need a growth curve that does not vary in time."
        return
    structures = {
        "growth patterns": spec.growth_patterns,
        "platoons": spec.platoons,
        "several times of settlement": len(spec.settlement_times) > 1,
        "a k that differs by age": growth.k_ages,
        "a k that differs by season": spec.seasonal_effects and spec.seasonal_effects.k,
        "seasons as years": spec.calendar.seasons_as_years,
    }
    for name in (name for name, used in structures.items() if used):
        yield f"tag_growth: increments cannot be fitted in a model with {name}. Remove them."
    curves = (growth.male.length_young, growth.male.length_old, growth.male.k, growth.male.shape)
    needs_sex = any(curves) and not (options and options.form == "age_based")
    for i, row in enumerate(rows):
        place = f"tag_increments, row {i + 1}"
        if row.year > spec.years[1]:
            yield f"{place}: {row.year} is outside the model's years."
        if row.sex == "male" and spec.sexes == 1:
            yield f"{place}: it has males, but the model has one sex."
        if row.sex == "combined" and row.fit and needs_sex:
            yield f'{place}: the sexes grow differently. Give its sex, or use the form "age_based".'
        if row.years_at_liberty > 2 * spec.max_age:
            yield f"{place}: years_at_liberty is over twice max_age. Give years, not days."

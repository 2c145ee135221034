"""The data, as tables of rows, and the one list of the types of data.

A row with no month samples the catch through its season. A row with `fit` false has an expected
value but no likelihood. `part` says which of the selected fish were sampled.
"""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import Field, model_validator

from multirec.spec.base import Count, Month, NotNegative, Ordinal, Part, Positive, Rising, require
from multirec.spec.compositions import SizeMethod
from multirec.spec.cpue import CpueRow
from multirec.spec.groups import Group
from multirec.spec.tags import TagIncrementRow, TagRecaptureRow, TagReleaseRow

Sex = Literal["combined", "female", "male", "both"]
CatchPart = Literal["all", "discarded", "retained"]
Axis = Literal["length", "age", "size", "pattern"]  # of a row that has a value for each bin
Season = Annotated[int, Field(ge=1)]


class CatchRow(Part):
    """The retained catch of a season, in tonnes or thousands of fish. `se` is on the log scale.

    `f_method` overrides `Fishing.method` for this row, and `f` is the starting or fixed F.
    """

    year: int
    season: Season = 1
    fleet: str
    catch: NotNegative
    se: Positive = 0.01
    f_method: Literal["hybrid", "estimated", "fixed"] | None = None
    f: NotNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.f_method != "fixed" or self.f is not None, "a fixed F needs a value in f.")
        return self


class Observation(Part):
    year: int
    fleet: str
    fit: bool = True


class Pooled(Observation):
    """A fleet's rows with one `period` share an expected value: their mean by `period_weight`.

    One of them holds the data, and the others have `fit` false.
    """

    period: str | None = None
    period_weight: NotNegative = 1.0


class Sample(Observation):
    """`season` is that of a row without a month. A month implies its own."""

    month: Month | None = None
    season: Season = 1


class IndexRow(Pooled, Sample):
    """An index of abundance. `se` is on the log scale, except under a normal error."""

    value: float
    se: NotNegative


class DiscardRow(Pooled):
    season: Season = 1
    value: NotNegative
    se: NotNegative


class MeanSizeRow(Sample):
    """The mean weight or length of a sample."""

    part: CatchPart = "all"
    quantity: Literal["weight", "length"] = "weight"
    value: NotNegative
    cv: NotNegative


class LengthRow(Pooled, Sample):
    """Counts or shares by bin. For the sex "both", the females' bins precede the males'."""

    axis: ClassVar[Axis] = "length"

    sex: Sex = "combined"
    part: CatchPart = "all"
    sample_size: NotNegative
    values: list[NotNegative]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(not self.fit or sum(self.values) > 0, "the sample has no fish. Remove the row.")
        return self


class AgeRow(LengthRow):
    """An age composition, read with a named ageing error or exactly.

    `length_from` and `length_to` make it conditional on length: they are the lower edges of the
    first and last population length bins that were sampled.
    """

    axis: ClassVar[Axis] = "age"

    ageing_error: str | None = None
    length_from: float | None = None
    length_to: float | None = None


class SizeCompositionRow(LengthRow):
    """A composition in the bins of one of `Data.size_methods`."""

    axis: ClassVar[Axis] = "size"

    method: str


class MorphCompositionRow(LengthRow):
    """The fish of each growth pattern in a sample."""

    axis: ClassVar[Axis] = "pattern"


class SizeAtAgeRow(Pooled, Sample):
    """Mean length or weight by age bin, with the number of fish behind each mean.

    For the sex "both", the females' bins precede the males'. A mean or count of 0 is not fitted.
    """

    axis: ClassVar[Axis] = "age"

    sex: Literal["female", "male", "both"] = "female"
    part: CatchPart = "all"
    quantity: Literal["length", "weight"] = "length"
    ageing_error: str | None = None
    values: list[NotNegative]
    counts: list[NotNegative]


class NumbersAtAgeRow(Sample):
    """A fishery's catch in thousands, or a survey's index, at one age or from it to `last_age`."""

    part: ClassVar[CatchPart] = "all"

    age: Count
    last_age: Count | None = None
    value: NotNegative


class AtAgeRow(Part):
    """Empirical values by age from 0. A row holds from its year until the next row of its kind.

    "weight" is at the start of the year, and "spawning_output" is maturity times fecundity.
    "fleet_weight" is the weight in one fleet's catch, or in every fleet that has no rows of its
    own. Males without rows have the females' values. A row holds for every `season`, growth
    `pattern` and time of `settlement` unless it names one. A season's "weight" is at its start.

    Likewise by fleet, "retained_share" is the share of the caught fish that is landed, and
    "retained_weight" their weight. The others die. "natural_mortality" serves the empirical form.
    "m_before_spawning" and "f_before_spawning" are shares of a year's M and F, and take the place
    of the month of spawning.
    """

    axis: ClassVar[Axis] = "age"

    year: int
    quantity: Literal[
        "weight",
        "fleet_weight",
        "spawning_output",
        "natural_mortality",
        "m_before_spawning",
        "f_before_spawning",
        "retained_share",
        "retained_weight",
    ]
    fleet: str | None = None
    sex: Literal["female", "male"] = "female"
    season: Ordinal | None = None
    pattern: Ordinal | None = None
    settlement: Ordinal | None = None
    values: list[NotNegative]

    def holds_for(self, group: Group) -> bool:
        """Whether it covers this group's growth pattern and settlement."""
        of_pattern = self.pattern in (None, group.pattern + 1)
        return of_pattern and self.settlement in (None, group.settlement + 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        of_fleet = self.quantity.startswith(("fleet", "retained"))
        require(of_fleet or not self.fleet, "only fleet_weight and what is retained have a fleet.")
        is_share = self.quantity.endswith(("share", "before_spawning"))
        require(not is_share or max(self.values, default=0) <= 1, "give shares from 0 to 1.")
        return self


class CovariateRow(Part):
    year: int
    name: str
    value: float
    se: NotNegative | None = None


class AgeingError(Part):
    """The mean and sd of the age that is read, for each true age from 0.

    The default mean is the true age plus 0.5, which is unbiased.
    """

    mean: list[float] | None = None
    sd: list[Positive]


@dataclass(frozen=True)
class DataType:
    """Marks a table of `Data` that the model predicts, and says what other code must know of it.

    `model` names its module and class in model/observations/, so that files are read without JAX.
    `unit` and `title` label its figures, and `adjustment` is its field in a fleet's `adjustments`.
    `terms` are its terms in the objective. The title and the term are by default the table's name.
    A table with many records a year is shown `by_year`, as their "mean" or "sum". With `hindcast`,
    each peel of a retrospective analysis predicts the next year's rows.
    """

    model: str
    unit: str
    adjustment: str = ""
    title: str = ""
    terms: tuple[str, ...] = ()
    by_year: Literal["mean", "sum"] | None = None
    hindcast: bool = False


class Data(Part):
    """The tables. Bins are lower edges, and the first and last bins take all fish beyond them.

    `compositions_like_stock_synthesis` follows that program where it bins or scales compositions
    inconsistently. docs/size-compositions.md lists the places.
    """

    length_bins: Rising = []
    age_bins: Rising = []
    size_methods: dict[str, SizeMethod] = {}
    compositions_like_stock_synthesis: bool = False
    mean_size_degrees_of_freedom: Positive = 30.0
    catch: Annotated[
        list[CatchRow], DataType("catch:Catches", "Catch (own units)", title="catches")
    ] = []
    indices: Annotated[
        list[IndexRow], DataType("indices:Indices", "Index (own units)", "index_sd", hindcast=True)
    ] = []
    discards: Annotated[
        list[DiscardRow], DataType("discards:Discards", "Discards (own units)", "discard_sd")
    ] = []
    mean_sizes: Annotated[
        list[MeanSizeRow], DataType("sizes:MeanSizes", "Mean (kg or cm)", "mean_size_cv")
    ] = []
    lengths: Annotated[
        list[LengthRow],
        DataType("compositions:Lengths", "Mean length (cm)", "length_sample_size", hindcast=True),
    ] = []
    ages: Annotated[
        list[AgeRow],
        DataType("compositions:Ages", "Mean age (years)", "age_sample_size", hindcast=True),
    ] = []
    size_compositions: Annotated[
        list[SizeCompositionRow],
        DataType("size_compositions:Sizes", "Mean size", "size_sample_size", hindcast=True),
    ] = []
    morph_compositions: Annotated[
        list[MorphCompositionRow],
        DataType("compositions:Morphs", "Mean growth pattern", "morph_sample_size"),
    ] = []
    sizes_at_age: Annotated[
        list[SizeAtAgeRow],
        DataType(
            "sizes:SizesAtAge", "Mean (kg or cm)", "size_at_age_sample_size", "mean sizes at age"
        ),
    ] = []
    numbers_at_age: Annotated[
        list[NumbersAtAgeRow],
        DataType("numbers_at_age:NumbersAtAge", "Numbers (own units)", hindcast=True),
    ] = []
    cpue: Annotated[
        list[CpueRow],
        DataType("cpue:CpueRecords", "Catch per record", title="catch records", by_year="mean"),
    ] = []
    tag_releases: Annotated[
        list[TagReleaseRow],
        DataType(
            "tags:TagRecaptures",
            "Tags recaptured",
            title="tag recaptures",
            terms=("tag_totals", "tag_fleets"),
            by_year="sum",
        ),
    ] = []
    tag_recaptures: list[TagRecaptureRow] = []
    tag_increments: Annotated[
        list[TagIncrementRow],
        DataType(
            "increments:TagIncrements",
            "Mean length (cm)",
            title="lengths of recaptured fish",
            by_year="mean",
        ),
    ] = []
    at_age: list[AtAgeRow] = []
    covariates: list[CovariateRow] = []

    def bins(self, table: str, row: Any = None) -> list[float]:
        """The bins of an observed table, or none if its rows hold a single value.

        Those of sizes and of growth patterns, which count from 1, are a given `row`'s.
        """
        axis = getattr(ROW_CLASSES[table], "axis", None)
        if axis in ("length", "age"):
            return getattr(self, f"{axis}_bins")
        if not (axis and row):
            return []
        if axis == "size":
            return self.size_methods[row.method].bins
        return [*range(1, len(row.values) // (1 + (row.sex == "both")) + 1)]


ROW_CLASSES: dict[str, type[Part]] = {
    table: row
    for table, field in Data.model_fields.items()
    for row in get_args(field.annotation)
    if get_origin(field.annotation) is list and issubclass(row, Part)
}
DATA_TYPES: dict[str, DataType] = {
    table: replace(
        entry, title=entry.title or table.replace("_", " "), terms=entry.terms or (table,)
    )
    for table, field in Data.model_fields.items()
    for entry in field.metadata
    if isinstance(entry, DataType)
}


def options_of(fleet: Part, table: str) -> Any:
    """A fleet's options for a type of data, if it has any. They have the table's name."""
    return getattr(fleet, "index" if table == "indices" else table, None)


def row_options(data: Data, fleet: Part, table: str, row: Any) -> Any:
    """The options under which a row is fitted. A composition's go by its part of the catch."""
    if not isinstance(row, LengthRow):
        return options_of(fleet, table)
    if isinstance(row, SizeCompositionRow):
        return data.size_methods[row.method].for_part(row.part)
    return options_of(fleet, table).for_part(row.part)


def tables_with(column: str) -> list[str]:
    """The types of data whose rows have a column, such as "month"."""
    return [table for table in DATA_TYPES if column in ROW_CLASSES[table].model_fields]


OBSERVATION_TABLES = [table for table, row in ROW_CLASSES.items() if issubclass(row, Observation)]
COMPOSITION_TABLES = [table for table, row in ROW_CLASSES.items() if issubclass(row, LengthRow)]

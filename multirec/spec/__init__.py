"""The specification of an age-structured stock. Every reader produces one.

Units: lengths in cm, weights in kg, numbers in thousands, biomass in tonnes. Months run from 1
(the start of January) to just under 13. Year ranges include both ends.
"""

from multirec.spec.at_age import NumbersAtAgeOptions, SelectivityDrift
from multirec.spec.biology import (
    Fecundity,
    Growth,
    GrowthCurve,
    Maturity,
    NaturalMortality,
    Weight,
    WeightCurve,
)
from multirec.spec.compositions import CompositionOptions
from multirec.spec.cpue import CpueOptions, CpueRow
from multirec.spec.edits import describe, with_deviations, with_estimated
from multirec.spec.fleets import (
    Adjustments,
    Ballpark,
    DiscardOptions,
    Fishing,
    Fleet,
    FleetWeights,
    Index,
    InitialFishing,
)
from multirec.spec.joint_priors import JointPrior
from multirec.spec.morphs import GrowthPattern, Movement, Platoons, SexChange
from multirec.spec.parameters import (
    Block,
    Blocks,
    CovariateEffect,
    Parameter,
    ParameterDeviations,
    Prior,
    Scalar,
    Trend,
    named_parameters,
)
from multirec.spec.recruitment import (
    BiasRamp,
    DeviationPeriod,
    LateRecruitment,
    Recruitment,
    RecruitmentDeviations,
)
from multirec.spec.robust import Robust, SizeOptions
from multirec.spec.selectivity import (
    DiscardMortality,
    Retention,
    Selectivity,
    SelectivityDeviations,
    SexOffset,
)
from multirec.spec.settlements import Settlement
from multirec.spec.stock import Reporting, Specification, Weights
from multirec.spec.tables import (
    AgeingError,
    AgeRow,
    AtAgeRow,
    CatchRow,
    CovariateRow,
    Data,
    DiscardRow,
    IndexRow,
    LengthRow,
    MeanSizeRow,
    NumbersAtAgeRow,
    SizeAtAgeRow,
)
from multirec.spec.tags import (
    TagGrowth,
    TagIncrementRow,
    TagRecaptureRow,
    TagReleaseRow,
    Tags,
)

__all__ = [
    "Adjustments",
    "AgeRow",
    "AgeingError",
    "AtAgeRow",
    "Ballpark",
    "BiasRamp",
    "Block",
    "Blocks",
    "CatchRow",
    "CompositionOptions",
    "CovariateEffect",
    "CovariateRow",
    "CpueOptions",
    "CpueRow",
    "Data",
    "DeviationPeriod",
    "DiscardMortality",
    "DiscardOptions",
    "DiscardRow",
    "Fecundity",
    "Fishing",
    "Fleet",
    "FleetWeights",
    "Growth",
    "GrowthCurve",
    "GrowthPattern",
    "Index",
    "IndexRow",
    "InitialFishing",
    "JointPrior",
    "LateRecruitment",
    "LengthRow",
    "Maturity",
    "MeanSizeRow",
    "Movement",
    "NaturalMortality",
    "NumbersAtAgeOptions",
    "NumbersAtAgeRow",
    "Parameter",
    "ParameterDeviations",
    "Platoons",
    "Prior",
    "Recruitment",
    "RecruitmentDeviations",
    "Reporting",
    "Retention",
    "Robust",
    "Scalar",
    "Selectivity",
    "SelectivityDeviations",
    "SelectivityDrift",
    "Settlement",
    "SexChange",
    "SexOffset",
    "SizeAtAgeRow",
    "SizeOptions",
    "Specification",
    "TagGrowth",
    "TagIncrementRow",
    "TagRecaptureRow",
    "TagReleaseRow",
    "Tags",
    "Trend",
    "Weight",
    "WeightCurve",
    "Weights",
    "describe",
    "named_parameters",
    "with_deviations",
    "with_estimated",
]

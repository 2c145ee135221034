"""Every option changes nothing at its neutral value, and every weight scales its own term.

Each shape of model costs a compilation, so neutral values are tried together, and one at a time
only to name the one at fault.
"""

from typing import get_args

import numpy as np
import pytest
from more_data_stock import content, free
from numpy.testing import assert_allclose
from small_stock import edited

from multirec.model.compiled import Model
from multirec.spec import Data, FleetWeights, Specification, TagReleaseRow, Weights
from multirec.spec.base import Part
from multirec.spec.benchmarks import Benchmarks
from multirec.stocks.age_structured import AgeStructuredStock

YEARS, LATE = (2001, 2006), [0.5, -0.7]
LOGISTIC = {"form": "logistic", "parameters": {"inflection": 30, "width": 8}}
BASE = edited(
    content(),
    {
        "natural_mortality.male": 0.3,
        "growth.plus_group_mixes": False,
        "recruitment.log_r0": free(8, 2, 12) | {"prior": {"mean": 7, "sd": 1}},
        "recruitment.deviations": {
            "main": {"years": (2001, 2004), "phase": 1, "values": [0.3, -0.2, 0.1, 0.4]},
            "late": {"years": (2005, 2006), "phase": 1, "values": LATE},
        },
        "fleets.0.length_selectivity": LOGISTIC,
        "fleets.1.length_selectivity": LOGISTIC,
        "fleets.1.retention": {"inflection": 20, "width": 2},
        "fleets.2.index.q": -7,
        "fleets.2.index.robust": None,
        "data.covariates": [{"year": 2001 + i, "name": "sst", "value": i % 3} for i in range(6)],
    },
)
ZERO_SLOPE = {"covariate": "sst", "slope": 0}
DRIVER = {"years": YEARS, "effects": {"sst": {"slope": [0]}}, "scaling": "covariates"}
REGIME = {"sst": {"form": "regime", "slope": [0], "midpoint": 1, "width": 1}}
GROWTH = BASE["growth"]["female"]
PLAIN_GROWTH = GROWTH | {"k": 0.4}


def blocks(value, form, own):
    return {"value": value, "blocks": {"form": form, "periods": [{"years": (2003, 2004)} | own]}}


def deviations(value, form, **more):
    own = {"form": form, "years": (2002, 2004), "sd": 0.3} | more
    return {"value": value, "lower": value - 1, "upper": value + 1, "deviations": own}


def covariate(value, form, **more):
    own = ZERO_SLOPE | {"form": form} | more
    return {"value": value, "lower": value - 1, "upper": value + 1, "covariate": own}


# Each entry of a group is one option. The options of a group go together.
NEUTRAL = {
    "additions": [
        {"recruitment.autocorrelation": 0},
        {"recruitment.regime": 0},
        {"recruitment.initial_on_curve": True},
        {"recruitment.area_logits": [0.7]},
        {"recruitment.late": {"first_year": 2005}},
        {"recruitment.deviations.bias_ramp": {"years": (1990, 1995, 2010, 2015)}},
        {"recruitment.deviations.late.bias_adjustment": [1, 1]},
        {"recruitment.deviations.early": {"years": (1998, 2000)}},
        {"fraction_female": 0.5},
        {"priors_on_fixed": True},
        {"like_stock_synthesis": True},
        {"growth.male": PLAIN_GROWTH | {"length_old": 50}},
        {"weight.male": BASE["weight"]["female"]},
        {"other_parameters": {"spare": 3}},
        {"overdispersion": {"spare": 3}},
        {"ageing_errors": {"exact": {"mean": list(np.arange(7) + 0.5), "sd": [1e-3] * 7}}}
        | {"data.ages.0.ageing_error": "exact"},
        {"data.ages.1.length_from": 10, "data.ages.1.length_to": 70},
        {"data.lengths.0.period": "alone", "data.lengths.0.period_weight": 3},
        {"data.catch.0.f_method": "hybrid"},
        {"fishing.max_f": 3},
        {"fishing.ballpark": {"year": 2003, "f": 0.2}, "weights.f_ballpark": 0},
        {"reporting.f_ages": (3, 3)},
        {"benchmarks": {}},
        {"fleets.1.catch_multiplier": 1},
        {"fleets.0.initial_f": 0},
        {"fleets.0.discard_mortality": {"level": 1}},
        {
            "fleets.1.discard_mortality": {
                "level": 1,
                "inflection": 30,
                "width": 2,
                "male_offset": 0,
            }
        },
        {"fleets.0.retention.male_offset": 0, "fleets.0.retention.asymptote": 100},
        {f"fleets.1.retention.dome_{k}": v for k, v in (("inflection", 1e3), ("width", 1))}
        | {"fleets.1.retention.dome_male_offset": 0},
        {"fleets.0.age_selectivity.range": (0, 6)},
        {"fleets.0.age_selectivity.drift": {"first_age": 1, "sd": [0.2, 0.2]}},
        {"fleets.0.age_selectivity.offset": {"parameters": {"inflection": 0, "scale": 1}}},
        {
            "fleets.0.length_selectivity.deviations": {"years": (2002, 2003), "first_size": 20}
            | {"sd": [0.5, 0.5], "phase": 2, "values": [[0, 0]] * 2, "before": True, "after": True}
        },
        {"fleets.2.index.power": 0, "fleets.2.index.offset": 0, "fleets.2.index.extra_sd": 0},
        {"fleets.0.numbers_at_age.correlation": 0},
        {"fleets.0.cpue.quantity": "biomass"},
        {"fleets.2.mean_sizes.sd_multiplier": 1, "fleets.2.discards.sd_multiplier": 1},
        {"fleets.1.tags": {"reporting_logit": "half", "reporting_decay": "slow"}}
        | {"tags.parameters.half": 0.5, "tags.parameters.slow": -0.1},
        {"tags.last_year": 2006},
        {"tag_growth.sd": free(44 / 20, 0.01, 44)},
    ],
    "variation in time": [
        {"recruitment.autocorrelation": free(0, -0.9, 0.9)},
        {"recruitment.driver": "warm", "environment.warm": DRIVER},
        {"recruitment.regime": blocks(0, "replace", {"value": 0})},
        {"maturity.midpoint": blocks(40, "add", {"value": 0})},
        {"maturity.slope": blocks(-0.3, "multiply", {"value": 0})},
        {"weight.female.exponent": blocks(3, "cumulative", {"value": 0})},
        {"fecundity.a": {"value": 1, "trend": {"final": 1, "midpoint": 2003, "width": 2}}}
        | {"fecundity.a.trend.last_year": 2006},
        {"fecundity.b": covariate(0, "add")},
        {"weight.female.scale": covariate(1e-5, "multiply")},
        {"fleets.0.retention.width": covariate(0.5, "logistic", midpoint=1)},
        {"fleets.0.retention.inflection": covariate(2.5, "bounded")},
        {"fleets.0.index.q": deviations(-7, "add", phase=2, values=[0, 0, 0], persist=True)},
        {"fleets.1.retention.width": deviations(2, "multiply")},
        {"fleets.1.retention.inflection": deviations(20, "random_walk")},
        {"fleets.2.index.q": deviations(-7, "mean_reverting", autocorrelation=0.5)},
        {"fraction_female": deviations(0.5, "bounded")},
        {"natural_mortality.male": {"value": 0.3, "driver": "cold"}}
        | {"environment.cold": DRIVER | {"effects": REGIME, "process_error": {"sd": 0.1}}},
    ],
    "structure": [
        {"settlements": [{"pattern": 1, "area": 1, "month": 1, "age": 0, "logit": 0.4}]},
        {"recruitment.pattern_logits": [0.3], "recruitment.time_logits": [-0.2]},
        {"recruitment.update_years": [2003]},
        {"recruitment.cycle": {"effects": [0, 0]}},
        {"recruitment.calendar": {"model_year": 2001, "year": 2001, "months": 12}},
        {
            f"seasonal_effects.{sex}_weight_{name}": [0]
            for sex in ("female", "male")
            for name in ("scale", "exponent")
        },
    ],
    "forms that nest": [
        {"recruitment.autocorrelation": 1e-9},
        {"recruitment.form": "shepherd", "recruitment.shape": 1},
        {"growth.form": "richards", "growth.female.shape": 1},
        {"natural_mortality.female": [0.3] * 7, "natural_mortality.male": ["female"] * 7}
        | {
            "natural_mortality.form": "by_age",
            "joint_priors.0.logged": ["natural_mortality.female.1"],
        }
        | {"joint_priors.0.parameters.0": "natural_mortality.female.1"},
        {"fecundity": {"form": "weight_power", "a": 1, "b": 1}},
        {"fleets.1.length_selectivity": {"form": "mirror", "fleet": "trawl"}},
        {"fleets.2.index": {"mirror": "trawl", "mirror_offset": 0}},
        {"fleets.2.age_selectivity": {"form": "random_walk", "values": [0] * 6}}
        | {"fleets.2.age_selectivity.reference": (1, 3)},
        {"data.lengths.1.part": "retained"},
        {"maturity.first_age": 0},
    ],
}
# Options that are off by default, and that change the model whatever value switches them on
NO_NEUTRAL_VALUE = {
    "Specification": "growth weight maturity tags tag_growth joint_priors length_bins",
    "Scalar": "lower upper phase prior",
    "NaturalMortality": "ages male",
    "Growth": "age_old",
    "GrowthCurve": "length_young length_old k spread_young spread_old",
    "Maturity": "midpoint slope values",
    "Recruitment": "steepness z_fraction deviations",
    "RecruitmentDeviations": "late",
    "DeviationPeriod": "phase values",
    "LateRecruitment": "mean_years",
    "Driver": "information",
    "Fleet": "log_f initial_catch retention numbers_at_age cpue",
    "Selectivity": "parameters knots rises_from level_from",
    "Retention": "inflection width fleet",
    "Index": "degrees_of_freedom q robust",
    "DiscardOptions": "degrees_of_freedom robust",
    "ShareOptions": "overdispersion tail robust",
    "NumbersAtAgeOptions": "robust",
    "SizeOptions": "robust",
    "CpueOptions": "categorical continuous unused q sd dispersion robust",
    "Robust": "share range degrees_of_freedom",
    "Tags": "pooled_from parameters",
    "TagGrowth": "median_age age_sd robust",
    "JointPrior": "covariance sds correlation logged",
}
# Options that need seasons, areas, morphs or data that the base stock cannot take. The tests of
# biology, structures and Stock Synthesis's options hold them to closed forms and to that program.
HELD_ELSEWHERE = {
    "Specification": "ageing_curves growth_patterns movement platoons sex_change",
    "AgeingCurve": "bias_old bias_power bias_young sd_power",
    "CompositionOptions": "discarded retained",
    "Fleet": "initial_seasons predation predation_seasons",
    "Growth": "k_ages",
    "GrowthCurve": "k_multipliers",
    "GrowthPattern": "fraction_female",
    "Index": "mirror_year parameter",
    "InitialFishing": "catch",
    "MortalityShape": "exponent length midpoint slope",
    "MovementRate": "ages old pattern season",
    "PatternFecundity": "a b",
    "PatternMaturity": "midpoint slope values",
    "PatternMortality": "female male",
    "PatternWeight": "female male",
    "Recruitment": "derived_priors inflection log_alpha log_beta log_r0 minimum",
    "RecruitmentDeviations": "forecast",
    "SeasonalEffects": "k",
    "Selectivity": "moving_knots omitted",
    "SexChange": "season",
    "SexOffset": "values",
}
# Where the base stock has the option on: the neutral value, and leaving it out, must agree
SWITCHED_OFF = {
    "tags.initial_loss_logit": -50,
    "tags.chronic_loss_logit": -50,
    "tags.overdispersion": 1,
    "tags.reporting_logit": 50,
    "tags.reporting_decay": 0,
    "tag_growth.correlation": 1,
    "fleets.0.discards.sd_multiplier": 1,
    "fleets.0.mean_sizes.sd_multiplier": 1,
    "fleets.0.sizes_at_age.sd_multiplier": 1,
    "growth.cohort_effect": 1,
    "tag_growth.cv": 0,
}


def spec_of(*changes):
    return Specification.model_validate(edited(BASE, {k: v for c in changes for k, v in c.items()}))


def results(*changes):
    """The terms that are not 0, and the series."""
    model = Model(spec_of(*changes))
    terms, series = model.values(model.start)
    return {name: term for name, term in terms.items() if abs(term) > 1e-9} | series


def differing(one, other):
    return [
        key
        for key in one | other
        if not np.allclose(one.get(key, 0), other.get(key, 0), rtol=1e-7, atol=1e-9)
    ]


@pytest.mark.parametrize("group", NEUTRAL)
def test_neutral_values_change_nothing(group):
    base = results()
    assert all(np.isfinite(value).all() for value in base.values())
    if changed := differing(base, results(*NEUTRAL[group])):
        faulty = [option for option in NEUTRAL[group] if differing(base, results(option))]
        pytest.fail(f"{changed} changed under {faulty}")


@pytest.mark.parametrize(
    ("setting", "left_out"),
    [
        (
            {"tag_growth.form": "age_based", "tag_growth.cv": None},
            "growth.cohort_effect tag_growth.cv",
        ),
        ({"data.tag_increments": []}, "tag_growth.correlation"),
    ],
)
def test_a_neutral_value_is_the_same_as_none(setting, left_out):
    neutral = {key: value for key, value in SWITCHED_OFF.items() if key not in left_out.split()}
    assert not differing(results(setting, neutral), results(setting, dict.fromkeys(neutral)))


def test_growth_that_varies_by_nothing_changes_nothing_unless_the_plus_group_mixes():
    fixed = {"data.tag_increments": [], "joint_priors": []}
    varying = {"growth.female.k": deviations(0.4, "multiply")}
    assert not differing(results(fixed), results(fixed, varying))
    mixing = AgeStructuredStock(spec_of(fixed, varying, {"growth.plus_group_mixes": True}))
    assert "the plus group grows longer" in " ".join(mixing.warnings)


def parts_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Part):
        yield annotation
    for argument in get_args(annotation):
        yield from parts_in(argument)


def owner(part, field):
    return next(c for c in part.__mro__[::-1] if field in getattr(c, "model_fields", ())).__name__


def optional_fields(part=Specification):
    """Those that are off by default. Any other field is neutral at its default by definition."""
    for name, field in part.model_fields.items():
        if field.default in (None, [], {}):
            yield owner(part, name), name
        for inner in set(parts_in(field.annotation)) - {Data, Benchmarks}:
            yield from optional_fields(inner)


def switched_on(node, base):
    if isinstance(node, Part):
        for name, value in node:
            before = getattr(base, name, None)
            if value not in (None, [], {}) and before in (None, [], {}):
                yield owner(type(node), name), name
            yield from switched_on(value, before)
    elif isinstance(node, list | dict):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            has = key in (base if isinstance(base, dict) else range(len(base or ())))
            yield from switched_on(value, base[key] if has else None)


def test_every_option_has_a_case():
    tried = {found for g in NEUTRAL.values() for found in switched_on(spec_of(*g), spec_of())}
    plain = {"data.tag_increments": []} | dict.fromkeys(SWITCHED_OFF)
    for form, unknown in (("increment", "correlation"), ("age_based", "cv")):
        own = {f"tag_growth.{unknown}": None, "tag_growth.form": form}
        tried |= set(switched_on(spec_of(plain, SWITCHED_OFF, own), spec_of(plain)))
    others = *NO_NEUTRAL_VALUE.items(), *HELD_ELSEWHERE.items()
    listed = {(part, name) for part, names in others for name in names.split()}
    assert set(optional_fields()) - tried == listed - tried
    assert listed <= set(optional_fields())


SAMPLE = {"year": 2004, "fleet": "trawl", "sample_size": 40}
EVERY_TERM = {
    "recruitment.autocorrelation": 0.4,
    "recruitment.regime": {
        "value": 0,
        "blocks": {"periods": [{"years": (2000, 2000), "value": 1}]},
    },
    "fishing.ballpark": {"year": 2003, "f": 0.5},
    "fleets.0.index.q": deviations(-7, "add", values=[1, -1, 0.5]),
    "fleets.0.initial_f": 0.05,
    "fleets.0.initial_catch": 100,
    "data.size_methods": {"market": {"bins": [20, 35, 50]}},
    "data.size_compositions": [SAMPLE | {"method": "market", "values": [1, 5, 2]}],
    "data.catch.0": {"year": 2001, "fleet": "trawl", "catch": 300, "f_method": "fixed", "f": 0.1},
}
CRASH = {"fishing": {"method": "pope", "max_f": 0.01}, "data.catch.5.catch": 3000}
MORPHS = {
    "growth_patterns": [{"natural_mortality": {"female": [0.5]}}],
    "data.morph_compositions": [SAMPLE | {"values": [3, 1]}],
    "data.tag_increments": [],
}
ROW_WEIGHTS = {"total_weight": "tag_totals", "fleet_weight": "tag_fleets"}


def weighted(name, factor):
    if name in Weights.model_fields:
        return {f"weights.{name}": factor}
    if name in FleetWeights.model_fields:
        return {f"fleets.{i}.weights.{name}": factor for i in range(len(BASE["fleets"]))}
    rows = enumerate(BASE["data"]["tag_releases"])
    return {f"data.tag_releases.{i}.{name}": factor * row.get(name, 1) for i, row in rows}


WEIGHTS = [*Weights.model_fields, *FleetWeights.model_fields]
WEIGHTS += [name for name in TagReleaseRow.model_fields if "weight" in name]


@pytest.mark.parametrize("name", WEIGHTS)
def test_a_weight_scales_its_term_and_no_other(name):
    """A weight whose term this stock lacks fails, until the stock is given that term."""
    setting = {"crash_penalty": CRASH, "morph_compositions": MORPHS}.get(name, EVERY_TERM)
    term = ROW_WEIGHTS.get(name, name)
    before = results(setting)
    assert abs(before[term]) > 1e-3
    expected = before | {term: 2.5 * before[term]}
    assert not differing(results(setting, weighted(name, 2.5)), expected)


def test_weights_of_zero_leave_no_term():
    left = results(EVERY_TERM, *(weighted(name, 0) for name in WEIGHTS))
    assert set(left) == {"ssb", "recruits", "depletion", "f", "total_biomass", "summary_biomass"}


def test_late_deviations_go_on_with_the_autoregression_once():
    steps = (np.array(LATE) - 0.4 * np.array([0.4, LATE[0]])) ** 2 / (1 - 0.4**2)
    assert_allclose(results(EVERY_TERM)["late_recruitment"], steps.sum() / (2 * 0.6**2))
    twice = results(EVERY_TERM, {"like_stock_synthesis": True})["late_recruitment"]
    assert_allclose(twice, (steps.sum() + np.square(LATE).sum()) / (2 * 0.6**2))


@pytest.mark.parametrize(
    "setting", [{"recruitment.autocorrelation": 0.4}, {"maturity.first_age": 0}]
)
def test_a_stored_model_stays_the_one_that_was_fitted(setting):
    own, theirs = spec_of(setting), spec_of(setting, {"like_stock_synthesis": True})
    released = own.model_dump_json(exclude_none=True, exclude={"like_stock_synthesis"})
    assert AgeStructuredStock.from_inputs("a", {"specification": released}).spec == theirs
    for spec in (own, theirs, spec_of(), spec_of({"like_stock_synthesis": True})):
        assert Specification.model_validate_json(spec.to_json()) == spec


def test_an_autocorrelation_that_is_counted_twice_or_not_at_all_is_warned_of():
    def warnings(*changes):
        return " ".join(AgeStructuredStock(spec_of(*changes)).warnings)

    assert "twice" not in warnings(EVERY_TERM)
    assert "penalised twice" in warnings(EVERY_TERM, {"like_stock_synthesis": True})
    idle = {"fleets.0.index.q": deviations(-7, "add", autocorrelation=0.5)}
    assert "trawl.index.q: the autocorrelation has no effect" in warnings(idle)

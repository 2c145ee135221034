import subprocess
import sys

import pytest
from pydantic import ValidationError
from small_stock import estimated, small_stock

from multirec.errors import InputError
from multirec.spec import Specification, named_parameters, with_deviations, with_estimated

NO_DEVIATIONS = {"log_r0": estimated(8, 5, 12), "steepness": 0.7}
SURVEY = {"name": "survey", "kind": "survey"}


def trawl(**fields):
    return {"fleets": [{"name": "trawl", **fields}, SURVEY]}


def phases(spec):
    return {name: parameter.phase for name, parameter in named_parameters(spec)}


def test_reading_a_model_does_not_import_jax():
    code = "import sys, multirec.spec, multirec.formats.ss3_input; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_json_is_exact():
    spec = small_stock(natural_mortality={"female": 0.1 + 0.2})
    assert Specification.model_validate_json(spec.to_json()) == spec


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("Extra inputs", {"max_ages": 3}),
        ("finite", {"natural_mortality": {"female": float("nan")}}),
        ("limit is 1000 years", {"years": (1, 10**9)}),
        ("outside the bounds", {"natural_mortality": {"female": estimated(2, 0, 1)}}),
        ("give 16 rates", {"natural_mortality": {"form": "by_age", "female": [0.2, 0.3]}}),
        ("Set sexes to 2", {"natural_mortality": {"female": 0.2, "male": 0.3}}),
        ("give growth, weight and maturity", {"maturity": None}),
        ("needs steepness", {"recruitment": {"log_r0": 8}}),
        ("Set age to 1", {"spawning_month": 3, "recruitment": NO_DEVIATIONS | {"month": 6}}),
        ('"dome" is no curve', trawl(age_selectivity={"form": "dome"})),
        ("needs the parameter inflection", trawl(age_selectivity={"form": "logistic"})),
        ("not an earlier fleet", trawl(age_selectivity={"form": "mirror", "fleet": "survey"})),
        ("cannot float", trawl(index={"error": "normal"})),
        ('no fishery is named "trawl"', {"fleets": [SURVEY]}),
        (
            "indices, row 1: 1990 is outside",
            {"data": {"indices": [{"year": 1990, "fleet": "survey", "value": 1, "se": 1}]}},
        ),
        (
            "already has a catch",
            {"data": {"catch": [{"year": 2002, "fleet": "trawl", "catch": 1}] * 2}},
        ),
    ],
)
def test_faults_are_named(words, changes):
    with pytest.raises(ValidationError, match=words):
        small_stock(**changes)


def test_estimate_frees_parameters_and_groups():
    before, after = small_stock(), with_estimated(small_stock(), ["steepness", "maturity"])
    freed = {name for name, phase in phases(after).items() if phase != phases(before)[name]}
    assert freed == {"steepness", "maturity.midpoint", "maturity.slope"}
    assert (after.recruitment.steepness.lower, after.recruitment.steepness.upper) == (0.2, 1)


def test_estimate_suggests_a_name():
    with pytest.raises(InputError, match=r'named "stepness"\. Try steepness'):
        with_estimated(small_stock(), ["stepness"])


def test_switching_deviations_on_adds_no_bias_adjustment():
    spec = with_deviations(small_stock(recruitment=NO_DEVIATIONS), sigma_r=0.35)
    deviations = spec.recruitment.deviations
    assert (deviations.main.years, spec.recruitment.sigma_r.value) == ((2001, 2020), 0.35)
    assert deviations.bias_adjustment(deviations.main) == [0] * 20


def test_overriding_deviations_keeps_what_is_not_given():
    given = {
        "early": {"years": (1999, 2000), "phase": 3, "values": [0.1, 0.2]},
        "main": {"years": (2001, 2002), "phase": 1, "values": [0.3, 0.4]},
        "sum_to_zero": True,
    }
    spec = small_stock(recruitment=NO_DEVIATIONS | {"deviations": given})
    assert with_deviations(spec, sigma_r=0.4).recruitment.deviations == spec.recruitment.deviations
    changed = with_deviations(spec, years=(2000, 2003)).recruitment
    assert (changed.deviations.early, changed.deviations.main.values) == (None, [0.2, 0.3, 0.4, 0])
    assert changed.deviations.sum_to_zero and changed.sigma_r == spec.recruitment.sigma_r


def test_deviations_beyond_the_model_are_refused():
    with pytest.raises(InputError, match=r"deviations: .*1986 to 2020"):
        with_deviations(small_stock(), years=(2001, 2025))

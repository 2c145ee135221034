"""The rarer options of selectivity and catchability give Stock Synthesis's objective."""

import warnings

import jax
import numpy as np
import pytest
from fleet_cases import FLEET_CASES, SEASONAL_CASES
from small_model import fixed, write_model
from small_stock import small_stock

from multirec.errors import FitWarning, InputError
from multirec.formats.native import read_config, write_config
from multirec.formats.ss3_input import read_model
from multirec.model.compiled import Model
from multirec.model.fleets.selectivity import plan_selectivity, selectivity
from multirec.model.parameters.table import ParameterTable
from multirec.spec import named_parameters

# Stock Synthesis 3.30.25 (commit a3081ef) at the control file's values: ss3 -maxfn 0 -phase 50.
# For the floating q it is the total that it reports, to six digits.
TOTALS = 237.833840526764, 318.495448494073, 419.925407937606, 277.448377529218, 281.756
OBJECTIVES = dict(zip(FLEET_CASES, TOTALS, strict=False))
OBJECTIVES |= dict(zip(SEASONAL_CASES, (437.758228541412, 9264.43970124359), strict=True))


def read(folder, **changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return read_model(write_model(folder, **changes))


@pytest.mark.parametrize("name", OBJECTIVES)
def test_objective_before_and_after_converting(tmp_path, name):
    spec = read(tmp_path / "ss3", **(FLEET_CASES | SEASONAL_CASES)[name])
    assert read_config(write_config(spec, tmp_path / "own")) == spec
    model, digits = Model(spec), 5e-4 if "floating" in name else 1e-7
    total = sum(model.values(model.start)[0].values())
    assert total == pytest.approx(OBJECTIVES[name], abs=digits)


def test_a_depletion_index_can_leave_only_r0_and_the_catches(tmp_path):
    spec = read(tmp_path, **FLEET_CASES["r0 alone"])
    assert [name for name, each in named_parameters(spec) if each.phase] == ["log_r0"]
    assert not any(period.phase for period in spec.recruitment.deviations.periods)
    weights = [(f.weights.catch, f.weights.indices, f.weights.lengths) for f in spec.fleets]
    assert weights == [(1, 0, 0), (1, 1, 0), (1, 0, 0)] and spec.weights.recruitment == 0


@pytest.mark.parametrize(
    "curve",
    [
        {"form": "linear"},
        {"form": "spline", "parameters": {"last_slope": -0.1}, "cut": True},
        {"form": "spline", "parameters": {"first_slope": 0.4}, "reference": (3, 5)},
    ],
)
def test_moving_knots_give_the_curve_of_fixed_ones(curve):
    curve = curve | {"values": [0.1, 0.9, 0.5, 0.6]}
    knots = [1.5, 3, 6.2, 9.5]
    fleets = [{"name": k, "age_selectivity": curve | {k: knots}} for k in ("knots", "moving_knots")]
    spec = small_stock(fleets=fleets, data={})
    table = ParameterTable(spec)
    plan = plan_selectivity(spec, "age", table)
    fixed, moving = np.array(jax.jit(selectivity)(np.array(table.start), plan))[0, plan.state[0]]
    np.testing.assert_allclose(moving, fixed, atol=1e-12)


def test_deviations_of_a_mirror_have_their_sd_twice_and_their_mean_in_other_years(tmp_path):
    spec = read(tmp_path, age_types="0 0 0 0\n12 0 0 0\n15 0 0 2\n")
    given = spec.model_dump()
    changes = {"years": (2003, 2004), "first_size": 2, "sd": [0.5], "values": [[1], [3]]}
    given["fleets"][2]["age_selectivity"]["deviations"] = changes | {"after": "mean"}
    spec = type(spec).model_validate(given)
    table = ParameterTable(spec)
    plan = plan_selectivity(spec, "age", table)
    values = np.array(table.start)
    source, mirror = np.array(jax.jit(selectivity)(values, plan))[0, plan.state[:5, 1:].T, 0, 2]
    np.testing.assert_allclose(np.log(mirror / source), [0, 0, 0.5, 1.5, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {
                "length_types": "6 0 0 9\n0 0 0 0\n1 0 0 0\n",
                "trawl_length": fixed(18, 30, *[0] * 9),
            },
            "knots that are closer than the length bins",
        ),
        (
            {"age_types": "44 0 0 2\n12 0 0 0\n10 0 0 0\n", "trawl_age": fixed(1, 3, 6, *[0] * 5)},
            "reference ages go beyond the walk's last age",
        ),
        (
            {
                "index_units": "1 0 0 0\n2 0 0 0\n3 35 -1 0\n",
                "q_setup": "3 1 1 0 0 0\n-9999 0 0 0 0 0\n",
            },
            "deviation vector 1, but 0 parameters have deviations",
        ),
    ],
)
def test_what_cannot_be_followed_is_refused_at_its_line(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"control.ss, line \d+: .*{message}"):
        read(tmp_path, **changes)

"""Each curve, kind of deviation and way of sharing recruits gives Stock Synthesis's objective."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recruitment_cases import CASES
from small_model import write_model

from multirec.formats.ss3_input import read_model
from multirec.model.compiled import Model
from multirec.model.population.stock_recruit import curve_of, equilibrium_recruitment, on_curve
from multirec.spec import Specification
from multirec.spec.peel import peeled
from multirec.stocks.age_structured import AgeStructuredStock

pytestmark = pytest.mark.filterwarnings("ignore::multirec.FitWarning")
# Stock Synthesis 3.30.25 (commit a3081ef) at the control file's values: ss3 -maxfn 0 -phase 50
OBJECTIVES = {
    "hockey stick, cycle": 272.372194624416,
    "ricker power, option 3": 283.070345498503,
    "alpha-beta, option 4": 281.297869051503,
    "survival with a regime, option 4": 273.986965455116,
    "curve and biology in time": 294.944711180248,
    "one area of two, late settlement": 488.004487970391,
    "unbalanced cycle, plain hockey stick": 280.097602000313,
    "ricker power unfished": 294.809533089592,
    "option 3, autocorrelated": 289.802873679980,
    "option 3, all fixed": 286.648083956280,
    "option 3, indexed": -25.5116380601565,
    "two parameters of the curve in time": 290.310482994165,
    "steepness by trend, and growth in time": 300.352265852474,
    "r0 before the first year, and biology in time": 282.414829864081,
    "main effects, three times": 279.323884681813,
    "a repeated event": 290.685823842622,
    "settlement at age 2": 473.732031293545,
    "two patterns of one sex": -25.4012542103683,
}


@pytest.mark.parametrize("name", CASES)
def test_objective(tmp_path, name):
    stock = AgeStructuredStock.from_ss3(write_model(tmp_path, **CASES[name]))
    terms, _ = stock.model.values(stock.parameters.start)
    assert sum(terms.values()) == pytest.approx(OBJECTIVES[name], abs=1e-7)
    assert Specification.model_validate_json(stock.spec.to_json()) == stock.spec
    assert peeled(stock.spec, 5).years == (2001, 2010)


def test_deviations_from_r0_are_offered_from_the_curve(tmp_path):
    """The early ones are fixed, so their penalty moves with every parameter."""
    spec = read_model(write_model(tmp_path, **CASES["ricker power, option 3"]))
    stock, direct = AgeStructuredStock(spec), Model(spec)
    x, main = stock.parameters.start, spec.recruitment.deviations.main
    recruits = stock.model.population(x).recruits
    np.testing.assert_allclose(np.log(recruits[2:12]) - 7.6, main.values, atol=1e-12)
    from_curve = direct.population(direct.start).deviations[-13:]
    np.testing.assert_allclose(stock.deviations.values(x), from_curve, atol=1e-12)

    step = 1e-5 * np.random.default_rng(0).uniform(-1, 1, len(x))
    slope = (stock.objective(x + step)[0] - stock.objective(x - step)[0]) / 2
    assert stock.objective(x)[1] @ step == pytest.approx(slope, rel=1e-5)


@given(st.floats(0.3, 0.98), st.floats(0.3, 0.95), st.floats(0.1, 0.9))
def test_each_new_curve_replaces_itself_at_its_equilibrium(spr, steepness, shape):
    for form, parameters in {
        "hockey_stick": (20.0, steepness, shape),
        "ricker_power": (20.0, 0.5 + steepness, 1 + shape),
        "alpha_beta": (1 + steepness, -19.0, 0.0),
    }.items():
        curve = curve_of(form, parameters, 2.0)
        recruits = curve.r0 * equilibrium_recruitment(form, 2 * spr, curve)
        assert on_curve(form, 2 * spr * recruits, curve) == pytest.approx(recruits, rel=1e-3)


@given(st.floats(1.0, 50.0))
def test_the_alpha_beta_curve_does_not_depend_on_biology(unfished_spr):
    curve = curve_of("alpha_beta", (np.log(3), np.log(1e-8), 0.0), unfished_spr)
    assert on_curve("alpha_beta", 1e8, curve) == pytest.approx(3e8 / 2)

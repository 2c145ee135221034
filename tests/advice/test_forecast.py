"""Forecasts against Stock Synthesis, against published buffers, and against their equilibria."""

import warnings

import numpy as np
import pytest
from forecast_cases import ALIKE, CASES
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from small_model import write_model
from ss3_forecasts import at_start, compared, point_errors

from multirec import AgeStructuredStock
from multirec.advice.equilibrium import equilibrium
from multirec.advice.extension import extended
from multirec.advice.forecast.forecaster import Forecaster
from multirec.advice.forecast.rules import buffer_in, capped, share_of_f, shared
from multirec.advice.forecast.settings import forecast_for
from multirec.advice.stock import Subject
from multirec.linking.draws import Spread
from multirec.spec.benchmarks import Forecast
from multirec.spec.forecast import ControlRule

# Stock Synthesis 3.30.25's OFLCatch_2019, ForeCatch_2016, ForeCatch_2019 and SSB_2019
THEIRS = {
    "the catch falls, with a buffer on F": (442.895, 354.568, 326.101, 1076.73),
    "F falls, with a buffer on the catch": (593.178, 209.401, 233.498, 1252.93),
    "buffers by year, on given catches too": (457.134, 163.65, 334.249, 1122.7),
    "a closure, and the virgin anchor": (530.188, 0.0515558, 354.776, 1349.73),
    "the top at MSY": (510.268, 1920.43, 420.848, 178.713),
    "a target depletion": (348.917, 379.361, 348.917, 1041.5),
    "recent F": (296.033, 207.298, 223.036, 1253.14),
    "caps": (509.262, 354.568, 130.0, 1271.97),
    "shares, in numbers": (439.643, 359.129, 330.144, 1065.28),
    "given relative F": (450.782, 375.709, 331.948, 1060.51),
    "a given F and too large a catch": (389.624, 941.392, 2201.5, 908.395),
    "deviations after the catches are set": (442.895, 354.568, 326.101, 1037.74),
    "deviations before the catches are set": (421.188, 354.565, 307.733, 1042.22),
    "two loops": (445.074, 348.42, 322.797, 1083.27),
    "one loop": (376.948, 468.344, 376.948, 910.205),
}


def small(folder, changes):
    with warnings.catch_warnings(action="ignore"):
        return AgeStructuredStock.from_ss3(write_model(folder, **changes))


@pytest.mark.parametrize("name", ALIKE)
def test_each_option_gives_what_stock_synthesis_gives(name, tmp_path):
    found = at_start(small(tmp_path, ALIKE[name]))
    ofl, catch, ssb = (found.totals(found.paths, key)[:, 0] for key in ("ofl", "catch", "ssb"))
    assert_allclose([ofl[-1], catch[0], catch[-1], ssb[-1]], THEIRS[name], rtol=2e-5)


@pytest.mark.parametrize("name", ["simple", "widow", "hake"])
def test_published_forecasts_are_matched(name, shared_data):
    folder = shared_data / "ss3" / name
    stock = AgeStructuredStock.from_ss3(folder, par=folder / "fitted/ss3.par")
    forecaster = at_start(stock, covariance=name == "simple")
    table = compared(forecaster, folder / "fitted")
    assert len(table) == 3 * len(forecaster.years)
    assert table["error"].abs().max() < 2e-5
    assert point_errors(forecaster, folder / "fitted").abs().max() < 1e-4
    if name == "simple":  # those of spawning output include future recruitment
        assert (table["se_error"].abs() < 0.01).all()


def test_a_long_forecast_settles_at_the_target_with_seasons_movement_and_sex_change(tmp_path):
    stock = small(tmp_path, CASES["movement and sex change by season"])
    own = stock.spec.model_copy(update={"like_stock_synthesis": False})
    stock = AgeStructuredStock(own)
    changes = {"years": 90, "rule": False, "buffer": 1, "selectivity_years": (-4, 0)}
    settings, _ = forecast_for(own, changes | {"allocation_years": (-4, 0)})
    found = Forecaster(Subject(stock, Spread.none(stock.parameters.start), "not fitted"), settings)
    steady = equilibrium(found.targets.conditions, found.targets.find("spr"))
    last = [found.totals(found.paths, key)[-1] for key in ("ssb", "catch", "f", "recruits")]
    # The model adds 0.1 to spawning output in its curve, and equilibria do not
    assert_allclose(last, [steady.ssb, steady.catch, steady.f, steady.recruits], rtol=1e-4)


def test_a_block_that_lasts_through_the_forecast_lasts_through_a_longer_one(tmp_path):
    stock = small(tmp_path, CASES["a regime and R0 in blocks"])
    (block,) = extended(stock.model, 9)[0].recruitment.log_r0.blocks.periods[1:]
    assert block.years == (2012, 2024)
    assert extended(stock.model, 9)[0].recruitment.regime.blocks.periods[1].years == (2014, 2017)


def test_buffers_from_p_star_are_those_of_published_forecast_files():
    """Petrale sole's of 2023, and gopher rockfish's of 2019, which has twice the sigma."""
    for sigma, last, published in (
        (0.5, 2022, [0.935, 0.93, 0.926, 0.922, 0.917, 0.913, 0.909, 0.904, 0.9, 0.896]),
        (1.0, 2018, [0.874, 0.865, 0.857, 0.849, 0.841, 0.833, 0.826, 0.818, 0.81, 0.803]),
    ):
        settings = Forecast(risk={"p_star": 0.45, "sigma": sigma})
        found = [buffer_in(settings, last + ahead, last) for ahead in range(3, 13)]
        assert_allclose(found, published, atol=5e-4)


def test_the_40_10_rule_has_its_corners():
    ssb, anchor = np.array([5.0, 10, 25, 40, 90]), np.array([100.0])
    assert_allclose(share_of_f(ControlRule(), ssb, anchor), [0, 0, 0.8, 1, 1])
    assert_allclose(share_of_f(ControlRule(lowers="f"), ssb, anchor), [0, 0, 0.5, 1, 1])
    assert_allclose(share_of_f(ControlRule(closure=0.3), ssb, anchor), [0, 0, 0, 1, 1])


@given(arrays(float, (3, 4), elements=st.sampled_from([0, 0.5, 3, 40])), st.floats(1, 50))
def test_caps_and_shares_hold_and_leave_other_catches_alone(catch, cap):
    members, fixed = np.array([1, 1, 1, 0], bool), np.array([1, 0, 0, 0], bool)
    found = capped(catch, members, cap, fixed)
    expected = np.clip(catch @ members, None, np.maximum(cap, catch[:, 0]))
    assert_allclose(found @ members, expected)
    assert_allclose(found[:, [0, 3]], catch[:, [0, 3]])
    groups = np.array([[1, 1, 0, 0], [0, 0, 1, 0]], bool)
    found, both = shared(catch, groups, np.array([3.0, 1])), (catch @ groups.T).all(axis=1)
    assert_allclose(found.sum(axis=1), catch.sum(axis=1))
    assert_allclose(found[both] @ groups[0], 3 * found[both, 2])
    assert_allclose(found[:, 3], catch[:, 3])

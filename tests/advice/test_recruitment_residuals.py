"""Simulated residuals have the structure that was fitted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from multirec.advice.arma import Arma, choose_arma
from multirec.advice.conditions import Unprojectable
from multirec.advice.outcomes import regional_table
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.residuals import resampled
from multirec.stock_recruit import fit_curve

CHANCE = RandomNumbers.of(1, 20_000)


def test_cod_residuals_have_the_ar1_that_r_finds(shared_data):
    cod = pd.read_csv(shared_data / "lowestoft/cod_sam_estimates.csv", index_col="year")
    fit = fit_curve(cod["ssb"].loc[1963:1996], cod["recruits"].loc[1964:1997])
    found = choose_arma(np.arange(1963, 1997), fit.residuals, (1, 0))
    (row,) = found.orders.query("chosen").itertuples()
    assert_allclose([found.model.ar[0], found.model.variance], [0.0280, 0.2647], atol=1e-4)
    assert row.log_likelihood == pytest.approx(-25.650, abs=1e-3)
    assert row.aicc - row.aic == pytest.approx(48.966 - 48.579, abs=1e-3)  # the paper's Table 2.4


def test_aicc_finds_a_planted_order_and_paths_keep_its_autocorrelation():
    series = signal.lfilter([1], [1, -0.9, 0.5], np.random.default_rng(0).normal(0, 0.4, 150))
    years = np.delete(np.arange(1871, 2021), 40)
    found = choose_arma(years, np.delete(series, 40))
    assert found.orders.query("chosen")[["p", "q"]].to_numpy().tolist() == [[2, 0]]
    assert_allclose(found.model.ar, [0.9, -0.5], atol=0.12)
    future, (a, b) = np.arange(2021, 2061), found.model.ar
    paths = found.model.continued(years, np.delete(series, 40), future, CHANCE.normals(future))
    assert paths[:, 0].mean() == pytest.approx(a * series[-1] + b * series[-2], abs=0.01)
    assert paths[:, 0].var() == pytest.approx(found.model.variance, rel=0.03)
    first = a / (1 - b)  # the Yule-Walker equations
    assert_allclose(np.corrcoef(paths[:, -3:].T)[0, 1:], [first, a * first + b], atol=0.02)


def test_a_moving_average_goes_on_from_its_last_innovation():
    shocks, years = np.random.default_rng(2).normal(size=60), np.arange(63)
    series = signal.lfilter([1, 0.6], [1], shocks)
    model = Arma(1.0, ma=np.array([0.6]))
    paths = model.continued(years[:60], series, years[60:], CHANCE.normals(years[60:]))
    assert_allclose(paths.mean(axis=0), [0.6 * shocks[-1], 0, 0], atol=0.03)
    assert_allclose(np.corrcoef(paths.T)[1, 2], 0.6 / 1.36, atol=0.02)


def test_an_order_that_the_years_cannot_bear_is_refused():
    with pytest.raises(Unprojectable, match=r"ARMA\(3, 3\) cannot be fitted to its 7"):
        choose_arma(np.arange(7), np.random.default_rng(0).normal(size=7), (3, 3))


@given(st.integers(1, 5), st.integers(10, 30))
def test_blocks_are_consecutive_and_every_residual_is_as_likely(block, size):
    residuals = np.random.default_rng(size).permutation(size)
    drawn = resampled(residuals, CHANCE.normals(np.arange(7)), block)
    steps = np.diff(np.argsort(residuals)[drawn]) % size
    assert ((steps == 1).all(axis=0) == (np.arange(1, 7) % block > 0)).all()
    assert_allclose(np.bincount(drawn[:, -1]) / len(drawn), 1 / size, atol=0.01)


def test_the_index_goes_on_as_ar1_or_as_its_own_forecast():
    known, years = np.full((CHANCE.runs, 1, 2), 2.0), np.array([2000, 2001])
    index = CHANCE.with_index(known, years, range(2000, 2030), 0.7).index[:, 0]
    assert_allclose(index[:, 2:4].mean(axis=0), [1.4, 0.98], atol=0.03)
    assert_allclose(np.cov(index[:, -2:].T), [[1, 0.7], [0.7, 1]], atol=0.04)
    forecast = pd.DataFrame({"year": [2002, 2003], "index": [-1.0, 0.5], "se": [0.4, 0.6]})
    index = CHANCE.with_index(known, years, range(2000, 2005), 0.7, forecast).index[:, 0]
    assert_allclose(index[:, 2:].mean(axis=0), [-1, 0.5, 0.35], atol=0.03)
    assert_allclose(index[:, 2:4].std(axis=0), [0.4, 0.6], atol=0.02)


@given(st.integers(2, 8), st.integers(1, 9))
def test_stocks_that_fail_in_the_same_runs_against_independent_ones(stocks, tenths):
    below = np.broadcast_to(np.arange(10) < tenths, (stocks, 1, 10))
    table = regional_table(np.array([2030]), below)
    assert_allclose(table["linked"], tenths / 10)
    assert_allclose(
        table["independent"], stats.binom.sf(table["at_least"] - 1, stocks, tenths / 10)
    )

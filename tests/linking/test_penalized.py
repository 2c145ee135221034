import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from counting import CountStock, Dense, count_region
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import multirec
from multirec.simulation.summaries import simulate_summaries


def gaussian_region(seed, loadings=(0.8, -0.7, 0.6, 0.4)):
    noise = np.resize([0.08, 0.1, 0.15, 0.4], len(loadings))
    return simulate_summaries(loadings, years=(2000, 2013), noise=noise, seed=seed).stocks


def bounded_region():
    stocks = count_region(5)
    first = stocks[0]
    return [CountStock(first.name, first.deviations.years, first.counts, 0.6, 2.5), *stocks[1:]]


CASES = {
    "gaussian": (lambda: gaussian_region(1), {}),
    "gaussian, years outside the index": (lambda: gaussian_region(2), {"years": (2002, 2011)}),
    "counts": (lambda: count_region(3), {}),
    "sparse counts": (lambda: count_region(8, mean=3), {}),
    "counts in different years": (lambda: count_region(4, ragged=True), {"years": (2000, 2013)}),
    "a parameter on its bound": (bounded_region, {"tau_bar": 0.25}),
    "q2 estimated": (lambda: count_region(6), {"estimate_q2": ["counts_1"]}),
    "small tau_bar": (lambda: count_region(7), {"tau_bar": 0.02}),
}


def assert_equals_dense(run, dense):
    assert run.converged
    assert run.summary["objective"] == pytest.approx(dense.minimise(), abs=1e-8)
    assert_allclose(run.links["tau"], dense.tau(dense.best), atol=1e-6)
    values, se = dense.estimate(dense.deviations)
    assert_allclose(run.deviations["linked"], values, atol=1e-6)
    assert_allclose(run.deviations["linked_se"], se, rtol=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_optimum_and_standard_errors_equal_a_dense_solution(case):
    make, options = CASES[case]
    stocks = make()
    run = multirec.fit(stocks, **options)
    years, signs = run.index["year"].to_numpy(), run.links["sign"].to_numpy()
    dense = Dense(stocks, years, signs, run.summary["tau_bar"], options.get("estimate_q2", ()))
    assert_equals_dense(run, dense)
    values, se = dense.estimate(dense.index)
    assert_allclose(run.index["index"], values, atol=1e-6)
    assert_allclose(run.index["se"], se, rtol=1e-4)
    assert run.likelihood["value"].sum() == pytest.approx(run.summary["objective"])
    if isinstance(stocks[0], CountStock):
        values, se = dense.estimate(lambda v: jnp.exp(stocks[0].design @ dense.parameters(v)[0]))
        series = run.series.query("stock == 'counts_0'")
        assert_allclose(series["recruits"], values, rtol=1e-6)
        assert_allclose(series["recruits_se"], se, rtol=1e-4)


def test_no_other_signs_do_better_and_the_margins_are_right():
    stocks, years = count_region(11, (0.6, -0.5, 0.2), n_years=10, mean=6), np.arange(2000, 2010)
    run = multirec.fit(stocks, tau_bar=0.2)
    found = {
        (1, *signs): Dense(stocks, years, (1, *signs), 0.2).minimise()
        for signs in itertools.product((1, -1), repeat=2)
    }
    best = min(found, key=found.get)
    assert tuple(run.links["sign"] * run.links["sign"][0]) == best
    assert run.summary["objective"] == pytest.approx(found[best], abs=1e-8)
    runner_up = sorted(found.values())[1] - found[best]
    assert run.links["sign_margin"].min() == pytest.approx(runner_up, abs=0.01)


def test_the_papers_standard_errors_hold_all_but_the_index_and_deviations():
    stocks = count_region(3)
    run = multirec.fit(stocks, standard_errors="paper")
    years, signs = run.index["year"].to_numpy(), run.links["sign"].to_numpy()
    dense = Dense(stocks, years, signs, run.summary["tau_bar"])
    dense.minimise()
    dense.free[dense.cuts[0] : dense.cuts[3]] = False
    dense.free[dense.cuts[3:]] = False  # each stock's log mean
    assert_allclose(run.index["se"], dense.estimate(dense.index)[1], rtol=1e-4)
    assert_allclose(run.deviations["linked_se"], dense.estimate(dense.deviations)[1], rtol=1e-4)


def test_borrowing_equals_a_dense_solution_and_leaves_the_index_alone():
    *auxiliary, poor = count_region(9, (0.9, 0.8, 0.8, -0.9), mean=8)
    without, run = multirec.fit(auxiliary), multirec.fit(auxiliary, focal=[poor])
    assert run.index.equals(without.index)
    assert run.summary["objective"] == without.summary["objective"]
    borrowed = without.borrow(poor)
    assert list(borrowed.links["sign"]) == [-1]
    assert_allclose(borrowed.deviations["linked"], run.deviations["linked"][-14:], atol=1e-12)
    years, index = run.index["year"].to_numpy(), run.index["index"].to_numpy()
    assert_equals_dense(borrowed, Dense([poor], years, [-1], run.summary["tau_bar"], index=index))


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from([2, 8, 40]), st.booleans())
def test_the_objective_never_rises_at_a_fixed_tau_bar(seed, mean, ragged):
    run = multirec.fit(count_region(seed, mean=mean, ragged=ragged), years=(2000, 2013))
    assert run.converged
    same_tau_bar = run.trace["tau_bar"].diff() == 0
    rise = run.trace["objective"].diff()[same_tau_bar]
    assert len(rise) >= 2
    assert (rise[run.trace["step"] == "round"] <= 0).all()
    assert (rise < 1e-8).all()  # the polish may rise by rounding error
    assert abs(run.index["index"].sum()) < 1e-9
    matched = run.summary["tau_bar"] == pytest.approx(run.index["se"].mean(), rel=0.02)
    assert matched or any("No tau_bar" in warning for warning in run.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_the_index_and_mixed_signs_are_recovered_from_any_start(seed):
    loadings = [0.85, -0.8, 0.8, 0.75, -0.85, 0.7, 0.8, -0.75]
    truth = simulate_summaries(loadings, noise=0.12, seed=seed)
    run = multirec.fit(truth.stocks)
    assert list(run.links["sign"]) == list(np.sign(loadings))
    assert np.corrcoef(run.index["index"], truth.index)[0, 1] > 0.85
    again = multirec.fit(truth.stocks[::-1], seed=seed + 1)
    assert_allclose(again.index["index"], run.index["index"], atol=1e-6)


def test_different_starts_agree_on_stocks_that_are_not_gaussian():
    first, stocks = multirec.fit(count_region(2, mean=5)), count_region(2, mean=5)
    for stock in stocks:
        stock.parameters.start += np.random.default_rng(1).normal(size=15)
    assert_allclose(multirec.fit(stocks, seed=5).index["index"], first.index["index"], atol=1e-6)


def test_most_signs_are_positive_and_on_a_tie_the_first():
    def signs(loadings, **options):
        return list(multirec.fit(gaussian_region(3, loadings), **options).links["sign"])

    assert signs((0.9, -0.9, -0.9)) == [-1, 1, 1]
    assert signs((-0.9, 0.9)) == [1, -1]
    assert signs((0.9, -0.9, -0.9), signs={"simulated_1": 1}) == [1, -1, -1]
    assert signs((0.9, -0.9, -0.9), signs={"simulated_1": 1, "simulated_2": 1})[:2] == [1, 1]


def test_deviations_that_sum_to_zero_still_do_when_linked():
    stocks = gaussian_region(4)
    given, centre = stocks[0].inputs(), np.eye(14) - 1 / 14
    stocks[0] = multirec.SummaryStock(
        "centred",
        years=given["years"],
        deviations=centre @ given["deviations"],
        covariance=(centre @ given["covariance"] @ centre).round(9),
        sigma_r=0.6,
    )
    run = multirec.fit(stocks)
    own = run.deviations.query("stock == 'centred'")
    assert run.converged
    assert abs(own["linked"].sum()) < 1e-5
    assert (own["linked"] - own["single"]).abs().max() > 0.01


def test_running_out_of_rounds_is_reported():
    run = multirec.fit(count_region(1), max_rounds=1)
    assert not run.converged
    assert "did not converge in 1 rounds" in run.warnings[0]


def test_an_unidentified_stock_gets_no_standard_errors_and_is_named():
    stocks = count_region(1)
    stocks[1].design[:, 0] = 0
    run = multirec.fit(stocks)
    assert not run.converged
    assert run.index["se"].isna().all()
    assert any(
        w.startswith("counts_1: The objective is flat") and "x[0]" in w for w in run.warnings
    )

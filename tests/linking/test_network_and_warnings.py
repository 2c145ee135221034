import numpy as np
import pytest
from counting import count_region
from numpy.testing import assert_allclose

import multirec
from multirec.simulation.summaries import simulate_summaries


def stock(name, first, last):
    return simulate_summaries([0.7], years=(first, last), names=[name], seed=first).stocks[0]


def changed(stock, **changes):
    return multirec.SummaryStock(stock.name, **{**stock.inputs(), **changes})


def warned(run, *words):
    return any(all(word in warning for word in words) for warning in run.warnings)


@pytest.mark.parametrize("years", [None, (1960, 2010)])
def test_unconnected_parts_are_named(years):
    stocks = [stock("a", 1960, 1975), stock("b", 1995, 2010), stock("c", 1965, 1980)]
    with pytest.raises(multirec.InputError, match=r"parts: a, c \(1960-1980\); b \(1995-2010\)"):
        multirec.fit(stocks, years=years)


def test_a_chain_of_stocks_needs_its_years_chosen():
    stocks = [stock("a", 1960, 1980), stock("b", 1970, 2000), stock("c", 1990, 2010)]
    with pytest.raises(multirec.InputError, match=r"years = \[1970, 2000\]"):
        multirec.fit(stocks)
    with pytest.raises(multirec.InputError, match="has a deviation in 1950-1959"):
        multirec.fit(stocks, years=(1950, 2010))
    run = multirec.fit(stocks, years=(1960, 2010))
    assert run.converged
    assert warned(run, "1960-1969, 1981-1989, 2001-2010", "one stock")
    assert run.correlations[["stock", "other", "years"]].values.tolist() == [
        ["a", "b", 11],
        ["b", "c", 11],
    ]


def test_the_default_years_are_those_that_every_auxiliary_stock_has():
    stocks = [stock("a", 1960, 2000), stock("b", 1975, 2010)]
    run = multirec.fit(stocks, focal=[stock("poor", 1990, 2020)])
    assert list(run.index["year"]) == list(range(1975, 2001))
    with pytest.raises(multirec.InputError, match=r'"late" .* 2005-2020.* 1975-2000'):
        run.borrow(stock("late", 2005, 2020))


def test_components_and_correlations_match_numpy():
    stocks = simulate_summaries([0.9, -0.6, 0.3]).stocks
    run, values = multirec.fit(stocks), np.array([s.inputs()["deviations"] for s in stocks])
    variances = np.linalg.eigvalsh(np.cov(values))[::-1]
    assert_allclose(run.pca_variance["share"], variances / variances.sum())
    assert_allclose(run.correlations["correlation"], np.corrcoef(values)[np.triu_indices(3, 1)])
    rebuilt = run.pca_loadings.set_index("stock") @ run.pca_scores.set_index("year").T
    assert_allclose(rebuilt, values - values.mean(axis=1, keepdims=True), atol=1e-12)


def test_a_stock_without_data_gets_warnings_of_its_tau_and_its_sign():
    region = simulate_summaries([0.8, 0.8, 0.8, 0.0], noise=[0.05, 0.05, 0.05, 20])
    with pytest.warns(multirec.FitWarning, match="tau is at 0 for simulated_4"):
        run = multirec.fit(region.stocks[:3], focal=region.stocks[3:])
    assert warned(run, "simulated_4", "sign is a near-tie")
    assert not warned(run, "simulated_1", "sign is a near-tie")


def test_a_near_tie_between_optima_is_reported():
    """With two stocks alike but for their deviations, either can lead the index."""
    one = simulate_summaries([0.5], noise=0.02).stocks[0]
    r, other = one.inputs()["deviations"], np.random.default_rng(3).normal(0, 0.6, 30)
    other = (r + other) * r.std() / (r + other).std()
    twins = [
        multirec.SummaryStock(
            name, years=range(30), deviations=d, se=np.full(30, 0.05), sigma_r=0.6
        )
        for name, d in (("a", r), ("b", other))
    ]
    run = multirec.fit(twins, tau_bar=0.1)
    assert run.optima["gap"][1] == pytest.approx(0, abs=1e-5)
    assert warned(run, "near-tie between optima", "a, b")


def test_monitoring_doubts_a_wrong_sigma_or_ramp_and_is_quiet_otherwise():
    stocks = simulate_summaries([0.7] * 4, noise=0.05, seed=2).stocks
    stocks[0] = changed(stocks[0], sigma_r=0.3)
    stocks[1] = changed(stocks[1], bias_adjustment=np.full(30, 0.2))
    stocks[2] = changed(stocks[2], bias_adjustment=np.full(30, 0.9))
    run = multirec.fit(stocks)
    assert [w.split(":")[0] for w in run.warnings if "sigma_r is" in w] == ["simulated_1"]
    assert [w.split(":")[0] for w in run.warnings if "ramp" in w] == ["simulated_2"]
    given = stocks[3].inputs()
    expected = 1 - np.diag(given["covariance"]).mean() / 0.36
    assert run.monitoring["single_bias_adjustment"][3] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signs": {"z": 1}}, 'no stock "z"'),
        ({"signs": {"a": 2}}, "2 is not a sign"),
        ({"estimate_q2": ["a", "b"]}, "shrink to nothing"),
        ({"taubar": 0.2}, 'Did you mean "tau_bar"'),
        ({"method": "bayesian"}, "'penalized'"),
        ({"years": (2000, 1990)}, "not before"),
        ({"resume": True}, "needs an output folder"),
        ({"focal": [object()]}, "not an Assessment"),
        ({"focal": [stock("a", 1980, 2000)]}, 'two stocks are named "a"'),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(multirec.InputError, match=message):
        multirec.fit([stock("a", 1980, 2000), stock("b", 1981, 2000)], **options)


@pytest.mark.parametrize("method", ["penalized", "marginal"])
def test_a_parameter_that_the_link_pushes_onto_a_bound_is_named(method):
    stocks = count_region(3, mean=6)
    free = multirec.fit(stocks, method=method).parameters.query("stock == 'counts_0'")
    moved = (free["linked"] - free["single"]).idxmax()
    stocks[0].parameters.upper[moved] = free.loc[moved, ["single", "linked"]].mean()
    stocks[0].parameters.start[moved] = min(0, free["single"][moved])
    run = multirec.fit(stocks, method=method)
    assert run.converged
    assert warned(run, f"counts_0: the link pushes x[{moved}] onto a bound")

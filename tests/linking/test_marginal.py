import numpy as np
import pytest
from counting import count_region
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import multirec
from multirec.linking.marginal.loadings import POWER
from multirec.simulation.summaries import simulate_summaries


def changed(stock, **changes):
    return multirec.SummaryStock(stock.name, **{**stock.inputs(), **changes})


def observations(stock):
    """A summary as data y ~ N(r, noise), by taking its prior out."""
    given = stock.inputs()
    precision = np.linalg.inv(given["covariance"])
    noise = np.linalg.inv(precision - np.eye(len(precision)) / given["sigma_r"] ** 2)
    return noise @ precision @ given["deviations"], noise


def dense(stocks, years, loadings, phi=0.0, index_prior=None):
    """One multivariate normal for all the data. Returns the log likelihood ratio, and the
    posterior mean and covariance of the index and of the deviations."""
    data, noise = zip(*map(observations, stocks), strict=True)
    data, noise = np.concatenate(data), linalg.block_diag(*noise)
    reach, own, alone = [], [], []
    for stock, loading in zip(stocks, loadings, strict=True):
        sigma, picks = stock.deviations.sigma_r, stock.deviations.years[:, None] == years
        reach.append(sigma * np.kron(loading, picks))
        own += list(sigma**2 * (1 - picks.any(axis=1) * (loading @ loading)))
        alone += [sigma**2] * len(picks)
    reach = np.vstack(reach)
    prior = np.kron(np.eye(loadings.shape[1]), phi ** abs(years - years[:, None]))
    centre, prior = index_prior or (np.zeros(len(prior)), prior)
    joint = reach @ prior @ reach.T + np.diag(own)
    log_ratio = stats.multivariate_normal.logpdf(data, reach @ centre, joint + noise)
    log_ratio -= stats.multivariate_normal.logpdf(data, cov=np.diag(alone) + noise)
    posteriors = []
    for mean, spread, across in ((centre, prior, prior @ reach.T), (reach @ centre, joint, joint)):
        gain = across @ np.linalg.inv(joint + noise)
        posteriors.append((mean + gain @ (data - reach @ centre), spread - gain @ across.T))
    return log_ratio, *posteriors


def loadings_of(run):
    links = run.links.query("role == 'auxiliary'")
    if "factor" not in links:
        return links[["loading"]].to_numpy()
    wide = links.pivot(index="stock", columns="factor", values="loading").fillna(0)
    return wide.loc[links["stock"].unique(), run.index["factor"].unique()].to_numpy()


def ragged(seed):
    stocks = simulate_summaries(
        [0.8, -0.7, 0.6, 0.5, 0.7, 0.3], years=(1990, 2009), seed=seed
    ).stocks
    for i, kept in ((1, slice(5, None)), (2, slice(None, 14))):
        given = stocks[i].inputs()
        parts = {key: given[key][kept] for key in ("years", "deviations")}
        stocks[i] = changed(stocks[i], covariance=given["covariance"][kept, kept], **parts)
    return stocks


GROUPS = {f"simulated_{i + 1}": "ab"[i % 2] for i in range(6)}
STRUCTURES = [
    {},
    {"factors": 2},
    {"ar1": True},
    {"groups": GROUPS},
    {"groups": GROUPS, "factors": 1},
]


@given(st.integers(0, 10_000), st.sampled_from(STRUCTURES))
def test_the_likelihood_index_and_deviations_equal_a_dense_calculation(seed, options):
    stocks, years = ragged(seed), np.arange(1992, 2008)
    run = multirec.fit(stocks, years=(1992, 2007), method="marginal", **options)
    phi = run.summary.get("autocorrelation", 0.0)
    log_ratio, index, deviations = dense(stocks, years, loadings_of(run), phi)
    assert run.converged
    assert run.summary["objective"] == pytest.approx(-log_ratio, abs=1e-8)
    assert run.likelihood["value"].sum() == pytest.approx(run.summary["objective"])
    assert_allclose(run.index["index"], index[0], atol=1e-8)
    assert_allclose(run.index["se_given_loadings"], np.sqrt(np.diag(index[1])), atol=1e-8)
    assert_allclose(run.deviations["linked"], deviations[0], atol=1e-6)
    assert (run.deviations["linked_se"] > np.sqrt(np.diag(deviations[1])) - 1e-8).all()


def test_loadings_and_their_uncertainty_equal_a_dense_optimisation():
    stocks, years = ragged(1), np.arange(1990, 2010)
    run = multirec.fit(stocks, years=(1990, 2009), method="marginal", ar1=True)

    def solved(v):
        return dense(stocks, years, v[:-1, None], v[-1])

    def cost(v):
        return -solved(v)[0] - POWER * np.log(1 - v**2).sum()

    def slopes(function, v, h=1e-4):
        return np.array([function(v + step) - function(v - step) for step in h * np.eye(7)]) / h / 2

    best = optimize.minimize(cost, np.full(7, 0.3), bounds=[(-0.999, 0.999)] * 7, tol=1e-13).x
    assert_allclose([*run.links["loading"], run.summary["autocorrelation"]], best, atol=1e-4)
    covariance = np.linalg.inv(slopes(lambda v: slopes(cost, v), best))
    assert_allclose(run.links["loading_se"], np.sqrt(np.diag(covariance))[:-1], rtol=2e-3)
    for part, se in ((1, run.index["se"]), (2, run.deviations["linked_se"])):
        moves = slopes(lambda v, part=part: solved(v)[part][0], best)
        total = solved(best)[part][1] + moves.T @ covariance @ moves
        assert_allclose(se, np.sqrt(np.diag(total)), rtol=2e-3)


def test_borrowing_equals_a_dense_mixture_over_the_loading():
    region = simulate_summaries([0.8, 0.8, -0.7, 0.6, 0.7], noise=[0.1] * 4 + [0.7], seed=3)
    *auxiliary, poor = region.stocks
    run = multirec.fit(auxiliary, method="marginal")
    borrowed = run.borrow(poor, loading_prior=(0.3, 0.1))
    index = run.index["index"].to_numpy(), run._record.index.marginal.covariance
    grid = np.linspace(-0.3, 0.9, 241)
    each = [dense([poor], region.years, np.array([[x]]), index_prior=index) for x in grid]
    weights = special.softmax([e[0] for e in each] + stats.norm.logpdf(grid, 0.3, 0.1))
    means = np.array([e[2][0] for e in each])
    second = weights @ (np.array([np.diag(e[2][1]) for e in each]) + means**2)
    assert borrowed.links["loading"][0] == pytest.approx(weights @ grid, abs=1e-6)
    assert_allclose(borrowed.deviations["linked"], weights @ means, atol=1e-6)
    assert_allclose(
        borrowed.deviations["linked_se"] ** 2, second - (weights @ means) ** 2, atol=1e-6
    )
    assert_allclose(borrowed.index["index"], run.index["index"])


def test_the_index_uncertainty_reaches_a_focal_stocks_series():
    *auxiliary, poor = simulate_summaries([0.8] * 5, noise=[0.1] * 4 + [1.0]).stocks
    given = poor.inputs()
    recruits, covariance = np.exp(given["deviations"]), given["covariance"]
    series = {
        "years": given["years"],
        "values": recruits,
        "se": recruits * np.diag(covariance) ** 0.5,
    }
    poor = changed(poor, series={"ssb": series | {"covariance": recruits[:, None] * covariance}})
    marginal = multirec.fit(auxiliary, focal=[poor], method="marginal")
    own = marginal.deviations[-30:].reset_index()
    assert_allclose(marginal.series["ssb_se"], np.exp(own["linked"]) * own["linked_se"], rtol=1e-5)

    paper = multirec.fit(auxiliary, focal=[poor])
    assert_allclose(paper.deviations["calibrated_se"][-30:], own["linked_se"], rtol=1e-4)
    assert_allclose(paper.series["calibrated_ssb_se"], marginal.series["ssb_se"], rtol=1e-4)
    assert_allclose(paper.deviations["calibrated"], marginal.deviations["linked"], atol=1e-4)
    assert any("calibrated" in warning for warning in paper.warnings)


def test_the_learned_prior_follows_the_auxiliary_stocks():
    def loading_without_data(loadings, **options):
        noise = [0.05] * len(loadings) + [100]
        *auxiliary, blank = simulate_summaries([*loadings, 0], noise=noise, years=(1, 80)).stocks
        return multirec.fit(auxiliary, method="marginal").borrow(blank, **options).links.iloc[0]

    assert loading_without_data([0.8] * 8)["loading"] == pytest.approx(0.7, abs=0.1)
    assert loading_without_data([0.8, -0.8] * 4)["loading"] == pytest.approx(0, abs=0.1)
    assert loading_without_data([0.8, -0.8] * 4, sign=-1)["loading"] < -0.3


def test_stocks_that_are_not_gaussian_reach_the_joint_mode_and_laplaces_likelihood():
    stocks = count_region(2, mean=6)
    run = multirec.fit(stocks, method="marginal")
    loadings, n = run.links["loading"].to_numpy(), 14
    assert run.converged
    # With the index integrated out, the deviations have this prior
    sigmas = np.array([stock.deviations.sigma_r for stock in stocks])
    correlations = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    prior = np.kron(np.linalg.inv(correlations * np.outer(sigmas, sigmas)), np.eye(n))
    counts = np.concatenate([stock.counts for stock in stocks])
    design = np.column_stack([np.kron(np.eye(4), np.ones((n, 1))), np.eye(4 * n)])
    penalty, x = linalg.block_diag(np.zeros((4, 4)), prior), np.repeat([2.0, 0], [4, 4 * n])
    for _ in range(40):
        mean = np.exp(design @ x)
        hessian = (design.T * mean) @ design + penalty
        x -= np.linalg.solve(hessian, (mean - counts) @ design + penalty @ x)
    assert_allclose(run.deviations["linked"], x[4:], atol=1e-4)
    given_loadings = np.sqrt(np.diag(np.linalg.inv(hessian)))[4:]
    assert (run.deviations["linked_se"] > 0.995 * given_loadings).all()
    assert np.median(run.deviations["linked_se"] / given_loadings) < 1.1


def test_a_variance_above_the_prior_counts_as_no_information():
    stocks = simulate_summaries([0.8] * 5, noise=0.1).stocks
    vague = [changed(s, covariance=0.7 * np.eye(30), deviations=np.zeros(30)) for s in stocks[3:]]
    run = multirec.fit(stocks[:3] + vague, method="marginal")
    assert run.converged
    assert np.isfinite(run.index["se"]).all()
    expected = multirec.fit(stocks[:3], method="marginal").index["index"]
    assert run.index["index"].corr(expected) > 0.99


def test_a_sum_of_zero_is_kept_and_is_not_evidence_of_sharing():
    stocks, centre = simulate_summaries([0.0] * 4, noise=50, seed=1).stocks, np.eye(30) - 1 / 30
    stocks = [changed(s, deviations=np.zeros(30), covariance=0.36 * centre) for s in stocks]
    run = multirec.fit(stocks, method="marginal")
    assert run.summary["likelihood_ratio"] == pytest.approx(0, abs=1e-6)
    assert any("may be noise" in warning for warning in run.warnings)
    assert run.deviations.groupby("stock")["linked"].sum().abs().max() < 1e-9


def test_two_factors_are_chosen_rotated_and_recovered():
    loadings = np.array([[0.8, 0.4]] * 4 + [[0.8, -0.4]] * 4)
    region = simulate_summaries(loadings, noise=0.05, years=(1901, 2000))
    run = multirec.fit(region.stocks[:7], focal=region.stocks[7:], method="marginal", factors=2)
    found = loadings_of(run)
    assert found[:, 0] @ found[:, 1] == pytest.approx(0, abs=1e-8)
    assert_allclose(found @ found.T, loadings[:7] @ loadings[:7].T, atol=0.15)
    assert_allclose(found @ run.links["loading"][-2:], loadings[:7] @ loadings[7], atol=0.15)
    assert run.compare_factors()["bic"].idxmin() == 2


def test_each_group_has_an_index_of_its_own():
    region = simulate_summaries([[0.9, 0], [0, 0.9]] * 4, noise=0.05)
    groups = {stock.name: ["rock", "flat"][i % 2] for i, stock in enumerate(region.stocks)}
    run = multirec.fit(region.stocks[:7], focal=region.stocks[7:], method="marginal", groups=groups)
    for name, truth in zip(["rock", "flat"], region.index, strict=True):
        assert np.corrcoef(run.index["index"][run.index["factor"] == name], truth)[0, 1] > 0.9
    assert list(run.links["factor"]) == list(groups.values())


def test_an_ar1_index_is_recovered_and_forecast():
    region = simulate_summaries([0.8] * 5, autocorrelation=0.7, years=(1851, 2000))
    run = multirec.fit(region.stocks, method="marginal", ar1=True, forecast_years=30)
    phi, forecast = run.summary["autocorrelation"], run.index_forecast
    assert phi == pytest.approx(0.7, abs=2 * run.summary["autocorrelation_se"])
    assert list(forecast["year"]) == list(range(2001, 2031))
    assert forecast["index"][1] == pytest.approx(phi**2 * run.index["index"].iloc[-1])
    assert forecast["se"][0] < 0.9
    assert forecast["se"].iloc[-1] == pytest.approx(1, abs=1e-3)


def test_a_pinned_sign_holds():
    stocks = simulate_summaries([0.8, -0.8, -0.8, -0.8], noise=0.1).stocks
    run = multirec.fit(stocks, method="marginal", signs={"simulated_1": 1})
    assert list(run.links["sign"]) == [1, -1, -1, -1]
    run = multirec.fit(stocks, method="marginal", signs={stock.name: 1 for stock in stocks})
    assert run.converged
    assert run.links["loading"][0] == 0


def test_the_test_of_sharing_tells_shared_from_unshared():
    def p_value(loading, seed):
        stocks = simulate_summaries([loading] * 4, noise=0.1, years=(1, 25), seed=seed).stocks
        return multirec.fit(stocks, method="marginal").test_sharing(19, seed)["p_value"]

    assert p_value(0.8, 0) == 0.05
    assert np.mean([p_value(0.0, seed) for seed in range(20)]) > 0.35


def test_leaving_out_finds_the_unrelated_stock():
    stocks = simulate_summaries([0.85] * 4 + [0.0], noise=0.05, years=(1, 60)).stocks
    table = multirec.fit(stocks, method="marginal").leave_one_out()
    assert (table["variance_explained"][:4] > 0.4).all()
    assert table["variance_explained"][4] < 0.1
    assert table["log_score"].idxmin() == table["index_shift"].idxmin() == 4
    others = multirec.fit(stocks[1:], method="marginal").index["index"]
    assert table["correlation"][0] == pytest.approx(
        np.corrcoef(others, stocks[0].deviations.offset)[0, 1]
    )


def test_a_marginal_run_resumes_to_the_same_index(tmp_path):
    *stocks, poor = count_region(3, mean=4)
    whole = multirec.fit(stocks, focal=[poor], method="marginal")
    assert not multirec.fit(
        stocks, tmp_path, focal=[poor], method="marginal", max_rounds=2
    ).converged
    multirec.fit(stocks, tmp_path, focal=[poor], method="marginal", resume=True)
    assert_allclose(multirec.load(tmp_path).index, whole.index, atol=1e-9)
    assert_allclose(
        multirec.load(tmp_path).deviations["linked"], whole.deviations["linked"], atol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau_bar": 0.2}, 'tau_bar needs method = "penalized"'),
        ({"method": "penalized", "ar1": True}, 'ar1 needs method = "marginal"'),
        ({"method": "penalized", "groups": GROUPS}, 'group needs method = "marginal"'),
        ({"factors": 4}, "at most 3"),
        ({"factors": 2, "signs": {"simulated_1": 1}}, "several factors"),
        ({"groups": {"simulated_1": "a", "simulated_2": "a"}}, '"simulated_3" has no index'),
        ({"groups": GROUPS | {"simulated_1": "c"}}, 'group "c" has 1'),
        ({"loading_priors": {"simulated_1": (0.5, 0.1)}}, "for focal stocks"),
        ({"forecast_years": 3}, "needs ar1"),
        ({"tune": {"simulated_1": ["bias_ramp"]}}, "bias_ramp cannot be tuned"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(multirec.InputError, match=message):
        multirec.fit(ragged(0), **{"method": "marginal"} | options)


def test_an_unidentified_stock_gets_no_standard_errors():
    stocks = count_region(1)
    stocks[1].design[:, 0] = 0
    run = multirec.fit(stocks, method="marginal")
    assert not run.converged
    assert run.index["se"].isna().all()

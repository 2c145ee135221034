import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from test_marginal import GROUPS, STRUCTURES, dense, loadings_of, ragged

import multirec
from multirec.api.run import unwrapped
from multirec.environment.index_prior import Drivers
from multirec.environment.random_series import random_series
from multirec.linking.marginal.loadings import POWER
from multirec.linking.marginal.screening import screen
from multirec.report.index_covariates import sections
from multirec.simulation.summaries import simulate_summaries
from multirec.spec.covariates import Covariate

YEARS = np.arange(1990, 2010)


def exact(name, years, values):
    return Covariate(name, years, values, np.zeros(len(years)))


def follower(region, slope, seed=0):
    noise = np.random.default_rng([seed, 7]).normal(size=len(region.years))
    return pd.Series(slope * region.index + np.sqrt(1 - slope**2) * noise, region.years, name="x")


def two_covariates(seed):
    rng = np.random.default_rng([seed, 3])
    a, b = rng.normal(size=(2, 20))
    a += simulate_summaries([0], years=(1990, 2009), seed=seed).index  # that of `ragged`
    unsure = pd.DataFrame({"year": YEARS, "b": 10 + 3 * (a / 2 + b), "se": rng.uniform(0, 1, 20)})
    return [pd.Series(a, YEARS, name="a"), unsure.drop([3, 11])]


def dense_prior(drivers, slopes, phi):
    """The index as a linear function of the true covariates and the process error."""
    n, explained = len(YEARS), slopes.T @ drivers.correlation @ slopes
    residual = np.eye(len(explained)) - (
        explained if drivers.joined else np.diag(explained.diagonal())
    )
    reach = np.einsum("jk,tu->ktuj", slopes, np.eye(n)).reshape(len(explained) * n, -1)
    unsure = np.einsum("tjl,tu->tjul", drivers.errors[:n], np.eye(n)).reshape(reach.shape[1], -1)
    process = np.kron(residual, phi ** abs(YEARS - YEARS[:, None]))
    return reach @ drivers.values[:n].ravel(), reach @ unsure @ reach.T + process


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([*STRUCTURES, {"groups": GROUPS, "ar1": True}]))
def test_the_likelihood_index_and_deviations_equal_a_dense_calculation(seed, options):
    stocks = ragged(seed)
    run = multirec.fit(
        stocks, years=(1990, 2009), method="marginal", covariates=two_covariates(seed), **options
    )
    slopes = run.index_covariates["slope"].to_numpy().reshape(2, -1)
    phi = run.summary.get("autocorrelation", 0.0)
    prior = dense_prior(unwrapped(run).index.sharing.structure.drivers, slopes, phi)
    log_ratio, index, deviations = dense(stocks, YEARS, loadings_of(run), index_prior=prior)
    assert run.converged
    assert run.summary["objective"] == pytest.approx(-log_ratio, abs=1e-7)
    assert_allclose(run.index["index"], index[0], atol=1e-7)
    assert_allclose(run.index["se_given_loadings"], np.sqrt(np.diag(index[1])), atol=1e-7)
    assert_allclose(run.deviations["linked"], deviations[0], atol=1e-6)


def test_slopes_their_uncertainty_and_the_tests_equal_a_dense_optimisation():
    stocks, covariates = ragged(1), two_covariates(1)
    options = {"years": (1990, 2009), "method": "marginal", "ar1": True}
    run = multirec.fit(stocks, covariates=covariates, **options)
    drivers, table = unwrapped(run).index.sharing.structure.drivers, run.index_covariates

    def solved(v):
        return dense(
            stocks, YEARS, v[:6, None], index_prior=dense_prior(drivers, v[7:, None], v[6])
        )

    def cost(v):
        room = np.append(1 - v[:7] ** 2, 1 - v[7:] @ drivers.correlation @ v[7:])
        return -solved(v)[0] - POWER * np.log(room).sum()

    def slopes(function, v, h=1e-4):
        return np.array([function(v + step) - function(v - step) for step in h * np.eye(9)]) / h / 2

    found = np.array([*run.links["loading"], run.summary["autocorrelation"], *table["slope"]])
    covariance = np.linalg.inv(slopes(lambda v: slopes(cost, v), found))
    assert_allclose(covariance @ slopes(cost, found), 0, atol=1e-5)
    assert_allclose(table["se"], np.sqrt(np.diag(covariance))[7:], rtol=2e-3)
    moves = slopes(lambda v: solved(v)[1][0], found)
    total = solved(found)[1][1] + moves.T @ covariance @ moves
    assert_allclose(run.index["se"], np.sqrt(np.diag(total)), rtol=2e-3)
    assert run.summary["covariates_explained"] == pytest.approx(
        found[7:] @ drivers.correlation @ found[7:]
    )
    for kept, ratio in (
        (None, run.summary["covariates_likelihood_ratio"]),
        (covariates[:1], table["likelihood_ratio"][1]),
    ):
        fewer = multirec.fit(stocks, covariates=kept, **options).summary["objective"]
        assert ratio == pytest.approx(2 * (fewer - run.summary["objective"]), abs=1e-5)


def test_an_uncertain_covariate_is_shrunk_by_its_maximum_likelihood_spread():
    rng = np.random.default_rng(0)
    seen, se = 5 + 2 * rng.normal(size=19), rng.uniform(0.2, 2, 19)
    drivers = Drivers.of([Covariate("x", YEARS[1:], seen, se)], YEARS, 0, True)
    mean, sd = optimize.minimize(
        lambda v: -stats.norm.logpdf(seen, v[0], np.hypot(v[1], se)).sum(), [5, 2], tol=1e-9
    ).x
    known = sd**2 / (sd**2 + se**2)
    assert_allclose(drivers.values[:, 0], [0, *(known * (seen - mean) / sd)], atol=1e-5)
    assert_allclose(drivers.errors[:, 0, 0], [1, *(1 - known)], atol=1e-5)


def test_a_planted_slope_is_recovered_despite_errors_in_the_covariate():
    region = simulate_summaries([0.8] * 5, years=(1801, 2000), seed=2)
    seen = 4 * (follower(region, -0.7) + np.random.default_rng(1).normal(size=200))
    table = pd.DataFrame({"year": region.years, "x": seen.to_numpy(), "se": 4.0})
    found = multirec.fit(region.stocks, method="marginal", covariates=[table]).index_covariates
    assert found["lower"][0] < -0.7 < found["upper"][0] < -0.5
    assert found["slope_per_unit"][0] == pytest.approx(found["slope"][0] / 4, rel=0.2)


def test_the_forecast_follows_the_covariate_while_it_is_known():
    region = simulate_summaries([0.8] * 5, autocorrelation=0.3)
    x = pd.concat([follower(region, 0.9), pd.Series({2008: 3.0, 2009: -3.0})])
    run = multirec.fit(region.stocks, method="marginal", ar1=True, covariates=[x])
    forecast = run.index_forecast.set_index("year")
    assert forecast["index"][2008] > 2 and forecast["index"][2009] < -2
    assert forecast["se"][2009] < 0.8
    assert_allclose(forecast.loc[2017], [0, 1], atol=0.01)


def test_a_region_file_is_stored_lent_and_guarded_on_resume(tmp_path):
    region = simulate_summaries([0.8] * 4, noise=0.6)
    text = '[index]\nmethod = "marginal"\n[[index.covariates]]\nfile = "x.csv"\nlag = 1\n'
    for stock in region.stocks[:3]:
        own = stock.inputs()
        columns = {"deviation": own["deviations"], "se": np.diag(own["covariance"]) ** 0.5}
        pd.DataFrame({"year": region.years, **columns}).to_csv(tmp_path / f"{stock.name}.csv")
        text += f'[[stock]]\nname = "{stock.name}"\nsummary = "{stock.name}.csv"\nsigma_r = 0.6\n'
    (tmp_path / "region.toml").write_text(text)
    early = pd.DataFrame({"year": region.years - 1, "sst": follower(region, 0.9).to_numpy()})
    early.to_csv(tmp_path / "x.csv", index=False)
    run = multirec.fit(tmp_path / "region.toml", tmp_path / "run")
    assert run.index_covariates["covariate"][0] == "sst_lag_1"
    assert run.index_covariates["slope"][0] > 0.6

    early[1:].to_csv(tmp_path / "x.csv", index=False)
    with pytest.raises(multirec.InputError, match=r"cannot resume.*covariates"):
        multirec.fit(tmp_path / "region.toml", tmp_path / "run", resume=True)
    (tmp_path / "x.csv").unlink()
    loaded = multirec.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.leave_one_out(), run.leave_one_out())
    lent = [each.borrow(region.stocks[3]).deviations for each in (loaded, run)]
    pd.testing.assert_frame_equal(*lent)


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        ([pd.Series(YEARS % 3, YEARS)], {"method": "penalized"}, 'needs method = "marginal"'),
        ([pd.Series(YEARS % 3, YEARS - 100)], {}, "overlap"),
        ([pd.Series(1.0, YEARS)], {}, "constant"),
        ([pd.Series(YEARS % 3, YEARS), pd.Series(YEARS % 3 * 2, YEARS)], {}, "duplicates"),
        ([pd.DataFrame({"year": YEARS, "x": YEARS % 3, "se": 5})], {}, "almost nothing known"),
        ([{"file": "x.csv", "lags": 1}], {}, 'Did you mean "lag"'),
    ],
)
def test_covariates_that_cannot_be_used_are_refused(covariates, options, message):
    with pytest.raises(multirec.InputError, match=message):
        multirec.fit(ragged(0), covariates=covariates, **{"method": "marginal"} | options)


@pytest.mark.parametrize("method", ["marginal", "penalized"])
def test_screening_finds_the_planted_lag_and_agrees_with_the_fit(method):
    region = simulate_summaries([-0.8, 0.8, 0.7, 0.7], seed=4)
    x, years = follower(region, -0.8), region.years
    others = [exact(f"noise_{k}", years, follower(region, 0, k + 1).to_numpy()) for k in range(2)]
    run = multirec.fit(region.stocks, method=method, signs={"simulated_1": 1})
    tables = screen(
        unwrapped(run).index, [*others, exact("x", years - 2, x.to_numpy())], (0, 2), 199
    )
    table = tables["index_screening"]
    best = table.iloc[0]
    assert (best["covariate"], best["lag"], best["p_corrected"]) == ("x", 2, 0.005)
    assert (table["p_corrected"] >= table["p_random"]).all()
    assert table["p_corrected"][1] > 0.05
    fit = multirec.fit(region.stocks, method="marginal", signs={"simulated_1": 1}, covariates=[x])
    columns = ["slope", "se", "likelihood_ratio"]
    assert_allclose(best[columns].astype(float), fit.index_covariates[columns].iloc[0], rtol=1e-3)
    assert best["slope"] * np.corrcoef(run.index["index"], x)[0, 1] > 0
    for section in sections(fit.tables | tables):
        assert all(chart.draw().axes for chart in section.charts)


def test_random_series_have_the_autocorrelation_and_correlation_of_their_models():
    rng, years = np.random.default_rng(0), np.arange(100)
    root = np.linalg.cholesky(0.7 ** abs(years - years[:, None]))
    a, b = rng.normal(size=(2, 100)) @ root.T
    like = [
        exact("a", years, a),
        exact("near", years, a + b / 3),
        exact("white", years, rng.normal(size=100)),
    ]
    drawn = random_series(like, years[:10], 4000, rng)
    assert_allclose(drawn.var(axis=(1, 2)), 1, atol=0.05)
    for own, series in zip(like, drawn, strict=True):
        lag_one = np.corrcoef(own.values[1:], own.values[:-1])[0, 1]
        assert np.mean(series[:, 1:] * series[:, :-1]) == pytest.approx(lag_one, abs=0.1)
    assert np.mean(drawn[0] * drawn[1]) > 0.8
    assert abs(np.mean(drawn[0] * drawn[2])) < 0.2


def test_autocorrelation_fools_the_nominal_test_and_not_the_corrected_one():
    region = simulate_summaries([0.8] * 3, autocorrelation=0.85, seed=1)
    index, years = unwrapped(multirec.fit(region.stocks, method="marginal")).index, region.years
    root, best = np.linalg.cholesky(0.85 ** abs(years - years[:, None])), []
    for seed in range(30):
        drawn = np.random.default_rng([seed, 5]).normal(size=(3, 30)) @ root.T
        candidates = [exact(str(k), years, x) for k, x in enumerate(drawn)]
        best.append(
            screen(index, candidates, (0,), 99, seed)["index_screening"].filter(regex="^p_").min()
        )
    rejected = (pd.DataFrame(best) <= 0.05).sum()
    assert rejected["p_nominal"] >= 12
    assert rejected["p_corrected"] <= stats.binom.isf(0.01, 30, 0.05)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from test_marginal import observations

import multirec
from multirec.api.example import example_region
from multirec.inference.single import fit_ramp
from multirec.simulation.summaries import simulate_summaries


def test_sigma_of_a_summary_is_that_of_its_marginal_likelihood(tmp_path):
    stocks = simulate_summaries([0.7] * 3, sigma_r=0.9, seed=4).stocks
    data, noise = observations(stocks[0])

    def posterior(sigma):
        covariance = np.linalg.inv(np.linalg.inv(noise) + np.eye(30) / sigma**2)
        return covariance @ np.linalg.solve(noise, data), covariance

    def summary(sigma):
        mean, covariance = posterior(sigma)
        years = stocks[0].deviations.years
        return multirec.SummaryStock(
            "a", years=years, deviations=mean, covariance=covariance, sigma_r=sigma
        )

    best = optimize.minimize_scalar(
        lambda sigma: -stats.multivariate_normal.logpdf(data, cov=noise + sigma**2 * np.eye(30)),
        bounds=(0.1, 3),
    ).x
    multirec.fit([summary(0.3), *stocks[1:]], tmp_path, tune={"a": ["sigma_r"]})
    run = multirec.fit([summary(0.3), *stocks[1:]], tmp_path, tune={"a": ["sigma_r"]}, resume=True)
    assert run.tuning["sigma_r"][0] == pytest.approx(best, abs=1e-4)
    assert run.monitoring["single_sigma_r"][0] == pytest.approx(best, abs=1e-4)
    assert_allclose(run.index, multirec.fit([summary(best), *stocks[1:]]).index, atol=1e-4)


def test_a_known_ramp_is_recovered():
    years = np.arange(1950, 2016)
    shares = np.interp(years, [1961.5, 1983.2, 2008.4, 2014.7], [0, 0.85, 0.85, 0])
    assert_allclose(fit_ramp(years, shares), [1961.5, 1983.2, 2008.4, 2014.7, 0.85], atol=1e-4)


def test_a_model_recovers_from_a_wrong_sigma_and_ramp():
    stock = multirec.AgeStructuredStock.from_config(example_region().parent / "widow")
    wrong = stock.retuned(0.25, [1900, 1901, 2050, 2051, 0.1])
    run = multirec.assess(wrong, tune=["sigma_r", "bias_ramp"])
    sigma, *bends, maximum = run.tuning.iloc[0, 1:]
    deviations = run.deviations
    assert run.converged
    assert sigma == pytest.approx(0.65, rel=0.25)
    tuned, x = stock.retuned(sigma, [*bends, maximum]), run.parameters["single"].to_numpy()
    picks = tuned.deviations.jacobian(len(x))
    variances, vectors = np.linalg.eigh(picks @ np.linalg.inv(tuned.hessian(x)) @ picks.T)
    implied = np.sqrt(np.mean(deviations["single"] ** 2) + variances.clip(0, sigma**2).mean())
    assert sigma == pytest.approx(implied, rel=0.002)
    ramp = np.interp(deviations["year"], bends, [0, maximum, maximum, 0])
    shares = 1 - vectors**2 @ variances.clip(0, sigma**2) / sigma**2
    *bends, maximum = fit_ramp(deviations["year"].to_numpy(), shares)
    assert_allclose(ramp, np.interp(deviations["year"], bends, [0, maximum, maximum, 0]), atol=0.01)


def test_a_free_sigma_cannot_be_linked():
    folder = example_region().parent
    free = multirec.AgeStructuredStock.from_config(folder / "widow", estimate=["sigma_r"])
    with pytest.raises(multirec.InputError, match=r'"widow".*tune = \["sigma_r"\]'):
        multirec.fit([free, multirec.AgeStructuredStock.from_config(folder / "dover")])

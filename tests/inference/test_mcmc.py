import sys

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from small_stock import small_stock
from typer.testing import CliRunner

import multirec
from multirec import InputError, SummaryStock
from multirec.cli.app import app
from multirec.formats.region import Membership
from multirec.inference.mcmc import summary
from multirec.inference.mcmc.chains import STATISTICS, ChainSettings
from multirec.inference.mcmc.draws import as_sampled, stored_draws
from multirec.inference.mcmc.objectives import Models, total_objective
from multirec.inference.mcmc.sampling import PosteriorSample
from multirec.linking.marginal.density import FactorLink
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.member import Member
from multirec.report.sampling import sections

YEARS, SIGMA = np.arange(2001, 2011), 0.6
MEAN = np.array([1e4, -2e-3, 0.5, 0.2, 0.0, 1.0, 3.0])
SD = np.array([300.0, 1e-4, 0.3, 1.0, 1.0, 1.0, 1.0])
CORRELATION = linalg.block_diag([[1, 0.99, 0.5], [0.99, 1, 0.5], [0.5, 0.5, 1]], np.eye(4))
LOWER = np.array([-np.inf, -np.inf, -np.inf, -1, 0.5, -np.inf, 2])
UPPER = np.array([np.inf, np.inf, np.inf, 0.5, np.inf, 1.5, 2])


class Gaussian:
    """Three correlated parameters of very different scales, three with bounds, and one fixed."""

    name = "a:b"
    parameters = multirec.Parameters(np.clip(MEAN, LOWER, UPPER), lower=LOWER, upper=UPPER)
    deviations = multirec.Deviations([2000], sigma_r=1.0, positions=[2])
    precision = np.linalg.inv(CORRELATION) / SD / SD[:, None]

    def objective(self, x):
        return (x - MEAN) @ self.precision @ (x - MEAN) / 2, self.precision @ (x - MEAN)

    def hessian(self, x):
        return self.precision


def assert_matches(draws, mean, sd):
    """Within about four Monte Carlo errors of 1600 effective draws."""
    assert abs((draws.mean(axis=0) - mean) / sd).max() < 0.1
    assert abs(draws.std(axis=0) / sd - 1).max() < 0.08


def test_any_stock_matches_its_exact_posterior_within_its_bounds():
    run = multirec.assess(Gaussian())
    data = multirec.sample(run, chains=2, draws=1200, warmup=150, target_accept=0.8)
    x = stored_draws(run.tables).parameters["a:b"]
    exact = stats.truncnorm(
        *(((bound - MEAN) / SD)[:6] for bound in (LOWER, UPPER)), MEAN[:6], SD[:6]
    )
    assert_matches(x[:, :6], exact.mean(), exact.std())
    assert np.corrcoef(x[:, :3].T) == pytest.approx(CORRELATION[:3, :3], abs=0.05)
    assert ((x >= LOWER) & (x <= UPPER)).all()
    assert data.posterior["a:b.parameters"].to_numpy().reshape(-1, 6) == pytest.approx(x[:, :6])
    assert data.posterior.attrs["converged"] and not data.sample_stats["diverging"].any()
    assert data.sample_stats["n_steps"].mean() < 16  # thousands without the preconditioning


def summaries(loadings, errors):
    """Stocks that observe u = r / sigma with these errors, and what they observe."""
    rng, n = np.random.default_rng(1), len(YEARS)
    index, stocks, seen = rng.normal(size=n), [], []
    for i, (loading, error) in enumerate(zip(loadings, errors, strict=True)):
        seen.append(loading * index + np.sqrt(1 - loading**2 + error**2) * rng.normal(size=n))
        r, variance = SIGMA * seen[-1] / (1 + error**2), SIGMA**2 * error**2 / (1 + error**2)
        given = {"years": YEARS, "deviations": r, "covariance": variance * np.eye(n)}
        stocks.append(SummaryStock(f"s{i}", **given, sigma_r=SIGMA))
    return stocks, np.array(seen)


def mixed(log_weights, means, variances):
    weights = special.softmax(log_weights)
    mean = np.tensordot(weights, means, 1)
    return mean, np.sqrt(np.tensordot(weights, variances + (means - mean) ** 2, 1))


def test_a_region_matches_its_exact_posterior():
    errors = np.array([0.3, 0.8, 0.5, 1.5])
    (*stocks, poor), seen = summaries([0.9, 0.8, -0.8, 0.7], errors)
    ties = {"focal": [poor], "signs": {"s3": 1}, "loading_priors": {"s3": (0.5, 0.4)}}
    run = multirec.fit(stocks, method="marginal", **ties)
    multirec.sample(run, warmup=200)
    draws = stored_draws(run.tables)
    assert draws.converged
    assert list(draws.years) == list(YEARS)

    def deviations(stock):
        return np.array(list(map(stock.deviations.values, draws.parameters[stock.name]))) / SIGMA

    # Given the loadings all is Gaussian, so they are integrated over a grid
    grid = np.arange(-0.975, 1, 0.05)
    nodes = np.stack(np.meshgrid(grid, grid, grid), axis=-1).reshape(-1, 3)
    nodes = nodes[nodes @ run.links["loading"][:3].to_numpy() > 0]
    prior = nodes[:, :, None] * nodes[:, None] * (1 - np.eye(3)) + np.eye(3)
    inverse = np.linalg.inv(prior + np.diag(errors[:3] ** 2))
    pulls = inverse @ seen[:3]
    logs = (10 * np.linalg.slogdet(inverse)[1] - np.sum(seen[:3] * pulls, axis=(1, 2))) / 2
    logs += 0.1 * np.log(1 - nodes**2).sum(axis=1)
    assert_matches(np.hstack([draws.loadings[s.name] for s in stocks]), *mixed(logs, nodes, 0))
    left = np.diagonal(prior - prior @ inverse @ prior, axis1=1, axis2=2)[..., None]
    assert_matches(np.stack(list(map(deviations, stocks)), 1), *mixed(logs, prior @ pulls, left))
    means = np.einsum("ni,nit->nt", nodes, pulls)
    left = 1 - np.einsum("ni,nij,nj->n", nodes, inverse, nodes)
    assert_matches(draws.index[:, 0], *mixed(logs, means, left[:, None]))

    weights = special.softmax(logs)
    index, spread = weights @ means, np.cov(means.T, aweights=weights) + weights @ left * np.eye(10)
    own = np.arange(0.005, 1, 0.01)[:, None]
    prior = own[..., None] ** 2 * (spread - np.eye(10)) + np.eye(10)
    inverse, gaps = np.linalg.inv(prior + errors[3] ** 2 * np.eye(10)), seen[3] - own * index
    pulls = (inverse @ gaps[..., None])[..., 0]
    logs = (
        np.linalg.slogdet(inverse)[1] - np.vecdot(gaps, pulls) - (own[:, 0] - 0.5) ** 2 / 0.16
    ) / 2
    assert_matches(draws.loadings["s3"], *mixed(logs, own, 0))
    left = np.diagonal(prior - prior @ inverse @ prior, axis1=1, axis2=2)
    means = own * index + (prior @ pulls[..., None])[..., 0]
    assert_matches(deviations(poor), *mixed(logs, means, left))
    assert len(next(sections(run.tables)).charts) == 3


def test_the_link_is_the_dense_density_with_factors_gaps_autocorrelation_and_a_constraint():
    rng, n = np.random.default_rng(2), len(YEARS)
    members = [Member.of(s, Membership(), YEARS) for s in summaries([0] * 3, [1] * 3)[0]]
    kept = [np.eye(n), np.eye(n)[:, 3:], linalg.null_space(np.ones((1, n)))]
    allowed = np.array([[True, True], [True, True], [True, False]])
    fitted = Estimate(0.4 * allowed, 0.0, 0.3)
    link = FactorLink(members, YEARS, np.array([k @ k.T for k in kept]), allowed, 1, fitted)

    @jax.jit
    def figures(w, xs):
        def constrained(w):
            loadings, phi, _ = link.unpack(w)
            return jax.numpy.append(loadings[allowed], phi)

        loadings, phi, log_density = link.unpack(w)
        return (
            loadings,
            phi,
            log_density,
            link.energy(xs, loadings, phi),
            jax.jacfwd(constrained)(w),
        )

    constants = []
    for _ in range(3):
        xs, w = list(rng.normal(size=(3, n))), rng.normal(size=6)
        loadings, phi, log_density, energy, jacobian = map(np.array, figures(w, xs))
        own, basis = 1 - np.sum(loadings**2, axis=1), linalg.block_diag(*kept)
        covariance = np.kron(loadings @ loadings.T, phi ** abs(YEARS - YEARS[:, None]))
        covariance = basis.T @ (covariance + np.diag(np.repeat(own, n))) @ basis
        u = np.concatenate(list(map(Member.deviations, members, xs))) @ basis / SIGMA
        ratio = stats.multivariate_normal(cov=covariance).logpdf(u) - stats.norm.logpdf(u).sum()
        assert energy == pytest.approx(-ratio)
        log_prior = 0.1 * np.log([*own, 1 - phi**2]).sum()
        constants.append(log_density - log_prior - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(constants) < 1e-9


def test_a_model_is_compiled_in_with_the_full_bias_adjustment():
    ramped = multirec.AgeStructuredStock(small_stock()).retuned(None, [2000, 2008, 2012, 2019, 0.7])
    stock, x = as_sampled(ramped), ramped.parameters.start + 0.1
    assert (stock.deviations.bias_adjustment == 1).all()
    assert stock.parameters.names == ramped.parameters.names
    total = jax.jit(lambda x, models: total_objective([stock], [x], models))(x, Models.of([stock]))
    assert total == pytest.approx(sum(stock.model.values(x)[0].values()))


def test_failed_chains_are_stored_with_a_warning_and_exit_3(tmp_path):
    multirec.assess(summaries([0.0], [1.0])[0][0], tmp_path)
    options = ["--draws", "20", "--warmup", "20", "--chains", "2", "--thin", "2"]
    result = CliRunner().invoke(app, ["sample", str(tmp_path), *options], catch_exceptions=False)
    assert result.exit_code == 3 and "Do not rely" in result.output
    run = multirec.load(tmp_path)
    assert run.converged and not run.summary["mcmc_converged"]
    assert not stored_draws(run.tables).converged
    assert "FAILED" in next(sections(run.tables)).findings[0]
    assert len(pd.read_csv(tmp_path / "posterior_draws.csv")) == 20


@pytest.mark.parametrize(("divergences", "passed"), [(2, True), (3, False)])
def test_more_than_one_divergence_in_a_thousand_fails(divergences, passed):
    stock, x = Gaussian(), np.zeros((2, 1000))
    statistics = dict.fromkeys(STATISTICS, x) | {
        "diverging": x + [[0], [1]] * (np.arange(1000) < divergences)
    }
    drawn = np.random.default_rng(0).normal(size=(2, 1000, 7))
    sample = PosteriorSample({"a": stock}, {"a": drawn}, {"a": {}}, {"a": statistics})
    tables = summary.tables(sample, ChainSettings(2, 1000, 0, 0.9, 10), 1)
    assert stored_draws(tables).converged == passed
    assert tables["posterior_draws"]["diverging"].sum() == divergences


def test_what_cannot_be_sampled_is_refused(monkeypatch):
    stocks, seen = summaries([0.8] * 3, [0.5] * 3)
    covariates = [pd.Series(seen[0], YEARS, name="sst")]
    runs = {
        "penalized link": multirec.fit(stocks, tau_bar=0.3, starts=1),
        '"covariates"': multirec.fit(stocks, method="marginal", covariates=covariates),
        "not fitted": multirec.assess(stocks[0], fit=False),
    }
    for message, run in runs.items():
        with pytest.raises(InputError, match=message):
            multirec.sample(run)
    with pytest.raises(InputError, match="chains"):
        multirec.sample(run, chains=1)
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(InputError, match=r"needs numpyro.*\[mcmc\]"):
        multirec.sample(run)

import numpy as np
import pytest
from ices_files import simulated, write_sam
from scipy import stats

import multirec
from multirec.simulation.observations import simulate_observations

TABLES, SURVEYS, TRUTH = simulated()
TABLES |= {"lf": np.tile([0.4, 0.8, 1, 1, 1, 1], (25, 1)), "lw": 1.05 * TABLES["cw"]}
TABLES["cn"][12, 2], TABLES["cn"][20] = -1, -1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_sam(tmp_path_factory.mktemp("ices"), TABLES, SURVEYS)


@pytest.fixture(scope="module")
def stock(folder):
    return multirec.AgeStructuredStock.from_lowestoft(folder, settings={"fbar": (2, 4)})


@pytest.fixture(scope="module")
def anywhere(stock):
    """Parameters away from the start, by name, and the population there."""
    x = stock.parameters.start + np.random.default_rng(1).uniform(0, 0.1, len(stock.parameters))
    return x, dict(zip(stock.parameters.names, x, strict=True)), stock.model.population(x)


def test_spawners_and_landings_follow_their_textbook_formulas(stock, anywhere):
    x, _, population = anywhere
    n, z, m = population.numbers[:, 0, 0, 1:], population.z[:, 0, 0, 1:], TABLES["nm"]
    f, series = z - m, stock.model.series(x)
    ssb = np.sum(n * np.exp(-0.25 * m - 0.1 * f) * TABLES["sw"] * TABLES["mo"], axis=1)
    np.testing.assert_allclose(series["ssb"][0], ssb)
    np.testing.assert_allclose(series["f"][0], f[:, 1:4].mean(axis=1))
    np.testing.assert_allclose(series["recruits"][0], n[:, 0])
    landed = (n * f / z * -np.expm1(-z))[:-1] * TABLES["lf"] * TABLES["lw"]
    np.testing.assert_allclose(population.catch[:-1, 0], landed.sum(axis=1))


def test_the_errors_at_age_are_multivariate_normal(stock, anywhere):
    x, values, population = anywhere
    n, z = population.numbers[:, 0, 0, 1:], population.z[:, 0, 0, 1:]
    steps = [values.get(f"Spring trawl.age_selectivity.values.{age}", 0) for age in range(1, 7)]
    q = np.exp(values["Spring trawl.index.q"] + np.array(steps))
    expected = {
        "catch": n * (z - TABLES["nm"]) / z * -np.expm1(-z),
        "Spring trawl": q * n * np.exp(-0.3 * z),
    }
    total = 0.0
    for name, year in {(row.fleet, row.year) for row in stock.spec.data.numbers_at_age}:
        rows = [r for r in stock.spec.data.numbers_at_age if (r.fleet, r.year) == (name, year)]
        ages, options = np.array([r.age for r in rows]), stock.spec.fleet(name).numbers_at_age
        groups = np.searchsorted(options.ages, ages, side="right")
        sd = [values[f"{name}.numbers_at_age.sd.{group}"] for group in groups]
        rho = values.get(f"{name}.numbers_at_age.correlation", 0.0)
        covariance = np.outer(sd, sd) * rho ** abs(ages[:, None] - ages)
        residual = np.log([r.value for r in rows] / expected[name][year - 1990, ages - 1])
        total -= stats.multivariate_normal.logpdf(residual, cov=covariance)
        spread = np.diag(np.linalg.cholesky(covariance))
        total += np.sum((options.least_sd / spread) ** 2 - np.log(2 * np.pi)) / 2
    assert stock.components(x)["numbers_at_age"] == pytest.approx(total)


def test_drift_has_the_density_of_a_random_walk(stock, anywhere):
    x, values, population = anywhere
    drift = stock.spec.fleet("catch").age_selectivity.drift
    levels = np.array([value for name, value in values.items() if ".drift_" in name])
    ages = np.arange(len(drift.sd))
    times = drift.every * np.arange(1, len(levels) // len(ages) + 1)
    by_age = np.outer(drift.sd, drift.sd) * drift.correlation ** abs(ages[:, None] - ages)
    covariance = np.kron(np.minimum.outer(times, times), by_age)
    penalty = levels @ np.linalg.solve(covariance, levels) / 2
    assert stock.components(x)["selectivity_drift"] == pytest.approx(penalty)
    log_f = np.log(population.z[:, 0, 0, 1:] - TABLES["nm"])
    change = log_f[drift.every] - log_f[0]
    assert change[0] - change[1] == pytest.approx(levels[0] - levels[1])
    np.testing.assert_allclose(log_f[:, 1:4].mean(axis=1), np.log(population.f[:, 0]))


def test_simulated_errors_have_the_design_s_spread(stock):
    name = "Spring trawl.numbers_at_age.correlation"
    spec, truth = simulate_observations(stock.spec, {name: 0.8}, seed=2)
    expected = stock.model.predictions(np.array([*truth.parameters.values()]))["numbers_at_age"]
    errors = np.log([row.value for row in spec.data.numbers_at_age] / np.array(expected.expected))
    errors /= expected.sd
    assert errors[:-84].std() == pytest.approx(1, abs=0.2)
    survey = errors[-84:].reshape(21, 4)
    assert np.corrcoef(survey[:, 1:].ravel(), survey[:, :-1].ravel())[0, 1] > 0.6


def test_a_fit_recovers_a_simulated_stock_and_survives_conversion(stock, folder, tmp_path):
    run = multirec.assess(stock)
    assert run.summary["converged"]
    for name, truth in TRUTH.items():
        assert np.median(abs(np.log(run.series[name] / truth))) < 0.1
    sigma_r = run.tables["tuning"]["sigma_r"].item()
    assert sigma_r == pytest.approx(np.log(TRUTH["recruits"]).std(), rel=0.2)

    (tmp_path / "own.toml").write_text(f"lowestoft = '{folder}'\nsettings = {{ fbar = [2, 4] }}")
    converted = multirec.convert(tmp_path / "own.toml", tmp_path / "out")
    assert multirec.AgeStructuredStock.from_config(converted).spec == stock.spec


def test_a_given_sigma_r_is_not_tuned(stock):
    assert stock.always_tuned == ("sigma_r",)
    fixed = multirec.AgeStructuredStock(stock.spec, deviations={"sigma_r": 0.4})
    assert (fixed.always_tuned, fixed.deviations.sigma_r) == ((), 0.4)

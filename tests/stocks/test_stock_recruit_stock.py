import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

import multirec
from multirec import InputError, StockRecruitStock
from multirec.api.run import unwrapped
from multirec.stock_recruit import CURVES

YEARS, SIGMA = np.arange(1971, 2011), 0.5


def region(loadings, error=0.0, seed=0, years=YEARS, **options):
    rng, n = np.random.default_rng(seed), len(years)
    index, stocks = rng.normal(size=n), []
    for i, loading in enumerate(loadings):
        spawners = rng.uniform(1, 6, n)
        r = SIGMA * (loading * index + np.sqrt(1 - loading**2) * rng.normal(size=n))
        recruits = spawners * np.exp(2 - 0.3 * spawners + r + error * rng.normal(size=n))
        data = {"years": years, "spawners": spawners, "recruits": recruits}
        options = {"sigma_r": SIGMA} | options
        stocks.append(StockRecruitStock(f"s{i}", **data, recruits_log_se=error, **options))
    return stocks, index


def regression(stocks):
    y = np.concatenate([np.log(s.data.recruits / s.data.spawners) for s in stocks])
    return y, linalg.block_diag(*(np.c_[s.data.spawners**0, s.data.spawners] for s in stocks))


def dense(stocks, loadings, error, linked):
    """The restricted likelihood and the posterior, from the covariance of all log recruits."""
    (y, design), shared = regression(stocks), np.diag(linked * 1.0)
    between = np.outer(loadings, loadings) * (1 - np.eye(len(loadings)))
    of_r = SIGMA**2 * (np.kron(between, shared) + np.eye(len(y)))
    inverse = np.linalg.inv(of_r + error**2 * np.eye(len(y)))
    across = design.T @ inverse
    contrast = inverse - across.T @ np.linalg.solve(across @ design, across)
    sizes = np.linalg.slogdet(across @ design)[1] - np.linalg.slogdet(inverse)[1]
    with_index = SIGMA * np.kron(loadings, shared[linked])
    return {
        "deviance": y @ contrast @ y + sizes,
        "index": with_index @ contrast @ y,
        "index_se": np.sqrt(1 - np.diag(with_index @ contrast @ with_index.T)),
        "deviations": of_r @ contrast @ y,
    }


@pytest.mark.parametrize("error", [0.0, 0.25])
@pytest.mark.parametrize("first", [1971, 1985])
def test_the_marginal_link_is_the_dense_factor_model(error, first):
    stocks, linked = region([0.8, 0.7, -0.6, 0.5], error)[0], first <= YEARS
    run = multirec.fit(stocks, method="marginal", years=(first, 2010))

    def cost(loadings):
        prior = 0.1 * np.log(1 - loadings**2).sum()
        return dense(stocks, loadings, error, linked)["deviance"] / 2 - prior

    best = optimize.minimize(cost, [0.8, 0.7, -0.6, 0.5], bounds=[(-0.999, 0.999)] * 4, tol=1e-12).x
    exact, none = (dense(stocks, loadings, error, linked) for loadings in (best, 0 * best))
    assert run.converged
    assert run.links["loading"].to_numpy() == pytest.approx(best, abs=1e-4)
    assert run.summary["likelihood_ratio"] == pytest.approx(
        none["deviance"] - exact["deviance"], abs=1e-3
    )
    assert run.index["index"].to_numpy() == pytest.approx(exact["index"], abs=1e-3)
    assert run.index["se_given_loadings"].to_numpy() == pytest.approx(exact["index_se"], abs=1e-3)
    assert run.deviations["linked"].to_numpy() == pytest.approx(exact["deviations"], abs=1e-4)


def test_the_penalized_link_on_exact_series_is_the_dense_optimum():
    stocks = region([0.8, 0.7, -0.6, 0.5])[0]
    run = multirec.fit(stocks, tau_bar=0.5)
    (y, design), n = regression(stocks), len(YEARS)
    spread = np.repeat(0.5 + run.links["tau"].to_numpy(), n)[:, None]
    shared = np.kron(run.links[["sign"]], np.eye(n)), -np.kron(np.eye(4), np.ones((n, 1)))
    rows = np.block(
        [
            [design / SIGMA, np.zeros((4 * n, n + 4))],
            [np.hstack([design / SIGMA, *shared]) / spread],
            [np.zeros(8), np.ones(n), np.zeros(4)],
        ]
    )
    best = np.linalg.lstsq(rows, np.r_[y / SIGMA, y / SIGMA / spread[:, 0], 0])[0]
    assert run.converged and list(run.links["sign"]) == [1, 1, -1, 1]
    assert run.index["index"].to_numpy() == pytest.approx(best[8 : 8 + n], abs=1e-6)
    assert run.deviations["linked"].to_numpy() == pytest.approx(y - design @ best[:8], abs=1e-6)


@pytest.mark.parametrize("curve", ["ricker", "beverton_holt"])
def test_exact_series_recover_a_simulated_index(curve):
    truth = [0.8, 0.8, 0.7, -0.7, 0.6, 0.0]
    stocks, index = region(truth, years=np.arange(1930, 2010), curve=curve, sigma_r=None)
    run = multirec.fit(stocks, method="marginal")
    assert run.converged
    assert abs(run.links["loading"] - truth).mean() < 1.5 * run.links["loading_se"].mean()
    assert np.mean(abs(run.index["index"] - index) < 1.96 * run.index["se"]) > 0.88


@pytest.mark.parametrize("method", ["marginal", "penalized"])
def test_a_noisy_focal_series_gains_and_an_exact_one_keeps_its_recruits(method):
    exact, noisy = (region([0.85] * 6, error)[0] for error in (0.0, 0.6))
    run = multirec.fit(exact[:4], focal=[noisy[4], exact[5]], method=method)
    column = "recruits" if method == "marginal" else "calibrated_recruits"
    found = run.series.set_index("stock")
    miss = np.log(found.loc["s4", [column, "single_recruits"]].T / exact[4].data.recruits)
    linked, alone = (miss**2).mean(axis=1)
    assert run.converged and linked < 0.8 * alone
    assert found.loc["s5", column].to_numpy() == pytest.approx(exact[5].data.recruits)


@given(st.sampled_from(list(CURVES)), st.sampled_from([0.0, 0.2]), st.integers(0, 99))
def test_derivatives_are_exact(curve, error, seed):
    (stock,), _ = region([0.0], error, seed, YEARS[:12], curve=curve)
    x = stock.parameters.start - np.random.default_rng(seed).uniform(0, 0.01, len(stock.parameters))

    def figures(x):
        value, gradient = stock.objective(x)
        return np.r_[value, gradient, stock.series(x)["recruits"].values]

    slopes = np.array([figures(x + h) - figures(x - h) for h in 1e-6 * np.eye(len(x))]).T / 2e-6
    exact = np.vstack(
        [stock.objective(x)[1], stock.hessian(x), stock.series(x)["recruits"].jacobian]
    )
    assert slopes == pytest.approx(exact, rel=1e-5, abs=1e-3)


def test_sigma_r_is_the_restricted_estimate():
    (exact,), (noisy,) = (region([0.0], error, sigma_r=None)[0] for error in (0.0, 0.3))
    for stock, error in (exact, 0.0), (noisy, 0.3):
        squares = np.linalg.lstsq(*regression([stock])[::-1])[1][0]
        assert stock.deviations.sigma_r == pytest.approx(np.sqrt(squares / 38 - error**2), abs=1e-5)
        tuned = multirec.assess(stock.retuned(1.5, None), tune=["sigma_r"]).tuning["sigma_r"][0]
        assert tuned == pytest.approx(stock.deviations.sigma_r, rel=0.005)


def test_every_form_of_error_reads_alike_and_is_stored(tmp_path):
    data, cv = region([0.0])[0][0].data, np.sqrt(np.expm1(0.3**2))
    r, factor = data.recruits, np.exp(1.959964 * 0.3)
    table = pd.DataFrame({"Year": YEARS, "SSB": data.spawners, "R": r})
    forms = [
        {"log_se": 0.3},
        {"cv": cv},
        {"se": cv * r},
        {"low": r / factor, "high": r * factor},
        {"low": r * (1 - 1.959964 * cv), "high": r * (1 + 1.959964 * cv)},
    ]
    for form in forms:
        written = table.assign(**form)
        written.loc[39, list(form)] = np.nan
        written.to_csv(tmp_path / "cod.csv", index=False)
        columns = {"spawners": "SSB", "recruits": "R"} | {f"recruits_{key}": key for key in form}
        stock = StockRecruitStock.from_csv(tmp_path / "cod.csv", columns=columns, recruit_age=2)
        assert stock.data.recruits_log_se[:-1] == pytest.approx(0.3)
        assert list(stock.deviations.years) == list(range(1971, 2008))
        assert "left out: 2008" in stock.warnings[0]
    multirec.assess(stock, tmp_path / "run")
    rebuilt = unwrapped(multirec.load(tmp_path / "run")).stocks.found[0].stock
    x = stock.parameters.start + 0.1
    assert rebuilt.objective(x)[0] == stock.objective(x)[0] and rebuilt.warnings == stock.warnings


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"recruits_cv": 25}, "not a percentage"),
        ({"recruits_se": 1e-4}, "errors of logarithms"),
        ({"recruits_low": 0.1}, "both recruits_low and recruits_high"),
        ({"recruits_low": 99, "recruits_high": 100}, "lower limit is above"),
        ({"spawners_cv": -0.1}, "cannot be negative"),
    ],
)
def test_doubtful_errors_are_refused(tmp_path, extra, message):
    data = region([0.0])[0][0].data
    table = {"year": YEARS, "spawners": data.spawners, "recruits": data.recruits}
    pd.DataFrame(table | extra).to_csv(tmp_path / "cod.csv", index=False)
    with pytest.raises(InputError, match=message):
        StockRecruitStock.from_csv(tmp_path / "cod.csv")


def test_the_north_sea_summaries_converge(shared_data):
    run = multirec.fit(shared_data / "regions/north_sea_stock_recruit.toml")
    assert run.converged and (run.links["loading"] > 0.3).all()
    assert (run.index["year"].min(), run.index["year"].max()) == (1972, 2018)

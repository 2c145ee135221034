import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, special

import multirec
from multirec.linking.shared.population import MEAN_PRIOR
from multirec.numerics.arrow import Arrow
from multirec.numerics.curvature import Curvature
from multirec.report.shared import sections

N, SIGMA = 12, 0.6
YEARS = np.arange(2000, 2000 + N)
LOG_M = {"parameter": "m", "scale": "log"}


class LinearStock:
    """Data y = design v + N(0, 1), where v is log m, q, and the deviations."""

    def __init__(self, name, design, y, prior=0.0, upper=np.inf):
        self.name, self.design, self.y, self.upper = name, design, y, upper
        self.prior = np.array([prior, 0, *[SIGMA**-2] * N])
        self.parameters = multirec.Parameters(
            [0.1] + [0] * (N + 1),
            lower=[1e-4] + [-np.inf] * (N + 1),
            upper=[np.inf, upper] + [np.inf] * N,
            names=["m", "q", *map(str, YEARS)],
        )
        self.deviations = multirec.Deviations(YEARS, positions=range(2, N + 2), sigma_r=SIGMA)
        self.curvature = design.T @ design + np.diag(self.prior)

    def without_priors(self, names):
        prior = 0.0 if "m" in names else self.prior[0]
        return LinearStock(self.name, self.design, self.y, prior, self.upper)

    def objective(self, x):
        v = np.append(np.log(x[0]), x[1:])
        slope = self.curvature @ v - self.y @ self.design
        value = np.sum((self.design @ v - self.y) ** 2) / 2 + self.prior @ v**2 / 2
        return value, slope / np.append(x[0], np.ones(N + 1))

    def hessian(self, x):
        scale = np.append(x[0], np.ones(N + 1))
        hessian = self.curvature / np.outer(scale, scale)
        hessian[0, 0] -= self.objective(x)[1][0] / x[0]
        return hessian


def region(seed, se=(0.1, 0.2, 0.3, 0.2, 0.5), confounded=0.0, **options):
    """Each stock sees log m and q with this `se`. A trend in its cohorts can look like either."""
    rng, stocks = np.random.default_rng(seed), []
    index, trend = rng.normal(size=N), np.linspace(-1, 1, N)
    for i, error in enumerate(se):
        design = linalg.block_diag(np.eye(2) / error, np.eye(N) / 0.2)
        design[2:, :2] = confounded * np.outer(trend, [1, 0.5]) / 0.2
        r = SIGMA * (0.85 * index + 0.53 * rng.normal(size=N))
        v = np.array([*rng.normal([-2, 1], 0.3), *r])
        stocks.append(LinearStock(f"s{i}", design, design @ v + rng.normal(size=N + 2), **options))
    return stocks


def meta_analysis(y, se):
    """The normal random-effects model on a fine grid of spreads (Gelman et al. 2013, section 5.4).

    The last stock does not shape the mean or the spread, but borrows from them.
    """
    tau = np.arange(0.0005, 6, 0.001)[:, None]
    weight = 1 / (se**2 + tau**2)

    def given(count):
        w, centre = weight[:, :count], np.median(y[:-1])
        variance = 1 / (w.sum(axis=1, keepdims=True) + MEAN_PRIOR**-2)
        mean = variance * (w @ y[:count, None] + centre / MEAN_PRIOR**2)
        fit = np.sum(np.log(w) - w * (y[:count] - mean) ** 2, axis=1, keepdims=True)
        fit += np.log(variance) - tau**2 - ((mean - centre) / MEAN_PRIOR) ** 2
        p, pooled = special.softmax(fit[:, 0] / 2), se**2 * weight
        means = np.hstack([y + pooled * (mean - y), mean])
        variances = np.hstack([pooled * tau**2 + pooled**2 * variance, variance])
        return p @ means, np.sqrt(p @ (variances + means**2) - (p @ means) ** 2), p

    (mean, sd, p), borrowed = given(len(y) - 1), given(len(y))
    mean[-2], sd[-2] = borrowed[0][-2], borrowed[1][-2]
    return mean, sd, np.interp([0.025, 0.5, 0.975], p.cumsum() - p / 2, tau[:, 0])


@settings(max_examples=6)
@given(st.integers(0, 10_000), st.sampled_from(["marginal", "penalized"]))
def test_stocks_a_focal_stock_and_the_population_equal_a_meta_analysis(seed, method):
    se = np.array([0.1, 0.2, 0.3, 0.2, 0.5])
    *stocks, poor = region(seed, se)
    options = {"starts": 2, "tau_bar": 0.3} if method == "penalized" else {}
    run = multirec.fit(stocks, focal=[poor], method=method, shared=[LOG_M], **options)
    y = np.array([stock.y[0] for stock in (*stocks, poor)]) * se
    mean, sd, spread = meta_analysis(y, se)
    each, (whole,) = run.shared_stocks, run.shared.itertuples()
    assert run.converged
    assert_allclose(np.log(each["single"]), y, atol=1e-5)
    assert_allclose([*np.log(each["linked"]), whole.mean], mean, atol=2e-3)
    # A term never adds variance, so a stock is never less sure than it was alone
    sd[:-1] = np.minimum(sd[:-1], se)
    assert_allclose([*(each["linked_se"] / each["linked"]), whole.mean_se], sd, rtol=1e-2)
    assert_allclose([whole.spread_lower, whole.spread, whole.spread_upper], spread, rtol=1e-2)
    if method == "penalized":
        assert np.log(each["calibrated"].iloc[-1]) == pytest.approx(mean[-2], abs=2e-3)
    else:
        own = run.likelihood[~run.likelihood["stock"].eq(poor.name)]
        assert own["value"].sum() == pytest.approx(run.summary["objective"])


def test_parameters_that_are_confounded_with_the_index_equal_a_dense_solution():
    stocks = region(3, se=[0.6] * 6, confounded=1.0)
    shared = [LOG_M | {"spread": 0.15}, {"parameter": "q", "scale": "identity", "spread": 0.25}]
    run = multirec.fit(stocks, method="marginal", shared=shared)
    # Every stock's v, then the two means. The index is integrated out.
    loadings, size = run.links["loading"].to_numpy(), 6 * (N + 2)
    hessian = linalg.block_diag(*(s.design.T @ s.design for s in stocks), np.zeros((2, 2)))
    place = np.arange(size).reshape(6, -1)
    r, correlations = place[:, 2:].ravel(), np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    hessian[np.ix_(r, r)] += np.kron(np.linalg.inv(correlations), np.eye(N)) / SIGMA**2
    for k, spread in enumerate((0.15, 0.25)):
        gaps = np.eye(size + 2)[place[:, k]] - np.eye(size + 2)[size + k]
        hessian += gaps.T @ gaps / spread**2
    covariance = np.linalg.inv(hessian)
    mean = covariance[:, :size] @ np.concatenate([s.y @ s.design for s in stocks])
    sd, found = np.sqrt(np.diag(covariance)), run.parameters
    is_m = (found["parameter"] == "m").to_numpy()
    v = np.where(is_m, np.log(abs(found["linked"])), found["linked"])
    se = np.where(is_m, found["linked_se"] / found["linked"], found["linked_se"])
    assert run.converged
    assert_allclose([*v, *run.shared["mean"]], mean, atol=3e-3)
    # The fit's errors also carry the uncertainty of the loadings
    assert_allclose(run.shared["mean_se"], sd[size:], rtol=0.03)
    assert_allclose(se[place[:, :2]], sd[place[:, :2]], rtol=0.03)
    assert np.median(se[r] / sd[r]) == pytest.approx(1, abs=0.03)


def test_two_estimated_spreads_equal_two_separate_fits():
    stocks, q = region(1), {"parameter": "q", "scale": "identity", "spread_scale": 0.5}
    both, *each = (
        multirec.fit(stocks, method="marginal", shared=s).shared.select_dtypes("number")
        for s in ([LOG_M, q], [LOG_M], [q])
    )
    assert_allclose(both, pd.concat(each), rtol=0.03, atol=0.005)


def test_an_arrow_gives_the_covariance_across_blocks():
    rng = np.random.default_rng(0)
    crosses, jacobians = rng.normal(size=(2, 3, 2)), [rng.normal(size=(k, 3)) for k in (2, 1)]
    blocks, corner, cross = [np.diag([4.0, 5, 6]), 7 * np.eye(3)], 9 * np.eye(2), np.vstack(crosses)
    whole = np.block([[linalg.block_diag(*blocks), cross], [cross.T, corner]])
    rows = linalg.block_diag(*jacobians)
    found = Arrow(list(map(Curvature, blocks)), crosses, corner, np.eye(2)).covariance(jacobians)
    assert_allclose(found, rows @ np.linalg.inv(whole)[:6, :6] @ rows.T)


def test_a_stocks_own_prior_is_replaced_unless_it_is_kept():
    def linked(prior, **keys):
        run = multirec.fit(region(2, prior=prior), method="marginal", shared=[LOG_M | keys])
        return run.shared_stocks

    bare, replaced, kept = linked(0), linked(4), linked(4, own_prior="keep")
    assert_allclose(replaced["linked"], bare["linked"], rtol=3e-3)
    assert (replaced["single"] > bare["single"]).all()
    assert (kept["linked"] > 1.03 * bare["linked"]).all()
    assert (replaced["own_prior"][0], kept["own_prior"][0]) == ("replaced", "kept")


def test_a_stock_with_no_data_on_it_gets_the_distribution_of_a_new_stock():
    *stocks, blank = region(4, se=[0.1] * 6 + [1.0])
    blank = LinearStock("blank", blank.design * (np.arange(N + 2) > 0), blank.y)
    run = multirec.fit(stocks, method="marginal", shared=[LOG_M | {"spread": 0.3}])
    borrowed = run.borrow(blank)
    assert borrowed.converged
    found = borrowed.shared_stocks[["linked_lower", "linked", "linked_upper"]]
    assert_allclose(found, run.shared[["new_lower", "typical", "new_upper"]], rtol=2e-3)


def test_a_value_on_its_bound_still_counts_and_a_logit_keeps_off_it():
    free, bounded = region(5), region(5, upper=1.0)
    q = {"parameter": "q", "scale": "identity", "spread": 0.3}
    one, other = (multirec.fit(s, method="marginal", shared=[q]) for s in (free, bounded))
    assert (other.shared_stocks["linked"] == 1).any()
    assert other.shared["mean"][0] == pytest.approx(one.shared["mean"][0], abs=2e-3)
    logit = {"parameter": "q", "scale": "logit", "bounds": (-2, 1)}
    run = multirec.fit(bounded, method="marginal", shared=[logit])
    assert run.converged
    assert (run.shared_stocks["single"] == 1).any()
    assert (run.shared_stocks["linked"] < 1).all()


@pytest.mark.parametrize("options", [{"method": "marginal"}, {"starts": 2}])
def test_a_run_resumes_is_stored_and_lends(options, tmp_path):
    *stocks, poor = region(6, confounded=0.5)
    shared = [
        LOG_M | {"name": "mortality", "parameter": dict.fromkeys(["s0", "s1", "s3", "s4"], "m")}
    ]
    options = options | {"focal": [poor], "shared": shared}
    whole = multirec.fit(stocks, **options)
    assert whole.converged
    assert list(whole.shared_stocks["stock"]) == ["s0", "s1", "s3", "s4"]
    rounds = whole.summary["rounds"] - 1
    assert not multirec.fit(stocks, tmp_path, max_rounds=rounds, **options).converged
    with pytest.raises(multirec.InputError, match=r"cannot resume.*shared"):
        multirec.fit(stocks, tmp_path, resume=True, **options | {"shared": [LOG_M]})
    multirec.fit(stocks, tmp_path, resume=True, **options)
    loaded = multirec.load(tmp_path)
    for name in ("shared", "shared_stocks", "deviations"):
        pd.testing.assert_frame_equal(loaded.tables[name], whole.tables[name], atol=1e-8)
    assert loaded.borrow(poor).shared_stocks["linked"][0] == pytest.approx(
        whole.shared_stocks["linked"].iloc[-1]
    )
    (section,) = sections(loaded.tables)
    assert section.charts[0].draw().axes


@pytest.mark.parametrize(
    ("shared", "message"),
    [
        ([{"parameter": "m"}], "on which scale"),
        ([LOG_M | {"parameter": "mm"}], r'estimates no parameter "mm" \(it has m\)'),
        ([LOG_M | {"stocks": ["s0", "cod"]}], 'there is no stock "cod"'),
        ([LOG_M | {"stocks": ["s0"]}], "Two are needed"),
        ([LOG_M, LOG_M], "shared twice"),
        ([LOG_M, LOG_M | {"name": "again"}], 'would share "m" twice'),
        ([LOG_M | {"scale": "logit"}], "a logit needs bounds"),
        ([LOG_M | {"parameter": "q"}], "does not suit this log scale"),
        ([LOG_M | {"parameter": "2001"}], "recruitment deviation"),
        ([LOG_M | {"spread": 0.1, "spread_scale": 0.2}], "Remove one"),
        ([LOG_M | {"bounds": (0, 1)}], 'for scale = "logit"'),
        ([LOG_M | {"parameter": {"s0": "m"}}], "Give the whole a name"),
        ([LOG_M | {"stocks": ["s0", "simulated_1"]}], "is a summary"),
    ],
)
def test_what_cannot_be_shared_is_refused(shared, message):
    summary = multirec.simulate_summaries([0.5], years=(2000, 2011)).stocks
    with pytest.raises(multirec.InputError, match=message):
        multirec.fit(region(0) + summary, shared=shared)

"""A stock that shares nothing is reported as it is alone, whatever its kind and the link."""

import numpy as np
import pytest
from counting import count_region
from numpy.testing import assert_allclose
from small_stock import small_stock

import multirec

NO_LOADING = (0.0, 1e-6)
COLUMNS = {
    "marginal": ("linked", ""),
    "averaged": ("linked", ""),
    "penalized": ("calibrated", "calibrated_"),
}


def wider_than_its_prior():
    """A summary whose covariance exceeds sigma_r^2 in some directions, as real ones do."""
    rng = np.random.default_rng(0)
    root = 0.6 * np.eye(20) + rng.normal(0, 0.05, (20, 20))
    with_deviations = rng.normal(0, 1, (5, 20)) @ root.T
    ssb = {"years": range(2010, 2015), "values": [90] * 5, "se": [9] * 5}
    return multirec.SummaryStock(
        "wide",
        years=range(1995, 2015),
        deviations=rng.normal(0, 0.3, 20),
        covariance=root @ root.T,
        sigma_r=0.6,
        series={"ssb": ssb | {"covariance": with_deviations}},
    )


def stock_recruit():
    rng = np.random.default_rng(1)
    spawners = rng.uniform(50, 400, 20)
    recruits = 4 * spawners * np.exp(-spawners / 300 + rng.normal(0, 0.5, 20))
    given = {"spawners": spawners, "recruits": recruits, "recruits_log_se": 0.2}
    return multirec.StockRecruitStock("curve", years=range(1995, 2015), **given)


KINDS = {
    "summary": wider_than_its_prior,
    "stock_recruit": stock_recruit,
    "own": lambda: count_region(3, mean=2)[0],
    "age_structured": lambda: multirec.AgeStructuredStock(small_stock(), "small"),
}


@pytest.fixture(scope="module", params=COLUMNS)
def lender(request):
    region = multirec.simulate_summaries([0.8] * 4, years=(1995, 2018), seed=0)
    return multirec.fit(region.stocks, method=request.param)


def assert_unchanged(run, method):
    column, prefix = COLUMNS[method]
    for name in {"deviations", "parameters"} & set(run.tables):
        table = run.tables[name]
        assert_allclose(table[column], table["single"], atol=1e-4)
        assert_allclose(table[f"{column}_se"], table["single_se"], rtol=1e-4)
    for alone in run.series.filter(like="single_").dropna(axis="columns", how="all"):
        linked = prefix + alone.removeprefix("single_")
        assert_allclose(run.series[linked], run.series[alone], rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loading_of_zero_changes_nothing(lender, kind):
    run = lender.borrow(KINDS[kind](), loading_prior=NO_LOADING)
    assert_unchanged(run, lender.summary["method"])


def test_the_papers_link_says_that_it_has_no_loading(lender):
    run = lender.borrow(wider_than_its_prior(), loading_prior=NO_LOADING)
    said = any("acts on the calibrated columns only" in warning for warning in run.warnings)
    assert said == (lender.summary["method"] == "penalized")


def test_yelloweye_gains_nothing_from_a_loading_of_zero(shared_data):
    lender = multirec.fit(shared_data / "regions/west_coast_summaries.toml", method="marginal")
    stock = multirec.SummaryStock.from_ss3(shared_data / "ss3/yelloweye/fitted", "again")
    assert_unchanged(lender.borrow(stock, loading_prior=NO_LOADING), "marginal")


def test_a_tuned_ramp_is_not_sent_back_for_review(lender):
    spec = small_stock()
    untuned = lender.borrow(multirec.AgeStructuredStock(spec, "small"))
    assert any('review the ramp, add tune = ["bias_ramp"]' in w for w in untuned.warnings)
    tuned = lender.borrow(multirec.AgeStructuredStock(spec, "small"), tune=["bias_ramp"])
    assert not any("review the ramp" in warning for warning in tuned.warnings)

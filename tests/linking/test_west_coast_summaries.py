"""Eight real assessments, against the figures of an independent trial implementation."""

import pytest
from numpy.testing import assert_allclose

import multirec
from multirec.api.fitting import open_region


@pytest.fixture(scope="module")
def stocks(shared_data):
    region = open_region(shared_data / "regions/west_coast_summaries.toml")
    return [member.stock for member in region.members]


def fit(stocks, **options):
    return multirec.fit(stocks[:8], focal=stocks[8:], years=(1978, 2007), **options)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_optimum_is_found(stocks, seed):
    run = fit(stocks, tau_bar=0.2, seed=seed)
    assert run.converged
    assert run.summary["objective"] == pytest.approx(-30.30, abs=0.005)
    assert list(run.links["sign"][:8]) == [1, 1, 1, 1, -1, 1, 1, 1]
    assert_allclose(run.links["tau"][:8], [0.45, 0, 0.58, 0.44, 0.36, 0.58, 0, 0], atol=0.005)


def test_with_all_signs_positive(stocks):
    run = fit(stocks, tau_bar=0.2, signs={stock.name: 1 for stock in stocks})
    assert run.summary["objective"] == pytest.approx(-19.4, abs=0.05)
    assert_allclose(run.links["tau"][:8], [0.42, 0.27, 0.58, 0.38, 0.63, 0.54, 0, 0], atol=0.005)


def test_tau_bar_tuned_with_tau_held(stocks):
    assert fit(stocks, standard_errors="paper").summary["tau_bar"] == pytest.approx(0.184, abs=5e-4)


def test_the_index_and_what_yelloweye_borrows(stocks):
    run = fit(stocks)
    index, yelloweye = run.index.set_index("year")["index"], run.links.iloc[8]
    assert run.summary["tau_bar"] == pytest.approx(run.index["se"].mean())
    assert set(index.nlargest(2).index) == {1999, 2000}
    assert (index.loc[2002:] < 0).all()
    assert run.pca_variance["share"][0] == pytest.approx(0.38, abs=0.005)
    assert (yelloweye["role"], yelloweye["sign"]) == ("focal", -1)
    assert yelloweye["tau"] == pytest.approx(0.67, abs=0.005)
    assert (run.series[["ssb", "ssb_se", "recruits", "recruits_se", "depletion"]] > 0).all(
        axis=None
    )


def test_the_marginal_link(stocks):
    """The trial had no prior on the loadings."""
    run = fit(stocks, method="marginal")
    expected = [0.36, 0.94, 0.29, 0.41, -0.36, 0.16, 0.90, 0.24]
    assert run.converged
    assert_allclose(run.links["loading"][:8], expected, atol=0.015)
    assert run.summary["likelihood_ratio"] == pytest.approx(27.5, abs=0.1)
    assert run.index["index"].corr(fit(stocks).index["index"]) == pytest.approx(0.93, abs=0.005)

"""Stocks that are projected together: their joint draws, and their joint risk."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from projected_stocks import SIGMA, rows, subjects_in

import multirec
from multirec.advice.assessed import AssessedStock
from multirec.advice.projector import Projector
from multirec.advice.recruiting import Recruiting
from multirec.advice.region import Linked, _with_index
from multirec.api.run import unwrapped
from multirec.formats.scenarios import ScenarioRecruitment, Scenarios
from multirec.linking.draws import Spread
from multirec.linking.member import Member

QUICK = {"profile": {"levels": 0}}


@pytest.fixture(scope="module")
def subjects(together):
    return subjects_in(together)


def test_draws_have_the_standard_errors_that_the_fit_reports(together, subjects):
    for name, subject in subjects.items():
        table = together.deviations.query("stock == @name")
        column = "calibrated" if name == "poor" and "calibrated" in table else "linked"
        jacobian = subject.stock.deviations.jacobian(len(subject.spread.x))
        assert_allclose(jacobian @ subject.spread.x, table[column], atol=1e-9)
        se = np.linalg.norm(jacobian @ subject.spread.root, axis=1)
        assert_allclose(se, table[f"{column}_se"], rtol=1e-3)


def test_the_covariance_across_stocks_is_that_of_the_dense_hessian(together, subjects):
    """Given the link's own parameters, whose uncertainty adds a little."""
    found, index = unwrapped(together).stocks.found[:3], together._record.index
    point, n = together._record.state.auxiliary.point, len(index.sharing.years)
    members = [Member.of(s.stock, s.membership, index.sharing.years) for s in found]
    size = len(found[0].linked.x)
    factors = len(index.factors.values)
    hessian = np.zeros((3 * size + factors * n,) * 2)
    shared = np.eye(len(hessian))[3 * size :]
    for i, (member, own) in enumerate(zip(members, found, strict=True)):
        pick = np.eye(len(hessian))[i * size : (i + 1) * size]
        hessian += pick.T @ own.linked.hessian @ pick
        u = member.jacobian @ pick / SIGMA
        if index.penalized:
            gap = (
                (np.eye(n) - 1 / n)
                @ (point.shared.links.signs[i] * shared - u)
                / point.shared.links.spread[i]
            )
            hessian += gap.T @ gap
        else:
            loadings = subjects[own.stock.name].spread.loadings
            signal = np.kron(loadings, np.eye(n)) @ shared
            gap = (u - signal) / np.sqrt(1 - loadings @ loadings)
            hessian += gap.T @ gap - u.T @ u
    hessian[3 * size :, 3 * size :] += np.ones((n, n)) if index.penalized else np.eye(factors * n)
    dense = np.linalg.inv(hessian)[:size, size : 2 * size]
    first, second = subjects["a"].spread, subjects["b"].spread
    scale = np.outer(first.se, second.se)
    assert abs(dense / scale).max() > 0.3  # not a test of zeros
    assert_allclose(first.shared @ second.shared.T / scale, dense / scale, atol=0.08)


def test_draws_keep_within_bounds_and_on_their_ridge():
    root = np.linalg.cholesky([[1, 0.999], [0.999, 1]])
    bounds = multirec.Parameters([0, 0], upper=[0.5, np.inf])
    spread = Spread(np.zeros(2), root, np.zeros((2, 0)))
    x = spread.draw(np.random.default_rng(0), np.zeros((5000, 0)), bounds)
    assert x[:, 0].max() == 0.5
    assert np.mean(x[:, 0] > 0.5 - 1e-9) == pytest.approx(0.31, abs=0.02)
    assert abs(x[:, 1] - x[:, 0]).max() < 0.25


def test_residuals_have_the_correlation_that_the_loadings_imply(together, subjects):
    settings = Scenarios(runs=4000, uncertainty=False)
    linked, errors = Linked(together._record.index, 0.0, None), subjects["a"].spread.shared.shape[1]
    random = _with_index(linked, settings, range(2010, 2031), errors)
    drawn = []
    for subject in subjects.values():
        assessed = AssessedStock(subject.stock, subject.spread, None, 3)
        runs = Projector(assessed, settings, random).runs
        drawn.append(
            Recruiting(assessed, ScenarioRecruitment(), random, 2030)
            .residuals(runs)[:, -10:]
            .ravel()
        )
    loadings = np.array([subject.spread.loadings for subject in subjects.values()])
    if together.summary["method"] == "marginal":
        assert_allclose(loadings[:, 0], together.links["loading"])
    implied = loadings @ loadings.T + np.diag(1 - np.sum(loadings**2, axis=1))
    assert (np.sign(implied[0]) == [1, 1, -1, 1]).all()
    assert_allclose(np.corrcoef(drawn), implied, atol=0.02)
    assert_allclose(np.std(drawn, axis=1), SIGMA, rtol=0.02)
    assert_allclose(np.exp(drawn).mean(axis=1), 1, rtol=0.02)


def test_stocks_that_share_their_years_fail_together_more_often(together):
    apart = {"name": "apart", "f": "btarget", "recruitment": {"residuals": "lognormal"}}
    settings = QUICK | {
        "limit": {"unfished": 0.3},
        "scenario": [{"name": "index", "f": "btarget"}, apart],
    }
    run = multirec.project(together, settings, years=30, stocks=["a", "b"], uncertainty=False)
    both = run.projection_region.query("year == 2050 and at_least == 2").set_index("scenario")
    assert both["linked"]["index"] > 1.8 * both["independent"]["index"] > 0.02
    assert both["linked"]["apart"] == pytest.approx(both["independent"]["apart"], abs=0.015)


def test_a_stock_has_the_same_runs_whatever_else_is_projected(together):
    whole = rows(multirec.project(together, QUICK, runs=50), "ssb", stock="poor")
    part = rows(multirec.project(together, QUICK, runs=50, stocks=["poor"], years=4), "ssb")
    pd.testing.assert_frame_equal(part, whole.head(4))
    assert "projection_region" not in together.tables


def test_one_amount_cannot_serve_several_stocks(together):
    with pytest.raises(multirec.InputError, match=r'scenario "x": one amount.*scenario.stock.NAME'):
        multirec.project(together, {"scenario": [{"name": "x", "catch": 100}]})
    with pytest.raises(multirec.InputError, match=r'no stock "por"\. Did you mean "poor"'):
        multirec.project(together, stocks=["por"])


def test_a_summary_is_named_and_skipped_yet_shapes_the_index(four_stocks):
    summary = multirec.SummaryStock(
        "brief", years=range(2001, 2021), deviations=np.sin(range(20)), se=[0.2] * 20, sigma_r=0.6
    )
    run = multirec.fit([*four_stocks[:2], summary], method="marginal")
    with pytest.warns(multirec.FitWarning, match="brief: skipped, as .* no age structure"):
        multirec.project(run, QUICK, runs=20)
    assert list(run.projection_stocks["projected"]) == [True, True, False]
    with pytest.raises(multirec.InputError, match=r"(?s)no stock.*brief: skipped"):
        multirec.project(run, stocks=["brief"])
    assert list(run.projection["stock"].unique()) == ["a", "b"]

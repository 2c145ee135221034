"""Cohorts that only a stock's neighbours have seen, in its projections and its advice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from projected_stocks import SIGMA, rows, subjects_in

import multirec

INDEX = np.append(np.random.default_rng(5).normal(size=20), [2.0, -2.0, 0.5])


@pytest.fixture(scope="module")
def lenders():
    """They follow the index of `four_stocks`, and have three more years."""
    rng, own = np.random.default_rng(1), {"se": [0.15] * 23, "sigma_r": SIGMA}
    deviations = SIGMA * (0.9 * INDEX + 0.44 * rng.normal(size=(4, 23)))
    return [
        multirec.SummaryStock(f"s{i}", years=range(2001, 2024), deviations=r, **own)
        for i, r in enumerate(deviations)
    ]


@pytest.fixture(scope="module", params=["marginal", "penalized", "averaged"])
def outdated(request, four_stocks, lenders):
    """One stock that lends and one that borrows, whose models both end in 2020."""
    lending, borrowing = [*lenders, four_stocks[0]], [four_stocks[1]]
    return multirec.fit(lending, focal=borrowing, method=request.param, years=(2001, 2023))


def test_unseen_cohorts_are_projected_as_the_link_predicts_them(outdated):
    settings = {"profile": {"levels": 0}, "years": 4, "runs": 4000, "uncertainty": False}
    plain = settings | {"recruitment": {"residuals": "lognormal"}}
    alone = multirec.project(outdated, plain).projection.query("quantity == 'recruits'")
    multirec.project(outdated, settings)
    for name, subject in subjects_in(outdated).items():
        predicted, unseen = outdated.predicted.query("stock == @name"), subject.unseen
        # A lender's prediction beside a penalized fit comes from a refit, and the draws do not
        close = 0.03 if (name, outdated.summary["method"]) == ("a", "penalized") else 1e-4
        mean, se = predicted["deviation"].to_numpy(), predicted["se"].to_numpy()
        assert list(unseen.years) == list(predicted["year"]) == [2021, 2022, 2023]
        assert_allclose(unseen.log_strengths, mean + (se**2 - SIGMA**2) / 2, atol=close)
        assert mean[0] > 0.5 > -0.5 > mean[1]

        recruits, before = rows(outdated, "recruits", stock=name), alone.query("stock == @name")
        for column, tolerance in ("deterministic", 0.01), ("mean", 0.04):
            ratios = recruits[column].to_numpy() / before[column].to_numpy()
            assert_allclose(np.log(ratios[:2]), unseen.log_strengths[:2], atol=tolerance)
        spread = np.log(recruits["q95"] / recruits["q05"]).to_numpy() / (2 * 1.645)
        assert_allclose(spread, [*se, SIGMA], rtol=0.06)


def test_advice_gains_the_unseen_cohorts_and_shows_the_skill_beside_them(outdated):
    multirec.advise(
        outdated, stocks=["b"], years=4, catches=pd.DataFrame({"year": [2021], "catch": [200]})
    )
    advice = outdated.tables["advice"].pivot(index="year", columns="basis")
    ratios = advice["recruits"]["linked"] / advice["recruits"]["single"]
    expected = subjects_in(outdated)["b"].unseen.at(ratios.index)
    # The linked fit has a curve of its own, which the last year shows
    assert_allclose(np.log(ratios / ratios[2024]), expected, atol=0.03)
    borrowing = outdated.tables["advice_borrowing"].query("quantity == 'ofl'")
    assert_allclose(
        1 + borrowing["change"] / 100, advice["ofl"]["linked"] / advice["ofl"]["single"]
    )
    assert set(borrowing["verdict"]) == {"helps"}


def test_with_a_loading_of_zero_linked_advice_is_the_stocks_own(outdated, four_stocks):
    run = outdated.borrow(four_stocks[3], loading_prior=(0, 1e-9))
    advice = multirec.advise(run, years=4).tables["advice"].drop(columns="stock").set_index("basis")
    assert advice["ssb_se"].notna().all()
    single, linked = (advice.loc[basis].reset_index(drop=True) for basis in ("single", "linked"))
    pd.testing.assert_frame_equal(linked, single, rtol=1e-4)

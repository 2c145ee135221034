"""A stock that is changed in place is fitted, reported and stored as one thing."""

import pickle

import numpy as np
import pytest
from counting import count_region
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from small_stock import small_stock

import multirec
from multirec import AgeStructuredStock, InputError, StockRecruitStock, SummaryStock
from multirec.api.run import unwrapped


def stored(run):
    (entry,) = run._record.inputs["stocks"]
    return getattr(multirec, entry["kind"]).from_inputs(entry["name"], entry["inputs"])


def test_a_dropped_row_is_not_fitted_and_a_later_change_does_not_reach_the_run():
    stock, spec = AgeStructuredStock(small_stock()), small_stock()
    lengths, x = stock.spec.data.lengths, stock.parameters.start
    before = stock.objective(x)[0]
    for rows in (lengths, spec.data.lengths):
        rows.pop()
    fresh = AgeStructuredStock(spec)
    assert stock.objective(x)[0] == fresh.objective(x)[0] != before
    run = multirec.assess(stock, fit=False)
    assert run.summary["objective"] == pytest.approx(fresh.objective(x)[0], rel=1e-14)

    lengths[0].values[0] += 20  # through the list that was read before the first change
    assert stock.objective(x)[0] != fresh.objective(x)[0]
    assert pickle.loads(pickle.dumps(stock)).objective(x)[0] == stock.objective(x)[0]
    assert stored(run).spec == unwrapped(run).stocks.found[0].stock.spec == fresh.spec
    spec.data.lengths.clear()
    assert len(fresh.spec.data.lengths) == 9


def test_a_change_that_makes_no_model_is_named_until_it_is_undone():
    stock = AgeStructuredStock(small_stock(), "cod")
    fleet = stock.spec.fleets.pop()
    for _ in range(2):
        with pytest.raises(InputError, match=r"cod: .*survey"):
            multirec.assess(stock)
    stock.spec.fleets.append(fleet)
    assert stock.inputs() == AgeStructuredStock(small_stock()).inputs()


def test_changed_starts_and_bounds_are_stored():
    stock = AgeStructuredStock(small_stock())
    names = stock.parameters.names
    r0, deviation = names.index("log_r0"), names.index("recruitment_deviation_2005")
    stock.parameters.upper[r0], stock.parameters.start[deviation] = 9, 0.3
    stock.spec.data.lengths.pop()
    run = multirec.assess(stock, fit=False)
    again = stored(run)
    assert again.spec.recruitment.log_r0.upper == 9 and again.parameters.start[deviation] == 0.3
    assert again.objective(again.parameters.start)[0] == pytest.approx(run.summary["objective"])
    stock.parameters.upper[deviation] = 0.4
    with pytest.raises(InputError, match="recruitment_deviation_2005 was changed"):
        multirec.assess(stock)


def test_a_models_deviations_cannot_be_changed_apart_from_it():
    stock = AgeStructuredStock(small_stock())
    stock.deviations.sigma_r = 0.1
    with pytest.raises(InputError, match=r"deviations\.sigma_r was changed"):
        multirec.assess(stock)


def test_a_summary_follows_its_deviations():
    given = np.array([0.3, -0.2, 0.1])
    stock = SummaryStock("a", years=[2002, 2000, 2001], deviations=given, se=[0.2] * 3, sigma_r=0.6)
    given[:] = 9
    stock.inputs()["deviations"][:] = 9
    stock.deviations.offset[0] = -0.5  # of 2000
    run = multirec.assess(stock)
    stock.deviations.offset[:] = 9
    for found in (stored(run), unwrapped(run).stocks.found[0].stock):
        assert_allclose(found.deviations.offset, [-0.5, 0.1, 0.3])
    assert_frame_equal(run.deviations, multirec.assess(stored(run)).deviations)
    stock.parameters.upper[0] = 1
    with pytest.raises(InputError, match=r"parameters\.upper was changed"):
        multirec.assess(stock)


def test_a_series_of_recruits_follows_its_data():
    spawners = np.linspace(1, 5, 20)
    recruits = spawners * np.exp(1 - spawners / 4 + np.random.default_rng(0).normal(0, 0.3, 20))
    given = {"years": np.arange(1990, 2010), "spawners": spawners, "recruits": recruits}
    stock = StockRecruitStock("a", **given)
    stock.data.recruits[3] = recruits[3] = 20
    run, expected = multirec.assess(stock), multirec.assess(StockRecruitStock("a", **given))
    assert_frame_equal(run.deviations, expected.deviations)
    assert_frame_equal(run.series, expected.series)
    assert stored(run).data.recruits[3] == 20


def test_a_users_own_stock_that_changed_after_its_fit_is_refused():
    stock = count_region(1)[0]
    run = multirec.assess(stock)
    assert unwrapped(run).stocks.found[0].stock is stock
    stock.counts[2] += 1
    with pytest.raises(InputError, match="was changed after this run"):
        multirec.diagnose(run)

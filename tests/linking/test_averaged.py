"""The averaged link, against dense normal distributions and simulated truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from counting import count_region
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import multirec
from multirec.linking.averaged.candidates import Candidate, fit_candidates
from multirec.linking.averaged.decay import Decay, Differences
from multirec.linking.averaged.factors import Factors
from multirec.linking.averaged.held_out import FOLDS, HeldOut, stacking_weights
from multirec.linking.averaged.information import Observations

YEARS = np.arange(1980, 2020)
NO_TRAITS = Differences([{}])


def ar1(phi, n):
    return linalg.toeplitz(phi ** np.arange(n))


def summary(name, u, years=YEARS, gain=0.9, sigma=0.5, rng=None):
    """The exact posterior, from one noisy look at each year."""
    noise = np.sqrt(1 / gain - 1) * rng.normal(size=len(u))
    variance = sigma**2 * (1 - gain) * np.eye(len(u))
    return multirec.SummaryStock(
        name, years=years, deviations=sigma * gain * (u + noise), covariance=variance, sigma_r=sigma
    )


def coast(seed, count=16, phi=0.0, years=YEARS):
    """True deviations whose correlation falls from 0.8 over 3 degrees of latitude."""
    rng, latitude = np.random.default_rng(seed), np.linspace(35, 50, count)
    correlation = 0.8 * np.exp(-abs(latitude - latitude[:, None]) / 3) + 0.2 * np.eye(count)
    truth = np.linalg.cholesky(correlation) @ rng.normal(size=(count, len(years)))
    truth = truth @ np.linalg.cholesky(ar1(phi, len(years))).T
    names = [f"s{i:02}" for i in range(count)]
    return truth, pd.DataFrame({"stock": names, "latitude": latitude, "longitude": -125.0}), rng


def blurred(rng, count, n):
    roots = []
    for _ in range(count):
        vectors = stats.ortho_group.rvs(n, random_state=rng)
        roots.append((vectors * rng.uniform(0, 0.97, n)) @ vectors.T)
    return [Observations(rng.normal(size=n), root) for root in roots]


@given(st.integers(0, 10_000), st.floats(-0.8, 0.8), st.floats(-0.8, 0.8))
def test_a_candidate_is_one_dense_normal_distribution(seed, shared_phi, own_phi):
    rng, count, n = np.random.default_rng(seed), 4, 7
    stocks, loadings = blurred(rng, count, n), rng.uniform(-0.65, 0.65, (count, 2))
    hidden = rng.random((count, n)) < 0.3
    shown = [stock.hiding(years) for stock, years in zip(stocks, hidden, strict=True)]
    candidate = Candidate("any", loadings, shared_phi=shared_phi, own_phi=own_phi)
    factors = Factors(candidate, shown, NO_TRAITS)

    prior = np.kron(loadings @ loadings.T, ar1(shared_phi, n))
    prior += np.kron(np.diag(1 - np.sum(loadings**2, axis=1)), ar1(own_phi, n))
    root = linalg.block_diag(*(stock.root for stock in stocks))
    joint = root @ prior @ root.T + np.eye(count * n) - root @ root.T
    values, seen = np.concatenate([stock.values for stock in stocks]), ~hidden.ravel()
    gain = joint[:, seen] @ np.linalg.inv(joint[np.ix_(seen, seen)])
    mean, variance = gain @ values[seen], np.diag(joint - gain @ joint[seen])
    log_ratio = stats.multivariate_normal.logpdf(values[seen], cov=joint[np.ix_(seen, seen)])

    assert factors.log_ratio == pytest.approx(log_ratio - stats.norm.logpdf(values[seen]).sum())
    for i, (stock, years) in enumerate(zip(stocks, hidden, strict=True)):
        own = factors.of_lender(i, shown[i])
        found = stock.predicted(years, shown[i].information.under(own.mean, own.covariance))
        assert_allclose(found[0], mean.reshape(count, n)[i, years], atol=1e-9)
        assert_allclose(found[1], variance.reshape(count, n)[i, years], atol=1e-9)


@given(st.integers(0, 10_000))
def test_a_lender_under_factors_gets_what_a_borrower_would_from_the_others(seed):
    rng = np.random.default_rng(seed)
    stocks = blurred(rng, 6, 8)
    candidate = next(c for c in fit_candidates(stocks, NO_TRAITS) if c.name == "two factors")
    candidate = replace(candidate, loadings=rng.uniform(-0.6, 0.6, (6, 2)), shared_phi=0.4)
    lender = Factors(candidate, stocks, NO_TRAITS).of_lender(0, stocks[0])
    others = Factors(replace(candidate, loadings=candidate.loadings[1:]), stocks[1:], NO_TRAITS)
    borrower = others.of_borrower(stocks[0], {})
    assert_allclose(lender.mean, borrower.mean, atol=1e-9)
    assert_allclose(lender.covariance, borrower.covariance, atol=1e-9)


@given(st.integers(0, 10_000))
def test_stacking_finds_the_best_mixture(seed):
    densities = np.random.default_rng(seed).lognormal(size=(60, 2))

    def cost(w):
        return -np.log(densities @ [w, 1 - w]).sum() - 0.5 * np.log(w * (1 - w))

    best = optimize.minimize_scalar(cost, bounds=(0, 1), options={"xatol": 1e-9}).x
    assert_allclose(stacking_weights(np.log(densities)), [best, 1 - best], atol=1e-6)


def test_the_decay_and_the_autocorrelations_come_back_from_a_long_series():
    truth, traits, rng = coast(0, count=20, phi=0.5, years=np.arange(1500))
    known = [{"latitude": north, "longitude": -125.0} for north in traits["latitude"]]
    for stock in known:
        stock["colour"] = rng.choice(["red", "blue"])
    del known[3]["colour"]
    differences, seen = Differences(known), rng.random(truth.shape) < 0.8
    decay = Decay.fitted(truth * seen, 1.0 * seen, differences)
    assert (decay.common, decay.local) == pytest.approx((0, 0.8), abs=0.05)
    assert differences.traits[0].unit / decay.rates[0] == pytest.approx(3 * 111, rel=0.15)
    assert decay.rates[1] < 0.05

    parts = truth[:, :200]
    ways = fit_candidates([Observations(u, np.eye(200)) for u in parts], differences)
    assert (ways[-1].shared_phi, ways[-1].own_phi) == pytest.approx((0.5, 0.5), abs=0.1)


def test_hidden_years_take_no_part_in_their_own_parameters_or_weights():
    truth, traits, _ = coast(1, count=6)
    differences = Differences(traits.drop(columns="stock").to_dict("records"))

    def folds(values):
        stocks = [Observations(u, 0.9 * np.eye(len(YEARS))) for u in values]
        return HeldOut(dict(zip(traits["stock"], stocks, strict=True)), differences)

    before = folds(truth)
    hidden = np.array([blocks.folds == 2 for blocks in before.blocks])
    assert (hidden.sum(axis=1) == len(YEARS) // FOLDS).all()
    after = folds(np.where(hidden, 9.0, truth))
    assert_allclose(after.weights(2), before.weights(2), atol=1e-12)
    for one, other in zip(before.candidates((2,)), after.candidates((2,)), strict=True):
        assert_allclose(one.loadings, other.loadings, atol=1e-12)
    assert abs(after.weights() - before.weights()).max() > 1e-3


@pytest.fixture(scope="module")
def coastal():
    """Stock 5 was last assessed in 2009. Stock 10 is focal, and its data say nothing."""
    truth, traits, rng = coast(2)
    stocks = [summary(name, u, rng=rng) for name, u in zip(traits["stock"], truth, strict=True)]
    stocks[5] = summary("s05", truth[5, :30], YEARS[:30], rng=rng)
    poor = summary("s10", truth[10], gain=1e-6, rng=rng)
    lenders = stocks[:10] + stocks[11:]
    run = multirec.fit(lenders, focal=[poor], method="averaged", traits=traits)
    return run, 0.5 * truth, lenders, poor, traits


def test_the_weight_goes_to_the_way_in_which_the_stocks_share(coastal):
    run = coastal[0]
    weights = run.ways_of_sharing.groupby("way")["weight"].sum()
    assert run.converged
    assert weights.sum() == pytest.approx(1)
    assert weights["traits"] > 0.7
    assert 100 < run.trait_effects["halving_difference"].item() < 500  # truly 231 km


def test_a_stock_with_no_data_borrows_from_its_neighbours(coastal):
    run, truth, lenders, poor, _ = coastal
    assert set(run.lending.query("stock == 's10'")["lender"][:2]) == {"s09", "s11"}
    assert not (run.lending["stock"] == run.lending["lender"]).any()
    blind = multirec.fit(lenders, focal=[poor], method="averaged")
    errors = [
        np.mean((fit.deviations.query("stock == 's10'")["linked"] - truth[10]) ** 2)
        for fit in (run, blind)
    ]
    assert errors[0] < 0.8 * errors[1]
    assert errors[0] < 0.6 * np.mean(truth[10] ** 2)


def test_an_old_assessment_gets_the_cohorts_that_it_has_not_seen(coastal):
    run, truth, lenders, _, traits = coastal
    assert run.index["year"].tolist() == YEARS.tolist()
    assert run.predicted["year"].tolist() == YEARS[30:].tolist()
    rows = run.deviations.query("stock == 's05' and predicted")
    assert_allclose(rows[["linked", "linked_se"]], run.predicted[["deviation", "se"]])
    assert_allclose(rows[["single", "single_se"]], [[0, 0.5]] * 10)
    variances = run.predicted_covariance.query("year == other_year")["covariance"]
    assert_allclose(variances, run.predicted["se"] ** 2)
    assert np.mean((rows["linked"] - truth[5, 30:]) ** 2) < np.mean(truth[5, 30:] ** 2)

    # Saying that it knows nothing of those years is the same as leaving them out
    given = lenders[5].inputs()
    padded = multirec.SummaryStock(
        "s05",
        years=YEARS,
        deviations=np.pad(given["deviations"], (0, 10)),
        covariance=linalg.block_diag(given["covariance"], 0.25 * np.eye(10)),
        sigma_r=0.5,
    )
    again = multirec.fit([*lenders[:5], padded, *lenders[6:]], method="averaged", traits=traits)
    both = ["linked", "linked_se"]
    assert_allclose(again.deviations.query("stock == 's05'")[both][30:], rows[both], atol=1e-6)


def test_a_saved_run_lends_what_the_fit_gave_its_focal_stock(coastal, tmp_path):
    run, _, _, poor, _ = coastal
    run.save(tmp_path)
    loaded, both = multirec.load(tmp_path), ["linked", "linked_se"]
    expected = run.deviations.query("stock == 's10'")[both]
    assert_allclose(loaded.borrow(poor).deviations[both], expected, atol=1e-9)
    pd.testing.assert_frame_equal(loaded.held_out_skill(), run.skill)
    assert list(pd.read_csv(tmp_path / "skill.csv"))[:6] == [
        *("stock", "task", "method", "years", "skill", "coverage")
    ]

    stranger = multirec.SummaryStock("stranger", **poor.inputs())
    placed = loaded.borrow(stranger, traits={"Lat": 45.0, "lon": -125.0})
    assert_allclose(placed.deviations[both], expected, atol=1e-9)
    unplaced = loaded.borrow(stranger)
    assert any("latitude, longitude is not known" in warning for warning in unplaced.warnings)
    assert unplaced.deviations["linked_se"].mean() > expected["linked_se"].mean()


def test_leaving_a_stock_out_gives_the_averaged_index_of_the_others(coastal):
    run, _, lenders, _, traits = coastal
    row = run.leave_one_out().iloc[0]
    without = multirec.fit(lenders[1:], method="averaged", traits=traits).index
    shift = np.max(abs(without["index"] - run.index["index"]) / run.index["se"])
    assert row["index_shift"] == pytest.approx(shift, abs=0.2)
    assert row["log_score"] > 0


def test_skill_is_found_where_stocks_share_and_not_where_they_do_not(coastal):
    skill = coastal[0].skill.query("task == 'blocks'").set_index(["method", "stock"])
    assert skill.loc["averaged", "skill"].mean() > skill.loc["marginal", "skill"].mean() > 0
    assert 0.9 < skill.loc["averaged", "coverage"].mean() < 0.98
    assert skill.loc["penalized", "coverage"].mean() < skill.loc["averaged", "coverage"].mean()
    assert (skill.loc["averaged", "verdict"] == "helps").mean() > 0.7
    assert skill.loc[("averaged", "s10"), ["years", "verdict"]].tolist() == [0, "cannot tell"]

    apart = multirec.simulate_summaries([0.0] * 12, seed=0).stocks
    skill = multirec.fit(apart, method="averaged").skill.query("task == 'blocks'")
    skill = skill[skill["method"] == "averaged"]
    assert abs(skill["skill"].mean()) < 0.05
    assert (skill["verdict"] == "helps").sum() <= 3


def test_the_index_follows_the_truth_whatever_the_signs_and_the_order():
    region = multirec.simulate_summaries([0.8, -0.8, 0.7, 0.8, -0.7, 0.6], seed=0)
    run = multirec.fit(region.stocks, method="averaged")
    true_model = multirec.fit(region.stocks, method="marginal")
    found, best = (np.corrcoef(f.index["index"], region.index)[0, 1] for f in (run, true_model))
    assert found > best - 0.05
    assert run.links["sign"].tolist() == [1, -1, 1, 1, -1, 1]
    turned = multirec.fit(region.stocks[::-1], method="averaged")
    assert_allclose(turned.index, run.index, atol=1e-6)


def test_lenders_correlations_are_kept_where_paired_ways_take_the_weight():
    region = multirec.simulate_summaries([0.9, 0.9, -0.9], seed=0)
    run = multirec.fit(region.stocks, method="averaged")
    ways = run._record.index.averaged
    paired = run.ways_of_sharing["paired"].to_numpy()
    assert ways.weights[paired].sum() > 0.1 and not ways.unpaired[paired].any()
    diluted = replace(ways, unpaired=ways.weights).average.correlations()
    assert ways.average.correlations()[0, 1] > diluted[0, 1] > 0


def test_stocks_that_are_far_from_normal_are_refitted_and_a_stopped_fit_resumes(tmp_path):
    stocks = count_region(0, n_years=20, mean=4, ragged=True)
    run = multirec.fit(stocks, method="averaged")
    assert run.converged
    assert run.summary["max_gradient"] < 1e-3
    assert run.summary["rounds"] > 2
    assert not multirec.fit(stocks, tmp_path, method="averaged", max_rounds=1).converged
    resumed = multirec.fit(stocks, tmp_path, method="averaged", resume=True)
    assert_allclose(resumed.deviations["linked"], run.deviations["linked"], atol=1e-4)
    assert_allclose(resumed.series["recruits_se"], run.series["recruits_se"], rtol=1e-2)


def test_stocks_need_not_all_overlap():
    truth, _, rng = coast(3, count=4)
    spans = slice(0, 15), slice(5, 18), slice(24, 40), slice(28, 40)
    stocks = [summary(f"s{i}", truth[i, s], YEARS[s], rng=rng) for i, s in enumerate(spans)]
    run = multirec.fit(stocks, method="averaged")
    assert run.converged
    assert run.index["year"].tolist() == YEARS.tolist()
    assert (run.deviations.groupby("stock")["year"].max() == YEARS[-1]).all()
    skill = run.skill.query("task == 'blocks'")
    assert (skill["skill"].isna() == (skill["method"] == "penalized")).all()


@pytest.mark.parametrize("values", [["Sebastes"] * 3 + ["Merluccius"], [30, 40, 50, 75]])
def test_a_stock_beyond_the_lenders_in_a_trait_gets_even_odds_of_sharing(values):
    lenders = multirec.simulate_summaries([0.7] * 3, years=(1980, 2019), seed=0).stocks
    other = summary("other", np.zeros(40), gain=1e-9, rng=np.random.default_rng(0))
    names = [stock.name for stock in (*lenders, other)]
    traits = pd.DataFrame({"stock": names, "trait": values})
    run = multirec.fit(lenders, focal=[other], method="averaged", traits=traits)
    assert [w.split(":")[0] for w in run.warnings if "sets it apart" in w] == [other.name]
    assert run.links["unlike"].iloc[-1] == pytest.approx(0.5, abs=1e-3)
    alike = run.borrow(other, traits={"trait": values[1]})
    assert alike.links["unlike"].item() == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 2}, 'factors needs method = "marginal"'),
        ({"ar1": True}, 'ar1 needs method = "marginal"'),
        ({"tau_bar": 0.2}, 'tau_bar needs method = "penalized"'),
        ({"signs": {"simulated_1": 1}}, "sign needs method"),
        ({"groups": {"simulated_1": "a"}}, 'group needs method = "marginal"'),
        (
            {"shared": [{"parameter": "steepness", "scale": "logit"}]},
            "shared parameters need method",
        ),
        ({"traits": pd.DataFrame({"stock": ["cod"], "depth": [9]})}, "names none of the auxil"),
        (
            {"method": "marginal", "traits": pd.DataFrame({"stock": ["cod"], "depth": [9]})},
            'traits needs method = "averaged"',
        ),
    ],
)
def test_what_does_not_go_with_it_is_refused_by_name(options, message):
    stocks = multirec.simulate_summaries([0.7] * 3).stocks
    with pytest.raises(multirec.InputError, match=message):
        multirec.fit(stocks, **{"method": "averaged"} | options)

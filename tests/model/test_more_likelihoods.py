"""Each likelihood against scipy.stats or a closed form, and the simulator against each."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from more_data_stock import INDEX, content, more_data_stock
from scipy import optimize, special, stats

from multirec.model.compiled import Model
from multirec.model.observations.base import DataRows
from multirec.model.observations.distributions.counts import NegativeBinomial
from multirec.simulation.observations import simulate_observations
from multirec.spec import Specification

ROOT_2PI = np.sqrt(2 * np.pi)
EFFECTS = {
    "trawl.cpue.vessel.10": 0.3,
    "trawl.cpue.vessel.Ann": -0.2,
    "trawl.cpue.month.8": 0.1,
    "trawl.cpue.depth.slope": 0.01,
    "trawl.cpue.encounter_slope": 0.7,
    "trawl.cpue.sd": 0.8,
    "survey.cpue.vessel.Ann": 0.5,
    "survey.cpue.dispersion": 0.4,
}


class Case:
    def __init__(self, spec):
        self.model, self.data = Model(spec, every_row=True), spec.data
        self.values = dict(zip(self.model.names, self.model.start, strict=True)) | EFFECTS
        self.x = np.array(list(self.values.values()))
        self.terms, self.stock, self.predictions, *_ = self.model.evaluation(self.x)

    def rows(self, table):
        return DataRows(table, getattr(self.data, table), self.model.spec)

    def simulated(self, table, rng):
        own = self.model.observations[table]
        return own.simulate(self.predictions[table], self.rows(table), rng)

    def recaptures(self, group):
        """A release's observed and expected recaptures in each fitted period, and their sd."""
        own, rng = self.model.observations["tag_releases"], np.random.default_rng(0)
        table = own.residuals(self.predictions["tag_releases"], self.rows("tag_releases"), rng)
        return table[table["group"] == group]


@pytest.fixture(scope="module")
def case():
    return Case(more_data_stock())


def student(residual, sd, degrees):
    return stats.t.logpdf(0, degrees) - stats.t.logpdf(residual, degrees, scale=sd)


def contaminated(residual, sd, width, share=0.05):
    return -np.log(ROOT_2PI * ((1 - share) * stats.norm.pdf(residual, scale=sd) + share / width))


def fournier(residual, sd):
    return -np.log(ROOT_2PI * stats.norm.pdf(residual, scale=sd) + 0.01 / sd)


def counts(count, mean, variance):
    if variance == mean:
        return -stats.poisson.logpmf(count, mean)
    return -stats.nbinom.logpmf(count, mean**2 / (variance - mean), mean / variance)


@jax.jit
@partial(jax.value_and_grad, argnums=2)
def compiled_counts(count, mean, dispersion):
    return NegativeBinomial(mean, dispersion).likelihood(count)


@given(st.integers(0, 300), st.floats(0.01, 200), st.sampled_from([1e-5, 9e-4, 2e-3, 0.5, 40]))
def test_the_negative_binomial_is_scipys_down_to_the_poisson(count, mean, dispersion):
    value, _ = compiled_counts(float(count), mean, float(dispersion))
    assert value == pytest.approx(counts(count, mean, mean + dispersion * mean**2), rel=1e-7)
    value, slope = compiled_counts(float(count), mean, 0.0)
    assert value == pytest.approx(counts(count, mean, mean))
    assert slope == pytest.approx((count - (count - mean) ** 2) / 2, abs=1e-8)


def test_a_robust_floating_q_is_at_its_optimum(case):
    *survey, trawl = np.log([*INDEX, 9]) - np.log(case.predictions["indices"].expected)
    mixture = contaminated(np.array(survey), 0.1, 10).sum()
    assert case.terms["indices"] == pytest.approx(mixture + student(trawl, 0.2, 5))
    best = optimize.minimize_scalar(lambda q: contaminated(survey - q, 0.1, 10).sum(), (-0.1, 0.1))
    assert best.x == pytest.approx(0, abs=1e-6)
    assert np.abs(np.delete(survey, 3)).max() < 0.2


def test_discards_and_sizes_are_robust_with_multiplied_sds(case):
    discards, means, at_age = (
        case.predictions[t] for t in ("discards", "mean_sizes", "sizes_at_age")
    )
    residuals = np.array([10, 70]) - discards.expected
    assert case.terms["discards"] == pytest.approx(contaminated(residuals, 1.5 * 4, 80).sum())
    assert case.terms["mean_sizes"] == pytest.approx(student(1 - means.expected[0], 2 * 0.05, 4))
    each = fournier([29, 0, 70] - at_age.expected[0, 0], at_age.sd[0, 0])
    assert case.terms["sizes_at_age"] == pytest.approx(each[0] + each[2])
    plain = content()
    plain["fleets"][0]["sizes_at_age"]["sd_multiplier"] = 1
    unscaled = Case(Specification.model_validate(plain)).predictions["sizes_at_age"]
    np.testing.assert_allclose(at_age.sd, 3 * np.array(unscaled.sd))


def test_numbers_at_age_are_fitted_and_drawn_with_outliers(case):
    expected = np.array(case.predictions["numbers_at_age"].expected)
    each = contaminated(np.log(50 / expected), 0.2, 10, share=0.3)
    assert case.terms["numbers_at_age"] == pytest.approx(each.sum())
    draws = [simulate_observations(case.model.spec, case.x, seed=seed)[0] for seed in range(15)]
    errors = np.log([[row.value for row in d.data.numbers_at_age] for d in draws] / expected)
    assert stats.binomtest(int((abs(errors) > 1).sum()), errors.size, 0.3 * 0.8).pvalue > 0.01


def test_residuals_of_numbers_at_age_allow_for_outliers(case):
    fit, own = case.predictions["numbers_at_age"], case.model.observations["numbers_at_age"]
    residual = np.log(50 / np.array(fit.expected))
    below = 0.7 * stats.norm.cdf(residual, scale=0.2) + 0.3 * stats.uniform.cdf(residual, -5, 10)
    table = own.residuals(fit, case.rows("numbers_at_age"), None)
    np.testing.assert_allclose(table["osa"], stats.norm.ppf(below), atol=1e-9)


def test_compositions_are_robust_by_bin_or_by_sample(case):
    lengths, ages = case.predictions["lengths"], case.predictions["ages"]
    observed, *_ = case.model.observations["lengths"].errors.observed
    sd = np.sqrt((observed * (1 - observed) + 0.1 / 4) / 40)
    trawl, survey = (observed - np.array(lengths.fitted)) / sd
    assert case.terms["lengths"] == pytest.approx(sum(fournier(trawl, 1) + student(survey, 1, 4)))

    total = 30 * stats.entropy(case.model.observations["ages"].errors.observed[2], ages.fitted[2])
    for fish, shares in zip(([2, 14, 14], [25, 4, 1]), ages.fitted, strict=False):
        flat = stats.dirichlet_multinomial.pmf(fish, [1, 1, 1], 30)
        mixture = 0.9 * stats.multinomial.pmf(fish, 30, shares) + 0.1 * flat
        total -= np.log(mixture / stats.multinomial.pmf(fish, 30, np.divide(fish, 30)))
    assert case.terms["ages"] == pytest.approx(total)


def test_the_joint_prior_is_a_multivariate_normal(case):
    prior = content()["joint_priors"][0]
    normal = stats.multivariate_normal(
        prior["means"], np.outer(prior["sds"], prior["sds"]) * prior["correlation"]
    )
    expected = normal.logpdf(prior["means"]) - normal.logpdf([np.log(0.3), 0.4, 0.7])
    assert case.terms["joint_priors"] == pytest.approx(expected)


def test_increments_follow_fabens(case):
    mean = np.array([60, 50, 50]) - np.array([30, 20, 20]) * np.exp(-0.4 * 1.5)
    sd = np.hypot(case.values["tag_growth.sd"], 0.1 * (mean - 30))
    np.testing.assert_allclose(case.predictions["tag_increments"].expected, mean)
    expected = contaminated([44, 38, 12] - mean, sd, 40).sum()
    assert case.terms["tag_increments"] == pytest.approx(expected)


def test_cpue_records_are_negative_binomial_or_delta_lognormal(case):
    rows, mean = case.data.cpue, np.array(case.predictions["cpue"].expected)
    catch, time = np.array([(r.catch, (r.month - 1) / 12) for r in rows]).T
    year = [row.year - 2001 for row in rows]
    alive = (case.stock.numbers[year, 0] * np.exp(-case.stock.z[year, 0].T * time).T).sum((1, 2))
    survey = [r.effort * np.exp(-8 + 0.5 * (r.levels["vessel"] == "Ann")) for r in rows[:30]]
    np.testing.assert_allclose(mean[:30], alive[:30] * survey)
    total = sum(counts(c, m, m + 0.4 * m**2) for c, m in zip(catch[:29], mean[:29], strict=True))

    vessels = {"10": 0.3, "Ann": -0.2}
    effects = [vessels.get(r.levels["vessel"], 0) + 0.01 * r.covariates["depth"] for r in rows[30:]]
    rate = mean[30:] / [row.effort for row in rows[30:]] / np.exp(effects)
    np.testing.assert_allclose(rate.reshape(4, 12), [rate[:12]] * 4)  # each time has four records
    catch, mean = catch[30:-1], mean[30:-1]
    chance = special.expit(1 + 0.7 * (np.log(mean) - np.log(mean).mean()))
    positive = stats.lognorm(0.8, scale=mean / chance * np.exp(-0.32))
    np.testing.assert_allclose(chance * positive.mean(), mean)
    total -= stats.bernoulli.logpmf(catch > 0, chance).sum()
    total -= (positive.logpdf(catch)[catch > 0] + np.log(ROOT_2PI * catch[catch > 0])).sum()
    assert case.terms["cpue"] == pytest.approx(total)


def followed(case, year, age, alive):
    """The expected returns of a release, by year and fleet, from a plain loop."""
    stock, returns = case.stock, []
    alive = alive * special.expit(2)
    for step, y in enumerate(range(year - 2001, 6)):
        a = min(age + step, 6)
        z = stock.z[y, 0, :, a] + special.expit(-1.5)
        kept = special.expit(np.log(19) * (a - 2)) * special.expit((a - 2.5) / 0.5)
        reported = special.expit([2, 0.5]) * np.exp(-0.1 * min(step, 3))
        returns.append(np.sum(alive * -np.expm1(-z) / z) * stock.f[y] * [kept, 1] * reported)
        alive = alive * np.exp(-z)
    return np.array(returns)


def test_recaptures_are_negative_binomial_and_multinomial(case):
    present = case.stock.numbers[0, 0, :, 3]
    returns = {
        "a": followed(case, 2001, 3, 500 * present / present.sum()),
        "b": followed(case, 2003, 5, np.array([0, 300])),
    }
    totals, fleets = 0, 0
    for own, by_step in zip(
        returns.values(), case.predictions["tag_releases"].by_lapse, strict=False
    ):
        np.testing.assert_allclose(by_step[: len(own)], own)
    seen = {"a": [[12, 2], [0, 0], [5, 0]], "b": [[0, 4], [5, 0], [0, 0]]}
    for group, ratio, weights in (("a", 2, (1, 1)), ("b", 1, (2, 0.5))):
        periods = [*returns[group][1:3], returns[group][3:].sum(axis=0)]
        for tags, mean in zip(seen[group], periods, strict=True):
            total = mean.sum() + 3e-6
            totals += weights[0] * counts(sum(tags), total, ratio * total)
            fleets -= weights[1] * np.dot(tags, np.log((mean + 1e-6) / total))
    assert case.terms["tag_totals"] == pytest.approx(totals)
    assert case.terms["tag_fleets"] == pytest.approx(fleets)
    assert case.recaptures("a")["observed"].tolist() == [14, 0, 5]


def test_recaptures_after_the_last_year_of_the_study_are_not_fitted():
    given = content()
    given["tags"]["last_year"] = 2004
    ended = Case(Specification.model_validate(given))
    assert [ended.recaptures(group)["observed"].tolist() for group in "ab"] == [[14, 0, 3], [4]]
    given["data"]["tag_recaptures"][4]["recaptured"] = 50
    assert (
        Case(Specification.model_validate(given)).terms["tag_totals"] == ended.terms["tag_totals"]
    )


def test_rows_that_are_not_fitted_leave_the_parameters_in_their_places(case):
    fitted = Model(case.model.spec)
    assert fitted.names == case.model.names
    assert fitted.plan.free.tolist() == case.model.plan.free.tolist()
    assert "trawl.cpue.vessel.9" not in fitted.names  # the reference: 9 comes before 10


def test_simulated_records_have_the_models_means_and_variances(case):
    rng, tables = np.random.default_rng(0), ("cpue", "tag_increments", "tag_releases")
    draws = [{table: case.simulated(table, rng) for table in tables} for _ in range(1000)]
    catches = np.array([[row.catch for row in each["cpue"]] for each in draws])
    cpue, tags = case.predictions["cpue"], case.recaptures("a").iloc[0]
    scaled = (catches - cpue.expected) / cpue.sd
    assert (scaled.mean(), scaled.var()) == pytest.approx((0, 1), abs=0.04)
    assert (catches[:, 30:] > 0).mean() == pytest.approx(
        np.exp(cpue.by_fleet[0].log_p).mean(), 0.02
    )

    second_year = [
        sum(r.recaptured for r in each["tag_releases"] if (r.group, r.year) == ("a", 2002))
        for each in draws
    ]
    scaled = (np.array(second_year) - tags["expected"]) / tags["sd"]
    assert (scaled.mean(), scaled.var()) == pytest.approx((0, 1), abs=0.15)
    grown = case.predictions["tag_increments"]
    lengths = np.array([[r.length_recaptured for r in each["tag_increments"]] for each in draws])
    near = 0.95 * 0.6827 + 0.05 * 2 * np.mean(grown.sd) / 40
    assert np.mean(abs(lengths - grown.expected) < grown.sd) == pytest.approx(near, abs=0.03)


def test_a_simulated_stock_has_new_data_and_the_same_shape(case):
    simulated, _ = simulate_observations(case.model.spec, case.x, seed=1)
    for table in ("cpue", "tag_recaptures", "tag_increments", "indices", "discards", "ages"):
        assert getattr(simulated.data, table) != getattr(case.data, table)
    shapes = [jax.tree.map(np.shape, Model(s).plan) for s in (simulated, case.model.spec)]
    assert jax.tree.flatten(shapes[0]) == jax.tree.flatten(shapes[1])

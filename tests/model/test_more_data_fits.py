"""Fits to simulated CPUE records, tagged fish and outliers."""

import jax
import numpy as np
import pytest
import records_study as study
from more_data_stock import fitted_by_differences
from scipy import integrate, optimize, stats

from multirec.model.biology.growth import (
    GrowthParameters,
    at_ages,
    grown_from,
    growth_curve,
)
from multirec.model.biology.lengths import lengths_at_age
from multirec.model.compiled import Model
from multirec.model.observations.base import DataRows, ModelState
from multirec.spec import Specification

FORMS = (None, "contaminated", "fournier", "student_t")


def fitted(model):
    """Estimates and standard errors by name."""
    best = fitted_by_differences(model)
    assert best.converged
    errors = np.sqrt(np.diag(np.linalg.inv(best.hessian)))
    return dict(zip(model.names, zip(best.x, errors, strict=True), strict=True))


def test_cpue_effects_and_growth_are_recovered():
    rng = np.random.default_rng(1)
    data = {
        "cpue": study.cpue_records(rng, study.delta_lognormal),
        "tag_increments": study.tagged_fish(rng, individual=False, count=1000),
    }
    start = {"log_r0": study.free(8.5, 6.5, 12), "k": study.free(0.2, 0.05, 1)}
    start["length_old"] = study.free(70, 40, 100)
    estimates = fitted(Model(study.stock(data, {"cpue": study.CPUE}, start, tag_growth={})))
    truth = study.EFFECTS | study.GROWTH | {"log_r0": study.LOG_R0, "tag_growth.sd": 2}
    for name, true in (truth | {"trawl.cpue.sd": 0.7, "trawl.cpue.encounter_slope": 0.8}).items():
        estimate, error = estimates[name]
        assert abs(estimate - true) < 3 * error < 0.6 * abs(true), name


def with_outliers(table, form, spoiled):
    """A survey for each likelihood, of which one counts. So all of these share compiled code."""
    content, rng = study.stock({}).model_dump(), np.random.default_rng(2)
    index = study.true_biomass() * rng.lognormal(0, 0.05, 15)
    index[-2:] *= 3 if spoiled else 1
    ages = [rng.multinomial(400, shares) for shares in true_ages()]
    for sample in ages[-2:] if spoiled else []:
        sample[-1] += 150
    content["data"]["age_bins"] = [0, 1, 2, 4, 7]
    content["recruitment"]["log_r0"] = study.free(10, 6.5, 12)
    for each in FORMS:
        name = str(each)
        weights = {"indices": 0, "ages": 0, table: float(each == form)}
        options = {"index": {"robust": each}, "ages": {"robust": each}, "weights": weights}
        content["fleets"].append({"name": name, "kind": "survey", **options})
        for year, value, fish in zip(study.YEARS, index, ages, strict=True):
            at = {"year": year, "fleet": name}
            content["data"]["indices"].append(at | {"value": value, "se": 0.05})
            content["data"]["ages"].append(at | {"sample_size": 400, "values": fish.tolist()})
    return Model(Specification.model_validate(content), every_row=True)


def true_ages():
    model = study.true_model()
    exposed = model.population(model.start).exposed[:, 0, 0]
    return np.add.reduceat(exposed, [0, 1, 2, 4, 7], axis=1) / exposed.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("table", ["indices", "ages"])
def test_outliers_move_a_robust_fit_less_and_clean_data_hardly_at_all(table):
    def estimate(form, spoiled):
        return fitted(with_outliers(table, form, spoiled))["log_r0"]

    (usual, error), (spoiled, _) = estimate(None, False), estimate(None, True)
    assert abs(spoiled - usual) > 3 * error
    for form in FORMS[1:]:
        clean = estimate(form, False)[0]
        assert abs(clean - usual) < 0.5 * error, form
        assert abs(estimate(form, True)[0] - clean) < abs(spoiled - usual) / 3, form


def test_an_estimated_sd_multiplier_is_the_root_mean_square_residual():
    weights = np.random.default_rng(3).normal(0.6, 0.1, 15)
    rows = [
        {"year": year, "fleet": "trawl", "value": weight, "cv": 0.03}
        for year, weight in zip(study.YEARS, weights, strict=True)
    ]
    options = {"mean_sizes": {"sd_multiplier": study.free(1, 0.1, 50)}}
    model = Model(study.stock({"mean_sizes": rows, "mean_size_degrees_of_freedom": 1e9}, options))
    best = optimize.minimize_scalar(
        lambda x: model.evaluation([x]).terms["mean_sizes"], bounds=(0.1, 50)
    )
    residuals = (weights - model.predictions([1.0])["mean_sizes"].expected) / (0.03 * weights)
    assert best.x == pytest.approx(np.sqrt(np.mean(residuals**2)), rel=1e-4)


@pytest.mark.parametrize(("form", "k", "shape"), [("richards", 0.3, -0.5), ("cessation", 9, 1.5)])
def test_tagged_fish_grow_along_the_models_own_curve(form, k, shape):
    content = study.stock({}, estimated={"k": k}).model_dump()
    content["growth"]["form"], content["growth"]["female"]["shape"] = form, shape
    model = Model(Specification.model_validate(content))
    plan, values = model.plan.population.biology.growth, model.plan.start

    @jax.jit
    def lengths():
        curves = growth_curve(values, plan)
        curve = GrowthParameters(*(each[0] for each in curves))
        mean, sd = (each[0, 0] for each in lengths_at_age(values, curves, plan, None))
        return mean, sd, at_ages(np.arange(13.0), curve, plan), grown_from(mean, 2.0, curve, plan)

    mean, sd, anywhere, later = jax.tree.map(np.ravel, lengths())
    np.testing.assert_allclose(anywhere, [mean, sd])
    np.testing.assert_allclose(later[:-2], mean[2:])


def test_age_based_growth_integrates_over_age_and_accepts_the_truth():
    spec, _ = study.growth_scenario(True, "age_based", np.random.default_rng(1))
    model = Model(spec)
    plan, increments = model.plan, model.plan.observations["tag_increments"]

    def fit(x):
        values = jax.numpy.asarray(plan.start).at[plan.free].set(x)
        result = increments.predict(ModelState(values, None, None, plan.population))
        return increments.likelihood(result).sum(), result

    def density(age):
        mean = 60 - 50 * np.exp(-0.3 * np.array([np.full(300, age), age + time]))
        (a, b), (u, v) = (0.08 * mean) ** 2 + 1, lengths - mean
        shared = 0.08**2 * mean.prod(axis=0)
        determinant = a * b - shared**2
        kernel = np.exp(-0.5 * (b * u**2 - 2 * shared * u * v + a * v**2) / determinant)
        return stats.lognorm.pdf(age, 0.5, scale=2.5) * kernel / np.sqrt(determinant)

    def columns(rows):
        return np.array(
            [(r.length_released, r.length_recaptured, r.years_at_liberty) for r in rows]
        ).T

    compiled, true = (
        jax.jit(jax.value_and_grad(fit, has_aux=True)),
        np.array([60, 0.3, 1, 2.5, 0.5]),
    )
    *lengths, time = columns(spec.data.tag_increments)
    (value, at_truth), _ = compiled(true)
    assert value == pytest.approx(-np.log(integrate.quad_vec(density, 0, 40)[0]).sum(), abs=0.01)

    def objective(x):
        (value, _), gradient = compiled(x)
        return float(value), np.array(gradient)

    bounds = optimize.Bounds(model.lower, model.upper)
    best = optimize.minimize(objective, model.start, jac=True, bounds=bounds)
    assert 0 < 2 * (value - best.fun) < stats.chi2.ppf(0.99, 5)

    rows, rng = DataRows("tag_increments", spec.data.tag_increments, spec), np.random.default_rng(1)
    drawn = columns(increments.simulate(jax.tree.map(np.array, at_truth), rows, rng))
    assert stats.ks_2samp(drawn[0], lengths[0]).pvalue > 0.01
    assert stats.ks_2samp(drawn[1] - drawn[0], lengths[1] - lengths[0]).pvalue > 0.01

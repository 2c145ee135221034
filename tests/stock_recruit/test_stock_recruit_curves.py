import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, optimize

from multirec import InputError
from multirec.stock_recruit import fit_curve
from multirec.stock_recruit.smooth import fit_semiparametric, linearity_test
from multirec.stock_recruit.terms import CovariateTerm

FORMULAS = {
    "ricker": (lambda s, a, b: s * np.exp(a - b * s), (1.0, 0.4)),
    "beverton_holt": (lambda s, a, b: s * np.exp(a) / (1 + b * s), (1.0, 0.8)),
    "shepherd": (lambda s, a, b, c: s * np.exp(a) / (1 + (b * s) ** c), (1.0, 0.5, 2.5)),
    "saila_lorda": (lambda s, a, b, c: s**c * np.exp(a - b * s), (1.0, 0.4, 1.6)),
}


def simulated(curve, seed=0, n=60, sigma=0.2):
    rng, (formula, truth) = np.random.default_rng(seed), FORMULAS[curve]
    spawners = rng.uniform(0.2, 6, n)
    return spawners, formula(spawners, *truth) * rng.lognormal(0, sigma, n)


@pytest.mark.parametrize("curve", FORMULAS)
def test_estimates_and_errors_are_those_of_the_usual_formula(curve):
    (formula, truth), (spawners, recruits) = FORMULAS[curve], simulated(curve)
    best, covariance = optimize.curve_fit(
        lambda s, *p: np.log(formula(s, *p)), spawners, np.log(recruits), truth, xtol=1e-13
    )
    fit = fit_curve(spawners, recruits, curve)
    values, se = np.transpose(list(fit.estimates().values()))
    assert values == pytest.approx(best, rel=1e-4)
    assert se == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert fit.predict([0, 1, 9]) == pytest.approx(formula(np.array([0, 1, 9]), *values))


@given(st.sampled_from(list(FORMULAS)), st.integers(0, 99), st.floats(-9, 12), st.floats(-9, 12))
def test_units_do_not_matter(curve, seed, one, other):
    spawners, recruits = simulated(curve, seed, n=25, sigma=0.5)
    scaled = fit_curve(spawners * 10**one, recruits * 10**other, curve)
    assert scaled.residuals == pytest.approx(
        fit_curve(spawners, recruits, curve).residuals, abs=1e-5
    )


def test_a_flat_series_says_so_and_its_draws_stay_near_the_data():
    rng = np.random.default_rng(1)
    spawners = rng.uniform(1, 5, 40)
    fit = fit_curve(spawners, 100 * spawners**-0.3 * rng.lognormal(0, 0.3, 40), "Beverton-Holt")
    assert "slope at the origin" in fit.warnings[0]
    assert np.isnan(fit.estimates()["a"][1])
    drawn = fit.predict(2.5, parameters=fit.draw(2000, rng))
    assert drawn.min() > 55 and drawn.max() < 95


def test_a_rising_ricker_curve_warns_or_is_held():
    rng = np.random.default_rng(2)
    spawners = rng.uniform(1, 5, 30)
    recruits = spawners**1.5 * rng.lognormal(0, 0.2, 30)
    assert "b is negative" in fit_curve(spawners, recruits).warnings[0]
    held = fit_curve(spawners, recruits, compensatory=True)
    assert held.estimates()["a"][0] == pytest.approx(np.log(recruits / spawners).mean())
    assert held.draw(500, rng)[:, 1].min() >= 0


def test_a_full_basis_is_the_cubic_smoothing_spline():
    rng = np.random.default_rng(3)
    z = np.sort(rng.normal(size=15))
    z, y = (z - z.mean()) / z.std(), rng.normal(size=15)
    design = np.column_stack([np.ones(15), CovariateTerm.of("z", z, 15).basis(z)])
    ours = design @ np.linalg.solve(design.T @ design + np.diag([0, 0] + [0.1] * 13), design.T @ y)
    assert ours == pytest.approx(interpolate.make_smoothing_spline(z, y, lam=0.1)(z), abs=1e-7)


def test_two_smooths_maximise_the_dense_restricted_likelihood():
    rng, (spawners, recruits) = np.random.default_rng(4), simulated("ricker", 4)
    values = {"one": rng.normal(size=60), "other": rng.uniform(0, 6, 60)}
    recruits = recruits * np.exp(np.sin(values["other"]) - 0.3 * values["one"] ** 2)
    fit = fit_semiparametric(spawners, recruits, values)
    y, fixed = (
        np.log(recruits / spawners),
        np.column_stack([spawners**0, spawners, *values.values()]),
    )
    random = [term.basis(values[term.name])[:, 1:] for term in fit.terms]

    def mixed_model(logs):
        parts = [np.eye(60), *(z @ z.T for z in random)]
        inverse = np.linalg.inv(np.tensordot(np.exp(logs), parts, 1))
        across = fixed.T @ inverse
        pull = (inverse - across.T @ np.linalg.solve(across @ fixed, across)) @ y
        sizes = np.linalg.slogdet(across @ fixed)[1] - np.linalg.slogdet(inverse)[1]
        return y @ pull + sizes, np.exp(logs[0]) * pull

    best = optimize.minimize(lambda logs: mixed_model(logs)[0], [-3.0, 0, 0]).x
    assert fit.residuals == pytest.approx(mixed_model(best)[1], abs=1e-4)
    assert fit.sigma**2 == pytest.approx(np.exp(best[0]), rel=1e-3)


def test_the_test_of_linearity_holds_its_level():
    rng, p_values = np.random.default_rng(5), []
    spawners, values = rng.uniform(1, 5, 30), {"z": rng.normal(size=30)}
    fit = fit_semiparametric(spawners, rng.lognormal(size=30), values)
    for _ in range(60):
        recruits = spawners * np.exp(values["z"] + rng.normal(0, 0.5, 30))
        p_values.append(linearity_test(fit, fit.terms[0], spawners, recruits, values)[1])
    assert 0.1 <= np.mean(np.less(p_values, 0.2)) <= 0.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s, r: (s, r - r[0]), "above 0"),
        (lambda s, r: (s[:3], r[:3]), "too few"),
        (lambda s, r: (s**0, r), "hardly vary"),
        (lambda s, r: (s, r, "hockey"), 'no curve "hockey"'),
        (lambda s, r: (s, r, "ricker", {"z": s**0}), '"z" is constant'),
        (lambda s, r: (s, r, "ricker", {"z": 2 * s + 1}), '"z" duplicates "spawners"'),
    ],
)
def test_series_that_fix_no_curve_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit_curve(*change(*simulated("ricker")))

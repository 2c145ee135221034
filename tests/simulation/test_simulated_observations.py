"""Each draw is judged by the moments or the distribution function that its error should have."""

import jax
import numpy as np
import pytest
from native_stocks import estimated, every_table
from scipy import stats

from multirec.errors import FitWarning, InputError
from multirec.model.compiled import Model
from multirec.simulation.observations import simulate_observations
from multirec.spec import Specification

ROWS = 600
TRUE = {"log_r0": 8.5, "recruitment_deviation_2002": 0.7, "overdispersion.theta": -1.0}
INDEX_ERRORS = {
    "lognormal": {"extra_sd": 0.1},
    "lognormal_mean": {"extra_sd": 0.5},
    "student_t": {"degrees_of_freedom": 2},
    "normal": {"q": 1e-4},
}
DISCARD_ERRORS = {
    "normal": {},
    "lognormal": {},
    "normal_cv": {},
    "student_t": {"degrees_of_freedom": 2},
    "truncated_normal": {"units": "fraction"},
}
LIKELIHOODS = ("multinomial", "dirichlet", "dirichlet_saturating")


@pytest.fixture(scope="module")
def design():
    """One fleet for each kind of error, and many copies of each row."""
    content = every_table(overdispersion={"theta": estimated(2, -5, 5)}).model_dump()
    fleets, data = content["fleets"], content["data"]
    fleets[0] |= {"initial_f": 0.05, "initial_catch": 1}
    for error, options in INDEX_ERRORS.items():
        index = {"error": error, "q": 0} | options
        fleets.append({"name": f"index {error}", "kind": "survey", "index": index})
        data["indices"] += [data["indices"][0] | {"fleet": f"index {error}"}] * ROWS
    for error, options in DISCARD_ERRORS.items():
        at = {"year": 2004, "fleet": f"discard {error}"}
        discards, retention = {"error": error} | options, {"inflection": 50, "width": 3}
        fleets.append({"name": at["fleet"], "discards": discards, "retention": retention})
        data["catch"].append(at | {"catch": 20, "se": 0.1, "f_method": "fixed", "f": 0.01})
        data["discards"] += [at | {"value": 0.9, "se": 0.4}] * ROWS
    for likelihood in LIKELIHOODS:
        theta = None if likelihood == "multinomial" else "theta"
        options = {"likelihood": likelihood, "overdispersion": theta}
        fleet = {"name": likelihood, "kind": "survey", "adjustments": {"length_sample_size": 0.5}}
        fleets.append(fleet | {"lengths": options})
        data["lengths"] += [data["lengths"][3] | {"fleet": likelihood}] * ROWS
    for table in ("ages", "mean_sizes", "sizes_at_age"):
        data[table] = data[table][-1:] * ROWS
    return Specification.model_validate(content)


@pytest.fixture(scope="module")
def simulated(design):
    return simulate_observations(design, TRUE, seed=1)


@pytest.fixture(scope="module")
def rows(simulated):
    """A fleet's simulated values, and what a fit of them expects at the truth."""
    spec, truth = simulated
    model = Model(spec)
    predictions = model.predictions(np.array(list(truth.parameters.values())))

    def of(table, fleet="trawl"):
        own = {i: row for i, row in enumerate(getattr(spec.data, table)) if row.fleet == fleet}
        seen = np.array([getattr(row, "values", None) or row.value for row in own.values()])
        fit, first = predictions[table], min(own)
        if table in ("lengths", "ages"):
            return seen, model.observations[table].by_row(fit.expected)[first], None
        return seen, fit.expected[first], fit.sd[list(own)]

    return of


def follows(values, distribution, lower=-np.inf, upper=np.inf):
    low, high = distribution.cdf([lower, upper])
    return stats.kstest((distribution.cdf(values) - low) / (high - low), "uniform").pvalue > 0.001


@pytest.mark.parametrize("error", INDEX_ERRORS)
def test_indices(error, rows):
    seen, expected, _ = rows("indices", f"index {error}")
    distribution = {
        "lognormal": stats.norm(np.log(expected), 0.3),
        "lognormal_mean": stats.norm(np.log(expected) - 0.7**2 / 2, 0.7),
        "student_t": stats.t(2, np.log(expected), 0.2),
        "normal": stats.norm(expected, 0.2),
    }[error]
    assert follows(seen if error == "normal" else np.log(seen), distribution)


@pytest.mark.parametrize("error", DISCARD_ERRORS)
def test_discards(error, rows):
    seen, expected, fitted_sd = rows("discards", f"discard {error}")
    sd = 0.4 if error in ("normal", "lognormal") else 0.4 * expected
    distribution = {
        "lognormal": stats.lognorm(sd, scale=expected),
        "student_t": stats.t(2, expected, sd),
    }.get(error, stats.norm(expected, sd))
    assert follows(seen, distribution, 0, 1 if error == "truncated_normal" else np.inf)
    assert fitted_sd == pytest.approx(sd, rel=1e-4)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_length_compositions(likelihood, rows):
    seen, shares, _ = rows("lengths", likelihood)
    theta = np.exp(-1.0) * (20 if likelihood == "dirichlet" else 1)
    distribution = stats.multinomial(20, shares / shares.sum())
    if likelihood != "multinomial":
        distribution = stats.dirichlet_multinomial(theta * shares, 20)
    variance = np.diag(distribution.cov())
    assert set(seen.sum(axis=1)) == {20}
    assert (abs(seen.mean(axis=0) - 20 * shares) < 4 * np.sqrt(variance / ROWS)).all()
    assert seen.var(axis=0).sum() == pytest.approx(variance.sum(), rel=0.1)


def test_conditional_ages_and_sizes(rows):
    seen, shares, _ = rows("ages")
    assert stats.chisquare(seen.sum(axis=0), shares * 30 * ROWS).pvalue > 0.001
    seen, expected, sd = rows("mean_sizes")
    assert follows(seen, stats.t(30, expected, 0.05 * expected))
    assert sd == pytest.approx(0.05 * expected, rel=1e-4)
    seen, expected, sd = rows("sizes_at_age")
    assert follows(seen[:, 2], stats.norm(expected[0, 2], sd[0, 0, 2]))
    assert not seen[:, 1].any()


def test_the_design_is_kept_and_the_truth_is_told(design, simulated):
    spec, truth = simulated
    assert spec.recruitment == design.recruitment
    assert spec.data.catch[:5] == design.data.catch[:5]
    assert len({row.catch for row in spec.data.catch[5:]} - {20}) == len(DISCARD_ERRORS)
    assert spec.fleets[0].initial_catch > 50
    assert truth.deviations.to_dict() == {y: 0.7 * (y == 2002) for y in range(1999, 2005)}
    recruits = truth.series["recruits"]
    assert recruits[2002] / recruits[2001] == pytest.approx(np.exp(0.7 - 0.1 * 0.5), rel=0.02)
    assert 0.5 < truth.series["depletion"][2001] < 1


def test_replicates_are_seeded_and_share_a_shape(design, simulated):
    def shape(spec):
        arrays, options = jax.tree.flatten(Model(spec).plan)
        return options, [np.shape(array) for array in arrays]

    first, truth = simulated
    assert simulate_observations(design, list(truth.parameters.values()), seed=1)[0] == first
    second, _ = simulate_observations(design, TRUE, seed=2)
    assert second != first
    assert shape(second) == shape(first) == shape(design)


def test_a_catch_that_cannot_be_taken_is_not_reported_as_taken(design):
    with pytest.warns(FitWarning, match="too small to yield its catch"):
        spec, _ = simulate_observations(design, {"log_r0": 3}, seed=1)
    assert spec.data.catch[4].catch < design.data.catch[4].catch / 2


@pytest.mark.parametrize(
    ("parameters", "message"), [({"steepness": 0.5}, "estimates no parameter"), ([1.0], "finite")]
)
def test_a_truth_that_does_not_fit_the_design_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        simulate_observations(every_table(), parameters, seed=1)

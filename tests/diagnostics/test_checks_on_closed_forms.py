"""The checks on a user's own small models, and their arithmetic against known answers."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from simulated_stock import verdicts

import multirec
from multirec.diagnostics.quick import runs_test
from multirec.model.observations.distributions.shares import one_step_ahead, whole_fish


class Toy:
    """A quadratic in `a` and `b` with a given correlation. `wells` adds a second optimum in `a`."""

    name = "toy"
    deviations = multirec.Deviations([2000], sigma_r=1.0, positions=[2])

    def __init__(self, correlation=0.0, wells=0.0, breaks_above=np.inf):
        self.parameters = multirec.Parameters([1, 0, 0], lower=-3, upper=3, names=["a", "b", "r"])
        self.precision = np.linalg.inv(
            [[0.25, correlation / 4, 0], [correlation / 4, 0.25, 0], [0, 0, 1]]
        )
        self.wells, self.breaks_above = wells, breaks_above

    def objective(self, x):
        if x[0] > self.breaks_above:
            raise RuntimeError("the toy broke")
        step, a = x - [-0.2, 0, 0], x[0]
        slope = self.precision @ step + [4 * self.wells * a * (a**2 - 1), 0, 0]
        return step @ self.precision @ step / 2 + self.wells * (a**2 - 1) ** 2, slope

    def hessian(self, x):
        return self.precision + np.diag([self.wells * (12 * x[0] ** 2 - 4), 0, 0])


def diagnosed(stock, **options):
    return multirec.diagnose(multirec.assess(stock), **options)


def test_jitter_finds_the_better_of_two_optima():
    assert verdicts(diagnosed(Toy(), jitter=5, spread=0.8), "jitter") == {"passed"}
    run = diagnosed(Toy(wells=20), jitter=8, spread=0.8)
    assert run.parameters["single"][0] > 0 and verdicts(run, "jitter") == {"worry"}
    assert run.jitter["change"].min() == pytest.approx(-1.56, abs=0.01)
    assert run.jitter_parameters["value"][0] == pytest.approx(-0.98, abs=0.01)


def test_confounded_parameters_are_named():
    assert verdicts(diagnosed(Toy(0.5)), "confounding") == {"passed"}
    run = diagnosed(Toy(-0.99))
    assert run.confounding.iloc[0].tolist() == ["toy", "a", "b", pytest.approx(-0.99)]
    assert verdicts(run, "confounding") == {"worry"}


@pytest.mark.parametrize("profile", ["a", {"a": np.linspace(-2, 2, 6)}], ids=["own", "given"])
def test_a_gaussians_profile_interval_is_exact(profile):
    limits = diagnosed(Toy(0.8), profile=profile).profile_intervals.iloc[0]
    exact = -0.2 + 0.5 * stats.norm.ppf([0.025, 0.5, 0.975])
    assert limits[["lower", "estimate", "upper"]].tolist() == pytest.approx(exact, abs=1e-3)


def test_failed_refits_are_counted_and_the_rest_stand():
    run = diagnosed(Toy(breaks_above=1.2), profile={"a": np.linspace(-2, 2, 9)})
    failed = run.diagnostics.query("verdict == 'failed'")["message"].item()
    assert failed.startswith("2 of 9 refits failed") and "the toy broke" in failed
    assert run.profile["value"].nunique() == 7
    assert run.profile_intervals["upper"].item() == pytest.approx(0.78, abs=1e-3)


def test_profiles_of_several_parameters_add_up_and_a_repeat_replaces():
    run = diagnosed(Toy(), profile=["a", "b"])
    multirec.diagnose(run, profile={"a": [-1, 0, 1]})
    assert run.profile.groupby("parameter")["value"].nunique().to_dict() == {"a": 3, "b": 9}
    assert run.diagnostics["check"].str.startswith("profile").sum() == 2


@pytest.mark.parametrize(("up", "down"), [(3, 4), (5, 5), (1, 6)])
def test_the_runs_test_equals_a_count_of_every_order(up, down):
    orders = [np.isin(np.arange(up + down), c) - 0.5 for c in combinations(range(up + down), up)]
    runs, p = np.array([runs_test(order) for order in orders]).T
    assert p == pytest.approx([np.mean(runs <= own) for own in runs])
    assert runs_test(np.ones(6)) == (1, 1 / 32)


@pytest.mark.parametrize("theta", [np.inf, 6.0])
def test_one_step_ahead_residuals_are_independent_standard_normals(theta):
    rng, shares = np.random.default_rng(0), np.array([0.02, 0.5, 0.28, 0.2])
    drawn = rng.dirichlet(theta * shares, 1500) if theta < np.inf else np.tile(shares, (1500, 1))
    counts = rng.multinomial(25, drawn)
    expected = np.broadcast_to(shares, counts.shape)
    z = one_step_ahead(counts, expected, np.full(len(counts), theta), rng).reshape(counts.shape)
    assert np.isnan(z[:, -1]).all()
    assert stats.kstest(z[np.isfinite(z)], "norm").pvalue > 0.01
    assert abs(np.corrcoef(z[np.isfinite(z[:, 2]), :3].T) - np.eye(3)).max() < 0.08


@given(st.lists(st.integers(0, 50), min_size=2, max_size=20).filter(any), st.floats(0.01, 500))
def test_rounding_keeps_whole_counts_and_the_sample_size(counts, size):
    shares, rng = np.array(counts) / sum(counts), np.random.default_rng(0)
    assert whole_fish(shares, sum(counts), rng).tolist() == counts
    fish = whole_fish(shares, size, rng)
    assert fish.sum() == max(round(size), 1) and (abs(fish - shares * fish.sum()) < 1 + 1e-9).all()

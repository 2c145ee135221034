"""What is played from the tape equals what JAX itself computes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from small_stock import small_stock

from multirec.model.compiled import Model
from multirec.model.objective import evaluate
from multirec.model.plans import Data, Plan
from multirec.model.programs import Programs
from multirec.model.tape.operations import options_for


class Given(Plan):
    rows: Data
    matrix: Data


def looped(x, given):
    def step(state, row):
        a, b = state
        return (b, a * jnp.tanh(row) + given.matrix[0] * x[0, 0]), a.sum()

    return lax.scan(step, (x[0], x[1]), x, reverse=True)


def indexed(x, given):
    rows, largest = given.rows, jnp.argmax(x[0])
    return (
        x[rows % 4],
        x[rows % 4, rows % 5],
        x[:, rows % 5],
        x.at[rows].get(mode="fill", fill_value=7.0),
        x.at[rows].get(mode="clip"),
        x.at[rows].add(x[0] ** 2, mode="drop"),
        x.at[1:3, 2].set(x[0, :2]),
        x[1, largest],
        x[jnp.argmin(x, axis=0)],
        jnp.take_along_axis(x, rows[:4, None] % 5, axis=1),
        jax.vmap(lambda row, i: lax.dynamic_slice(row, (i,), (2,)))(x, rows[:4]),
        lax.dynamic_update_slice(x[0], x[1, :2], (largest,)),
        jax.ops.segment_sum(x, rows[:4], 3),
        jnp.interp(x[0], jnp.linspace(-2, 2, 5), x[1]),
    )


def reshaped(x, given):
    wide = jnp.broadcast_to(x[:, None], (4, 3, 5))
    return (
        x.T.reshape(2, 10)[:, ::-3],
        lax.pad(x, 2.0, [(1, -1, 1), (-2, 3, 0)]),
        lax.pad(x[:0], x[0, 0], [(1, 1, 2), (0, 0, 0)]),
        jnp.concatenate([x, given.matrix]),
        jnp.stack(jnp.split(x, 2), axis=2),
        *jnp.unstack(x[:2, 0]),
        jnp.exp(wide).reshape(12, 5),
        *(wide.sum(axis) + (wide + jnp.arange(3)[:, None]).sum(axis) for axis in (0, 1, (0, 2))),
        jnp.cumsum(x, axis=1) + lax.cumprod(x, axis=0, reverse=True),
        x.max(axis=1) * x.min(),
        jnp.einsum("ab,cb->ca", x, given.matrix),
        jnp.einsum("acb,ab->bc", wide, x),
        jnp.einsum("ab,ac->abc", x, x),
    )


def arithmetic(x, given):
    size = jnp.abs(x) + 0.1
    return (
        x * 1.0 + 0.0 * given.matrix,
        x**-3 + x**5 + x**0 + size**x,
        jnp.where(given.matrix > 0, jnp.log(size), jax.nn.softplus(x)),
        jnp.where(x > 0, jax.nn.sigmoid(x), jnp.maximum(x, -0.5)),
        jax.scipy.special.gammaln(size) + jnp.expm1(x) * jnp.sqrt(size),
        lax.select_n(given.rows[:5] % 3, x[0], x[1], x[2]),
        lax.div(given.rows - 4, 3) + (given.rows - 4) % 3 + (3 * x[0, 0]).astype(int),
    )


def with_gradient(function):
    def both(x, given):
        def total(x):
            found = jax.tree.leaves(function(x, given))
            return sum(jnp.sin(part + 0.3).sum() for part in found), found

        return jax.grad(total, has_aux=True)(x)

    return both, jax.jit(both)


CASES = {f.__name__: with_gradient(f) for f in (looped, indexed, reshaped, arithmetic)}


@pytest.mark.parametrize(
    ("name", "compiling"), [*((name, "nothing") for name in CASES), ("looped", "loops")]
)
@given(seed=st.integers(0, 2**32))
def test_operations_and_their_gradients(name, compiling, seed):
    (function, by_jax), rng = CASES[name], np.random.default_rng(seed)
    plan = Given(rng.integers(0, 7, 6), rng.normal(size=(4, 5)))
    programs = Programs(plan, compiling)
    points = rng.normal(size=(2, 4, 5))
    results = [programs(function, x) for x in points]  # a later call must not change an earlier one
    for x, found in zip(points, results, strict=True):
        for ours, theirs in zip(*map(jax.tree.leaves, (found, by_jax(x, plan))), strict=True):
            np.testing.assert_allclose(ours, np.asarray(theirs), 1e-7, 1e-10, strict=True)


def test_what_has_no_rule_is_compiled():
    assert options_for("exp", {"accuracy": None}) == {}
    assert options_for("exp", {"accuracy": "rough"}) is None
    plan, x = Given(np.arange(2), np.eye(3)), np.array([3.0, 1.0, 2.0])
    assert Programs(plan)(lambda x, plan: jnp.sort(2 * x) + 1, x).tolist() == [3, 5, 7]


def test_a_whole_model():
    model = Model(small_stock())
    x = model.start + 1e-3 * np.random.default_rng(1).normal(size=len(model.start))
    whole = jax.jit(jax.value_and_grad(lambda x: sum(evaluate(x, model.plan).terms.values())))
    (value, gradient), (expected, slopes) = model.objective(x), whole(x)
    assert value == pytest.approx(float(expected), rel=1e-13)
    assert sum(model.values(x)[0].values()) == pytest.approx(float(expected), rel=1e-13)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-9, atol=1e-9)

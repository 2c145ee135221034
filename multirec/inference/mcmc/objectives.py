"""The stocks' own objectives, as a function that JAX can differentiate and compile."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Vector
from multirec.model.objective import ModelPlan, evaluate
from multirec.model.plans import Plan
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment
from multirec.stocks.stock_recruit import StockRecruitStock
from multirec.stocks.summary import SummaryStock


class Models(Plan):
    """The plans of the age-structured stocks, which are arguments of the compiled code."""

    plans: tuple[ModelPlan, ...]

    @classmethod
    def of(cls, stocks: Sequence[Any]) -> "Models":
        return cls(tuple(s.model.plan for s in stocks if type(s) is AgeStructuredStock))


def total_objective(stocks: Sequence[Assessment], xs: Sequence[Array], models: Models) -> Array:
    """Our own models and quadratic objectives are compiled in. Any other is called in Python."""
    total, plans, others = jnp.zeros(()), iter(models.plans), []
    for stock, x in zip(stocks, xs, strict=True):
        if type(stock) is AgeStructuredStock:
            total += sum(evaluate(x, next(plans)).terms.values())
        elif type(stock) is SummaryStock or (
            type(stock) is StockRecruitStock and stock.curve.linear
        ):
            origin = stock.parameters.start
            (value, gradient), step = stock.objective(origin), x - origin
            total += value + step @ (gradient + stock.hessian(origin) @ step / 2)
        else:
            others.append((stock, x))
    if not others:
        return total
    x = jnp.concatenate([x for _, x in others])
    call = partial(_in_bits, [stock for stock, _ in others])
    result = jax.ShapeDtypeStruct((len(x) + 1, 2), np.uint32)
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(x), np.uint32)
    known = jax.lax.bitcast_convert_type(jax.pure_callback(call, result, bits), x.dtype)
    return total + linearised(known, x)


def _in_bits(stocks: Sequence[Assessment], bits: Any) -> np.ndarray:
    """JAX may call this in a thread of its own, where it would round numbers to float32."""
    x = np.array(bits).view(np.float64).ravel()
    return objective_and_gradient(stocks, x).view(np.uint32).reshape(-1, 2)


def objective_and_gradient(stocks: Sequence[Assessment], x: Any) -> Vector:
    """The sum of the objectives at the stocks' parameters end to end, then its gradient."""
    x, found = np.array(x), np.zeros(len(x) + 1)
    if not np.isfinite(x).all():
        return found + np.nan
    start = 0
    for stock in stocks:
        end = start + len(stock.parameters)
        try:
            with np.errstate(all="ignore"):
                value, found[start + 1 : end + 1] = stock.objective(x[start:end])
        except (ArithmeticError, np.linalg.LinAlgError):
            return found + np.nan  # the sampler counts a divergence
        found[0], start = found[0] + value, end
    return found


def linearised(known: Array, x: Array) -> Array:
    """A function with the value `known[0]` and the gradient `known[1:]` at `x`."""
    return known[0] + known[1:] @ (x - jax.lax.stop_gradient(x))

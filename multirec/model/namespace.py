"""Equations that are written once, and run under JAX in a fit and under NumPy in a projection."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from multirec.model.plans import Data


def namespace(*arrays: Data) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def matmul(left: Data, right: Data) -> Data:
    """`left @ right` for small matrices. JAX can fuse a sum of products with its neighbours."""
    if namespace(left, right) is np:
        return left @ right
    return jnp.sum(left[..., :, :, None] * right[..., None, :, :], axis=-2)


def sigmoid(x: Data) -> Data:
    """1 / (1 + exp(-x))."""
    return expit(x) if namespace(x) is np else jax.nn.sigmoid(x)

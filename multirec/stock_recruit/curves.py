"""The curves, as log recruits at spawners `s` relative to a reference in the middle of the data.

Every curve's first parameter is its log recruits at the reference. The data fix that level even
when they say nothing of the slope at the origin, so estimates stay finite and close to normal.
`usual` turns the parameters into the a, b and c of `formula`. Parameters come first, each a number
or an array that broadcasts with `s`, and may be complex, which gives exact derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from multirec.arrays import Matrix, Vector
from multirec.errors import InputError

_STEP = 1e-30
_SATURATED = 0.9999


@dataclass(frozen=True)
class Shape:
    """A parameter after the level, with its bounds and the values that searches start from."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    starts: tuple[float, ...] = (0.0,)


@dataclass(frozen=True)
class StockRecruitCurve:
    name: str
    title: str
    formula: str
    shapes: tuple[Shape, ...]
    log_shape: Callable[..., Any]
    slopes: Callable[..., list[Any]]
    usual: Callable[..., dict[str, Any]]

    @property
    def names(self) -> list[str]:
        return ["level", *(shape.name for shape in self.shapes)]

    @property
    def linear(self) -> bool:
        """Whether log recruits are linear in the parameters."""
        return _SATURATION not in self.shapes

    def bounds(self, compensatory: bool = False) -> tuple[Vector, Vector]:
        least = 0.0 if compensatory else -np.inf
        lower = np.array([-np.inf, *(max(shape.lower, least) for shape in self.shapes)])
        return lower, np.array([np.inf, *(shape.upper for shape in self.shapes)])

    def log_recruits(self, theta: Any, s: Vector) -> Any:
        return theta[0] + self.log_shape(s, *theta[1:])

    def jacobian(self, theta: Any, s: Vector) -> Matrix:
        """The derivative of log recruits, with axes (point, parameter)."""
        return np.column_stack([np.ones(len(s)), *self.slopes(s, *theta[1:])])

    def curvature(self, theta: Vector, s: Vector, weights: Vector) -> Matrix:
        """The weighted sum over points of the second derivatives of log recruits."""
        return derivative(lambda moved: weights @ self.jacobian(moved, s), theta)


def derivative(function: Callable[[Any], Any], at: Vector) -> Matrix:
    """The derivative (output, input) of an analytic function, by complex steps."""
    steps = at + 1j * _STEP * np.eye(len(at))
    return np.column_stack([np.imag(function(step)) / _STEP for step in steps])


def _saila_lorda(s: Vector, decline: Any, power: Any = 1.0) -> Any:
    return power * np.log(s) - decline * (s - 1)


def _saila_lorda_usual(ref: float, level: Any, decline: Any, power: Any = None) -> dict[str, Any]:
    usual = {"a": level + decline - (1 if power is None else power) * np.log(ref)}
    return usual | {"b": decline / ref} | ({} if power is None else {"c": power})


def _shepherd(s: Vector, saturation: Any, power: Any = 1.0) -> Any:
    return np.log(s) - np.log(1 - saturation + saturation * s**power)


def _shepherd_slopes(s: Vector, saturation: Any, power: Any = None) -> list[Any]:
    crowding = s if power is None else s**power
    total = 1 - saturation + saturation * crowding
    slopes = [(1 - crowding) / total, -saturation * crowding * np.log(s) / total]
    return slopes[:1] if power is None else slopes


def _shepherd_usual(ref: float, level: Any, saturation: Any, power: Any = None) -> dict[str, Any]:
    odds = saturation / (1 - saturation)
    usual = {"a": level - np.log(ref * (1 - saturation))}
    if power is None:
        return usual | {"b": odds / ref}
    return usual | {"b": odds ** (1 / power) / ref, "c": power}


_DECLINE = Shape("decline", starts=(0.5,))
_SATURATION = Shape("saturation", 0.0, _SATURATED, (0.1, 0.5, 0.9))

CURVES = {
    curve.name: curve
    for curve in (
        StockRecruitCurve(
            "ricker",
            "Ricker",
            "R = S exp(a - b S)",
            (_DECLINE,),
            _saila_lorda,
            lambda s, decline: [1 - s],
            _saila_lorda_usual,
        ),
        StockRecruitCurve(
            "beverton_holt",
            "Beverton-Holt",
            "R = S exp(a) / (1 + b S)",
            (_SATURATION,),
            _shepherd,
            _shepherd_slopes,
            _shepherd_usual,
        ),
        StockRecruitCurve(
            "shepherd",
            "Shepherd",
            "R = S exp(a) / (1 + (b S)^c)",
            (_SATURATION, Shape("power", 0.1, 10.0, (1.0, 2.0, 6.0))),
            _shepherd,
            _shepherd_slopes,
            _shepherd_usual,
        ),
        StockRecruitCurve(
            "saila_lorda",
            "Saila-Lorda",
            "R = S^c exp(a - b S)",
            (_DECLINE, Shape("power", starts=(1.0,))),
            _saila_lorda,
            lambda s, decline, power: [1 - s, np.log(s)],
            _saila_lorda_usual,
        ),
        StockRecruitCurve(
            "constant",
            "Constant",
            "R = exp(a)",
            (),
            np.zeros_like,
            lambda s: [],
            lambda ref, level: {"a": level},
        ),
    )
}


def curve_named(name: str) -> StockRecruitCurve:
    """Case, spaces and hyphens do not matter."""
    key = "_".join(str(name).lower().replace("-", " ").split())
    if key not in CURVES:
        raise InputError(f'there is no curve "{name}". Choose from {", ".join(CURVES)}.')
    return CURVES[key]

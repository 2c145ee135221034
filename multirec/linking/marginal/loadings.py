"""Estimate the loadings, fix their rotation, and measure their uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg, optimize

from multirec.arrays import Matrix, Vector
from multirec.linking.marginal.factors import FactorModel, Posterior
from multirec.linking.marginal.structure import Structure

# The loadings have the weak prior (1 - sum of squares)^POWER, and so has the autocorrelation. It
# keeps them off 1, where a stock would be the index, and splits two stocks' correlation evenly.
POWER = 0.1
_WIDEST_VARIANCE = 1 / 3  # that of a loading about which nothing is known
_LIMIT = 300.0


@dataclass(frozen=True)
class Estimate:
    loadings: Matrix  # (stock, factor)
    log_ratio: float
    autocorrelation: float | None = None

    @property
    def score(self) -> float:
        """What is maximised."""
        room = np.append(1 - np.sum(self.loadings**2, axis=1), 1 - (self.autocorrelation or 0) ** 2)
        return self.log_ratio + POWER * float(np.log(room).sum())


@dataclass(frozen=True)
class Uncertainty:
    """How results move along each of some independent, standardised errors in the loadings."""

    loadings: Matrix  # (error, stock, factor)
    autocorrelation: Vector
    index: Matrix  # (error, factor and year)
    forces: Matrix  # (error, stock, direction)


def search(
    model: FactorModel, structure: Structure, known: Estimate | None = None, leaders: int = 8
) -> Estimate:
    """The best of several starts: principal components, and each of a few stocks leading."""
    best = rough_search(model, structure, leaders)
    if known:
        known = climb(model, structure, known)
        if best.score < known.score + 1e-4:
            return known
    return climb(model, structure, best)


def rough_search(model: FactorModel, structure: Structure, leaders: int) -> Estimate:
    phi = 0.0 if structure.ar1 else None
    starts = [Estimate(start, 0, phi) for start in _starts(model, structure, leaders)]
    return max((climb(model, structure, start, 0.02) for start in starts), key=lambda e: e.score)


def climb(
    model: FactorModel, structure: Structure, start: Estimate, tolerance: float = 1e-7
) -> Estimate:
    """Go to the nearest maximum. Loadings are theta / sqrt(1 + |theta|^2), which keeps them in."""
    allowed = structure.allowed

    def unpack(vector: Vector) -> tuple[Matrix, float | None]:
        theta = np.zeros(allowed.shape)
        theta[allowed] = vector[: allowed.sum()]
        phi = float(vector[-1] / np.sqrt(1 + vector[-1] ** 2)) if structure.ar1 else None
        return theta / np.sqrt(1 + np.sum(theta**2, axis=1, keepdims=True)), phi

    def objective(vector: Vector) -> tuple[float, Vector]:
        loadings, phi = unpack(vector)
        posterior = model.posterior(loadings, phi)
        slope, phi_slope = _score_gradient(posterior, loadings, phi)
        room = np.sqrt(1 - np.sum(loadings**2, axis=1, keepdims=True))
        slope = room * (slope - loadings * np.sum(loadings * slope, axis=1, keepdims=True))
        gradient = _packed(structure, slope, phi_slope * (1 - (phi or 0) ** 2) ** 1.5)
        return -Estimate(loadings, posterior.log_ratio, phi).score, -gradient

    phi, pins = start.autocorrelation or 0, (structure.pins[:, None] * allowed)
    theta = start.loadings / np.sqrt(1 - np.sum(start.loadings**2, axis=1, keepdims=True))
    lower = _packed(structure, np.where(pins > 0, 0, -_LIMIT), -_LIMIT)
    upper = _packed(structure, np.where(pins < 0, 0, _LIMIT), _LIMIT)
    end = optimize.minimize(
        objective,
        np.clip(_packed(structure, theta, phi / np.sqrt(1 - phi**2)), lower, upper),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"gtol": tolerance, "ftol": 1e-15, "maxcor": 20},
    )
    loadings, autocorrelation = unpack(end.x)
    log_prior = Estimate(loadings, 0, autocorrelation).score
    return Estimate(_rotated(loadings, structure), -end.fun - log_prior, autocorrelation)


def max_gradient(posterior: Posterior, structure: Structure, estimate: Estimate) -> float:
    """In the loadings that no pin holds at 0, relative to how near they are to 1."""
    slope, phi_slope = _score_gradient(posterior, estimate.loadings, estimate.autocorrelation)
    slope *= (1 - np.sum(estimate.loadings**2, axis=1, keepdims=True)) ** 1.5
    held = (estimate.loadings == 0) & (slope * structure.pins[:, None] < 0)
    return float(abs(_packed(structure, np.where(held, 0, slope), phi_slope)).max())


def uncertainty(model: FactorModel, structure: Structure, estimate: Estimate) -> Uncertainty:
    """By differences of the exact gradient, along the directions that keep the rotation."""
    allowed, loadings = structure.allowed, estimate.loadings
    rotations = []
    for k, j in combinations(range(structure.common), 2):
        slope = np.zeros(allowed.shape)
        slope[:, [k, j]] = loadings[:, [j, k]]
        rotations.append(_packed(structure, slope, 0))
    size = allowed.sum() + structure.ar1
    basis = linalg.null_space(rotations).T if rotations else np.eye(size)
    moves = np.zeros((len(basis), *allowed.shape))
    moves[:, allowed] = basis[:, : allowed.sum()]
    phi_moves, h = basis[:, -1] * structure.ar1, 1e-7

    def at(move: Matrix | float, phi_move: float) -> list[Matrix]:
        phi = None if estimate.autocorrelation is None else estimate.autocorrelation + h * phi_move
        posterior = model.posterior(loadings + h * move, phi)
        gradient = _packed(structure, *_score_gradient(posterior, loadings + h * move, phi))
        return [basis @ gradient, posterior.index.ravel(), posterior.forces]

    moved = zip(*map(at, moves, phi_moves), strict=True)
    hessian, index, forces = ((np.array(b) - a) / h for a, b in zip(at(0, 0), moved, strict=True))
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
    root = (vectors / np.sqrt(np.maximum(values, 1 / _WIDEST_VARIANCE))).T
    return Uncertainty(*(np.tensordot(root, p, axes=1) for p in (moves, phi_moves, index, forces)))


def _packed(structure: Structure, loadings: Matrix, autocorrelation: float) -> Vector:
    return np.append(loadings[structure.allowed], [autocorrelation] * structure.ar1)


def _score_gradient(
    posterior: Posterior, loadings: Matrix, autocorrelation: float | None
) -> tuple[Matrix, float]:
    phi, room = autocorrelation or 0, 1 - np.sum(loadings**2, axis=1, keepdims=True)
    in_phi = posterior.autocorrelation_gradient - 2 * POWER * phi / (1 - phi**2)
    return posterior.gradient - 2 * POWER * loadings / room, in_phi


def _starts(model: FactorModel, structure: Structure, leaders: int) -> Iterator[Matrix]:
    deviations, allowed = model.deviations(), structure.allowed
    products = deviations @ deviations.T / len(model.years)
    np.fill_diagonal(products, 0)
    components, rest = np.zeros(allowed.shape), products.copy()
    for k, members in enumerate(allowed.T):
        values, vectors = np.linalg.eigh(rest * members * members[:, None])
        components[:, k] = vectors[:, -1] * np.sqrt(max(values[-1], 0.05)) * members
        rest -= np.outer(components[:, k], components[:, k])
    starts = [components]
    for leader in np.argsort(-np.sum(products**2, axis=1), kind="stable")[:leaders]:
        start, k = components.copy(), np.flatnonzero(allowed[leader])[-1]
        start[leader], start[:, k] = 0, products[leader] * allowed[:, k]
        start[leader, k] = 0.9
        starts.append(start)
    for start in starts:
        start = start / np.maximum(np.linalg.norm(start, axis=1, keepdims=True) / 0.9, 1)
        yield start
        if structure.pins.any():
            yield -start


def _rotated(loadings: Matrix, structure: Structure) -> Matrix:
    """Region-wide factors go to their principal axes, largest first. Then each factor that no pin
    settles is turned so that most of its loadings are positive, or else the first."""
    loadings, common = loadings.copy(), structure.common
    if common > 1:
        left, sizes, _ = np.linalg.svd(loadings[:, :common], full_matrices=False)
        loadings[:, :common] = left * sizes
    for k, members in enumerate(structure.allowed.T):
        signs = np.sign(loadings[members, k])
        if not structure.pins[members].any() and signs.sum() + signs[0] / 2 < 0:
            loadings[members, k] *= -1
    return loadings

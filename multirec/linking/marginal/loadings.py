"""Estimate the loadings, fix their rotation, and measure their uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import linalg, optimize

from multirec.arrays import Matrix, Vector
from multirec.linking.marginal.factors import FactorModel, FactorPosterior
from multirec.linking.marginal.structure import Structure

# The loadings have the weak prior (1 - sum of squares)^POWER, and so have the autocorrelation and
# the covariates' effects. It keeps them off 1, where a stock or a covariate would be the index, and
# splits two stocks' correlation evenly.
POWER = 0.1
_WIDEST_VARIANCE = 1 / 3  # that of a loading about which nothing is known
_LIMIT = 300.0


@dataclass(frozen=True)
class Estimate:
    loadings: Matrix  # (stock, factor)
    log_ratio: float
    autocorrelation: float | None = None
    effects: Matrix | None = None  # of the covariates, as `Drivers` takes them
    unexplained: float = 1.0  # the determinant of the process error's covariance

    @property
    def score(self) -> float:
        """What is maximised."""
        room = np.append(1 - np.sum(self.loadings**2, axis=1), 1 - (self.autocorrelation or 0) ** 2)
        return self.log_ratio + POWER * float(np.log(room).sum() + np.log(self.unexplained))


@dataclass(frozen=True)
class Uncertainty:
    """How results move along each of some independent, standardised errors in the loadings."""

    loadings: Matrix  # (error, stock, factor)
    autocorrelation: Vector
    index: Matrix  # (error, factor and year)
    forces: Matrix  # (error, stock, direction)
    effects: Matrix  # (error, covariate, factor)


def posterior_at(model: FactorModel, structure: Structure, estimate: Estimate) -> FactorPosterior:
    driven = (structure.drivers, _effects(structure, estimate)) if structure.drivers else None
    return model.posterior(estimate.loadings, estimate.autocorrelation, driven)


def search(
    model: FactorModel, structure: Structure, known: Estimate | None = None, leaders: int = 8
) -> Estimate:
    """The best of several starts: principal components, and each of a few stocks leading."""
    best = rough_optima(model, structure, leaders)[0]
    if known:
        known = climb(model, structure, known)
        if best.score < known.score + 1e-4:
            return known
    return climb(model, structure, best)


def rough_optima(model: FactorModel, structure: Structure, leaders: int = 8) -> list[Estimate]:
    """Where each start ends, best first."""
    phi = 0.0 if structure.ar1 else None
    starts = [Estimate(start, 0, phi) for start in _starts(model, structure, leaders)]
    return sorted((climb(model, structure, s, 0.02) for s in starts), key=lambda e: -e.score)


def climb(
    model: FactorModel, structure: Structure, start: Estimate, tolerance: float = 1e-7
) -> Estimate:
    """Go to the nearest maximum. Loadings are theta / sqrt(1 + |theta|^2), which keeps them in."""
    allowed, drivers = structure.allowed, structure.drivers

    def unpack(vector: Vector) -> Estimate:
        theta, last, free = _unpacked(structure, vector)
        loadings = theta / np.sqrt(1 + np.sum(theta**2, axis=1, keepdims=True))
        phi = float(last / np.sqrt(1 + last**2)) if structure.ar1 else None
        if not drivers:
            return Estimate(loadings, 0, phi)
        effects = drivers.bounded(free)
        return Estimate(loadings, 0, phi, effects, float(np.linalg.det(drivers.residual(effects))))

    def objective(vector: Vector) -> tuple[float, Vector]:
        here = unpack(vector)
        loadings, posterior = here.loadings, posterior_at(model, structure, here)
        slope, phi_slope, in_effects = _score_gradient(posterior, structure, here)
        room = np.sqrt(1 - np.sum(loadings**2, axis=1, keepdims=True))
        slope = room * (slope - loadings * np.sum(loadings * slope, axis=1, keepdims=True))
        phi_slope *= (1 - (here.autocorrelation or 0) ** 2) ** 1.5
        if drivers:
            in_effects = drivers.free_gradient(_unpacked(structure, vector)[2], in_effects)
        return -posterior.log_ratio - here.score, -_packed(structure, slope, phi_slope, in_effects)

    phi, pins = start.autocorrelation or 0, (structure.pins[:, None] * allowed)
    theta = start.loadings / np.sqrt(1 - np.sum(start.loadings**2, axis=1, keepdims=True))
    free = drivers.unbounded(_effects(structure, start)) if drivers else 0.0
    lower = _packed(structure, np.where(pins > 0, 0, -_LIMIT), -_LIMIT, -_LIMIT)
    upper = _packed(structure, np.where(pins < 0, 0, _LIMIT), _LIMIT, _LIMIT)
    end = optimize.minimize(
        objective,
        np.clip(_packed(structure, theta, phi / np.sqrt(1 - phi**2), free), lower, upper),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"gtol": tolerance, "ftol": 1e-15, "maxcor": 20},
    )
    best = unpack(end.x)
    return _rotated(replace(best, log_ratio=-end.fun - best.score), structure)


def max_gradient(posterior: FactorPosterior, structure: Structure, estimate: Estimate) -> float:
    """In the loadings that no pin holds at 0, relative to how near they are to 1."""
    slope, phi_slope, in_effects = _score_gradient(posterior, structure, estimate)
    slope *= (1 - np.sum(estimate.loadings**2, axis=1, keepdims=True)) ** 1.5
    held = (estimate.loadings == 0) & (slope * structure.pins[:, None] < 0)
    if drivers := structure.drivers:
        free = drivers.unbounded(_effects(structure, estimate))
        in_effects = drivers.free_gradient(free, in_effects)
    return float(abs(_packed(structure, np.where(held, 0, slope), phi_slope, in_effects)).max())


def uncertainty(model: FactorModel, structure: Structure, estimate: Estimate) -> Uncertainty:
    """By differences of the exact gradient, along the directions that keep the rotation."""
    loadings, effects, h = estimate.loadings, _effects(structure, estimate), 1e-7
    rotations = []
    for k, j in combinations(range(structure.common), 2):
        slope = np.zeros(loadings.shape)
        slope[:, [k, j]] = loadings[:, [j, k]]
        rotations.append(_packed(structure, slope, 0, 0))
    size = len(_packed(structure, loadings, 0, 0))
    basis = linalg.null_space(rotations).T if rotations else np.eye(size)
    moves = [_unpacked(structure, direction) for direction in basis]

    def at(move: Matrix | float, phi_move: float, effects_move: Matrix | float) -> list[Matrix]:
        phi = None if estimate.autocorrelation is None else estimate.autocorrelation + h * phi_move
        near = Estimate(loadings + h * move, 0, phi, effects + h * effects_move)
        posterior = posterior_at(model, structure, near)
        gradient = _packed(structure, *_score_gradient(posterior, structure, near))
        return [basis @ gradient, posterior.index.ravel(), posterior.forces]

    moved = zip(at(0, 0, 0), zip(*(at(*move) for move in moves), strict=True), strict=True)
    hessian, index, forces = ((np.array(b) - a) / h for a, b in moved)
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
    root = (vectors / np.sqrt(np.maximum(values, 1 / _WIDEST_VARIANCE))).T
    in_loadings, in_phi, in_effects = map(np.array, zip(*moves, strict=True))
    parts = in_loadings, in_phi, index, forces, in_effects
    return Uncertainty(*(np.tensordot(root, part, axes=1) for part in parts))


def _effects(structure: Structure, estimate: Estimate) -> Matrix:
    return np.zeros(structure.effects_shape) if estimate.effects is None else estimate.effects


def _packed(
    structure: Structure, loadings: Matrix, autocorrelation: float, effects: Matrix | float
) -> Vector:
    effects = np.full(structure.effects_shape, effects).ravel()
    return np.concatenate([loadings[structure.allowed], [autocorrelation] * structure.ar1, effects])


def _unpacked(structure: Structure, vector: Vector) -> tuple[Matrix, float, Matrix]:
    loadings, count = np.zeros(structure.allowed.shape), structure.allowed.sum()
    loadings[structure.allowed] = vector[:count]
    effects = vector[count + structure.ar1 :].reshape(structure.effects_shape)
    return loadings, vector[count] if structure.ar1 else 0.0, effects


def _score_gradient(
    posterior: FactorPosterior, structure: Structure, estimate: Estimate
) -> tuple[Matrix, float, Matrix]:
    """In the loadings, the autocorrelation and the effects."""
    loadings, effects = estimate.loadings, _effects(structure, estimate)
    phi, room = estimate.autocorrelation or 0, 1 - np.sum(loadings**2, axis=1, keepdims=True)
    in_phi = posterior.autocorrelation_gradient - 2 * POWER * phi / (1 - phi**2)
    in_effects = effects
    if structure.drivers and posterior.effects_gradient is not None:
        pull = effects @ np.linalg.inv(structure.drivers.residual(effects))
        in_effects = posterior.effects_gradient - 2 * POWER * pull
    return posterior.gradient - 2 * POWER * loadings / room, in_phi, in_effects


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


def _rotated(estimate: Estimate, structure: Structure) -> Estimate:
    """Region-wide factors go to their principal axes, largest first. Then each factor that no pin
    settles is turned so that most of its loadings are positive, or else the first."""
    loadings, effects = estimate.loadings.copy(), _effects(structure, estimate).copy()
    common = structure.common
    if common > 1:
        left, sizes, right = np.linalg.svd(loadings[:, :common], full_matrices=False)
        loadings[:, :common], effects[:, :common] = left * sizes, effects[:, :common] @ right.T
    for k, members in enumerate(structure.allowed.T):
        signs = np.sign(loadings[members, k])
        if not structure.pins[members].any() and signs.sum() + signs[0] / 2 < 0:
            loadings[members, k] *= -1
            effects[:, k] *= -1
    return replace(estimate, loadings=loadings, effects=effects if structure.drivers else None)

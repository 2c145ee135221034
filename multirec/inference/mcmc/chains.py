"""NumPyro's no-U-turn sampler (Hoffman and Gelman 2014), on stocks and any link between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from multirec.arrays import Matrix, Vector
from multirec.errors import InputError
from multirec.inference.mcmc.coordinates import Coordinates
from multirec.inference.mcmc.objectives import (
    Models,
    linearised,
    objective_and_gradient,
    total_objective,
)
from multirec.model.precision import float64
from multirec.model.programs import Programs
from multirec.model.xla import program
from multirec.parallel.executor import Executor
from multirec.parallel.task import Resident
from multirec.stocks.protocol import Assessment

# ArviZ's names for what is kept of each iteration
STATISTICS = ("lp", "energy", "acceptance_rate", "step_size", "n_steps", "diverging")
_ROUND = 100
_WILD = 10  # a start is no further above the centre than this, for each coordinate

State = Sequence[np.ndarray]


@dataclass(frozen=True)
class ChainSettings:
    chains: int
    draws: int
    warmup: int
    target_accept: float
    max_depth: int


class LinkDensity(Protocol):
    """A term that ties stocks together, with coordinates of its own."""

    def __len__(self) -> int: ...

    def unpack(self, w: Array) -> tuple[Array, Array, Array]: ...

    def energy(self, xs: Sequence[Array], loadings: Array, phi: Array) -> Array: ...


@dataclass(frozen=True)
class PosteriorDensity:
    """Its coordinates w are each stock's in turn, then the link's."""

    stocks: Sequence[Assessment]
    coordinates: Sequence[Coordinates]
    link: LinkDensity | None = None

    def __len__(self) -> int:
        return sum(map(len, self.coordinates)) + (len(self.link) if self.link else 0)

    def unpack(self, w: Array) -> tuple[list[Array], tuple[Array, ...], Array]:
        """The stocks' parameters, any loadings and autocorrelation, and a log density to add."""
        *own, rest = jnp.split(w, np.cumsum([len(each) for each in self.coordinates]))
        pairs = [each.parameters(part) for each, part in zip(self.coordinates, own, strict=True)]
        *shared, log_density = self.link.unpack(rest) if self.link else (jnp.zeros(()),)
        return [x for x, _ in pairs], tuple(shared), sum((log for _, log in pairs), log_density)

    def energy(self, w: Array, objective: Callable[[list[Array]], Array]) -> Array:
        """Minus the log posterior, with `objective` the sum of the stocks' own."""
        xs, shared, log_density = self.unpack(w)
        return objective(xs) - log_density + (self.link.energy(xs, *shared) if self.link else 0.0)


class Sampler:
    """Nothing is compiled until a chain starts, so that a sampler can be sent to workers."""

    def __init__(self, posterior: PosteriorDensity, settings: ChainSettings) -> None:
        self.posterior, self.settings = posterior, settings

    @float64()
    def advance(self, state: State | int, iterations: int) -> tuple[State, Matrix]:
        """Go on from a state, or start from a seed. Each row is STATISTICS, then w."""
        leaves, rows = self._start(state) if isinstance(state, int) else state, []
        for _ in range(iterations):
            leaves, row = self._programs(self._transition, *leaves)
            rows.append(np.asarray(row))
        return [np.asarray(leaf) for leaf in leaves], np.array(rows)

    @cached_property
    def _programs(self) -> Programs:
        return Programs(Models.of(self.posterior.stocks), compiling="all")

    @cached_property
    def _kernel(self) -> tuple[Callable, Callable, Any]:
        """A compiled first state, the transition, and the layout of a state."""
        posterior, settings = self.posterior, self.settings

        def potential(models: Models) -> Callable[[Array], Array]:
            return lambda w: posterior.energy(
                w, lambda xs: total_objective(posterior.stocks, xs, models)
            )

        initialise, transition = hmc(potential_fn_gen=potential)

        def first(w: Array, known: Array, key: Array) -> Any:
            """The stocks' objective is `known`, which spares compiling them a second time."""
            energy, gradient = jax.value_and_grad(posterior.energy)(
                w, lambda xs: linearised(known, jnp.concatenate(xs))
            )
            return initialise(
                ParamInfo(w, energy, gradient),
                settings.warmup,
                step_size=0.3,
                target_accept_prob=settings.target_accept,
                max_tree_depth=settings.max_depth,
                model_args=(None,),
                rng_key=key,
            )

        size = sum(len(stock.parameters) for stock in posterior.stocks)
        example = np.zeros(len(posterior)), np.zeros(size + 1), np.zeros(2, np.uint32)
        compiled = program(first, *example)
        return compiled, transition, compiled.out_tree

    def _transition(self, *arguments: Any) -> tuple[list[Array], Array]:
        (*leaves, models), (_, transition, layout) = arguments, self._kernel
        new = transition(jax.tree.unflatten(layout, leaves), (models,))
        figures = -new.potential_energy, new.energy, new.accept_prob, new.adapt_state.step_size
        row = jnp.array([*figures, new.num_steps, new.diverging])
        return jax.tree.leaves(new), jnp.concatenate([row, new.z])

    def _start(self, seed: int) -> State:
        """Somewhat more widely scattered than the posterior, where the stocks allow."""
        rng, posterior = np.random.default_rng(seed), self.posterior
        key, w = rng.integers(2**32, size=2, dtype=np.uint32), rng.uniform(-2, 2, len(posterior))

        def at(w: Vector) -> Any:
            known = objective_and_gradient(posterior.stocks, np.concatenate(self._parameters(w)))
            return self._kernel[0](w, known, key)

        limit = float(at(0 * w).potential_energy) + _WILD * len(w)
        for shrink in 0.5 ** np.arange(20):
            state = at(shrink * w)
            if float(state.potential_energy) < limit and np.isfinite(state.z_grad).all():
                return [np.asarray(leaf) for leaf in jax.tree.leaves(state)]
        raise InputError(
            f"{', '.join(stock.name for stock in posterior.stocks)}: the objective is not finite "
            "near the fit, so no chain can start. Give bounds that keep the model valid."
        )

    @cached_property
    def _parameters(self) -> Callable[[Vector], list[Array]]:
        return jax.jit(lambda w: self.posterior.unpack(w)[0])


def run_chains(
    sampler: Sampler, rng: np.random.Generator, executor: Executor, progress: Callable[[str], None]
) -> tuple[Matrix, dict[str, Matrix]]:
    """The draws of w (chain, draw, coordinate), and STATISTICS (chain, draw), after the warm-up."""
    settings, rounds = sampler.settings, []
    sent = sampler if executor.is_local else Resident.of(sampler, "the stocks")
    states: Sequence[State | int] = rng.integers(2**63, size=settings.chains).tolist()
    total = settings.warmup + settings.draws
    for done in range(0, total, _ROUND):
        progress(f"{'warming up' if done < settings.warmup else 'drawing'}, {done} of {total}")
        calls = [(sent, state, min(_ROUND, total - done)) for state in states]
        states, rows = zip(*executor.map(Sampler.advance, calls), strict=True)
        rounds.append(np.array(rows))
    kept = np.concatenate(rounds, axis=1)[:, settings.warmup :]
    statistics = {name: kept[..., i] for i, name in enumerate(STATISTICS)}
    return kept[..., len(STATISTICS) :], statistics

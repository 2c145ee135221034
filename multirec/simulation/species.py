"""Simulated regions of age-structured stocks, whose recruitment shares a known index."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
import pandas as pd

from multirec.errors import InputError
from multirec.simulation.life_histories import SPECIES, Species
from multirec.simulation.observations import Truth, simulate_observations
from multirec.simulation.species_design import LOG_Q_SD, YEARS, design, true_parameters
from multirec.spec import Specification
from multirec.spec.base import span

SEED = 2013

ByStock = float | Sequence[float] | Mapping[str, float]


@dataclass(frozen=True)
class RegionTruth:
    """`index` goes by birth year. `species` holds each stock's life history and loading."""

    index: pd.Series
    species: dict[str, Species]
    stocks: dict[str, Truth]

    @property
    def focal(self) -> list[str]:
        """The data-poor stocks."""
        return [name for name, species in self.species.items() if not species.data_rich]

    @property
    def deviations(self) -> pd.DataFrame:
        """Columns stock, year and deviation."""
        by_stock = {name: truth.deviations for name, truth in self.stocks.items()}
        return pd.concat(by_stock, names=["stock"]).reset_index()


def simulate_species_region(
    species: Sequence[str] | int = tuple(SPECIES),
    *,
    loadings: ByStock | None = None,
    data_quality: ByStock = 1.0,
    seed: int = SEED,
) -> tuple[dict[str, Specification], RegionTruth]:
    """Draw an index, deviations that load on it, and each stock's data.

    r / sigma_r = loading s + sqrt(1 - loading^2) e, with s and e standard normal.

    `species` are keys of `SPECIES`, and a repeated one is numbered ("widow_2"). A number stands for
    that many data-rich stocks and the two data-poor ones. `loadings` and `data_quality` are one
    value for all stocks, one for each, or values for some by name. `data_quality` multiplies
    sample sizes and divides the variance of the index of abundance.

    With one seed, a stock has the same s and e whatever the other arguments are.
    """
    chosen = _named(species)
    loading = _by_stock("loadings", loadings, {name: s.loading for name, s in chosen.items()})
    quality = _by_stock("data_quality", data_quality, dict.fromkeys(chosen, 1.0))
    if not all(abs(value) <= 1 for value in loading.values()):
        raise InputError("loadings: a loading is a correlation. Give values from -1 to 1.")
    if not all(0 < value < np.inf for value in quality.values()):
        raise InputError("data_quality: this multiplies sample sizes. Give values above 0.")
    years = pd.Index(span(YEARS), name="year")
    index = pd.Series(np.random.default_rng(seed).normal(size=len(years)), years, name="index")
    chosen = {name: each._replace(loading=loading[name]) for name, each in chosen.items()}
    specs, truths = {}, {}
    for name, each in chosen.items():
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(name.encode())))
        specs[name], truths[name] = _simulate_stock(each, index, quality[name], rng)
    return specs, RegionTruth(index, chosen, truths)


def _simulate_stock(
    species: Species, index: pd.Series, data_quality: float, rng: np.random.Generator
) -> tuple[Specification, Truth]:
    own = np.sqrt(1 - species.loading**2) * rng.normal(size=len(index))
    deviations = species.sigma_r * (species.loading * index + own)
    truth = true_parameters(species) | {"survey.index.q": rng.normal(0, LOG_Q_SD)}
    truth |= {f"recruitment_deviation_{year}": value for year, value in deviations.items()}
    spec, known = simulate_observations(design(species, truth, data_quality), truth, seed=rng)
    indices = [r.model_copy(update={"value": float(f"{r.value:.4g}")}) for r in spec.data.indices]
    return spec.model_copy(
        update={"data": spec.data.model_copy(update={"indices": indices})}
    ), known


def _named(species: Sequence[str] | int) -> dict[str, Species]:
    if not isinstance(species, Sequence):
        rich = [name for name, each in SPECIES.items() if each.data_rich]
        species = [*islice(cycle(rich), species), *(name for name in SPECIES if name not in rich)]
    chosen, seen = {}, Counter[str]()
    for name in [species] if isinstance(species, str) else species:
        if name not in SPECIES:
            raise InputError(f'species: "{name}" is not known. Use {", ".join(SPECIES)}.')
        seen[name] += 1
        chosen[name if seen[name] == 1 else f"{name}_{seen[name]}"] = SPECIES[name]
    return chosen


def _by_stock(argument: str, given: ByStock | None, defaults: dict[str, float]) -> dict[str, float]:
    if given is None:
        return defaults
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in defaults]:
            raise InputError(f'{argument}: "{unknown[0]}" is no stock. Use {", ".join(defaults)}.')
        return defaults | dict(given)
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), (len(defaults),)):
        raise InputError(f"{argument}: give one value, or one for each of {len(defaults)} stocks.")
    return dict(zip(defaults, np.broadcast_to(values, len(defaults)).tolist(), strict=True))

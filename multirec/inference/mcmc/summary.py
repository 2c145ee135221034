"""A sample as ArviZ data and as tables, with a verdict on its chains."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multirec.arrays import Matrix
from multirec.inference.mcmc.chains import ChainSettings
from multirec.inference.mcmc.draws import column, distinct
from multirec.inference.mcmc.sampling import PosteriorSample, varies

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version
    import arviz

# The limits of Vehtari et al. (2021)
_R_HAT, _EFFECTIVE_DRAWS = 1.01, 400
_DRAWS_FOR_A_DIVERGENCE = 1000
_QUANTILES = {"q025": 0.025, "q50": 0.5, "q975": 0.975}


@dataclass(frozen=True)
class Variable:
    """`values` has axes (chain, draw, label). The index and its autocorrelation have no stock."""

    stock: str
    quantity: str
    axis: str
    labels: Sequence[Any]
    values: Matrix

    @property
    def name(self) -> str:
        return f"{self.stock}.{self.quantity}" if self.stock else self.quantity


def variables(sample: PosteriorSample) -> Iterator[Variable]:
    if sample.index is not None:
        for k, factor in enumerate(sample.factors):
            name = "index" if len(sample.factors) == 1 else f"index_{factor}"
            yield Variable("", name, "year", sample.years.tolist(), sample.index[:, :, k])
    if sample.autocorrelation is not None:
        yield Variable("", "autocorrelation", "lag", [1], sample.autocorrelation[..., None])
    for name, stock in sample.stocks.items():
        x, own = sample.parameters[name], stock.deviations
        if name in sample.loadings:
            kept = sample.loadings[name].any(axis=(0, 1))
            labels = np.array(sample.factors)[kept].tolist()
            yield Variable(name, "loading", "factor", labels, sample.loadings[name][..., kept])
        if getattr(stock, "reports_parameters", True):
            kept = stock.parameters.lower < stock.parameters.upper
            labels = np.array(distinct(stock.parameters.names))[kept].tolist()
            yield Variable(name, "parameters", "name", labels, x[..., kept])
        r = x @ own.jacobian(x.shape[-1]).T + own.offset
        if len(own.years) and (kept := varies(r.reshape(-1, len(own.years)))).any():
            yield Variable(name, "deviations", "year", own.years[kept].tolist(), r[..., kept])
        for quantity, (years, values) in sample.series[name].items():
            yield Variable(name, quantity, "year", years.tolist(), values)


def _netcdf_names(names: Sequence[str]) -> Iterator[str]:
    """NetCDF allows no slash or control character. Other names stay as they are."""
    taken = set(names)
    for name in names:
        if (plain := re.sub(r"[/\x00-\x1f\x7f]", "_", name)) != name:
            while plain in taken:
                plain = f"_{plain}"
            taken.add(plain)
        yield plain


def inference_data(sample: PosteriorSample, checks: pd.DataFrame) -> "arviz.InferenceData":
    """The statistics are those of the first set of chains, but `diverging` covers every set."""
    found, (first, *_) = list(variables(sample)), sample.statistics.values()
    kinds = {"n_steps": first["n_steps"].astype(int), "diverging": sample.diverging}
    named = dict(zip(_netcdf_names([v.name for v in found]), found, strict=True))
    data = arviz.from_dict(
        posterior={name: v.values for name, v in named.items()},
        sample_stats=first | kinds,
        coords={f"{name}_{v.axis}": v.labels for name, v in named.items()},
        dims={name: [f"{name}_{v.axis}"] for name, v in named.items()},
    )
    figures = dict(zip(checks["check"], checks["value"].tolist(), strict=True))
    data.posterior.attrs |= figures | {"converged": int(checks["passed"].all())}
    return data


def tables(sample: PosteriorSample, settings: ChainSettings, thin: int) -> dict[str, pd.DataFrame]:
    summary = pd.concat(map(_summary, variables(sample)), ignore_index=True)
    chains = pd.DataFrame(
        {
            "part": part,
            "chain": chain,
            "draws": settings.draws,
            "divergences": int(own["diverging"][chain].sum()),
            "at_max_depth": int(np.sum(own["n_steps"][chain] >= 2**settings.max_depth - 1)),
            "step_size": own["step_size"][chain, -1],
            "mean_steps": own["n_steps"][chain].mean(),
            "acceptance_rate": own["acceptance_rate"][chain].mean(),
        }
        for part, own in sample.statistics.items()
        for chain in range(settings.chains)
    )
    return {
        "posterior": summary,
        "posterior_checks": _checks(summary, chains),
        "posterior_chains": chains,
        "posterior_draws": _draws(sample, settings, thin),
    }


def _summary(variable: Variable) -> pd.DataFrame:
    values, labels = variable.values, list(map(str, variable.labels))
    data = arviz.convert_to_dataset(values)
    with np.errstate(all="ignore"):
        figures = {
            "mean": values.mean(axis=(0, 1)),
            "sd": values.std(axis=(0, 1), ddof=1),
            **{name: np.quantile(values, q, axis=(0, 1)) for name, q in _QUANTILES.items()},
            "r_hat": arviz.rhat(data)["x"].to_numpy(),
            "ess_bulk": arviz.ess(data, method="bulk")["x"].to_numpy(),
            "ess_tail": arviz.ess(data, method="tail")["x"].to_numpy(),
        }
    where = {"stock": variable.stock or "(all)", "quantity": variable.quantity, "name": labels}
    return pd.DataFrame(where | figures)


def _checks(summary: pd.DataFrame, chains: pd.DataFrame) -> pd.DataFrame:
    """A figure that cannot be computed, as of chains that never moved, is the worst."""
    labels = summary["stock"] + " " + summary["quantity"] + " " + summary["name"]
    r_hat = summary["r_hat"].fillna(np.inf)
    size = summary[["ess_bulk", "ess_tail"]].fillna(0).min(axis="columns")
    parts = chains.groupby("part")[["divergences", "draws"]].sum()
    worst = parts["divergences"].idxmax()
    count, allowed = parts["divergences"][worst], parts["draws"][worst] // _DRAWS_FOR_A_DIVERGENCE
    enough = size.min() >= _EFFECTIVE_DRAWS
    rows = [
        ("max_r_hat", r_hat.max(), _R_HAT, r_hat.max() < _R_HAT, labels[r_hat.idxmax()]),
        ("min_ess", size.min(), _EFFECTIVE_DRAWS, enough, labels[size.idxmin()]),
        ("divergences", count, allowed, count <= allowed, worst if count else ""),
    ]
    return pd.DataFrame(rows, columns=["check", "value", "limit", "passed", "where"])


def _draws(sample: PosteriorSample, settings: ChainSettings, thin: int) -> pd.DataFrame:
    chain, draw = np.indices((settings.chains, settings.draws))
    columns: dict[str, np.ndarray] = {"chain": chain, "draw": draw, "diverging": sample.diverging}
    if sample.index is not None:
        for k, t in np.ndindex(sample.index.shape[2:]):
            columns[column("index", sample.factors[k], sample.years[t])] = sample.index[..., k, t]
    if sample.autocorrelation is not None:
        columns["autocorrelation"] = sample.autocorrelation
    for name, stock in sample.stocks.items():
        for k, factor in enumerate(sample.factors):
            columns[column("loading", name, factor)] = sample.loadings[name][..., k]
        for j, label in enumerate(distinct(stock.parameters.names)):
            columns[column("parameter", name, label)] = sample.parameters[name][..., j]
    return pd.DataFrame({name: values[:, ::thin].ravel() for name, values in columns.items()})

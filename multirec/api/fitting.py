"""`multirec.fit`."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from multirec.api.common import job_count, silent
from multirec.api.output import opened
from multirec.api.run import Progress, Run, finished
from multirec.errors import InputError
from multirec.formats.region import IndexSettings, Membership, index_covariates, read_region
from multirec.formats.toml import validated
from multirec.formats.traits import Traits, read_traits
from multirec.linking.network import MIN_OVERLAP
from multirec.linking.region import Region
from multirec.linking.regional_fit import RegionState, fit_region
from multirec.parallel.executor import executor
from multirec.stocks.protocol import Assessment
from multirec.stocks.sources import checked, region_stocks
from multirec.stocks.summary import SummaryStock
from multirec.store.inputs import record_inputs
from multirec.store.runfile import Record


def fit(
    region: Path | str | Iterable[Assessment],
    out: Path | str | None = None,
    *,
    focal: Iterable[Assessment] = (),
    signs: Mapping[str, int] | None = None,
    estimate_q2: Iterable[str] = (),
    groups: Mapping[str, str] | None = None,
    loading_priors: Mapping[str, tuple[float, float]] | None = None,
    tune: Mapping[str, Sequence[str]] | None = None,
    covariates: Sequence[Any] | None = None,
    shared: Sequence[Mapping[str, Any]] | None = None,
    traits: pd.DataFrame | Path | str | None = None,
    jobs: int | Literal["auto"] | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Fit stocks jointly, and estimate the index of cohort strength that they share.

    Args:
        region: a region file, or the auxiliary stocks.
        out: the folder for checkpoints and results. Without it nothing is written.
        focal: further stocks, which borrow from the index and never shape it.
        signs: signs to pin, 1 or -1, by stock name.
        estimate_q2: names of the stocks whose q2 is estimated.
        groups: the group of each stock, by name. Each group has an index of its own.
        loading_priors: the mean and standard deviation of focal stocks' loadings, by name.
        tune: which of "sigma_r" and "bias_ramp" to estimate, by stock name.
        covariates: those of the index, each with the keys of an [[index.covariates]] table, or
            as a Series by year. They replace the file's, and need `method="marginal"`.
        shared: parameters that the stocks draw from one distribution, each with the keys of a
            [[shared]] table. They replace the file's.
        traits: a table, or its path, with a column `stock` and then any of `latitude`,
            `longitude` and others. It replaces the file's, and needs `method="averaged"`.
        jobs: how many worker processes fit the stocks. "auto" uses the machine's cores, unless
            every stock is a summary. By default there are none.
        scheduler: the address of a Dask scheduler, whose workers then fit the stocks.
        resume: continue from the checkpoint in `out`, if there is one.
        overwrite: replace the run in `out`.
        progress: called with a line of text after each step.
        **settings: any key of a region file's [index] table, such as `years=(1978, 2007)`,
            `method` or `tau_bar`. They override the file's.
    """
    if resume and (overwrite or out is None):
        raise InputError("resume needs an output folder, and cannot go with overwrite. Drop one.")
    by_key: dict[str, Mapping[str, Any] | None] = {
        "sign": signs,
        "estimate_q2": dict.fromkeys(estimate_q2, True),
        "group": groups,
        "loading_prior": loading_priors,
        "tune": tune,
    }
    ties: dict[str, dict[str, Any]] = {}
    for key, by_name in by_key.items():
        for name, value in (by_name or {}).items():
            ties.setdefault(name, {})[key] = value
    settings |= {"covariates": covariates, "shared": shared, "traits": traits}
    checked_region = open_region(region, focal, ties, settings)
    members = checked_region.members
    inputs = record_inputs([(m.stock, m.membership) for m in members], checked_region.settings)
    quick = all(isinstance(member.stock, SummaryStock) for member in members)
    jobs = job_count(jobs, scheduler, 0 if quick else len(members))
    record = Record(checked_region.name, "fit", inputs, RegionState())

    with (
        opened(out, resume or overwrite, resumable=True) as output,
        executor(jobs, scheduler) as workers,
    ):

        def observe(message: str, milestone: bool) -> None:
            output.checkpoint_if_due(record, milestone)
            (progress or silent)(message)

        if resume:
            output.resume(record)
        if record.results is None:
            record.results, record.index = fit_region(
                checked_region, workers, record.state, observe
            )
        return finished(record, output, [member.stock for member in members], workers)


def open_region(
    region: Path | str | Iterable[Assessment],
    focal: Iterable[Assessment] = (),
    ties: Mapping[str, Mapping[str, Any]] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Region:
    """Read and check a region. `ties` and `settings` override what its file says."""
    path, name, notes = None, "Region", list[str]()
    if isinstance(region, str | Path):
        path = Path(region)
        file = read_region(path)
        name = file.name or path.stem
        written = file.index.model_dump(exclude_unset=True) | {"shared": file.shared}
        chosen = _settings(written, settings)
        stocks, notes = region_stocks(file, path, chosen, MIN_OVERLAP)
    else:
        chosen = _settings({}, settings)
        stocks = [(checked(stock), Membership()) for stock in region]
    stocks += [(checked(stock), Membership(role="focal")) for stock in focal]

    names = [stock.name for stock, _ in stocks]
    for who, keys in (ties or {}).items():
        if who not in names:
            raise InputError(f'there is no stock "{who}". Choose from {", ".join(names)}.')
        stock, membership = stocks[names.index(who)]
        membership = validated(Membership, membership.model_dump() | dict(keys), f'stock "{who}"')
        stocks[names.index(who)] = stock, membership
    try:
        opened_region = Region(name, stocks, chosen)
    except InputError as error:
        raise (InputError.at(path, str(error)) if path else error) from None
    opened_region.notes += notes
    return opened_region


def _settings(written: dict[str, Any], settings: Mapping[str, Any] | None) -> IndexSettings:
    given = {key: value for key, value in (settings or {}).items() if value is not None}
    if "covariates" in given:
        given["covariates"] = index_covariates(given["covariates"])
    if not isinstance(given.get("traits"), Traits | None):
        given["traits"] = read_traits(given["traits"])
    return validated(IndexSettings, written | given, "options")

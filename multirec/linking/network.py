"""The stock network: which stocks share years, and how alike their deviations are there."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import pandas as pd

from multirec.arrays import Integers
from multirec.errors import InputError
from multirec.stocks.protocol import Assessment

# Each stock has a level and a sign of its own, so fewer shared years say nothing of the fit.
MIN_OVERLAP = 3
MOST_RAGGED_YEARS = 300


def overlap_graph(years: Mapping[str, Integers]) -> nx.Graph:
    """Stocks as nodes, joined where they have deviations in enough of the same years."""
    every_year = np.unique(np.concatenate(list(years.values())))
    covered = np.array([np.isin(every_year, own) for own in years.values()], dtype=float)
    shared = np.triu(covered @ covered.T, k=1)
    shared[shared < MIN_OVERLAP] = 0
    return nx.from_numpy_array(shared.astype(int), edge_attr="years", nodelist=list(years))


def index_years(
    auxiliary: Sequence[Assessment], wanted: tuple[int, int] | None, ragged: bool = False
) -> Integers:
    """The years of the index, once it is clear that the stocks can share one.

    A `ragged` link takes stocks that overlap little, and years that none of them has.
    """
    if len(auxiliary) < 2:
        raise InputError(
            f"an index needs at least two auxiliary stocks, and there are {len(auxiliary)}. "
            'Add a stock, or remove role = "focal" from one.'
        )
    own = {stock.name: stock.deviations.years for stock in auxiliary}
    if wanted:
        years = np.arange(wanted[0], wanted[1] + 1)
    else:
        years = np.unique(np.concatenate(list(own.values())))
    for stock in auxiliary:
        require_overlap(stock, years)
    if ragged:
        if not overlap_graph({n: np.intersect1d(y, years) for n, y in own.items()}).edges:
            require_connected(own, years)
        if np.ptp(years) >= MOST_RAGGED_YEARS:
            raise InputError(
                f"the index would span {years[0]}-{years[-1]}, and the limit is "
                f"{MOST_RAGGED_YEARS} years. Check the stocks' years, or set years under [index]."
            )
        return np.arange(years[0], years[-1] + 1)
    require_connected(own, years)
    counts = np.sum([np.isin(years, stock_years) for stock_years in own.values()], axis=0)
    if wanted and not counts.all():
        raise InputError(
            f"no auxiliary stock has a deviation in {spans(years[counts == 0])}. "
            "Narrow the years under [index]."
        )
    if not wanted and np.sum(counts == len(own)) < MIN_OVERLAP:
        raise InputError(
            f"fewer than {MIN_OVERLAP} years overlap in every auxiliary stock. Stocks may cover "
            "different years if you choose those of the index: under [index], set "
            f"years = [{years[counts > 1][0]}, {years[counts > 1][-1]}]."
        )
    return years if wanted else years[counts == len(own)]


def require_overlap(stock: Assessment, years: Integers) -> None:
    if why := getattr(stock, "why_unlinkable", None):
        raise InputError(f'stock "{stock.name}": {why}')
    own = stock.deviations.years
    if not len(own):
        raise InputError(
            f'stock "{stock.name}" estimates no recruitment deviations, and deviations without a '
            "phase are fixed. Give them a phase, or switch them on in the region file with "
            "deviations = { years = [first, last] }."
        )
    if len(np.intersect1d(own, years)) < MIN_OVERLAP:
        raise InputError(
            f'stock "{stock.name}" estimates deviations in {spans(own)}, and at least '
            f"{MIN_OVERLAP} years must overlap the index, {spans(years)}. Change the years of "
            "the index or of the deviations, or leave the stock out."
        )


def require_connected(own: Mapping[str, Integers], within: Integers) -> None:
    years = {name: np.intersect1d(stock_years, within) for name, stock_years in own.items()}
    parts = [
        [name for name in years if name in part]
        for part in nx.connected_components(overlap_graph(years))
    ]
    if len(parts) > 1:
        described = "; ".join(
            f"{', '.join(part)} ({spans(np.concatenate([years[name] for name in part]))})"
            for part in parts
        )
        raise InputError(
            f"the stocks fall into {len(parts)} unconnected parts: {described}. No stock in one "
            f"part overlaps a stock in another by {MIN_OVERLAP} years. Fit each part as a region "
            "of its own, or add a stock that spans them."
        )


def spans(years: Integers) -> str:
    """Write years as "1978-1990, 1995"."""
    years = np.unique(years)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1) if len(years) else []
    return ", ".join(f"{r[0]}-{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs) or "no year"


def synchrony(deviations: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Correlations and principal components of deviations with axes (year, stock).

    A year that a stock lacks counts as its mean in the components.
    """
    graph = overlap_graph({name: own.dropna().index.to_numpy() for name, own in deviations.items()})
    pairs = nx.to_pandas_edgelist(graph, source="stock", target="other")
    first, second = (deviations.columns.get_indexer(pairs[end]) for end in ("stock", "other"))
    pairs["correlation"] = deviations.corr().to_numpy()[first, second]

    centred = (deviations - deviations.mean()).fillna(0.0).to_numpy()
    left, sizes, right = np.linalg.svd(centred, full_matrices=False)
    signs = np.where(right.sum(axis=1) < 0, -1.0, 1.0)
    names = [f"pc{k + 1}" for k in range(len(sizes))]
    scores = pd.DataFrame(left * sizes * signs, deviations.index.rename("year"), names)
    loadings = pd.DataFrame(right.T * signs, deviations.columns.rename("stock"), names)
    share = sizes**2 / max(np.sum(sizes**2), np.finfo(float).tiny)
    return {
        "correlations": pairs,
        "pca_variance": pd.DataFrame({"component": names, "share": share}),
        "pca_scores": scores.reset_index(),
        "pca_loadings": loadings.reset_index(),
    }

"""How the fish of the population's length bins are shared among the bins of some data.

Sizes are lengths or weights. `low` (..., population bin) has the population's lower edges, and
`edges` (..., bin) the data's. Results have axes (..., population bin, bin).
"""

from typing import NamedTuple

import jax
import numpy as np

from multirec.model.namespace import namespace
from multirec.model.plans import Data

# The edge of a bin that no fish reaches
BEYOND = 1e30


def in_proportion(low: Data, edges: Data, small_fish: Data = True) -> Data:
    """Fish are spread evenly over their population bin. docs/size-compositions.md, Eq. 1.

    The first bin takes the fish below it where `small_fish` is true.
    """
    xp = namespace(low, edges)
    width = xp.diff(low, append=2 * low[..., -1:] - low[..., -2:-1])
    below = xp.clip((edges[..., None, :] - low[..., None]) / width[..., None], 0, 1)
    below = below.round(9) if xp is np else below
    first = np.arange(edges.shape[-1]) == 0
    return xp.diff(xp.where(first & xp.asarray(small_fish)[..., None], 0.0, below), append=1.0)


class Split(NamedTuple):
    """Each population bin's fish go to the data's `bin`, and the share `above` to the next."""

    bin: Data
    above: Data
    width: Data
    counted: Data

    def spread(self, staying: Data, leaving: Data, bins: int) -> Data:
        """What stays in each population bin's own bin, and what goes to the next."""
        offset = np.arange(bins) - self.bin[..., None]
        both = staying[..., None] * (offset == 0) + leaving[..., None] * (offset == 1)
        return both * self.counted[..., None]


def split_like_stock_synthesis(low: Data, edges: Data, small_fish: Data = True) -> Split:
    """That program moves on by one of the data's bins at most from one population bin to the next.

    Where the data's are narrower it falls behind, and `above` can then exceed 1. Without
    `small_fish`, it still counts the whole of a population bin that reaches the first edge.
    """
    xp = namespace(low, edges)
    high = xp.concatenate([low[..., 1:], low[..., -1:]], axis=-1)
    tops = xp.concatenate([edges[..., 1:], xp.full_like(edges[..., :1], BEYOND)], axis=-1)
    number = np.arange(low.shape[-1])
    lead = xp.sum(low[..., None] >= tops[..., None, :], axis=-1) * (number > 0) - number
    least = np.minimum.accumulate if xp is np else jax.lax.cummin
    own = number + least(lead, axis=lead.ndim - 1)
    top = xp.sum(tops[..., None, :] * (own[..., None] == np.arange(tops.shape[-1])), axis=-1)
    last = number == number[-1]
    width = xp.where(last, 1.0, high - low)
    above = xp.where((high > top) & ~last, high - top, 0.0) / width
    return Split(own, above, width, small_fish | (high >= edges[..., :1]))


def length_binning(population: Data, edges: Data, like_stock_synthesis: bool) -> Data:
    """For length compositions. Stock Synthesis loses the first bin's part of a bin it splits."""
    if not like_stock_synthesis:
        return in_proportion(population, edges)
    split = split_like_stock_synthesis(population, edges)
    staying = np.where((split.bin == 0) & (split.above > 0), 0.0, 1 - split.above)
    return split.spread(staying, split.above, len(edges))

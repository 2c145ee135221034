"""The population's bins shared among the data's, and spare room in plans."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from multirec.model.grouped import Grouped
from multirec.model.observations.binning import (
    in_proportion,
    length_binning,
    split_like_stock_synthesis,
)
from multirec.model.padding import in_runs, room_for

EDGES = st.lists(st.integers(1, 60), min_size=2, max_size=12, unique=True).map(
    lambda each: np.sort(each).astype(float)
)


@given(EDGES, EDGES, st.booleans())
def test_fish_go_to_the_bins_that_their_lengths_fall_in(population, edges, small_fish):
    tops = np.append(population[1:], 2 * population[-1] - population[-2])
    for own, low, high in zip(
        in_proportion(population, edges, small_fish), population, tops, strict=True
    ):
        lengths = np.arange(low + 0.5, high)
        counts = np.bincount(np.searchsorted(edges, lengths), minlength=len(edges) + 1)
        counts[1] += small_fish * counts[0]
        np.testing.assert_allclose(own, counts[1:] / len(lengths), atol=2e-9)


@given(EDGES, st.data())
def test_nested_bins_are_filled_alike_under_both_rules(population, data):
    chosen = data.draw(st.sets(st.sampled_from(population.tolist()), min_size=2))
    edges = np.array(sorted(chosen))
    rules = [length_binning(population, edges, like) for like in (False, True)]
    np.testing.assert_array_equal(*rules)


@given(EDGES, EDGES)
def test_stock_synthesis_moves_on_by_one_bin_at_most(population, edges):
    split = split_like_stock_synthesis(population, edges)
    assert split.bin[0] == 0
    assert set(np.diff(split.bin)) <= {0, 1}
    shares = split.spread(1 - split.above, split.above, len(edges))
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_room_is_small_and_seldom_changes():
    counts = np.arange(20_000)
    room = np.array([room_for(count) for count in counts])
    assert (room > counts).all()
    assert (room - counts <= np.maximum(32, 0.1 * counts)).all()
    assert (np.diff(room) >= 0).all()
    assert np.diff(np.flatnonzero(np.diff(room))).min() >= 32


@given(st.lists(st.integers(0, 14), min_size=1, max_size=80), st.booleans())
def test_runs_hold_every_item_in_the_order_of_its_kind(kinds, padded):
    items, places = in_runs(kinds, padded)
    assert items[places].tolist() == list(range(len(kinds)))
    assert (np.diff(np.array(kinds)[items]) >= 0).all()
    assert (len(items) > len(kinds)) == padded
    assert (Grouped.of(np.array(kinds)[items]).runs is None) == (len(set(kinds)) > 10)

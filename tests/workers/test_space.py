from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.networks import space_of
from workers.space import ModelSpace, Node


def choices(low, high):
    return st.sets(st.integers(low, high), min_size=1, max_size=3).map(
        lambda values: tuple(float(value) for value in sorted(values))
    )


def nodes(most):
    return st.lists(st.builds(Node, choices(0, 9), choices(1, 6)), min_size=1, max_size=most)


def listed_one_by_one(space):
    def chains(options, keeps_order):
        return [c for c in product(*options) if all(keeps_order(a, b) for a, b in pairwise(c))]

    digits = (
        chains([node.depths_km for node in space.vp_nodes], lambda a, b: a < b),
        chains(
            [node.values for node in space.vp_nodes], lambda a, b: a <= b or not space.increasing
        ),
        chains([node.depths_km for node in space.vp_vs_nodes], lambda a, b: a < b),
        chains([node.values for node in space.vp_vs_nodes], lambda a, b: True),
    )
    return [sum(parts, ()) for parts in product(*digits)]


@given(nodes(3), nodes(2), st.booleans())
def test_indices_give_every_allowed_model_once(vp, vp_vs, increasing):
    space = ModelSpace(tuple(vp), tuple(vp_vs), increasing=increasing)
    expected = listed_one_by_one(space)
    assert space.size == len(expected)
    if expected:
        models = np.arange(space.size)
        np.testing.assert_array_equal(np.hstack(space.nodes(models)), expected)
        np.testing.assert_array_equal(space.index_of(space.grid_indices(models)), models)


def test_positions_off_the_grid_or_out_of_order_hold_no_model():
    space = space_of({0: (4, 5), 2: (4.5, 6)}, {0: (1.7,)})
    positions = [[0, 0, 1, 0, 0, 0], [0, 0, 2, 1, 0, 0], [0, 0, -1, 1, 0, 0], [0, 0, 1, 1, 0, 0]]
    assert space.index_of(positions).tolist() == [-1, -1, -1, 2]
    with pytest.raises(IndexError):
        space.nodes([3])


def test_a_grid_beyond_64_bits_is_still_counted():
    space = space_of({depth: range(1, 101) for depth in range(12)}, {0: (1.7,)}, increasing=False)
    assert space.size == 100**12


def test_the_walk_takes_single_steps_and_keeps_vp_profiles_together():
    space = space_of({0: (4, 4.1, 4.2), 5: (6, 6.1)}, {0: (1.7, 1.8, 1.9), 5: (1.7, 1.8)})
    order = space.walk(np.arange(space.size))
    assert sorted(order) == list(range(space.size))
    assert (np.abs(np.diff(space.grid_indices(order), axis=0)).sum(axis=1) == 1).all()
    assert np.count_nonzero(np.diff(order // space.models_per_vp_profile)) == 5


def test_vs_follows_the_ratio_between_nodes():
    medium = space_of({0: (4,), 2: (5.5,), 6: (6,)}, {1: (2.0,), 8: (1.7,)}).medium(0)
    depth_km = np.linspace(-1, 10, 500)
    vp = np.interp(depth_km, [0, 2, 6], [4, 5.5, 6])
    np.testing.assert_allclose(np.interp(depth_km, medium.depth_km, medium.vp_km_s), vp)
    vs = vp / np.interp(depth_km, [1, 8], [2.0, 1.7])
    np.testing.assert_allclose(np.interp(depth_km, medium.depth_km, medium.vs_km_s), vs, rtol=4e-5)


def test_layers_are_constant_down_to_the_next_top():
    medium = space_of({0: (4,), 2: (6,)}, {0: (2.0,), 5: (1.5,)}, layered=True).medium(0)
    depth_km = [-3, 1.99, 2.01, 4.99, 5.01, 30]
    assert np.interp(depth_km, medium.depth_km, medium.vp_km_s).tolist() == [4, 4, 6, 6, 6, 6]
    assert np.interp(depth_km, medium.depth_km, medium.vs_km_s).tolist() == [2, 2, 3, 3, 4, 4]

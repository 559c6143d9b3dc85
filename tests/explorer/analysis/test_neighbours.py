import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from explorer.analysis.neighbours import Neighbourhood
from workers.space import ModelSpace, Node


def space_of(*counts, increasing=False):
    nodes = [Node((float(n),), tuple(4.0 + np.arange(count))) for n, count in enumerate(counts)]
    return ModelSpace(tuple(nodes[:-1]), (nodes[-1],), increasing=increasing)


def test_a_diagonal_valley_has_one_minimum():
    x, y = np.mgrid[:9, :9]
    misfit = 100.0 * (x - y) ** 2 + (x + y - 8) ** 2
    assert Neighbourhood(space_of(9, 9), misfit.ravel()).minima().tolist() == [40]


def test_depth_is_measured_to_the_lowest_pass():
    misfit = np.array([[1, 9, 9, 9, 9], [9, 7, 8, 9, 3], [9, 9, 5, 6, 9]], dtype=float)
    grid = Neighbourhood(space_of(3, 5), misfit.ravel())
    assert grid.minima().tolist() == [0, 9, 12]
    assert [grid.pass_height(9), grid.pass_height(12)] == [7, 6]


def test_a_plateau_counts_once():
    assert Neighbourhood(space_of(3, 4), np.repeat([2.0, 1.0, 3.0], 4)).minima().tolist() == [4]


def test_uncomputed_models_are_no_way_out():
    grid = Neighbourhood(space_of(5, 1), np.array([1, 2, np.nan, 4, 3]))
    assert grid.minima().tolist() == [0, 4]
    assert np.isnan(grid.pass_height(4))


@given(st.integers(0, 10**6), st.booleans())
def test_minima_and_passes_agree_with_image_morphology(seed, increasing):
    space = space_of(5, 5, 4, increasing=increasing)
    misfit = np.random.default_rng(seed).random(space.size)
    cells = space.grid_indices(np.arange(space.size))[:, [2, 3, 5]]
    box = np.full((5, 5, 4), np.inf)
    box[tuple(cells.T)] = misfit
    lowest = ndimage.minimum_filter(box, 3, mode="constant", cval=np.inf)[tuple(cells.T)]
    grid = Neighbourhood(space, misfit)
    minima = grid.minima()
    assert sorted(minima) == np.flatnonzero(misfit == lowest).tolist()

    def drains(model, level):
        lakes = ndimage.label(box <= level, np.ones((3, 3, 3)))[0]
        lake = lakes[tuple(cells[model])]
        return bool(lake) and box[lakes == lake].min() < misfit[model]

    for model in minima[1:]:
        level = grid.pass_height(model)
        assert drains(model, level) and not drains(model, level - 1e-12)


@pytest.mark.parametrize(("n_parameters", "n_steps"), [(7, 3**7 - 1), (12, 24 + 264 + 1760)])
def test_many_parameters_keep_the_shortest_diagonals(n_parameters, n_steps):
    assert len(Neighbourhood(space_of(*[2] * n_parameters), np.empty(0)).steps) == n_steps

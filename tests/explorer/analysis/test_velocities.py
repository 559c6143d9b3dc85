import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from explorer import VelocityModel
from explorer.analysis.parameters import named_axes, values_of
from explorer.analysis.velocities import (
    average_velocities,
    envelope,
    profile_depths_km,
    swept_bounds,
)
from workers.space import ModelSpace, Node


def moving_space(layered, increasing=False):
    vp = (Node((-1.0,), (3.0, 4.6)), Node((2.0, 3.3), (2.5, 4.5, 6.5)), Node((7.0,), (5.0, 6.2)))
    vp_vs = (Node((0.0,), (1.7, 2.1)), Node((3.0, 5.0), (1.6, 1.8)))
    return ModelSpace(vp, vp_vs, layered, increasing)


@pytest.mark.parametrize(("layered", "time_s"), [(True, 2.5), (False, 5 * np.log(1.5))])
def test_average_velocity_is_thickness_over_vertical_time(layered, time_s):
    space = ModelSpace((Node((0,), (4,)), Node((10,), (6,))), (Node((0,), (2,)),), layered)
    vp, vs = average_velocities(space, np.array([0]), 0.0, np.array([10.0]))
    assert (vp.item(), vs.item()) == pytest.approx((10 / time_s, 5 / time_s), abs=1e-5)


@given(st.lists(st.integers(0, 191), min_size=1, max_size=4), st.booleans())
def test_averages_and_values_agree_with_the_models_that_are_swept(models, layered):
    space, depth_km = moving_space(layered), np.array([0.0, 2.0, 2.7, 6.0, 12.0])
    averages = average_velocities(space, np.array(models), -1.5, depth_km)
    for row, index in enumerate(models):
        model = VelocityModel.from_medium(space.medium(index))
        for phase, average in zip("PS", averages, strict=True):
            expected = model.average_velocity(phase, depth_km, -1.5)
            assert average[row] == pytest.approx(expected, abs=1e-3)
        for depth in (2, 4.5):
            found = values_of(space, np.array([index]), f"vs_{depth}km").item()
            assert found == pytest.approx(model.velocity("S", depth), abs=1e-3)


@pytest.mark.parametrize("layered", [False, True])
@pytest.mark.parametrize("increasing", [False, True])
def test_the_swept_bounds_are_the_envelope_of_every_model(layered, increasing):
    space = moving_space(layered, increasing)
    depth_km = profile_depths_km(space, -2, 9)
    for quantity, bounds in swept_bounds(space, depth_km).items():
        assert bounds == pytest.approx(envelope(space, np.arange(space.size), quantity, depth_km))


def test_nodes_are_named_by_depth_unless_that_is_swept():
    assert [axis.name for axis in named_axes(moving_space(False))] == [
        *("vp_node2_depth_km", "vp_-1km", "vp_node2", "vp_7km"),
        *("vp_vs_node2_depth_km", "vp_vs_0km", "vp_vs_node2"),
    ]

import numpy as np
import pytest

from benchmarks.race import shown_models
from explorer.planning.describing import describe_profile
from explorer.refinement import model_of
from workers.inversion import Profile
from workers.space import ModelSpace, Node

VP = (
    Node((-1.5,), (3.5,)),
    Node((4.0,), (5.0,)),
    Node((4.0,), (6.0,), jump=True),
    Node((12.0,), (6.5,)),
)


@pytest.mark.parametrize("ratios", [{0.0: 1.75}, {-1.5: 1.95, 8.0: 1.72}])
def test_a_model_is_read_off_the_screen_with_its_time(ratios):
    space = ModelSpace(VP, tuple(Node((km,), (ratio,)) for km, ratio in ratios.items()))
    profile = Profile.of_model(space, 0)
    [shown] = shown_models(f"   3.90 The best so far:\n   3.91   {describe_profile(profile)}\n")
    assert shown.time_s == 3.91
    depth_km = np.linspace(-2, 14, 30)
    for phase in "PS":
        expected = model_of(profile).velocity(phase, depth_km)
        assert shown.model.velocity(phase, depth_km) == pytest.approx(expected, abs=0.01)

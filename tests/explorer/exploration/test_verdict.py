import numpy as np
import pandas as pd
import pytest

from explorer.exploration.verdict import narrow_set
from workers.space import ModelSpace, Node

# Vp is held at the top and swept at 10 km, so the models' range is 0.04 km/s for each km of depth.
SPACE = ModelSpace(
    (Node((0.0,), (5.0,)), Node((10.0,), (5.8, 6.0, 6.2))), (Node((0.0,), (1.70, 1.74)),)
)


def warning(vp_sd, vp_vs_sd=0.01, event_km=(0, 10), models=range(6)):
    velocities = pd.DataFrame(
        {"depth_km": np.linspace(0, 10, 101), "vp_sd": vp_sd, "vp_vs_sd": vp_vs_sd}
    )
    return "".join(narrow_set(SPACE, np.array(models), velocities, pd.Series(event_km)))


def test_a_range_of_under_two_standard_errors_is_named_with_its_depths():
    assert "justify in Vp from 0.30 to 5.00 km. " in warning(0.101)
    assert "velsweep sample" in warning(0.101)
    assert "km, and in Vp/Vs from 0.30 to 9.70 km. " in warning(0.101, 0.021)


def test_only_the_equivalent_models_count():
    assert not warning(0.01)
    assert "in Vp from 0.30 to 9.70 km. " in warning(0.01, models=[2, 3])


@pytest.mark.parametrize(
    "case",
    [
        {"vp_sd": 0.04},
        {"vp_sd": 0.1, "event_km": (6, 10)},
        {"vp_sd": 0.01, "vp_vs_sd": np.nan, "models": [0, 4]},
        {"vp_sd": 0.5, "event_km": (5.05, 5.05)},
    ],
    ids=["a thin part", "above the events", "no S picks", "events at one depth"],
)
def test_nothing_is_said_of_depths_or_values_that_hardly_matter(case):
    assert not warning(**case)

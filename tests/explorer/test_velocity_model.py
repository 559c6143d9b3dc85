import subprocess
import sys

import numpy as np
import pytest

from explorer import InputError, VelocityModel
from workers.problem import Medium

LAYERS = VelocityModel.from_layers([0, 10], [4, 6], [2, 3])
GRADIENT = VelocityModel.from_rows([0, 10], [4, 6], [2, 3])


def test_the_same_rows_read_as_layers_and_as_a_gradient():
    assert LAYERS.traveltime("P", 0, 10, 0) == pytest.approx(2.5, abs=1e-9)
    assert GRADIENT.traveltime("P", 0, 10, 0) == pytest.approx(5 * np.log(1.5), abs=1e-9)
    assert GRADIENT.traveltime("s", 0, 10) == pytest.approx(10 * np.log(1.5), abs=1e-9)
    assert "layers" in LAYERS.reading
    assert "linear" in GRADIENT.reading


def test_a_sensor_as_deep_as_the_event():
    assert VelocityModel.from_rows(0, 5, 3).traveltime("P", 3, 2, 2) == pytest.approx(0.6)


def test_times_broadcast_and_a_scalar_gives_a_float():
    times = LAYERS.traveltime("P", [[3], [4]], [0, 3, 4], 0)
    assert times == pytest.approx(np.hypot([[3], [4]], [0, 3, 4]) / 4)
    assert isinstance(LAYERS.traveltime("P", 3, 4), float)
    assert LAYERS.traveltime("P", [], 4).shape == (0,)


def test_velocity_is_constant_beyond_the_rows_and_takes_the_lower_side_of_a_jump():
    assert LAYERS.velocity("P", [-3, 9.99, 10, 50]).tolist() == [4, 4, 6, 6]
    assert GRADIENT.velocity("S", [-3, 5, 50]).tolist() == [2, 2.5, 3]


@pytest.mark.parametrize("model", [LAYERS, GRADIENT])
def test_average_velocity_is_thickness_over_vertical_time(model):
    depth_km = np.array([-3, 2, 10, 25])
    expected = np.abs(depth_km + 1) / model.traveltime("S", 0, depth_km, -1)
    assert model.average_velocity("S", depth_km, -1) == pytest.approx(expected)
    assert model.average_velocity("S", 5, 5) == model.velocity("S", 5)


def test_tables_keep_their_form():
    assert LAYERS.to_frame().to_dict("list") == {"top_km": [0, 10], "vp": [4, 6], "vs": [2, 3]}
    assert list(GRADIENT.to_frame()) == ["depth_km", "vp", "vs"]
    assert VelocityModel.from_medium(LAYERS.medium).to_frame().equals(LAYERS.to_frame())
    assert not VelocityModel.from_medium(GRADIENT.medium).layered


def test_a_jump_on_the_first_row_keeps_the_layer_above_it():
    model = VelocityModel.from_medium(Medium(*np.array([[2.0, 2], [4, 6], [2, 3]])))
    assert model.layered
    assert model.velocity("P", [1.9, 2]).tolist() == [4, 6]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([0, 1], [4, 5], [2]), "one length"),
        (([], [], []), "not empty"),
        (([0, 1], [4, np.nan], [2, 3]), "row 2.*missing"),
        (([0], [1.5], [0]), "above zero"),
        (([0], [4000], [2300]), "not m/s"),
        (([0], [2.3], [4]), "swapped"),
        (([0, 30000], [4, 8], [2, 4]), "not m"),
        (([5, 0], [4, 5], [2, 3]), "row 2.*increase"),
        (([0], ["fast"], [2]), "numbers"),
    ],
)
def test_bad_rows_are_named(columns, message):
    with pytest.raises(InputError, match=message):
        VelocityModel.from_rows(*columns)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="two layers start"):
        VelocityModel.from_layers([0, 0], [4, 5], [2, 3])
    with pytest.raises(InputError, match="phase"):
        LAYERS.traveltime("PmP", 1, 1)
    with pytest.raises(InputError, match="negative"):
        LAYERS.traveltime("P", -1, 1)


def test_importing_does_not_load_numba():
    code = "import sys, explorer.velocity_model; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

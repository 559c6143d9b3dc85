import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from explorer.projection import Projection, distance_km

centres = st.builds(Projection, st.floats(-90, 90), st.floats(-180, 360))
offsets_km = st.floats(-70, 70)


def test_a_degree_at_the_equator_has_its_wgs84_length():
    x, y = Projection(0, 0).to_km([0, 1], [1, 0])
    np.testing.assert_allclose(x, [111.3195, 0], atol=1e-4)
    np.testing.assert_allclose(y, [0, 110.5744], atol=1e-4)


@given(centres, offsets_km, offsets_km)
def test_points_come_back_to_a_millimetre(projection, x, y):
    latitude, longitude = projection.to_degrees(x, y)
    assert -180 <= longitude <= 180
    np.testing.assert_allclose(projection.to_km(latitude, longitude), (x, y), atol=1e-6)


@given(centres, offsets_km, offsets_km, offsets_km, offsets_km)
def test_distances_are_true_to_scale_anywhere_on_earth(projection, x0, y0, x1, y1):
    true_km = distance_km(*projection.to_degrees(x0, y0), *projection.to_degrees(x1, y1))
    assert np.hypot(x1 - x0, y1 - y0) == pytest.approx(true_km, rel=4.1e-5, abs=1e-6)


@pytest.mark.parametrize("western", [-179.95, 180.05])
def test_the_antimeridian_is_no_edge(western):
    places = pd.DataFrame({"latitude": [0.0, 0.0], "longitude": [179.95, western]})
    np.testing.assert_allclose(
        Projection.around(places).table_km(places), [[-5.566, 0], [5.566, 0]], atol=1e-3
    )


def test_local_coordinates_pass_unchanged():
    places = pd.DataFrame({"x_km": [512.3], "y_km": [4211.9]})
    projection = Projection.around(places)
    assert projection.is_local
    assert pd.DataFrame(projection.columns(*projection.table_km(places).T)).equals(places)

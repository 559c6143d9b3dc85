import numpy as np
import pandas as pd
import pytest
import xarray as xr

from explorer.errors import InputError
from explorer.projection import Projection
from explorer.volume_model import VolumeModel
from workers.volume import Nodes, Volume, turned

KM = Nodes(np.array([-30.0, -10, -5, 0, 8, 30]), np.linspace(-24, 24, 7), np.array([-2.0, 3, 12]))
DEGREES = KM._replace(x_km=np.linspace(179.6, 180.4, 9), y_km=np.linspace(-38.3, -37.7, 7))


def rough(nodes, projection, rotation_deg=0.0, **more):
    vp = 5.5 + np.random.default_rng(1).uniform(-0.4, 0.4, nodes.shape)
    return VolumeModel(Volume(nodes, np.array([vp, vp / 1.8])), projection, rotation_deg, **more)


def test_the_y_axis_points_to_its_azimuth():
    vp = 5 + 0.01 * KM.position_km()[..., 1]
    volume = Volume(KM, np.array([vp, vp / 2]))
    assert VolumeModel(volume, Projection(), 90).velocity("P", 10, 3, 0) == pytest.approx(5.1)
    south = Projection(-38, -70)
    place = south.to_degrees(20 * np.sin(np.pi / 6), 20 * np.cos(np.pi / 6))
    found = VolumeModel(volume, south, 30).velocity("s", *place, [0, 99, np.nan])
    np.testing.assert_allclose(found, [2.6, 2.6, np.nan])


def test_longitudes_count_either_way_round():
    model = rough(DEGREES, None)
    expected = model.volume.velocity_km_s[0, 6, 1, 1]
    assert model.velocity("P", -38.2, [180.2, -179.8], 3) == pytest.approx([expected] * 2)
    with pytest.raises(InputError, match="latitude, then longitude"):
        model.velocity("P", 180.2, -38.2, 3)


@pytest.mark.parametrize("model", [rough(DEGREES, None), rough(KM, Projection(-38, 180), 25)])
def test_another_projection_sees_the_same_velocities(model):
    study = Projection(-38.1, -179.85)
    points_km = np.random.default_rng(2).uniform([-40, -25, 0], [20, 35, 12], (500, 3))
    volume, rotation_deg = model.on(study, points_km)
    found = volume.nodes.interpolate(volume.velocity_km_s[1], turned(points_km, rotation_deg))
    true = model.velocity("S", *study.to_degrees(*points_km.T[:2]), points_km[:, 2])
    assert np.std(found / true) < 6e-4
    assert volume.nodes.size < 50_000


def test_a_local_model_serves_only_local_stations():
    model = rough(KM, Projection(), 10)
    assert model.on(Projection(), np.zeros((1, 3))) == (model.volume, 10)
    with pytest.raises(InputError, match="model is in local coordinates"):
        model.on(Projection(1, 2), np.zeros((1, 3)))


@pytest.mark.parametrize("projection", [None, Projection(), Projection(-38, -70)])
def test_a_store_of_the_dataset_gives_the_model_back(projection, tmp_path):
    nodes = KM if projection else DEGREES
    delays = pd.DataFrame({"station": ["007", "Å"], "p_delay_s": 0.1, "s_delay_s": [0.2, -0.3]})
    rays = np.arange(2 * nodes.size).reshape(2, *nodes.shape)
    model = rough(nodes, projection, 20.0 * bool(projection), delays=delays, rays=rays)
    model.to_dataset().to_zarr(tmp_path, consolidated=False)
    back = VolumeModel.from_dataset(xr.open_zarr(tmp_path, consolidated=False))
    assert (back.projection, back.rotation_deg) == (projection, model.rotation_deg)
    np.testing.assert_equal((back.volume, back.rays), (model.volume, rays))
    pd.testing.assert_frame_equal(back.delays, delays)

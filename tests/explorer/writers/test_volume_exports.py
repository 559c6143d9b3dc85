"""3-D exports, read back as the other programs read them."""

from dataclasses import replace

import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod
from scipy.interpolate import RegularGridInterpolator

import explorer
from explorer.errors import InputError, VelsweepWarning
from explorer.projection import Projection
from explorer.readers import read_delays
from explorer.volume_model import VolumeModel
from explorer.writers.volumes import frames
from workers.volume import Nodes, Volume

pytestmark = pytest.mark.filterwarnings("error::explorer.VelsweepWarning")
KM = Nodes(np.array([-20.0, -8, -4, 0, 6, 20]), np.linspace(-15, 15, 7), np.array([-2.0, 1, 4, 12]))
DEGREES = KM._replace(x_km=np.linspace(179.7, 180.3, 7), y_km=np.linspace(-38.2, -37.8, 5))
DELAYS = pd.DataFrame({"station": ["007", "Å B"], "p_delay_s": 0.1, "s_delay_s": [0.25, -0.3]})


def rough(nodes, projection, rotation_deg=0.0, **more):
    """Every node is another, so that no flip or swap of axes goes unseen."""
    rng = np.random.default_rng(1)
    vp = 5 + 0.1 * nodes.depth_km + rng.uniform(-0.3, 0.3, nodes.shape)
    velocity_km_s = np.array([vp, vp / rng.uniform(1.7, 1.9, nodes.shape)])
    return VolumeModel(Volume(nodes, velocity_km_s), projection, rotation_deg, **more)


MODELS = {
    "north-east": rough(KM, Projection(42.8, 13.2)),
    "south-west, turned": rough(KM, Projection(-23.4, -67.1), 35),
    "degrees": rough(DEGREES._replace(x_km=DEGREES.x_km - 300), None),
    "degrees, antimeridian": rough(DEGREES, None),
    "turned, antimeridian": rough(KM, Projection(-17, -179.95), -20),
    "local": rough(KM, Projection()),
    "local, turned": rough(KM, Projection(), 60),
}
ON_EARTH = ["north-east", "south-west, turned", "degrees"]


def places_in(model):
    rng = np.random.default_rng(5)
    x, y, depth_km = (rng.uniform(planes[0], planes[-1], 2000) for planes in model.volume.nodes)
    return *model.from_axes(x, y), depth_km


def error_percent(found, model):
    true = np.array([model.velocity(phase, *places_in(model)) for phase in "PS"])
    return 100 * np.sqrt(np.mean((np.asarray(found) / true - 1) ** 2))


def grid_km(latitude, longitude, origin, azimuth_deg):
    """Along geodesics, which any sound projection follows to metres at these distances."""
    start = np.broadcast_arrays(origin[1], origin[0], longitude)[:2]
    bearing_deg, _, metres = Geod(ellps="WGS84").inv(*start, longitude, latitude)
    angle = np.radians(bearing_deg - azimuth_deg)
    return metres / 1e3 * np.sin(angle), metres / 1e3 * np.cos(angle)


@pytest.mark.parametrize("ending", [".nc", ".csv"])
@pytest.mark.parametrize("name", MODELS)
def test_a_round_trip_loses_what_is_stated(name, ending, tmp_path):
    model, path = replace(MODELS[name], delays=DELAYS), tmp_path / f"model{ending}"
    is_aligned = name.startswith("degrees") or name == "local"
    written = explorer.export(model, path, spacing_km=None if is_aligned else 1.0)
    again = explorer.read_model(path)
    lost = error_percent([again.velocity(phase, *places_in(model)) for phase in "PS"], model)
    if is_aligned:
        assert written.velocity_error is None
        assert lost < 1e-3
    else:
        assert lost == pytest.approx(written.velocity_error.rms_percent, rel=0.2)
        assert lost < 0.15
    delays = again.delays if ending == ".nc" else read_delays(tmp_path / "model_delays.csv")
    assert delays.to_dict("list") == DELAYS.to_dict("list")


def test_netcdf_is_laid_out_as_the_emc_asks(tmp_path):
    model = replace(MODELS["south-west, turned"], rays=np.full((2, *KM.shape), 40), earth="sphere")
    assert explorer.export(model, tmp_path / "m.nc").velocity_error.rms_percent <= 0.05
    with netCDF4.Dataset(tmp_path / "m.nc") as file:
        assert file.data_model == "NETCDF4_CLASSIC"
        assert (file["vs"].dimensions, file["vs"].units) == (
            ("depth", "latitude", "longitude"),
            "km.s-1",
        )
        assert (file["depth"].units, file["depth"].positive) == ("km", "down")
        depth_km, latitude, longitude = (file[name][:].data for name in file["vs"].dimensions)
        assert (file.geospatial_lat_min, file.geospatial_lon_max) == (latitude[0], longitude[-1])
        assert np.diff(latitude) == pytest.approx(file.geospatial_lat_resolution)
        true = model.velocity("S", latitude[:, None], longitude, depth_km[:, None, None])
        np.testing.assert_allclose(file["vs"][:], true, rtol=1e-6)
        rays = file["rays_p"][1]
    assert rays[len(latitude) // 2, len(longitude) // 2] == pytest.approx(40)
    assert rays[0, 0] == 0  # beyond the turned grid
    assert explorer.read_model(tmp_path / "m.nc").earth == "sphere"


def vtk_arrays(path):
    arrays = {}
    with path.open("rb") as file:
        while line := file.readline():
            match line.decode().split():
                case ["DIMENSIONS", *counts]:
                    shape = [int(count) for count in counts[::-1]]
                case ["POINTS", count, "double"]:
                    points = np.frombuffer(file.read(24 * int(count)), ">f8").reshape(*shape, 3)
                case [name, "1", count, "float"]:
                    arrays[name] = np.frombuffer(file.read(4 * int(count)), ">f4").reshape(shape)
    return points, arrays


@pytest.mark.parametrize("name", ["south-west, turned", "degrees, antimeridian", "local, turned"])
def test_vtk_has_each_node_in_its_place(name, tmp_path):
    model = MODELS[name]
    explorer.export(model, tmp_path / "m.vtk")
    points, arrays = vtk_arrays(tmp_path / "m.vtk")
    east, north, up = np.moveaxis(points, -1, 0)
    place = (model.projection or Projection(-38, 180)).columns(east, north).values()
    vp, vs = (model.velocity(phase, *place, -up) for phase in "PS")
    np.testing.assert_allclose([arrays[n] for n in ("vp", "vs", "vp_vs")], [vp, vs, vp / vs], 1e-5)
    edges = np.array([points[0, 0, 1], points[0, 1, 0], points[1, 0, 0]]) - points[0, 0, 0]
    assert np.linalg.det(edges) > 0


def read_mod(path, n_skipped=0):
    """Vp and Vs as functions of the file's x, y and depth."""
    (step, *counts), *rows = (np.array(line.split(), float) for line in path.open() if line.strip())
    planes = rows[:3]
    assert [len(values) for values in planes] == counts
    for values in planes:
        np.testing.assert_allclose(values / step, np.round(values / step), atol=1e-4)
    vp, ratio = np.reshape(rows[3 + n_skipped :], (2, *map(int, counts[::-1])))
    return [RegularGridInterpolator(planes, values.T) for values in (vp, vp / ratio)]


@pytest.mark.parametrize("name", ON_EARTH)
def test_tomodd_has_x_east_and_turns_clockwise(name, tmp_path):
    model = MODELS[name]
    note = explorer.export(model, tmp_path / "MOD", "tomodd").notes[0].replace(",", "").split()
    wlat, wlon, rota = (float(note[note.index(key) + 2]) for key in ("wlat", "wlon", "rota"))
    *place, depth_km = places_in(model)
    at = (*grid_km(*place, (wlat, wlon), rota), depth_km)
    assert error_percent([read(at) for read in read_mod(tmp_path / "MOD")], model) < 0.05


@pytest.mark.parametrize("name", ON_EARTH)
def test_simulps_has_x_west_and_turns_anticlockwise(name, tmp_path):
    model = MODELS[name]
    note = explorer.export(model, tmp_path / "MOD", "simulps").notes[0]
    north, north_min, west, west_min, rota = map(float, note.split(":")[1].split()[:5])
    *place, depth_km = places_in(model)
    x, y = grid_km(*place, (north + north_min / 60, -west - west_min / 60), -rota)
    found = [read((-x, y, depth_km)) for read in read_mod(tmp_path / "MOD", n_skipped=1)]
    assert error_percent(found, model) < 0.05


@pytest.mark.parametrize("name", ON_EARTH)
def test_tomodd_sp_has_its_nodes_in_degrees(name, tmp_path):
    model = MODELS[name]
    spacing_km = 1.0 if model.rotation_deg else None
    written = explorer.export(model, tmp_path / "MOD", "tomodd-sp", spacing_km=spacing_km)
    stated = written.velocity_error
    latitude, longitude, depth_km = places_in(model)
    found = [read((longitude, latitude, depth_km)) for read in read_mod(tmp_path / "MOD")]
    assert error_percent(found, model) == pytest.approx(stated.rms_percent, rel=0.2)
    assert stated.rms_percent < 0.3


def read_nonlinloc(root):
    """Each cube's velocity, as a function of x, y and depth; and the header's last line."""
    shape, transform = (line.split() for line in root.with_suffix(".mod.hdr").open())
    first_km, step_km = np.array(shape[3:6], float), float(shape[6])
    cubes = np.fromfile(root.with_suffix(".mod.buf"), "<f4").reshape(*map(int, shape[:3]))

    def velocity(*at_km):
        return step_km / cubes[tuple(((np.transpose(at_km) - first_km) // step_km).astype(int).T)]

    return velocity, transform


@pytest.mark.parametrize("name", [*ON_EARTH, "turned, antimeridian"])
def test_nonlinloc_cubes_start_at_their_nodes(name, tmp_path):
    model = replace(MODELS[name], delays=DELAYS)
    written = explorer.export(model, tmp_path / "m.in", spacing_km=0.5)
    (vp, header), (vs, _) = (read_nonlinloc(tmp_path / f"m.{phase}.x") for phase in "PS")
    keys = ("LatOrig", "LongOrig", "RotCW")
    *origin, rotation_deg = (float(header[header.index(key) + 1]) for key in keys)
    *place, depth_km = places_in(model)
    at = (*grid_km(*place, origin, -rotation_deg), depth_km)
    lost = error_percent([vp(*at), vs(*at)], model)
    assert lost == pytest.approx(written.velocity_error.rms_percent, rel=0.1)
    assert lost < 0.6
    assert "LOCDELAY 007 S 1 0.2500" in (tmp_path / "m.in").read_text()


def test_a_flat_program_gets_a_sphere_flattened(tmp_path):
    nodes = KM._replace(depth_km=np.array([0.0, 100, 200]))
    volume = Volume(nodes, np.multiply.outer([8, 4.5], np.ones(nodes.shape)))
    model = VolumeModel(volume, Projection(10, 10), earth="sphere")
    flat_km = -6371 * np.log(1 - 100 / 6371)
    for name, earth, expected in [
        ("tomodd", None, 8 * 6371 / 6271),
        ("tomodd", "flat", 8),
        ("tomodd-sp", None, 8),
    ]:
        explorer.export(model, tmp_path / "MOD", name, earth=earth)
        vp, _ = read_mod(tmp_path / "MOD")
        assert vp((10, 10, flat_km)) == pytest.approx(expected, abs=2e-4)


def test_simulps_gets_stations_with_delays_of_s_minus_p(study_with, tmp_path):
    study = study_with()
    explorer.export(study, tmp_path / "MOD", "simulps", model=rough(KM, study.projection, 20))
    found = explorer.read_stations(tmp_path / "MOD.stns")
    for column, tolerance in {"latitude": 1e-4, "longitude": 1e-4, "elevation_m": 0.5}.items():
        np.testing.assert_allclose(found[column], study.stations[column], rtol=0, atol=tolerance)
    cards = (tmp_path / "MOD.stns").read_text().splitlines()[2:]
    p_s, lag_s = np.array([[card[29:34], card[34:39]] for card in cards], float).T
    np.testing.assert_allclose(p_s, study.stations["p_delay_s"], atol=0.0051)
    np.testing.assert_allclose(p_s + lag_s, study.stations["s_delay_s"], atol=0.011)
    x, y, _ = read_mod(tmp_path / "MOD", n_skipped=1)[0].grid
    assert min(x[-1], y[-1]) > np.abs(study.problem.station_km).max()


@pytest.mark.parametrize(
    ("centre", "message"),
    [((0.05, 30), "loses the sign"), ((43, 0.5), "loses the sign"), ((-17, 180), "antimeridian")],
)
def test_places_that_simulps_misreads_are_told(centre, message, tmp_path):
    with pytest.warns(VelsweepWarning, match=message):
        explorer.export(rough(KM, Projection(*centre)), tmp_path / "MOD", "simulps")


@pytest.mark.parametrize("name", ["vtk", "tomodd", "simulps"])
def test_delays_that_stay_behind_are_told(name, tmp_path):
    with pytest.warns(VelsweepWarning, match="delays, which are not written"):
        explorer.export(replace(MODELS["north-east"], delays=DELAYS), tmp_path / "m", name)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(-70, 70), st.floats(-180, 180), st.floats(-180, 180))
def test_every_frame_finds_its_way_back(latitude, longitude, rotation_deg):
    model = rough(KM, Projection(latitude, longitude), rotation_deg)
    place = model.from_axes(KM.x_km, 9.0)
    for frame in (frames.unrotated(model), frames.short_distance(model), frames.mercator(model)):
        again = model.to_axes(*frame.from_axes(*frame.to_axes(*place).T))
        np.testing.assert_allclose(again, model.to_axes(*place), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("north-east", {"format": "velest"}, "3-D, which the velest format cannot hold"),
        ("north-east", {"format": "vtk", "datum_km": 1}, "do not apply to a 3-D model"),
        ("north-east", {"format": "vtk", "spacing_km": 1}, "own nodes"),
        ("north-east", {"format": "netcdf", "spacing_km": np.nan}, "above zero"),
        ("north-east", {"format": "nonlinloc", "spacing_km": 0.001}, "larger --spacing-km"),
        ("local", {"format": "tomodd-sp"}, "neither local coordinates"),
        ("degrees, antimeridian", {"format": "tomodd-sp"}, "antimeridian"),
    ],
)
def test_what_cannot_be_written_is_refused(name, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        explorer.export(MODELS[name], tmp_path / "m", **options)
    assert not list(tmp_path.iterdir())


def test_a_profile_is_no_volume(delayed_catalogue, tmp_path):
    with pytest.raises(InputError, match="netcdf format is for 3-D models"):
        explorer.export(delayed_catalogue.model, tmp_path / "m.nc")

"""3-D models in tables, netCDF files and stores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from explorer.analysis import as_sweep, files_of, resolve_delays, resolve_model
from explorer.errors import InputError, VelsweepWarning
from explorer.readers import load_model, read_model
from explorer.readers.grids import unwrapped
from explorer.velocity_model import VelocityModel

pytestmark = pytest.mark.filterwarnings("error::explorer.VelsweepWarning")
PLACES = np.random.default_rng(0).uniform([-38.4, 179.7, -1], [-38, 180.4, 12], (50, 3)).T


def true_vp(latitude, longitude, depth_km):
    """Trilinear, so any grid holds it exactly."""
    return 5 + 0.1 * depth_km + (latitude + 38.2) * (0.5 + longitude % 360 - 180)


def grid():
    coordinates = {
        "depth": [-1.0, 2, 12],
        "latitude": [-38.4, -38.3, -38.0],
        "longitude": [179.7, 179.9, 180.1, 180.4],
    }
    axes = xr.Dataset(coords=coordinates)
    vp = true_vp(axes.latitude, axes.longitude, axes.depth).transpose(*coordinates).copy()
    return axes.assign(vp=vp, vs=vp / 1.8)


def table():
    rows = grid().to_dataframe().reset_index().rename(columns={"depth": "depth_km"})
    return rows.sample(frac=1, random_state=0, ignore_index=True)


def assert_is_true(model):
    np.testing.assert_allclose(model.velocity("P", *PLACES), true_vp(*PLACES), atol=1e-5)
    np.testing.assert_allclose(model.velocity("S", *PLACES), true_vp(*PLACES) / 1.8, atol=1e-5)


def signed(longitude):
    return (longitude + 180) % 360 - 180


@pytest.mark.parametrize(
    "rows",
    [
        table(),
        table().assign(longitude=lambda t: signed(t.longitude)),
        table().assign(latitude=lambda t: t.latitude + 1e-7 * (t.index % 2)),
        table().rename(columns={"depth_km": "dep"}),
        table().assign(elevation_m=lambda t: -1000 * t.depth_km).drop(columns="depth_km"),
        table().assign(vp_vs=1.8).drop(columns="vs"),
        (table() * [1000, 1, 1, 1000, 1000]).set_axis(
            ["Depth (m)", "Lat", "Lon", "Vp (m/s)", "Vs (m/s)"], axis=1
        ),
    ],
)
def test_a_table_in_any_order_and_spelling(rows, write):
    assert_is_true(read_model(write(rows.to_csv(index=False))))


def test_local_coordinates_are_x_then_y(write):
    rows = table().rename(columns={"latitude": "x_km", "longitude": "y_km"})
    model = read_model(write(rows.to_csv(index=False)))
    assert model.is_local
    assert_is_true(model)


@pytest.mark.parametrize("x", [(3, 3, 3, 3), (3, 3.1, 3.2, 3.4)])
def test_a_profile_that_states_its_places_stays_a_profile(x, write):
    rows = pd.DataFrame({"x": x, "y": 1, "depth": [0, 2, 2, 9], "vp": [4, 5, 6, 6.5], "vs": 2.7})
    assert isinstance(read_model(write(rows.assign(vs=rows.vp / 1.7).to_csv())), VelocityModel)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (table()[1:], r"hole: the row for longitude 180.4, latitude -38.3, depth_km 12 is missing"),
        (pd.concat([table(), table()[2:3]]), r"line 38: a duplicate .* line 4 has too"),
        (table().assign(vp=lambda t: t.vp * 1000), "give km/s"),
        (table().assign(vs=lambda t: t.vs.mask(t.index == 5)), "line 7: vs is missing"),
        (table().assign(vs=lambda t: t.vs.mask(t.index == 5, -999)), "line 7: Vp is .* Vs -999"),
        (table().assign(latitude=lambda t: t.latitude.mask(t.index == 1)), "line 3: latitude is"),
        (table().rename(columns={"vp": "vs", "vs": "vp"}), "columns in order"),
        (table().rename(columns={"latitude": "lon", "longitude": "lat"}), "swapped"),
        (table().assign(depth_km=lambda t: t.depth_km * 100), "if the depths are in metres"),
        (table().assign(depth_km=lambda t: -t.depth_km), "change the sign"),
        (table().assign(latitude=lambda t: t.latitude + t.longitude / 100), "no regular grid"),
        (table().rename(columns={"depth_km": "elevation"}), "elevation has no unit"),
        (table().set_axis(list("abcde"), axis=1), "looks like a 3-D model"),
        (table().query("depth_km == 2"), "two or more values of depth"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(rows, message, write):
    with pytest.raises(InputError, match=message):
        read_model(write(rows.to_csv(index=False)))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-180, 360), st.floats(0.01, 30), st.sampled_from([0, 180]))
def test_longitudes_ascend_across_any_seam(west, step, seam):
    spelt = (west + step * np.arange(7) + seam) % 360 - seam
    np.testing.assert_allclose(np.diff(unwrapped(spelt)), step, atol=1e-9)


def described(dataset, **attributes):
    return dataset.assign({n: dataset[n].assign_attrs(stated) for n, stated in attributes.items()})


def as_gmt_writes(dataset):
    dataset = dataset.assign_coords(depth=-dataset.depth).rename(
        longitude="x", latitude="y", depth="z"
    )
    units = {"x": {"units": "degrees_east"}, "y": {"units": "degrees_north"}}
    return described(dataset, z={"long_name": "Elevation", "units": "km"}, **units)


def after_meshgrid(dataset):
    places = {name: dataset[name].broadcast_like(dataset.vp) for name in dataset.coords}
    arrays = places | dict(dataset.data_vars)
    return xr.Dataset(
        {n: (("k", "j", "i"), a.transpose(*dataset.vp.dims).data) for n, a in arrays.items()}
    )


def in_metres(dataset):
    dataset = dataset.assign_coords(depth=("depth", -1000 * dataset.depth.data))
    dataset.depth.attrs.update(units="meters", positive="up")
    return dataset.assign({n: (1000 * dataset[n]).assign_attrs(units="m.s-1") for n in dataset})


@pytest.mark.parametrize(
    ("dataset", "kind"),
    [
        (grid().astype("float32"), "NETCDF4_CLASSIC"),
        (grid().transpose("longitude", "depth", "latitude"), "NETCDF3_CLASSIC"),
        (grid().isel(latitude=[2, 1, 0], depth=[2, 1, 0]).expand_dims("time"), "NETCDF4"),
        (grid().assign_coords(longitude=lambda d: signed(d.longitude)), "NETCDF3_64BIT"),
        (as_gmt_writes(grid()), "NETCDF4"),
        (after_meshgrid(grid()), "NETCDF4"),
        (table().to_xarray(), "NETCDF4"),
        (in_metres(grid()).rename(depth="elevation"), "NETCDF4"),
        (described(grid().rename(depth="lev"), lev={"standard_name": "depth"}), "NETCDF4"),
        (
            described(grid(), depth={"units": "km below sea level"}, vp={"units": "km·s⁻¹"}),
            "NETCDF4",
        ),
        (in_metres(grid()).rename(latitude="lat", longitude="lon", vp="Vp", vs="VS"), "NETCDF4"),
    ],
)
def test_netcdf_in_any_layout(dataset, kind, tmp_path):
    dataset.to_netcdf(tmp_path / "model", format=kind)
    assert_is_true(read_model(tmp_path / "model"))


def test_gaps_take_the_rock_below_or_beside(tmp_path):
    dataset, true = grid(), grid().vp.to_numpy()
    dataset.vp[0, 0, 0], dataset.vs[0, 1, 1], dataset.vp[1, 0, 3] = np.nan, 0.0, 9999.0
    dataset.vp[:, 2] = np.nan
    dataset.to_netcdf(tmp_path / "m.nc", encoding={"vp": {"_FillValue": 12.0}})
    with pytest.warns(VelsweepWarning, match="15 of 36 nodes"):
        vp = read_model(tmp_path / "m.nc").to_dataset().vp.to_numpy()
    assert (vp[0, 0, 0], vp[0, 1, 1]) == (true[1, 0, 0], true[1, 1, 1])
    assert vp[1, 0, 3] in (true[1, 0, 2], true[1, 1, 3])
    np.testing.assert_array_equal(vp[1:, 2], true[1:, 1])


def test_a_global_anisotropic_model_of_vs(tmp_path):
    axes = xr.Dataset(coords={"depth": [0, 50], "lat": [-60, 60], "lon": np.arange(0, 360, 10)})
    vsv = 3 + 0 * axes.depth + 0 * axes.lat + (axes.lon == 0)
    axes.assign(VSV=vsv, VSH=2 * vsv).to_netcdf(tmp_path / "m.nc")
    with pytest.raises(InputError, match="set model_vp_vs"):
        read_model(tmp_path / "m.nc")
    with pytest.warns(VelsweepWarning, match="isotropic, from vsv and vsh"):
        model = read_model(tmp_path / "m.nc", model_vp_vs=2)
    assert model.velocity("P", 0, [-5, 5, 180], 9) == pytest.approx(np.sqrt(2) * np.r_[7, 7, 6])


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (grid().rename(vp="dvp", vs="dvs"), "not perturbations"),
        (grid().assign(vp=lambda d: d.vp.assign_attrs(units="%")), "vp is in '%'"),
        (grid() * 1000, "km/s, not m/s"),
        (grid().assign_coords(depth=lambda d: 100 * d.depth), "depth has no unit"),
        (pd.concat([table(), table()[:1]], ignore_index=True).to_xarray(), "there twice"),
        (table().assign(latitude=table().index, longitude=table().index).to_xarray(), "no regular"),
        (grid().isel(depth=0), "one-dimensional coordinates"),
        (grid().expand_dims(time=2), "varies with time"),
    ],
)
def test_a_faulty_netcdf_file_is_refused_with_its_cause(dataset, message, tmp_path):
    dataset.to_netcdf(tmp_path / "m.nc")
    with pytest.raises(InputError, match=rf"m\.nc: .*{message}"):
        read_model(tmp_path / "m.nc")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_cut_short_is_refused(kind, tmp_path, write):
    grid().to_netcdf(tmp_path / "m.nc", format=kind)
    with pytest.raises(InputError, match="cut short"):
        read_model(write((tmp_path / "m.nc").read_bytes()[:-50]))


def geocsv(rows):
    stated = ["dataset: GeoCSV2.0", "delimiter: |", *(f"global_{n}: a, b" for n in range(120))]
    stated += ["y_column: latitude", "z_column: depth", "z_units: meters", "z_positive: up"]
    stated += ["vp_units: m.s-1", "vs_units: m.s-1", "vs_missing_value: 1234.0"]
    return "".join(f"# {line}\n" for line in stated) + rows.to_csv(sep="|", index=False)


def test_geocsv_is_read_by_the_attributes_in_its_comments(write):
    rows = in_metres(grid()).to_dataframe().reset_index()
    assert_is_true(read_model(write(geocsv(rows))))
    rows.loc[0, "vs"] = 1234.0
    with pytest.warns(VelsweepWarning, match="2 of 36 nodes"):
        read_model(write(geocsv(rows[:-1])))
    with pytest.raises(InputError, match="line 131: vp is 'fast'"):
        read_model(write(geocsv(rows.assign(vp="fast"))))


def test_a_header_is_found_below_many_comments(write):
    assert_is_true(read_model(write("# a, b\n" * 300 + table().to_csv(index=False))))


def test_a_store_brings_its_station_terms_and_is_no_sweep(tmp_path, write):
    path, store = write(table().to_csv(index=False)), tmp_path / "tomo.zarr"
    delays = pd.DataFrame({"station": ["A", "B"], "p_delay_s": [0.1, 0.2], "s_delay_s": 0.3})
    dataset = replace(read_model(path), delays=delays).to_dataset()
    dataset.attrs.update(kind="tomography", format_version=1, finished=False)
    dataset.to_zarr(store, consolidated=False)
    with pytest.warns(VelsweepWarning, match="not finished"):
        given = resolve_model(store, None)
        assert resolve_delays(store, None, ["B"]).tolist() == [[0.2, 0.3]]
    assert_is_true(given.model)
    pd.testing.assert_frame_equal(given.delays, delays)
    assert files_of(store) == []
    for refuse in (lambda: as_sweep(store), lambda: load_model(path), lambda: given.profile("x")):
        with pytest.raises(InputError, match="3-D"):
            refuse()

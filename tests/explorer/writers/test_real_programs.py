"""The programs themselves read the exports, and find the events where they are."""

from dataclasses import replace

import numpy as np
import pytest

import explorer
from benchmarks import nonlinloc
from explorer.projection import Projection, distance_km
from explorer.synthetic import corinth_like
from explorer.volume_model import VolumeModel
from tests.explorer.writers import programs
from workers.volume import Nodes, Volume, turned

SLOW_HILLS = explorer.VelocityModel.from_rows([-1, 1, 12], [4.2, 5.4, 6.5], [2.2, 2.9, 3.6])
SLANT = np.array([0.02, -0.012, 0.08])  # km/s per km east, north and down
HEMISPHERES = [(1, 1), (-1, -1)]


def mirrored(table, north, east):
    return table.assign(latitude=north * table["latitude"], longitude=east * table["longitude"])


def epicentre_error_km(found, truth):
    return distance_km(found["latitude"], found["longitude"], truth["latitude"], truth["longitude"])


@pytest.fixture(params=HEMISPHERES, ids=["north-east", "south-west"])
def case(request, study_with, delayed_catalogue):
    stations = mirrored(delayed_catalogue.stations, *request.param)
    study = study_with(
        names=["ABCD1", "ABCD2", "A B"],
        latitude=stations["latitude"],
        longitude=stations["longitude"],
    )
    return study, mirrored(delayed_catalogue.events, *request.param)


@programs.needs(*nonlinloc.PROGRAMS)
def test_nonlinloc_finds_the_events_only_with_the_delays(case, delayed_catalogue, tmp_path):
    study, truth = case

    def locate(scale):
        delays = study.stations.set_index("station")[["p_delay_s", "s_delay_s"]] * scale
        nonlinloc.write_inputs(study, delayed_catalogue.model, tmp_path, delays.reset_index())
        nonlinloc.run_programs(tmp_path)
        return nonlinloc.read_hypocentres(study, tmp_path)

    found = locate(1)
    found = found.assign(**study.projection.columns(found["x_km"], found["y_km"]))
    assert found["rms_s"].max() < 0.005
    assert epicentre_error_km(found, truth).max() < 0.03
    assert found["depth_km"].to_numpy() == pytest.approx(truth["depth_km"], abs=0.05)
    assert locate(0)["rms_s"].min() > 0.05


def slanting_vp(position_km):
    """Linear, so that any grid holds it and its times have a closed form."""
    return 5.2 + position_km @ SLANT


def picked_in_the_slant(study, events, vp_vs):
    picks = study.picks.merge(events, on="event", suffixes=("", "_0"))
    source_km = np.column_stack([study.projection.table_km(picks), picks["depth_km"]])
    sensor_km = study.problem.station_km[study.problem.pick_station]
    slope, squares = np.linalg.norm(SLANT), np.sum((source_km - sensor_km) ** 2, axis=1)
    p_s = np.arccosh(1 + slope**2 * squares / (2 * slanting_vp(source_km) * slanting_vp(sensor_km)))
    delay_s = study.stations[["p_delay_s", "s_delay_s"]].to_numpy()
    time_s = p_s / slope * np.where(picks["phase"] == "P", 1, vp_vs)
    time_s += delay_s[study.problem.pick_station, study.problem.pick_phase]
    time = picks["time_0"] + (1e6 * time_s).astype("timedelta64[us]")
    return replace(study, picks=study.picks.assign(time=time))


@programs.needs(*nonlinloc.PROGRAMS)
def test_nonlinloc_finds_the_events_in_a_turned_3d_model(case, tmp_path):
    study, truth = case
    study = picked_in_the_slant(study, truth, 1.8)
    planes_km = np.array([-32.0, 0, 32])
    nodes = Nodes(planes_km, planes_km, np.array([-2.0, 16]))
    vp = slanting_vp(turned(nodes.position_km(), -35))

    def locate(rotation_deg):
        volume = Volume(nodes, np.array([vp, vp / 1.8]))
        model = VolumeModel(volume, study.projection, rotation_deg)
        nonlinloc.write_inputs(study, model, tmp_path, spacing_km=1.0)
        nonlinloc.run_programs(tmp_path)
        return nonlinloc.read_hypocentres(study, tmp_path)

    # In cubes of 1 km, Grid2Time's own P times scatter by 0.02 s about the closed form.
    found = locate(35)
    assert found["rms_s"].max() < 0.05
    assert epicentre_error_km(found, truth).max() < 0.4
    assert found["depth_km"].to_numpy() == pytest.approx(truth["depth_km"], abs=0.3)
    assert np.median(epicentre_error_km(locate(-35), truth)) > 0.6


@programs.needs("Vel2Grid")
def test_our_cubes_are_those_of_vel2grid(tmp_path):
    nodes = Nodes(np.array([-3.0, 2]), np.array([1.0, 4]), np.array([-2.0, 6]))
    vp = 5 + 0.1 * nodes.position_km()[..., 2]
    model = VolumeModel(Volume(nodes, np.array([vp, vp / 2])), Projection())
    explorer.export(model, tmp_path / "ours.in", spacing_km=0.5)
    grid = (tmp_path / "ours.P.mod.hdr").read_text().split()[:10]
    statements = ["CONTROL 0 1", "TRANS NONE", "VGOUT theirs", "VGTYPE P"]
    statements += [f"VGGRID {' '.join(grid)}", "LAYER -4 4.6 0.1 2 0 2.7 0"]
    (tmp_path / "control").write_text("\n".join(statements) + "\n")
    programs.run(["Vel2Grid", "control"], tmp_path)
    ours, theirs = (
        np.fromfile(tmp_path / f"{name}.P.mod.buf", "<f4").reshape(-1, int(grid[2]))
        for name in ("ours", "theirs")
    )
    np.testing.assert_allclose(ours[:, 1:-2], theirs[:, 1:-2], rtol=1e-6)


@programs.needs(*nonlinloc.PROGRAMS)
def test_the_benchmark_notices_events_that_were_not_located(
    study_with, delayed_catalogue, tmp_path
):
    study = study_with(x_km=np.arange(12) * 3.0 - 15, y_km=np.resize([-9.0, 0, 9], 12))
    fewer = replace(study, picks=study.picks.query("event != 'ev000'"))
    with pytest.raises(RuntimeError, match="located 7 of 8 events"):
        nonlinloc.seconds_per_model(fewer, delayed_catalogue.model, tmp_path)


def test_the_benchmark_gives_no_time_without_nonlinloc(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert nonlinloc.seconds_per_model(None, None, tmp_path) is None


@programs.needs("velest")
def test_velest_finds_the_events_only_with_the_delays(case, delayed_catalogue, tmp_path):
    study, truth = case
    written = explorer.export(study, tmp_path / "model.mod", model=delayed_catalogue.model)
    start = truth.assign(latitude=truth["latitude"] + 0.01, depth_km=truth["depth_km"] + 1)

    found = programs.velest(tmp_path, study.picks, start, written.renamed, use_delays=True)
    assert found["rms_s"].max() <= 0.01
    assert epicentre_error_km(found, truth).max() < 0.06
    assert found["depth_km"].to_numpy() == pytest.approx(truth["depth_km"], abs=0.08)
    without = programs.velest(tmp_path, study.picks, start, written.renamed, use_delays=False)
    assert without["rms_s"].min() > 0.05


@programs.needs("hypoDD")
def test_hypodd_computes_our_times_within_the_stated_error(study_with, delayed_catalogue, tmp_path):
    study, model = study_with(), SLOW_HILLS
    with pytest.warns(explorer.VelsweepWarning, match="delays, which are not written"):
        error = explorer.export(study, tmp_path / "model.inp", model=model).time_error
    times = programs.hypodd_times(tmp_path, study.stations, delayed_catalogue.events)
    assert len(times) == 8 * 12
    for phase, stated_s in [("P", error.p_max_s), ("S", error.s_max_s)]:
        ours = model.traveltime(
            phase, times["distance_km"], times["depth_km"], -times["elevation_km"]
        )
        assert times[phase].to_numpy() == pytest.approx(ours, abs=stated_s + 0.001)


@programs.needs("hyp1.40")
def test_hypoinverse_finds_the_events_below_the_datum(tmp_path):
    catalogue = corinth_like(n_events=8, n_stations=12, noise=0)
    # Lift the stations onto one plateau, and the picks with them.
    stations = catalogue.stations.assign(elevation_m=600.0)
    picks = catalogue.picks.merge(stations).merge(catalogue.events, on="event", suffixes=("", "_0"))
    apart_km = distance_km(
        *picks[["latitude", "longitude", "latitude_0", "longitude_0"]].to_numpy().T
    )
    p_s, s_s = (
        catalogue.model.traveltime(phase, apart_km, picks["depth_km"], -0.6) for phase in "PS"
    )
    travel_s = np.where(picks["phase"] == "P", p_s, s_s)
    picks["time"] = picks["time_0"] + (1e6 * travel_s).astype("timedelta64[us]")
    config = replace(catalogue, stations=stations).write(tmp_path)

    written = explorer.export(config, tmp_path / "model.crh", model=catalogue.model)
    found = programs.hypoinverse(tmp_path, stations, picks)
    assert written.datum_km == 0.6
    # HYPOINVERSE's own times are off by 0.1 s for the one event that ends 10 m below a top.
    assert found["rms_s"].nlargest(2).min() <= 0.01
    assert epicentre_error_km(found, catalogue.events).max() < 0.06
    assert found["depth_km"].to_numpy() - 0.6 == pytest.approx(
        catalogue.events["depth_km"], abs=0.1
    )

"""Files as their authors published them."""

import numpy as np
import pytest

from explorer.readers import load_model, load_picks, load_stations, match_stations


def matched(folder, picks, stations):
    loaded = load_picks(folder / picks)
    return match_stations(loaded.picks, load_stations(folder / stations).stations, loaded.origins)


@pytest.mark.parametrize(
    ("picks", "stations", "n_events", "n_p", "n_s", "n_lost"),
    [
        ("../central-italy/picks.csv", "../central-italy/stations.csv", 200, 5428, 5490, 0),
        ("../corinth-scale/picks.csv", "../corinth-scale/stations.csv", 193, 3860, 3281, 0),
        ("velest/final.CNV", "velest/italy.sta", 659, 8866, 11011, 0),
        ("velest/final.CNV", "velest/station.dat", 659, 8866, 11011, 0),
        ("hypodd/Calaveras.pha", "hypodd/station.dat", 308, 13568, 201, 30),
        ("nonlinloc/alaska.obs", "nonlinloc/station_coordinates.txt", 10, 251, 63, 11),
        ("hypo71/*.phs", "hypo71/stations.csv", 1, 17, 14, 2),
        ("quakeml/seisbench_cat.xml", "quakeml/[A-Z]*.xml", 92, 371, 377, 0),
        ("pyocto/assignments.csv", "pyocto/station.dat", 300, 5361, 6284, 0),
    ],
)
def test_counts(shared_data, picks, stations, n_events, n_p, n_s, n_lost):
    folder = shared_data / "formats"
    loaded = load_picks(folder / picks)
    assert loaded.picks["event"].nunique() == n_events
    assert loaded.picks["phase"].value_counts().to_dict() == {"P": n_p, "S": n_s}
    used = match_stations(loaded.picks, load_stations(folder / stations).stations, loaded.origins)
    assert sum(used.left_out.values()) == n_p + n_s - len(used.picks) == n_lost


def test_calaveras_gives_the_same_picks_from_pha_and_arc(shared_data):
    pha, arc = (
        matched(shared_data / "formats", name, "hypodd/station.dat").picks
        for name in ("hypodd/Calaveras.pha", "hypoinverse/Calaveras.arc")
    )
    both = pha.merge(arc, on=["event", "station", "phase"])
    assert len(both) == len(pha) > 0.99 * len(arc)
    assert (both["time_x"] == both["time_y"]).all()
    # Weights 1, 0.5, 0.2 and 0.1 were made from classes 0 to 3.
    assert set((both["sigma_s_x"] / both["sigma_s_y"]).round(6)) == {1, 1.25}


def test_two_station_lists_of_one_network_agree(shared_data):
    velest, real = (
        load_stations(shared_data / "formats/velest" / name).stations
        for name in ("italy.sta", "station.dat")
    )
    np.testing.assert_allclose(velest[["latitude", "longitude"]], real[["latitude", "longitude"]])
    assert real.set_index("station").loc["CAMP", "elevation_m"] == 1283


def test_hypoinverse_stations_and_model(shared_data):
    folder = shared_data / "formats/hypoinverse"
    stations = load_stations(folder / "EQT_station_list.sta").stations
    assert len(stations) == 20
    assert stations.iloc[0, :4].tolist() == pytest.approx(["CI.CCC", 35.52495, -117.36453, 670])
    assert list(load_model(folder / "velo_p_eg.cre").model.to_frame()["vp"]) == [5.5, 6.3, 6.7, 7.8]


def test_the_velest_model_is_the_routine_model(shared_data):
    velest, table = (
        load_model(shared_data / name).model
        for name in ("formats/velest/italy.mod", "central-italy/routine_model.csv")
    )
    depth_km = np.arange(-4, 40, 0.5)
    for phase in "PS":
        assert list(velest.velocity(phase, depth_km)) == list(table.velocity(phase, depth_km))

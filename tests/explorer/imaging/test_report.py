"""The report of a tomography: what is drawn where, what is hidden, and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

import velsweep
from explorer.cli import main
from explorer.errors import InputError
from explorer.exploration.suspects import suspect_stations
from explorer.report import as_catalogue
from explorer.report.tomography import maps, painting, verticals
from explorer.report.tomography.fields import Mask, NodeField, Scale, fields_of
from explorer.report.tomography.scene import scene_of
from explorer.volume_model import VolumeModel
from tests.explorer.analysis.test_report import Page
from tests.explorer.imaging import tilted
from workers.volume import Nodes, Volume, turned

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")
NAMES = ("vp", "vs", "vp_vs", "vp_times_vs")
GREY = np.array(to_rgb(painting.MASK_GREY))


def true_model(rotation_deg):
    """The tilted gradient on turned nodes, with no rays north of 6 km."""
    planes_km = np.arange(-20.0, 21)
    nodes = Nodes(planes_km, planes_km, np.arange(-2.0, 15, 2))
    position_km = turned(nodes.position_km(), -rotation_deg)
    volume = Volume(nodes, np.array([tilted.velocity(phase, position_km) for phase in (0, 1)]))
    is_lit = (np.hypot(*position_km.T[:2]).T < 15) & (position_km[..., 1] < 6)
    return VolumeModel(volume, tilted.AROUND, rotation_deg, rays=np.array([900 * is_lit] * 2))


def colours(figure, places):
    """Of the pixels at some places of the first panel."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = figure.axes[0].transData.transform(places).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, :3] / 255


def bare_scene(tomogram, mask, *cuts):
    """With the events out of the way."""
    scene = scene_of(tomogram, mask, *cuts)
    return scene._replace(event_km=scene.event_km + 500)


def test_the_page_has_every_figure_and_points_at_the_late_clock(solved, tmp_path, monkeypatch):
    monkeypatch.setattr("explorer.report.page._PAGE_DPI", 30)
    tomogram, output = solved[2], tmp_path / "r.html"
    options = ["--depth-km", "3", "--section", "-23.45,-66.6,-23.35,-66.4"]
    assert not main(["report", str(tomogram.path), "--output", str(output), *options])
    page = Page(output)
    assert page.figures == {
        *(f"{cut}_{name}" for cut in ("slices", "sections") for name in NAMES),
        *("layout", "rays_p", "rays_s", "mean_profile", "trade_off", "iterations"),
        *("residuals", "residuals_by_station", "residuals_by_distance", "station_terms"),
    }
    assert "script" not in dict(page.tags)
    assert "-23.4500, -66.6000" in page.text
    assert f"{tomogram.facts['held_out_rms_1d_s']:#.3g}" in page.text
    assert "S0: check its clock" in page.text


def test_the_picks_are_as_locate_would_give_them(solved):
    catalogue = as_catalogue(solved[2])
    picks = catalogue.residuals.merge(solved[1], on="event").merge(
        catalogue.study.stations, on="station", suffixes=("", "_to")
    )
    to_km = np.column_stack(tilted.AROUND.to_km(picks["latitude_to"], picks["longitude_to"]))
    azimuth = np.radians(picks["azimuth_deg"])
    found_km = (picks["distance_km"].to_numpy() * [np.sin(azimuth), np.cos(azimuth)]).T
    assert found_km == pytest.approx(to_km - tilted.AROUND.table_km(picks), abs=0.5)
    assert list(suspect_stations(catalogue).loc[0, ["station", "kind"]]) == ["S0", "clock"]


@pytest.mark.parametrize("rotation_deg", [0, 35])
def test_each_quantity_is_that_of_its_place(rotation_deg):
    model = true_model(rotation_deg)
    place_km = np.random.default_rng(0).uniform([-8, -8, 0], [8, 4, 9], (50, 3))
    vp, vs = (tilted.velocity(phase, place_km) for phase in (0, 1))
    fields = fields_of(model, Mask.of_rays(model.rays))
    for field, true in zip(fields, (vp, vs, vp / vs, vp * vs), strict=True):
        assert field.value(place_km) == pytest.approx(true)
        assert (field.margin(place_km) > 0).all()
        assert (field.margin(place_km * [1, 0, 1] + [0, 8, 0]) < 0).all()
        assert (field.margin(place_km + np.array([0, 0, 15])) < 0).all()
    # What is shown is symmetric from east to west, the only way in which Vp changes at one depth.
    on_axis = tilted.velocity(0, place_km * [0, 1, 1])
    assert fields[0].image(place_km) == pytest.approx(100 * (vp / on_axis - 1), abs=0.05)
    assert fields[0].scale.low == -fields[0].scale.high


def test_slow_is_red_fast_is_blue_and_unsampled_is_grey(solved):
    model = replace(true_model(35), projection=solved[2].model.projection)
    mask = Mask.of_rays(model.rays)
    ends = np.ravel(np.transpose(model.projection.to_degrees([-10, 10], [-4, -4])))
    scene = bare_scene(replace(solved[2], model=model), mask, [4], [ends])
    vp = fields_of(model, mask)[0]
    *sides, north = colours(maps.slices_figure(scene, vp, vp.scale), [[-8, 0], [8, 0], [0, 8]])
    assert north == pytest.approx(GREY, abs=0.01)
    under = colours(verticals.sections_figure(scene, vp, vp.scale), [[2, 4.6], [18, 4.6]])
    for west, east in (sides, under):
        assert west[0] > west[2] + 0.1 and east[2] > east[0] + 0.1


def test_any_values_can_be_drawn_under_any_mask(solved):
    model = solved[2].model
    x_km, _, depth_km = np.moveaxis(model.volume.nodes.position_km(), -1, 0)
    mask = Mask(np.array([0.5 + x_km / 100] * 2), 0.5, "a {} resolution under 0.5")
    field = NodeField(model, mask, "P", depth_km)
    scene = bare_scene(solved[2], mask, [8], [])._replace(lines=[])
    figure = maps.slices_figure(scene, field, Scale("Depth", "RdBu", 0, 10))
    west, east = colours(figure, [[-1, 0], [7, 0]])
    assert west == pytest.approx(GREY, abs=0.01) and east[2] > east[0] + 0.3


def test_without_s_rays_only_vp_is_drawn():
    model = true_model(0)
    fields = fields_of(model, Mask.of_rays(model.rays * np.array([1, 0])[:, None, None, None]))
    assert [field.quantity.name for field in fields] == ["vp"]


def test_the_usual_cuts_follow_the_events(solved):
    tomogram = solved[2]
    along_km = np.linspace(-8, 8, len(tomogram.hypocentres))
    places = tomogram.study.projection.columns(along_km * 0.5, along_km * np.sqrt(0.75))
    tomogram = replace(tomogram, hypocentres=tomogram.hypocentres.assign(**places))
    scene = scene_of(tomogram, Mask.of_rays(tomogram.model.rays), (), ())
    assert [line.azimuth_deg for line in scene.lines] == pytest.approx([30, 120, 120, 120])
    across_km, along_km, _ = scene.lines[0].seen_from(scene.event_km).T
    assert np.abs(across_km).max() < 0.01
    assert 0 < along_km.min() < along_km.max() < scene.lines[0].length_km
    assert len(scene.depths_km) > 2 and np.ptp(np.diff(scene.depths_km)) < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depths_km": [5000]}, "outside the model"),
        ({"depths_km": [float("nan")]}, "outside the model"),
        ({"depths_km": range(13)}, "12 slices"),
        ({"sections": [[-23.4, -66.5, -23.3]]}, "LAT1,LON1,LAT2,LON2"),
        ({"sections": ["A to B"]}, "LAT1,LON1,LAT2,LON2"),
        ({"sections": [[-66.5, -23.4, -66.4, -23.3]]}, "far outside"),
        ({"sections": [[-23.4, -66.5, -23.4, -66.5]]}, "ends where it starts"),
        ({"within": 5}, "for a sweep"),
    ],
)
def test_a_faulty_option_is_refused_with_its_cause(options, message, solved, tmp_path):
    with pytest.raises(InputError, match=message):
        velsweep.report(solved[2], tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())


def test_the_page_replaces_no_input(solved):
    with pytest.raises(InputError, match=r"picks\.csv"):
        velsweep.report(solved[2].path, solved[0] / "picks.csv")

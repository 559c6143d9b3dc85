"""The other methods, on picks from a closed form and beside the default."""

import numpy as np
import pytest

import velsweep
from explorer.errors import InputError
from tests.explorer.imaging import tilted

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")
QUICK = {"smoothing": 20, "spacing_km": 4, "iterations": 2}
LAYERS = {"method": "blocks", "interfaces_km": [0.5, 2, 4, 6, 8], "block_km": [8, 4, 4, 4, 8, 8]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder with the tilted study, the true events, and the default method's result."""
    folder = tmp_path_factory.mktemp("methods")
    return folder, tilted.write_study(folder, n_events=40), tilted.invert(folder, **QUICK)


def amid_the_events(model, phase):
    east, north, down = np.random.default_rng(1).uniform([-7, -7, 2], [7, 7, 6], (200, 3)).T
    return np.log(model.velocity(phase, *tilted.AROUND.to_degrees(east, north), down))


@pytest.mark.parametrize(
    ("keys", "error", "apart"),
    [
        ({"method": "rays"}, 0.02, 0.003),
        (LAYERS, 0.05, 0.02),
        ({"parameters": "product"}, 0.02, 0.003),
        ({"steps": "scaled", "step_damping": 0.01}, 0.02, 0.005),
    ],
    ids=["rays", "blocks", "product", "scaled"],
)
def test_each_method_finds_what_the_default_does(study, tmp_path, keys, error, apart):
    folder, events, default = study
    found = tilted.invert(folder, tmp_path / "tomo.zarr", **QUICK, **keys)
    stored = velsweep.read_model(found.path)
    for number, phase in enumerate("PS"):
        assert tilted.worst_error(stored, number) < error
        difference = amid_the_events(stored, phase) - amid_the_events(default.model, phase)
        assert 1e-5 < np.sqrt(np.mean(difference**2)) < apart
    assert np.median(tilted.event_errors_km(found.hypocentres, events)) < 0.15
    assert found.residuals["ray_is_sound"].all()
    assert (found.iterations["objective"] <= found.iterations["objective_before"]).all()
    if "method" not in keys:
        return

    located = velsweep.locate(folder / "study.toml", found.path, select=False)
    assert np.median(tilted.event_errors_km(located.hypocentres, found.hypocentres)) < 0.03
    assert np.array_equal(velsweep.open_tomogram(found.path).model.rays, stored.rays)
    if keys is LAYERS:
        vp = found.plan.method.at_nodes(stored.volume.velocity_km_s)[0]
        assert len(np.unique(vp.round(9))) == found.plan.method.basis.shape[1] < len(vp)
        place = tilted.AROUND.to_degrees(0.5, 0.5)
        above, top, bottom = stored.velocity("P", *place, [1.98, 2.02, 3.98])
        assert above < top == pytest.approx(bottom, abs=1e-9)


def test_a_known_part_is_held_and_the_rest_is_found(study):
    folder = study[0]
    holds = [{"depth_km": [-5, 0]}, {"x_km": [8, 99], "depth_km": [8, 99], "vp": 6.3, "vs": 3.6}]
    found = tilted.invert(folder, "held.zarr", **QUICK, hold=holds)
    x_km, _, depth_km = np.moveaxis(found.model.volume.nodes.position_km(), -1, 0)
    change = np.abs(found.model.volume.velocity_km_s / found.start.volume.velocity_km_s - 1)
    assert change[:, depth_km <= 0].max() < 1e-4 < 0.02 < change[:, depth_km == 4].max()
    known = found.model.volume.velocity_km_s[:, (x_km >= 8) & (depth_km >= 8)]
    assert np.abs(known.T / [6.3, 3.6] - 1).max() < 1e-4
    with pytest.raises(InputError, match=r"hold: \[\{ depth_km = \[-5.0, 0.0\].* against \[\]"):
        tilted.invert(folder, "held.zarr", **QUICK)


def test_a_model_that_is_held_everywhere_only_relocates(study):
    found = tilted.invert(study[0], "all.zarr", **QUICK, hold={"depth_km": [-99, 99]})
    assert found.model.volume.velocity_km_s == pytest.approx(
        found.start.volume.velocity_km_s, rel=1e-4
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": "splines"}, "wavefronts"),
        ({"block_km": 4}, 'needs method = "blocks"'),
        ({"class_weights": [1, 2, 5]}, 'needs steps = "scaled"'),
        ({**LAYERS, "depth_km": [0, 5]}, "not by both"),
        ({**LAYERS, "interfaces_km": [3, 1]}, "ascending"),
        ({**LAYERS, "block_km": [4, 8]}, "2 sizes, and the model 6 layers"),
        ({**LAYERS, "block_km": [4, 4, 4, 6, 8, 8]}, "6 km cannot be made of cells of 4 km"),
        ({"hold": {"vp": 5}}, "say where"),
        ({"hold": {"depth_km": [0, 2], "vp": 3, "vs": 5}}, "a greater one"),
        ({"hold": {"depth_km": [0.3, 0.4]}, "spacing_km": 4}, "holds no node.*-2, 0, 2"),
    ],
)
def test_keys_that_cannot_be_obeyed_are_refused(study, keys, words):
    with pytest.raises(InputError, match=words):
        tilted.invert(study[0], "refused.zarr", **keys)
    assert not (study[0] / "refused.zarr").exists()

"""The pieces of the 3-D inversion, against dense algebra and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.workers.networks import medium, network
from workers.inversion.tomography import spacing
from workers.inversion.tomography.equations import Equations
from workers.inversion.tomography.events import Wavefronts, event_modes, fit_events, relocate
from workers.inversion.tomography.joint import Limits
from workers.inversion.tomography.penalty import Penalty, model_rows, roughness_rows, term_rows
from workers.inversion.tomography.tracing import Sensitivity
from workers.volume import Nodes

EVEN = medium([0], [5.0])
planes = st.lists(st.floats(0.2, 3), min_size=1, max_size=5).map(lambda s: np.cumsum([0, *s]))


def straight_rays(problem, position_km):
    offset_km = position_km[problem.pick_event] - problem.station_km[problem.pick_station]
    distance_km = np.linalg.norm(offset_km, axis=1)
    slowness = 1 / np.array([EVEN.vp_km_s[0], EVEN.vs_km_s[0]])[problem.pick_phase]
    return distance_km * slowness, offset_km * (slowness / distance_km)[:, None], distance_km


def test_a_step_with_the_events_projected_out_is_that_of_the_whole_system():
    problem, event_km = network(EVEN, n_events=7)
    known_km, known_origin_s = problem.known_km.copy(), problem.known_origin_s.copy()
    known_km[:2], known_origin_s[0] = event_km[:2], 1.0  # a timed shot and an untimed one
    problem = replace(problem, known_km=known_km, known_origin_s=known_origin_s)
    rng, n_picks = np.random.default_rng(1), len(problem.pick_phase)
    _, gradient, _ = straight_rays(problem, event_km)
    by_node = -rng.random((n_picks, 12)) * (rng.random((n_picks, 12)) < 0.5)
    picks = tuple(np.flatnonzero(problem.pick_phase == phase) for phase in (0, 1))
    sensitivity = Sensitivity(tuple(sparse.csr_array(by_node[own]) for own in picks), picks)
    rows = model_rows([np.arange(2.0), np.arange(2.0), np.array([0, 1, 3.0])], 30, 10, "vp_vs")
    of_terms = term_rows(np.zeros((8, 2)), np.ones((8, 2), bool), 0.02, 1.0)
    precision, is_held, reach_km = (
        1 / problem.pick_sigma_s,
        np.arange(7) == 3,
        rng.uniform(0.05, 2, 7),
    )
    modes = event_modes(problem, gradient, precision, is_held, reach_km)
    penalty = Penalty(np.zeros((2, 12)), rows, of_terms)
    equations = Equations(sensitivity, problem.pick_channel, precision, modes, penalty)
    residual_s = rng.normal(0, 0.05, n_picks)
    n_rows, n_unknowns = equations.penalty_rows.shape
    step = equations.solve(
        equations.right_side(residual_s, np.zeros(n_rows)), np.ones(n_unknowns, bool)
    )

    of_events = np.zeros((n_picks, 7, 4))
    of_events[np.arange(n_picks), problem.pick_event] = np.column_stack(
        [gradient, np.ones(n_picks)]
    )
    of_events[:, :2, :3] = of_events[:, 0, 3] = of_events[:, 3, 2] = 0
    of_ratio, of_channel = -by_node * problem.pick_phase[:, None], np.eye(16)[problem.pick_channel]
    data = np.hstack([by_node, of_ratio, of_channel, of_events.reshape(n_picks, -1)])
    damping = np.diag(np.outer(1 / reach_km, [1, 1, 1, 0]).ravel())
    whole = np.vstack(
        [data * precision[:, None], sparse.block_diag([equations.penalty_rows, damping]).toarray()]
    )
    right = np.append(residual_s * precision, np.zeros(len(whole) - n_picks))
    expected = np.linalg.lstsq(whole, right)[0][:n_unknowns]
    assert np.linalg.norm(step - expected) < 0.03 * np.linalg.norm(expected)


@given(planes, planes, planes, st.tuples(*[st.floats(-2, 2)] * 3))
def test_roughness_is_the_integral_of_the_squared_gradient_however_uneven_the_nodes(x, y, z, slope):
    slopes, _ = roughness_rows([x, y, z])
    field = Nodes(x, y, z).position_km() @ slope
    lengths = np.array([np.ptp(axis) for axis in (x, y, z)])
    # Across a slope, each outer plane stands for half a cell beyond the grid too.
    widths = lengths + [(axis[1] - axis[0] + axis[-1] - axis[-2]) / 2 for axis in (x, y, z)]
    expected = np.sum(np.square(slope) * lengths / widths) * widths.prod()
    assert np.square(slopes @ field.ravel()).sum() == pytest.approx(expected, abs=1e-9)


def test_vs_is_tied_to_vp_only_where_s_rays_are_few():
    axes = [np.arange(2.0)] * 3
    rays = np.array([0, *[100_000] * 7])
    tie = model_rows(axes, 10, 0, "vs", rays)[-8:]
    lone_vp = np.ones(16)  # Vp and Vp/Vs rise alike, so Vs stays
    assert (tie @ lone_vp)[0] == pytest.approx(10)
    assert np.abs(tie @ lone_vp)[1:].max() < 0.01


def test_events_are_moved_to_their_places_but_not_above_the_ground():
    problem, event_km = network(EVEN, n_events=20, noise=0.0)
    start_km = event_km + np.random.default_rng(2).uniform(-0.7, 0.7, event_km.shape)
    start_km[0, 2] = event_km[0, 2] + 0.5
    lowest_km = np.full((20, 3), -np.inf)
    lowest_km[0, 2] = -0.2
    fronts = Wavefronts.of(*straight_rays(problem, start_km))
    shift_km, misfit = relocate(problem, fronts, lowest_km, np.full((20, 3), np.inf), np.ones(20))

    assert np.abs(start_km + shift_km - event_km)[1:].max() < 0.002
    assert shift_km[0, 2] == -0.2
    true = fit_events(problem, straight_rays(problem, start_km + shift_km)[0])
    assert misfit == pytest.approx(true.misfit, abs=1e-4)
    assert true.origin_s[1:] == pytest.approx(1.0, abs=1e-3)


@given(st.lists(st.tuples(st.floats(0.1, 12), st.floats(0.8, 9)), min_size=1, max_size=6))
def test_a_clipped_model_is_rock(rows):
    vp, ratio = np.transpose(rows)
    limits = Limits(np.zeros((2, 0, 3)), 1.0, np.outer([4.0, 7.0], np.ones(len(vp))))
    reference = np.log(np.outer([6.0, 3.5], np.ones(len(vp))))
    new_vp, new_vs = np.exp(limits.clipped(np.log([vp, vp / ratio]), reference))
    assert new_vp == pytest.approx(np.clip(vp, 4, 7))
    assert np.all((new_vp / new_vs > 1.5 - 1e-9) & (new_vp / new_vs < 2.6 + 1e-9))
    is_rock = (ratio >= 1.5) & (ratio <= 2.0)
    assert (new_vp / new_vs)[is_rock] == pytest.approx(ratio[is_rock])


@pytest.mark.parametrize("scale", [0.01, 1.0, 10.0])
def test_nodes_follow_the_size_of_the_network_and_hold_every_station_and_event(scale):
    problem, event_km = network(EVEN, n_events=150, n_stations=20)
    far_km = problem.station_km.copy()
    far_km[0, 0] = 90.0
    problem, event_km = replace(problem, station_km=far_km * scale), event_km * scale
    spacing_km = spacing.spacing_for_rays(problem, event_km)
    nodes = spacing.nodes_for_rays(problem, event_km, EVEN, spacing_km)
    assert 1 <= spacing_km[0] / scale <= 4
    assert nodes.size < 20_000
    for planes_km, at_km in zip(nodes, np.vstack([problem.station_km, event_km]).T, strict=True):
        assert planes_km[0] <= at_km.min() and at_km.max() <= planes_km[-1]


def test_a_jump_of_the_start_becomes_a_thin_ramp_with_the_same_vertical_time():
    layers = medium([0, 4.3, 4.3], [4.0, 4.0, 6.0])
    problem, event_km = network(layers, n_events=40)
    nodes = spacing.nodes_for_rays(problem, event_km, layers, (3.0, 1.5))
    vp = np.exp(spacing.on_nodes(layers, nodes)[0, : nodes.shape[2]])
    depth_km = np.linspace(0, 8, 801)
    assert np.trapezoid(1 / np.interp(depth_km, nodes.depth_km, vp), depth_km) == pytest.approx(
        4.3 / 4 + 3.7 / 6, abs=0.005
    )
    assert np.interp([3.9, 4.7], nodes.depth_km, vp) == pytest.approx([4, 6], abs=0.2)


def test_terms_that_neighbours_share_are_held_tighter_than_their_own():
    station_km = np.array([(x, y, 0.0) for x in range(6) for y in range(6)])
    by_side_s = np.outer(np.where(station_km[:, 0] < 3, 0.2, -0.2), [1, 1.75])
    scattered_s = np.random.default_rng(0).permutation(by_side_s)
    by_side_s[7] += [1.0, 1.75]  # a late clock
    shared, own = (
        1 / term_rows(term_s, np.ones((36, 2), bool), 0.02, 1.0, station_km).diagonal()[::2]
        for term_s in (by_side_s, scattered_s)
    )
    assert np.median(shared) == pytest.approx(0.02) and np.median(own) > 0.2
    assert shared[7] > 1

"""Blocks against closed forms, and the kinds of step against dense algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar

from tests.workers.networks import medium, network
from workers.inversion.tomography.equations import Equations
from workers.inversion.tomography.joint import JointInversion, Limits, State
from workers.inversion.tomography.methods import Blocks, Method, Shooting
from workers.inversion.tomography.methods.wavefronts import Wanted
from workers.inversion.tomography.penalty import Penalty, model_rows
from workers.inversion.tomography.steps import Steps
from workers.inversion.tomography.tracing import Sensitivity, Tracer
from workers.problem import P
from workers.times.volume import solve_fields
from workers.volume import Nodes

NODES = Nodes(np.arange(0.0, 41, 4), np.arange(-12.0, 13, 4), np.array([0, 2, 4, 6.0]))
BLOCKS = Blocks(NODES, (4.0, 4.0, 8.0, 12.0))
N_NODES, N_PICKS = 8, 60


def rays_of(method, vp, source_km, end_km):
    ln_velocity = np.log(np.broadcast_to(vp, (2, *NODES.shape))).reshape(2, -1)
    volume, end_km = method.volume(ln_velocity), np.array(end_km, dtype=float)
    lattice = method.lattice(np.vstack([source_km, end_km]), np.inf)
    fields = solve_fields(volume, P, [source_km], lattice)
    return method.rays(ln_velocity, Wanted(volume, P, fields, [0] * len(end_km), end_km, 2.0))


def test_rays_in_blocks_are_direct_refracted_or_head_waves():
    """4 km/s over 6 km/s, from 3 km down."""
    end_km = [[5, 0, 0.5], [38, 0, 0.5], [6, 0, 6]]
    rays = rays_of(BLOCKS, [4, 4, 6, 6], [0, 0, 0.5], end_km)
    snell = minimize_scalar(lambda x: np.hypot(x, 2.5) / 4 + np.hypot(6 - x, 3) / 6)
    head_s = 38 / 6 + 5 * np.sqrt(4**-2 - 6**-2)
    assert not rays.status.any()
    assert rays.time_s == pytest.approx([5 / 4, head_s, snell.fun], abs=0.002)
    by_layer_s = rays.sensitivity.toarray()[2].reshape(-1, 2, 2).sum(axis=(0, 2))
    lengths_km = np.hypot([snell.x, 6 - snell.x], [2.5, 3])
    assert by_layer_s == pytest.approx(-lengths_km / [4, 6], abs=0.005)


def test_the_first_arrival_in_a_slow_block_s_shadow_runs_round_its_edges():
    vp = np.full(NODES.shape, 6.0)
    vp[4:6, 2:4] = 3.0  # from x = 14 to 22 km, and y = -6 to 2 km
    rays = rays_of(BLOCKS, vp, [4, -1, 3], [[30, 0, 3], [24, -3, 3]])
    round_km = np.hypot(10, [3, 5]) + 8 + np.hypot([8, 2], [2, 3])
    assert not rays.status.any()
    assert rays.time_s == pytest.approx(round_km / 6, abs=0.004)


def test_blocks_have_their_layer_s_size_and_grow_where_rays_are_few():
    layer = np.arange(NODES.size) % 4
    assert [len(set(BLOCKS.basis.indices[layer == n])) for n in range(4)] == [77, 77, 24, 12]
    assert BLOCKS.basis.shape == (NODES.size, 77 + 77 + 24 + 12)

    problem, event_km = network(n_events=150, n_stations=12)
    event_km[:, 2] = np.r_[3.5, 3.5, np.full(148, 2.5)]
    nodes = Nodes(np.arange(-20.0, 21, 2), np.arange(-20.0, 21, 2), NODES.depth_km)
    sizes_km = Blocks(nodes, ()).sizes_for_rays(problem, event_km, 2.0)
    assert sizes_km[1] == 2 < sizes_km[2] <= sizes_km[3] == 16


@pytest.mark.parametrize("method", [Method(NODES), Shooting(NODES), BLOCKS], ids=type)
def test_a_start_keeps_its_vertical_time_and_values_their_places(method):
    volume = method.volume(method.of_profile(medium([0, 2.5, 6], [3.5, 5.5, 6.0])))
    depth_km = np.linspace(0, 6, 2001)
    slowness = 1 / np.interp(depth_km, volume.nodes.depth_km, volume.velocity_km_s[P, 3, 2])
    time_s = np.log(5.5 / 3.5) / 0.8 + np.log(6 / 5.5) * 7
    assert np.trapezoid(slowness, depth_km) == pytest.approx(time_s, abs=0.004)
    numbers = np.arange(NODES.size)[None]
    spread = method.on_volume(numbers)
    assert volume.nodes.interpolate(spread[0], NODES.position_km()).ravel() == pytest.approx(
        numbers[0]
    )
    assert np.array_equal(method.at_nodes(spread), numbers)


def small_system(parameters):
    """Equations without events or terms; the weighted derivatives by ln Vp and ln Vs; residuals."""
    rng = np.random.default_rng(0)
    phase, precision = np.arange(N_PICKS) % 2, rng.uniform(5, 20, N_PICKS)
    by_node = -rng.random((N_PICKS, N_NODES)) * (rng.random((N_PICKS, N_NODES)) < 0.5)
    picks = tuple(np.flatnonzero(phase == own) for own in (0, 1))
    sensitivity = Sensitivity(tuple(sparse.csr_array(by_node[own]) for own in picks), picks)
    penalty = Penalty(
        np.zeros((2, N_NODES)), model_rows([np.arange(2.0)] * 3, 3, 8, parameters), None
    )
    equations = Equations(sensitivity, phase, precision, sparse.csr_array((N_PICKS, 1)), penalty)
    by_phase = [by_node * (precision * (phase == own))[:, None] for own in (0, 1)]
    return equations, by_phase, rng.normal(0, 0.05, N_PICKS)


def step_of(equations, residual_s):
    right_side = equations.right_side(residual_s, np.zeros(equations.penalty.model_rows.shape[0]))
    return equations.parts(equations.solve(right_side, np.ones(2 * N_NODES, bool)))[0]


def dense_step(rows, weighted_s):
    matrix = np.vstack(rows)
    right = np.append(weighted_s, np.zeros(len(matrix) - N_PICKS))
    return np.linalg.lstsq(matrix, right)[0].reshape(2, -1)


def test_product_is_an_inversion_for_vp_times_vs_and_vp_over_vs():
    equations, (by_vp, by_vs), residual_s = small_system("product")
    of_one = model_rows([np.arange(2.0)] * 3, 3, 8, "vs").toarray()
    of_one = of_one[: len(of_one) // 2, :N_NODES]  # the rows of a single quantity
    data = np.hstack([by_vp + by_vs, by_vp - by_vs]) / 2  # by ln(Vp Vs) and ln(Vp / Vs)
    product, ratio = dense_step(
        [data, np.kron(np.diag([0.5, 1.5]), of_one)], residual_s * equations.precision
    )
    vp, vs = step_of(equations, residual_s)
    assert vp + vs == pytest.approx(product, abs=0.02 * np.abs(product).max())
    assert vp - vs == pytest.approx(ratio, abs=0.02 * np.abs(ratio).max())


def test_a_scaled_step_divides_each_class_by_its_longest_column_and_weights_it():
    equations, by_phase, residual_s = small_system("vs")
    units = [w / np.linalg.norm(by, axis=0).max() for w, by in zip((1, 2), by_phase, strict=True)]
    to_unknowns = np.kron([[1, 0], [1, -1]], np.eye(N_NODES))
    columns = np.vstack([np.hstack(by_phase), equations.penalty_rows @ to_unknowns])
    scaled = dense_step(
        [columns * np.repeat(units, N_NODES), 3**0.5 * np.eye(2 * N_NODES)],
        residual_s * equations.precision,
    )
    [damped] = Steps("scaled", "vs", damping=3.0).damped(equations)
    expected = scaled * np.array(units)[:, None]
    assert step_of(damped, residual_s) == pytest.approx(expected, abs=0.02 * abs(expected).max())


def test_marquardt_s_damping_rises_until_the_objective_falls():
    problem, event_km = network(medium([0], [5.0]), n_events=12, noise=0.0)
    nodes = Nodes(np.array([-9.0, 9]), np.array([-9.0, 9]), np.array([0, 9.0]))
    box_km = np.array([event_km - 2, event_km + 2])
    tracer = Tracer(problem, Method(nodes), np.array([[-14, -14, -2], [14, 14, 14.0]]))
    start = tracer.method.of_profile(medium([0], [5.2]))
    state, tried = State(start, np.zeros((8, 2)), event_km, np.ones(12)), []

    def spoilt_at_first(ln_velocity, position_km):
        tried.append(np.linalg.norm(ln_velocity - start))
        traced = tracer.trace(ln_velocity, position_km)
        return traced._replace(time_s=traced.time_s * (2 if len(tried) < 2 else 1))

    inversion = JointInversion(
        problem, np.ones(12, bool), Penalty(start, model_rows(list(nodes), 10, 0, "vp_vs"), None),
        Limits(box_km, 1.0, np.outer([2, 8], np.ones(8))), spoilt_at_first, Steps("marquardt"),
    )  # fmt: skip
    traced = tracer.trace(start, event_km)
    stepped, new = inversion.step(state, traced)
    assert len(tried) == 2 and 0 < tried[1] < 0.9 * tried[0]
    before = inversion.objective(state, inversion.fits(state, traced))
    assert inversion.objective(stepped, inversion.fits(stepped, new)) < 0.5 * before

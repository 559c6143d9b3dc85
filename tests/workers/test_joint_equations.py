from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from explorer import VelocityModel
from workers.inversion.equations import Equations, limited_step
from workers.inversion.priors import Prior
from workers.inversion.profile import VP, VP_VS, Nodes, Profile
from workers.space import ModelSpace, Node


@given(st.integers(0, 10**6))
def test_limited_step_is_the_constrained_optimum(seed):
    rng = np.random.default_rng(seed)
    root, pull = rng.normal(size=(8, 5)), 5 * rng.normal(size=5)
    curvature, matrix, least = root.T @ root, rng.normal(size=(6, 5)), -rng.random(6).round(1)

    def cost(step):
        return step @ curvature @ step - 2 * pull @ step

    step = limited_step(Equations(curvature, pull), matrix, least)
    rules = optimize.LinearConstraint(matrix, least)
    assert (matrix @ step >= least - 1e-8).all()
    assert cost(step) <= optimize.minimize(cost, np.zeros(5), constraints=rules).fun + 1e-4


@pytest.mark.parametrize("layered", [False, True])
@pytest.mark.parametrize("ratio_depths_km", [[3], [-2, 5], [1, 4, 9]])
def test_a_profile_is_the_grid_model_and_new_nodes_change_nothing(layered, ratio_depths_km):
    vp = tuple(Node((z,), (v, v + 0.1)) for z, v in ((0, 4.0), (4, 5.8), (8, 6.3)))
    ratios = tuple(Node((z,), (1.9 - 0.02 * z, 2.1)) for z in ratio_depths_km)
    space, depth_km = ModelSpace(vp, ratios, layered), np.linspace(-3, 12, 200)
    expected, profile = VelocityModel.from_medium(space.medium(0)), Profile.of_model(space, 0)
    grown = [new for row in (VP, VP_VS) for new in profile.with_new_node(row, (-3, 15), 0.1, True)]
    assert {new.n_nodes for new in grown} == {profile.n_nodes + 1}
    for each in (profile, *grown):
        for phase in "PS":
            found = VelocityModel.from_medium(each.medium).velocity(phase, depth_km)
            assert found == pytest.approx(expected.velocity(phase, depth_km), abs=2e-3)


@given(st.integers(0, 10**6), st.booleans())
def test_nudging_all_parameters_at_once_is_nudging_each(seed, layered):
    rng = np.random.default_rng(seed)
    vp = Nodes(np.array([-1.0, 2, 2, 7, 12]), np.sort(rng.uniform(3, 7, 5)))
    depth_km = np.sort(rng.choice([-1.0, 1, 2, 5, 12, 15], rng.integers(1, 5), replace=False))
    ratio = Nodes(depth_km, rng.uniform(1.6, 2.2, len(depth_km)))
    profile = replace(Profile.of_nodes(vp, ratio), layered=layered)
    prior, tables = Prior(profile, 5.0, 1.0, 0.2, 1.0), profile.nudged(0.01)
    for n, nudge in enumerate(0.01 * np.eye(len(profile.parameters)), start=1):
        alone = profile.with_parameters(profile.parameters + nudge)
        assert profile.rows(tables)[:, n] == pytest.approx(np.array(alone.medium))
        residuals = prior.model_residuals(profile, tables)[n]
        assert residuals == pytest.approx(prior.model_residuals(alone))

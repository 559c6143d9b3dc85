"""Other 1-D models to start a tomography from."""

import numpy as np

from explorer.imaging import Plan
from explorer.velocity_model import VelocityModel

# As in Latorre et al. (2004).
_RANDOM_VP_KM_S, _RANDOM_VP_VS = (2.0, 7.0), (1.7, 1.9)
_RANDOM_ROWS = 6


def most_unlike(
    candidates: dict[str, VelocityModel], count: int, plan: Plan
) -> dict[str, VelocityModel]:
    """Each next model is the one that differs most from the result's start and those before it."""
    ends_km = plan.problem.station_km[:, 2].min(), plan.start.position_km[:, 2].max()
    depth_km = np.linspace(*ends_km, 50)
    logs = np.log(
        [
            np.concatenate([model.velocity(phase, depth_km) for phase in "PS"])
            for model in (plan.start_1d, *candidates.values())
        ]
    )
    names, chosen = list(candidates), {}
    apart = np.linalg.norm(logs[1:] - logs[0], axis=1)
    for _ in range(min(count, len(names))):
        row = int(apart.argmax())
        chosen[names[row]] = candidates[names[row]]
        apart = np.minimum(apart, np.linalg.norm(logs[1:] - logs[1 + row], axis=1))
        apart[row] = -1
    return chosen


def random_starts(plan: Plan, count: int, seed: int) -> dict[str, VelocityModel]:
    """Models that increase with depth. Their limits widen to hold the result's own start."""
    start, planes_km = plan.start_1d.medium, plan.nodes.depth_km
    vp_km_s = np.r_[_RANDOM_VP_KM_S, plan.start_1d.velocity("P", planes_km)]
    vp_vs = np.r_[_RANDOM_VP_VS, np.median(start.vp_km_s / start.vs_km_s)]
    bottom_km = max(plan.start.position_km[:, 2].max(), planes_km[1])
    depth_km = np.linspace(planes_km[0], bottom_km, _RANDOM_ROWS)
    models = {}
    for number in range(1, count + 1):
        rng = np.random.default_rng([seed, number])
        vp = np.sort(rng.uniform(vp_km_s.min(), vp_km_s.max(), _RANDOM_ROWS))
        vs = vp / rng.uniform(vp_vs.min(), vp_vs.max())
        models[f"random {number}"] = VelocityModel.from_rows(depth_km, vp, vs)
    return models

"""The outcome of a tomography as tables."""

from typing import Any

import numpy as np
import pandas as pd

from explorer.imaging.history import weighted_rms_s
from explorer.imaging.plan import Plan
from workers.inversion.tomography.penalty import in_spacings, roughness_rows
from workers.inversion.tomography.stages import Course, Outcome
from workers.inversion.tomography.tracing import Traced
from workers.problem import P
from workers.volume import turned


def hypocentres_of(plan: Plan, outcome: Outcome, traced: Traced) -> pd.DataFrame:
    """A row for each event."""
    study, problem, state = plan.study, plan.problem, outcome.final.state
    position_km = turned(state.position_km, -plan.settings.rotation_deg)
    origin_s = outcome.inversion.fits(state, traced).origin_s + plan.gauge_s(state.term_s)
    weight, first = problem.pick_sigma_s**-2, problem.event_start[:-1]
    squares = np.add.reduceat(weight * outcome.final.residual_s**2, first)
    is_shot = np.isfinite(problem.known_km[:, 0])
    on_face = (np.abs(plan.box_km - state.position_km) < 1e-6) & ~is_shot[:, None]
    return pd.DataFrame(
        {
            "event": study.events["event"],
            "time": study.events["reference_time"] + pd.to_timedelta(origin_s, unit="s"),
            **study.projection.columns(*position_km.T[:2]),
            "depth_km": position_km[:, 2],
            "rms_s": np.sqrt(squares / np.add.reduceat(weight, first)),
            "n_picks": np.diff(problem.event_start),
            "shift_km": np.linalg.norm(state.position_km - outcome.flat.state.position_km, axis=1),
            "at_ground": on_face[0, :, 2],
            "on_edge": on_face[1].any(axis=1) | on_face[0, :, :2].any(axis=1),
            "shot": is_shot,
            "held_out": plan.is_held_out,
        }
    )


def residuals_of(plan: Plan, outcome: Outcome, traced: Traced) -> pd.DataFrame:
    """A row for each pick. Angles are those at the station, towards the event."""
    east, north, down = turned(traced.leaving, -plan.settings.rotation_deg).T
    return plan.study.picks[["event", "station", "phase", "sigma_s"]].assign(
        residual_s=outcome.final.residual_s,
        residual_1d_s=outcome.flat.residual_s,
        traveltime_s=traced.time_s,
        back_azimuth_deg=np.degrees(np.arctan2(east, north)) % 360,
        incidence_deg=np.degrees(np.arctan2(np.hypot(east, north), down)),
        ray_is_sound=traced.status == 0,
    )


def trade_off_of(plan: Plan, course: Course, outcome: Outcome) -> pd.DataFrame:
    """A row for each smoothing that was tried. The excess is over the least held-out score."""
    fits = [rung.last for rung in outcome.rungs]
    scores = course.scores(fits)
    best = scores[np.argmin(scores.sum(axis=1))]
    slopes, _ = roughness_rows(in_spacings(plan.nodes, plan.spacing_km))
    changes = [fit.state.ln_velocity - outcome.flat.state.ln_velocity for fit in fits]
    held_out = plan.is_held_out
    return pd.DataFrame(
        {
            "smoothing": [rung.smoothing for rung in outcome.rungs],
            "roughness": [float(np.sqrt(np.square(slopes @ c.T).sum())) for c in changes],
            "rms_s": [weighted_rms_s(plan.problem, fit.residual_s, ~held_out) for fit in fits],
            "held_out_rms_s": [weighted_rms_s(plan.problem, f.residual_s, held_out) for f in fits],
            "excess": scores.sum(axis=1) / best.sum() - 1,
            "excess_error": course.standard_error(best) / best.sum(),
            "chosen": np.arange(len(fits)) == outcome.chosen,
        }
    )


def facts_of(plan: Plan, course: Course, outcome: Outcome, traced: Traced) -> dict[str, Any]:
    """The numbers that no table holds."""
    problem, held_out = plan.problem, plan.is_held_out
    smoothing, chosen = outcome.rungs[outcome.chosen]
    flat_score, score = course.scores([outcome.flat, chosen])
    # Of the root of the scores' ratio, with the events as the independent samples.
    ratio = score.sum() / flat_score.sum()
    ratio_error = np.sqrt(np.square(score - ratio * flat_score).sum()) / flat_score.sum()
    reached = plan.limits.reached(outcome.final.state.ln_velocity, outcome.flat.state.ln_velocity)
    return {
        "smoothing": smoothing,
        "huber_sigmas": outcome.inversion.problem.huber_sigmas,
        "rms_s": weighted_rms_s(problem, outcome.final.residual_s, held_out | ~held_out),
        "held_out_rms_s": weighted_rms_s(problem, chosen.residual_s, held_out),
        "held_out_rms_1d_s": weighted_rms_s(problem, outcome.flat.residual_s, held_out),
        "n_held_out": int(held_out.sum()),
        "gain": float(1 - np.sqrt(ratio)),
        "gain_error": float(ratio_error / (2 * np.sqrt(ratio))),
        "has_converged": bool(outcome.has_converged),
        "n_nodes_on_limits": int(
            (reached.any(axis=(0, 1)) & (traced.sensitivity.ray_counts()[P] > 0)).sum()
        ),
    }

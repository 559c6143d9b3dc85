"""From the chains' states to the quantities that people read, and whether those have converged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from explorer.sampling.plan import Plan
from explorer.study import fixed_delays
from workers.inversion.sampling import AVERAGE_PLACES, PLACE, TAILS, Stretch, model_of_rows
from workers.problem import Floats, P, S

Draws = dict[str, np.ndarray]
PROFILES = ("vp", "vs", "vp_vs", "average_vp", "average_vs")
LEAST_JUMP = 0.03  # of Vp or Vs; a smaller one is not counted

_SUBSTEPS = 8  # for the vertical travel time, in each step of the bands
_WATCHED_DEPTHS = 24
_WATCHED = ("p_noise", "s_noise", "mean_depth_km")


def _profiles(plan: Plan, stretch: Stretch) -> Draws:
    """The chain's models with their corrections."""
    depth_km = plan.depth_km
    fine_km = np.linspace(depth_km[0], depth_km[-1], _SUBSTEPS * (len(depth_km) - 1) + 1)
    logs = np.array([model_of_rows(own).at(plan.column, fine_km) for own in stretch.rows])
    nearness = 1 - np.abs(AVERAGE_PLACES[:, None] - plan.column.place(fine_km)) / AVERAGE_PLACES[1]
    slower_p, slower_s = (stretch.corrections @ np.maximum(nearness, 0)).swapaxes(0, 1)
    vp, ratio = np.exp(logs[:, 0] - slower_p), np.exp(logs[:, 1] + slower_s - slower_p)
    found = {"vp": vp, "vs": vp / ratio, "vp_vs": ratio}
    for name in ("vp", "vs"):
        time_s = cumulative_trapezoid(1 / found[name], fine_km)
        found[f"average_{name}"] = np.hstack(
            [found[name][:, :1], (fine_km - fine_km[0])[1:] / time_s]
        )
    return {name: values[:, ::_SUBSTEPS].astype(np.float32) for name, values in found.items()}


def _terms_s(plan: Plan, term_s: Floats) -> Floats:
    """(draw, station, phase), with the zero that a sweep gives them, and the fixed delays."""
    problem, term_s = plan.problem, term_s.reshape(len(term_s), -1, 2)
    if not np.isfinite(problem.known_origin_s).any():
        picked = np.unique(problem.pick_station[problem.pick_phase == P])
        zero = [problem.reference_station] if problem.reference_station in picked else picked
        term_s = term_s - (term_s[:, zero, P].mean(axis=1)[:, None, None] if len(zero) else 0)
    return term_s + fixed_delays(plan.study)


def draws_of(plan: Plan, stretch: Stretch) -> Draws:
    """Each quantity of one stretch, with the draws along its first axis."""
    place, term_s = stretch.rows[..., PLACE], _terms_s(plan, stretch.term_s)
    n_jumps = (np.diff(place) == 0).sum(axis=1)
    return _profiles(plan, stretch) | {
        "p_delay_s": term_s[..., P],
        "s_delay_s": term_s[..., S],
        "p_noise": np.exp(stretch.noise[:, P]),
        "s_noise": np.exp(stretch.noise[:, S]),
        "degrees_of_freedom": 1 / stretch.noise[:, TAILS],
        "mean_depth_km": stretch.mean_depth_km,
        "n_nodes": np.isfinite(place).sum(axis=1) - n_jumps,
        "n_jumps": n_jumps,
        "row_depth_km": plan.column.depth_km(place),
        "row_vp": np.exp(stretch.rows[..., 3]),
        "row_vp_vs": np.exp(stretch.rows[..., 4]),
        "log_likelihood": stretch.log_likelihood,
        "acceptance_rate": stretch.accepted,
    }


def joined(chains: Sequence[Sequence[Draws]]) -> Draws:
    """Each chain's stretches, as (chain, draw, ...) arrays."""
    return {
        name: np.array([np.concatenate([part[name] for part in parts]) for parts in chains])
        for name in chains[0][0]
    }


def jump_probability(rows: Mapping[str, Floats], depth_km: Floats) -> Floats:
    """The share of the models in which Vp or Vs jumps nearer to each depth than to the next."""
    row_km, vp, ratio = (
        rows[name].reshape(-1, rows[name].shape[-1])
        for name in ("row_depth_km", "row_vp", "row_vp_vs")
    )
    size = np.maximum(np.abs(np.diff(np.log(vp))), np.abs(np.diff(np.log(vp / ratio))))
    draw, row = np.nonzero((np.diff(row_km) == 0) & (size >= LEAST_JUMP))
    nearest = np.searchsorted((depth_km[1:] + depth_km[:-1]) / 2, row_km[draw, row])
    has_jump = np.zeros((len(row_km), len(depth_km)), dtype=bool)
    has_jump[draw, nearest] = True
    return has_jump.mean(axis=0)


def diagnose(plan: Plan, draws: Draws) -> pd.DataFrame:
    """Rank-normalised split R-hat and the bulk effective sample size of the watched quantities."""
    from arviz_stats.base import array_stats

    depth_km = plan.depth_km
    levels = np.unique(np.linspace(0, len(depth_km) - 1, _WATCHED_DEPTHS).round().astype(int))
    rows: list[tuple[str, float, Any]] = [
        (name, float(depth_km[level]), draws[name][..., level])
        for name in PROFILES[:3]
        for level in levels
    ]
    # Without the picks, nothing holds the events or the noise, and nothing depends on them.
    rows += [(name, np.nan, draws[name]) for name in _WATCHED if not plan.choices.prior_only]
    rows = [row for row in rows if np.ptp(row[2]) > 0 or row[0] != "mean_depth_km"]  # all shots
    values = np.array([row[2] for row in rows])
    table = pd.DataFrame([row[:2] for row in rows], columns=["quantity", "depth_km"])
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat, ess = array_stats.rhat(values), array_stats.ess(values, method="bulk")
    return table.assign(r_hat=np.nan_to_num(r_hat, nan=np.inf), ess=np.nan_to_num(ess))

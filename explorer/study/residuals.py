"""The residuals of all picks of a study's events, and what they say."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from explorer.plausibility import above_ground
from explorer.wording import counted, listing
from workers.problem import Floats, Medium, P, Problem, S, Solution

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from explorer.study.study import Study

_CLIP_MEDIANS = 4.5  # three standard deviations of a Gaussian
_SIZEABLE_SHARE = 0.25
_SIZEABLE_SIGMAS = 0.3
_SIGNIFICANT_DEVIATIONS = 3.1  # one chance in a thousand


class Residuals(NamedTuple):
    """Picked less predicted times."""

    used_s: Floats  # of the study's picks
    cut_s: Floats | None  # of those that [select] cut from its events; None if they are not kept


def model_residuals(study: "Study", model: int, solution: Solution) -> Residuals:
    """The residuals in one model of the study's grid, given the events located in it."""
    # Imported here because a finished store answers most queries without numba.
    from workers.times.paths import trace_paths

    assert study.space is not None
    problem, medium = study.problem, study.space.medium(model)
    _, position_km, origin_s, _, terms_s = solution
    used_s = trace_paths(problem, medium, position_km).residual_s(problem, origin_s, terms_s)
    return Residuals(used_s, cut_residuals_s(study, medium, position_km, origin_s, terms_s))


def cut_residuals_s(
    study: "Study", medium: Medium, position_km: Floats, origin_s: Floats, terms_s: Floats
) -> Floats | None:
    """Those of the cut picks, with (station, phase) terms beyond the fixed delays."""
    from workers.times.paths import trace_paths

    if study.cut_picks is None:
        return None
    if study.cut_picks.empty:
        return np.empty(0)
    problem = cut_problem(study, terms_s)
    return trace_paths(problem, medium, position_km).residual_s(problem, origin_s)


def cut_problem(study: "Study", terms_s: Floats) -> Problem:
    """The cut picks of the study's events, less the terms of stations that have one."""
    import pandas as pd

    assert study.cut_picks is not None
    event = pd.Index(study.events["event"]).get_indexer(study.cut_picks["event"])
    rows = np.argsort(event, kind="stable")[np.count_nonzero(event < 0) :]
    cut, event = study.cut_picks.iloc[rows], event[rows]
    phase = np.where(cut["phase"] == "S", S, P)
    station = pd.Index(study.stations["station"]).get_indexer(cut["station"])
    delay_s = cut["delay_s"].to_numpy() + np.where(station < 0, 0.0, terms_s[station, phase])
    elapsed = cut["time"].array - study.events["reference_time"].array[event]
    return replace(
        study.problem,
        station_km=cut[["east_km", "north_km", "down_km"]].to_numpy(float),
        event_start=np.searchsorted(event, np.arange(len(study.events) + 1)),
        pick_station=np.arange(len(cut)),
        pick_phase=phase,
        pick_time_s=np.asarray(elapsed / np.timedelta64(1, "s")) - delay_s,
        pick_sigma_s=cut["sigma_s"].to_numpy(),
    )


def residual_summary(problem: Problem, residuals: Residuals) -> dict[str, Any]:
    """The weighted RMS of the picks used; the plain RMS and median size of those and the cut."""
    used_s, cut_s = residuals
    all_s = used_s if cut_s is None else np.concatenate([used_s, cut_s])
    return {
        "weighted_rms_s": float(np.sqrt(np.average(used_s**2, weights=problem.pick_sigma_s**-2))),
        "all_rms_s": float(np.sqrt(np.mean(all_s**2))),
        "all_median_abs_s": float(np.median(np.abs(all_s))),
        "n_all_picks": len(all_s),
        "n_cut_picks": None if cut_s is None else len(cut_s),
    }


def describe_residuals(summary: dict[str, Any], with_weighted_rms: bool = False) -> str:
    """A `residual_summary`, or a catalogue's summary, as a sentence."""
    n_cut, picks = summary["n_cut_picks"], counted(summary["n_all_picks"], "pick")
    scope = f"All {picks} of these events" + (f", with {n_cut:,} cut by [select]," if n_cut else "")
    if n_cut is None:
        scope = f"The {picks} used (this store predates keeping those cut by [select])"
    text = (
        f"{scope} have an RMS residual of {summary['all_rms_s']:#.3g} s and a median absolute "
        f"residual of {summary['all_median_abs_s']:#.3g} s."
    )
    if with_weighted_rms:
        text += f" The weighted RMS of the picks used is {summary['weighted_rms_s']:#.4g} s."
    return text


def station_share(problem: Problem, residual_s: Floats) -> float:
    """The share of the residuals' variance that a mean per station and phase explains.

    It is zero unless an analysis of variance finds it significant, and the means are not small
    against the picks' sigmas. Outliers are clipped first.
    """
    sigmas = residual_s / problem.pick_sigma_s
    limit = _CLIP_MEDIANS * np.median(np.abs(sigmas))
    sigmas = sigmas.clip(-limit, limit)
    _, channel, counts = np.unique(problem.pick_channel, return_inverse=True, return_counts=True)
    n_means, n_rest = len(counts), len(sigmas) - len(counts)
    between, total = np.sum(np.bincount(channel, sigmas) ** 2 / counts), np.sum(sigmas**2)
    if n_rest < n_means or not total:
        return 0.0
    noise = max(total - between, 1e-12 * total) / n_rest
    # The cube root of an F ratio is nearly Gaussian (Paulson 1942).
    root, above, below = np.cbrt(between / n_means / noise), 2 / (9 * n_means), 2 / (9 * n_rest)
    deviations = ((1 - below) * root - (1 - above)) / np.sqrt(below * root**2 + above)
    explained = between - n_means * noise
    if deviations < _SIGNIFICANT_DEVIATIONS or explained < _SIZEABLE_SIGMAS**2 * len(sigmas):
        return 0.0
    return float(explained / total)


def station_advice(problem: Problem, residual_s: Floats) -> list[str]:
    """The advice to solve for station terms, if they are off and the residuals ask for them."""
    if problem.station_terms or (share := station_share(problem, residual_s)) < _SIZEABLE_SHARE:
        return []
    return [
        f"{100 * share:.0f} % of the residuals' variance belongs to stations. Their delays can "
        "pass for structure, and move events: set station_terms = true in [misfit]."
    ]


def is_above_ground(study: "Study", position_km: Floats) -> "NDArray[np.bool_]":
    """Which earthquakes lie in the air or the sea; none where the ground is unknown."""
    problem = study.problem
    if study.projection.is_local:
        return np.zeros(problem.n_events, dtype=bool)
    return above_ground(position_km, problem.station_km) & np.isnan(problem.known_km[:, 0])


def ground_warnings(study: "Study", is_above: "NDArray[np.bool_]") -> list[str]:
    """A warning that names these events."""
    if not is_above.any():
        return []
    return [
        f"{is_above.sum():,} of {counted(len(is_above), 'event')} "
        f"{'lies' if is_above.sum() == 1 else 'lie'} above the ground, as the nearest sensors "
        f"show it ({listing(study.events['event'][is_above], 5)}). Unless those are buried, "
        "distrust these depths, and the top of the model."
    ]

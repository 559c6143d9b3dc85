"""Fits the volume and the rules of selection to a catalogue's preliminary locations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from explorer.study import Study
from explorer.study.preliminary import Preliminary
from explorer.study.volume import (
    center_of,
    default_spacing_km,
    round_down,
    round_step,
    round_up,
)
from workers.problem import P, Problem, S

TARGET_EVENTS = 200
_LOCAL_KM = 100.0  # beyond, first arrivals run under the Moho and say little about the crust
_FEWEST_PICKS = 10
_GAPS_DEG = (180, 220, 270)


def max_distance_km(problem: Problem, located: Preliminary) -> float | None:
    """A limit that leaves a typical event enough picks; None if no pick is beyond it."""
    by_event = pd.Series(located.distance_km).groupby(problem.pick_event)
    enough_km = by_event.apply(lambda km: km.nsmallest(_FEWEST_PICKS).max()).median()
    limit_km = max(_LOCAL_KM, round_up(1.5 * enough_km, 10))
    return limit_km if located.distance_km.max() > limit_km else None


def _two_digits(value: float) -> float:
    return round_up(value, round_step(value / 10))


def max_residual_s(problem: Problem, located: Preliminary) -> float:
    """Four robust standard deviations of the worse phase, and no less than five usual sigmas."""
    spread_s = 1.4826 * pd.Series(np.abs(located.residual_s)).groupby(problem.pick_phase).median()
    return _two_digits(max(4 * spread_s.max(), 5 * np.median(problem.pick_sigma_s)))


def with_counts(problem: Problem, located: Preliminary) -> pd.DataFrame:
    """The located events, with their numbers of P and S picks."""
    n_p, n_s = (np.bincount(problem.pick_event, problem.pick_phase == phase) for phase in (P, S))
    return located.events.assign(n_p=n_p, n_s=n_s)


def fit_rules(events: pd.DataFrame) -> tuple[dict[str, Any], pd.DataFrame]:
    """The strictest usual rules that leave enough events, and the events they leave."""
    rules: dict[str, Any] = {}
    enough = max(min(len(events), 20), min(0.6 * len(events), TARGET_EVENTS))

    def try_limits(key: str, column: str, limits: Iterable[float]) -> None:
        nonlocal events
        for limit in limits:
            passing = events[column] >= limit if "min" in key else events[column] <= limit
            if passing.sum() >= enough:
                rules[key], events = limit, events[passing]
                return

    try_limits("inside_volume", "on_edge", [False])
    if rules:
        rules["inside_volume"] = True
    try_limits("max_gap_deg", "gap_deg", _GAPS_DEG)
    try_limits("max_rms_s", "rms_s", [_two_digits(max(3 * events["rms_s"].median(), 1e-3))])
    usual_error_km = _two_digits(3 * min(events["depth_error_km"].median(), 100.0))
    try_limits("max_depth_error_km", "depth_error_km", [usual_error_km])
    # Few picks fit any model well, so the best by RMS must be chosen among those with many.
    surplus = max(0.05, 1 - 2.5 * TARGET_EVENTS / len(events))
    for key, column in (("min_p", "n_p"), ("min_s", "n_s")):
        if least := int(events[column].quantile(1 - np.sqrt(1 - surplus))):
            try_limits(key, column, [least])
    if len(events) > 1.25 * TARGET_EVENTS:
        per_km = np.floor(events["depth_km"]).value_counts().to_numpy()
        rules["best_per_km"] = next(
            n for n in range(1, TARGET_EVENTS + 1) if np.minimum(per_km, n).sum() >= TARGET_EVENTS
        )
    return rules, events


def fit_volume(study: Study, events: pd.DataFrame) -> dict[str, Any]:
    """A box around nearly all well-located events, with room for them to move between models."""
    good = events[~events["on_edge"] & (events["gap_deg"] < 300)]
    events = good if len(good) >= len(events) / 2 else events
    position_km = events[["x_km", "y_km", "depth_km"]]
    low_km = position_km.quantile(0.005, interpolation="lower").to_numpy()
    high_km = position_km.quantile(0.995, interpolation="higher").to_numpy()
    sensor_km = study.problem.station_km[:, 2]
    height_km = max(high_km[2] - np.median(sensor_km), 0.0)
    margin_km = max(
        0.1 * (high_km - low_km)[:2].max(), events["nearest_km"].median(), 0.5 * height_km, 0.01
    )
    step_km = min(1.0, round_step(margin_km / 2))
    size_km = [round_up(side + 2 * margin_km, step_km) for side in (high_km - low_km)[:2]]
    assert study.settings.volume.depth_km is not None
    depth_km = [
        round_down(study.settings.volume.depth_km[0], step_km / 2),
        round_up(high_km[2] + max(0.3 * height_km, 0.5 * margin_km), step_km),
    ]
    return {
        "center": center_of(np.array([low_km, high_km]), study.projection).model_dump(
            exclude_none=True
        ),
        "size_km": size_km,
        "depth_km": depth_km,
        "spacing_km": default_spacing_km(max(size_km), depth_km[1] - depth_km[0]),
    }

"""Fit the winning shape to the whole catalogue."""

from dataclasses import replace
from functools import partial

import numpy as np

from explorer.exploration.attempts import Attempt
from explorer.planning import Finalist, Search, Shape, delays_for, with_events
from explorer.study import Study
from workers.inversion import Appraisal, Inversion, appraise, reshaping, trials
from workers.problem import Integers, Problem

_PICKS_PER_DELAY = 12
_SCARCE_DELAY_SPREADS, _HELD_DELAY_SPREADS = 3.0, 1e-3  # in the usual spread of the delays
_RIVAL_ERRORS = 2.0  # a shape that predicts worse than this is ruled out


def with_scarce_delays(
    search: Search, inversion: Inversion, final: Appraisal, whole: Problem, fitted: Integers
) -> Appraisal:
    """Add the delays of channels that the fitted events record too seldom, from other events.

    Those may fit badly, so the model and the other delays are held.
    """
    channel = whole.pick_channel
    is_fitted = np.isin(whole.pick_event, fitted)
    in_fit, in_all = (
        np.bincount(picks, minlength=final.delay_s.size) for picks in (channel[is_fitted], channel)
    )
    is_scarce = in_fit < np.minimum(in_all, _PICKS_PER_DELAY)
    if not is_scarce.any() or final.noise.delay_covariance_s2 is None:
        return final
    n_picks, added = np.diff(whole.event_start), []
    for scarce in np.flatnonzero(is_scarce):
        events = whole.pick_event[channel == scarce]
        added.append(events[np.argsort(-n_picks[events], kind="stable")[:_PICKS_PER_DELAY]])
    corrected = replace(
        whole,
        pick_time_s=whole.pick_time_s - final.delay_s.ravel()[channel],
        known_origin_s=np.full(whole.n_events, np.nan),
    )
    freedom = np.where(is_scarce, _SCARCE_DELAY_SPREADS, _HELD_DELAY_SPREADS).reshape(-1, 2)
    variance_s2 = np.diag(np.median(final.noise.delay_covariance_s2, axis=0)) * freedom**2
    noise = final.noise._replace(delay_covariance_s2=variance_s2[:, :, None] * np.eye(2))
    held = search.inversion(
        with_events(corrected, np.concatenate(added)), noise, inversion.prior.ground_km
    )
    more, _ = search.crew.one(
        "refining", trials.fit_delays, held, final.profile, np.zeros_like(final.delay_s)
    )
    delay_s = final.delay_s + more.delay_s * is_scarce.reshape(-1, 2)
    if not inversion.has_timed_shots:  # which have fixed the delays' zero
        delay_s = replace(inversion, problem=whole).regauged(delay_s)
    return final._replace(delay_s=delay_s)


def rival_shift_km(finalists: list[Finalist]) -> float:
    """How far the events' mean depth would move in another shape that predicts about as well."""
    [winner] = [each.candidate for each in finalists if each.is_winner]
    rivals = [each.candidate for each in finalists if not each.lag > _RIVAL_ERRORS * each.lag_error]
    shifts_km = [(each.position_km - winner.position_km)[:, 2].mean() for each in rivals]
    return float(np.abs(shifts_km).max(initial=0.0))


def finish(search: Search, shape: Shape, last: Attempt, study: Study) -> Appraisal:
    """Refine from the winner and from the sweep's best, on as many events as the time allows."""
    chosen = shape.terrain.first(search.study.problem, search.effort.final_picks, good_only=False)
    events = np.flatnonzero(study.events["event"].isin(search.study.events["event"][chosen]))
    covariance = shape.noise.delay_covariance_s2
    if covariance is not None:
        rows = search.study.stations["station"].reset_index().set_index("station")["index"]
        covariance = covariance[rows.reindex(study.stations["station"], fill_value=0)]
    noise = shape.noise._replace(delay_covariance_s2=covariance)
    inversion = search.inversion(with_events(study.problem, events), noise, shape.terrain.ground_km)

    delay_s = delays_for(study, search, shape.winner.delay_s)
    if inversion.has_timed_shots:
        delay_s = inversion.regauged(delay_s)
    winner = shape.winner.profile
    start, learnt = search.crew.one("refining", trials.fit_delays, inversion, winner, delay_s)
    noise = noise._replace(delay_covariance_s2=learnt.delay_covariance_s2)
    inversion = search.inversion(inversion.problem, noise, shape.terrain.ground_km)
    errands = [
        partial(trials.fit_nearby, inversion, start, reshaping.with_slow_nodes_only(profile))
        for profile in (winner, winner.with_values(last.grid.moved_to(last.best).values))
    ]
    best = min(search.crew.each("refining", errands), key=lambda candidate: candidate.score)
    final = search.crew.one("refining", appraise, inversion, best)
    if reshaping.has_lid(final.profile, inversion.problem):  # a slow zone has risen
        held = reshaping.with_slow_nodes_only(winner).with_fixed_depths()
        final = search.crew.one("refining", appraise, inversion, start._replace(profile=held))
    # Where depths trade off freely, more events move them farther than any local error foresees.
    drift_km = abs(final.mean_depth_km - float(start.position_km[:, 2].mean()))
    sd_km = np.hypot(max(final.mean_depth_sd_km, drift_km), rival_shift_km(shape.finalists))
    final = final._replace(mean_depth_sd_km=float(sd_km))
    return with_scarce_delays(search, inversion, final, study.problem, events)

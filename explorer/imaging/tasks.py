"""What the workers do for a tomography."""

from dataclasses import replace

import numpy as np

from explorer.imaging.source import Source
from explorer.location import map_events, split_events
from explorer.parallel import TaskPool
from explorer.settings import HUBER_SIGMAS
from workers.inversion.tomography.tracing import Traced, Tracer
from workers.location import LAG, best_fits, with_fixed_delays
from workers.problem import Floats, Medium, Problem

PRELOAD = (__name__,)


class PlacingJob:
    """Each task brings its own events, so the job holds nothing."""

    @staticmethod
    def place(problem: Problem, medium: Medium) -> Floats:
        """Each event's position in a 1-D model, and its median residual in sigmas."""
        fits = best_fits(problem, medium)
        sigmas = (
            np.abs(fits.rays[:, LAG] - fits.origin_s[problem.pick_event]) / problem.pick_sigma_s
        )
        medians = [np.median(own) for own in np.split(sigmas, problem.event_start[1:-1])]
        return np.column_stack([fits.position_km, medians])


def place_events(source: Source, pool: TaskPool) -> tuple[Floats, Floats]:
    """`PlacingJob.place` for the whole study, in its start and under Huber's norm."""
    problem = with_fixed_delays(source.study.problem, source.term_s)
    if np.isinf(problem.huber_sigmas):
        problem = replace(problem, huber_sigmas=HUBER_SIGMAS)
    calls = [(part, source.start.medium) for part in split_events(problem)]
    placed = np.concatenate(map_events(pool, "locating in the start", "place", calls))
    return placed[:, :3], placed[:, 3]


def trace_on(pool: TaskPool, tracer: Tracer, ln_velocity: Floats, position_km: Floats) -> Traced:
    """All rays, from a pool whose job is the tracer."""
    calls = [(number, ln_velocity, position_km) for number in range(len(tracer.groups))]
    return tracer.joined(pool.map("Tracing rays", "trace_group", calls, [0] * len(calls)))

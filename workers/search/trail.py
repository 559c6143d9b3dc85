"""What the searches remember of each event."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workers.jit.bundles import Bundle
from workers.jit.compiler import Single, inline, single
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    aligned,
    at,
    first_true,
    lane,
    least,
    put,
)  # fmt: skip
from workers.problem import Floats, Integers, Singles
from workers.search.picks import PICKED_S, WEIGHT, X_KM, Y_KM, Picks
from workers.search.planes import Planes

# How fast one basin gains on another, as a share of how fast the residuals themselves change.
# scripts/benchmark measures what this leaves between the fast search and the exact one.
_OVERTAKING_RATE = 0.02
_LEAST_OVERTAKING = 8  # for events with few picks, whose basins are shallow and shift at a touch
_NOT_A_BAND = math.nan


class Trust(NamedTuple):
    """Where the misfit has kinks, which columns around the best one are tried."""

    bend: Single  # those that would win if the bowl had only this share of its curvature
    gain: Single  # by this share of the misfit


# Few picks cross from one wave to another within a cell. Outliers and marching errors are common.
PAST_CROSSOVERS = Trust(single(0.85), single(1e-4))
PAST_ANY_KINKS = Trust(single(0.3), single(1e-3))


@dataclass(frozen=True, eq=False)
class Trail(Bundle):
    """What the search remembers of each event from one model to the next."""

    node: Integers  # (event, 3): the best node
    misfit: Floats
    origin_s: Floats
    centre: Singles  # (event, 3): the minimum between the nodes, in cells
    anchor: Integers  # (event, band, 2): the best column in each band when last seen
    due: Singles  # (event, band): the drift at which to look again
    standing: Singles  # (band, what `descent` notes): what the event in hand found there
    patience: Singles  # per event: the drift that uses up a lead of 1 in sqrt(misfit)
    by_depth: Integers  # the order of events in which neighbours share rays in the cache
    # Outliers, jumps or marching errors put kinks in the misfit, so bowls are trusted less in
    # this many bands from the top.
    rough_bands: int
    trust: Trust
    # With station terms the minimum between the nodes is wanted, as planes taken from a column
    # within this many cells of it. Zero asks for the best node.
    slack_cells: Single
    planes: Planes


def empty_trail(picks: Picks, planes: Planes) -> Trail:
    """A trail that knows nothing yet."""
    n_events, n_bands = len(picks.start), -(-picks.shape[2] // WIDTH)
    due = aligned(n_events, n_bands + -n_bands % WIDTH)
    due[:, n_bands:] = _NOT_A_BAND
    # A change of 1 % in velocity moves the residuals by about 1 % of the picks' own spread.
    spread = np.sqrt(np.sum(picks.values[:, WEIGHT] * picks.values[:, PICKED_S] ** 2, axis=1))
    return Trail(
        np.zeros((n_events, 3), dtype=np.int64),
        np.zeros(n_events),
        np.zeros(n_events),
        aligned(n_events, 3),
        np.zeros((n_events, n_bands, 2), dtype=np.int64),
        due,
        aligned(n_bands, 3),
        (1 / np.maximum(_OVERTAKING_RATE * spread, _LEAST_OVERTAKING)).astype(np.float32),
        np.arange(n_events),
        0,
        PAST_ANY_KINKS,
        single(0),
        planes,
    )


def start_under_first_station(trail: Trail, picks: Picks) -> None:
    """Forget where the events were, and guess."""
    is_pick = picks.values[:, WEIGHT] > 0
    earliest = np.where(is_pick, picks.values[:, PICKED_S], np.inf).argmin(axis=1)
    events = np.arange(len(earliest))
    trail.centre[:, :2] = picks.values[events, X_KM : Y_KM + 1, earliest] / picks.spacing_km
    trail.centre[:, 2] = 0.4 * picks.shape[2]


def look_everywhere(trail: Trail) -> None:
    """Make every band due, anchored under the best node."""
    trail.due[:, : trail.anchor.shape[1]] = 0
    trail.anchor[:] = trail.node[:, None, :2]
    trail.by_depth[:] = np.argsort(trail.node[:, 2], kind="stable")


def look_nowhere(trail: Trail) -> None:
    """Make no band due: the search then goes only where it is led."""
    trail.due[:, : trail.anchor.shape[1]] = np.finfo(np.float32).max


@inline
def keep_if_best(
    trail: Trail,
    picks: Picks,
    misfit: Lanes,
    origin_s: Lanes,
    event: int,
    x: int,
    y: int,
    band: int,
) -> None:
    """Note the best of a band's nodes under (x, y), if the event has none better."""
    if least(misfit) < at(trail.misfit, event):
        depth = first_true(misfit <= least(misfit))
        put(trail.misfit, event, least(misfit))
        put(trail.origin_s, event, lane(origin_s, depth))
        put(trail.node, (event, 0), x)
        put(trail.node, (event, 1), y)
        put(trail.node, (event, 2), min(WIDTH * band + depth, picks.shape[2] - 1))

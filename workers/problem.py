"""The location problem as plain arrays."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Engine = Literal["rays", "eikonal", "eikonal-3d"]
EarthShape = Literal["flat", "sphere"]
Method = Literal["fast", "exact", "brute"]

P, S = 0, 1
EARTH_RADIUS_KM = 6371.0
RADIUS_KM: dict[EarthShape, float] = {"flat": np.inf, "sphere": EARTH_RADIUS_KM}
FACES = ("west", "east", "south", "north", "top", "bottom")


class Medium(NamedTuple):
    """Velocities linear between rows and constant beyond; a repeated depth is a jump."""

    depth_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats


@dataclass(frozen=True)
class Lattice:
    """Trial hypocentres: node (i, j, k) lies at `origin_km + spacing_km * (i, j, k)`."""

    origin_km: tuple[float, float, float]
    spacing_km: float
    shape: tuple[int, int, int]

    def axis_km(self, axis: int) -> Floats:
        """Coordinates of the nodes along x (0), y (1) or depth (2)."""
        return self.origin_km[axis] + self.spacing_km * np.arange(self.shape[axis], dtype=float)

    def position_km(self, nodes: Integers) -> Floats:
        """Positions of nodes given as (..., 3) indices."""
        return np.asarray(self.origin_km) + self.spacing_km * nodes


@dataclass(frozen=True, eq=False)
class Problem:
    """Picks, stations and lattice, and how a misfit is computed from them.

    The picks of event `e` are `event_start[e]:event_start[e + 1]`, at most one per station and
    phase. Times count from any instant near the event, with fixed station delays taken off.
    """

    lattice: Lattice
    station_km: Floats  # (station, 3)
    event_start: Integers
    pick_station: Integers
    pick_phase: Integers
    pick_time_s: Floats
    pick_sigma_s: Floats
    known_km: Floats  # (event, 3): where a shot was fired; NaN for an earthquake
    known_origin_s: Floats  # when a shot was fired; NaN where unknown
    engine: Engine = "rays"
    huber_sigmas: float = np.inf  # residuals beyond this many sigmas count linearly
    station_terms: bool = False
    reference_station: int = -1  # its P term is zero; with -1 the P terms average zero
    earth_radius_km: float = np.inf  # infinite for a flat Earth; depths are true either way

    @property
    def n_events(self) -> int:
        """Number of events, shots included."""
        return len(self.event_start) - 1

    @property
    def pick_event(self) -> Integers:
        """The event of each pick."""
        return np.repeat(np.arange(self.n_events), np.diff(self.event_start))

    @property
    def pick_channel(self) -> Integers:
        """Each pick's station and phase, as an index into a flattened (station, phase) array."""
        return 2 * self.pick_station + self.pick_phase

    def bearings(self, position_km: Floats) -> tuple[Floats, Floats]:
        """Each pick's distance from its event's epicentre, and its azimuth in radians."""
        east_km, north_km = (self.station_km[self.pick_station] - position_km[self.pick_event]).T[
            :2
        ]
        return np.hypot(east_km, north_km), np.arctan2(east_km, north_km)

    def with_picks(self, keep: NDArray[np.bool_]) -> "Problem":
        """The problem with some picks only; events left without any are removed."""
        counts = np.bincount(self.pick_event[keep], minlength=self.n_events)
        return replace(
            self,
            event_start=np.concatenate([[0], np.cumsum(counts[counts > 0])]),
            pick_station=self.pick_station[keep],
            pick_phase=self.pick_phase[keep],
            pick_time_s=self.pick_time_s[keep],
            pick_sigma_s=self.pick_sigma_s[keep],
            known_km=self.known_km[counts > 0],
            known_origin_s=self.known_origin_s[counts > 0],
        )


class Solution(NamedTuple):
    """Every event's least misfit on the lattice, in one medium."""

    misfit: Floats  # (event,)
    position_km: Floats  # (event, 3)
    origin_s: Floats  # (event,), on the clock of the event's picks
    on_face: NDArray[np.bool_]  # (event, 6), in the order of FACES
    delay_s: Floats  # (station, phase): observed = origin + travel time + delay

"""A 3-D model as NonLinLoc's grids of slowness, in place of those of Vel2Grid."""

import math

import numpy as np

from explorer.writers.nonlinloc import LABEL_LENGTH, VP_VS_NOTE, delay_lines, station_lines
from explorer.writers.request import Draft
from explorer.writers.station_names import fitting_names
from explorer.writers.volumes import sampling
from explorer.writers.volumes.frames import Frame, mercator
from explorer.writers.volumes.sampling import VolumeRequest
from workers.volume import Nodes

# Grid2Time writes a grid as large as the model's for every station and phase.
_CHOSEN_CELLS, _MOST_CELLS = 2_000_000, 50_000_000
_MOST_CELLS_BETWEEN_NODES = 10


def _transform(frame: Frame) -> tuple[str, str]:
    """The statement, and the line by which a grid's header repeats it."""
    if frame.origin is None:
        return "TRANS NONE", "TRANSFORM  NONE"
    latitude, longitude = (f"{degrees:.6f}" for degrees in frame.origin)
    rotation = f"{0.0 - frame.rotation_deg:.6f}"  # from the grid's north to the true one
    return (
        f"TRANS TRANS_MERC WGS-84 {latitude} {longitude} {rotation}",
        f"TRANSFORM  TRANS_MERC RefEllipsoid WGS-84  LatOrig {latitude}  LongOrig {longitude}  "
        f"RotCW {rotation}  UseFalseEasting 0  FalseEasting 500000  ScaleFactor 1.000000",
    )


def render(request: VolumeRequest) -> Draft:
    """Control statements to INCLUDE, and a grid of cubes for each phase."""
    model, stations, frame = request.model, request.stations, mercator(request.model)
    ends_km = sampling.extent(model, frame, stations)
    closest_km = min(sampling.closest_planes_km(model), np.diff(model.volume.nodes.depth_km).min())
    affordable_km = (math.prod(np.ptp(ends_km, axis=0)) / _CHOSEN_CELLS) ** (1 / 3)
    step_km = request.spacing_km or sampling.two_digits(
        max(affordable_km, closest_km / _MOST_CELLS_BETWEEN_NODES)
    )
    ends_km += [[-step_km], [step_km]]  # a station must be inside, not on a face
    corners = Nodes(*sampling.even_planes(ends_km, np.full(3, step_km), _MOST_CELLS))
    # A value holds for the whole cube that starts at its node.
    grid = sampling.sample(model, frame, Nodes(*(planes + step_km / 2 for planes in corners)))
    first_km = np.array([planes[0] for planes in corners])
    points_km, true_km_s = sampling.trial_points(model, frame)
    i, j, k = np.moveaxis((points_km - first_km) // step_km, -1, 0).astype(int)

    statement, transform = _transform(frame)
    place = " ".join(f"{km:.6f}" for km in (*first_km, step_km, step_km, step_km))
    inner = " ".join(str(count - 1) for count in corners.shape)
    lines = [
        "# From velsweep. Depth 0 is sea level.",
        statement,
        f"# The largest search volume: LOCGRID {inner} {place} PROB_DENSITY SAVE",
    ]
    named = stations if stations is not None and request.with_stations else model.delays
    renamed = {} if named is None else fitting_names(named["station"], LABEL_LENGTH)
    if named is not None:
        named = named.replace({"station": renamed})
        lines += delay_lines(named) if stations is None else station_lines(named)
    draft = Draft("\n".join(lines) + "\n", renamed=renamed)
    draft.velocity_error = sampling.velocity_error(grid.velocity_km_s[:, i, j, k], true_km_s)
    header = f"{' '.join(map(str, corners.shape))} {place} SLOW_LEN FLOAT\n{transform}\n"
    for phase, velocity_km_s in zip("PS", grid.velocity_km_s, strict=True):
        draft.beside[f".{phase}.mod.hdr"] = header
        draft.beside[f".{phase}.mod.buf"] = (step_km / velocity_km_s).astype("<f4").tobytes()
    draft.notes += [
        f"The grids have {' x '.join(map(str, corners.shape))} cubes of {step_km:g} km. Skip "
        f"Vel2Grid: give GTFILES the root {request.stem} and GTMODE GRID3D, and no other TRANS.",
        VP_VS_NOTE,
    ]
    return draft

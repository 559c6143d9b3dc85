"""The file MOD of SIMULPS and tomoDD: uneven planes, then Vp and Vp/Vs on their nodes."""

import math

import numpy as np
import pandas as pd

from explorer.errors import InputError
from explorer.writers.request import Draft
from explorer.writers.station_names import fitting_names
from explorer.writers.volumes import frames, sampling
from explorer.writers.volumes.frames import Frame
from explorer.writers.volumes.sampling import Grid, VolumeRequest
from workers.problem import Floats
from workers.volume import Nodes

_MOST_NODES = 2_000_000
# The programs find a point's cell in a table with the step `bld`, so planes lie on its multiples.
_STEP_KM = 0.1
_STEPS_BETWEEN_MERIDIANS = 16


def _inner_planes(request: VolumeRequest, frame: Frame) -> list[Floats]:
    """Where the model's planes cross its middle; or even ones, if those run askew."""
    model = request.model
    x, y, depth_km = model.volume.nodes
    if request.spacing_km is None and frame.rotation_deg == model.rotation_deg:
        lines = [(x, y[[0, -1]].mean()), (x[[0, -1]].mean(), y)]
        crossings = (frame.to_axes(*model.from_axes(*line)) for line in lines)
        return [*(points[:, axis] for axis, points in enumerate(crossings)), depth_km]
    steps = (request.spacing_km or sampling.closest_planes_km(model)) / np.array(frame.km_per_unit)
    ends = sampling.extent(model, frame)[:, :2]
    return [*sampling.even_planes(ends, steps, _MOST_NODES, len(depth_km)), depth_km]


def _grid(request: VolumeRequest, frame: Frame, inner: list[Floats], step: float) -> Grid:
    """No ray may come near the outermost planes, so one is added far out on each side."""
    low, high = sampling.extent(request.model, frame, request.stations)
    planes = []
    for own, first, last in zip(inner, low, high, strict=True):
        margin = max((last - first) / 2, 10 * step)
        outer = np.r_[min(first, own[0]) - margin, own, max(last, own[-1]) + margin]
        planes.append(np.unique((step * np.round(outer / step)).round(9)) + 0.0)
    return sampling.sample(request.model, frame, Nodes(*planes))


def _draft(
    request: VolumeRequest, grid: Grid, step: float, x_sign: int = 1, fixed: str = ""
) -> Draft:
    x, y, depth_km = grid.nodes
    vp, vs = grid.velocity_km_s[:, ::x_sign]
    planes = (0.0 + x_sign * x[::x_sign], y, depth_km)
    rows = np.concatenate([vp.T, vp.T / vs.T]).reshape(-1, len(x))
    text = (
        f"{step:4} {' '.join(f'{count:2}' for count in grid.nodes.shape)}\n"
        + "".join(" ".join(map(str, values)) + "\n" for values in planes)
        + fixed
        + "".join(" ".join(f"{value:.4f}" for value in row) + "\n" for row in rows)
    )
    n_steps = [math.ceil(np.ptp(values) / step) + 2 for values in planes]
    note = (
        "The program must be compiled with at least maxnx, maxny, maxnz = {}, {}, {} and ixkms, "
        "iykms, izkms = {}, {}, {}.".format(*grid.nodes.shape, *n_steps)
    )
    return Draft(text, notes=[note], velocity_error=sampling.error_of(grid, request.model))


def _draft_in_km(request: VolumeRequest, frame: Frame, x_sign: int = 1, fixed: str = "") -> Draft:
    inner = _inner_planes(request, frame)
    is_whole = all(np.allclose(planes, planes.round(), rtol=0, atol=0.05) for planes in inner)
    step_km = 1.0 if is_whole and min(np.diff(planes).min() for planes in inner) > 0.5 else _STEP_KM
    draft = _draft(request, _grid(request, frame, inner, step_km), step_km, x_sign, fixed)
    if frame.origin is not None and _crosses_antimeridian(request):
        draft.warnings.append(
            "The grid crosses the antimeridian, which the program cannot. Let all longitudes run "
            f"on past 180 from the origin's {frame.origin[1]:g}, rather than change their sign."
        )
    return draft


def _extent_deg(request: VolumeRequest) -> Floats:
    """West and east, then south and north."""
    return sampling.extent(request.model, frames.unrotated(request.model), request.stations).T[:2]


def _crosses_antimeridian(request: VolumeRequest) -> bool:
    (west, east), _ = _extent_deg(request)
    return bool((west + 180) // 360 != (east + 180) // 360)


def render_tomodd(request: VolumeRequest) -> Draft:
    """For tomoDD, whose x points east."""
    frame = frames.short_distance(request.model)
    draft = _draft_in_km(request, frame)
    place = "wlat = {:.4f}, wlon = {:.4f}, ".format(*frame.origin) if frame.origin else ""
    draft.notes.insert(0, f"In tomoDD.inp set {place}rota = {frame.rotation_deg:g} and iuses = 2.")
    return draft


def render_tomodd_sp(request: VolumeRequest) -> Draft:
    """For the regional versions of tomoDD, whose nodes are in degrees, on a sphere."""
    if request.model.is_local or _crosses_antimeridian(request):
        raise InputError(
            "tomoDD-SP needs longitudes from -180 to 180, so it takes neither local coordinates "
            "nor a grid across the antimeridian. Use --format tomodd."
        )
    frame = frames.unrotated(request.model)
    inner = _inner_planes(request, frame)
    inner[0] = inner[0] - 360 * ((inner[0].mean() + 180) // 360)
    frame = frame._replace(to_axes=lambda n, e: np.stack([frames.east_of(e, 0), n], axis=-1))
    closest = min(np.diff(planes).min() for planes in inner)
    # A power of two is exact in single precision, so that no point is put in the wrong cell.
    step = 2.0 ** math.floor(math.log2(closest / _STEPS_BETWEEN_MERIDIANS))
    draft = _draft(request, _grid(request, frame, inner, step), step)
    draft.notes.insert(0, "Set rota = 0 and iuses = 2. The log's complaint about bld is harmless.")
    return draft


def _minutes(degrees: float) -> tuple[int, float]:
    """Whole degrees and minutes, to 0.01, of an angle's size."""
    whole, hundredths = divmod(round(abs(degrees) * 6000), 6000)
    return whole, hundredths / 100


def _origin_line(frame: Frame, origin: tuple[float, float]) -> str:
    """North and west are positive, and so is an anticlockwise turn. 5 names the conversion."""
    parts = []
    for degrees in (origin[0], -origin[1]):
        (whole, minutes), sign = _minutes(degrees), -1 if degrees < 0 else 1
        parts.append(f"{sign * whole:4d} {sign * minutes + 0.0:6.2f}")
    return f"{' '.join(parts)} {0.0 - frame.rotation_deg:.4f} 5 0.0"


def _station_lines(stations: pd.DataFrame, meridian: float) -> list[str]:
    lines = [str(len(stations))]
    for row in stations.itertuples():
        longitude = meridian + float(frames.east_of(row.longitude, meridian))
        north, east = _minutes(row.latitude), _minutes(longitude)
        # SIMULPS fits S minus P, so its second delay is the difference too.
        delays_s = np.round([row.p_delay_s, row.s_delay_s - row.p_delay_s], 2) + 0.0
        fields = [f"{round(-1e3 * row.depth_km):5d}", *(f"{value:5.2f}" for value in delays_s)]
        if max(map(len, fields)) > 5:
            raise InputError(
                f"The elevation or the delays of station {row.station} do not fit SIMULPS's five "
                "columns. Use --no-stations for the model alone."
            )
        lines.append(
            f"  {row.station:<4}{north[0]:2d}{'S' if row.latitude < 0 else 'N'}{north[1]:5.2f}"
            f"{east[0]:4d}{'W' if longitude < 0 else 'E'}{east[1]:5.2f}{''.join(fields)}  0"
        )
    return lines


def render_simulps(request: VolumeRequest) -> Draft:
    """For SIMULPS, whose x points west; with its file of stations, if they are known."""
    frame = frames.short_distance(request.model)
    # The empty lists of fixed and of linked nodes.
    draft = _draft_in_km(request, frame, x_sign=-1, fixed="  0  0  0\n\n")
    if frame.origin is None:
        turn = f", in axes turned by {frame.rotation_deg:g} degrees" * bool(frame.rotation_deg)
        draft.notes.insert(0, f"The grid's x points west: it is minus x_km{turn}.")
        return draft
    (west, east), (south, north) = _extent_deg(request)
    if (west < 1 and east > 0) or (south < 0 and north > -1):
        draft.warnings.append(
            "SIMUL2014 and SIMUL2023 take an angle's sign from its whole degrees, so a place "
            "within a degree south of the equator or east of Greenwich loses the sign. Check the x "
            "and y that the program prints for your stations."
        )
    origin = _origin_line(frame, frame.origin)
    draft.notes.insert(0, f"The first line of the station file is: {origin.strip()}")
    if request.with_stations and request.stations is not None:
        draft.renamed = fitting_names(request.stations["station"], 4)
        stations = request.stations.replace({"station": draft.renamed})
        draft.beside[".stns"] = "\n".join([origin, *_station_lines(stations, frame.origin[1]), ""])
    return draft

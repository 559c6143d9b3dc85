"""Travel times in 3-D: fields beside scikit-fmm, rays in checkerboards, and their derivatives."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import skfmm

from benchmarks.marching import Marcher
from benchmarks.timing import Figures
from explorer.projection import Projection
from workers.problem import EARTH_RADIUS_KM, Floats, Integers, Lattice, P, S
from workers.times.volume import (
    field_lattice,
    field_spacing_km,
    ray_step_km,
    solve_fields,
    trace_rays,
)
from workers.volume import Nodes, Volume

_BOX_KM = np.array([60, 60, 24])
_SURFACE_KM_S, _GRADIENT_PER_S = 4.0, np.array([0, 0, 0.15])
_SQUARE_KM = np.array([8, 8, 4])
_DEEPEST_EVENT_KM = 15
_N_STATIONS, _N_EVENTS = 16, 500
_FINE_SPACING_KM, _FINE_STEP_KM = 1 / 3, 0.25  # of the reference's fields and rays
_FRONT_KM = 2.5  # scikit-fmm starts from the true front at about this distance


def gradient_times_s(
    origin_km_s: float, gradient_per_s: Floats, start_km: Floats, end_km: Floats
) -> Floats:
    """The closed form for a velocity that is linear in position."""
    slope = np.linalg.norm(gradient_per_s)
    speeds = (origin_km_s + start_km @ gradient_per_s) * (origin_km_s + end_km @ gradient_per_s)
    distance_km = np.linalg.norm(end_km - start_km, axis=-1)
    return 2 / slope * np.arcsinh(slope * distance_km / (2 * np.sqrt(speeds)))


def checkerboard(nodes: Nodes, amplitude: float = 0.1) -> Volume:
    """A sinusoid with squares of 8 x 8 x 4 km, on Vp = 4 + 0.15 z."""
    position_km = nodes.position_km()
    pattern = np.cos(np.pi * position_km / _SQUARE_KM).prod(axis=-1)
    vp = (_SURFACE_KM_S + position_km @ _GRADIENT_PER_S) * (1 + amplitude * pattern)
    return Volume(nodes, np.array([vp, vp / 1.75]))


def _deepest_km(start_km: Floats, end_km: Floats) -> Floats:
    """Of rays in the gradient: arcs about the height at which the velocity would be zero."""
    height_km = _SURFACE_KM_S / _GRADIENT_PER_S[2]
    first_km, last_km = start_km[:, 2] + height_km, end_km[:, 2] + height_km
    apart_km = np.linalg.norm((end_km - start_km)[:, :2], axis=1)
    centre_km = np.clip((apart_km**2 + last_km**2 - first_km**2) / (2 * apart_km), 0, None)
    return np.where(centre_km < apart_km, np.hypot(centre_km, first_km) - height_km, end_km[:, 2])


def _nodes(*spacing_km: float) -> Nodes:
    return Nodes(*(np.arange(0, km + 1e-6, by) for km, by in zip(_BOX_KM, spacing_km, strict=True)))


def _least_seconds(*works: Callable[[], object]) -> Floats:
    """The CPU time of each, as the least of five turns."""
    seconds = np.empty((5, len(works)))
    for turn, number in np.ndindex(seconds.shape):
        start = time.process_time()
        works[number]()
        seconds[turn, number] = time.process_time() - start
    return seconds.min(axis=0)


def _errors(error_s: Floats) -> str:
    size_ms = 1000 * np.abs(error_s)
    rms_ms, rare_ms = np.sqrt(np.mean(size_ms**2)), np.percentile(size_ms, 99)
    return f"{rms_ms:.2f} / {rare_ms:.2f} / {size_ms.max():.1f} ms"


def _pairs(station_km: Floats, event_km: Floats) -> tuple[Integers, Floats]:
    source, event = np.divmod(np.arange(len(station_km) * len(event_km)), len(event_km))
    return source, event_km[event]


def fields(station_km: Floats, event_km: Floats) -> Figures:
    """Fields at 1 km. Bars: 8 times faster than scikit-fmm, and within 2 ms in the gradient."""
    nodes = _nodes(1, 1, 1)
    lattice, position_km = Lattice((0.0, 0.0, 0.0), 1.0, nodes.shape), nodes.position_km()
    exact_s = np.array([
        gradient_times_s(_SURFACE_KM_S, _GRADIENT_PER_S, at_km, position_km) for at_km in station_km
    ])  # fmt: skip
    start_s = _FRONT_KM / _SURFACE_KM_S
    for name, amplitude in ("checkerboard", 0.1), ("gradient", 0.0):
        volume = checkerboard(nodes, amplitude)
        solve = partial(solve_fields, volume, P, station_km, lattice)
        march = partial(skfmm.travel_time, exact_s[0] - start_s, volume.velocity_km_s[P], order=2)
        ours_s, theirs_s = _least_seconds(solve, march) / (len(station_km), 1)
        ours_ns, theirs_ns = 1e9 * ours_s / nodes.size, 1e9 * theirs_s / nodes.size
        figure = f"{ours_ns:.0f} ns against {theirs_ns:.0f}: {theirs_s / ours_s:.1f} times faster"
        yield f"{name}, a node and source", figure
    source, node_km = _pairs(station_km, position_km.reshape(-1, 3))
    error_s = solve().times_s(source, node_km) - exact_s.ravel()
    # The closed form does not hold where its ray would leave the box.
    clear_km = _BOX_KM[2] - _deepest_km(station_km[source], node_km)
    for name, is_judged in ("in the box", clear_km >= 0), ("a cell above its floor", clear_km >= 1):
        label = f"gradient, rays that stay {name} ({is_judged.mean():.0%})"
        yield label, _errors(error_s[is_judged])
    is_judged = is_judged.reshape(exact_s.shape)[0] & (exact_s[0] > start_s)
    yield "the same for scikit-fmm", _errors((march() + start_s - exact_s[0])[is_judged])


def rays(station_km: Floats, event_km: Floats) -> Figures:
    """Rays in a checkerboard of 10 %. Bars: 2.5 ms RMS, and 12 ms at the 99th percentile."""
    (source, end_km), points_km = _pairs(station_km, event_km), np.vstack([station_km, event_km])
    for spacings_km in (4, 4, 2), (1, 1, 1):
        volume = checkerboard(nodes := _nodes(*spacings_km))
        lattice = field_lattice(nodes, points_km, _FINE_SPACING_KM)
        fine = solve_fields(volume, P, station_km, lattice)
        true_s = trace_rays(volume, P, fine, source, end_km, step_km=_FINE_STEP_KM).time_s
        name = "nodes of {} x {} x {} km".format(*spacings_km)
        yield f"{name}: the reference's own field", _errors(fine.times_s(source, end_km) - true_s)
        usual_km = field_spacing_km(nodes, points_km)
        for spacing_km in sorted({usual_km, 1.0, 2.0}):
            step_km = ray_step_km(nodes, points_km) * spacing_km / usual_km
            own = solve_fields(volume, P, station_km, field_lattice(nodes, points_km, spacing_km))
            trace = partial(trace_rays, volume, P, own, source, end_km, step_km=step_km)
            traced, each_us = trace(), 1e6 * _least_seconds(trace)[0] / len(source)
            yield (
                f"  fields at {spacing_km:.2g} km{' (the default)' * (spacing_km == usual_km)}",
                f"{_errors(traced.time_s - true_s)}; {each_us:.1f} µs with derivatives; "
                f"{np.count_nonzero(traced.status)} of {len(source):,} unsound",
            )


def independent(station_km: Floats, event_km: Floats) -> Figures:
    """The same checkerboard on the sphere, against scikit-fmm's rays, relaxed by other code."""
    (source, end_km), points_km = _pairs(station_km, event_km), np.vstack([station_km, event_km])
    volume, projection = checkerboard(nodes := _nodes(4, 4, 2)), Projection(0.0, 0.0)
    # Around this centre on the equator, lines of nodes follow the meridians and parallels.
    centre_km = _BOX_KM * [0.5, 0.5, 0]
    x_km, y_km, depth_km = (nodes.position_km() - centre_km).reshape(-1, 3).T
    table = pd.DataFrame({
        "longitude": projection.to_degrees(x_km, 0 * y_km)[1],
        "latitude": projection.to_degrees(0 * x_km, y_km)[0], "depth_km": depth_km,
        "vp": volume.velocity_km_s[P].ravel(), "vs": volume.velocity_km_s[S].ravel(),
    })  # fmt: skip
    marcher = Marcher(table, projection, np.array([-centre_km, _BOX_KM - centre_km]), 0.5)
    with tempfile.TemporaryDirectory() as folder:
        marched = marcher.fields("P", station_km - centre_km, Path(folder))
        other_s = np.concatenate([
            marcher.times_s("P", field, at_km - centre_km, event_km - centre_km)
            for field, at_km in zip(marched, station_km, strict=True)
        ])  # fmt: skip
    for name, spacing_km, step_km in (
        ("the reference", _FINE_SPACING_KM, _FINE_STEP_KM),
        ("the default", field_spacing_km(nodes, points_km), ray_step_km(nodes, points_km)),
    ):
        lattice = field_lattice(nodes, points_km, spacing_km, EARTH_RADIUS_KM)
        own = solve_fields(volume, P, station_km, lattice, EARTH_RADIUS_KM)
        traced = trace_rays(volume, P, own, source, end_km, step_km=step_km, derivatives=False)
        yield f"nodes of 4 x 4 x 2 km: {name}", _errors(traced.time_s - other_s)


def derivatives(station_km: Floats, event_km: Floats) -> Figures:
    """Derivatives against central differences, as shares of the differences' RMS."""
    (source, end_km), points_km = _pairs(station_km, event_km), np.vstack([station_km, event_km])
    volume, rng = checkerboard(nodes := _nodes(4, 4, 2)), np.random.default_rng(0)
    lattice = field_lattice(nodes, points_km, field_spacing_km(nodes, points_km))
    trace = partial(
        trace_rays, phase=P, fields=solve_fields(volume, P, station_km, lattice), source=source,
        step_km=ray_step_km(nodes, points_km),
    )  # fmt: skip
    traced, ln_change = trace(volume, end_km=end_km), rng.normal(0, 0.002, nodes.shape)
    shift_km = rng.normal(0, 0.02, end_km.shape)
    assert traced.sensitivity is not None
    for name, ln_by, km_by, foreseen_s in (
        ("velocities changed by 0.2 %", ln_change, 0.0, traced.sensitivity @ ln_change.ravel()),
        ("events moved by 20 m", 0.0, shift_km, np.sum(traced.gradient_s_km * shift_km, axis=1)),
    ):
        plus_s, minus_s = (
            trace(
                Volume(nodes, volume.velocity_km_s * np.exp(sign * ln_by)),
                end_km=end_km + sign * km_by,
            ).time_s
            for sign in (1, -1)
        )
        found_s = (plus_s - minus_s) / 2
        percent = 100 * np.abs(foreseen_s - found_s) / np.sqrt(np.mean(found_s**2))
        yield (
            name,
            "median {:.2f} %, 99th percentile {:.1f} %".format(*np.percentile(percent, [50, 99])),
        )


def main(arguments: list[str]) -> int:
    """Print each part's figures as they come."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark volume", description=__doc__)
    parser.add_argument("--seed", type=int, default=3, help="of the stations and events")
    rng = np.random.default_rng(parser.parse_args(arguments).seed)
    station_km = rng.uniform([5, 5, 0], [55, 55, 1], (_N_STATIONS, 3))
    event_km = rng.uniform([5, 5, 2], [55, 55, _DEEPEST_EVENT_KM], (_N_EVENTS, 3))
    print("CPU time on one core. Errors are RMS / 99th percentile / largest.")
    for part in fields, rays, independent, derivatives:
        print(f"\n{part.__doc__}")
        for label, figure in part(station_km, event_km):
            print(f"  {label:<56} {figure}", flush=True)
    return 0

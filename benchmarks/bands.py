"""How often the bands of `velsweep sample` hold a hidden Earth, and how wide they are."""

import argparse
import tempfile
import time
import warnings
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

import velsweep
from benchmarks.earths import generation
from benchmarks.earths.kinds import KINDS
from benchmarks.earths.rays import Floats
from benchmarks.exploring import print_header, print_row
from benchmarks.marching import Marcher
from explorer.projection import Projection

# Earth number n is of kind n // 2, and has 3-D structure if n is odd.
KINDS_USED = ("crust", "crust_delays", "basin", "slow_zone", "volcano")
N_EVENTS = 150
NAMES = {"vp": "Vp", "vs": "Vs", "vp_vs": "Vp/Vs"}

_RMS = (0.015, 0.03)  # of the sideways changes of Vp
_LENGTH = (0.08, 0.2)  # their correlation length across, in network widths
_FLATTENING = 2.0  # that over their length in depth
_WAVES, _TABLE_STEPS, _MARCHING_NODES = 200, 36, 60_000
_EXPLORE_MINUTES = 0.15


def _random_field(position_km: Floats, length_km: float, rng: Generator) -> Floats:
    """Smooth, with a variance of one."""
    wavenumber = rng.normal(size=(3, _WAVES)) * np.array([[1], [1], [_FLATTENING]]) / length_km
    phase = (position_km @ wavenumber + rng.uniform(0, 2 * np.pi, _WAVES)).astype(np.float32)
    return np.cos(phase).sum(axis=1) * np.sqrt(2 / _WAVES)


def _marcher(
    model: pd.DataFrame, projection: Projection, box_km: Floats, rng: Generator
) -> Marcher:
    """Of the 1-D model times a random field. Vs follows Vp, and has a part of its own."""
    latitudes, _ = projection.to_degrees(0.0, 1.3 * box_km[:, 1])
    _, longitudes = projection.to_degrees(1.3 * box_km[:, 0], 0.0)
    row_km = model["depth_km"].to_numpy() + 1e-5 * np.arange(len(model))
    planes = [np.linspace(ends[0], ends[1], _TABLE_STEPS + 1) for ends in (latitudes, longitudes)]
    planes.append(np.union1d(row_km, np.linspace(box_km[0, 2], box_km[1, 2], _TABLE_STEPS)))
    names = ["latitude", "longitude", "depth_km"]
    table = pd.MultiIndex.from_product(planes, names=names).to_frame(index=False)
    position_km = np.column_stack([projection.table_km(table), table["depth_km"]])
    size, length_km = rng.uniform(*_RMS), rng.uniform(*_LENGTH) * np.ptp(box_km[:, 0])
    shared, own = (size * _random_field(position_km, length_km, rng) for _ in range(2))
    for name, change in (("vp", shared), ("vs", shared + own / 2)):
        table[name] = np.interp(table["depth_km"], row_km, model[name]) * np.exp(change)
    spacing_km = float(np.cbrt(np.ptp(box_km, axis=0).prod() / _MARCHING_NODES))
    return Marcher(table, projection, box_km, spacing_km)


def generate(number: int, seed: int, folder: Path) -> Path:
    """Write picks.csv and stations.csv, and beside them the 1-D model that is to be found."""
    name = KINDS_USED[number // 2 % len(KINDS_USED)]
    kind = replace(KINDS[name], n_events=(N_EVENTS, N_EVENTS))
    rng = np.random.default_rng([seed, number, zlib.crc32(name.encode())])
    width_km, tables, (stations_km, events_km), centre = generation.draw_setting(kind, rng)
    model, times_s = tables["true_model"], generation.layered_times(tables)
    if number % 2:
        assert centre is not None
        places_km = np.vstack([stations_km, events_km])
        box_km = np.array([places_km.min(axis=0), places_km.max(axis=0)])
        box_km[1, 2] = max(box_km[1, 2], model["depth_km"].max())
        marcher = _marcher(model, Projection(centre[1], centre[0]), box_km, rng)

        def times_s(
            phase: str, event: NDArray[np.intp], station: NDArray[np.intp], _: Floats
        ) -> Floats:
            time_s = np.empty(len(event))
            with tempfile.TemporaryDirectory() as cache:
                for n, field in enumerate(marcher.fields(phase, stations_km, Path(cache))):
                    own = station == n
                    if own.any():
                        time_s[own] = marcher.times_s(
                            phase, field, stations_km[n], events_km[event[own]]
                        )
            return time_s

    picks = generation.draw_picks(kind, width_km, tables, times_s, rng)
    return generation.write_tables({**tables, "picks": picks}, folder)


def score(folder: Path, samples: velsweep.Samples) -> dict[str, float]:
    """Over the depths that the events span: the % that the bands hold, and median widths in %."""
    event_km = pd.read_csv(folder / "true_events.csv")["depth_km"]
    model, found = pd.read_csv(folder / "true_model.csv"), {}
    for level in (95, 50):
        bands = samples.bands(level)
        bands = bands[bands["depth_km"].between(event_km.min(), event_km.max())]
        vp, vs = (np.interp(bands["depth_km"], model["depth_km"], model[v]) for v in ("vp", "vs"))
        for name, truth in zip(NAMES, (vp, vs, vp / vs), strict=True):
            low, high = bands[f"{name}_low"], bands[f"{name}_high"]
            found[f"{name}_{level}"] = 100 * ((low <= truth) & (truth <= high)).mean()
            found[f"{name}_width_{level}"] = 100 * ((high - low) / bands[name]).median()
    return found


def _cells(row: "dict[str, float] | pd.Series") -> list[str]:
    forms = (("95", ".0f"), ("50", ".0f"), ("width_95", ".1f"))
    return [", ".join(f"{row[f'{name}_{key}']:{form}}" for name in NAMES) for key, form in forms]


def main(argv: list[str] | None = None) -> int:
    """Print a row as each Earth is done. The status is 1 if the coverage misses its bars."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark bands", description=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--earths", type=int, nargs="+", default=range(40), metavar="N")
    parser.add_argument("--folder", type=Path, help="keep the Earths here, and carry on from them")
    parser.add_argument("--most-draws", type=int, default=12_000, help="passed on to sample")
    arguments = parser.parse_args(argv)
    columns = ["In the 95 % band", "In the 50 % band", "Width of the 95 % band (%)"]
    print(
        f"Each cell has {', '.join(NAMES.values())}. Times are of a core, for what was not kept.\n"
    )
    print_header(["Earth", *columns, "Converged", "Time (s)"])
    rows = []
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        for number in arguments.earths:
            folder = (arguments.folder or Path(scratch)) / f"{arguments.seed}-{number}"
            if not (folder / "picks.csv").exists():
                generate(number, arguments.seed, folder)
            files, explored = (folder / "picks.csv", folder / "stations.csv"), folder / "explored"
            if not (explored / "report.html").exists():
                velsweep.explore(
                    *files, explored, minutes=_EXPLORE_MINUTES, progress=False, workers=1
                )
            start_s = time.process_time()
            samples = velsweep.sample(
                explored,
                folder / "samples.zarr",
                most_draws=arguments.most_draws,
                progress=False,
                workers=1,
            )
            time_s, is_3d = time.process_time() - start_s, bool(number % 2)
            rows.append(score(folder, samples) | {"3d": is_3d, "converged": samples.converged})
            label = f"{number}: {KINDS_USED[number // 2 % len(KINDS_USED)]}{', 3-D' * is_3d}"
            print_row(
                [
                    label,
                    *_cells(rows[-1]),
                    "yes" if samples.converged else "**no**",
                    f"{time_s:.0f}",
                ]
            )
    table = pd.DataFrame(rows)
    for label, part in (("1-D", table[~table["3d"]]), ("3-D", table[table["3d"]]), ("all", table)):
        print_row(
            [
                f"mean of {label}",
                *_cells(part.mean()),
                f"{part['converged'].sum()} of {len(part)}",
                "",
            ]
        )
    means = table.mean()
    return int(
        not all(90 <= means[f"{n}_95"] <= 99 and 40 <= means[f"{n}_50"] <= 65 for n in NAMES)
    )


if __name__ == "__main__":
    raise SystemExit(main())

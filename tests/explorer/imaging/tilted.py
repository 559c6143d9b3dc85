"""A small network over a tilted gradient, in which travel times have a closed form."""

import numpy as np
import pandas as pd

import velsweep
from explorer.projection import Projection

AROUND = Projection(-23.4, -66.5)
AT_ORIGIN_KM_S = np.array([5.0, 2.85])
SLOPE_PER_S = np.array([[0.03, 0.0, 0.1], [0.017, 0.012, 0.06]])  # of Vp and Vs: east, north, down
EPOCH = pd.Timestamp("2020-01-01", tz="UTC")


def velocity(phase, position_km):
    return AT_ORIGIN_KM_S[phase] + np.sum(SLOPE_PER_S[phase] * position_km, axis=-1)


def travel_s(phase, one_km, other_km):
    slope = np.linalg.norm(SLOPE_PER_S[phase], axis=-1)
    squared_km2 = np.sum((one_km - other_km) ** 2, axis=-1)
    ends = velocity(phase, one_km) * velocity(phase, other_km)
    return np.arccosh(1 + slope**2 * squared_km2 / (2 * ends)) / slope


def write_study(folder, n_events=60, phases=(0, 1), n_shots=0, late_s=0.0, extra=""):
    """Writes settings, their files and a 1-D start, and returns the true events.

    The first station's clock is `late_s` late, and the second lies in a borehole.
    """
    rng = np.random.default_rng(0)
    across_km = np.linspace(-11, 11, 4)
    sensor_km = np.array([(x, y, 0) for x in across_km for y in across_km])[::-1]
    sensor_km += rng.uniform([-1.5, -1.5, -1.0], [1.5, 1.5, -0.2], sensor_km.shape)
    sensor_km[1, 2] = 0.8
    names = np.array([f"S{n}" for n in range(len(sensor_km))])
    stations = {"station": names, **AROUND.columns(*sensor_km.T[:2])}
    stations = pd.DataFrame({**stations, "elevation_m": -1000 * sensor_km[:, 2]})
    stations.to_csv(folder / "stations.csv", index=False)

    event_km = rng.uniform([-9, -9, 1], [9, 9, 9], (n_events, 3))
    events = pd.DataFrame(
        {
            "event": [f"e{n}" for n in range(n_events)],
            "time": EPOCH + pd.to_timedelta(np.arange(n_events), "min"),
            **AROUND.columns(*event_km.T[:2]),
            "depth_km": event_km[:, 2],
        }
    )
    event, station, phase = (
        axis.ravel() for axis in np.meshgrid(range(n_events), range(len(names)), phases)
    )
    sigma_s = 0.01 * (1 + phase)
    time_s = travel_s(phase, event_km[event], sensor_km[station]) + late_s * (station == 0)
    picks = {
        "event": events["event"].to_numpy()[event],
        "station": names[station],
        "phase": np.array(["P", "S"])[phase],
        "time": events["time"].array[event] + pd.to_timedelta(rng.normal(time_s, sigma_s), "s"),
        "sigma_s": sigma_s,
    }
    pd.DataFrame(picks).to_csv(folder / "picks.csv", index=False)
    events[:n_shots].to_csv(folder / "shots.csv", index=False)
    (folder / "start.csv").write_text("depth_km,vp,vs\n-1,4.9,2.79\n15,6.5,3.75\n")
    shots = 'shots = "shots.csv"\n' if n_shots else ""
    (folder / "study.toml").write_text(
        f'[data]\npicks = "picks.csv"\nstations = "stations.csv"\n{shots}'
        f"[volume]\ndepth_km = [-1, 14]\nspacing_km = 0.5\n{extra}"
    )
    return events


def worst_error(model, phase):
    """The largest relative error of a model amid the events."""
    position_km = np.random.default_rng(1).uniform([-7, -7, 2], [7, 7, 6], (200, 3))
    found = model.velocity("PS"[phase], *AROUND.to_degrees(*position_km.T[:2]), position_km[:, 2])
    return np.abs(found / velocity(phase, position_km) - 1).max()


def event_errors_km(hypocentres, events):
    true = events.set_index("event").loc[hypocentres["event"]]
    level_km = AROUND.table_km(hypocentres) - AROUND.table_km(true)
    down_km = hypocentres["depth_km"].to_numpy() - true["depth_km"].to_numpy()
    return np.linalg.norm(np.column_stack([level_km, down_km]), axis=1)


def invert(folder, store="tomo.zarr", progress=False, client=None, **keys):
    return velsweep.tomography(
        folder / "study.toml", folder / store, model=folder / "start.csv", settings=keys,
        progress=progress, client=client,
    )  # fmt: skip

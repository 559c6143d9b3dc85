"""A made-up network like that of the western Corinth Rift, in the model published for it."""

from typing import Any

import numpy as np
import pandas as pd

from explorer.projection import Projection
from explorer.synthetic.catalogue import PickErrors, Synthetic, event_table, make_picks
from explorer.velocity_model import VelocityModel
from workers.problem import Floats
from workers.profiles import medium_of_nodes

# Noble, Gesret, Lyon-Caen and Deschamps (2022): depth in km, and the value there.
TRUE_VP = {0.0: 4.25, 2.0: 4.25, 4.0: 5.4, 6.0: 6.05, 8.0: 6.3}
TRUE_VP_VS = {0.0: 1.86, 8.0: 1.78}
_VP_RANGES = ((3.75, 4.85), (3.95, 4.85), (5.0, 5.8), (5.75, 6.25), (6.1, 6.5))
# Rigo and others (1996), the model in use before: layer tops in km, and Vp.
_REFERENCE_VP = {0.0: 4.8, 4.0: 5.2, 7.2: 5.8, 8.2: 6.1, 10.4: 6.3, 15.0: 6.5, 30.0: 7.0}
_REFERENCE_VP_VS = 1.8

_CENTER = Projection(38.32, 22.02)
_NETWORK_RADIUS_KM = 20.0
_EVENT_BOX_KM = ((-12.0, -8.0, 3.0), (12.0, 8.0, 11.0))
# Per phase: the share of stations that pick it, and the range of its uncertainty in s.
_PHASES = {"P": (20 / 22, (0.01, 0.03)), "S": (17 / 22, (0.02, 0.07))}


def corinth_model() -> VelocityModel:
    """The published model."""
    vp_depth_km, vp = np.array(list(TRUE_VP.items())).T.copy()
    vp_vs_depth_km, vp_vs = np.array(list(TRUE_VP_VS.items())).T.copy()
    return VelocityModel.from_medium(medium_of_nodes(vp_depth_km, vp, vp_vs_depth_km, vp_vs, False))


def _published_settings() -> dict[str, dict[str, Any]]:
    return {
        "volume": {
            "center": {"latitude": _CENTER.latitude, "longitude": _CENTER.longitude},
            "size_km": [47, 47],
            "depth_km": [-1, 17],
            "spacing_km": 0.1,
        },
        "models": {
            "shape": "gradient",
            "increasing": True,
            "vp": [
                {"depth_km": depth_km, "min": low, "max": high, "step": 0.1}
                for depth_km, (low, high) in zip(TRUE_VP, _VP_RANGES, strict=True)
            ],
            "vp_vs": [
                {"depth_km": depth_km, "min": 1.7, "max": 1.9, "step": 0.02}
                for depth_km in TRUE_VP_VS
            ],
        },
    }


def _sunflower_km(count: int, rng: np.random.Generator) -> Floats:
    """Points that cover a disc evenly, a little disturbed."""
    number = np.arange(count)
    radius_km = _NETWORK_RADIUS_KM * np.sqrt((number + 0.5) / count)
    angle = number * np.pi * (3 - np.sqrt(5)) + rng.uniform(0, 2 * np.pi)
    even_km = radius_km[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return even_km + rng.uniform(-1.5, 1.5, even_km.shape)


def _pattern(events: pd.Series, stations: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Which station picks which phase of each event, and how well."""
    order = rng.random((len(events), len(stations))).argsort(axis=1)
    parts = []
    for phase, (share, sigma_range_s) in _PHASES.items():
        picking = order[:, : round(share * len(stations))]
        part = {
            "event": np.repeat(events.to_numpy(), picking.shape[1]),
            "station": stations.to_numpy()[picking.ravel()],
            "phase": phase,
            "sigma_s": rng.uniform(*sigma_range_s, picking.size).round(3),
        }
        parts.append(pd.DataFrame(part))
    return pd.concat(parts).sort_values(["event", "station", "phase"])


def corinth_like(
    n_events: int = 193,
    n_stations: int = 22,
    seed: int = 0,
    model: VelocityModel | None = None,
    noise: float = 1.0,
    delay_s: float = 0.0,
    outlier_fraction: float = 0.0,
) -> Synthetic:
    """Picks of the published study's kind; its settings span that study's 2,159,850 models."""
    errors = PickErrors(noise, delay_s, outlier_fraction)
    model = model or corinth_model()
    station_rng, event_rng, pattern_rng, error_rng = np.random.default_rng(seed).spawn(4)
    stations = pd.DataFrame(
        {
            "station": [f"ST{number + 1:02d}" for number in range(n_stations)],
            **_CENTER.columns(*_sunflower_km(n_stations, station_rng).T),
            "elevation_m": (800 * station_rng.random(n_stations) ** 2).round(),
        }
    ).round(5)
    events = event_table(event_rng.uniform(*_EVENT_BOX_KM, (n_events, 3)), _CENTER)
    pattern = _pattern(events["event"], stations["station"], pattern_rng)
    picks, delays = make_picks(pattern, stations, events, model, _CENTER, errors, error_rng)
    reference = pd.DataFrame({"top_km": list(_REFERENCE_VP), "vp": list(_REFERENCE_VP.values())})
    reference["vs"] = (reference["vp"] / _REFERENCE_VP_VS).round(3)
    return Synthetic(
        picks, stations, events, delays, model, _published_settings(), {"reference": reference}
    )

"""How far the events of a study lie from the truth, against the least that the picks allow."""

import hashlib
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import velsweep
from benchmarks.earths.generation import separation_km
from benchmarks.earths.rays import Floats

BAR_FACTOR, BAR_MARGIN_KM = 1.5, 0.05
_SPHERE_FROM_KM = 120.0  # across the network
_INPUTS = ("picks.csv", "stations.csv", "true_model.csv", "true_delays.csv")


@dataclass(frozen=True)
class Score:
    """Median 3-D errors of hypocentres, and RMS errors of the model where the events lie."""

    error_km: float
    floor_km: float
    located_fraction: float
    vp_error_km_s: float
    vp_vs_error: float

    @property
    def bar_km(self) -> float:
        """The largest error that passes."""
        return BAR_FACTOR * self.floor_km + BAR_MARGIN_KM

    @property
    def passed(self) -> bool:
        """Whether the error is within the bar."""
        return self.error_km <= self.bar_km


def errors_km(folder: Path, hypocentres: pd.DataFrame) -> Floats:
    """Each true event's distance from its location: infinite if it has none."""
    truth = pd.read_csv(folder / "true_events.csv", index_col="event")
    found = hypocentres.set_index("event").reindex(truth.index)
    error_km = np.hypot(separation_km(truth, found), found["depth_km"] - truth["depth_km"])
    return np.nan_to_num(np.asarray(error_km), nan=np.inf)


def _floor_settings(folder: Path) -> velsweep.Settings:
    """Huber's norm, in a volume that reaches from the highest ground to well below the events."""
    stations = pd.read_csv(folder / "stations.csv")
    first, second = np.triu_indices(len(stations), 1)
    width_km = float(separation_km(stations.iloc[first], stations.iloc[second]).max())
    top_km = float(pd.read_csv(folder / "true_model.csv")["depth_km"].min())
    deepest_km = float(pd.read_csv(folder / "true_events.csv")["depth_km"].max())
    volume: dict[str, object] = {
        "size_km": [1.6 * width_km] * 2,
        "depth_km": [top_km, top_km + 1.5 * (deepest_km - top_km)],
    }
    if width_km > _SPHERE_FROM_KM:
        volume["earth"] = "sphere"
    return velsweep.Settings.model_validate(
        {
            "data": {"picks": folder / "picks.csv", "stations": folder / "stations.csv"},
            "volume": volume,
            "misfit": {"norm": "huber"},
        }
    )


def floor_km(folder: Path) -> float:
    """The median error in the true model with the true delays; its hypocentres are kept."""
    settings = _floor_settings(folder.resolve())
    digest = hashlib.sha256(settings.volume.model_dump_json(exclude_unset=True).encode())
    for name in _INPUTS:
        digest.update((folder / name).read_bytes())
    kept = folder / f"floor-{digest.hexdigest()[:8]}.csv"
    if not kept.exists():
        with warnings.catch_warnings(action="ignore", category=velsweep.VelsweepWarning):
            catalogue = velsweep.locate(
                settings, folder / "true_model.csv", folder / "true_delays.csv", select=False
            )
        catalogue.write(kept)
    return float(np.median(errors_km(folder, pd.read_csv(kept))))


def model_errors(folder: Path, model_path: Path) -> tuple[float, float]:
    """RMS errors of Vp and of Vp/Vs, between the shallowest and the deepest event."""
    event_km = pd.read_csv(folder / "true_events.csv")["depth_km"]
    depth_km = np.linspace(event_km.min(), event_km.max(), 400)
    profiles = []
    for path in (folder / "true_model.csv", model_path):
        model = velsweep.read_model(path)
        assert isinstance(model, velsweep.VelocityModel)
        vp = model.velocity("P", depth_km)
        profiles.append(np.array([vp, vp / model.velocity("S", depth_km)]))
    vp_error, vp_vs_error = np.sqrt(np.mean((profiles[1] - profiles[0]) ** 2, axis=1))
    return float(vp_error), float(vp_vs_error)


def score(folder: str | Path, explored: str | Path) -> Score:
    """Score a folder of `velsweep explore` against the hidden Earth in `folder`."""
    folder, explored = Path(folder), Path(explored)
    error_km = errors_km(folder, pd.read_csv(explored / "hypocentres.csv"))
    return Score(
        float(np.median(error_km)),
        floor_km(folder),
        float(np.isfinite(error_km).mean()),
        *model_errors(folder, explored / "model.csv"),
    )

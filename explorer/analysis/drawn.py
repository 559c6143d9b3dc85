"""The models in a store of `sample`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from explorer.store import SampleStore
from explorer.study import DELAY_COLUMNS
from explorer.velocity_model import VelocityModel


def drawn_model(arrays: Mapping[str, np.ndarray], chain: int, draw: int) -> VelocityModel:
    """One model of the group `models`."""
    from workers.inversion.sampling import chords

    rows = np.array([arrays[f"row_{name}"][chain, draw] for name in ("depth_km", "vp", "vp_vs")])
    rows = np.ascontiguousarray(rows[:, np.isfinite(rows[0])])
    return VelocityModel.from_rows(*chords(rows[0], np.log(rows[1:])))


def evenly_drawn(store: SampleStore, count: int) -> list[tuple[VelocityModel, pd.DataFrame]]:
    """Models from all along the chains, each with its own station delays."""
    models, posterior = (store.result(name)[0] for name in ("models", "posterior"))
    shape = models["row_vp"].shape[:2]
    numbers = np.unique(np.linspace(0, shape[0] * shape[1] - 1, count).astype(int))
    stations = pd.DataFrame({"station": posterior["station"].tolist()})
    return [
        (
            drawn_model(models, chain, draw),
            stations.assign(**{name: posterior[name][chain, draw] for name in DELAY_COLUMNS}),
        )
        for chain, draw in zip(*np.unravel_index(numbers, shape), strict=True)
    ]

"""An appraisal in words."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from explorer.appraisal.findings import FITTING_RMS, START_KINDS
from explorer.wording import counted, number

if TYPE_CHECKING:
    import xarray as xr

F_TEST_ASSUMES = (
    "The F-test takes residuals as independent and the problem as linear. Residuals at a station "
    "are not independent, so it flatters 3-D: the gain on held-out events is the stricter test."
)
_STARTS = {"starts": "starts from the sweep", "random_starts": "random starts"}
_TITLES = {
    "spike": "spike, against its theory",
    "own": "own synthetics",
    "model": "your model",
    "halves": "even against odd events",
}
_POOR_CORRELATION = 0.5
_MOST_SPREAD_PERCENT = 2.0


def score_cells(tests: pd.DataFrame) -> pd.DataFrame:
    """The table of tests, as text."""
    return pd.DataFrame(
        {
            "test": tests["test"].replace(_TITLES),
            "phase": tests["phase"],
            "correlation": [number(value, ".2f") for value in tests["correlation"]],
            "amplitude": [number(value, ".2f") for value in tests["amplitude"]],
            "events off (km)": [number(value, "#.2g") for value in tests["event_error_km"]],
        }
    )


def start_cells(starts: pd.DataFrame) -> pd.DataFrame:
    """The table of other starts, as text."""
    return pd.DataFrame(
        {
            "start": starts["start"],
            "RMS (s)": [f"{value:#.3g}" for value in starts["rms_s"]],
            "fits": ["yes" if fits else "no" for fits in starts["fits"]],
            "Vp off (%)": [f"{value:.1f}" for value in starts["vp_percent"]],
            "Vs off (%)": [f"{value:.1f}" for value in starts["vs_percent"]],
            "events deeper (km)": [f"{value:z.2f}" for value in starts["deeper_km"]],
        }
    )


def _of_phase(dataset: "xr.Dataset", name: str) -> str:
    is_resolved = dataset[f"resolution_{name}"].to_numpy() >= dataset.attrs["resolved_above"]
    if not is_resolved.any():
        return f"{name.title()} is resolved at no node."
    diagonal, spread_km, leakage, error = (
        np.median(dataset[f"{field}_{name}"].to_numpy()[is_resolved])
        for field in ("resolution", "spread", "leakage", "error")
    )
    top_km, bottom_km = dataset["depth"].to_numpy()[is_resolved.any(axis=(1, 2))][[0, -1]]
    return (
        f"{name.title()} is resolved at {counted(int(is_resolved.sum()), 'node')}, from "
        f"{top_km:zg} to {bottom_km:zg} km. Their median resolution is {diagonal:.2f}, spread "
        f"{number(spread_km, '#.2g')} km, leakage {leakage:.2f} and standard error "
        f"{100 * error:.1f} %."
    )


def summary(dataset: "xr.Dataset", starts: pd.DataFrame, facts: dict[str, Any]) -> list[str]:
    """The resolution, the F-test and the spread over starts."""
    how = "is exact"
    if not facts["is_exact"]:
        how = (
            f"is estimated: its diagonal to +- {facts['resolution_error']:.2g}, and spreads and "
            f"errors to about {100 * facts['spread_error']:.0f} %"
        )
    chance = facts["f_probability"]
    lines = [
        f"The resolution matrix {how}. The picks decide {facts['n_resolved']:,.0f} unknowns, and a "
        f"node counts as resolved from {facts['resolved_above']:g}.",
        *(_of_phase(dataset, name) for name in ("vp", "vs")),
        f"Against 1-D with station terms, F is {facts['f_ratio']:.3g} on "
        f"{facts['f_extra_unknowns']:,.0f} and {facts['f_spare_picks']:,.0f} degrees of freedom "
        f"(p {'< 1e-9' if chance < 1e-9 else f'= {chance:.2g}'}). {F_TEST_ASSUMES}",
    ]
    for kind in START_KINDS:
        if f"{kind}_spread_percent" in facts:
            fits = starts["fits"][starts["kind"] == kind]
            lines.append(
                f"{fits.sum()} of {len(fits)} {_STARTS[kind]} fit. Where resolved, they agree to "
                f"{facts[f'{kind}_spread_percent']:.1f} % (median), and to "
                f"{facts[f'{kind}_spread_95_percent']:.1f} % at 95 % of the nodes. Less each "
                f"depth's mean, they agree to {facts[f'{kind}_lateral_spread_percent']:.1f} %."
            )
    return lines


def what_to_distrust(tests: pd.DataFrame, starts: pd.DataFrame, facts: dict[str, Any]) -> list[str]:
    """The warnings."""
    notes = []
    for row in tests.itertuples():
        name = f"V{str(row.phase).lower()}"
        if row.test == "checkerboard" and not row.n_nodes:
            notes.append(f"The picks resolve {name} at no node. Do not interpret its anomalies.")
        elif row.test == "checkerboard" and row.correlation < _POOR_CORRELATION:
            notes.append(
                f"The checkerboard of {name} comes back with a correlation of "
                f"{row.correlation:.2f}. Do not interpret bodies as small as its cells, and try a "
                "larger --cell-km."
            )
        elif row.test == "halves" and row.correlation < _POOR_CORRELATION:
            notes.append(
                f"Odd and even events give anomalies of {name} that correlate at only "
                f"{row.correlation:.2f}, so much of the image is noise."
            )
    for kind, fits in starts.groupby("kind")["fits"]:
        if fits.sum() < 2:
            notes.append(
                f"{fits.sum()} of {len(fits)} {_STARTS[str(kind)]} ended within "
                f"{100 * (FITTING_RMS - 1):.0f} % of the result's RMS, so they show no spread."
            )
    if facts.get("starts_worst_spread_percent", 0) > _MOST_SPREAD_PERCENT:
        notes.append(
            "Starts from the sweep fit equally well with velocities that differ, most at a depth "
            f"of {facts['starts_worst_depth_km']:zg} km: by "
            f"{facts['starts_worst_spread_percent']:.1f} %. Trust the lateral anomalies there more "
            "than the velocities themselves."
        )
    return notes

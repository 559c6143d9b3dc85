"""A located catalogue as tables."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Generic

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.errors import InputError
from explorer.location.quakeml import check_station_names, write_quakeml
from explorer.location.volume import (
    cut_residuals_in,
    lowering_warnings,
    outside_warnings,
    ray_warnings,
)
from explorer.study import (
    DELAY_COLUMNS,
    Residuals,
    Study,
    cut_residuals_s,
    fixed_delays,
    ground_warnings,
    input_files,
    is_above_ground,
    residual_summary,
    station_advice,
)
from explorer.study.preliminary import gap_deg
from explorer.volume_model import Model, VolumeModel
from explorer.wording import counted, listing
from explorer.writers import check_outputs, write_table
from workers.location import Locations
from workers.problem import FACES, Floats, P

_QUAKEML_SUFFIXES = (".xml", ".qml", ".quakeml")


@dataclass(frozen=True, eq=False)
class Catalogue(Generic[Model]):
    """Events located in one model. docs/locate.md describes the columns."""

    hypocentres: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(repr=False)
    delays: pd.DataFrame = field(repr=False)  # as used: observed = origin + travel time + delay
    model: Model = field(repr=False)
    study: Study = field(repr=False)
    misfit: float
    # Of the picks that [select] cut from these events; None if the study does not keep them.
    cut_residual_s: Floats | None = field(default=None, repr=False)
    inputs: tuple[Path, ...] = field(default=(), repr=False)  # read besides the study's files
    is_unsound: NDArray[np.bool_] | None = field(default=None, repr=False)  # each 3-D ray
    is_lowered: NDArray[np.bool_] | None = field(default=None, repr=False)  # out of the air

    def summary(self) -> dict[str, Any]:
        """Totals over the catalogue. Only `weighted_rms_s` is weighted.

        Returns
        -------
        dict
            Counts, the misfit, RMS residuals in s, and the mean depth in km. The keys with `all`
            count the picks that [select] cut from these events too.

        Examples
        --------
        >>> catalogue.summary()["weighted_rms_s"]
        """
        residual_s = self.residuals["residual_s"]
        residuals = Residuals(residual_s.to_numpy(), self.cut_residual_s)
        mean_square = (residual_s**2).groupby(self.residuals["phase"]).mean()
        return {
            "n_events": len(self.hypocentres),
            "n_picks": len(self.residuals),
            "misfit": self.misfit,
            **residual_summary(self.study.problem, residuals),
            "p_rms_s": float(np.sqrt(mean_square.get("P", np.nan))),
            "s_rms_s": float(np.sqrt(mean_square.get("S", np.nan))),
            "mean_depth_km": float(self.hypocentres["depth_km"].mean()),
            "n_on_edge": int(self.hypocentres["on_edge"].sum()),
            "n_multimodal": int(self.hypocentres["multimodal"].sum()),
            "n_above_ground": int(self.hypocentres["above_ground"].sum()),
        }

    def warnings(self) -> list[str]:
        """Events on the volume's faces or above the ground, and residuals that need terms.

        In a 3-D model, also what lies outside it, events kept below the ground, and unsound rays.

        Returns
        -------
        list of str
            A sentence or two for each.

        Examples
        --------
        >>> print(*catalogue.warnings())
        """
        notes = []
        for face in FACES:
            events = self.hypocentres["event"][self.hypocentres["edge"].str.contains(face)]
            if len(events):
                setting = "depth_km" if face in ("top", "bottom") else "size_km"
                notes.append(
                    f"{len(events):,} of {counted(len(self.hypocentres), 'event')} "
                    f"{'lies' if len(events) == 1 else 'lie'} on the volume's "
                    f"{face} face ({listing(events)}). If they can lie beyond it, widen "
                    f"[volume] {setting}."
                )
        notes += ground_warnings(self.study, self.hypocentres["above_ground"].to_numpy())
        if isinstance(self.model, VolumeModel):
            notes += outside_warnings(self.model, self.study.stations, self.hypocentres)
        if self.is_lowered is not None:
            notes += lowering_warnings(self.hypocentres["event"], self.is_lowered)
        if self.is_unsound is not None:
            notes += ray_warnings(self.residuals["event"], self.is_unsound)
        # Delays that were given take the place of terms, so setting those would change nothing.
        if np.array_equal(self.delays[DELAY_COLUMNS], fixed_delays(self.study)):
            notes += station_advice(self.study.problem, self.residuals["residual_s"].to_numpy())
        return notes

    def write(self, path: str | PathLike[str]) -> None:
        """Write the hypocentres as CSV; to a name ending in .xml, as QuakeML with their picks.

        Parameters
        ----------
        path
            The file, which may not be an input.

        Examples
        --------
        >>> catalogue.write("hypocentres.xml")
        """
        self._check_output(path)
        check_format(path, self.study)
        if Path(path).suffix.lower() in _QUAKEML_SUFFIXES:
            write_quakeml(self.hypocentres, self.residuals, path)
        else:
            write_table(rounded(self.hypocentres), path)

    def write_residuals(self, path: str | PathLike[str]) -> None:
        """Write one row per pick as CSV.

        Parameters
        ----------
        path
            The file, which may not be an input.

        Examples
        --------
        >>> catalogue.write_residuals("residuals.csv")
        """
        self._check_output(path)
        write_table(rounded(self.residuals), path)

    def _check_output(self, path: str | PathLike[str]) -> None:
        check_outputs([path], [*input_files(self.study.settings), *self.inputs])


def check_format(path: str | PathLike[str], study: Study) -> None:
    """Refuse a format that cannot hold this study."""
    if Path(path).suffix.lower() not in _QUAKEML_SUFFIXES:
        return
    check_station_names(study.stations["station"])
    if study.projection.is_local:
        raise InputError(
            f"Cannot write {path}: QuakeML needs latitudes and longitudes, and the stations have "
            "local coordinates. Write a .csv file."
        )


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """The table to a centimetre and a microsecond."""
    digits = {"itude": 7, "_km2": 10, "_km": 5, "_s": 6, "_deg": 1, "misfit": 4}
    return table.round(
        {name: n for ending, n in digits.items() for name in table if name.endswith(ending)}
    )


def build_catalogue(
    study: Study, model: Model, delay_s: Floats, found: Locations
) -> Catalogue[Model]:
    """The tables of events located with these (station, phase) delays."""
    problem = study.problem
    event, first = problem.pick_event, problem.event_start[:-1]
    distance_km, azimuth = problem.bearings(found.position_km)
    origin = study.events["reference_time"] + pd.to_timedelta(found.origin_s, unit="s")
    pick_delay_s = delay_s[problem.pick_station, problem.pick_phase]
    elapsed_s = (study.picks["time"].array - origin.array[event]) / np.timedelta64(1, "s")
    residuals = study.picks.assign(
        residual_s=found.residual_s,
        traveltime_s=np.asarray(elapsed_s) - pick_delay_s - found.residual_s,
        delay_s=pick_delay_s,
        distance_km=distance_km,
        azimuth_deg=np.degrees(azimuth) % 360,
    )

    weight = problem.pick_sigma_s**-2
    squares = np.add.reduceat(weight * found.residual_s**2, first)
    n_p = np.bincount(event[problem.pick_phase == P], minlength=problem.n_events)
    expected = study.projection.columns(*found.expectation_km.T[:2])
    covariance = found.covariance_km2
    hypocentres = pd.DataFrame(
        {
            "event": study.events["event"],
            "time": origin,
            **study.projection.columns(*found.position_km.T[:2]),
            "depth_km": found.position_km[:, 2],
            "misfit": found.misfit,
            "rms_s": np.sqrt(squares / np.add.reduceat(weight, first)),
            "n_p": n_p,
            "n_s": np.diff(problem.event_start) - n_p,
            "gap_deg": gap_deg(problem, azimuth),
            "nearest_km": np.minimum.reduceat(distance_km, first),
            **{f"expected_{name}": values for name, values in expected.items()},
            "expected_depth_km": found.expectation_km[:, 2],
            **{f"sd_{axis}_km": np.sqrt(covariance[:, n, n]) for n, axis in enumerate("xyz")},
            "cov_xy_km2": covariance[:, 0, 1],
            "cov_xz_km2": covariance[:, 0, 2],
            "cov_yz_km2": covariance[:, 1, 2],
            "on_edge": found.on_face.any(axis=1),
            "edge": [" ".join(np.compress(faces, FACES)) for faces in found.on_face],
            "multimodal": found.multimodal,
            "shot": np.isfinite(problem.known_km).all(axis=1),
            "above_ground": is_above_ground(study, found.position_km),
        }
    )
    delays = study.stations[["station"]].assign(**dict(zip(DELAY_COLUMNS, delay_s.T, strict=True)))
    terms_s = delay_s - fixed_delays(study)
    if isinstance(model, VolumeModel):
        cut_s = cut_residuals_in(study, model, found, terms_s)
    else:
        cut_s = cut_residuals_s(study, model.medium, found.position_km, found.origin_s, terms_s)
    return Catalogue(hypocentres, residuals, delays, model, study, float(found.misfit.sum()), cut_s)

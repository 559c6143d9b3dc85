"""Where a model is cut, and what is drawn on the cuts. Places are km east, north and down."""

import math
import string
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.errors import InputError
from explorer.imaging import Tomogram
from explorer.report.tomography.fields import Mask, interpolated
from explorer.study import Study
from explorer.volume_model import VolumeModel
from workers.problem import Floats
from workers.volume import turned

MOST_SLICES, MOST_SECTIONS = 12, 8
_USUAL_SLICES = 6
_LEAST_SHARE = 0.1  # of the best plane's shown nodes, for a slice; likewise for part of a section
_NEAR_SPACINGS = 2  # the maps grow to hold stations this far beyond what is shown
_CROSSINGS = (0.15, 0.5, 0.85)  # the shares of the events that lie before each cross-section


class Line(NamedTuple):
    """The trace of a vertical section."""

    name: str
    ends_km: Floats  # (2, 2)

    @property
    def length_km(self) -> float:
        """From end to end."""
        return float(np.linalg.norm(self.ends_km[1] - self.ends_km[0]))

    @property
    def azimuth_deg(self) -> float:
        """From the first end to the second."""
        return float(np.degrees(np.arctan2(*(self.ends_km[1] - self.ends_km[0]))) % 360)

    def seen_from(self, position_km: Floats) -> Floats:
        """The km across the line, along it and down."""
        return turned(position_km - [*self.ends_km[0], 0], self.azimuth_deg)

    def position_km(self, along_km: Floats, depth_km: Floats) -> Floats:
        """Places under the line."""
        own_km = np.stack(np.broadcast_arrays(0.0, along_km, depth_km), axis=-1)
        return turned(own_km, -self.azimuth_deg) + np.array([*self.ends_km[0], 0])


class Scene(NamedTuple):
    """What all images of one tomography share."""

    study: Study
    event_km: Floats
    is_shot: NDArray[np.bool_]
    box_km: Floats  # (2, 3): the corners of what is drawn
    depths_km: Floats  # of the slices
    lines: list[Line]
    reach_km: tuple[float, float]  # events this near are drawn on a section, and on a slice


def _usual_depths_km(node_km: Floats, sensor_km: Floats) -> Floats:
    """The best sampled planes of nodes, but none that lies in the air."""
    depths_km, counts = np.unique(node_km[:, 2], return_counts=True)
    is_wanted = counts >= _LEAST_SHARE * counts.max()
    is_buried = depths_km >= min(np.median(sensor_km[:, 2]), np.median(node_km[:, 2]))
    is_wanted = is_wanted & is_buried if (is_wanted & is_buried).any() else is_wanted
    # Evenly spaced; a plane or two too many are dropped, rather than every other one.
    stride = max(math.ceil((is_wanted.sum() - 2) / _USUAL_SLICES), 1)
    depths_km, counts = depths_km[is_wanted][::stride], counts[is_wanted][::stride]
    return np.sort(depths_km[np.argsort(-counts, kind="stable")[:_USUAL_SLICES]])


def _trimmed_km(line: Line, model: VolumeModel, mask: Mask, step_km: float) -> Floats:
    """The ends of the part of a line that is shown, without small islands; or of its middle."""
    along_km = np.linspace(0, line.length_km, 400)
    under_km = line.position_km(along_km[:, None], model.volume.nodes.depth_km)
    n_shown = (interpolated(model, mask.score.max(axis=0), under_km) >= mask.level).sum(axis=1)
    stretch = np.cumsum(n_shown == 0)
    area = np.bincount(stretch, n_shown)[stretch] * (n_shown > 0)
    kept_km = np.append(along_km[area > _LEAST_SHARE * area.max()], line.length_km / 2)
    return line.position_km(
        np.array([kept_km.min() - step_km / 2, kept_km.max() + step_km / 2]), np.zeros(2)
    )[:, :2]


def _usual_ends_km(
    event_km: Floats, model: VolumeModel, mask: Mask, step_km: float
) -> list[Floats]:
    """One line along the events' longest axis and some across it."""
    diagonal_km = math.hypot(*map(np.ptp, model.volume.nodes[:2]))
    middle_km = np.median(event_km[:, :2], axis=0)
    offset_km = event_km[:, :2] - middle_km
    east, north = np.linalg.eigh(offset_km.T @ offset_km)[1][:, -1]
    azimuth_deg = float(np.degrees(np.arctan2(east, north)).round())
    along_km = np.quantile(turned(offset_km, azimuth_deg)[:, 1], _CROSSINGS)
    if np.diff(along_km).min() < step_km:
        along_km = along_km[1:2]
    ends_km = []
    for shift_km, turn_deg in [(0.0, 0), *((km, 90) for km in along_km)]:
        through_km = middle_km + turned(np.array([0, shift_km]), -azimuth_deg)
        heading_deg = (azimuth_deg + turn_deg) % 180  # west is on the left
        whole_km = through_km + turned(
            np.array([[0, -diagonal_km], [0, diagonal_km]]), -heading_deg
        )
        ends_km.append(_trimmed_km(Line("", whole_km), model, mask, step_km))
    return ends_km[:1] + sorted(ends_km[1:], key=lambda ends: -ends[:, 1].mean())


def _given_ends_km(study: Study, section: Sequence[float], box_km: Floats) -> Floats:
    form = "X1,Y1,X2,Y2 in km" if study.projection.is_local else "LAT1,LON1,LAT2,LON2 in degrees"
    try:
        numbers = np.ravel(section).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"--section is {form}, not {section!r}.") from None
    said = ",".join(f"{number:g}" for number in numbers)
    if len(numbers) != 4 or not np.isfinite(numbers).all():
        raise InputError(f"--section is {form}, not {said}.")
    ends_km = numbers.reshape(2, 2)
    if not study.projection.is_local and np.abs(ends_km[:, 0]).max() <= 90:
        ends_km = np.column_stack(study.projection.to_km(*ends_km.T))
    elif not study.projection.is_local:
        raise InputError(f"--section {said} has a latitude beyond 90 degrees. It is {form}.")
    if np.allclose(ends_km[0], ends_km[1], rtol=0, atol=1e-6):
        raise InputError(f"--section {said} ends where it starts.")
    reach_km = np.ptp(box_km[:, :2], axis=0).max()
    if (np.abs(ends_km - box_km[:, :2].mean(axis=0)) > 1.5 * reach_km).any():
        raise InputError(f"--section {said} has an end far outside the model. It is {form}.")
    return ends_km


def _checked_depths_km(depths_km: Sequence[float], planes_km: Floats) -> Floats:
    for depth_km in depths_km:
        if not planes_km[0] <= depth_km <= planes_km[-1]:
            raise InputError(
                f"--depth-km {depth_km:g} is outside the model, which runs from {planes_km[0]:g} "
                f"to {planes_km[-1]:g} km below sea level."
            )
    return np.unique(np.array(depths_km, float))


def scene_of(
    tomogram: Tomogram,
    mask: Mask,
    depths_km: Sequence[float],
    sections: Sequence[Sequence[float]],
) -> Scene:
    """Around the nodes that are shown. Without depths or sections, the usual ones."""
    if len(depths_km) > MOST_SLICES or len(sections) > MOST_SECTIONS:
        raise InputError(f"A report has {MOST_SLICES} slices and {MOST_SECTIONS} sections at most.")
    study, model, events = tomogram.study, tomogram.model, tomogram.hypocentres
    nodes, sensor_km = model.volume.nodes, study.problem.station_km
    level_km, down_km = tomogram.plan.spacing_km
    event_km = np.column_stack([study.projection.table_km(events), events["depth_km"]])
    is_shown = (mask.score >= mask.level).any(axis=0)
    node_km = turned(nodes.position_km()[is_shown | ~is_shown.any()], -model.rotation_deg)
    filled_km = np.vstack([node_km, event_km])
    beyond_km = np.maximum(filled_km.min(axis=0) - sensor_km, sensor_km - filled_km.max(axis=0))
    is_near = (beyond_km[:, :2] <= _NEAR_SPACINGS * level_km).all(axis=1)
    filled_km = np.vstack([filled_km, sensor_km[is_near]])
    margin_km = np.array([level_km, level_km, down_km / 2])
    box_km = np.array([filled_km.min(axis=0) - margin_km, filled_km.max(axis=0) + margin_km])
    # The highest nodes lie in the air.
    box_km[0, 2] = max(box_km[0, 2], min(sensor_km[:, 2].min(), event_km[:, 2].min()))

    ends_km = [_given_ends_km(study, section, box_km) for section in sections]
    ends_km = ends_km or _usual_ends_km(event_km, model, mask, level_km)
    box_km[0, :2] = np.minimum(box_km[0, :2], np.min(ends_km, axis=(0, 1)) - level_km)
    box_km[1, :2] = np.maximum(box_km[1, :2], np.max(ends_km, axis=(0, 1)) + level_km)
    return Scene(
        study,
        event_km,
        events["shot"].to_numpy(bool),
        box_km,
        _checked_depths_km(depths_km, nodes.depth_km)
        if len(depths_km)
        else _usual_depths_km(node_km, sensor_km),
        [Line(*pair) for pair in zip(string.ascii_uppercase, ends_km, strict=False)],
        (level_km / 2, down_km / 2),
    )

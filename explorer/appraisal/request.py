"""What an appraisal is asked for, checked before any work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from explorer.errors import InputError
from explorer.imaging import Tomogram
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel
from explorer.wording import listing
from workers.problem import Floats

OPTIONAL_TESTS = ("sinusoid", "anomaly", "spike", "own", "halves")
_MOST_PERCENT = 30.0


@dataclass(frozen=True, eq=False)
class Request:
    """The resolution and the checkerboard are always done."""

    tests: Sequence[str] = ()
    model: VelocityModel | VolumeModel | None = None
    cell_km: float | Sequence[float] | None = None
    amplitude_percent: float = 5.0
    place: Sequence[float] | None = None
    starts: dict[str, VelocityModel] = field(default_factory=dict)  # by where each came from
    n_random_starts: int = 0
    estimate: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if unknown := [name for name in self.tests if name not in OPTIONAL_TESTS]:
            raise InputError(
                f"There is no test {listing(unknown)}. The tests are {listing(OPTIONAL_TESTS)}."
            )
        if not 0 < abs(self.amplitude_percent) <= _MOST_PERCENT:
            raise InputError(
                f"--amplitude is in %, not zero and at most {_MOST_PERCENT:g}; "
                f"{self.amplitude_percent:g} will not do."
            )
        if self.place is not None and not {"anomaly", "spike"} & set(self.tests):
            raise InputError("--place is for --test anomaly and --test spike.")
        if self.seed < 0:
            raise InputError("--seed must not be negative.")
        require_several(self.n_random_starts, "--random-starts")

    def cell_for(self, tomogram: Tomogram) -> tuple[float, float] | None:
        """The level and vertical size in km of a pattern's cells, if one was given."""
        level_km, vertical_km = tomogram.plan.spacing_km
        if self.cell_km is None:
            return None
        given = np.ravel(self.cell_km).astype(float).tolist()
        if len(given) == 1:
            given.append(given[0] * vertical_km / level_km)
        if len(given) != 2 or not (
            level_km <= given[0] < math.inf and vertical_km <= given[1] < math.inf
        ):
            raise InputError(
                "--cell-km is LEVEL or LEVEL,VERTICAL, and no less than the nodes' spacing: "
                f"{level_km:g},{vertical_km:g}."
            )
        return given[0], given[1]

    def place_in(self, tomogram: Tomogram) -> Floats:
        """The place of an anomaly in the grid's own axes; by default amid the events."""
        plan, model = tomogram.plan, tomogram.model
        if self.place is None:
            return np.median(plan.start.position_km, axis=0)
        form = "X,Y,DEPTH in km" if model.is_local else "LATITUDE,LONGITUDE,DEPTH_KM"
        said = ",".join(f"{number:g}" for number in self.place)
        if len(self.place) != 3:
            raise InputError(f"--place is {form}, not {said}.")
        place_km = np.append(model.to_axes(*self.place[:2]), self.place[2])
        if not all(p[0] <= km <= p[-1] for p, km in zip(plan.nodes, place_km, strict=True)):
            raise InputError(f"--place {said} is outside the model. It is {form}.")
        return place_km


def require_several(count: int, option: str) -> None:
    """Refuse a number of starts that has no spread."""
    if count < 0 or count == 1:
        raise InputError(f"{option} must be 2 or more: one start shows no spread.")

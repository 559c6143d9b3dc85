"""The tasks of an appraisal, from what was asked."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from explorer.appraisal.request import Request
from explorer.appraisal.starts import random_starts
from explorer.imaging import MANY_RAYS, Tomogram
from explorer.store import digest_of
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel, at_nodes
from workers.inversion.tomography import patterns
from workers.inversion.tomography.resolution import N_PROBES
from workers.problem import Floats

_PROBES_PER_TASK = 4
_SPOT_CHECKS = 16


class Errand(NamedTuple):
    """A call of a method of `Trials`, for one part of the appraisal."""

    part: str
    method: str
    arguments: tuple[Any, ...] = ()
    label: str = ""  # tells it from others of its part

    @property
    def name(self) -> str:
        """Where it is stored. Other arguments give another name."""
        arrays = {str(number): np.asarray(value) for number, value in enumerate(self.arguments)}
        return f"{self.method}-{digest_of({}, arrays)[:12]}"


def true_on_nodes(model: VelocityModel | VolumeModel, tomogram: Tomogram) -> Floats:
    """A model as (phase, node) ln velocities."""
    nodes = tomogram.plan.nodes
    if isinstance(model, VelocityModel):
        return tomogram.plan.method.of_profile(model.medium)
    return np.log(at_nodes(model, tomogram.model, nodes, "--model")).reshape(2, -1)


def _estimate(rays: np.ndarray, seed: int) -> Iterator[Errand]:
    for first in range(0, N_PROBES, _PROBES_PER_TASK):
        yield Errand("resolution", "probes", (seed, list(range(first, first + _PROBES_PER_TASK))))
    places = np.argwhere(rays >= min(MANY_RAYS, rays.max()))
    phases, nodes = np.random.default_rng(seed).permutation(places)[:_SPOT_CHECKS].T.tolist()
    yield Errand("spot checks", "spot_checks", (phases, nodes))


def _recoveries(
    request: Request, tomogram: Tomogram, cell_km: tuple[float, float]
) -> Iterator[Errand]:
    plan, final, seed = tomogram.plan, tomogram.final.ln_velocity, request.seed
    place_km, size = request.place_in(tomogram), request.amplitude_percent / 100
    laid = {
        "checkerboard": patterns.checkerboard(plan.nodes, cell_km, plan.spacing_km),
        "sinusoid": patterns.sinusoid(plan.nodes, cell_km, plan.spacing_km),
        "anomaly": patterns.anomaly(plan.nodes, cell_km, place_km),
    }
    for name, pattern in laid.items():
        if name in ("checkerboard", *request.tests):
            yield Errand(name, "recover", (final + np.log1p(size * pattern), True, seed))
    if "spike" in request.tests:
        numbers, weights = plan.nodes.corners(place_km)
        yield Errand("spike", "spike", (int(numbers[weights.argmax()]), float(np.log1p(size))))
    if "own" in request.tests:
        yield Errand("own", "recover", (final, False, seed))
    if request.model is not None:
        yield Errand("model", "recover", (true_on_nodes(request.model, tomogram), False, seed))


def errands_for(
    request: Request, tomogram: Tomogram, cell_km: tuple[float, float], is_exact: bool
) -> list[Errand]:
    """The longest come first."""
    errands = [Errand("resolution", "exact", (request.seed,))]
    if not is_exact:
        errands = list(_estimate(tomogram.node_rays, request.seed))
    drawn = random_starts(tomogram.plan, request.n_random_starts, request.seed)
    for part, starts in (("random_starts", drawn), ("starts", request.starts)):
        errands += [
            Errand(part, "restart", (np.array(model.medium),), label)
            for label, model in starts.items()
        ]
    errands += _recoveries(request, tomogram, cell_km)
    if "halves" in request.tests:
        errands += [Errand("halves", "half", (parity,)) for parity in (1, 0)]
    return [*errands, Errand("coverage", "coverage")]

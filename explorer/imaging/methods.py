"""What [tomography] asks of the method, of the steps, and for the parts that are known."""

import math

import numpy as np

from explorer.errors import InputError
from explorer.settings import Hold, TomographySettings, toml_value
from explorer.velocity_model import VelocityModel
from workers.inversion.tomography.methods import Blocks, Method, Shooting
from workers.inversion.tomography.methods.blocks import layer_planes_km
from workers.inversion.tomography.steps import Steps
from workers.problem import Floats, P, Problem, S
from workers.volume import Nodes


def nodes_of(settings: TomographySettings, chosen: Nodes, vertical_km: float) -> Nodes:
    """The planes that are given, and along the other axes those that were chosen."""
    nodes = Nodes(
        *(np.array(getattr(settings, name) or own, float) for name, own in chosen._asdict().items())
    )
    if settings.interfaces_km is None:
        return nodes
    interfaces_km = np.array(settings.interfaces_km)
    return nodes._replace(depth_km=layer_planes_km(interfaces_km, nodes.depth_km[0], vertical_km))


def block_sizes_km(
    settings: TomographySettings, nodes: Nodes, problem: Problem, position_km: Floats,
    level_km: float,
) -> tuple[float, ...]:  # fmt: skip
    """For each layer; none unless the model is one of blocks."""
    if settings.method != "blocks":
        return ()
    given_km, n_layers = settings.block_km, len(nodes.depth_km)
    if given_km is None:
        blocks = Blocks(nodes, (), settings.interfaces_km)
        return blocks.sizes_for_rays(problem, position_km, level_km)
    if len(given_km) not in (1, n_layers):
        raise InputError(
            f"[tomography] block_km has {len(given_km)} sizes, and the model {n_layers} layers. "
            "Give one size, or one for each layer; interfaces_km sets the layers."
        )
    for size_km in given_km:
        if not math.isclose(size_km / level_km, round(size_km / level_km)):
            raise InputError(
                f"[tomography] block_km: blocks of {size_km:g} km cannot be made of cells of "
                f"{level_km:g} km. Set spacing_km to a number that divides every size."
            )
    return given_km * (n_layers // len(given_km))


def method_of(settings: TomographySettings, nodes: Nodes, block_km: tuple[float, ...]) -> Method:
    """The one that the settings name."""
    if settings.method == "blocks":
        return Blocks(nodes, block_km, settings.interfaces_km)
    return Shooting(nodes) if settings.method == "rays" else Method(nodes)


def steps_of(settings: TomographySettings) -> Steps:
    """Those of the 3-D stages."""
    usual = Steps("marquardt" if settings.method == "blocks" else "shortened")
    return Steps(
        settings.steps or usual.kind,
        settings.parameters,
        settings.class_weights or usual.class_weights,
        settings.step_damping or usual.damping,
    )


def _is_inside(hold: Hold, method: Method) -> np.ndarray:
    """Which nodes a box holds. A block is held as a whole, if its middle is inside."""
    position_km, basis = method.nodes.position_km().reshape(-1, 3), method.basis
    if basis is not None:
        position_km = basis @ (basis.T @ position_km / basis.sum(axis=0)[:, None])
    low_km, high_km = np.array([getattr(hold, n) or (-np.inf, np.inf) for n in Nodes._fields]).T
    is_inside = ((position_km > low_km - 1e-6) & (position_km < high_km + 1e-6)).all(axis=1)
    if not is_inside.any():
        spans = (
            f"{name} {', '.join(f'{km:g}' for km in planes_km)}"
            for name, planes_km in method.nodes._asdict().items()
            if getattr(hold, name)
        )
        raise InputError(
            f"[tomography] hold: {toml_value(hold)} holds no node, and no middle of a block. "
            f"The planes of nodes are at {'; '.join(spans)}."
        )
    return np.asarray(is_inside)


def start_of(settings: TomographySettings, method: Method, start: VelocityModel) -> Floats:
    """The (phase, node) ln velocities of a 1-D model, with the known ones put in."""
    ln_velocity = method.of_profile(start.medium)
    for hold in settings.hold:
        is_inside = _is_inside(hold, method)
        if hold.vp:  # Vs follows
            ln_velocity[:, is_inside] += math.log(hold.vp) - ln_velocity[P, is_inside]
        if hold.vs:
            ln_velocity[S, is_inside] = math.log(hold.vs)
    return ln_velocity


def held_precision(settings: TomographySettings, method: Method) -> Floats | None:
    """1 / sigma of each node's ln velocity about the start; None if nothing is known."""
    precision = np.zeros(method.nodes.size)
    for hold in settings.hold:
        precision[_is_inside(hold, method)] = 100 / hold.percent
    return precision if settings.hold else None

"""A 3-D model as a structured grid in VTK's legacy format, for ParaView and PyVista."""

import numpy as np

from explorer.projection import Projection
from explorer.writers.request import Draft
from explorer.writers.volumes.frames import origin_of
from explorer.writers.volumes.sampling import VolumeRequest


def render(request: VolumeRequest) -> Draft:
    """The model's own nodes, at km east, north and up."""
    model = request.model
    nodes, (vp, vs) = model.volume
    projection = model.projection or Projection(*origin_of(model))
    first, second = model.from_axes(nodes.x_km[:, None], nodes.y_km)
    arrays = {"vp": vp, "vs": vs, "vp_vs": vp / vs}
    if model.rays is not None:
        arrays |= zip(["rays_p", "rays_s"], model.rays, strict=True)
    where = "x and y are the local coordinates in km"
    east_km, north_km = first, second
    if not model.is_local:
        east_km, north_km = projection.to_km(first, second)
        where = (
            f"x and y are km east and north of latitude {projection.latitude:.6f}, longitude "
            f"{projection.longitude:.6f} (azimuthal equidistant)"
        )
    where += ", and z is km above sea level."

    def block(values: np.ndarray, kind: str) -> bytes:
        """x varies fastest, and z ascends so that the cells are not inside out."""
        return np.swapaxes(values[:, :, ::-1], 0, 2).astype(kind).tobytes() + b"\n"

    axes = np.broadcast_arrays(east_km[..., None], north_km[..., None], 0.0 - nodes.depth_km)
    parts = [
        f"# vtk DataFile Version 3.0\nFrom velsweep: {where}\nBINARY\nDATASET STRUCTURED_GRID\n"
        f"DIMENSIONS {' '.join(map(str, nodes.shape))}\nPOINTS {nodes.size} double\n".encode(),
        block(np.stack(axes, axis=-1), ">f8"),
        f"POINT_DATA {nodes.size}\nFIELD model {len(arrays)}\n".encode(),
    ]
    for name, values in arrays.items():
        parts += [f"{name} 1 {nodes.size} float\n".encode(), block(values, ">f4")]
    return Draft(b"".join(parts), notes=[f"In the file, {where}"])

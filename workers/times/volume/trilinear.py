"""Interpolation between the corners of a cell, for plain numbers or lanes."""

from workers.jit.compiler import inline
from workers.times.volume.vectors import Vector

Face = tuple[float, float, float, float]  # at (y, z) = (0, 0), (0, 1), (1, 0) and (1, 1)


@inline
def _bilinear(face: Face, y: float, z: float) -> Face:
    near_by_z, far_by_z = face[1] - face[0], face[3] - face[2]
    near, far = face[0] + z * near_by_z, face[2] + z * far_by_z
    by_y, by_yz = far - near, far_by_z - near_by_z
    return near + y * by_y, by_y, near_by_z + y * by_yz, by_yz


@inline
def trilinear(near: Face, far: Face, place: Vector) -> tuple[float, Vector, Vector, float]:
    """The value at shares of a cell's widths, and its derivatives: first, mixed, and by all three.

    The faces are those at the lesser and the greater x.
    """
    x, y, z = place
    value, by_y, by_z, by_yz = _bilinear(near, y, z)
    other = _bilinear(far, y, z)
    by_x, by_xy, by_xz, by_xyz = (
        other[0] - value,
        other[1] - by_y,
        other[2] - by_z,
        other[3] - by_yz,
    )
    first = by_x, by_y + x * by_xy, by_z + x * by_xz
    return value + x * by_x, first, (by_yz + x * by_xyz, by_xz, by_xy), by_xyz

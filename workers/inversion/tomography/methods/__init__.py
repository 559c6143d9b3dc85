"""What the velocities on the nodes stand for, and how rays are found in that."""

from workers.inversion.tomography.methods.blocks import Blocks
from workers.inversion.tomography.methods.shooting import Shooting
from workers.inversion.tomography.methods.wavefronts import Method

__all__ = ["Blocks", "Method", "Shooting"]

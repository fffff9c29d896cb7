"""An open rectangular bin."""

import math
from dataclasses import dataclass, replace

from bin_picking.geometry.poses import Pose, invert, make_pose, pose_from_rpy
from bin_picking.geometry.solids import Box


@dataclass(frozen=True, eq=False)
class Bin:
    """The bin frame is at the centre of the inner floor, with z up.

    `size` is the inside: along x and y at the floor, and from the floor to the rim.
    A table is a bin of no height.
    """

    base_T_bin: Pose
    size: tuple[float, float, float]
    wall: float = 0.005
    flare: float = 0.0  # How much further out each wall is at the rim than at the floor.

    @property
    def is_table(self) -> bool:
        return self.size[2] == 0

    @property
    def at_rim(self) -> "Bin":
        """A bin with upright walls and the same rim."""
        x, y, z = self.size
        return replace(self, size=(x + 2 * self.flare, y + 2 * self.flare, z), flare=0.0)

    def is_under(self, pose: Pose) -> bool:
        """Whether the pose is over the floor, at any height."""
        return bool((2 * abs((invert(self.base_T_bin) @ pose)[:2, 3]) <= self.size[:2]).all())

    def solids(self) -> list[Box]:
        """The floor and the walls, in the base frame."""
        (x, y, z), wall, flare = self.size, self.wall, self.flare
        solids = [
            Box("floor", make_pose((0.0, 0.0, -wall / 2)), (x + 2 * wall, y + 2 * wall, wall))
        ]
        lean, slant = math.atan2(flare, z), math.hypot(flare, z)
        for side, sign in (("plus", 1), ("minus", -1)) if z > 0 else ():
            along_y = pose_from_rpy((sign * (x + flare + wall) / 2, 0, z / 2), (0, sign * lean, 0))
            along_x = pose_from_rpy((0, sign * (y + flare + wall) / 2, z / 2), (-sign * lean, 0, 0))
            solids.append(Box(f"wall_{side}_x", along_y, (wall, y + 2 * (wall + flare), slant)))
            solids.append(Box(f"wall_{side}_y", along_x, (x + 2 * flare, wall, slant)))
        return [replace(solid, pose=self.base_T_bin @ solid.pose) for solid in solids]

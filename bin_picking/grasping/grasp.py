"""What a grasp method proposes."""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.poses import Array, Pose
from bin_picking.perception.scene.scene import Scene, Status

LEVEL = np.radians(2)  # A grasp that tilts less is upright.


@dataclass(frozen=True, eq=False)
class Grasp:
    """A pose of the grasp frame, in the scan's base frame.

    The origin is midway between the very ends of the fingers at full descent, or at the centre
    of the pad's face. +z is the direction of approach, and the fingers close along y.
    """

    base_T_grasp: Pose
    opening: float  # Between the fingers' inner faces during the approach; 0 for a pad.
    score: float  # From 0 to 1. It ranks grasps, and is not a probability.
    pixel: tuple[int, int]  # (u, v) of the grasped surface in the scan.
    method: str
    width: float = 0.0  # The opening at which the fingers should meet the part; 0 if unknown.
    # For a grasp from a part's database:
    id: str = ""  # Its lasting name there.
    tier: int = 0  # Of stability (Harada's equation 5); 0 is the most stable.
    base_T_part: Pose | None = None  # Where the part's mesh was found.
    # From the success predictor:
    features: Array | None = None  # float32, as the set's `feature_set` defines them.
    probability: float | None = None  # Of lifting the part. None without a forest.

    @property
    def is_of_a_pad(self) -> bool:
        return not self.opening

    def is_same_as(self, other: "Grasp") -> bool:
        """Equal but for the rounding that a trip through a message leaves."""
        sizes = (self.opening, self.width) == (other.opening, other.width)
        mine, theirs = (
            np.array([pose for pose in (one.base_T_grasp, one.base_T_part) if pose is not None])
            for one in (self, other)
        )
        return sizes and mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=0, atol=1e-9)


@dataclass(frozen=True, eq=False)
class GraspSet:
    """The answer to one scan, best grasp first.

    `graspability` is the best of equation 13 or 14 over all rotations, from 0 to 1, on the height
    map's grid, where the method has such a map.
    """

    scan_id: int
    status: Status
    grasps: tuple[Grasp, ...] = ()
    graspability: Array | None = None
    feature_set: str = ""  # Names the grasps' features, with their version.
    note: str = ""  # A sentence on how the grasps were ranked.


def is_upright(grasp: Grasp, scene: Scene) -> bool:
    up = scene.bin.base_T_bin[:3, 2] if scene.bin else (0.0, 0.0, 1.0)
    return bool(-grasp.base_T_grasp[:3, 2] @ up > np.cos(LEVEL))

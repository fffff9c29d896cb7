"""Leaning a push away from the walls, where they leave the fingers room but not the palm."""

import math
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points
from bin_picking.geometry.solids import Box, Solid
from bin_picking.grasping.grippers import Gripper
from bin_picking.perception.scene.scene import Scene

_LEANS = np.radians([12, 24, 36])
_CLEARANCE = 0.003  # Between the palm and a wall.
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))


def clear_of_the_walls(
    scene: Scene, gripper: Gripper, start: Pose, shift: Array, opening: float, spread: float
) -> Pose | None:
    """`start` if the palm fits all along the push; else the least lean that does, if any."""
    assert scene.bin
    bin, (*tips, palm) = scene.bin, gripper.solids(opening)
    bin_T_base, half = invert(bin.base_T_bin), np.divide(bin.size[:2], 2) - _CLEARANCE

    def excess(pose: Pose) -> Array:
        """By how much the palm is in the walls along x and y, with the sign of each wall."""
        first = transform_points(pose, _corners(palm))
        corners = transform_points(bin_T_base, np.vstack([first, first + shift]))
        places = corners[corners[:, 2] < bin.size[2] + _CLEARANCE, :2]
        beyond = places - places.clip(-half, half)
        return np.asarray(beyond.max(axis=0, initial=0) + beyond.min(axis=0, initial=0))

    if not (walls := excess(start)).any():
        return start
    up, away = bin.base_T_bin[:3, 2], bin.base_T_bin[:3, :2] @ -walls / math.hypot(*walls)
    ends = np.vstack([_corners(tip) for tip in gripper.solids(max(opening, spread))[:-1]])
    for lean in _LEANS:
        turn = Rotation.from_rotvec(lean * np.cross(up, away)).as_matrix() @ start[:3, :3]
        pose = make_pose(start[:3, 3] - up * (ends @ turn.T @ up).min(), turn)
        if not excess(pose).any() and _lands_freely(scene, pose, tips):
            return pose
    return None


def _lands_freely(scene: Scene, base_T_grasp: Pose, tips: list[Solid]) -> bool:
    """Leaning fingers overhang more than their tips' footprint, which alone was looked at."""
    assert scene.height_map
    heights = scene.height_map
    points = np.vstack([_lattice(tip, 2 * heights.cell) for tip in tips])
    x, y, z = transform_points(invert(heights.base_T_map) @ base_T_grasp, points).T
    cells = np.rint([y / heights.cell, x / heights.cell]).astype(int)
    at = tuple(cells.clip(0, np.subtract(heights.ceiling.shape, 1)[:, None]))
    return bool((heights.ceiling[at] < z).all())


def _size(solid: Solid) -> Array:
    return np.array(
        solid.size if isinstance(solid, Box) else (*[2 * solid.radius] * 2, solid.length)
    )


def _corners(solid: Solid) -> Array:
    return transform_points(solid.pose, _CORNERS * _size(solid))


def _lattice(solid: Solid, spacing: float) -> Array:
    steps = (np.linspace(-side, side, math.ceil(side / spacing) + 1) / 2 for side in _size(solid))
    return transform_points(solid.pose, np.stack(np.meshgrid(*steps), -1).reshape(-1, 3))

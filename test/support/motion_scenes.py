"""Poses, obstacles and piles for the motion tests."""

import numpy as np

from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grasp import Grasp
from bin_picking.motion.planning.world import BinView
from bin_picking.settings.cell import CellConfig

CELL = 0.002


def down(x, y, z, yaw=0.0, tilt=0.0):
    return pose_from_rpy((x, y, z), (np.pi + tilt, 0, yaw))


def box(centre, size):
    return Box("box", make_pose(centre), size)


def grasp_at(x=0.42, y=0.0, z=0.01, yaw=0.0, opening=0.03, tilt=0.0, width=0.0):
    return Grasp(down(x, y, z, yaw, tilt), opening, 1.0, (0, 0), "test", width)


def pile_in(bin, height=0.02, towers=()):
    """A flat pile, with the rim's height all around. Towers are (x, y, height) from its centre."""
    columns, rows = (round(side / CELL) for side in bin.size[:2])
    inside = np.full((rows, columns), height, np.float32)
    for x, y, top in towers:
        row, column = round(y / CELL + rows / 2), round(x / CELL + columns / 2)
        inside[row - 2 : row + 2, column - 2 : column + 2] = top
    ceiling = np.pad(inside, 20, constant_values=bin.size[2])
    corner = -(np.array(ceiling.shape[::-1]) - 1) / 2 * CELL
    heights = HeightMap(bin.base_T_bin @ make_pose((*corner, 0)), CELL, ceiling, ceiling)
    return BinView(bin, heights)


def edited(cell, **changes):
    """A copy of the cell. Each key is a path, such as `recipes__default__gripper`."""
    values = cell.model_dump()
    for path, value in changes.items():
        *parents, key = path.split("__")
        section = values
        for parent in parents:
            section = section[parent]
        section[key] = value
    return CellConfig.model_validate(values)

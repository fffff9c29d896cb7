"""Laying parts close together on a bin's floor, where a finger must often brush a neighbour."""

import numpy as np
from numpy.random import Generator

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, make_pose, turn_about_z
from bin_picking.sim.parts.library import Part

# Each part takes the most central free spot of so many, so piles range from close to jammed. This
# range makes about every second blind pick fail, as in Harada's trials.
_SPOTS = (60, 3000)


def pack(part: Part, number: int, bin: Bin, rng: Generator) -> list[Pose]:
    """Parts lying flat at random angles, each as near to the middle as the others let it be."""
    axes = np.eye(3)[np.argsort(-part.extents, kind="stable")]
    axes[2] = np.cross(axes[0], axes[1])
    half = abs(axes) @ part.extents / 2
    corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * half[:2]
    room, placed = np.divide(bin.size[:2], 2), np.empty((0, 3))
    draws = round(np.exp(rng.uniform(*np.log(_SPOTS))))
    for _ in range(200 * number):
        spots = rng.uniform((*-room, 0), (*room, np.pi), (draws, 3))
        outlines = spots[:, None, :2] + corners @ _turns(spots[:, 2])
        spots = spots[(abs(outlines) < room).all(axis=(1, 2))]
        for other in placed:
            spots = spots[_are_apart(spots, other, half[:2])]
        if not len(spots):
            placed = placed[:0]
            continue
        placed = np.vstack([placed, spots[np.linalg.norm(spots[:, :2] / room, axis=1).argmin()]])
        if len(placed) == number:
            lying = make_pose((0, 0, half[2]), axes)
            return [
                bin.base_T_bin @ make_pose((x, y, 0)) @ turn_about_z(angle) @ lying
                for x, y, angle in placed
            ]
    raise InputError(f"the bin's floor is too small for {number} of the {part.family}")


def _turns(angles: Array) -> Array:
    """(N, 2, 2), whose rows are the turned axes."""
    cos, sin = np.cos(angles), np.sin(angles)
    return np.moveaxis(np.array([[cos, sin], [-sin, cos]]), -1, 0)


def _are_apart(spots: Array, other: Array, half: Array) -> Array:
    """Two like rectangles are apart if they are so along a side of either."""
    reach = half + abs(_turns(spots[:, 2] - other[2])) @ half
    offsets = (spots[:, :2] - other[:2])[..., None]
    along = (abs(_turns(angles) @ offsets)[..., 0] for angles in (spots[:, 2], other[2:]))
    return np.asarray((np.maximum(*along) > reach).any(axis=1))

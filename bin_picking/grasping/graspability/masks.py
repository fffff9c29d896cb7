"""Domae's gripper models: contact and collision masks made from physical dimensions.

A mask is stored as runs, (row, first column, last column), relative to the grasp's cell. At angle
0 the first finger points along the map's +x, and angles turn towards +y.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.geometry.solids import Box
from bin_picking.grasping.fitting.fit import span_in_row
from bin_picking.grasping.grippers import (
    FingerGripper,
    Gripper,
    JammingGripper,
    ThreeFingerOpeningGripper,
)

_OPENINGS = 6
_NOTHING = np.empty((0, 3), np.int64)


@dataclass(frozen=True, eq=False)
class Masks:
    """`contact` and `collision` are (rotations, openings, 2) and `palm` is (rotations, 2).

    Each pair is the start and the end of one mask in `runs`.
    """

    angles: Array
    runs: Array
    contact: Array
    collision: Array
    palm: Array
    full_contact: bool  # Equation 14: the whole contact mask must be on the part.
    radius: int  # No run reaches farther from the centre, along a row or a column.

    def image(self, span: Array) -> Array:
        """One mask as a square boolean image, centred on the grasp's cell."""
        image = np.zeros((2 * self.radius + 1,) * 2, bool)
        for row, first, last in self.runs[span[0] : span[1]] + self.radius:
            image[row, first : last + 1] = True
        return image


@lru_cache(maxsize=32)
def make_masks(gripper: Gripper, cell: float, rotations: int) -> Masks:
    """The rotations span one period of the hand's symmetry. A round hand has only one."""
    if isinstance(gripper, FingerGripper):
        angles = np.arange(rotations) * 2 * np.pi / (gripper.symmetry * rotations)
        pairs = [_finger_masks(gripper, cell, angle) for angle in angles]
    else:
        angles, pad = np.zeros(1), gripper.pad_diameter / 2 / cell
        if isinstance(gripper, JammingGripper):
            pairs = [[(_disc(pad / 2), _disc(pad))]]
        else:
            pairs = [[(_disc(pad), _NOTHING)]]
    palm = gripper.palm()
    palms = [
        _strips(angle, 1, -palm.size[1] / 2 / cell, palm.size[1] / 2 / cell, palm.size[0] / cell)
        if isinstance(palm, Box)
        else _disc(palm.radius / cell)
        for angle in angles
    ]
    masks = [mask for rotation in pairs for pair in rotation for mask in pair] + palms
    ends = np.cumsum([0] + [len(mask) for mask in masks])
    spans = np.column_stack([ends[:-1], ends[1:]])
    paired = spans[: -len(palms)].reshape(len(angles), -1, 2, 2)
    runs = np.concatenate(masks)
    return Masks(
        angles,
        runs,
        contact=paired[:, :, 0].copy(),
        collision=paired[:, :, 1].copy(),
        palm=spans[-len(palms) :].copy(),
        full_contact=gripper.type == "vacuum",
        radius=int(np.abs(runs).max(initial=0)),
    )


def _finger_masks(gripper: FingerGripper, cell: float, angle: float) -> list[tuple[Array, Array]]:
    """For each opening: what the fingers sweep as they grip, and where they come down."""
    width, thickness = gripper.finger_width / cell, gripper.finger_thickness / cell
    closed, wide = gripper.closed_opening / 2 / cell, gripper.max_opening / 2 / cell

    def strips(start: float, end: float) -> Array:
        return _strips(angle, gripper.symmetry, start, end, width)

    if isinstance(gripper, ThreeFingerOpeningGripper):
        return [(strips(closed + thickness, wide + thickness), strips(closed, closed + thickness))]
    # Widest first: most cells are settled by it, which ends their search early.
    faces = np.linspace(wide, closed, _OPENINGS, endpoint=False)
    return [(strips(0.0, face), strips(face, face + thickness)) for face in faces]


@kernel
def _strips(angle: float, count: int, start: float, end: float, width: float) -> Array:
    """The cells whose centres lie from `start` to `end` along each of `count` even directions."""
    reach = int(np.hypot(max(abs(start), abs(end)), width / 2)) + 1
    runs, used = np.empty((count * (2 * reach + 1), 3), np.int64), 0
    for strip in range(count):
        cos, sin = (
            np.cos(angle + 2 * np.pi * strip / count),
            np.sin(angle + 2 * np.pi * strip / count),
        )
        for row in range(-reach, reach + 1):
            left, right = span_in_row(float(row), cos, sin, start, end, width / 2)
            if np.ceil(left) <= np.floor(right):
                runs[used, 0], runs[used, 1], runs[used, 2] = row, np.ceil(left), np.floor(right)
                used += 1
    return runs[:used]


def _disc(radius: float) -> Array:
    rows = np.arange(-int(radius), int(radius) + 1)
    half = np.sqrt(radius**2 - rows**2).astype(np.int64)
    return np.column_stack([rows, -half, half])

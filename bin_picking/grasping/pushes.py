"""Short, level pushes with the closed hand, which draw a part off a wall or off its neighbours.

A push starts where the scan shows room for the hand, and ends before anything that it could drive
along would reach a wall, so nothing is crushed. All is worked out in the bin's frame.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bin_picking.geometry.poses import Array, Pose, invert, pose_from_rpy, transform_points
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.perception.scene import Scene

LONGEST_PUSH = 0.03
_SHORTEST_CONTACT = 0.006
_MARGIN = 0.002  # Around the hand, and under it.
_FINGER_GAP = 0.001  # Fingers that are quite closed would look like a grip.
_BITES = (0.004, 0.010)  # How far below the top of a pile the hand may push, besides at the floor.
_STEP = 0.002  # Of the grid on which pushes are sought.
_NEAR_WALL = 0.02
_APART = 0.012  # Between the starts of the pushes that are offered.
_TURNS = np.arange(12) * math.tau / 12


@dataclass(frozen=True, eq=False)
class Push:
    """The grasp frame comes down to `base_T_start`, and moves by the vector `shift`."""

    base_T_start: Pose
    shift: Array

    def repeats(self, other: "Push") -> bool:
        apart = math.dist(self.base_T_start[:3, 3], other.base_T_start[:3, 3])
        return bool(apart < _APART and self.shift @ other.shift > 0)


def pushing_opening(gripper: Gripper) -> float:
    return gripper.closed_opening + _FINGER_GAP if isinstance(gripper, FingerGripper) else 0.0


def find_pushes(scene: Scene, gripper: Gripper, most: int = 12) -> list[Push]:
    """The likeliest to help first: long in contact, and away from the nearest walls."""
    if scene.bin is None or scene.height_map is None:
        return []
    ground = _Ground(scene, _half_width(gripper) + _MARGIN)
    if not ground.surface.any():
        return []
    lowest = max(_MARGIN, 5 * scene.noise)
    levels = {lowest, *(max(lowest, float(ground.surface.max()) - bite) for bite in _BITES)}
    found = [each for level in sorted(levels) for each in ground.pushes_at(level)]
    pushes: list[Push] = []
    for _, start, shift in sorted(found, key=lambda each: -each[0]):
        base_T_start = scene.bin.base_T_bin @ pose_from_rpy(start, (math.pi, 0, 0))
        push = Push(base_T_start, scene.bin.base_T_bin[:3, :2] @ shift)
        if not any(map(push.repeats, pushes)):
            pushes.append(push)
            if len(pushes) == most:
                break
    return pushes


def _half_width(gripper: Gripper) -> float:
    """Of a square that covers the closed hand's tips."""
    if not isinstance(gripper, FingerGripper):
        return gripper.pad_diameter / 2
    out, across = pushing_opening(gripper) / 2 + gripper.finger_thickness, gripper.finger_width / 2
    return max(out, across) if gripper.symmetry == 2 else math.hypot(out, across)


class _Ground:
    """The inside of the bin on a coarse grid, indexed by x and then y."""

    def __init__(self, scene: Scene, half_width: float) -> None:
        assert scene.bin and scene.height_map
        heights, self._half = scene.height_map, np.divide(scene.bin.size[:2], 2)
        self._half_width = half_width
        self._cells = 2 * math.ceil(half_width / _STEP - 0.5) + 1
        shape = np.ceil(2 * self._half / _STEP).astype(int)
        self._places = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) * _STEP - self._half
        on_floor = np.dstack([self._places, np.zeros(shape)])
        map_T_bin = invert(heights.base_T_map) @ scene.bin.base_T_bin
        columns, rows, _ = np.moveaxis(transform_points(map_T_bin, on_floor) / heights.cell, -1, 0)

        def sampled(values: Array) -> Array:
            return np.asarray(ndimage.map_coordinates(values, (rows, columns), order=0))

        covering = ndimage.maximum_filter(heights.ceiling, max(round(_STEP / heights.cell), 1))
        self.ceiling = sampled(covering)
        off_walls = (abs(self._places) < self._half - 2 * _STEP).all(axis=-1)
        self.surface = np.nan_to_num(sampled(heights.surface)) * off_walls

    def pushes_at(self, level: float) -> Iterator[tuple[float, Array, Array]]:
        """The score, start (x, y, z) and shift (x, y) of a few pushes in each direction."""
        movable = ndimage.binary_opening(self.surface > level + _MARGIN / 2, np.ones((2, 2)))
        met = ndimage.maximum_filter(movable, self._cells - 2)
        fits = (abs(self._places) < self._half - self._half_width).all(axis=-1)
        fits &= ndimage.maximum_filter(self.ceiling, self._cells) < level
        starts = self._places[fits & ndimage.maximum_filter(met, 7)]
        if not len(starts):
            return
        pieces, _ = ndimage.label(movable)
        _, nearest = ndimage.distance_transform_edt(~movable, return_indices=True)
        piece_met = pieces[tuple(nearest)] * met
        along = np.arange(1, round(LONGEST_PUSH / _STEP) + 1) * _STEP
        for heading in np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]).round(9):
            paths = starts[:, None] + along[:, None] * heading
            cells = np.clip((paths + self._half) // _STEP, 0, np.subtract(met.shape, 1))
            touched = piece_met[cells[..., 0].astype(int), cells[..., 1].astype(int)]
            first, rows = (touched > 0).argmax(axis=1), np.arange(len(starts))
            rooms = self._rooms(pieces, heading)[touched]
            # From where the hand meets a piece, it may go on only as far as that piece can.
            limits = np.where(touched > 0, along - _STEP + rooms, LONGEST_PUSH).min(axis=1)
            lengths = np.minimum(limits, self._to_wall(starts, heading, self._half_width))
            contact = ((touched > 0) & (along <= lengths[:, None])).sum(axis=1) * _STEP
            spots = paths[rows, first]
            outward = -np.sign(spots) * (self._half - abs(spots) < _NEAR_WALL + self._half_width)
            scores = contact * (0.5 + outward @ heading) * (contact >= _SHORTEST_CONTACT)
            for best in np.argsort(-scores, kind="stable")[:20]:
                if scores[best] > 0:
                    shift = min(lengths[best], LONGEST_PUSH) * heading
                    yield float(scores[best]), np.append(starts[best], level), shift

    def _rooms(self, pieces: Array, heading: Array) -> Array:
        """By label, how far a piece can move before it, or anything in its lane, meets a wall."""
        places, labels = self._places[pieces > 0], pieces[pieces > 0]
        ahead, aside = places @ heading, places @ (-heading[1], heading[0])
        free = self._to_wall(places, heading, 3 * _STEP)
        rooms = np.zeros(pieces.max() + 1)
        for label in range(1, len(rooms)):
            own = labels == label
            lane = (aside >= aside[own].min()) & (aside <= aside[own].max())
            rooms[label] = free[lane & (ahead >= ahead[own].min())].min()
        return rooms

    def _to_wall(self, places: Array, heading: Array, clearance: float) -> Array:
        moving = heading != 0
        gaps = self._half - clearance - places * np.sign(heading)
        return np.asarray(np.maximum(gaps[:, moving] / abs(heading[moving]), 0).min(axis=1))

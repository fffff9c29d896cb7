"""Which grasps keep to the faces that a recipe allows the hand to touch."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.cad.planner import TURNS
from bin_picking.grasping.cad.surface import surface_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.settings.cad import CadConfig, RegionConfig

MARGIN = 0.002  # For the error of a pose, and the gaps between a surface's samples.


class GripRegions:
    def __init__(self, cad: CadConfig, gripper: Gripper) -> None:
        model = load_part_model(Path(cad.mesh), cad.scale)
        self._gripper, self._points = gripper, surface_of(model).points
        for key, regions in ("no_grip", cad.no_grip), ("grip_only", cad.grip_only):
            if not all(_within([region], self._points).any() for region in regions):
                raise InputError(
                    f"a box of cad.{key} misses the mesh; it is in metres, in its frame"
                )
        self._cad, self._twins = cad, model.symmetries.transforms(TURNS)
        self._is_forbidden = self.is_forbidden(self._points)
        if self._is_forbidden.all():
            raise InputError(
                "cad.no_grip and cad.grip_only leave no face, as a face's symmetric twins are "
                "forbidden with it"
            )

    def is_forbidden(self, points: Array) -> Array:
        """A scan cannot tell a face from its twins, so they are forbidden together."""
        twins = np.array([transform_points(twin, points) for twin in self._twins])
        is_outside = ~_within(self._cad.grip_only, twins) & bool(self._cad.grip_only)
        return np.asarray((_within(self._cad.no_grip, twins) | is_outside).any(axis=0))

    def allow(self, grasp: Grasp, poses: Sequence[PartPose]) -> bool:
        """Only on a part whose pose is sure, for no other is known to show the right faces."""
        grasp_T_base, is_on_a_part = invert(grasp.base_T_grasp), False
        for part in poses:
            points = transform_points(grasp_T_base @ part.base_T_part, self._points)
            if (touched := self._touched(points, grasp.opening)).any():
                if part.is_ambiguous or self._is_forbidden[touched].any():
                    return False
                is_on_a_part = True
        return is_on_a_part

    def _touched(self, points: Array, opening: float) -> Array:
        (x, y, z), hand = points.T, self._gripper
        if not isinstance(hand, FingerGripper):
            radius = hand.pad_diameter / 2
            under = (np.hypot(x, y) < radius + MARGIN) & (z < radius)
            return np.asarray(under & (z < z[under].min(initial=np.inf) + radius))
        swept = (abs(x) < hand.finger_width / 2 + MARGIN) & (z < MARGIN)
        swept &= abs(y) < opening / 2 + hand.finger_thickness
        # A flat finger touches only what stands proudest on its side, of all that it surely meets.
        met = y[swept & (abs(x) < hand.finger_width / 2 - MARGIN) & (z < -MARGIN)]
        low, high = met.min(initial=np.inf), met.max(initial=-np.inf)
        return np.asarray(swept & ((y < low + MARGIN) | (y > high - MARGIN)))


def _within(regions: Sequence[RegionConfig], points: Array) -> Array:
    inside = np.zeros(points.shape[:-1], bool)
    for box in regions:
        local = transform_points(invert(box.pose.matrix()), points)
        inside |= (2 * abs(local) <= box.size).all(axis=-1)
    return inside

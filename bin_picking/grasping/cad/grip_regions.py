"""Which grasps keep to the faces that a recipe allows the hand to touch."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.grasping.cad.planner import TURNS
from bin_picking.grasping.cad.surface import surface_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.settings.cad import CadConfig, RegionConfig

MARGIN = 0.002  # For the error of a pose, and the gaps between a surface's samples.
_UNDER = 0.5  # The downward share of a normal on which a part can rest.


class GripRegions:
    def __init__(self, cad: CadConfig, gripper: Gripper) -> None:
        self._model = model = load_part_model(Path(cad.mesh), cad.scale)
        self._gripper, surface = gripper, surface_of(model)
        self._points, self._normals = surface.points, surface.normals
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
        """Only on one part whose pose is sure. A second may slide any face onto a finger."""
        grasp_T_base, gripped = invert(grasp.base_T_grasp), []
        for part in poses:
            touched, is_gripped = self._touched(grasp_T_base @ part.base_T_part, grasp.opening)
            if touched.any() and (part.is_ambiguous or self._is_forbidden[touched].any()):
                return False
            gripped += [part] * is_gripped
        if len(gripped) != 1:
            return False
        return not any(part is not gripped[0] and self._lies_on(part, gripped[0]) for part in poses)

    def _lies_on(self, part: PartPose, other: PartPose) -> bool:
        underside = self._points[self._normals @ part.base_T_part[2, :3] < -_UNDER]
        points = transform_points(part.base_T_part, underside)
        middle = transform_points(other.base_T_part, self._model.mesh.centroid)
        points = transform_points(invert(other.base_T_part), points[points[:, 2] > middle[2]])
        return bool(self._model.near_surface(points, MARGIN / 2).any())

    def _touched(self, grasp_T_part: Pose, opening: float) -> tuple[Array, bool]:
        """The points that the hand may touch, and whether it surely meets the part."""
        (x, y, z), hand = transform_points(grasp_T_part, self._points).T, self._gripper
        if not isinstance(hand, FingerGripper):
            radius = hand.pad_diameter / 2
            under = (np.hypot(x, y) < radius + MARGIN) & (z < radius)
            return under & (z < z[under].min(initial=np.inf) + radius), bool(under.any())

        def swept(margin: float) -> Array:
            is_between = abs(y) < opening / 2 + hand.finger_thickness
            return np.asarray(is_between & (abs(x) < hand.finger_width / 2 + margin) & (z < margin))

        if not (met := swept(0.0)).any():
            return swept(MARGIN), False
        # A flat finger touches only what stands proudest on its side, of all that it surely meets.
        sure = inner if (inner := swept(-MARGIN)).any() else met
        low, high = y[sure].min(), y[sure].max()
        # A part that lies askew turns about one finger, and its far side slides along the other.
        facing = abs(self._normals @ grasp_T_part[1, :3])
        cosine = min(facing[sure & side].max() for side in (y < low + MARGIN, y > high - MARGIN))
        margin = MARGIN + (high - low) * math.sqrt(max(1 - cosine**2, 0.0))
        return swept(margin) & ((y < low + margin) | (y > high - margin)), True


def _within(regions: Sequence[RegionConfig], points: Array) -> Array:
    inside = np.zeros(points.shape[:-1], bool)
    for box in regions:
        local = transform_points(invert(box.pose.matrix()), points)
        inside |= (2 * abs(local) <= box.size).all(axis=-1)
    return inside

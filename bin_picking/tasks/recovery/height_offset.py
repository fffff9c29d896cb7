"""Reaching lower with the fingers, once they have missed thin parts in a scan that is too high.

A floor that is scanned above its place in the cell file may be a wrong file, and a miss may be a
slippery part. Only both together are taken for an error of the calibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bin_picking.geometry.poses import invert, make_pose, transform_points
from bin_picking.grasping.fitting.finger_fit import FLOOR_CLEARANCE
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grasped_region import grasped_points
from bin_picking.outcomes import Code
from bin_picking.perception.scene.scene import Scene

_STEP = 0.0008
_FIRM_BITE = 0.0015  # Fingers that truly reached this far down a part did not pass over it.
_FLOOR_UNDER, _LEAST_FLOOR = 0.008, 4e-4  # A height, and the area in m² that must be in view.
_LOW_SHARE = 0.1  # Of the floor. A bulge is truly there, and must not count as an error.
_SLIPS = (Code.GRIP_EMPTY, Code.DROPPED)


@dataclass
class HeightOffset:
    """For one run. No grasp is lowered by more than `most`, nor into the cell file's floor."""

    most: float
    depth: float = 0.0

    def note(self, scene: Scene, grasp: Grasp, code: str) -> None:
        """Hears how an attempt ended. `grasp` is as it was tried."""
        if not (self.most and code in _SLIPS and _is_adjustable(grasp)):
            return
        error = _floor_height(scene)
        if error > self.depth and _bite(scene, grasp) < error + _FIRM_BITE:
            self.depth = min(self.depth + _STEP, error, self.most)

    def lowered(self, scene: Scene, grasps: Sequence[Grasp]) -> list[Grasp]:
        if not self.depth or scene.bin is None:
            return list(grasps)
        base_T_bin, lowered = scene.bin.base_T_bin, []
        for grasp in grasps:
            room = (invert(base_T_bin) @ grasp.base_T_grasp)[2, 3] - FLOOR_CLEARANCE
            drop = np.clip(room, 0, self.depth) * _is_adjustable(grasp)
            pose = make_pose(-drop * base_T_bin[:3, 2]) @ grasp.base_T_grasp
            lowered.append(replace(grasp, base_T_grasp=pose))
        return lowered


def _is_adjustable(grasp: Grasp) -> bool:
    """A pad has its bellows, and a database's grasp must keep its place on the part."""
    return grasp.opening > 0 and not grasp.id


def _bite(scene: Scene, grasp: Grasp) -> float:
    """How far past the top of its part the scan would have the fingertips."""
    (u, v), steps = grasp.pixel, (-1, 0, 1)  # One pixel's noise is a good share of a thin part.
    near = [replace(grasp, pixel=(u + right, v + down)) for right in steps for down in steps]
    tops = transform_points(invert(grasp.base_T_grasp), grasped_points(scene, near))
    return -float(np.median(tops[:, 2]))


def _floor_height(scene: Scene) -> float:
    """Of the scan's floor over the cell file's, or 0 if too little of it shows."""
    if scene.height_map is None or scene.labels is None:
        return 0.0
    surface = scene.height_map.surface
    floor = surface[(scene.labels == 0) & (surface < _FLOOR_UNDER)]
    is_seen = len(floor) * scene.height_map.cell**2 > _LEAST_FLOOR
    return float(np.quantile(floor, _LOW_SHARE)) if is_seen else 0.0

"""What is left in a bin when a task gives up, and what keeps the hand from each part."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.fitting.candidates import ground_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grasped_region import grasped_points, labels_at
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.outcomes import REFUSALS
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.features.part_body import bodies_of

_SCRAP = 0.1  # Of the largest body's area.
_MOST_PLACES = 4  # That are named for one reason.


def left_over(scene: Scene, gripper: Gripper, grasps: Sequence[Grasp], codes: Sequence[str]) -> str:
    """`codes` are the planner's for the first of `grasps`. Parts that lie flush count as one."""
    if not (scene.bin and scene.height_map and scene.regions):
        return ""
    bodies = bodies_of(ground_of(scene))
    areas = np.bincount(bodies[bodies > 0], minlength=1)
    refusals: dict[int, Counter[str]] = defaultdict(Counter)
    aims = labels_at(scene, bodies, grasped_points(scene, grasps)) if grasps else ()
    for body, code in zip(aims, codes, strict=False):
        refusals[body][code] += 1
    places: dict[str, list[str]] = defaultdict(list)
    for body in np.flatnonzero(areas > _SCRAP * areas.max()).tolist():
        rows, columns = np.nonzero(bodies == body)
        cells = scene.height_map.to_base(rows, columns, 0.0)
        points = transform_points(invert(scene.bin.base_T_bin), cells)[:, :2]
        refused = [REFUSALS[code] for code, _ in refusals[body].most_common() if code in REFUSALS]
        reason = refused[0] if refused else _without_a_grasp(points, scene.bin.size[:2], gripper)
        places[reason].append("({:.0f}, {:.0f})".format(*1000 * points.mean(axis=0)))
    total = sum(map(len, places.values()))
    lines = (f"{len(at)} at {', '.join(at[:_MOST_PLACES])}: {why}" for why, at in places.items())
    return (
        f"Parts in sight: {total}, in mm from the bin's middle. {' '.join(lines)}" if total else ""
    )


def _without_a_grasp(points: Array, sides: Sequence[float], gripper: Gripper) -> str:
    if not isinstance(gripper, FingerGripper):
        return "No face that shows is likely to hold on the pad."
    if min(cv2.minAreaRect(points.astype(np.float32))[1]) > gripper.max_opening:
        return "It is wider than the fingers open, or lies flush with others."
    walls = np.sum(np.divide(sides, 2) - abs(points).max(axis=0) < 2 * gripper.finger_thickness)
    return (
        "No grasp on it is likely to hold.",
        "A wall leaves the hand no room.",
        "A corner leaves the hand no room.",
    )[walls]

"""Keeping off round parts that the last pick has set moving, and that may be rolling still."""

from collections.abc import Sequence

import numpy as np

from bin_picking.grasping.grasp import Grasp
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.features.grasped_part import grasped_points, labels_at

_STEP = 0.001  # With the noise, the least change of height that counts.
_MOVED = 0.35  # Of a region's cells. Fewer may only have been uncovered.
_AS_GOOD = 0.1  # A grasp that is so much less likely than the best is not worth the time saved.


def settled(grasps: Sequence[Grasp], scene: Scene, before: Scene) -> list[Grasp]:
    """Of grasps that are best first, those that need not wait for a later scan."""
    if not grasps or not (restless := _restless_regions(scene, before)):
        return list(grasps)
    assert scene.labels is not None
    labels = labels_at(scene, scene.labels, grasped_points(scene, grasps))
    least = (grasps[0].probability or 0.0) - _AS_GOOD
    return [
        grasp
        for grasp, label in zip(grasps, labels, strict=True)
        if label not in restless and (grasp.probability is None or grasp.probability >= least)
    ]


def _restless_regions(scene: Scene, before: Scene) -> set[int]:
    now, then = scene.height_map, before.height_map
    if not (now and then and scene.labels is not None):
        return set()
    round_ones = {region.label for region in scene.regions if region.curved}
    if now.surface.shape != then.surface.shape:
        return round_ones
    change, labels = abs(now.surface - then.surface), scene.labels.clip(0)
    moved = np.bincount(labels[change > _STEP + 2 * scene.noise], minlength=labels.max() + 1)
    seen = np.bincount(labels[np.isfinite(change)], minlength=len(moved))
    return {label for label in round_ones if moved[label] > _MOVED * seen[label]}

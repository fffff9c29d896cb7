"""Keeping off round parts that still roll. A millimetre would spoil a cup's seal."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grasped_region import grasped_points, labels_at, regions_of
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.thresholds import AS_GOOD, is_below, sorting_probability

INTERVAL = 0.4  # Seconds. Scans that are closer in time would not show a slow roll.
_STILL = 0.0002
_STEP, _ELSEWHERE = 0.001, 0.3  # If this share of a part's cells changed so much, it went far.
_STEEPEST, _FEWEST = 1.0, 20
_MOVED = 0.35  # Of a region's cells, since the last pick. Fewer may only have been uncovered.
_MOST_SCENES = 8


class RollWatch:
    """Remembers the latest surfaces that a fixed camera saw, each with its scan's stamp."""

    def __init__(self) -> None:
        self._seen: deque[tuple[float, Array]] = deque(maxlen=_MOST_SCENES)

    def note(self, scene: Scene) -> None:
        if scene.height_map:
            self._seen.append((scene.scan.stamp, scene.height_map.surface))

    def is_rolling(self, grasp: Grasp, scene: Scene) -> bool:
        """Or has moved lately. False if there is no earlier scan to tell by."""
        latest = scene.scan.stamp - 0.9 * INTERVAL
        earlier = [surface for stamp, surface in self._seen if stamp < latest]
        if not (grasp.is_of_a_pad and earlier and scene.labels is not None):
            return False
        label = labels_at(scene, scene.labels, grasped_points(scene, [grasp]))[0]
        is_round = any(region.curved for region in scene.regions if region.label == label)
        return is_round and _has_moved(scene, earlier[-1], scene.labels == label)


def _has_moved(scene: Scene, before: Array, own: Array) -> bool:
    """A small roll raises one flank and lowers the other, by the slope times the distance."""
    if not (now := scene.height_map) or now.surface.shape != before.shape:
        return False
    change = now.surface - before
    if np.mean(abs(change[own]) > _STEP + 3 * scene.noise) > _ELSEWHERE:
        return True
    slopes = np.stack(np.gradient((now.surface + before) / 2, now.cell), axis=-1)
    own = own & (np.linalg.norm(slopes, axis=-1) < _STEEPEST) & (abs(change) < 2 * _STEP)
    if own.sum() < _FEWEST:
        return False
    across = slopes[own] @ np.linalg.eigh(slopes[own].T @ slopes[own])[1][:, -1]
    across -= across.mean()
    spread = np.linalg.norm(across) + 1e-9
    return bool(abs(across @ change[own]) / spread**2 > _STILL + 2 * scene.noise / spread)


def settled(grasps: Sequence[Grasp], scene: Scene, before: Scene) -> list[Grasp]:
    """Of grasps that are best first, those that need not wait for a later scan."""
    if not grasps or not (restless := _restless_regions(scene, before)):
        return list(grasps)
    assert scene.labels is not None
    labels = regions_of(scene, grasps)
    least = sorting_probability(grasps[0]) - AS_GOOD
    return [
        grasp
        for grasp, label in zip(grasps, labels, strict=True)
        if label not in restless and not is_below(grasp, least)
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

"""Telling whether the round part under a cup still rolls. A millimetre would spoil the seal."""

from collections import deque

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grasp import Grasp
from bin_picking.perception.scene.scene import Scene
from bin_picking.prediction.features.grasped_part import grasped_points, labels_at

INTERVAL = 0.4  # Seconds. Scans that are closer in time would not show a slow roll.
_STILL = 0.0002
_STEP, _ELSEWHERE = 0.001, 0.3  # If this share of a part's cells changed so much, it went far.
_STEEPEST, _FEWEST = 1.0, 20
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

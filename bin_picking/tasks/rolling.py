"""Telling whether the round part under a cup still rolls. A millimetre would spoil the seal."""

from collections import deque

import numpy as np

from bin_picking.grasping.grasp import Grasp
from bin_picking.learning.targets import grasped_points, labels_at
from bin_picking.perception.scene import Scene

INTERVAL = 0.4  # Seconds. Scans that are closer in time would not show a slow roll.
_STILL = 0.0002
_STEEPEST, _FEWEST = 1.0, 20
_MOST_SCENES = 8


class RollWatch:
    """Remembers the latest scenes of a camera that has not moved."""

    def __init__(self) -> None:
        self._scenes: deque[Scene] = deque(maxlen=_MOST_SCENES)

    def note(self, scene: Scene) -> None:
        self._scenes.append(scene)

    def is_rolling(self, grasp: Grasp, scene: Scene) -> bool:
        """Or has moved lately. False if there is no earlier scan to tell by."""
        earlier = [
            one for one in self._scenes if scene.scan.stamp - one.scan.stamp > 0.9 * INTERVAL
        ]
        if not (grasp.is_of_a_pad and earlier and scene.labels is not None):
            return False
        label = labels_at(scene, scene.labels, grasped_points(scene, [grasp]))[0]
        is_round = any(region.curved for region in scene.regions if region.label == label)
        return is_round and _has_moved(scene, earlier[-1], label)


def _has_moved(scene: Scene, before: Scene, label: int) -> bool:
    """A small roll raises one flank and lowers the other, by the slope times the distance."""
    now, then = scene.height_map, before.height_map
    if not (now and then and now.surface.shape == then.surface.shape):
        return False
    slopes = np.stack(np.gradient((now.surface + then.surface) / 2, now.cell), axis=-1)
    change, own = now.surface - then.surface, scene.labels == label
    if np.mean(abs(change[own]) > 0.001 + 3 * scene.noise) > 0.3:
        return True
    own &= (np.linalg.norm(slopes, axis=-1) < _STEEPEST) & (abs(change) < 0.002)
    if own.sum() < _FEWEST:
        return False
    across = slopes[own] @ np.linalg.eigh(slopes[own].T @ slopes[own])[1][:, -1]
    across -= across.mean()
    shift, error = np.array([across @ change[own], np.linalg.norm(across) * scene.noise]) / (
        across @ across + 1e-9
    )
    return bool(abs(shift) > _STILL + 2 * error)

"""Following a TF tree from its geometry_msgs/TransformStamped."""

import bisect
import math
import threading
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Pose, invert, pose_from_quaternion
from bin_picking.io.messages import Message
from bin_picking.io.messages.stamps_and_poses import time_from_msg

_HISTORY = 30.0  # Seconds. A triggered camera's frame can arrive long after its stamp.
_LONGEST_GAP = 1.0  # Across a longer silence, the arm may have gone anywhere and come back.
_SAME, _LEAP = 1e-4, 0.05  # Metres, and radians.
_INSTANT = 0.06  # Seconds.


class _Sample(NamedTuple):
    stamp: float
    parent: str
    values: tuple[float, ...]  # x, y, z, then the quaternion's x, y, z, w.


class TransformTree:
    """The recent past of a TF tree. It interpolates, and never extrapolates."""

    def __init__(self) -> None:
        self._static: dict[str, _Sample] = {}
        self._moving: dict[str, deque[_Sample]] = {}
        self._parents: dict[str, str] = {}
        self._conflicts: dict[str, str] = {}  # By child.
        self._lock = threading.Lock()

    @property
    def has_moving_links(self) -> bool:
        return bool(self._moving)

    def add(self, transforms: Iterable[Message], static: bool = False) -> None:
        with self._lock:
            for each in transforms:
                t, q = each.transform.translation, each.transform.rotation
                values = (t.x, t.y, t.z, q.x, q.y, q.z, q.w)
                if not abs(sum(v * v for v in values[3:]) - 1) < 0.02 or np.isnan(t.x + t.y + t.z):
                    continue  # tf2 ignores these too.
                stamp, parent = time_from_msg(each.header.stamp), each.header.frame_id.lstrip("/")
                child, sample = each.child_frame_id.lstrip("/"), _Sample(stamp, parent, values)
                if (first := self._parents.setdefault(child, parent)) != parent:
                    self._conflicts.setdefault(child, f"two parents, {first!r} and {parent!r}")
                elif child in self._static and _has_moved(self._static[child], sample):
                    self._conflicts.setdefault(child, "one fixed pose, and then another")
                if static:
                    self._static[child] = sample
                else:
                    _remember(samples := self._moving.setdefault(child, deque()), sample)
                    if _flickers(samples):
                        self._conflicts.setdefault(child, "two poses at once, as two cells would")

    def lookup(self, target: str, source: str, stamp: float) -> Pose | None:
        """target_T_source at `stamp`, or None if that is not known, or not yet.

        Raises InputError if the way between them has ever been told in two ways.
        """
        with self._lock:
            above_target, above_source = self._climb(target, stamp), self._climb(source, stamp)
        for frame in above_target.keys() ^ above_source.keys():
            if conflict := self._conflicts.get(frame):
                raise InputError(f"TF gives {frame!r} {conflict}; let only one node publish it")
        for frame, frame_T_source in above_source.items():
            if frame in above_target:
                return invert(above_target[frame]) @ frame_T_source
        return None

    def _climb(self, frame: str, stamp: float) -> dict[str, Pose]:
        """The frame's pose in itself and in each ancestor, as far as they are known."""
        frame = frame.lstrip("/")
        poses = {frame: np.eye(4)}
        while True:
            sample = self._static.get(frame) or _at(self._moving.get(frame, deque()), stamp)
            if sample is None or sample.parent in poses:
                return poses
            parent_T_frame = pose_from_quaternion(sample.values[:3], sample.values[3:])
            poses[sample.parent] = parent_T_frame @ poses[frame]
            frame = sample.parent


def _has_moved(before: _Sample, now: _Sample) -> bool:
    first, second = (pose_from_quaternion(one.values[:3], one.values[3:]) for one in (before, now))
    return bool(abs(first - second).max() > _SAME)


def _flickers(samples: deque[_Sample]) -> bool:
    """Whether it has just leapt away and straight back, which no link can."""
    if len(samples) < 3 or samples[-1].stamp - samples[-3].stamp > _INSTANT:
        return False

    def apart(first: _Sample, second: _Sample) -> float:
        shift = math.dist(first.values[:3], second.values[:3])
        cosine = sum(a * b for a, b in zip(first.values[3:], second.values[3:], strict=True))
        return shift + 2 * math.acos(min(abs(cosine), 1.0))

    before, between, now = samples[-3], samples[-2], samples[-1]
    return apart(between, now) > _LEAP and apart(before, now) < _LEAP / 10


def _remember(samples: deque[_Sample], sample: _Sample) -> None:
    if not samples or sample.stamp > samples[-1].stamp:
        samples.append(sample)
    elif sample.stamp < samples[-1].stamp - _LONGEST_GAP:  # The clock was set back.
        samples.clear()
        samples.append(sample)
    else:
        bisect.insort(samples, sample)
    while samples[0].stamp < samples[-1].stamp - _HISTORY:
        samples.popleft()


def _at(samples: deque[_Sample], stamp: float) -> _Sample | None:
    index = bisect.bisect_left(samples, stamp, key=lambda sample: sample.stamp)
    if index == len(samples):
        return None
    after = samples[index]
    if after.stamp == stamp:
        return after
    before = samples[index - 1]
    if index == 0 or before.parent != after.parent or after.stamp - before.stamp > _LONGEST_GAP:
        return None
    start, end = np.array(before.values), np.array(after.values)
    if start[3:] @ end[3:] < 0:  # q and -q are one rotation; go the short way.
        end[3:] *= -1
    share = (stamp - before.stamp) / (after.stamp - before.stamp)
    values = start + share * (end - start)
    if (angle := np.arccos(min(1.0, start[3:] @ end[3:]))) > 1e-6:
        values[3:] = np.sin((1 - share) * angle) * start[3:] + np.sin(share * angle) * end[3:]
    return _Sample(stamp, after.parent, tuple(values))

"""Short, level moves of the hand, which draw a part off a wall or off its neighbours.

A push starts where the scan shows room for the hand, and ends before anything that it could drive
along would reach a wall, so nothing is crushed.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bin_picking.geometry.poses import Array, Pose, pose_from_rpy
from bin_picking.grasping.grippers import Gripper, PadGripper, ParallelGripper, VacuumGripper
from bin_picking.grasping.hand_units import (
    enlargement,
    scaled_hand,
    scaled_pose,
    scaled_scene,
)
from bin_picking.grasping.pushing.candidate import Nudge
from bin_picking.grasping.pushing.drags import drags
from bin_picking.grasping.pushing.leaning import clear_of_the_walls
from bin_picking.grasping.pushing.pieces import Layer, Pieces
from bin_picking.grasping.pushing.shoves import shoves
from bin_picking.perception.scene.example import example_scene
from bin_picking.perception.scene.scene import Scene

_LOWEST, _LOW = 0.0013, 0.003  # A tip goes under the second only for a part that is as thin.
_BITES = (0.003, 0.009)  # How far below its top a piece may also be pushed.
_LEVEL_STEP, _MOST_LEVELS = 0.003, 5
_APART = 0.012  # Between the starts of the pushes that are offered.


@dataclass(frozen=True, eq=False)
class Push:
    """The grasp frame comes down to `base_T_start`, and moves by the vector `shift`."""

    base_T_start: Pose
    shift: Array
    opening: float = 0.0  # Of the fingers; 0 for nearly closed.
    spread: float = 0.0  # For a drag: the opening to which they then press, before the move.

    def repeats(self, other: "Push") -> bool:
        apart = math.dist(self.base_T_start[:3, 3], other.base_T_start[:3, 3])
        return bool(apart < _APART and self.shift @ other.shift > 0)


def find_pushes(
    scene: Scene, gripper: Gripper, most: int = 12, may_drag: bool = False, may_rake: bool = False
) -> list[Push]:
    """The likeliest to help first: those that win a piece the most room."""
    if scene.bin is None or scene.height_map is None or scene.labels is None:
        return []
    factor, rim = enlargement(gripper), scene.bin.size[2]
    scene, gripper = scaled_scene(scene, factor), scaled_hand(gripper, factor)
    pieces = Pieces.of(scene)
    if not pieces.labels.any():
        return []
    soft = gripper.compliance if isinstance(gripper, PadGripper) else 0.0
    found: list[Nudge] = []
    for level in _levels(pieces.tops[1:], max(_LOWEST, 3.5 * scene.noise), soft):
        layer = Layer(pieces, level, rakes=may_rake and isinstance(gripper, VacuumGripper))
        found += shoves(layer, gripper, soft)
        if may_drag and isinstance(gripper, ParallelGripper) and rim > 0:
            found += drags(layer, gripper)
    pushes: list[Push] = []
    for nudge in sorted(found, key=lambda each: -round(each.merit, 4)):
        start = pose_from_rpy(nudge.start, (math.pi, 0, 0 if nudge.closing else math.pi / 2))
        shift = pieces.base_T_grid[:3, :2] @ nudge.shift
        push = Push(pieces.base_T_grid @ start, shift, nudge.opening, nudge.spread)
        if nudge.merit > 0 and len(pushes) < most and not any(map(push.repeats, pushes)):
            hand = push.base_T_start, shift, nudge.opening, nudge.spread
            if (pose := clear_of_the_walls(scene, gripper, *hand)) is not None:
                pushes.append(replace(push, base_T_start=pose))
    return [
        Push(
            scaled_pose(push.base_T_start, 1 / factor),
            push.shift / factor,
            push.opening / factor,
            push.spread / factor,
        )
        for push in pushes
    ]


@cache
def warm_up(gripper: Gripper) -> None:
    """Load or compile the Numba code now, so that the first push does not wait for it."""
    find_pushes(example_scene(), gripper)


def _levels(tops: Array, lowest: float, soft: float) -> list[float]:
    """At which the hard part of the hand passes, lowest first."""
    low = max(lowest, _LOW) + soft
    bitten = np.unique(np.subtract.outer(tops, _BITES) // _LEVEL_STEP) * _LEVEL_STEP
    high = bitten[bitten > low + _LEVEL_STEP / 2]
    if len(high) > _MOST_LEVELS:
        high = high[np.linspace(0, len(high) - 1, _MOST_LEVELS).round().astype(int)]
    has_thin = tops.min() < 2 * _LOW + soft and lowest < _LOW
    return [low, *[lowest + soft] * int(has_thin), *high.tolist()]

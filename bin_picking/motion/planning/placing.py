"""Where the hand can be for a known part to lie at its target. Geometry alone, so it is cheap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.constants import g

from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    pose_from_rpy,
    transform_points,
    turn_about_z,
)
from bin_picking.geometry.solids import Box, Solid
from bin_picking.grasping.cad.surface import surface_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.in_hand_pose import Seat, seat
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.outcomes import Code
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.settings.cad import CadConfig
from bin_picking.settings.cell import CellConfig, Recipe

RELEASE_SPARE = 0.002  # By which each finger leaves the part.
_ALUMINIUM = 2700.0  # kg/m³, for a part of no stated mass. Steel and plastic are within 3 times.
_TURNS = 12  # About a part's axis of revolution.
_FIT = 0.001  # By which a part may enter a fixture, which a box only roughly stands for.
_RISES = np.arange(0.0, 0.3, 0.002)
_OUTLINE = 1000  # Points that stand for the whole part.
_FROM_BELOW = 0.5  # The upward share of an approach.
# Pointing down, or either way along x, and closing along y.
_SQUARE_HANDS = [
    pose_from_rpy((0, 0, 0), (0, pitch, 0)) @ turn_about_z(turn)
    for pitch in (math.pi, math.pi / 2, -math.pi / 2)
    for turn in (0, math.pi)
]


@dataclass(frozen=True, eq=False)
class Placing:
    """How a gripped part can be set down."""

    spots: Array  # Poses (N, 4, 4) of the grasp frame, one for each likely twin of the target.
    opening: float  # At which the fingers let go.
    width: float  # At which they should hold the part; 0 if it is not known.
    depth: float  # How far the part reaches into the hand, past the grasp frame's origin.
    way_out: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    headroom: float = math.inf  # From how far the part can come straight in.
    on_table: bool = False  # Whether this is only a step of a regrasp.

    def turned(self, turn: Pose) -> "Placing":
        """For a hand that took the part at base_T_grasp @ turn."""
        return replace(self, spots=self.spots @ turn)


class Handling(NamedTuple):
    gap: float  # Over its target, at which a part is let go, so that no error presses it in.
    acceleration: float
    mass: float | None

    @classmethod
    def of(cls, config: CellConfig, recipe: Recipe) -> "Handling":
        return cls(config.arm.release_gap, config.arm.carry_acceleration, recipe.part_mass)


class Target:
    def __init__(
        self, cad: CadConfig, gripper: Gripper, fixtures: Sequence[Box], how: Handling, aim: Aim
    ) -> None:
        model = load_part_model(Path(cad.mesh), cad.scale)
        self._load = (how.mass or _ALUMINIUM * abs(model.mesh.volume)) * (g + how.acceleration)
        middle, (x, y, z) = make_pose(model.mesh.bounds.mean(axis=0)), model.mesh.extents.tolist()
        filled = range(min(aim.slot, cad.tray.slots) if cad.tray else 0)
        self.placed = tuple(Box(f"slot_{k}", cad.slot_pose(k) @ middle, (x, y, z)) for k in filled)
        self._gripper, self._fixtures = gripper, (*fixtures, *self.placed)
        self.way_out = -np.divide(cad.insertion, np.linalg.norm(cad.insertion))
        self.surface, self._symmetries = surface_of(model), model.symmetries
        self._corners = np.asarray(model.mesh.convex_hull.vertices)
        self._base_T_part = make_pose((0.0, 0.0, how.gap)) @ (
            cad.slot_pose(aim.slot) if aim.base_T_target is None else aim.base_T_target
        )
        self._twins = self._base_T_part @ model.symmetries.transforms(_TURNS)
        self.free_topic = cad.target_free_topic
        self.headroom = self._headroom(fixtures)
        self._square_hands: list[Pose] = []
        self._may_spin = model.symmetries.axis is not None or model.symmetries.is_ball
        if self._may_spin:
            axis = (1.0, 0.0, 0.0) if model.symmetries.axis is None else model.symmetries.axis
            x, y, _ = self._base_T_part[:3, :3] @ axis
            along = turn_about_z(math.atan2(y, x))
            self._square_hands = [along @ hand for hand in _SQUARE_HANDS]

    def placing(self, grasp: Grasp, base_T_gripping: Pose) -> Placing:
        """`base_T_gripping` is the grasp frame as the hand closes. Raises a `Refusal`."""
        if (held := self.seat(grasp, base_T_gripping)) is None:
            raise Refusal(Code.PART_WOULD_TURN)
        opening = (
            min(held.width + 2 * RELEASE_SPARE, grasp.opening) if held.width else grasp.opening
        )
        spots = self._twins_for(held.grasp_T_part) @ invert(held.grasp_T_part)
        clear = ~self._hits_a_fixture(hand_points(self._gripper, opening, spots))
        if not clear.any():
            from_below = spots[:, 2, 2].min() > _FROM_BELOW
            raise Refusal(Code.WRONG_WAY_UP if from_below else Code.TARGET_BLOCKED)
        depth = self.depth_in_hand(held.grasp_T_part)
        return Placing(spots[clear], opening, held.width, depth, self.way_out, self.headroom)

    def seat(self, grasp: Grasp, base_T_gripping: Pose) -> Seat | None:
        assert grasp.base_T_part is not None
        found = invert(base_T_gripping) @ grasp.base_T_part
        return seat(self.surface, self._gripper, grasp, found, self._may_spin, self._load)

    def depth_in_hand(self, grasp_T_part: Pose) -> float:
        return max(-float(transform_points(grasp_T_part, self._corners)[:, 2].min()), 0.0)

    def _headroom(self, fixtures: Sequence[Box]) -> float:
        resting = transform_points(self._base_T_part, self.surface.points[:_OUTLINE])
        points = resting + _RISES[:, None, None] * self.way_out
        hits = np.zeros(len(_RISES), bool)
        for box in fixtures:
            local = transform_points(invert(box.pose), points)
            half = np.maximum(np.divide(box.size, 2) - _FIT, _FIT)
            hits |= (abs(local) < half).all(axis=-1).any(axis=-1)
        return float(_RISES[hits].min(initial=math.inf))

    def _twins_for(self, grasp_T_part: Pose) -> Array:
        """A round part is also rolled until the hand is as square to the ground as it can be."""
        nearest = self._symmetries.nearest
        rolled = [nearest(self._base_T_part, hand @ grasp_T_part) for hand in self._square_hands]
        return np.array([*rolled, *self._twins])

    def _hits_a_fixture(self, placed: Array) -> Array:
        """By points within the hand, so only sure hits are found. The planner finds the rest."""
        reach = np.linalg.norm(placed - self._base_T_part[:3, 3], axis=-1).max()
        hits = np.zeros(len(placed), bool)
        for box in self._fixtures:
            box_T_base, half = invert(box.pose), np.divide(box.size, 2)
            if (abs(transform_points(box_T_base, self._base_T_part[:3, 3])) - half).max() < reach:
                hits |= (abs(transform_points(box_T_base, placed)) < half).all(axis=-1).any(axis=-1)
        return hits


_LATTICE = np.mgrid[-1:1:2j, -1:1:2j, -1:1:7j].reshape(3, -1).T / 2


def hand_points(gripper: Gripper, opening: float, poses: Array) -> Array:
    """Points (N, M, 3) within the hand, at each of these poses (N, 4, 4)."""
    points = np.vstack([_points_within(solid) for solid in gripper.solids(opening)])
    return np.asarray(points @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3])


def _points_within(solid: Solid) -> Array:
    if isinstance(solid, Box):
        return transform_points(solid.pose, _LATTICE * solid.size)
    side = solid.radius * math.sqrt(2)
    return transform_points(solid.pose, _LATTICE * (side, side, solid.length))

"""How to put a part down on a table, so that the fewest further grasps take it to its target.

The plan is over the part's stable poses. One leads to another if a grasp that can be taken in the
first lets the hand put the part down in the second, or on an edge from which it tips into that.
No hand can turn a flat part right over. A step in which the part falls may go wrong, and counts as
two.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    pose_from_rpy,
    transform_points,
    turn_about_z,
)
from bin_picking.geometry.resting import centre_of_mass, stable_poses, toppled
from bin_picking.grasping.cad.database import database_for
from bin_picking.grasping.cad.grip_regions import GripRegions
from bin_picking.grasping.cad.part_grasps import grasps_on_parts
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.placing import Handling, Placing, Target, hand_points
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.example import bare_table
from bin_picking.settings.cad import CadConfig
from bin_picking.settings.cell import CellConfig, Recipe
from bin_picking.settings.layout import BinConfig, FixtureConfig

_YAWS = np.array([turn_about_z(turn) for turn in np.arange(8) * math.tau / 8])
_GAP = 0.002  # Over the table, at which a part is let go.
_FALL = 0.15  # Of its size. So much further, if the hand needs room or may have turned the part.
_FROM_BELOW = 0.35  # The upward share of an approach.
_ONE_BELOW = math.sin(math.radians(45))  # The slope of the fingers' closing axis.
_SAME_REST = math.cos(math.radians(15))
# Roll and pitch of hands that come from the side or from a little below, or that lean on a finger.
_TILTS = (0, 90), (0, -90), (0, 70), (0, -70), (140, 0), (-140, 0)
_TIPPING = np.array([pose_from_rpy((0, 0, 0), np.radians([*tilt, 0])) for tilt in _TILTS])
# A part must fall into the same pose if it is tipped by so much more, or less.
_ASTRAY = Rotation.from_rotvec(np.kron([[10], [-10]], np.eye(2, 3)), degrees=True).as_matrix()
_TRIED = 48  # Grasps in each stable pose.

Reaches = Callable[[Grasp, Placing], bool]  # Whether the arm can, with nothing in its way.


class _Way(NamedTuple):
    """To put a gripped part down."""

    rest: int  # The stable pose in which it ends.
    steps: int  # That this counts for.
    hand: Pose  # As it lets go, in the table's frame.


def regrasp_for(config: CellConfig, recipe: Recipe) -> "Regrasp":
    """The arm changes between bin and table with every part, so their one plan is kept."""
    assert recipe.cad and recipe.regrasp
    around = config.bins[recipe.regrasp], tuple(config.fixtures.items())
    return _regrasp(recipe.cad, load_gripper(recipe.gripper), Handling.of(config, recipe), *around)


@lru_cache(maxsize=4)
def _regrasp(
    cad: CadConfig,
    gripper: Gripper,
    how: Handling,
    table: BinConfig,
    fixtures: tuple[tuple[str, FixtureConfig], ...],
) -> "Regrasp":
    boxes = [box for name, fixture in fixtures for box in fixture.solids(name)]
    return Regrasp(cad, gripper, table.nominal(), Target(cad, gripper, boxes, how, Aim()))


def grasps_at_rest(cad: CadConfig, gripper: Gripper, rest: Pose) -> Iterator[Grasp]:
    """Those that a scan would offer of a part that lies so on the plane z = 0, the best first."""
    model, regions = load_part_model(Path(cad.mesh), cad.scale), GripRegions(cad, gripper)
    part = [PartPose(rest, 1.0, 1.0)]
    found = grasps_on_parts(bare_table(), part, model, database_for(cad, gripper), gripper)
    return (grasp for grasp in found.grasps if regions.allow(grasp, part))


class Regrasp:
    def __init__(self, cad: CadConfig, gripper: Gripper, table: Bin, target: Target) -> None:
        self._cad, self._gripper, self.table, self._target = cad, gripper, table, target
        self._model = load_part_model(Path(cad.mesh), cad.scale)
        self._rests = np.array(stable_poses(self._model.mesh))
        self._hull, self._centre = self._model.mesh.convex_hull, centre_of_mass(self._model.mesh)
        self._costs: list[tuple[float, float, int]] = []

    def placings(
        self, grasp: Grasp, bottom: Pose, most: int, is_on_table: bool, reaches: Reaches
    ) -> list[Placing]:
        """Best first, the ways to put the part down so that `most` more grasps will do."""
        assert grasp.base_T_part is not None
        seat, gap = self._target.seat(grasp, bottom), _GAP
        grasp_T_part = seat.grasp_T_part if seat else invert(bottom) @ grasp.base_T_part
        gap += 0.0 if seat else _FALL * self._model.diameter
        up, placings = self.table.base_T_bin[:3, 2] @ grasp.base_T_part[:3, :3], []
        self._costs = self._costs or self._plan(reaches)
        ways, depth = [*self._ways_down(grasp_T_part)], self._target.depth_in_hand(grasp_T_part)
        for grasps, _, rest in self._costs:
            if is_on_table and self._rests[rest, 2, :3] @ up > _SAME_REST:
                continue
            for way in (one for one in ways if one.rest == rest and grasps + one.steps - 1 <= most):
                if len(spots := self._spots(way.hand, grasp.opening, gap)):
                    placing = Placing(spots, grasp.opening, 0.0, depth, on_table=True)
                    placings.append((way.steps, placing))
        return [placing for _, placing in sorted(placings, key=lambda one: one[0])]

    def as_it_hangs(self, grasp: Grasp, bin: Bin) -> Placing:
        """For a part in an unknown pose. It reaches no lower than the floor that it lay over."""
        hand, size = invert(bin.base_T_bin) @ grasp.base_T_grasp, self._model.diameter
        hand[:3, 3] = 0.0, 0.0, min(hand[2, 3], size) + _GAP
        spots = self.table.base_T_bin @ _YAWS @ hand
        return Placing(spots, grasp.opening, 0.0, min(size, self._gripper.reach), on_table=True)

    def quarter_turned(self, grasp: Grasp) -> Placing:
        """To show another side of a part that the database's grasp holds one way or the other."""
        database = database_for(self._cad, self._gripper)
        row = database.rows[grasp.id]
        corners = transform_points(invert(database.frames[row]), self._hull.vertices)
        radius = float(np.hypot(corners[:, 0], corners[:, 2]).max())
        sideways = [
            pose_from_rpy((0, 0, radius + _GAP), (0, turn, 0))
            for turn in (math.pi / 2, -math.pi / 2)
        ]
        spots = (self.table.base_T_bin @ _YAWS[:, None] @ sideways).reshape(-1, 4, 4)
        return Placing(spots, grasp.opening, 0.0, 2 * radius, on_table=True)

    def _plan(self, reaches: Reaches) -> list[tuple[float, float, int]]:
        """Of each stable pose: the grasps to the target, how awkward the last is, and its index."""
        offers = [
            [*islice(grasps_at_rest(self._cad, self._gripper, rest), _TRIED)]
            for rest in self._rests
        ]
        ease = np.array(
            [sum(self._ease_at_target(one, reaches) for one in grasps) for grasps in offers]
        )
        needed = np.where(ease > 0, 1.0, np.inf)
        steps = np.array([self._steps_to_each_rest(grasps) for grasps in offers])
        for _ in self._rests:
            needed = np.minimum(needed, (steps + needed).min(axis=1))
        return sorted(zip(needed.tolist(), (-ease).tolist(), range(len(ease)), strict=True))

    def _ease_at_target(self, grasp: Grasp, reaches: Reaches) -> float:
        """1 if the hand then points along the way in, less from the side, and 0 if it cannot."""
        with suppress(Refusal):
            placing = self._target.placing(grasp, grasp.base_T_grasp)
            if reaches(grasp, placing):
                return float(1 - (placing.spots[:, :3, 2] @ placing.way_out).min()) ** 2 / 4
        return 0.0

    def _steps_to_each_rest(self, grasps: list[Grasp]) -> Array:
        least = np.full(len(self._rests), np.inf)
        for grasp in grasps:
            assert grasp.base_T_part is not None
            for way in self._ways_down(invert(grasp.base_T_grasp) @ grasp.base_T_part):
                if way.steps < least[way.rest] and len(self._spots(way.hand, grasp.opening, 0.0)):
                    least[way.rest] = way.steps
        return least

    def _ways_down(self, grasp_T_part: Pose) -> Iterator[_Way]:
        for rest, hand in enumerate(self._rests @ invert(grasp_T_part)):
            slides_off = self._gripper.symmetry and abs(hand[2, 1]) > _ONE_BELOW
            yield _Way(rest, 2 if slides_off else 1, hand)
        parts = _TIPPING @ grasp_T_part
        starts = (_ASTRAY[:, None] @ parts[:, :3, :3])[..., 2, :]
        ends = toppled(self._hull, self._centre, starts)
        is_sure = (ends @ self._rests[:, 2, :3].T > _SAME_REST).all(axis=0)
        for tilt, rest in np.argwhere(is_sure).tolist():
            corners = transform_points(parts[tilt], self._hull.vertices)
            foot = corners[corners[:, 2].argmin()]
            # The table's middle is half way between the part's foot and the centre of its mass.
            middle = (foot + transform_points(parts[tilt], self._centre)) / 2
            middle[2] = foot[2]
            yield _Way(rest, 2, make_pose(-middle) @ _TIPPING[tilt])

    def _spots(self, hand: Pose, opening: float, gap: float) -> Array:
        """At each yaw, and raised until the hand clears the table, unless the part would fall far.

        A palm may hang beside the table, if the planner finds room there.
        """
        on_table = make_pose((0, 0, gap)) @ _YAWS @ hand
        points = hand_points(self._gripper, opening, on_table)
        is_over = (2 * abs(points[..., :2]) < self.table.size[:2]).all(axis=-1)
        rises = np.where(is_over, _GAP - points[..., 2], 0).max(axis=1, initial=0)
        on_table[:, 2, 3] += rises
        is_kept = (on_table[:, 2, 2] < _FROM_BELOW) & (rises < _FALL * self._model.diameter)
        return np.asarray(self.table.base_T_bin @ on_table[is_kept])

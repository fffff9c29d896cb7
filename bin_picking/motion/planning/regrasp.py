"""How to put a part down on a table, so that the fewest further grasps take it to its target.

The plan is over the part's stable poses. One leads to another if a grasp that can be taken in the
first lets the hand put the part down in the second. A part that has to slide off a lower finger
often topples, so such a step counts as two.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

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
from bin_picking.geometry.resting import stable_poses
from bin_picking.grasping.cad.database import database_for
from bin_picking.grasping.cad.grip_regions import GripRegions
from bin_picking.grasping.cad.part_grasps import grasps_on_parts
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper, load_gripper
from bin_picking.motion.planning.aim import Aim
from bin_picking.motion.planning.placing import Placing, Target, hand_points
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
_FROM_BELOW = 0.05  # The upward share of an approach.
_ONE_BELOW = math.sin(math.radians(45))  # The slope of the fingers' closing axis.
_SAME_REST = math.cos(math.radians(15))
_TRIED = 48  # Grasps in each stable pose.

Reaches = Callable[[Grasp, Placing], bool]  # Whether the arm can, with nothing in its way.


def regrasp_for(config: CellConfig, recipe: Recipe) -> "Regrasp":
    """The arm changes between bin and table with every part, so their one plan is kept."""
    assert recipe.cad and recipe.regrasp
    around = config.bins[recipe.regrasp], tuple(config.fixtures.items())
    return _regrasp(recipe.cad, load_gripper(recipe.gripper), *around)


@lru_cache(maxsize=4)
def _regrasp(
    cad: CadConfig,
    gripper: Gripper,
    table: BinConfig,
    fixtures: tuple[tuple[str, FixtureConfig], ...],
) -> "Regrasp":
    boxes = [box for name, fixture in fixtures for box in fixture.solids(name)]
    return Regrasp(cad, gripper, table.nominal(), Target(cad, gripper, boxes, 0.0, Aim()))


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
        for grasps, _, index in self._costs:
            rest = self._rests[index]
            steps = self._steps(hand := rest @ invert(grasp_T_part))
            if grasps + steps - 1 > most or (is_on_table and rest[2, :3] @ up > _SAME_REST):
                continue
            spots = self.table.base_T_bin @ make_pose((0, 0, gap)) @ _YAWS @ hand
            if len(spots := self._clear_of_the_table(spots, grasp.opening)):
                depth = self._target.depth_in_hand(grasp_T_part)
                placings.append((steps, Placing(spots, grasp.opening, 0.0, depth, on_table=True)))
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
        corners = transform_points(
            invert(database.frames[row]), self._model.mesh.convex_hull.vertices
        )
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
        steps = np.array([[self._steps_to(one, rest) for rest in self._rests] for one in offers])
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

    def _steps_to(self, grasps: list[Grasp], rest: Pose) -> float:
        steps = math.inf
        for grasp in grasps:
            assert grasp.base_T_part is not None
            hand = rest @ invert(grasp.base_T_part) @ grasp.base_T_grasp
            if self._steps(hand) < steps and len(
                self._clear_of_the_table(self.table.base_T_bin @ _YAWS @ hand, grasp.opening)
            ):
                steps = self._steps(hand)
        return steps

    def _steps(self, hand: Pose) -> int:
        """What it counts for to let go with the hand at this pose over the table."""
        return 2 if self._gripper.symmetry and abs(hand[2, 1]) > _ONE_BELOW else 1

    def _clear_of_the_table(self, spots: Array, opening: float) -> Array:
        """Each raised until the hand is, unless the part would then fall far.

        A palm may hang beside the table, if the planner finds room there.
        """
        on_table = invert(self.table.base_T_bin) @ spots
        points = hand_points(self._gripper, opening, on_table)
        is_over = (2 * abs(points[..., :2]) < self.table.size[:2]).all(axis=-1)
        rises = np.where(is_over, _GAP - points[..., 2], 0).max(axis=1, initial=0)
        on_table[:, 2, 3] += rises
        is_kept = (on_table[:, 2, 2] < _FROM_BELOW) & (rises < _FALL * self._model.diameter)
        return np.asarray(self.table.base_T_bin @ on_table[is_kept])

"""Where on a bin's floor the whole hand and arm can get to, and what an extension would add."""

import math
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.checks.findings import Finding
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, make_pose, pose_from_rpy
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper
from bin_picking.io.fields import PoseConfig
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.planning.deliveries import LEVELLING
from bin_picking.motion.planning.moves import Moves
from bin_picking.motion.planning.picks import PickPlanner
from bin_picking.motion.planning.planner import World
from bin_picking.motion.planning.refusals import Refusal
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.motion.planning.world import make_world, retreat_length
from bin_picking.outcomes import Code
from bin_picking.settings.cell import CellConfig

UPRIGHT, TILTED, EXTENDED, NEVER = range(4)
_LEGEND = "upright", "tilted", "with the extension", "not at all"
_COLOURS = np.array(
    [(170, 80, 20), (200, 180, 110), (50, 190, 245), (40, 30, 190)], np.uint8
)  # BGR
_SPOTS = 240
_LEANS = np.radians([20, 40])
_EXTENSIONS = (0.05, 0.1, 0.15, 0.2, 0.3)
_SLIGHT = 0.03  # A share of the floor that is not worth a longer extension.
_ABOVE_FLOOR = 0.015
_PIXELS = 720


@dataclass(frozen=True, eq=False)
class Reach:
    """`kinds` has a row for each y and a column for each x of the bin's frame."""

    recipe: str
    kinds: Array
    extension: float  # The shortest that gains nearly the most.

    def finding(self) -> Finding:
        now, then = (np.mean(self.kinds < kind) for kind in (EXTENDED, NEVER))
        message = f"{self.recipe!r} reaches {now:.0%} of the floor."
        if not self.extension:
            rest = " No extension would add much." * bool(now < 1)
            return Finding("reach", "ok", message + rest)
        fix = f"An extension of {self.extension * 1000:.0f} mm makes it {then:.0%}."
        return Finding("reach", "warning", message, fix)

    def picture(self) -> Array:
        """BGR, from above, with the bin's x to the right."""
        side = _PIXELS // self.kinds.shape[1]
        floor = np.kron(_COLOURS[self.kinds[::-1]], np.ones((side, side, 1), np.uint8))
        floor[::side] = floor[:, ::side] = 255
        picture = np.pad(floor, ((10, 44), (10, 10), (0, 0)), constant_values=255)
        for kind, words in enumerate(_LEGEND):
            x, y = 10 + kind * floor.shape[1] // 4, len(picture) - 16
            picture[y - 12 : y + 2, x : x + 14] = _COLOURS[kind]
            cv2.putText(
                picture,
                words,
                (x + 20, y),
                cv2.FONT_HERSHEY_SIMPLEX,
                0.45,
                (60,) * 3,
                1,
                cv2.LINE_AA,
            )
        return picture


def reach_of(cell: CellConfig, name: str, model: ArmModel) -> Reach:
    """In the empty bin, with the fingers half open and closing along either wall."""
    bin = cell.bins[cell.recipe(name).bin].nominal()
    spacing = math.sqrt(bin.size[0] * bin.size[1] / _SPOTS)
    xs, ys = (
        (np.arange(count := max(round(side / spacing), 1)) + 0.5 - count / 2) * side / count
        for side in bin.size[:2]
    )
    spots = np.dstack(np.meshgrid(xs, ys))
    with closing(make_planner(model, cell.arm.planner)) as planner:
        planner.set_world(World(make_world(cell).fixed))
        moves = Moves(planner, threading.Event())

        def kinds_at(places: Array, extension: float) -> Array:
            picks = _extended(cell, name, moves, extension)
            return np.array([_kind_at(picks, bin, place) for place in places], int)

        kinds = kinds_at(spots.reshape(-1, 2), 0.0).reshape(spots.shape[:2])
        beyond = kinds == NEVER
        gains = {0.0: np.zeros(beyond.sum(), bool)}
        gains |= {length: kinds_at(spots[beyond], length) < NEVER for length in _EXTENSIONS}
    enough = max(gain.sum() for gain in gains.values()) - _SLIGHT * kinds.size
    best = next(length for length, gain in gains.items() if gain.sum() >= enough)
    kinds[beyond] = np.where(gains[best], EXTENDED, NEVER)
    return Reach(cell.recipe_name(name), kinds, best)


def _extended(cell: CellConfig, name: str, moves: Moves, length: float) -> PickPlanner:
    mount, recipe = cell.hand.mount, cell.recipe(name)
    x, y, z = (mount.matrix() @ (0.0, 0.0, length, 1.0))[:3].tolist()
    hand = cell.hand.model_copy(update={"mount": PoseConfig(xyz=(x, y, z), rpy=mount.rpy)})
    tooling = Tooling(cell.model_copy(update={"hand": hand}), recipe)
    return PickPlanner(moves, tooling, recipe.place.matrix(), cell.arm.carry_acceleration)


def _kind_at(picks: PickPlanner, bin: Bin, place: Array) -> int:
    tooling, moves = picks.tooling, picks.moves
    opening = tooling.gripper.max_opening / 2 if isinstance(tooling.gripper, FingerGripper) else 0.0
    away = -np.sign(place) * (np.divide(bin.size[:2], 2) - abs(place) < 2 * tooling.radius)
    about = np.array([-away[1], away[0], 0.0]) / max(math.hypot(*away), 1.0)
    for lean, yaw in product((0.0, *_LEANS[: 2 * away.any()]), (0.0, np.pi / 2)):
        turn = Rotation.from_rotvec(lean * about).as_matrix()
        pose = bin.base_T_bin @ make_pose((*place, _ABOVE_FLOOR + opening * math.sin(lean)), turn)
        with suppress(Refusal):
            pose = picks.levelled(
                pose @ pose_from_rpy((0, 0, 0), (np.pi, 0, yaw)), LEVELLING, Code.OUT_OF_REACH
            )
            tool = tooling.at_work(Grasp(pose, opening, 1.0, (0, 0), "doctor"))
            back = -retreat_length(pose, bin, World(), tooling.part_size) * pose[:3, 2]
            for down in picks.solutions(pose, moves.model.home):
                if moves.is_free(down, tool) and moves.straight(down, back, tool):
                    return TILTED if lean else UPRIGHT
    return NEVER

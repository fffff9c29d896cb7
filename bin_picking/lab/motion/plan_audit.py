"""Planning picks on varied piles, and replaying them in MuJoCo to look for collisions."""

import itertools
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from bin_picking.errors import CellError
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, ThreeFingerOpeningGripper, load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.lab.motion.collision_replay import Replay
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.motion.execution.rehearsal import Rehearsal
from bin_picking.motion.planning.planner import Planner
from bin_picking.outcomes import Code
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.scene.segmentation import segment
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.cell import SimulatedCell, fill_world

# A hand and the parts that it is for. Each pile takes the next.
HANDS = (
    ("parallel", "mixed"),
    ("vacuum", "block"),
    ("three-finger-closing", "mixed"),
    ("parallel-85", "mixed"),
    ("three-finger-opening", "ring"),
    ("jamming", "mixed"),
)
BIN_OFFSET = np.array([0.02, 0.02, 0.15])  # The most that a bin is moved in x, y and yaw.
FRUITLESS_PILES = 12


def audit_plans(config: CellConfig, planner_name: str, count: int, seed: int) -> dict[str, Any]:
    """Every grasp that perception offers is planned, until `count` picks have been replayed."""
    with closing(make_planner(ArmModel(config.arm), planner_name)) as planner:
        audit, fruitless = _Audit(planner, count), 0
        for piles in itertools.count(1):
            before = len(audit.milliseconds)
            audit.pile(config, seed + piles - 1)
            fruitless = fruitless + 1 if len(audit.milliseconds) == before else 0
            if len(audit.milliseconds) == count:
                break
            if fruitless == FRUITLESS_PILES:
                raise CellError(
                    Code.UNREACHABLE, f"No pick can be planned: {dict(audit.refusals)}."
                )
    median, p95, longest = np.percentile(audit.milliseconds, (50, 95, 100)).round(1).tolist()
    return {
        "planner": planner.name,
        "piles": piles,
        "picks": count,
        "collisions": dict(audit.collisions),
        "refused": dict(audit.refusals),
        "planning_milliseconds": {"median": median, "p95": p95, "max": longest},
        "median_seconds_in_motion": round(float(np.median(audit.seconds)), 2),
    }


class _Audit:
    def __init__(self, planner: Planner, count: int) -> None:
        self._planner, self._count = planner, count
        self.milliseconds: list[float] = []
        self.seconds: list[float] = []
        self.collisions: Counter[str] = Counter()
        self.refusals: Counter[str] = Counter()

    def pile(self, config: CellConfig, seed: int) -> None:
        """The planner knows the bin from the scan alone, and MuJoCo has it where it truly is."""
        rng, (hand, part) = np.random.default_rng(seed), HANDS[seed % len(HANDS)]
        recipe = config.recipe().model_copy(update={"gripper": hand})
        config = config.model_copy(update={"recipes": {"audit": recipe}})
        bin, gripper = config.bins[recipe.bin], load_gripper(hand)
        offset = rng.uniform(-BIN_OFFSET, BIN_OFFSET) * bin.locate
        world = fill_world(config, part, int(rng.integers(3, 21)), seed, bin_offset=offset.tolist())
        scene = segment(SimulatedCell(world).camera.capture(), bin.nominal(), locate=bin.locate)

        robot = Rehearsal(self._planner.model.home)
        arm = PickExecutor(config, robot, robot, planner=self._planner)
        replay = Replay(config, gripper, world.bins)
        for grasp in find_grasps(scene, gripper, recipe.method).grasps:
            if len(self.milliseconds) < self._count:
                # A new object, so that each time includes building the planning scene.
                self._pick(arm, robot, replay, replace(scene), grasp)

    def _pick(
        self, arm: PickExecutor, robot: Rehearsal, replay: Replay, scene: Scene, grasp: Grasp
    ) -> None:
        began = time.perf_counter()
        (code,) = arm.reachable(scene, [grasp])
        if code != Code.OK:
            self.refusals[code] += 1
            return
        self.milliseconds.append((time.perf_counter() - began) * 1000)
        robot.moves.clear()
        arm.pick(scene, grasp)
        arm.place()
        arm.go_home()
        self.seconds.append(sum(move.duration for move, _ in robot.moves))

        gripper, retreat = arm.tooling.gripper, robot.moves[1][0]
        if isinstance(gripper, FingerGripper):  # The fingers also leave with the part between them.
            spreads = isinstance(gripper, ThreeFingerOpeningGripper)
            robot.moves.append((retreat, grasp.width if spreads else gripper.closed_opening))
        self.collisions.update({hit for move in robot.moves for hit in replay.collisions(*move)})

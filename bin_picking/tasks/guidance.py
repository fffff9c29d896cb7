"""Picks for a robot whose own program moves it: poses go out, and outcomes come back."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bin_picking.errors import CellError
from bin_picking.geometry.poses import invert, make_pose
from bin_picking.grasping.grasp import is_upright
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.planning.deliveries import TIP_CLEARANCE
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.motion.planning.world import make_world, retreat_length
from bin_picking.outcomes import ENDINGS, Code, Outcome
from bin_picking.perception.scene.scene import Status
from bin_picking.pick_log.writer import PickLog
from bin_picking.settings.cell import CellConfig
from bin_picking.tasks.journal import Journal
from bin_picking.tasks.protocols import Choice, GuidedPick, Perception
from bin_picking.tasks.recovery.failed_spots import FailedSpots, distance


class Guide:
    """For one recipe. A refusal, or the reason why a scan has no pick, is a `CellError`."""

    def __init__(self, config: CellConfig, name: str, open_log: Callable[[], PickLog]) -> None:
        self.config, self.name = config, name
        self._tooling = Tooling(config, config.recipe(name))
        self._can_tilt = ArmModel(config.arm).only_axis() is None
        self.journal = Journal(open_log, config, name, self._tooling.gripper)
        self._spots = FailedSpots()
        self._offers: list[Choice] = []
        self._open: Choice | None = None
        self._last: Choice | None = None
        self._scanned = 0.0

    def trigger(self, perception: Perception) -> int:
        """Gives the number of picks."""
        self._offers, self._scanned = [], time.monotonic()
        scene, found = perception.find(perception.capture())
        if self._last and np.array_equal(self._last.scene.scan.depth, scene.scan.depth, True):
            raise CellError(Code.FROZEN_FRAME, "The camera repeats its picture; restart it.")
        usable = [one for one in found.grasps if self._can_tilt or is_upright(one, scene)]
        for grasp in self._spots.rank(usable):
            # No part is longer, so each pick is of another, which the picks before hardly disturb.
            if all(distance(grasp, one.grasp) > self._tooling.part_size for one in self._offers):
                self._offers.append(Choice(scene, found, grasp))
        if not self._offers:
            status = Status.NOTHING_PICKABLE if found.status is Status.OK else found.status
            code = Code.REPEATED_FAILURES if usable else status.value
            raise CellError(code, f"{ENDINGS[code]} {scene.note}".strip())
        return len(self._offers)

    def next_pick(self) -> GuidedPick:
        self.close()
        if not self._offers:
            raise CellError(Code.NO_POSE, "The last scan has no more picks; trigger another.")
        if time.monotonic() - self._scanned > self.config.arm.max_scan_age:
            raise CellError(Code.STALE_SCAN, "The scan is older than arm.max_scan_age.")
        choice = self._offers.pop(0)
        grasp, bin, tooling = choice.grasp, choice.scene.bin, self._tooling
        assert bin
        room = (invert(bin.base_T_bin) @ grasp.base_T_grasp)[2, 3] - TIP_CLEARANCE
        bottom = grasp.base_T_grasp @ make_pose((0, 0, tooling.depth_for(grasp, room)))
        world = make_world(self.config, self.config.recipe(self.name).bin, choice.scene)
        above = bottom @ make_pose((0, 0, -retreat_length(bottom, bin, world, tooling.part_size)))
        self.journal.begin(choice)
        self._open = self._last = choice
        return GuidedPick(replace(grasp, base_T_grasp=bottom), above, len(self._offers))

    def report(self, succeeded: bool) -> tuple[Choice, Outcome]:
        if (choice := self._open) is None:
            raise CellError(Code.NO_POSE, "No pick has been fetched since the last report.")
        code, word = (Code.OK, "done") if succeeded else (Code.GRIP_EMPTY, "failed")
        self._open, outcome = None, Outcome(code, f"The robot's program reported the pick {word}.")
        self._spots.record(choice.grasp, succeeded)
        self.journal.finish(outcome, {})
        return choice, outcome

    def close(self) -> None:
        """A pick that was never reported, as one out of reach may not be, teaches nothing."""
        if self._open:
            self._spots.record(self._open.grasp, False)
            self._open = None
            self.journal.finish(Outcome(Code.UNKNOWN, "The robot's program gave no outcome."), {})

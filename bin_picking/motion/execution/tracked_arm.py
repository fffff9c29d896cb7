"""An arm's driver, with the checks that it is where its plans take it to be."""

from collections.abc import Callable

import numpy as np

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.execution.drivers import ArmDriver, Watch
from bin_picking.motion.planning.verification import AT_REST, gap
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code

OFF_PATH = 0.005  # An arm this far from either end of its trajectory has a fault.


class TrackedArm:
    """`may_command` is called before each move, and raises if there must be none."""

    def __init__(self, driver: ArmDriver, model: ArmModel, may_command: Callable[[], None]) -> None:
        self._driver, self._model, self._may_command = driver, model, may_command

    def positions(self) -> Array:
        joints = np.asarray(self._driver.positions(), np.float64)
        within = np.clip(joints, self._model.lower, self._model.upper)
        if not np.abs(joints - within).max() < AT_REST:
            raise CellError(
                Code.OUTSIDE_LIMITS, "A joint is outside its limits; jog it back by hand."
            )
        return within

    def is_at(self, joints: Array) -> bool:
        return gap(self._model, joints, self.positions()) < AT_REST

    def follow(self, move: Trajectory, watch: Watch | None = None) -> None:
        self._may_command()
        self._expect_at(move.positions[0])
        self._driver.follow(move, watch)
        self._expect_at(move.positions[-1])

    def _expect_at(self, joints: Array) -> None:
        if (error := gap(self._model, joints, self.positions())) > OFF_PATH:
            raise CellError(
                Code.ARM_OFF_PATH,
                f"The arm is up to {error * 1000:.0f} mm from where it should be.",
            )

"""A perfect arm and hand that only keep a record, for checking plans away from any hardware."""

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.motion.execution.drivers import Check, Watch, no_check
from bin_picking.motion.timing.trajectory import Trajectory


class Rehearsal:
    """Both an `ArmDriver` and a `HandDriver`. `moves` has each trajectory with the last opening."""

    def __init__(self, joints: Array) -> None:
        self.joints = joints
        self.opening = 0.0
        self.holding = False
        self.width = 0.0  # Of whatever is gripped.
        self.moves: list[tuple[Trajectory, float]] = []

    def positions(self) -> Array:
        return self.joints

    def follow(self, trajectory: Trajectory, watch: Watch | None = None) -> None:
        self.moves.append((trajectory, self.opening))
        for joints in trajectory.positions:
            self.joints = joints
            if watch:
                watch(joints)

    def force(self) -> Array | None:
        return np.zeros(3)

    def wait(self, seconds: float) -> None:
        pass

    def release(self, opening: float, effort: float = 1.0) -> None:
        self.opening, self.holding = opening, False

    def grip(self, check: Check = no_check) -> None:
        self.holding = True

    def is_holding(self) -> bool:
        return self.holding

    def may_be_holding(self) -> bool:
        return self.holding

    def finger_gap(self) -> float:
        return self.width if self.holding else self.opening

"""An arm's driver, with the checks that it is where it should be, and has met nothing."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.execution.contact import GRAVITY, ForceGuard
from bin_picking.motion.execution.drivers import ArmDriver, Check, Watch
from bin_picking.motion.planning.picks import FEELING
from bin_picking.motion.planning.verification import AT_REST, gap
from bin_picking.motion.timing.segments import limit_tool_speed
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code
from bin_picking.settings.cell import CellConfig

OFF_PATH = 0.005  # An arm this far from either end of its trajectory has a fault.
_COMING_TO_REST = 0.1  # Seconds, after a halt.
_JAM = 2.0  # Force limits. Fingers may need more than one to slide a part between its neighbours.
_EASING = 0.03  # How far a loaded hand backs away from a contact.


class TrackedArm:
    """`may_command` is called before each move, and raises if there must be none."""

    def __init__(
        self,
        driver: ArmDriver,
        model: ArmModel,
        config: CellConfig,
        may_command: Callable[[], None],
    ) -> None:
        self.driver, self._model, self._may_command = driver, model, may_command
        self._force_limit, self._hand_mass = config.arm.force_limit, config.hand.mass
        self._has_touched = False  # In the last move. What it met may be in the next one's way.
        self._starts: deque[Array] = deque(maxlen=2)  # The force as each of the last moves began.

    def positions(self) -> Array:
        joints = np.asarray(self.driver.positions(), np.float64)
        within = np.clip(joints, self._model.lower, self._model.upper)
        if not np.abs(joints - within).max() < AT_REST:
            raise CellError(
                Code.OUTSIDE_LIMITS, "A joint is outside its limits; jog it back by hand."
            )
        return within

    def is_at(self, joints: Array) -> bool:
        return gap(self._model, joints, self.positions()) < AT_REST

    def follow(
        self, move: Trajectory, watch: Watch | None, load: float | None, is_lift: bool
    ) -> None:
        """`load` is the mass of the part in the hand: 0 if that is not known, and None for none.

        After a contact, an empty hand goes all the way back, since nowhere else is surely free.
        A lift only halts: its part has snagged and shifted, and would be driven into the pile.
        """
        self._may_command()
        self._expect_at(move.positions[0])
        if self._has_touched:
            move, self._has_touched = limit_tool_speed(self._model, move, FEELING), False
        limit, mass = self._force_limit + GRAVITY * (load or 0), self._hand_mass + (load or 0)
        guard = ForceGuard(self.driver, self._model, move, limit, mass, self._starts)
        if guard.at_start is not None:
            self._starts.append(guard.at_start)

        def watch_both(joints: Array) -> None:
            guard.check(joints)
            if watch:
                watch(joints)

        try:
            self.driver.follow(move, watch_both)
        except CellError as error:
            if error.code == Code.CONTACT:
                self._has_touched = True
                if not is_lift:  # Fingers that wedge a part press harder until they let go.
                    self.driver.wait(_COMING_TO_REST)
                    self._back_out(move, math.inf if load is None else _EASING)
            raise
        self._expect_at(move.positions[-1])

    def jam_check(self) -> Check:
        """For a grip from here. Fingers that cannot centre their part pull the wrist aside."""
        at_start = self.driver.force()

        def check() -> None:
            now = self.driver.force()
            if at_start is None or now is None:
                return
            if (force := math.dist(now, at_start)) > _JAM * self._force_limit:
                raise CellError(Code.CONTACT, f"The fingers jammed with {force:.0f} N.")

        return check

    def _back_out(self, move: Trajectory, distance: float) -> None:
        here = self.positions()
        at = move.time_at(here)
        places = self._model.flange_pose(np.vstack([move.positions, here]))[:, :3, 3]
        is_far = np.linalg.norm(places[:-1] - places[-1], axis=1) > distance
        back = move.retraced(at, move.times[is_far & (move.times < at)].max(initial=0.0))
        self._may_command()
        self._expect_at(back.positions[0])
        self.driver.follow(back)

    def _expect_at(self, joints: Array) -> None:
        if (error := gap(self._model, joints, self.positions())) > OFF_PATH:
            raise CellError(
                Code.ARM_OFF_PATH,
                f"The arm is up to {error * 1000:.0f} mm from where it should be.",
            )

"""What the force at the wrist says: that the hand has met something, and what it has lifted."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from bin_picking.errors import CellError
from bin_picking.geometry.poses import Array
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.execution.drivers import ArmDriver
from bin_picking.motion.timing.trajectory import Trajectory
from bin_picking.outcomes import Code

GRAVITY = 9.81
_BLUR = 9  # Points of a trajectory, over which the place of a force reading is in doubt.
_RINGING = 0.1  # Seconds for which a hand still shakes after a move.
_TICK, _LEAST_READINGS, _LONGEST_WEIGHING = 0.004, 10, 1.0


@contextmanager
def ignoring_contact() -> Iterator[None]:
    try:
        yield
    except CellError as error:
        if error.code != Code.CONTACT:
            raise


class ForceGuard:
    """For one move, made while the arm still rests at its start.

    It goes by the size of the change, so the sensor's frame and its zero do not matter. A move may
    begin under a load, as when a jammed part pulls the fingers aside. To lose that is no contact,
    so the force must also differ from those at which the `earlier` moves began.
    """

    def __init__(
        self,
        driver: ArmDriver,
        model: ArmModel,
        move: Trajectory,
        limit: float,
        mass: float,
        earlier: Iterable[Array],
    ) -> None:
        self._driver, self._model, self._move = driver, model, move
        self._limit, self._mass, self.at_start = limit, mass, driver.force()
        self._earlier = [force.tolist() for force in earlier]

    def check(self, joints: Array) -> None:
        if self.at_start is None or (now := self._driver.force()) is None:
            return
        reading = now.tolist()
        force = min(math.dist(reading, before) for before in (self.at_start, *self._earlier))
        if force > self._limit:
            own = np.interp(self._move.time_at(joints), self._move.times, self._own_forces)
            if force > self._limit + own:
                raise CellError(Code.CONTACT, f"The hand met something with {force:.0f} N.")

    @cached_property
    def _own_forces(self) -> Array:
        """The most that the load's inertia, and its weight as it turns, add at each point."""
        times, poses = self._move.times, self._model.flange_pose(self._move.positions)
        acceleration = np.gradient(np.gradient(poses[:, :3, 3], times, axis=0), times, axis=0)
        turned = GRAVITY * (poses[:, 2, :3] - poses[0, 2, :3])
        sizes = np.linalg.norm([acceleration, turned], axis=-1).sum(axis=0)
        return np.asarray(self._mass * maximum_filter1d(sizes, _BLUR))


class Scale:
    """Weighs a pick against the empty hand, at rest in the same pose over the bin."""

    def __init__(self, driver: ArmDriver, part_mass: float | None) -> None:
        self._driver, self._weight = driver, GRAVITY * (part_mass or 0.0)
        self._tare: tuple[Array, float] | None = None

    @property
    def can_weigh(self) -> bool:
        return bool(self._weight) and self._driver.force() is not None

    def tare(self) -> None:
        self._tare = self._mean()
        if self._tare[1] > self._weight / 4:  # The sensor is too coarse, and would only cost time.
            self._weight, self._tare = 0.0, None

    def shows_two(self) -> bool:
        """False if it was not tared for this pick."""
        if self._tare is None:
            return False
        empty, first_error = self._tare
        loaded, error = self._mean()
        excess = math.dist(loaded, empty) - self._weight
        return excess > max(self._weight / 2, 3 * math.hypot(first_error, error))

    def _mean(self) -> tuple[Array, float]:
        """With its standard error along an axis. It averages until that is small, or time is up."""
        readings: list[Array] = []
        error = math.inf
        self._driver.wait(_RINGING)
        for _ in range(round(_LONGEST_WEIGHING / _TICK)):
            self._driver.wait(_TICK)
            force = self._driver.force()
            assert force is not None
            if not (readings and force is readings[-1]):
                readings.append(force)
            if len(readings) >= _LEAST_READINGS:
                error = math.sqrt(np.var(readings, axis=0, ddof=1).mean() / len(readings))
                if error < self._weight / 10:
                    break
        return np.mean(readings, axis=0), error

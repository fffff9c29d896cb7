"""A timed motion of the arm's joints."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from bin_picking.geometry.poses import Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`times` (N,) rise strictly from 0. The others are (N, joints); it starts and ends at rest."""

    joint_names: tuple[str, ...]
    times: Array
    positions: Array
    velocities: Array

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def spline(self) -> CubicHermiteSpline:
        """The curve that a joint trajectory controller follows through these points."""
        return self._spline

    @cached_property
    def _spline(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(self.times, self.positions, self.velocities)

    def at_speed(self, share: float) -> "Trajectory":
        """The very same curve, in 1 / `share` of the time."""
        return replace(self, times=self.times / share, velocities=self.velocities * share)

    def backwards(self) -> "Trajectory":
        times = self.duration - self.times[::-1]
        return Trajectory(self.joint_names, times, self.positions[::-1], -self.velocities[::-1])

    def then(self, other: "Trajectory") -> "Trajectory":
        """This motion and then another, which starts where this one ends."""
        return Trajectory(
            self.joint_names,
            np.concatenate([self.times, self.duration + other.times[1:]]),
            np.concatenate([self.positions, other.positions[1:]]),
            np.concatenate([self.velocities, other.velocities[1:]]),
        )

"""A timed motion of the arm's joints."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from bin_picking.geometry.poses import Array

_POINTS = 9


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

    def time_at(self, joints: Array) -> float:
        """When the curve comes nearest to these joints."""
        index = int(np.linalg.norm(self.positions - joints, axis=1).argmin())
        near = np.linspace(*self.times[[max(index - 1, 0), min(index + 1, len(self.times) - 1)]])
        return float(near[np.linalg.norm(self._spline(near) - joints, axis=1).argmin()])

    def braked(self, at: float, seconds: float) -> "Trajectory":
        """On from the time `at` along the same curve, slowing to rest. It starts in motion."""
        times = np.linspace(0.0, seconds, _POINTS)
        return self._reclocked(times, at + times - times**2 / (2 * seconds), 1 - times / seconds)

    def retraced(self, at: float, back_to: float) -> "Trajectory":
        """Back along the same curve between two of its times, at half the speed or less."""
        span, count = at - back_to, np.count_nonzero((back_to < self.times) & (self.times < at))
        seconds, share = 3 * span + 0.2, np.linspace(0.0, 1.0, 2 * count + _POINTS)
        clock = at - span * share**2 * (3 - 2 * share)
        return self._reclocked(seconds * share, clock, -6 * span / seconds * share * (1 - share))

    def _reclocked(self, times: Array, clock: Array, rates: Array) -> "Trajectory":
        clock = clock.clip(0.0, self.duration)
        velocities = self._spline(clock, 1) * rates[:, None]
        return Trajectory(self.joint_names, times, self._spline(clock), velocities)

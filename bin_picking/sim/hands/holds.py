"""When a vacuum cup seals or a jamming bag grips, and how much each can then carry.

Everything is in the grasp frame: the pad's face is at z = 0, and parts press in towards negative z.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.grasping.grippers import JammingGripper, VacuumGripper
from bin_picking.sim.parts.library import Part

Nearby: TypeAlias = Mapping[int, tuple[Part, Pose]]  # Each part, with grasp_T_part, by its index.

RUBBER_FRICTION = 0.8
_SUCTION_GAP = 0.001  # The air flow draws the lip across a gap this wide.
_LIP_POINTS = 24
_BAG_FOLD = 0.003  # The room that the bag needs beside a part in order to flow down its side.
_BAG_GRID = 0.002
_FORWARD = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Hold:
    """The loads at the pad's centre, in newtons and newton-metres, that alone break a hold."""

    pull: float
    shear: float
    peel: float
    twist: float

    def strain(self, force: Array, moment: Array) -> float:
        """The share of the hold that is used when the pad exerts this wrench. It fails at 1.

        Pulling and peeling both unload the contact, and friction acts on what load is left.
        """
        unloading = max(-force[2], 0.0) / self.pull
        peeling = math.hypot(*moment[:2]) / self.peel
        slipping = math.hypot(*force[:2] / self.shear, moment[2] / self.twist)
        return float(unloading + max(peeling, slipping))


def vacuum_holds(cup: VacuumGripper, nearby: Nearby) -> dict[int, Hold]:
    """The one part on which the cup seals, if there is one."""
    radius, lip = cup.pad_diameter / 2, lip_spots(cup)
    spots = np.vstack([lip, lip / 2, (0, 0)])  # A hole inside the lip leaks too.
    heights, owners = _first_surface(nearby, spots, start=-2 * cup.compliance)
    if owners[0] < 0 or (owners != owners[0]).any():
        return {}
    heights = heights[:_LIP_POINTS]
    if heights.mean() > _SUCTION_GAP or not lip_follows(cup, heights):
        return {}
    shear = RUBBER_FRICTION * cup.pull
    return {int(owners[0]): Hold(cup.pull, shear, cup.pull * radius, shear * radius)}


def lip_spots(cup: VacuumGripper) -> Array:
    angles = np.arange(_LIP_POINTS) * math.tau / _LIP_POINTS
    return cup.pad_diameter / 2 * np.column_stack([np.cos(angles), np.sin(angles)])


def lip_follows(cup: VacuumGripper, heights: Array) -> Array:
    """Whether the lip can lie on a surface that has these heights (..., spots) at `lip_spots`."""
    lip = lip_spots(cup)
    slopes = heights @ np.linalg.pinv(lip).T
    waviness = heights - slopes @ lip.T
    steps = abs(waviness - np.roll(waviness, 1, axis=-1)).max(axis=-1)
    steepest = np.maximum(np.linalg.norm(slopes, axis=-1), steps / math.dist(lip[0], lip[1]))
    is_shallow = np.ptp(waviness, axis=-1) <= cup.compliance
    return np.asarray(is_shallow & (steepest <= math.tan(cup.max_tilt)))


def jamming_holds(bag: JammingGripper, nearby: Nearby) -> dict[int, Hold]:
    """Every part that the bag pinches between two opposite sides. It holds them by friction."""
    starts, directions, chords = _chords(bag)
    ends = starts + directions * chords[:, None]
    holds = {}
    for index, (part, pose) in nearby.items():
        pinched, spanned = np.ones(len(starts), bool), np.zeros(len(starts))
        for origins, inward in ((starts, directions), (ends, -directions)):
            distance, facing = _cast(part, pose, origins, inward)
            spanned += distance
            beside = origins + inward * (np.minimum(distance, chords) - _BAG_FOLD)[:, None]
            open_to, _ = _first_surface(nearby, beside[:, :2], start=-2 * bag.compliance)
            wedged = facing > math.cos(math.atan(RUBBER_FRICTION))
            pinched &= wedged & (distance > _BAG_FOLD) & (open_to > beside[:, 2])
        # Two rays that end on the same point have met one face from its two sides.
        pinched &= spanned < chords - 1e-4
        area = pinched.reshape(4, -1).sum(axis=1).max() * _BAG_GRID**2
        squeeze = bag.force * min(1.0, area / (bag.pad_diameter * bag.compliance / 4))
        if force := 2 * RUBBER_FRICTION * squeeze:
            moment = force * bag.pad_diameter / 4
            holds[index] = Hold(force, force, moment, moment)
    return holds


def _chords(bag: JammingGripper) -> tuple[Array, Array, Array]:
    """The starts, directions and lengths of level lines through the bag, in four directions."""
    radius = bag.pad_diameter / 2
    across, z = (
        grid.ravel()
        for grid in np.meshgrid(
            np.arange(_BAG_GRID / 2 - radius, radius, _BAG_GRID),
            -np.arange(_BAG_GRID / 2, bag.compliance, _BAG_GRID),
        )
    )
    half = np.sqrt(np.maximum(radius**2 - across**2, 0))
    starts, directions = [], []
    for angle in np.arange(4) * math.pi / 4:
        cos, sin = math.cos(angle), math.sin(angle)
        starts.append(np.column_stack([-half * cos - across * sin, across * cos - half * sin, z]))
        directions.append(np.tile((cos, sin, 0.0), (len(z), 1)))
    return np.vstack(starts), np.vstack(directions), np.tile(2 * half, 4)


def _first_surface(nearby: Nearby, spots: Array, start: float) -> tuple[Array, Array]:
    """Going along z from `start` at each (x, y): the z of the first surface, and its part or -1."""
    origins = np.column_stack([spots, np.full(len(spots), start)])
    heights, owners = np.full(len(spots), np.inf), np.full(len(spots), -1)
    for index, (part, pose) in nearby.items():
        height = start + _cast(part, pose, origins, _FORWARD)[0]
        owners[height < heights] = index
        heights = np.minimum(heights, height)
    return heights, owners


def _cast(part: Part, pose: Pose, origins: Array, directions: ArrayLike) -> tuple[Array, Array]:
    """How far each ray goes, and the cosine at which it meets the part."""
    own = np.asarray(directions) @ pose[:3, :3]
    hits = part.caster.cast(transform_points(invert(pose), origins), own)
    return hits.distance, abs((part.caster.normals(hits) * own).sum(axis=1))

"""Where two flat fingers meet a part, and how firmly they then hold it."""

from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.geometry.solids import Box
from bin_picking.grasping.cad.surface import Surface, frames_of, shifted, square_to
from bin_picking.grasping.grippers import FingerGripper

LEAST_SPARE = 0.0015  # Between each finger and the part, during the approach.
_SPARE = 0.004
_DEPTHS = 0.005, 0.01
_SWIVEL = 0.8
FRICTION = 0.6
GIVE = 0.0005  # Surface this close to a finger's face shares its load.
_SOFTNESS = 0.003  # The radius of the patch that even a point contact spreads to.
_MARGIN = 0.001  # Around a finger, for what it must pass without touching.
_STARTS, _APPROACHES = 500, 8
_THINNEST = 0.0001  # A database holds lengths to this.
_BIN = 0.0005


class Pinches(NamedTuple):
    """For each of N poses of the hand, in that pose's frame. A width of 0 means no grip."""

    middle: Array  # The y that is midway between the fingers.
    width: Array
    spare: Array  # How far each finger can stand off before it meets more of the part.
    skew: Array  # The angle by which the contact forces must lean, within the friction cone.
    patch: Array  # The radius of the contact patches.
    bite: Array  # How far the fingers' ends are past the top of the contacts.
    lever_x: Array  # From the contacts to the centre of mass.
    lever_z: Array
    x: Array  # Of the contacts' centre.
    z: Array
    z_apart: Array  # From the contact at the lesser y to the other.

    def contacts(self) -> Array:
        """(N, 2, 3), the one at the lesser y first."""
        centre = np.column_stack([self.x, self.middle, self.z])
        half = np.column_stack([0 * self.x, self.width, self.z_apart]) / 2
        return np.stack([centre - half, centre + half], axis=1)

    def twist_resistance(self, lever: Array) -> Array:
        """The share of their load that soft fingers still carry, at this distance from its line."""
        return np.asarray(1 / np.hypot(1, lever / (self.patch + _SOFTNESS)))


def pinch(surface: Surface, gripper: FingerGripper, frames: Array, widths: Array) -> Pinches:
    """Close the fingers on what lies within `widths`, and on all that leaves them no room by it.

    `frames` (N, 4, 4) are grasp frames in the mesh's frame.
    """
    palm = gripper.palm()
    assert isinstance(palm, Box)
    finger = np.array([gripper.finger_width, gripper.finger_thickness, gripper.finger_length])
    found = _pinch(
        surface.points,
        surface.normals,
        surface.centre_of_mass,
        np.ascontiguousarray(frames),
        np.ascontiguousarray(widths),
        finger,
        np.array(palm.size),
        gripper.max_opening,
    )
    pinches = Pinches(*found.T)
    too_wide = pinches.width + 2 * LEAST_SPARE > gripper.max_opening
    pinches.width[too_wide | (pinches.width <= gripper.closed_opening)] = 0
    return pinches


def propose_pinches(surface: Surface, gripper: FingerGripper) -> tuple[Array, dict[str, Array]]:
    """Frames at the middle of the contacts, and the other columns of the database."""
    points = np.repeat(surface.points[:_STARTS], _APPROACHES, axis=0)
    closing = np.repeat(surface.normals[:_STARTS], _APPROACHES, axis=0)
    turn = np.resize(np.arange(_APPROACHES) * 2 * np.pi / _APPROACHES, len(points))[:, None]
    across = square_to(closing)
    approach = np.cos(turn) * across + np.sin(turn) * np.cross(closing, across)
    # Each start is tried on the wall that it lies on, and across the whole part.
    frames = np.tile(frames_of(points, approach, closing), (2, 1, 1))
    widths = np.repeat([0.0, 2 * gripper.max_opening], len(points))
    frames = shifted(frames, 2, _DEPTHS[0])
    found = pinch(surface, gripper, frames, widths)
    # Then again, with the fingers centred on the contacts that they found.
    frames = shifted(shifted(shifted(frames, 0, found.x), 1, found.middle), 2, found.z)
    grips = found.width > 0
    frames, depth = frames[grips], np.clip(-found.z[grips], *_DEPTHS)
    found = pinch(surface, gripper, shifted(frames, 2, depth), found.width[grips])

    friction_left = np.maximum(1 - np.tan(found.skew) / FRICTION, 0)
    stability = friction_left * found.twist_resistance(np.hypot(found.lever_x, found.lever_z))
    opening = np.minimum(found.width + 2 * np.minimum(found.spare, _SPARE), gripper.max_opening)
    return shifted(frames, 1, found.middle), {
        "stability": stability * (found.width > _THINNEST) * (opening > found.width + _THINNEST),
        "width": found.width,
        "opening": opening,
        "depth": depth,
        "swivel": np.full(len(frames), _SWIVEL),
    }


@kernel
def _pinch(
    points: Array,
    normals: Array,
    centre: Array,
    frames: Array,
    widths: Array,
    finger: Array,
    palm: Array,
    max_opening: float,
) -> Array:
    found = np.zeros((len(frames), 11))
    half_bins = int((max_opening + finger[1] + _SPARE) / _BIN) + 1
    lows, highs = np.empty(2 * half_bins), np.empty(2 * half_bins)
    between, sides = np.empty((len(points), 4)), np.empty((2, 5))
    for k in range(len(frames)):
        f, count, blocked = frames[k], 0, False
        for b in range(2 * half_bins):
            lows[b], highs[b] = np.inf, -np.inf
        for i in range(len(points)):
            u, v, w = points[i, 0] - f[0, 3], points[i, 1] - f[1, 3], points[i, 2] - f[2, 3]
            x, z = u * f[0, 0] + v * f[1, 0] + w * f[2, 0], u * f[0, 2] + v * f[1, 2] + w * f[2, 2]
            if z > 0 or abs(x) > palm[0] / 2 + _MARGIN:
                continue
            y = u * f[0, 1] + v * f[1, 1] + w * f[2, 1]
            blocked |= z < _MARGIN - finger[2] and abs(y) < palm[1] / 2 + _MARGIN
            if abs(x) < finger[0] / 2 + _MARGIN and abs(y) < (half_bins - 1) * _BIN:
                b = int(y / _BIN + half_bins)
                lows[b], highs[b] = min(lows[b], y), max(highs[b], y)
                facing = normals[i, 0] * f[0, 1] + normals[i, 1] * f[1, 1] + normals[i, 2] * f[2, 1]
                between[count, 0], between[count, 1], between[count, 2] = x, y, z
                between[count, 3] = abs(facing)
                count += 1

        # Outwards on each side, up to the first gap that a finger fits into.
        low, high, spare, slot = np.inf, -np.inf, np.inf, finger[1] + 2 * LEAST_SPARE
        for b in range(2 * half_bins):
            if lows[b] <= widths[k] / 2 + _BIN and highs[b] >= -widths[k] / 2 - _BIN:
                low, high = min(low, lows[b]), max(high, highs[b])
        if blocked or low > high:
            continue
        for b in range(2 * half_bins):
            if high < highs[b] and lows[b] < high + slot:
                high = highs[b]
            elif high < highs[b]:
                spare = min(spare, (lows[b] - high - finger[1]) / 2)
            back = 2 * half_bins - 1 - b
            if lows[back] < low and highs[back] > low - slot:
                low = lows[back]
            elif lows[back] < low:
                spare = min(spare, (low - highs[back] - finger[1]) / 2)

        # Each finger's patch: its least and greatest x and z, and its best cosine.
        for side in range(2):
            s, face = sides[side], high if side else low
            s[0], s[1], s[2], s[3], s[4] = np.inf, -np.inf, np.inf, -np.inf, 0.0
            for i in range(count):
                x, z = between[i, 0], between[i, 2]
                if abs(between[i, 1] - face) <= GIVE and abs(x) <= finger[0] / 2:
                    s[0], s[1], s[2], s[3] = min(s[0], x), max(s[1], x), min(s[2], z), max(s[3], z)
                    s[4] = max(s[4], between[i, 3])
        cosine = min(sides[0, 4], sides[1, 4], 1.0)
        if cosine == 0:
            continue
        left, right = max(sides[0, 0], sides[1, 0]), min(sides[0, 1], sides[1, 1])
        top, bottom = max(sides[0, 2], sides[1, 2]), min(sides[0, 3], sides[1, 3])
        # Patches that miss each other turn the part. Sampling alone parts them by up to a margin.
        apart = max(np.hypot(max(left - right, 0.0), max(top - bottom, 0.0)) - _MARGIN, 0.0)
        u, v, w = centre[0] - f[0, 3], centre[1] - f[1, 3], centre[2] - f[2, 3]
        found[k, 0], found[k, 1], found[k, 2] = (low + high) / 2, high - low, spare
        found[k, 3] = max(np.arccos(cosine), np.arctan2(apart, high - low))
        found[k, 4] = np.hypot(max(right - left, 0.0), max(bottom - top, 0.0)) / 3
        found[k, 5] = -top
        found[k, 8], found[k, 9] = (left + right) / 2, (top + bottom) / 2
        found[k, 10] = (sides[1, 2] + sides[1, 3] - sides[0, 2] - sides[0, 3]) / 2
        found[k, 6] = u * f[0, 0] + v * f[1, 0] + w * f[2, 0] - found[k, 8]
        found[k, 7] = u * f[0, 2] + v * f[1, 2] + w * f[2, 2] - found[k, 9]
    return found

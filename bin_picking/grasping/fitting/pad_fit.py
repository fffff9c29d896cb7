"""Choose the height of a vacuum or jamming pad, and judge how well it would hold."""

from typing import NamedTuple

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import (
    COLUMN,
    FIELDS,
    ROW,
    SCORE,
    TIP,
    Ground,
    Target,
    fading,
    highest_under_palm,
)
from bin_picking.grasping.grippers import JammingGripper, VacuumGripper

_FLOOR_CLEARANCE = 0.0015
_PALM_CLEARANCE = 0.003


class Pad(NamedTuple):
    vacuum: bool
    radius: float
    length: float
    compliance: float
    max_tilt: float
    palm_radius: float


def pad_of(gripper: VacuumGripper | JammingGripper) -> Pad:
    return Pad(
        isinstance(gripper, VacuumGripper),
        gripper.pad_diameter / 2,
        gripper.stem_length,
        gripper.compliance,
        gripper.max_tilt if isinstance(gripper, VacuumGripper) else 0.0,
        gripper.palm().radius,
    )


@kernel
def fit_pad(ground: Ground, target: Target, pad: Pad, starts: Array) -> Array:
    """A fitted grasp for each (row, column, angle) of `starts`."""
    fits = np.zeros((len(starts), FIELDS))
    for k in range(len(starts)):
        row, column = int(starts[k, 0]), int(starts[k, 1])
        if pad.vacuum:
            tip, score = _seal(ground, target.label, pad, row, column)
        else:
            tip, score = _envelop(ground, target.label, pad, row, column)
        palm = tip + pad.length - pad.compliance - _PALM_CLEARANCE
        if score > 0 and (
            palm >= ground.highest
            or palm >= highest_under_palm(ground, row, column, 0.0, pad.palm_radius, 0.0)
        ):
            off_centre = np.hypot(row - target.row, column - target.column) * ground.cell
            fits[k, ROW], fits[k, COLUMN], fits[k, TIP] = row, column, tip
            fits[k, SCORE] = score * fading(off_centre, 0.003 + 0.6 * target.radius)
    return fits


@helper
def _seal(ground: Ground, label: int, pad: Pad, row: int, column: int) -> tuple[float, float]:
    """Fit a plane under the cup. The cup must lie on it, with nothing standing over its lip."""
    radius, cell = max(1.0, pad.radius / ground.cell), ground.cell
    reach = int(radius + 1.5)
    count = mean = along_x = along_y = spread = 0.0
    for y in range(-reach, reach + 1):
        for x in range(-reach, reach + 1):
            if x * x + y * y <= radius**2:
                if ground.labels[row + y, column + x] != label:
                    return 0.0, 0.0
                z = ground.surface[row + y, column + x]
                count, mean, spread = count + 1, mean + z, spread + x * x
                along_x, along_y = along_x + x * z, along_y + y * z
    mean, along_x, along_y = mean / count, along_x / spread, along_y / spread
    tilt = np.arctan(np.hypot(along_x, along_y) / cell)
    if not tilt < pad.max_tilt:
        return 0.0, 0.0

    lowest = highest = overhang = squares = at_edge = 0.0
    for y in range(-reach, reach + 1):
        for x in range(-reach, reach + 1):
            plane = mean + along_x * x + along_y * y
            if x * x + y * y <= (radius + 1.5) ** 2:
                overhang = max(overhang, ground.ceiling[row + y, column + x] - plane)
                at_edge += ground.labels[row + y, column + x] != label
            if x * x + y * y <= radius**2:
                error = ground.surface[row + y, column + x] - plane
                lowest, highest, squares = (
                    min(lowest, error),
                    max(highest, error),
                    squares + error**2,
                )
    # The lip follows a wave only if it is neither deeper than the bellows give nor too steep.
    wave = min(0.75 * pad.compliance, 0.6 * pad.radius * np.tan(pad.max_tilt)) + 2 * ground.noise
    if overhang > pad.compliance / 2 + 2 * ground.noise or highest - lowest > wave:
        return 0.0, 0.0
    if pad.radius * np.tan(tilt) + overhang > pad.compliance + ground.noise:
        return 0.0, 0.0  # The uphill side would crush the bellows before the middle touched.
    roughness = np.sqrt(squares / count)
    score = fading(roughness, pad.compliance / 8 + ground.noise) * fading(tilt, 0.7 * pad.max_tilt)
    return ground.surface[row, column], score * fading(at_edge, radius)


@helper
def _envelop(ground: Ground, label: int, pad: Pad, row: int, column: int) -> tuple[float, float]:
    """Sink the bag over the part. It holds where it gets round the sides of that part alone."""
    radius = pad.radius / ground.cell
    reach = int(radius + 1.5)
    top, tallest, wall = 0.0, 0.0, 0.0
    for y in range(-reach, reach + 1):
        for x in range(-reach, reach + 1):
            if x * x + y * y <= (radius + 1.5) ** 2:
                at = row + y, column + x
                tallest = max(tallest, ground.ceiling[at])
                if ground.labels[at] == label:
                    top = max(top, ground.surface[at])
                elif ground.labels[at] == 0 and ground.ceiling[at] >= ground.rim > 0:
                    wall = ground.rim
    lowest = max(tallest - pad.compliance, wall + _FLOOR_CLEARANCE)

    best_tip, best = 0.0, 0.0
    for share in (0.3, 0.5, 0.7):
        tip = max(lowest, top - share * pad.compliance)
        count = own = other = x_sum = y_sum = 0.0
        for y in range(-reach, reach + 1):
            for x in range(-reach, reach + 1):
                at = row + y, column + x
                if x * x + y * y <= radius**2:
                    count += 1
                    if ground.labels[at] == label and ground.surface[at] > tip:
                        own, x_sum, y_sum = own + 1, x_sum + x, y_sum + y
                    elif ground.labels[at] > 0 and ground.surface[at] > tip:
                        other += 1
        if own > 0 and top - tip > 3 * ground.noise:
            score = (top - tip) / (top - tip + pad.compliance / 4) * min(1.0, 4 * (1 - own / count))
            score *= fading(other, 0.25 * own) * fading(np.hypot(x_sum, y_sum) / own, radius / 3)
            if score > best:
                best_tip, best = tip, score
    return best_tip, best

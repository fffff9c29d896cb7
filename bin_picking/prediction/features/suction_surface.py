"""The face under a cup, as one quadric. It has less of the scan's noise than any single ring."""

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.grasping.grippers import VacuumGripper

# Slopes and bends are in shares of the steepest that the lip follows.
_OF_A_FIT = (
    "slope",
    "off_crest",  # The part of the slope that runs across the greater bend.
    "bend",
    "other_bend",
    "strain",  # That slope and the saddle together, which both open one side of the lip.
    "rough",
    "own",  # The share of its cells that are the target's.
)
_REACHES = {"inner": 0.85, "outer": 1.25}  # In the cup's radii.
FACES = (
    *(f"face_{reach}_{name}" for reach in _REACHES for name in _OF_A_FIT),
    "face_to_other",  # From the lip, in metres: to another region or the bin,
    "face_to_unseen",
    "face_to_drop",  # to where the surface leaves the inner quadric downwards,
    "face_to_step",  # and upwards.
)
_MARGIN = 0.004
_MOST_STEPS = 14  # To each side of the cup's centre.


def suction_surface_features(
    ground: Ground, map_T_grasps: Array, labels: Array, cup: VacuumGripper
) -> Array:
    """(grasps, FACES), for grasps meant for the regions `labels`."""
    radius, steep = cup.pad_diameter / 2, np.tan(cup.max_tilt)
    cells, is_seen, owners = _cells_near(ground, map_T_grasps, radius + _MARGIN)
    x, y, height = cells * np.reshape((1, 1, -1), (3, 1, 1)) / radius
    away, is_own = np.hypot(x, y), is_seen & (owners == labels[:, None])
    terms = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1)
    columns, rests = [], []
    for reach in _REACHES.values():
        used = is_own & (away < reach)
        chosen = terms * used[:, None]
        normal = chosen @ terms.swapaxes(1, 2) + 1e-6 * np.eye(6)
        quadric = np.linalg.solve(normal, chosen @ height[..., None])[..., 0]
        rests.append(height - (quadric[:, None] @ terms)[:, 0])
        _, gx, gy, xx, xy, yy = quadric.T / steep
        mean, saddle = -(xx + yy) / 2, np.hypot(xx - yy, xy) / 2
        turn = np.arctan2(-xy, yy - xx) / 2
        off_crest = abs(gx * np.cos(turn) + gy * np.sin(turn))
        columns += [
            np.hypot(gx, gy),
            off_crest,
            mean + saddle,
            mean - saddle,
            off_crest * np.minimum(2 * saddle, 1) + 2 * saddle,
            radius * np.sqrt((rests[-1] ** 2 * used).sum(axis=1) / (used.sum(axis=1) + 1)),
            used.sum(axis=1) / ((away < reach).sum(axis=1) + 1e-9),
        ]
    rest = is_seen * rests[0] * radius / (0.0005 + 2 * ground.noise)
    for flaw in (is_seen & ~is_own, ~is_seen, rest < -1, rest > 1):
        columns.append(
            (radius * (away - 1)).min(axis=1, where=flaw & (away > 0.6), initial=_MARGIN)
        )
    return np.column_stack(columns)


def _cells_near(ground: Ground, map_T_grasps: Array, reach: float) -> tuple[Array, Array, Array]:
    """(3, grasps, cells) in each grasp's frame; whether each was seen; and its label."""
    stride = max(1, int(reach / ground.cell / _MOST_STEPS))
    steps = int(reach / ground.cell / stride)
    offsets = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1)
    offsets = stride * offsets[:, np.hypot(*offsets) < steps + 0.5]
    origins = map_T_grasps[:, :3, 3:]
    centres = np.rint(origins[:, 1::-1] / ground.cell).astype(int)
    last = np.subtract(ground.labels.shape, 1)[:, None]
    rows, columns = np.clip(centres + offsets, 0, last).swapaxes(0, 1)
    heights = ground.surface[rows, columns]
    spokes = np.nan_to_num(
        np.stack([columns * ground.cell, rows * ground.cell, heights], 1) - origins
    )
    cells = map_T_grasps[:, :3, :3].swapaxes(1, 2) @ spokes
    return cells.swapaxes(0, 1), np.isfinite(heights), ground.labels[rows, columns]

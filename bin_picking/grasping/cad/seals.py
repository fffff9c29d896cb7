"""Where a vacuum cup seals on a part, and how much it then carries."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.surface import Surface, frames_of, square_to
from bin_picking.grasping.grippers import VacuumGripper

_STARTS = 1200
_SPOTS_A_RING = 24
_MARGINS = (0.001, 0.002, 0.003)  # Beyond the lip: a cup that lands this far off should seal too.


def propose_seals(
    surface: Surface, triangles: Array, cup: VacuumGripper
) -> tuple[Array, dict[str, Array]]:
    """Frames at the centre of the cup's face, and the other columns of the database."""
    radius, normals = cup.pad_diameter / 2, surface.normals[:_STARTS]
    approach = np.vstack([-normals, normals])
    frames = frames_of(np.tile(surface.points[:_STARTS], (2, 1)), approach, square_to(approach))
    radii = np.array([radius / 3, 2 * radius / 3, radius, *np.add(radius, _MARGINS)])
    turn = np.arange(_SPOTS_A_RING) * 2 * np.pi / _SPOTS_A_RING
    circle = np.column_stack([np.cos(turn), np.sin(turn)])
    spots = np.vstack([(0, 0), *(size * circle for size in radii)])
    depths = _first_surface(np.ascontiguousarray(triangles), frames, spots, radii[-1])
    is_outside = abs(depths[:, 0]) < 1e-5
    rings = np.clip(depths[:, 1:], -1, 1).reshape(len(frames), len(radii), -1)

    # The lip follows a surface that is neither further off than the bellows give, nor too steep.
    waves = abs(rings).max(axis=2)
    steps = abs(rings - np.roll(rings, 1, axis=2)).max(axis=2) / (radii * turn[1])
    closed = np.logical_and.accumulate((waves < cup.compliance) & (steps < np.tan(cup.max_tilt)), 1)
    margin = closed[:, 2:].mean(axis=1)
    flatness = np.maximum(1 - waves[:, 2] / cup.compliance, 0)
    lever = np.linalg.norm(np.cross(surface.centre_of_mass - frames[:, :3, 3], approach), axis=1)
    # A weight at the rim of the cup peels it off as readily as it pulls it off.
    stability = is_outside * np.sqrt(margin) * flatness / (1 + lever / radius)

    palm = cup.palm().radius
    for k in np.flatnonzero(stability):
        x, y, z = ((surface.points - frames[k, :3, 3]) @ frames[k, :3, :3]).T
        off_axis = np.hypot(x, y)
        in_stem = (z < -cup.compliance / 2) & (off_axis < radius + _MARGINS[0])
        if (in_stem | ((z < cup.compliance - cup.stem_length) & (off_axis < palm))).any():
            stability[k] = 0
    return frames, {"stability": stability}


@kernel
def _first_surface(triangles: Array, frames: Array, spots: Array, reach: float) -> Array:
    """For each frame and each spot (x, y) within `reach`: the least z of the mesh, or infinity."""
    depths, t = np.full((len(frames), len(spots)), np.inf), np.empty((3, 3))
    for k in range(len(frames)):
        f = frames[k]
        for i in range(len(triangles)):
            for corner in range(3):
                for axis in range(3):
                    t[corner, axis] = (
                        (triangles[i, corner, 0] - f[0, 3]) * f[0, axis]
                        + (triangles[i, corner, 1] - f[1, 3]) * f[1, axis]
                        + (triangles[i, corner, 2] - f[2, 3]) * f[2, axis]
                    )
            left, right = min(t[0, 0], t[1, 0], t[2, 0]), max(t[0, 0], t[1, 0], t[2, 0])
            near, far = min(t[0, 1], t[1, 1], t[2, 1]), max(t[0, 1], t[1, 1], t[2, 1])
            if max(left, near) > reach or min(right, far) < -reach:
                continue
            ax, ay = t[1, 0] - t[0, 0], t[1, 1] - t[0, 1]
            bx, by = t[2, 0] - t[0, 0], t[2, 1] - t[0, 1]
            area = ax * by - ay * bx
            for s in range(len(spots) if abs(area) > 1e-14 else 0):
                if left <= spots[s, 0] <= right and near <= spots[s, 1] <= far:
                    x, y = spots[s, 0] - t[0, 0], spots[s, 1] - t[0, 1]
                    a, b = (x * by - y * bx) / area, (ax * y - ay * x) / area
                    if min(a, b, 1 - a - b) > -1e-9:
                        z = t[0, 2] + a * (t[1, 2] - t[0, 2]) + b * (t[2, 2] - t[0, 2])
                        depths[k, s] = min(depths[k, s], z)
    return depths

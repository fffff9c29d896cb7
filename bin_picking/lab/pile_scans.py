"""Scans of piles with no robot in sight, for tuning and testing perception."""

from collections.abc import Sequence

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.sim.parts.library import MIXED, Part, draw_parts, seeded
from bin_picking.sim.parts.shapes import triangles_of
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors.depth import DepthSensor

TIGHT_BIN = Bin(make_pose((0.42, 0.0, 0.005)), (0.2, 0.14, 0.07))


def scan_pile(
    part: str = MIXED,
    seed: int = 0,
    count: int = 20,
    tilt: float = 0.0,
    bin: Bin = TIGHT_BIN,
    sensor: DepthSensor | None = None,
) -> tuple[Scan, Bin, Array, Sequence[Part], list[Pose]]:
    """A scan of tuning parts; then the bin, each pixel's part or -1, the parts and their poses.

    The camera looks at (0.42, 0) on a table from 0.55 m, tilted about x by `tilt`.
    """
    sensor, rng = sensor or DepthSensor(), seeded(seed, tuning=True)
    parts = draw_parts(part, count, rng, tuning=True)
    poses = pour(parts, bin, rng)
    base_T_camera = pose_from_rpy((0.42, 0, 0), (np.pi + tilt, 0, 0)) @ make_pose((0, 0, -0.55))
    table = Box("table", make_pose((0.3, 0, -0.02)), (1.6, 1.6, 0.04))
    surfaces = [transform_points(pose, p.surface) for p, pose in zip(parts, poses, strict=True)]
    surfaces.append(triangles_of([table, *bin.solids()]))
    depth, ids = sensor.measure(surfaces, base_T_camera, rng)
    return (
        Scan(depth, sensor.camera, base_T_camera),
        bin,
        np.where(ids < count, ids, -1),
        parts,
        poses,
    )

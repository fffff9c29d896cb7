"""Ways in which a scan shows a cell that is not the one in its file."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, invert, make_pose, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.perception.scene.cleaning import JUMP
from bin_picking.perception.scene.islands import label_islands
from bin_picking.perception.scene.scene import Scene

_SAMPLES_ACROSS = 160
_OVER_RIM = 0.005  # With four times the noise: the least height of what reaches in.
_HIGH = 0.25  # Of the way from the rim to the camera. Above that is the robot's own hand.
_OVERHANG, _LEAST_AREA = 0.01, 1e-4  # How far past the wall it lies either way, and with how much.
_LONGER = 1.5  # Than a part, which may well have fallen on the rim.
_FAR_LONGER, _SOLID = 2.0, 0.9  # Than a part; and the share of its hull that such a body fills.
_FLAT = 0.001
_MOVED = 0.005  # A smaller shift of a bin's corner is within a calibration's error.
_ON_A_FIXTURE, _NEAR_A_TABLE = 0.002, 0.015
_LEAST_POINTS = 12


@dataclass(frozen=True, eq=False)
class Expected:
    """What the cell file says of a bin's surroundings."""

    part_size: float
    fixtures: tuple[Box, ...] = ()
    other_bins: tuple[Box, ...] = ()  # With the room for a heap.


def reaches_in(scan: Scan, bin: Bin, noise: float, expected: Expected) -> bool:
    """Whether one body, too long for a part, lies over both the bin and what is beside it."""
    step = max(1, scan.camera.width // (2 * _SAMPLES_ACROSS))
    depth = np.ascontiguousarray(scan.depth[::step, ::step])
    rays, bin_T_camera = (
        scan.camera.rays()[::step, ::step],
        invert(bin.base_T_bin) @ scan.base_T_camera,
    )
    *slopes, fall, height = bin_T_camera[2].astype(np.float32)
    over = (rays @ slopes + fall) * depth + (height - bin.size[2])
    rows, columns = np.nonzero(
        (over > _OVER_RIM + 4 * noise) & (over < _HIGH * (height - bin.size[2]))
    )
    points = scan.points_at(rows * step, columns * step)
    beyond = (
        abs(transform_points(invert(bin.base_T_bin), points)[:, :2]) - np.divide(bin.size[:2], 2)
    ).max(axis=1)
    if not (beyond < -_OVERHANG).any():
        return False
    is_new = _distances(points, expected.fixtures + expected.other_bins) > _OVER_RIM
    raised = np.full(depth.shape, np.nan, np.float32)
    raised[rows[is_new], columns[is_new]] = depth[rows[is_new], columns[is_new]]
    bodies = label_islands(raised, JUMP * step / scan.camera.fx, 4 * noise)[0][rows, columns]
    least = _LEAST_AREA / (height * step / scan.camera.fx) ** 2
    inside, outside = (
        np.bincount(bodies, is_new & side) > least
        for side in (beyond < -_OVERHANG, beyond > bin.wall + _OVERHANG)
    )
    spans = (np.ptp(points[bodies == body], axis=0) for body in np.flatnonzero(inside & outside))
    return any(np.linalg.norm(span) > _LONGER * expected.part_size for span in spans)


def holds_a_foreign_body(scene: Scene, expected: Expected) -> bool:
    """Whether one face is far too long for a part. Parts that lie flush make no solid face."""
    if (heights := scene.height_map) is None or scene.labels is None:
        return False
    longest = _FAR_LONGER * expected.part_size / heights.cell
    for region in scene.regions:
        if math.dist(region.box[:2], region.box[2:]) < longest:
            continue
        cells = np.argwhere((scene.labels == region.label) & np.isfinite(heights.surface))
        points = np.column_stack([cells, heights.surface[tuple(cells.T)]])
        face = points[_main_plane(points)[1] < _FLAT + 3 * scene.noise]
        outline = face[:, :2].astype(np.int32)
        if len(face) < longest or max(cv2.minAreaRect(outline)[1]) < longest:
            continue
        to_a_fixture = _distances(heights.to_base(*face.mean(axis=0))[None], expected.fixtures)
        if (
            len(face) > _SOLID * cv2.contourArea(cv2.convexHull(outline))
            and to_a_fixture > _OVER_RIM
        ):
            return True
    return False


def displacement(nominal: Bin, found: Bin) -> float:
    """Of the corner that has gone furthest; 0 within a calibration's error."""
    furthest = float(np.linalg.norm(_shifts(nominal, found), axis=1).max())
    return furthest if furthest >= _MOVED else 0.0


def camera_has_moved(
    scan: Scan, nominal: Bin, found: Bin, noise: float, expected: Expected
) -> bool:
    """Whether the fixtures seem to have moved with the bin.

    A camera that slides over a bare table cannot be told from a bin that does.
    """
    if not (displacement(nominal, found) and expected.fixtures):
        return False
    step = max(1, scan.camera.width // _SAMPLES_ACROSS)
    rows, columns = np.nonzero(np.isfinite(scan.depth[::step, ::step]))
    points = scan.points_at(rows * step, columns * step)
    local = transform_points(invert(found.base_T_bin), points)
    points = points[(abs(local[:, :2]) > np.divide(found.size[:2], 2) + 2 * found.wall).any(axis=1)]

    undone = transform_points(nominal.base_T_bin @ invert(found.base_T_bin), points)
    as_seen, as_undone = (
        abs(_distances(cloud, expected.fixtures)) < _ON_A_FIXTURE + 3 * noise
        for cloud in (points, undone)
    )
    if np.sum(as_undone & ~as_seen) > _LEAST_POINTS + 4 * np.sum(as_seen & ~as_undone):
        return True
    return _is_tipped(scan, points, _shifts(nominal, found).mean(axis=0), nominal, expected)


def _is_tipped(scan: Scan, points: Array, shift: Array, bin: Bin, expected: Expected) -> bool:
    """Whether the table slopes by just the tilt of the camera that would shift the bin so."""
    table = max(
        expected.fixtures, key=lambda box: np.sum(_distances(points, (box,)) < _NEAR_A_TABLE)
    )
    table_T_base = invert(table.pose @ make_pose((0.0, 0.0, table.size[2] / 2)))
    on_top = transform_points(table_T_base, points[_distances(points, (table,)) < _NEAR_A_TABLE])
    if len(on_top) < 10 * _LEAST_POINTS or np.linalg.norm(shift) < _MOVED:
        return False
    plane = _main_plane(on_top)[0]
    eye, floor = transform_points(table_T_base, [scan.base_T_camera[:3, 3], bin.base_T_bin[:3, 3]])
    seen = (table_T_base[:3, :3] @ shift)[:2]
    return math.dist(plane[:2] * (eye[2] - floor[2] - bin.size[2]), seen) < math.hypot(*seen) / 4


def _main_plane(points: Array) -> tuple[Array, Array]:
    """z = ax + by + c through the better half of the points, and each point's misfit."""
    terms = np.insert(points[:, :2], 2, 1.0, axis=1)
    misfits = abs(points[:, 2] - np.median(points[:, 2]))
    for _ in range(4):
        kept = misfits <= np.median(misfits)
        plane = np.linalg.lstsq(terms[kept], points[kept, 2], rcond=None)[0]
        misfits = abs(terms @ plane - points[:, 2])
    return plane, misfits


def _shifts(nominal: Bin, found: Bin) -> Array:
    rim = np.array([(x, y, 1.0) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]) * found.size
    return transform_points(found.base_T_bin, rim) - transform_points(nominal.base_T_bin, rim)


def _distances(points: Array, boxes: tuple[Box, ...]) -> Array:
    """To the nearest box, by the largest of the three gaps. Negative inside one."""
    nearest = np.full(len(points), np.inf)
    for box in boxes:
        gaps = abs(transform_points(invert(box.pose), points)) - np.divide(box.size, 2)
        np.minimum(nearest, gaps.max(axis=1), out=nearest)
    return nearest

"""From the places that a method has chosen to grasps that are clear of the scene."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.fitting.finger_profile import fingers_of
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.grasping.fitting.squaring import GOOD_ENOUGH, side_angle, squared
from bin_picking.grasping.fitting.tilted_finger_fit import (
    OPENING,
    RISE,
    SCORE,
    SHIFT,
    WIDTH,
    fit_frames,
)
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import ParallelGripper
from bin_picking.perception.scene.scene import Scene

_APART = 0.5  # Of a finger's width. Distinct grasps differ by this distance, or by `_TURNED`.
_TURNED = math.radians(25)
_SCRAP = 40  # Cells. A smaller region is as likely noise, or a glimpse of a buried part.
_RIM_LIKE = 0.1
_AROUND = np.array(sorted(product(range(-2, 3), repeat=2), key=lambda step: math.hypot(*step)))
_HOPELESS = 0.002  # Below this score a grasp holds about one time in ten.


@dataclass(frozen=True, eq=False)
class Places:
    """Where a method would put two fingers, in the height map's frame. A row to a place."""

    frames: Array  # (N, 4, 3), as `free_fit` defines them.
    widths: Array  # Of what is to be held.
    labels: Array  # Of the regions to be held.
    merits: Array  # The method's own scores, from 0 to 1.
    # A surface and its labels on which to judge the grip, if not the measured ones.
    felt: tuple[Array, Array] | None = None


def upright_frames(points: Array, closing: Array) -> Array:
    """Frames at `points` (N, 3) that come straight down, and close along `closing` (N, 2)."""
    frames = np.zeros((len(points), 4, 3))
    frames[:, 1, :2] = closing / np.linalg.norm(closing, axis=1, keepdims=True)
    frames[:, 0, 0], frames[:, 0, 1] = -frames[:, 1, 1], frames[:, 1, 0]
    frames[:, 2, 2], frames[:, 3] = 1.0, points
    return frames


def candidate_labels(scene: Scene) -> Array:
    """The scene's labels, with 0 for the regions that are not to be picked."""
    assert scene.labels is not None
    table = np.zeros(int(scene.labels.max()) + 2, np.int32)
    wanted = [-1, *(region.label for region in scene.regions)]
    table[wanted] = wanted
    return table.take(scene.labels)


def seat(scene: Scene, gripper: ParallelGripper, places: Places, method: str) -> list[Grasp]:
    """The places at which the hand fits, each with its opening and depth, best first.

    The fingers and the palm stay above the ceiling, all the way in along the approach.
    """
    ground = ground_of(scene)
    labels = places.labels.astype(np.int64)
    frames, widths = np.ascontiguousarray(places.frames), np.ascontiguousarray(places.widths)
    judged = (
        ground._replace(surface=places.felt[0], labels=places.felt[1]) if places.felt else ground
    )
    fits = fit_frames(judged, fingers_of(gripper), frames, widths, labels)
    rows, square = _squared(scene, frames, np.where(fits[:, SCORE] > 0, labels, 0))
    refits = fit_frames(judged, fingers_of(gripper), square, widths[rows], labels[rows])
    kept, frames = refits[:, SCORE] > GOOD_ENOUGH * fits[rows, SCORE], frames.copy()
    frames[rows[kept]], fits[rows[kept]] = square[kept], refits[kept]
    scores = fits[:, SCORE] * places.merits * trust(scene)[labels]
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > _HOPELESS)]
    frames, fits = frames[order], fits[order]

    touches = _touches(ground, frames, widths[order], labels[order])
    poses = np.tile(np.eye(4), (len(order), 1, 1))
    poses[:, :3, 0], poses[:, :3, 1], poses[:, :3, 2] = frames[:, 0], frames[:, 1], -frames[:, 2]
    poses[:, :3, 3] = (
        frames[:, 3] + fits[:, [SHIFT]] * frames[:, 1] + fits[:, [RISE]] * frames[:, 2]
    )
    sizes = np.column_stack([fits[:, [OPENING, WIDTH]], scores[order]])
    return grasps_at(scene, poses, touches, sizes, method)


def _squared(scene: Scene, frames: Array, labels: Array) -> tuple[Array, Array]:
    """Which of the frames are upright over a rectangle, and those turned square to it."""
    assert scene.labels is not None
    labels, angles = np.where(frames[:, 2, 2] == 1, labels, 0), np.full(len(frames), np.nan)
    for region in scene.regions:
        top, left, bottom, right = region.box
        if (mine := labels == region.label).any():
            side = side_angle(scene.labels[top:bottom, left:right] == region.label)
            if side is not None:
                angles[mine] = squared(np.arctan2(frames[mine, 1, 1], frames[mine, 1, 0]), side)
    rows = np.flatnonzero(np.isfinite(angles))
    closing = np.column_stack([np.cos(angles[rows]), np.sin(angles[rows])])
    return rows, upright_frames(frames[rows, 3], closing)


def ground_of(scene: Scene) -> Ground:
    """With no margin, for kernels that check their bounds."""
    assert scene.height_map and scene.bin and scene.labels is not None
    height_map = scene.height_map
    return Ground(
        height_map.surface,
        height_map.ceiling,
        scene.labels,
        float(height_map.cell),
        float(scene.noise),
        float(scene.bin.size[2]),
        float(height_map.ceiling.max()),
    )


def grasps_at(scene: Scene, poses: Array, touches: Array, sizes: Array, method: str) -> list[Grasp]:
    """Those in the region of interest, from poses and grasped points in the map frame.

    The rows of `sizes` are opening, width and score.
    """
    assert scene.height_map
    scan, base_T_map = scene.scan, scene.height_map.base_T_map
    pixels = _pixels_of(scan, transform_points(invert(scan.base_T_camera) @ base_T_map, touches))
    u0, v0, u1, v1 = scene.roi or (0, 0, scan.camera.width, scan.camera.height)
    return [
        Grasp(pose, opening, score, (u, v), method, width)
        for pose, (opening, width, score), (u, v) in zip(
            base_T_map @ poses, sizes.tolist(), pixels.tolist(), strict=True
        )
        if u0 <= u < u1 and v0 <= v < v1
    ]


def _pixels_of(scan: Scan, points: Array) -> Array:
    """Where points in the camera's frame appear, moved off any hole that the map has filled."""
    last = (scan.camera.width - 1, scan.camera.height - 1)
    around = np.clip(np.rint(scan.camera.project(points))[:, None] + _AROUND, 0, last).astype(int)
    has_reading = np.isfinite(scan.depth[around[..., 1], around[..., 0]])
    return np.asarray(around[np.arange(len(points)), has_reading.argmax(axis=1)])


def trust(scene: Scene) -> Array:
    """By label, how far a region is believed to be a part that is free to be lifted."""
    assert scene.height_map and scene.bin and scene.labels is not None
    regions, height_map, (*sides, rim) = scene.regions, scene.height_map, scene.bin.size
    heights, areas = np.array([(region.mean_height, region.area) for region in regions]).T
    belief = 1 - 0.3 * (heights.max() - heights) / (heights.max() + 0.02)
    belief /= 1 + (_SCRAP * height_map.cell**2 / areas) ** 2
    # A warped rim strays into the bin, and is just the thing for two fingers to pinch.
    boxes = np.array([region.box for region in regions])
    corners = height_map.to_base(boxes[:, ::2], boxes[:, 1::2], 0.0)
    corners = transform_points(invert(scene.bin.base_T_bin), corners)[..., :2]
    at_wall = (abs(corners) > np.divide(sides, 2) - 4 * height_map.cell).any(axis=(1, 2))
    belief[at_wall & (heights > 0.85 * rim) & (rim > 0)] *= _RIM_LIKE
    table = np.zeros(int(scene.labels.max()) + 1)
    table[[region.label for region in regions]] = belief
    return table


def distinct(grasps: list[Grasp], gripper: ParallelGripper, most: int) -> list[Grasp]:
    """The first `most` grasps that are not nearly the same as an earlier one."""
    poses = np.array([grasp.base_T_grasp for grasp in grasps]).reshape(-1, 4, 4)
    points, closing = poses[:, :3, 3].copy(), poses[:, :3, 1].copy()
    kept = first_distinct(points, closing, _APART * gripper.finger_width, _TURNED, most)
    return [grasps[index] for index in kept]


@kernel
def first_distinct(points: Array, axes: Array, apart: float, turned: float, most: int) -> Array:
    """The first `most` rows that differ from each earlier one in place, or in their unit axis."""
    kept, count, parallel = np.empty(min(most, len(points)), np.int64), 0, np.cos(turned)
    for k in range(len(points)):
        if count == len(kept):
            break
        is_new = True
        for earlier in kept[:count]:
            away = cosine = 0.0
            for i in range(3):
                away += (points[k, i] - points[earlier, i]) ** 2
                cosine += axes[k, i] * axes[earlier, i]
            if away < apart**2 and abs(cosine) > parallel:
                is_new = False
                break
        if is_new:
            kept[count], count = k, count + 1
    return kept[:count]


@kernel
def _touches(ground: Ground, frames: Array, widths: Array, labels: Array) -> Array:
    """For each frame, a measured point of its region between the fingers: high, and central."""
    points, cell = np.empty((len(frames), 3)), ground.cell
    rows, columns = ground.labels.shape
    for k in range(len(frames)):
        frame, best, steps = frames[k], -np.inf, int(widths[k] / 2 / cell) + 2
        points[k, 0], points[k, 1], points[k, 2] = frame[3, 0], frame[3, 1], frame[3, 2]
        for y in range(-steps, steps + 1):
            for x in range(-2, 3):
                column = int(frame[3, 0] / cell + x * frame[0, 0] + y * frame[1, 0] + 0.5)
                row = int(frame[3, 1] / cell + x * frame[0, 1] + y * frame[1, 1] + 0.5)
                if not (0 <= row < rows and 0 <= column < columns):
                    continue
                level = ground.surface[row, column]
                merit = level - cell * np.hypot(x, y) - (ground.labels[row, column] != labels[k])
                if merit > best:
                    best = merit
                    points[k, 0], points[k, 1], points[k, 2] = column * cell, row * cell, level
    return points

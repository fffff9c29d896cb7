"""The planar method, from a scene to ranked grasps."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.candidates import (
    Places,
    candidate_labels,
    distinct,
    first_distinct,
    seat,
    upright_frames,
)
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper, ParallelGripper
from bin_picking.grasping.planar.dense_depth import dense_surface
from bin_picking.grasping.planar.gradients import Relief, bridge_gaps, relief_of
from bin_picking.grasping.planar.pairs import Spacing, sample_pairs
from bin_picking.grasping.planar.slices import (
    DIRECTIONS,
    FIRST,
    LABEL,
    SECOND,
    Limits,
    planar_grasps,
)
from bin_picking.perception.scene.scene import Scene, Status

_DRAWS = 1500  # For each direction.
_SLICES_A_FINGER = 7
_BATCH = 60  # Of the best distinct pairs, seated at a time.
_BATCHES = 3
_TILTED_A_BATCH = 15  # They take ten times as long to seat.
_GOOD_SCORE = 0.25  # Without an upright grasp this good, the next batch is seated too.
_PATIENCE = 0.55  # By which that bar falls after each batch.
_BRIDGED = 0.6  # What is bridged may be two parts.
_LEAST_TILT, _MOST_TILT = math.radians(8), math.radians(40)


def find_planar_grasps(scene: Scene, gripper: Gripper, top: int) -> GraspSet:
    assert isinstance(gripper, ParallelGripper) and scene.height_map
    up, grasps = scene.height_map.base_T_map[:3, 2], list[Grasp]()
    for count, places in enumerate(_batches(scene, gripper)):
        grasps += seat(scene, gripper, places, "planar")
        bar = _GOOD_SCORE * _PATIENCE**count
        if any(grasp.score > bar and _is_upright(grasp, up) for grasp in grasps):
            break
    chosen = _shortlist(grasps, gripper, up, top)
    return GraspSet(scene.scan.id, Status.OK if chosen else Status.NOTHING_PICKABLE, tuple(chosen))


def _batches(scene: Scene, gripper: ParallelGripper) -> Iterator[Places]:
    """Places from the dense map, and by turns from that map as a fingertip feels it.

    A finger bridges gaps too narrow to enter, which makes a solid rod of a spring or a thread.
    """
    assert scene.height_map
    cell, boxes = float(scene.height_map.cell), np.array([r.box for r in scene.regions])
    (top, left), (bottom, right) = np.maximum(boxes[:, :2].min(0) - 6, 0), boxes[:, 2:].max(0) + 6
    window, corner = np.s_[top:bottom, left:right], np.array([left, top]) * cell
    heights, labels = dense_surface(scene), candidate_labels(scene)

    def search() -> tuple[Array, Array]:
        relief = relief_of(heights[window].copy(), labels[window].copy(), cell)
        return _best_pairs(relief, corner, gripper, scene.noise)

    plain = search()
    yield _places(*plain, batch=0)
    heights[window], labels[window] = bridge_gaps(
        heights[window], labels[window], cell, gripper.finger_width
    )
    pairs, scores = search()
    for batch in range(_BATCHES):
        if batch > 0:
            yield _places(*plain, batch)
        yield replace(_places(pairs, _BRIDGED * scores, batch), felt=(heights, labels))


def _best_pairs(
    relief: Relief, corner: Array, gripper: ParallelGripper, noise: float
) -> tuple[Array, Array]:
    """Distinct pairs of planar grasps (N, 2, fields), best first, and their scores."""
    limits = Limits(
        desired_depth=0.15 * gripper.finger_length,
        max_depth=gripper.finger_length,
        desired_spread=0.4 * gripper.max_opening,
        max_spread=gripper.max_opening,
        least_rise=max(0.001, 3 * noise),
    )
    rng = np.random.default_rng(0)  # The same scan always gives the same grasps.
    found, merits, width = [], [], gripper.finger_width
    for down, right in DIRECTIONS:
        between = relief.cell / math.hypot(down, right)
        stride = max(1, round(width / _SLICES_A_FINGER / between))
        pitch = stride * between
        spacing = Spacing(
            pitch,
            inner=max(2, round(1.05 * width / pitch)),
            outer=max(1, round(0.45 * gripper.max_opening / pitch)),
            unit=max(width / 4, 2 * relief.cell),
        )
        grasps = planar_grasps(relief, limits, down, right, stride)
        rows, scores = sample_pairs(grasps, spacing, _DRAWS, rng)
        found.append(grasps[rows])
        merits.append(scores)
    pairs, scores = np.concatenate(found), np.concatenate(merits)
    pairs[..., [FIRST, FIRST + 1, SECOND, SECOND + 1]] += np.tile(corner, 2)
    order = np.argsort(-scores, kind="stable")
    frames, _ = _frames(pairs[order])
    points, closing = frames[:, 3].copy(), frames[:, 1].copy()
    order = order[first_distinct(points, closing, width / 4, math.radians(12), _BATCH * _BATCHES)]
    return pairs[order], scores[order]


def _frames(pairs: Array) -> tuple[Array, Array]:
    """The paper's pose of each pair, and its spread square to the line of the centres.

    The hand's x follows that line, and it approaches square to the plane of the four contacts.
    """
    first, second = pairs[..., FIRST : FIRST + 3], pairs[..., SECOND : SECOND + 3]
    centres, chord = (first + second) / 2, (second - first).mean(axis=1)
    x = centres[:, 1] - centres[:, 0]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    y = chord - x * (x * chord).sum(axis=1, keepdims=True)
    spreads = np.linalg.norm(y, axis=1)
    y /= spreads[:, None]
    up = np.cross(y, x)
    flip = np.where(up[:, 2:] < 0, -1.0, 1.0)
    return np.stack([x * flip, y, up * flip, centres.mean(axis=1)], axis=1), spreads


def _places(pairs: Array, scores: Array, batch: int) -> Places:
    """Each pair from straight above, which any arm can do; and at its own tilt, if it has one."""
    pairs, scores = (rows[batch * _BATCH :][:_BATCH] for rows in (pairs, scores))
    frames, spreads = _frames(pairs)
    tilts, labels = np.arccos(frames[:, 2, 2].clip(max=1)), pairs[:, 0, LABEL]
    upright = upright_frames(frames[:, 3], frames[:, 0, 1::-1] * (1, -1))
    leans = np.flatnonzero((tilts > _LEAST_TILT) & (tilts < _MOST_TILT))[:_TILTED_A_BATCH]
    return Places(
        np.concatenate([upright, frames[leans]]),
        np.concatenate([spreads, spreads[leans]]),
        np.concatenate([labels, labels[leans]]),
        np.concatenate([scores * np.cos(tilts), scores[leans]]),
    )


def _is_upright(grasp: Grasp, up: Array) -> bool:
    return bool(-grasp.base_T_grasp[:3, 2] @ up > math.cos(_LEAST_TILT / 2))


def _shortlist(grasps: list[Grasp], gripper: ParallelGripper, up: Array, top: int) -> list[Grasp]:
    """The best `top`, of which half are kept for upright grasps, for an arm that cannot tilt."""
    grasps = sorted(grasps, key=lambda grasp: -grasp.score)
    upright = distinct([g for g in grasps if _is_upright(g, up)], gripper, top)
    tilted = distinct([g for g in grasps if not _is_upright(g, up)], gripper, top)
    kept = upright[: top // 2]
    others = sorted(upright[top // 2 :] + tilted, key=lambda grasp: -grasp.score)
    return sorted(kept + others[: top - len(kept)], key=lambda grasp: -grasp.score)

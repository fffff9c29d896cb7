"""The silhouette method, from a scene to ranked grasps."""

import math
from collections.abc import Iterator
from itertools import islice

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
from bin_picking.grasping.silhouette.primitives import primitives_of
from bin_picking.grasping.silhouette.probe import Probe, probe_of
from bin_picking.grasping.silhouette.radial_search import find_breaks, highest_first, polygon_of
from bin_picking.grasping.silhouette.ranking import inertia_of, ranked_spots
from bin_picking.grasping.silhouette.stable import stable_grasps
from bin_picking.perception.scene.scene import Scene, Status

_POINTS = 400  # The paper's n.
_REACH = 1.3  # The paper's d, in strokes of the hand.
_SLACK = math.radians(20)  # Edges this far from parallel hold with a friction of 0.18.
_SHORTEST_EDGE = 0.2  # Of a finger's width. A shorter one's direction is mostly noise.
_BATCH = 8  # Silhouettes.
_BATCHES = 6
_PLACES_A_SILHOUETTE = 16
_GOOD_SCORE = 0.35  # Without a grasp this good, the next batch is traced too.
_PATIENCE = 0.4  # By which that bar falls after each batch.


def find_silhouette_grasps(scene: Scene, gripper: Gripper, top: int) -> GraspSet:
    assert isinstance(gripper, ParallelGripper) and scene.height_map
    probe, labels = probe_of(scene.height_map.surface), candidate_labels(scene)
    searches, grasps = _searches(scene, gripper, probe, labels), list[Grasp]()
    for batch in range(_BATCHES):
        rows = [_spots(scene, gripper, probe, *search) for search in islice(searches, _BATCH)]
        if not rows:
            break
        grasps += seat(scene, gripper, _places(scene, labels, np.concatenate(rows)), "silhouette")
        if any(grasp.score > _GOOD_SCORE * _PATIENCE**batch for grasp in grasps):
            break
    grasps = distinct(sorted(grasps, key=lambda grasp: -grasp.score), gripper, top)
    status = Status.OK if grasps else Status.NOTHING_PICKABLE
    note = f"The search probed {np.count_nonzero(probe.asked)} points."
    return GraspSet(scene.scan.id, status, tuple(grasps), note=note)


def _searches(
    scene: Scene, gripper: ParallelGripper, probe: Probe, labels: Array
) -> Iterator[tuple[tuple[int, int], float, float]]:
    """An origin, the drop that is a break, and a first direction; for one part after another.

    When every part has had its turn they are gone over again for fainter breaks, as thin parts
    have; and then for bolder ones, which keep a wire or a rough part in one piece.
    """
    assert scene.height_map
    cell, rng = scene.height_map.cell, np.random.default_rng(0)  # So that a scan has one answer.
    points = highest_first(probe, labels > 0, _POINTS, rng).tolist()
    for share in (1.0, 0.5, 2.0):
        origins: dict[int, list[tuple[int, int]]] = {}
        for row, column in points:
            earlier = origins.setdefault(int(labels[row, column]), [])
            if all(math.dist((row, column), at) * cell > gripper.max_opening for at in earlier):
                earlier.append((row, column))
                yield (row, column), share * (cell + 2 * scene.noise), rng.uniform(0, math.tau)


def _spots(
    scene: Scene,
    gripper: ParallelGripper,
    probe: Probe,
    origin: tuple[int, int],
    drop: float,
    angle: float,
) -> Array:
    """The best grasps on the silhouette around `origin`, as rows of merit, x, y, θ and width."""
    assert scene.height_map
    cell, finger = scene.height_map.cell, gripper.finger_width
    chains = find_breaks(probe, origin, _REACH * gripper.max_opening / cell, drop, angle)
    if not chains:
        return np.empty((0, 5))
    polygons = [polygon_of(chain, cell) for chain in chains]
    primitives = [
        each
        for polygon in polygons
        for each in primitives_of(polygon, finger)
        if each.length > _SHORTEST_EDGE * finger
    ]
    inertia = inertia_of(polygons)
    spots = [
        (merit, centre.real, centre.imag, grasp.theta, grasp.width)
        for grasp in stable_grasps(primitives, finger, gripper.max_opening, _SLACK)
        for merit, centre in ranked_spots(grasp, inertia, finger)
    ]
    rows = np.array(sorted(spots, reverse=True)).reshape(-1, 5)
    # The width stands in for a third coordinate: it tells a ring's wall from the whole ring.
    axes = np.column_stack([np.cos(rows[:, 3]), np.sin(rows[:, 3]), np.zeros(len(rows))])
    points = np.ascontiguousarray(rows[:, [1, 2, 4]])
    return rows[first_distinct(points, axes, finger / 4, math.radians(10), _PLACES_A_SILHOUETTE)]


def _places(scene: Scene, labels: Array, spots: Array) -> Places:
    """Each spot holds the region that most of the line between its fingers lies on."""
    assert scene.height_map
    merits, x, y, theta, widths = spots.T
    closing = np.column_stack([-np.sin(theta), np.cos(theta)])
    offsets = np.linspace(-0.45, 0.45, 9)[:, None, None] * widths[:, None] * closing
    cells = np.rint((spots[:, 1:3] + offsets) / scene.height_map.cell).astype(int)
    columns, rows = np.clip(cells, 0, np.subtract(labels.shape[::-1], 1)).T
    crossed = labels[rows, columns]
    votes = (crossed[:, :, None] == crossed[:, None]).sum(axis=2) * (crossed > 0)
    held = crossed[np.arange(len(spots)), votes.argmax(axis=1)]
    frames = upright_frames(np.column_stack([x, y, np.zeros(len(spots))]), closing)
    on_part = held > 0
    return Places(frames[on_part], widths[on_part], held[on_part], merits[on_part])

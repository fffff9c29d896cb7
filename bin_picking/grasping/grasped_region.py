"""Which point of a scan, and which of its regions, a grasp is meant for."""

from collections.abc import Sequence

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.grasp import Grasp
from bin_picking.perception.scene.scene import Scene

_EDGE = 0.003  # Segmentation leaves a region's edges unlabelled, up to this wide.


def regions_of(scene: Scene, grasps: Sequence[Grasp]) -> Array:
    """The label of each, or 0."""
    return labels_at(scene, scene.labels, grasped_points(scene, grasps))


def grasped_points(scene: Scene, grasps: Sequence[Grasp]) -> Array:
    """The surface at each grasp's pixel, or the grasp's own origin where that has no reading."""
    scan = scene.scan
    last = (scan.camera.width - 1, scan.camera.height - 1)
    u, v = np.clip([grasp.pixel for grasp in grasps], 0, last).T
    rays = np.column_stack([scan.camera.rays()[v, u], np.ones(len(u))])
    points = transform_points(scan.base_T_camera, rays * scan.depth[v, u, None])
    return np.where(np.isfinite(points), points, [grasp.base_T_grasp[:3, 3] for grasp in grasps])


def labels_at(scene: Scene, labels: Array | None, points: Array) -> Array:
    """Of `labels` on the height map's grid, the one that each point is on or under, or 0."""
    if scene.height_map is None or labels is None:
        return np.zeros(len(points), np.int32)
    heights = scene.height_map
    in_cells = transform_points(invert(heights.base_T_map), points) / heights.cell
    reach = max(1, round(_EDGE / heights.cell))
    surface = np.ascontiguousarray(heights.surface / np.float32(heights.cell), np.float32)
    return _nearest_labels(np.array(labels, np.int32), surface, in_cells, reach)


@kernel
def _nearest_labels(labels: Array, surface: Array, points: Array, reach: int) -> Array:
    """All lengths are in cells. An edge goes to the region that is nearest in space."""
    found = np.zeros(len(points), np.int32)
    rows, columns = labels.shape
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        if not (0 <= y + 0.5 < rows and 0 <= x + 0.5 < columns):
            continue
        row, column, least = int(y + 0.5), int(x + 0.5), np.inf
        if labels[row, column] > 0:
            found[index] = labels[row, column]
            continue
        for r in range(max(row - reach, 0), min(row + reach + 1, rows)):
            for c in range(max(column - reach, 0), min(column + reach + 1, columns)):
                distance = (r - y) ** 2 + (c - x) ** 2 + (surface[r, c] - z) ** 2
                if labels[r, c] > 0 and distance < least:
                    found[index], least = labels[r, c], distance
    return found

"""How far a scan's readings can be trusted, over the whole bin and at each grasp."""

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.perception.scene.scene import Scene

_MARKS = (
    "blind",  # The share of the pile's cells that have no reading,
    "soft",  # that lie on a slope such as a blurred step makes,
    "ragged",  # that belong to no patch,
    "spiky",  # and that have a reading well over their surface.
)
CONFIDENCE = (
    *(f"scan_{name}" for name in (*_MARKS, "ripple", "sunken", "scraps")),
    *(f"near_{name}" for name in _MARKS),
    "region_relief",  # The height of the grasped region, in the floor's ripples.
    "region_cells",
    "region_largest",  # Its area, against that of the largest.
    "cell_noise",  # The noise, in cells.
)
_NEAR = 8  # Cells to each side.
_SCRAP = 60  # Cells.


def confidence_features(scene: Scene, labels: Array, points: Array) -> Array:
    """(grasps, CONFIDENCE), for grasps on the regions `labels`, at `points` of the base frame."""
    assert scene.height_map and scene.bin and scene.labels is not None
    heights, cell = scene.height_map, scene.height_map.cell
    map_T_base = invert(heights.base_T_map)
    middle = transform_points(map_T_base, scene.bin.base_T_bin[:3, 3])[1::-1] / cell
    half = np.divide(scene.bin.size[1::-1], 2 * cell)
    low, high = np.ceil(middle - half + 2).astype(int).clip(0), (middle + half - 1).astype(int)
    inside = slice(low[0], max(high[0], low[0] + 3)), slice(low[1], max(high[1], low[1] + 3))
    surface, ceiling, owners = (
        heights.surface[inside],
        heights.ceiling[inside],
        scene.labels[inside],
    )

    pile = cv2.dilate((owners != 0).view(np.uint8), np.ones((7, 7), np.uint8)).view(bool)
    slope = np.hypot(*(cv2.Sobel(surface, -1, *way, ksize=1) for way in ((1, 0), (0, 1))))
    kinds = (
        np.isnan(surface),
        (slope > 1.6 * cell) & (slope < 6 * cell),
        owners < 0,
        ceiling - surface > 3 * (cell + scene.noise),
    )
    marks = np.stack([mark & pile for mark in kinds])
    floor = surface[::2, ::2][~pile[::2, ::2]]
    floor = floor[np.isfinite(floor)]
    least, lower, usual = np.quantile(floor, (0.01, 0.16, 0.5)) if len(floor) > 20 else np.zeros(3)
    ripple = max(usual - lower, scene.noise / 4, 1e-6)
    areas, tops = np.zeros((2, int(scene.labels.max()) + 1))
    for region in scene.regions:
        areas[region.label], tops[region.label] = region.area / cell**2, region.mean_height
    of_the_scan = (
        *(marks.sum(axis=(1, 2)) / max(pile.sum(), 1)),
        ripple / cell,
        (usual - least) / cell,
        np.mean(areas[areas > 0] < _SCRAP),
    )
    places = np.rint(transform_points(map_T_base, points)[:, 1::-1] / cell).astype(int) - low
    near = [
        marks[:, max(r - _NEAR, 0) : r + _NEAR + 1, max(c - _NEAR, 0) : c + _NEAR + 1].sum((1, 2))
        for r, c in places.tolist()
    ]
    return np.column_stack(
        [
            [of_the_scan] * len(labels),
            np.divide(near, (2 * _NEAR + 1) ** 2),
            (tops[labels] - usual) / ripple,
            areas[labels],
            areas[labels] / areas.max(),
            np.full(len(labels), scene.noise / cell),
        ]
    )

"""Domae's object candidates: labelled patches, each with a plane or a curved surface fitted."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.perception.scene.scene import Region

_MIN_CELLS = 6

# The quadric's terms, as powers of column and row. The first three make a plane.
_TERMS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])


def fit_regions(
    labels: Array, count: int, surface: Array, cell: float, corner: int
) -> list[Region]:
    """Fit a plane and a quadric to each label. `corner` is added to rows and columns."""
    moments, with_height, squares, boxes, lowest, origins = _sum_up(labels, count, surface)
    present = np.flatnonzero(moments[:, 0, 0] >= _MIN_CELLS)
    moments, with_height, squares = moments[present], with_height[present], squares[present]
    cells = moments[:, 0, 0]
    powers = _TERMS[:, None] + _TERMS
    normal_matrix = moments[:, powers[..., 0], powers[..., 1]] + 1e-6 * np.eye(6)
    plane = np.linalg.solve(normal_matrix[:, :3, :3], with_height[:, :3, None])[..., 0]
    quadric = np.linalg.solve(normal_matrix, with_height[..., None])[..., 0]
    plane_error, quadric_error = (
        np.sqrt(np.maximum(squares - (fit * with_height[:, : fit.shape[1]]).sum(axis=1), 0) / cells)
        for fit in (plane, quadric)
    )
    curved = quadric_error < 0.7 * plane_error
    x, y = moments[:, 1, 0] / cells, moments[:, 0, 1] / cells
    _, b, c, d, e, f = quadric.T
    slopes = np.where(curved, [b + 2 * d * x + e * y, c + e * x + 2 * f * y], plane.T[1:]) / cell
    normals = np.column_stack([*-slopes, np.ones_like(x)])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    centres = np.column_stack([y, x]) + origins[present] + corner
    return [
        Region(label + 1, tuple(box), tuple(centre), area, low, mean, tuple(normal), bent, error)
        for label, box, centre, area, low, mean, normal, bent, error in zip(
            present.tolist(),
            (boxes[present] + corner).tolist(),
            centres.tolist(),
            (cells * cell**2).tolist(),
            lowest[present].tolist(),
            (with_height[:, 0] / cells).tolist(),
            normals.tolist(),
            curved.tolist(),
            np.where(curved, quadric_error, plane_error).tolist(),
            strict=True,
        )
    ]


@kernel
def _sum_up(labels: Array, count: int, surface: Array) -> tuple[Array, ...]:
    """The sums that least squares needs, about each region's first cell to keep them small."""
    moments, with_height = np.zeros((count, 5, 5)), np.zeros((count, 6))
    squares, lowest = np.zeros(count), np.full(count, np.inf)
    boxes, origins = np.zeros((count, 4), np.int64), np.zeros((count, 2), np.int64)
    for row in range(labels.shape[0]):
        column = 0
        while column < labels.shape[1]:
            k, first = labels[row, column] - 1, column
            if k < 0:
                column += 1
                continue
            if moments[k, 0, 0] == 0:
                origins[k, 0], origins[k, 1], boxes[k, 0], boxes[k, 1] = row, column, row, column
            # Along a run only x changes, so the powers of y are applied once at its end.
            x1 = x2 = x3 = x4 = z0 = z1 = z2 = 0.0
            while column < labels.shape[1] and labels[row, column] == k + 1:
                x, z = float(column - origins[k, 1]), float(surface[row, column])
                x1, x2, x3, x4 = x1 + x, x2 + x * x, x3 + x * x * x, x4 + x * x * x * x
                z0, z1, z2 = z0 + z, z1 + z * x, z2 + z * x * x
                squares[k] += z * z
                lowest[k] = min(lowest[k], z)
                column += 1
            y = float(row - origins[k, 0])
            for i, total in enumerate((float(column - first), x1, x2, x3, x4)):
                for j in range(5 - i):
                    moments[k, i, j] += total
                    total *= y
            for i, total in enumerate((z0, z1, z0 * y, z2, z1 * y, z0 * y * y)):
                with_height[k, i] += total
            boxes[k, 1], boxes[k, 2] = min(boxes[k, 1], first), row + 1
            boxes[k, 3] = max(boxes[k, 3], column)
    return moments, with_height, squares, boxes, lowest, origins

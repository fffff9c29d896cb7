"""What the scans so far have shown of a bin: its points, and Harada's grid of cells."""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.poses import Array, Pose, transform_points

FREE, OCCUPIED, OCCLUDED = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Survey:
    """`states` is uint8 (X, Y, Z). Cell [i, j, k] is centred on (i, j, k) · cell in the grid frame.

    The points are float32 (N, 3) in the base frame, and leave out the bin itself.
    """

    scan_id: int
    points: Array  # Of the latest scan, and those of earlier ones that still hold.
    base_T_grid: Pose
    cell: float
    states: Array

    def centres(self, state: int) -> Array:
        """The centres (N, 3) of the cells in this state, in the base frame."""
        return transform_points(self.base_T_grid, np.argwhere(self.states == state) * self.cell)

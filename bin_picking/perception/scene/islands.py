"""Sets of readings that join each other without a step, and join nothing else."""

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array

_BRIDGED = 3  # Pixels. Readings join across a gap this wide, as bright parts leave many.


def label_islands(
    depth: Array, slope: float, slack: float, bridged: int = _BRIDGED
) -> tuple[Array, Array]:
    """Each pixel's island, or 0 where it has no reading; and the pixels in each island.

    Two readings join if they differ by under `slack`, and `slope` times their depth for each pixel.
    """
    return _label(np.ascontiguousarray(depth, np.float32), float(slope), float(slack), bridged)


def pixels_of(islands: Array, chosen: Array) -> list[tuple[Array, Array]]:
    """The rows and columns of each island that is `chosen`."""
    if not chosen.any():
        return []
    pixels = np.flatnonzero(chosen.take(islands))
    owners = islands.ravel()[pixels]
    order = np.argsort(owners, kind="stable")
    groups = np.split(pixels[order], np.flatnonzero(np.diff(owners[order])) + 1)
    return [np.divmod(group, islands.shape[1]) for group in groups]


@kernel
def _label(depth: Array, slope: float, slack: float, bridged: int) -> tuple[Array, Array]:
    """Union-find over the runs of each row."""
    rows, columns = depth.shape
    runs = np.zeros((rows, columns), np.int32)
    parents, sizes = np.empty((2, depth.size + 1), np.int32)
    above = np.full(columns, -bridged - 2)  # The last row in which each column had a reading.
    count, parents[0], sizes[0] = 1, 0, 0
    for v in range(rows):
        before, joined = -bridged - 2, -1
        for u in range(columns):
            here = depth[v, u]
            if np.isnan(here):
                continue
            if not _join(here, depth[v, max(before, 0)], u - before, slope, slack, bridged):
                parents[count], sizes[count], count, joined = count, 0, count + 1, -1
            runs[v, u] = count - 1
            sizes[count - 1] += 1
            row = max(above[u], 0)
            if runs[row, u] != joined and _join(
                here, depth[row, u], v - above[u], slope, slack, bridged
            ):
                joined = runs[row, u]
                a, b = root_of(parents, joined), root_of(parents, count - 1)
                parents[max(a, b)] = min(a, b)
            before, above[u] = u, v
    for run in range(count):
        parents[run] = parents[parents[run]]
        if parents[run] != run:
            sizes[parents[run]] += sizes[run]
            sizes[run] = 0
    for v in range(rows):
        for u in range(columns):
            runs[v, u] = parents[runs[v, u]]
    return runs, sizes[:count].copy()


@helper
def _join(here: float, there: float, apart: int, slope: float, slack: float, bridged: int) -> bool:
    return apart <= bridged + 1 and abs(here - there) < slope * here * apart**0.5 + slack


@helper
def root_of(parents: Array, member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member

"""What segmentation makes of one scan: the input of every grasp method."""

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Array
from bin_picking.geometry.scan import Scan

Roi: TypeAlias = tuple[int, int, int, int]  # Pixels: u0, v0, and one past the last of each.


class Status(str, Enum):
    OK = "ok"
    EMPTY = "empty"  # The floor is in view, and nothing lies on it.
    NOTHING_PICKABLE = "nothing_pickable"  # Something is there, but the hand has no grasp on it.
    NO_DATA = "no_data"  # The scan shows too little to tell.
    # The rest say that the cell is not as its file has it.
    OBSTRUCTED = "obstructed"
    CAMERA_MOVED = "camera_moved"
    WRONG_BIN = "wrong_bin"


@dataclass(frozen=True)
class Region:
    """A smooth patch of the pile, bounded by depth edges. Heights are above the floor."""

    label: int  # Its value in `Scene.labels`.
    box: tuple[int, int, int, int]  # First row, first column, and one past the last of each.
    centre: tuple[float, float]  # Row and column of the centroid.
    area: float  # Square metres, seen from above.
    lowest: float
    mean_height: float
    normal: tuple[float, float, float]  # Of the fitted surface at the centre, in the map frame.
    curved: bool  # Whether a quadric fits clearly better than a plane.
    roughness: float  # RMS distance from the fitted surface.


@dataclass(frozen=True, eq=False)
class Scene:
    """`bin`, `height_map` and `labels` are None when the scan shows too little to find a bin.

    `labels` is int32 on the height map's grid: 0 for the bin and for unseen cells, -1 for a
    part's edges and scraps, and otherwise a region's label. `regions` come highest first.
    `noise` is the standard deviation of a depth reading at the floor, in metres.
    """

    scan: Scan
    status: Status
    bin: Bin | None = None
    height_map: HeightMap | None = None
    labels: Array | None = None
    regions: tuple[Region, ...] = ()
    noise: float = 0.0
    roi: Roi | None = None  # Where in the image a grasp may be centred.
    note: str = ""  # Why the status is `no_data`.

"""Two-finger grasps that lean away from the walls, for parts that an upright hand cannot get at."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.fitting.candidates import Places, seat
from bin_picking.grasping.fitting.finger_profile import fingers_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import ParallelGripper
from bin_picking.perception.scene.scene import Region, Scene

_TILTS = np.radians([12, 25, 42])
_REGIONS, _GRASPS = 4, 8  # A further look takes more.
_SCRAP = 60  # Cells.
_STATIONS = (-0.25, 0.25)  # Besides the middle, in lengths of the part.


def find_wall_tilted_grasps(scene: Scene, gripper: ParallelGripper) -> list[Grasp]:
    """Best first, on the highest few regions that are within the hand's reach of a wall."""
    assert scene.height_map and scene.bin
    more = 4 if scene.scan.further_look else 1
    rows = [
        (frame, width, region.label, frame[2, 2])
        for region, points, away in islice(_at_walls(scene, gripper), more * _REGIONS)
        for frame, width in _frames(points, away, gripper)
    ]
    if not rows:
        return []
    frames, widths, labels, merits = map(np.array, zip(*rows, strict=True))
    return seat(scene, gripper, Places(frames, widths, labels, merits), "auto")[: more**2 * _GRASPS]


def _at_walls(scene: Scene, gripper: ParallelGripper) -> Iterator[tuple[Region, Array, Array]]:
    """Each such region, its points in the map frame, and the direction away from its walls."""
    assert scene.height_map and scene.bin and scene.labels is not None
    height_map, (*sides, rim) = scene.height_map, scene.bin.size
    middle = transform_points(invert(height_map.base_T_map), scene.bin.base_T_bin[:3, 3])[:2]
    reach = (
        max(gripper.max_opening / 2 + gripper.finger_thickness, fingers_of(gripper).palm_half_span)
        + 0.01
    )
    if scene.scan.further_look:  # Then the wrist may be what has no room.
        reach = max(reach, min(sides) / 2)
    for region in scene.regions if rim > 0 else ():
        if region.area < _SCRAP * height_map.cell**2:
            continue
        offset = np.multiply(region.centre[::-1], height_map.cell) - middle
        nearness = np.maximum(reach - (np.divide(sides, 2) - abs(offset)), 0)
        if (away := -np.sign(offset) * nearness).any():
            top, left, bottom, right = region.box
            rows, columns = np.nonzero(scene.labels[top:bottom, left:right] == region.label)
            rows, columns = rows + top, columns + left
            level = np.column_stack([columns, rows]) * height_map.cell
            points = np.column_stack([level, height_map.surface[rows, columns]])
            yield region, points, away / np.linalg.norm(away)


def _frames(points: Array, away: Array, gripper: ParallelGripper) -> Iterator[tuple[Array, float]]:
    """Across the part at three places, and end to end; each at every tilt, with its width."""
    centre = points.mean(axis=0)
    short, long = np.linalg.eigh(np.cov(points[:, :2].T))[1].T
    length = np.ptp(points[:, :2] @ long)
    places: Sequence[tuple[float, Array]] = [(0, long), *((s, short) for s in (0, *_STATIONS))]
    for tilt in _TILTS:
        up = np.append(np.sin(tilt) * away, np.cos(tilt))
        for station, closing in places:
            y = np.append(closing, 0) - up * (up[:2] @ closing)
            y /= np.linalg.norm(y)
            axes = np.array([np.cross(up, y), y, up])
            origin = centre + np.append(station * length * long, 0)
            local = (points - origin) @ axes.T
            held = local[abs(local[:, 0]) < gripper.finger_width / 2]
            if len(held) and (width := float(np.ptp(held[:, 1]))) < gripper.max_opening:
                origin = origin + (held.max(axis=0) + held.min(axis=0)) / 2 @ axes
                yield np.vstack([axes, origin]), width

"""Places for a vacuum cup, found to a fraction of a cell, and approached upright or tilted."""

import math

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.candidates import grasps_at, ground_of, trust
from bin_picking.grasping.fitting.fit import Ground, fading
from bin_picking.grasping.fitting.pad_fit import Pad, pad_of
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.grasping.suction.cup_fit import (
    LIP_POINTS,
    Vector,
    across,
    height_at,
    intrusion,
    level_ring,
    read_ring,
)
from bin_picking.perception.scene.scene import Region, Scene
from bin_picking.perception.scene.segmentation import cells_in_roi

_REGIONS, _ENOUGH = 108, 24  # Regions are searched, highest first, until there are so many spots.
_FACES, _SPOTS_A_REGION = 3, 3
_MOST_STARTS = 250  # On one region.
_LEAST_TILT, _MOST_TILT = math.radians(8), math.radians(50)
_MARGIN = 0.0015  # A seal should survive being this far off.
_STAYING = 0.2  # The slope that a move of one radius must win, so that noise does not lead it.
_PALM_CLEARANCE = 0.003
_UPRIGHT = (0.0, 0.0, 1.0)


def find_seals(scene: Scene, gripper: VacuumGripper) -> list[Grasp]:
    """Best first. Wherever the lip can follow the slope, a spot is also offered upright."""
    assert scene.height_map and scene.bin
    ground, pad = ground_of(scene), pad_of(gripper)
    wanted = np.ones(ground.labels.shape, bool)
    if scene.roi is not None:
        wanted = cells_in_roi(scene.scan, scene.height_map, scene.roi)
    found, spots = [], 0
    # A flat face is worth a look wherever it lies: a fold that lies higher will leak.
    faces = [one for one in scene.regions if not one.curved and one.area > (4 * pad.radius) ** 2]
    faces = sorted(faces, key=lambda face: face.roughness**2 / face.area)[:_FACES]
    for number, region in enumerate(scene.regions):
        if region in faces or (
            number < _REGIONS and spots < _ENOUGH and region.area > pad.radius**2
        ):
            balance = _balance(region, ground)
            best = _spots_on(ground, pad, wanted, region.label, np.array(region.box), balance)
            found.append((region.label, _approaches(ground, pad, region.label, balance, best)))
            spots += len(best) * bool(len(found[-1][1]))
    return _as_grasps(scene, found)


def seals_at(scene: Scene, gripper: VacuumGripper, places: Array) -> list[Grasp]:
    """As `find_seals`, but only at these (x, y) of the map."""
    ground, pad, found = ground_of(scene), pad_of(gripper), []
    regions = {region.label: region for region in scene.regions}
    cells = np.clip((places[:, ::-1] / ground.cell).round(), 0, np.subtract(ground.labels.shape, 1))
    for (x, y), label in zip(
        places.tolist(), ground.labels[tuple(cells.astype(int).T)].tolist(), strict=True
    ):
        if label in regions:
            balance = _balance(regions[label], ground)
            spot = _spot_at(ground, pad, label, x, y, balance)
            found.append((label, _approaches(ground, pad, label, balance, spot)))
    return _as_grasps(scene, found)


def _balance(region: Region, ground: Ground) -> Vector:
    y, x = np.multiply(region.centre, ground.cell).tolist()
    return x, y, 0.003 + 0.3 * math.dist(region.box[:2], region.box[2:]) * ground.cell


def _as_grasps(scene: Scene, approaches: list[tuple[int, Array]]) -> list[Grasp]:
    """From each region's label, with its rows of `_approaches`."""
    belief = trust(scene)
    found = [np.empty((0, 7)), *(rows * (*[1] * 6, belief[label]) for label, rows in approaches)]
    rows = np.concatenate(found)
    rows = rows[np.argsort(-rows[:, 6], kind="stable")]
    points, up, poses = rows[:, :3], rows[:, 3:6], np.tile(np.eye(4), (len(rows), 1, 1))
    y = np.cross(up, (1.0, 0.0, 0.0))
    y /= -np.linalg.norm(y, axis=1, keepdims=True)
    poses[:, :3] = np.stack([np.cross(up, y), y, -up, points], axis=2)
    sizes = np.column_stack([np.zeros((len(rows), 2)), rows[:, 6]])
    return grasps_at(scene, poses, points, sizes, "auto")


@kernel
def _spots_on(
    ground: Ground, pad: Pad, wanted: Array, label: int, box: Array, balance: Vector
) -> Array:
    """A region's best spots, as rows of the point, the normal and a merit."""
    cell, height, width = ground.cell, box[2] - box[0], box[3] - box[1]
    stride = max(1, int(pad.radius / cell / 2.5), int(np.sqrt(height * width / _MOST_STARTS / 2)))
    columns, ring = width // stride + 1, np.empty(LIP_POINTS)
    merits = np.zeros((height // stride + 1) * columns)
    for k in range(len(merits)):
        row, column = box[0] + k // columns * stride, box[1] + k % columns * stride
        inside = row < box[2] and column < box[3]
        if inside and ground.labels[row, column] == label and wanted[row, column]:
            merits[k] = _seal(ground, pad, label, column * cell, row * cell, balance, ring)[0]

    spots, count = np.empty((_SPOTS_A_REGION, 7)), 0
    while count < _SPOTS_A_REGION:
        first = 0
        for k in range(len(merits)):
            first = k if merits[k] > merits[first] else first
        if merits[first] <= 0:
            break
        x, y = (
            (box[1] + first % columns * stride) * cell,
            (box[0] + first // columns * stride) * cell,
        )
        best, normal = _seal(ground, pad, label, x, y, balance, ring)
        # On a round part barely wider than the cup, half a cell decides.
        for turn in range(16):
            step = stride * cell * 0.7 ** (1 + turn // 4) * (1 - 2 * (turn % 2))
            u, v = (x + step, y) if turn % 4 < 2 else (x, y + step)
            merit, tilted = _seal(ground, pad, label, u, v, balance, ring)
            if merit > best:
                x, y, best, normal = u, v, merit, tilted
        for field, value in enumerate((x, y, height_at(ground, x, y), *normal, best)):
            spots[count, field] = value
        count, merits[first] = count + 1, 0.0
        for k in range(len(merits)):
            row, column = box[0] + k // columns * stride, box[1] + k % columns * stride
            if np.hypot(column * cell - x, row * cell - y) < pad.radius:
                merits[k] = 0.0
    return spots[:count]


@kernel
def _spot_at(ground: Ground, pad: Pad, label: int, x: float, y: float, balance: Vector) -> Array:
    """One row as those of `_spots_on`, or none."""
    merit, normal = _seal(ground, pad, label, x, y, balance, np.empty(LIP_POINTS))
    return np.array([(x, y, height_at(ground, x, y), *normal, merit)])[: int(merit > 0)]


@helper
def _seal(
    ground: Ground, pad: Pad, label: int, x: float, y: float, balance: Vector, ring: Array
) -> tuple[float, Vector]:
    """The merit of a cup that comes along the surface's normal at (x, y), and that normal.

    `balance` is the region's centre, and the distance from it at which the merit is halved.
    """
    centre, normal, wave, mean = (x, y, height_at(ground, x, y)), _UPRIGHT, 0.0, 0.0
    unseen = foreign = 0
    for radius in (0.7 * pad.radius, pad.radius):
        unseen, foreign = read_ring(ground, label, centre, normal, radius, ring)
        if unseen > 3 or foreign > 1:
            return 0.0, normal
        mean, first, second, wave = level_ring(ring, radius)
        a, b = across(normal)
        normal = _unit(
            normal[0] - first * a[0] - second * b[0],
            normal[1] - first * a[1] - second * b[1],
            normal[2] - first * a[2] - second * b[2],
        )
        if normal[2] < np.cos(_MOST_TILT):
            return 0.0, normal
    # The RMS of the deepest and steepest saddle that the lip can follow.
    limit = min(pad.compliance, pad.radius * np.tan(pad.max_tilt)) / np.sqrt(8)
    if wave > 1.1 * limit + 0.5 * ground.noise or abs(mean) > 0.6 * pad.compliance + ground.noise:
        return 0.0, normal
    merit = fading(wave, 0.6 * limit + 0.5 * ground.noise) * fading(unseen + 2 * foreign, 2.0)
    unseen, foreign = read_ring(ground, label, centre, normal, 0.4 * pad.radius, ring)
    merit *= fading(unseen + 2 * foreign, 3.0) * fading(level_ring(ring, 1.0)[3], limit)
    unseen, foreign = read_ring(ground, label, centre, normal, pad.radius + _MARGIN, ring)
    _, first, second, wave = level_ring(ring, pad.radius + _MARGIN)
    merit *= 0.3 + 0.7 * fading(wave, 1.5 * limit) * fading(unseen + foreign, 4.0)
    merit *= fading(np.hypot(first, second), 0.15)  # The two rings disagree on one side of a ridge.
    return merit * fading(np.hypot(x - balance[0], y - balance[1]), balance[2]), normal


@kernel
def _approaches(ground: Ground, pad: Pad, label: int, balance: Vector, spots: Array) -> Array:
    """For each spot: upright, along the normal, and if neither is clear, leaning from the walls."""
    rows, count, ring = np.empty((2 * len(spots), 7)), 0, np.empty(LIP_POINTS)
    middle = ground.labels.shape[1] * ground.cell / 2, ground.labels.shape[0] * ground.cell / 2
    for spot in spots:
        before = count
        inward = _unit(
            ((middle[0] - spot[0]) / middle[0]) ** 3, ((middle[1] - spot[1]) / middle[1]) ** 3, 1e-9
        )
        for way in range(5):
            origin, normal = (spot[0], spot[1], spot[2]), (spot[3], spot[4], spot[5])
            merit = spot[6]
            if way == 0:
                crest = _on_crest(ground, pad, label, origin, ring)
                there, slope = _seal(ground, pad, label, crest[0], crest[1], balance, ring)
                if there > 0.5 * merit:
                    origin, normal, merit = crest, slope, there
            lean = np.tan(0.25 * (way - 1) * pad.max_tilt)
            up = _unit(normal[0] + lean * inward[0], normal[1] + lean * inward[1], normal[2])
            up = _UPRIGHT if way == 0 else up
            is_leaning = np.cos(_MOST_TILT) < up[2] < np.cos(_LEAST_TILT)
            if way > 0 and (not is_leaning or (way > 1 and count > before)):
                continue
            askew = np.arccos(min(1.0, up[0] * normal[0] + up[1] * normal[1] + up[2] * normal[2]))
            if askew < pad.max_tilt and _is_clear(ground, pad, origin, up):
                merit *= fading(askew, 0.7 * pad.max_tilt) * up[2]
                for field, value in enumerate((*origin, *up, merit)):
                    rows[count, field] = value
                count += 1
    return rows[:count]


@helper
def _on_crest(ground: Ground, pad: Pad, label: int, start: Vector, ring: Array) -> Vector:
    """The point near `start` at which an upright lip lies most level.

    A tilted cup seals anywhere around a rod, but an upright one only along its top.
    """
    origin, least = start, np.inf
    for turn in range(25):
        step = 0.3 * pad.radius * 0.6 ** ((turn - 1) // 4) * (1 - 2 * (turn % 2)) * (turn > 0)
        x, y = origin[0] + step * (turn % 4 < 2), origin[1] + step * (turn % 4 >= 2)
        centre = (x, y, height_at(ground, x, y))
        unseen, foreign = read_ring(ground, label, centre, _UPRIGHT, 0.8 * pad.radius, ring)
        _, first, second, wave = level_ring(ring, 0.8 * pad.radius)
        moved = np.hypot(x - start[0], y - start[1]) / pad.radius
        cost = first**2 + second**2 + (3 * wave / pad.radius) ** 2 + (_STAYING * moved) ** 2
        if unseen <= 3 and foreign <= 1 and cost < least and np.isfinite(centre[2]):
            origin, least = centre, cost
    return origin


@helper
def _is_clear(ground: Ground, pad: Pad, origin: Vector, up: Vector) -> bool:
    """Nothing reaches past the bellows to the stem, or near the palm."""
    palm = pad.length - pad.compliance - _PALM_CLEARANCE
    return (
        intrusion(ground, origin, up, pad.radius + 0.75 * ground.cell, 0.9 * pad.compliance) < 0
        and intrusion(ground, origin, up, pad.palm_radius + 2 * ground.cell, palm) < 0
    )


@helper
def _unit(x: float, y: float, z: float) -> Vector:
    length = np.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length

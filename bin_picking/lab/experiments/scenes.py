"""Whether `grasp` tells parts from what holds them, and from what stands around."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    pose_from_rpy,
    transform_points,
)
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box, Cylinder
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, Gripper, load_gripper
from bin_picking.perception.scene.segmentation import find_scenes
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.prediction.listing import list_grasps
from bin_picking.sim.parts.library import MIXED, draw_parts, seeded
from bin_picking.sim.parts.shapes import Capsule, Hull, Shape, triangles_of
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors import scan_faults
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.sensors.rays import RayCaster

HOLDERS = ("bin", "sloping tote", "bins side by side", "tote on a stand", "small table", "bench")
FAULTS = ("strays", "flying pixels", "soft edges", "reflections", "thinned", "holes", "sunken")
_ROOM_FLOOR = -0.75


@dataclass(frozen=True, eq=False)
class Drawn:
    """The scan's base frame is the camera's. The first `count` surfaces are the parts."""

    scan: Scan
    surfaces: list[Array]
    count: int
    holder: str
    faults: list[str]


@dataclass(frozen=True)
class Verdict:
    seed: int
    holder: str
    faults: list[str]
    parts: int
    status: str
    is_on_a_part: bool | None  # Of the best grasp, if there is one.


def draw_scene(seed: int, tuning: bool) -> Drawn:
    rng = seeded(seed, tuning)
    holder = HOLDERS[seed % len(HOLDERS)]
    shapes, floors, half = _holder(holder, rng)
    shapes += _surroundings(holder, half, rng)
    surfaces: list[Array] = []
    for floor in floors if rng.random() < 0.75 else ():
        parts = draw_parts(
            MIXED, int(rng.choice([0, 1, 3, 8, 14] if surfaces else [1, 1, 3, 8, 14])), rng, tuning
        )
        poses = pour(parts, floor, rng) if parts else []
        surfaces += [
            transform_points(pose, p.surface) for p, pose in zip(parts, poses, strict=True)
        ]
    count = len(surfaces)
    surfaces.append(triangles_of(shapes))

    focal = rng.uniform(580, 900)
    distance = max(0.45, focal / 240 * float(np.hypot(*half[:2])) * rng.uniform(1, 1.4) + half[2])
    tilt, heading, roll = rng.uniform(0, 0.5) * (rng.random() < 0.7), *rng.uniform(0, 2 * np.pi, 2)
    aim = pose_from_rpy((*rng.normal(0, 0.01, 2), 0), (np.pi + tilt, 0, heading))
    base_T_camera = aim @ pose_from_rpy((0, 0, -distance), (0, 0, roll))
    camera = Camera(640, 480, focal, focal, 319.5, 239.5)
    sensor = DepthSensor(
        camera, 0.1 * distance, rng.uniform(1e-4, 1e-3), distance, depth_range=(0.15, 4.0)
    )
    depth, shown = sensor.measure(surfaces, base_T_camera, rng)
    faults = [fault for fault in FAULTS if rng.random() < (0.07 if fault in FAULTS[-2:] else 0.25)]
    scan = _spoiled(Scan(depth, camera), (shown >= 0) & (shown < count), faults, distance, rng)
    camera_T_base = invert(base_T_camera)
    return Drawn(
        scan, [transform_points(camera_T_base, one) for one in surfaces], count, holder, faults
    )


def _holder(kind: str, rng: Generator) -> tuple[list[Shape], list[Bin], Array]:
    """Its shapes, where parts are poured, and half its length and width, with its height."""
    length, width, depth = rng.uniform((0.2, 0.14, 0.05), (0.4, 0.28, 0.16))
    wall = rng.uniform(0.003, 0.012)
    if kind in ("small table", "bench"):
        sides = (length + 0.1, width + 0.1) if kind == "small table" else (2.0, 1.2)
        top = Box("table", make_pose((0, 0, -0.015)), (sides[0], sides[1], 0.03))
        return (
            [top],
            [Bin(make_pose(), (length, width, 0.1))],
            np.array([length / 2 + 0.08, width / 2 + 0.08, 0]),
        )
    flare = depth * np.tan(rng.uniform(0.05, 0.35)) * (kind != "bin" and rng.random() < 0.8)
    lip = wall if flare == 0 else rng.uniform(0.008, 0.02)
    across = width + 2 * (flare + lip)
    number = int(rng.integers(2, 4)) if kind == "bins side by side" else 1
    gap = rng.choice([-lip * (flare == 0), 0.0, rng.uniform(0.005, 0.06)])
    floors = []
    for k in range(number):
        askew = rng.normal(0, 0.02) * (gap > 0.02)
        pose = pose_from_rpy((0, (k - (number - 1) / 2) * (across + gap), 0), (0, 0, askew))
        floors.append(Bin(pose, (length, width, depth), wall))
    half = np.array([length / 2 + flare + lip, number * (across + gap) / 2, depth])
    shapes = [shape for floor in floors for shape in _tote(floor, flare, lip)]
    under = 2 * half[:2] + rng.uniform(-0.05, 0.15) if kind == "tote on a stand" else (2.0, 1.6)
    return (
        [*shapes, Box("table", make_pose((0, 0, -wall - 0.015)), (under[0], under[1], 0.03))],
        floors,
        half,
    )


def _tote(floor: Bin, flare: float, lip: float) -> list[Shape]:
    if flare == 0:
        return list(floor.solids())
    (length, width, depth), shapes = floor.size, list[Shape](floor.solids()[:1])
    for turn, (out, along) in enumerate([(length / 2, width / 2), (width / 2, length / 2)] * 2):
        pose = floor.base_T_bin @ pose_from_rpy((0, 0, 0), (0, 0, turn * np.pi / 2))
        corners = [
            (out + thick + flare * up, side * (along + thick + flare * up), depth * up)
            for thick, up, side in product((0, 0.003), (0, 1), (-1, 1))
        ]
        edge = pose @ make_pose((out + flare + lip / 2, 0, depth - 0.002))
        shapes += [
            Hull("wall", pose, np.array(corners)),
            Box("lip", edge, (lip, 2 * (along + flare + lip), 0.004)),
        ]
    return shapes


def _surroundings(kind: str, half: Array, rng: Generator) -> list[Shape]:
    shapes: list[Shape] = [Box("floor", make_pose((0, 0, _ROOM_FLOOR - 0.05)), (8.0, 8.0, 0.1))]
    side = rng.choice([-1, 1])
    if kind != "bench" and rng.random() < 0.5:  # On a bench, it would be a part.
        size = rng.uniform(0.04, 0.15, 3)
        ground = _ROOM_FLOOR if kind in ("small table", "tote on a stand") else -0.005
        at = (side * (half[0] + 0.08 + size[0]), rng.uniform(-0.1, 0.1), ground + size[2] / 2)
        shapes.append(Box("carton", pose_from_rpy(at, (0, 0, rng.uniform(0, 3))), tuple(size)))
    if rng.random() < 0.35:
        # A robot's forearm reaches in from one side, as far as the edge or a little past it.
        tip = -side * half[0] * rng.uniform(0.8, 1.4)
        at = (tip - side * 0.5, rng.uniform(-0.5, 0.5) * half[1], half[2] + rng.uniform(0.1, 0.2))
        shapes.append(Capsule("arm", pose_from_rpy(at, (0, np.pi / 2, 0)), 0.025, 0.95))
        base = make_pose((tip - side * 0.95, at[1], (at[2] + _ROOM_FLOOR) / 2))
        shapes.append(Cylinder("robot", base, 0.07, at[2] - _ROOM_FLOOR))
    return shapes


def _spoiled(
    scan: Scan, on_parts: Array, faults: list[str], distance: float, rng: Generator
) -> Scan:
    depth, camera = scan.depth, scan.camera
    if "soft edges" in faults:
        depth = scan_faults.with_soft_edges(depth, rng.uniform(0.7, 1.6))
    if "flying pixels" in faults:
        depth = scan_faults.with_flying_pixels(depth, rng)
    if "reflections" in faults:
        depth = scan_faults.with_reflections(depth, on_parts, rng)
    if "sunken" in faults:
        depth = depth + on_parts * np.float32(0.06)
    if "holes" in faults:
        depth = np.where(on_parts, np.float32(np.nan), depth)
    if "strays" in faults:
        depth = scan_faults.with_strays(depth, rng)
    if "thinned" in faults:
        depth, camera = scan_faults.thinned(
            depth, camera, rng.uniform(1.2, 2) * distance / camera.fx
        )
    return replace(scan, depth=depth, camera=camera)


def judge(tuning: bool, seed: int) -> Verdict:
    """Fingers and a cup take turns."""
    drawn = draw_scene(seed, tuning)
    gripper = load_gripper("vacuum" if seed // len(HOLDERS) % 2 else "parallel")
    found = list_grasps(find_scenes(drawn.scan), gripper, top=1)
    on_a_part = _is_on_a_part(found.grasps[0], gripper, drawn) if found.grasps else None
    return Verdict(seed, drawn.holder, drawn.faults, drawn.count, found.status.value, on_a_part)


def _is_on_a_part(grasp: Grasp, gripper: Gripper, drawn: Drawn) -> bool:
    """Whether a part is what the cup's axis meets there, or what each finger would close on."""
    pose: Pose = grasp.base_T_grasp
    caster = RayCaster(drawn.surfaces)
    if not isinstance(gripper, FingerGripper):
        hits = caster.cast(transform_points(pose, [(0, 0, -0.01)]), pose[:3, 2])
        return bool(hits.distance[0] < 0.02 and hits.surface[0] < drawn.count)
    pad = np.array(list(product(np.linspace(-0.5, 0.5, 7), [0.0], np.linspace(-1, 0, 21))))
    pad *= (gripper.finger_width, 0, 0.02)
    for sign in (-1, 1):
        origins = transform_points(pose, pad + np.array([0, sign * grasp.opening / 2, 0]))
        hits = caster.cast(origins, -sign * pose[:3, 1])
        met = hits.surface[hits.distance < grasp.opening]
        if np.count_nonzero(met < drawn.count) <= np.count_nonzero(met == drawn.count):
            return False
    return True


def summarise(verdicts: Sequence[Verdict]) -> dict[str, Any]:
    grasped = [one for one in verdicts if one.is_on_a_part is not None]
    right = sum(bool(one.is_on_a_part) for one in grasped)
    return {
        "scenes": len(verdicts),
        "wrongly_empty": [one.seed for one in verdicts if one.parts and one.status == "empty"],
        "with_a_grasp": len(grasped),
        "on_a_part": right,
        "interval": wilson_interval(right, len(grasped)) if grasped else None,
        "off_the_parts": [one.seed for one in grasped if not one.is_on_a_part],
        "with_parts": dict(Counter(one.status for one in verdicts if one.parts)),
        "without_parts": dict(Counter(one.status for one in verdicts if not one.parts)),
    }

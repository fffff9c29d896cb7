"""Cells drawn by lot, for the shipped forests: parts, bin, hand, camera, noise and friction."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, make_pose, pose_from_rpy
from bin_picking.grasping.grippers import Gripper, ParallelGripper, VacuumGripper, load_gripper
from bin_picking.io.fields import PoseConfig
from bin_picking.lab.benchmark.conditions import scale_friction
from bin_picking.settings.cell import load_cell
from bin_picking.settings.layout import BinConfig, FixtureConfig
from bin_picking.sim.parts.library import FAMILIES, Finish, Part, draw_part
from bin_picking.sim.parts.random_parts import random_part
from bin_picking.sim.parts.shapes import Hull, triangles_of
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.sensors.stereo import StereoSensor
from bin_picking.sim.sensors.time_of_flight import TimeOfFlightSensor
from bin_picking.sim.world import World

_SCALES = 0.3, 2.8  # Of a bin of 200 mm, with parts of 25 to 65 mm.
_OF_FAMILIES = 0.55  # The share of the parts that are of the eight families.
# Shares of the cells. A snug hand only just spans a part.
_BRIGHT, _WARPED, _SNUG = 0.3, 0.12, 0.25
_PACKAGING = 0.35  # Of those with a cup.
_STEREO, _TIME_OF_FLIGHT = 0.27, 0.08
_NO_SEAL = "coil-spring"
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class VariedCell:
    world: World
    bin: Bin
    sensor: DepthSensor
    base_T_camera: Pose
    aim: float  # The standard deviation of the hand's error along each level axis.
    bulges: Array  # Of the floor, in each pixel. No part lies on them.


def until_spoiled(findings: Iterator[T]) -> list[T]:
    """All that a drawn cell gives before its parts overflow, or its simulation is unstable."""
    kept: list[T] = []
    with suppress(InputError, CellError):
        kept.extend(findings)
    return kept


def draw_cell(kind: str, rng: Generator) -> VariedCell:
    """With a hand of type `kind`, and parts of the tuning set. InputError if they overflow."""
    scale = 1.0 if rng.random() < 0.35 else _between(*_SCALES, rng)
    scale = max(scale, 1 / scale) if kind == "vacuum" and scale < 0.7 else scale
    size = scale * np.array([0.2, 0.14, 0.07]) * rng.uniform((0.75, 0.8, 0.7), (1.2, 1.25, 1.7))
    config = load_cell("scara")
    entry = BinConfig(pose=PoseConfig(xyz=(2.0, 0.0, 0.005)), size=tuple(size.tolist()))
    table = FixtureConfig(pose=PoseConfig(xyz=(2.0, 0.0, -0.02)), size=(2.0, 2.0, 0.04))
    config = config.model_copy(update={"bins": {"main": entry}, "fixtures": {"table": table}})
    grip = scale * (rng.uniform(0.55, 0.8) if rng.random() < _SNUG and kind != "vacuum" else 1)
    (lot,) = rng.spawn(1)
    is_packaging = kind == "vacuum" and lot.random() < _PACKAGING
    grip *= lot.uniform(0.6, 1.0) if is_packaging else 1
    gripper, bin = _draw_hand(kind, grip, rng), entry.nominal()
    finish = Finish(scale, rng.uniform(0.6, 0.95) * (rng.random() < _BRIGHT))
    parts = _draw_packages(scale, lot) if is_packaging else _draw_parts(kind, finish, rng)
    world = World(config, gripper, {"main": bin}, parts, pour(parts, bin, rng))
    scale_friction(world, _between(0.5, 1.2, rng))
    distance = scale * rng.uniform(0.3, 0.8)
    tilt, bearing = rng.choice([0.0, rng.uniform(0, 0.3)]), rng.uniform(0, math.tau)
    attitude = (math.pi + tilt * math.cos(bearing), tilt * math.sin(bearing), rng.normal(0, 0.1))
    view = pose_from_rpy(bin.base_T_bin[:3, 3], attitude) @ make_pose((0, 0, -distance))
    pixel = scale * _between(0.0005, 0.0011, rng)  # At the floor.
    field = (size[:2] + 0.04 * scale) * distance / (distance - size[2])
    width, height = (2 * round(side / pixel / 2) for side in field)
    camera = Camera(width, height, distance / pixel, distance / pixel, width / 2, height / 2)
    bumps = cv2.resize(rng.standard_normal((5, 7)), (width, height), interpolation=cv2.INTER_CUBIC)
    bulges = bumps.clip(0) * scale * rng.uniform(0.001, 0.004) * (rng.random() < _WARPED)
    sensor, aim = _draw_sensor(camera, distance, pixel, rng), rng.uniform(0.0001, 0.0006) * scale
    return VariedCell(world, bin, sensor, view, aim, bulges)


def _draw_sensor(camera: Camera, distance: float, pixel: float, rng: Generator) -> DepthSensor:
    """None has the settings of a sensor in the field suite."""
    lot, reach = rng.random(), (0.2 * distance, 3 * distance)
    if lot < _STEREO:
        return StereoSensor(
            camera,
            baseline=distance / rng.uniform(8, 17),
            noise=rng.uniform(1.5, 6),
            depth_range=reach,
            rated_range=distance,
            dark=rng.choice([0.0, rng.uniform(0.1, 0.7)]),
            window=int(rng.choice([5, 9, 11])),
            dots=_between(0.015, 0.07, rng),
        )
    if lot < _STEREO + _TIME_OF_FLIGHT:
        return TimeOfFlightSensor(
            camera,
            noise=pixel * rng.uniform(0.6, 2.5),
            rated_range=distance,
            depth_range=reach,
            multipath=rng.uniform(0.01, 0.08),
        )
    return DepthSensor(
        camera,
        baseline=distance * rng.uniform(0.05, 0.18),
        noise=pixel * _between(0.2, 1.0, rng),
        rated_range=distance,
        grazing=rng.uniform(1.2, 1.45),
        dropout=_between(0.003, 0.03, rng),
        depth_range=reach,
        mixes_edges=rng.random() < 0.4,
        blur=rng.choice([0.0, rng.uniform(0.3, 1.4)]),
    )


def _between(least: float, most: float, rng: Generator) -> float:
    """Evenly in the logarithm."""
    return float(least * (most / least) ** rng.random())


def _draw_hand(kind: str, scale: float, rng: Generator) -> Gripper:
    if scale == 1 and rng.random() < 0.4:
        return load_gripper(kind)
    if kind == "vacuum":
        diameter = scale * _between(0.006, 0.015, rng)
        return VacuumGripper(
            pad_diameter=diameter,
            stem_length=scale * rng.uniform(0.07, 0.14),
            compliance=diameter * rng.uniform(0.2, 0.5),
            max_tilt=rng.uniform(0.35, 0.6),
            pressure=rng.uniform(40e3, 80e3),
        )
    opening, thickness = scale * _between(0.035, 0.08, rng), scale * _between(0.003, 0.009, rng)
    return ParallelGripper(
        max_opening=opening,
        finger_width=scale * _between(0.007, 0.02, rng),
        finger_thickness=thickness,
        finger_length=scale * rng.uniform(0.03, 0.11),
        palm_span=(opening + 2 * thickness) * rng.uniform(1.05, 1.3),
        palm_width=scale * rng.uniform(0.025, 0.04),
        palm_height=scale * 0.05,
        force=scale**1.6 * _between(12, 50, rng),
    )


def _draw_parts(kind: str, finish: Finish, rng: Generator) -> Sequence[Part]:
    """Copies of one part, or a mixture. None is of a family in the field suite."""
    families = [name for name in FAMILIES if kind != "vacuum" or name != _NO_SEAL]
    # Large goods are mostly packaging. In solid metal, no cup would lift them.
    lightness = (
        1 / finish.scale**2 if finish.scale > 1 and (kind == "vacuum" or rng.random() < 0.5) else 1
    )

    def draw() -> Part:
        if rng.random() < _OF_FAMILIES / max(finish.scale, 1):
            part = draw_part(str(rng.choice(families)), rng, tuning=True)
        else:
            part = random_part(rng.uniform(0.025, 0.07), rng)
        return finish.given_to(replace(part, density=part.density * lightness))

    count = int(rng.integers(9, 22))
    return [draw() for _ in range(count)] if rng.random() < 0.25 else [draw()] * count


def _draw_packages(scale: float, rng: Generator) -> Sequence[Part]:
    """What cups mostly lift: light prisms, with faces many times as wide as the cup."""

    def draw() -> Part:
        turns = np.sort(rng.uniform(0, 0.5, (sides := rng.choice([3, 4, 5, 16]))) + range(sides))
        outline = np.column_stack([np.cos(turns := turns * math.tau / sides), np.sin(turns)])
        corners = [(*point, z) for point in outline for z in (-1, 1)]
        size = scale * rng.uniform((0.022, 0.015, 0.008), (0.042, 0.03, 0.03))
        shape = Hull("body", make_pose(), corners * size)
        return Part("package", (shape,), triangles_of([shape]), _between(60, 600, rng))

    return [draw() for _ in range(rng.integers(5, 11))]

"""Cells drawn by lot, for the shipped forests: parts, bin, hand, camera, noise and friction."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Pose, make_pose, pose_from_rpy
from bin_picking.grasping.grippers import Gripper, ParallelGripper, VacuumGripper, load_gripper
from bin_picking.lab.benchmark.conditions import scale_friction
from bin_picking.settings.cell import load_cell
from bin_picking.sim.parts.household import HOUSEHOLD
from bin_picking.sim.parts.library import FAMILIES, Part, draw_part
from bin_picking.sim.parts.random_parts import random_part
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.world import World

_LARGE = 0.15  # The share of the cells that pick goods of twice the size from a tote.
_OF_FAMILIES = 0.55  # The share of the small parts that are of the eight families.
_NO_SEAL = "coil-spring"

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class VariedCell:
    world: World
    bin: Bin
    sensor: DepthSensor
    base_T_camera: Pose
    aim: float  # The standard deviation of the hand's error along each level axis.


def until_spoiled(findings: Iterator[T]) -> list[T]:
    """All that a drawn cell gives before its parts overflow, or its simulation is unstable."""
    kept: list[T] = []
    with suppress(InputError, CellError):
        kept.extend(findings)
    return kept


def draw_cell(kind: str, rng: Generator, only: Sequence[str] = ()) -> VariedCell:
    """With a hand of type `kind`, and parts of the tuning set. InputError if they overflow.

    With `only`, the parts are copies of one from those families.
    """
    scale = rng.uniform(1.5, 2.1) if rng.random() < _LARGE and not only else 1.0
    size = scale * np.array([0.2, 0.14, 0.07]) * rng.uniform((0.8, 0.85, 0.7), (1.2, 1.25, 1.3))
    config = load_cell("scara")
    entry = config.bins["main"].model_copy(update={"size": tuple(size.tolist())})
    config = config.model_copy(update={"bins": {"main": entry}})
    gripper, bin = _draw_hand(kind, scale, rng), entry.nominal()
    parts = _draw_copies(only, rng) if only else _draw_parts(kind, scale, rng)
    world = World(config, gripper, {"main": bin}, parts, pour(parts, bin, rng))
    scale_friction(world, _between(0.4, 1.2, rng))

    distance = scale * rng.uniform(0.45, 0.8)
    tilt, bearing = rng.choice([0.0, rng.uniform(0, 0.4)]), rng.uniform(0, math.tau)
    attitude = (math.pi + tilt * math.cos(bearing), tilt * math.sin(bearing), rng.normal(0, 0.1))
    view = pose_from_rpy(bin.base_T_bin[:3, 3], attitude) @ make_pose((0, 0, -distance))
    pixel = scale * _between(0.00055, 0.0012, rng)  # At the floor.
    width, height = (2 * round(side / pixel / 2) for side in 1.3 * size[:2] + 0.05 * scale)
    camera = Camera(width, height, distance / pixel, distance / pixel, width / 2, height / 2)
    sensor = DepthSensor(
        camera,
        baseline=distance * rng.uniform(0.05, 0.18),
        noise=scale * _between(0.00015, 0.0009, rng),
        rated_range=distance,
        grazing=rng.uniform(1.2, 1.45),
        dropout=_between(0.003, 0.03, rng),
    )
    return VariedCell(world, bin, sensor, view, rng.uniform(0.0001, 0.0008) * scale)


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
            stem_length=scale * rng.uniform(0.05, 0.12),
            compliance=rng.choice([0.004, diameter * rng.uniform(0.2, 0.5)]),
            max_tilt=rng.uniform(0.35, 0.6),
            pressure=rng.uniform(40e3, 80e3),
        )
    return ParallelGripper(
        max_opening=scale * _between(0.035, 0.085, rng),
        finger_width=scale * _between(0.007, 0.02, rng),
        finger_thickness=scale * _between(0.003, 0.008, rng),
        finger_length=scale * rng.uniform(0.045, 0.1),
        force=scale * _between(10, 50, rng),
    )


def _draw_copies(families: Sequence[str], rng: Generator) -> Sequence[Part]:
    part = draw_part(str(rng.choice(families)), rng, tuning=True)
    return [part] * int(rng.integers(12, 25))


def _draw_parts(kind: str, scale: float, rng: Generator) -> Sequence[Part]:
    """Copies of one part, or a mixture."""
    families = [name for name in FAMILIES if kind != "vacuum" or name != _NO_SEAL]

    def draw() -> Part:
        if scale > 1 and rng.random() < 0.3:
            return draw_part(str(rng.choice(list(HOUSEHOLD))), rng, tuning=True)
        if scale == 1 and rng.random() < _OF_FAMILIES:
            return draw_part(str(rng.choice(families)), rng, tuning=True)
        return random_part(scale * rng.uniform(0.025, 0.065), rng)

    count = int(rng.integers(12, 25) if scale == 1 else rng.integers(7, 14))
    return [draw() for _ in range(count)] if scale > 1 or rng.random() < 0.15 else [draw()] * count

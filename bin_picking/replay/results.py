"""What perception made of one frame, reduced to what a replay compares."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from pydantic import field_validator

from bin_picking.geometry.poses import Array, Pose, pose_from_quaternion, quaternion_of
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.io.schema import Settings
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.views.survey import OCCLUDED, OCCUPIED

_Vector: TypeAlias = tuple[float, float, float]


class Placed(Settings):
    """A grasp, a part or a bin, in the scan's base frame."""

    position: _Vector
    quaternion: tuple[float, float, float, float]
    score: float = 0.0
    opening: float = 0.0
    pixel: tuple[int, int] = (0, 0)
    method: str = ""
    id: str = ""
    probability: float | None = None

    @field_validator("quaternion")
    @classmethod
    def _is_a_rotation(cls, xyzw: tuple[float, ...]) -> tuple[float, ...]:
        if abs(np.linalg.norm(xyzw) - 1) > 0.01:
            raise ValueError("a quaternion's length must be 1")
        return xyzw

    @classmethod
    def at(cls, pose: Pose, **values: object) -> "Placed":
        position, quaternion = pose[:3, 3].round(6).tolist(), quaternion_of(pose).round(7).tolist()
        rounded = {
            k: round(float(v), 6) if isinstance(v, float | np.floating) else v
            for k, v in values.items()
        }
        return cls.model_validate({"position": position, "quaternion": quaternion, **rounded})

    def pose(self) -> Pose:
        return pose_from_quaternion(self.position, self.quaternion)

    def as_grasp(self) -> Grasp:
        return Grasp(self.pose(), self.opening, self.score, self.pixel, self.method)


class Stage(Settings):
    """One node's answer."""

    status: str = ""
    found: tuple[Placed, ...] = ()  # Best first.
    counts: dict[str, int] = {}


Result: TypeAlias = dict[str, Stage]  # By the stage's topic. Empty for a frame that is unreadable.
STAGES = ("scene", "survey", "parts", "grasps", "candidates")


def scene_stage(status: str, base_T_bin: Pose | None, regions: int) -> Stage:
    bins = () if base_T_bin is None else (Placed.at(base_T_bin),)
    return Stage(status=status, found=bins, counts={"regions": regions})


def survey_stage(states: Array) -> Stage:
    kinds = {"occupied cells": OCCUPIED, "occluded cells": OCCLUDED}
    return Stage(counts={name: int((states == state).sum()) for name, state in kinds.items()})


def parts_stage(parts: Sequence[PartPose]) -> Stage:
    return Stage(found=tuple(Placed.at(part.base_T_part, score=part.score) for part in parts))


def grasps_stage(status: str, grasps: Sequence[Grasp]) -> Stage:
    found = (
        Placed.at(
            grasp.base_T_grasp,
            score=grasp.score,
            opening=grasp.opening,
            pixel=tuple(map(int, grasp.pixel)),
            method=grasp.method,
            id=grasp.id,
            probability=grasp.probability,
        )
        for grasp in grasps
    )
    return Stage(status=status, found=tuple(found))


def result_of(scene: Scene, **grasp_sets: GraspSet) -> Result:
    base_T_bin = scene.bin.base_T_bin if scene.bin else None
    return {
        "scene": scene_stage(scene.status.value, base_T_bin, len(scene.regions)),
        **{name: grasps_stage(one.status.value, one.grasps) for name, one in grasp_sets.items()},
    }


def final_stage(result: Result) -> Stage:
    """The grasps in the order in which the arm would try them."""
    return result.get("candidates") or result.get("grasps") or Stage()

"""Pouring parts into a bin."""

from collections.abc import Sequence

import mujoco
import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, make_pose, transform_points
from bin_picking.sim.parts.library import Part
from bin_picking.sim.parts.shapes import add_geom
from bin_picking.sim.physics import TIME_STEP, add_parts, body_pose, compile_model, new_spec

_POUR_SPEED = 0.5  # Parts are tipped in gently, not dropped from the top of their column.
_POURS, _TOP_UPS = 6, 6


def pour(parts: Sequence[Part], bin: Bin, rng: Generator) -> list[Pose]:
    """Where the parts come to rest, as base_T_part. Any that fall out are put in again."""
    level = Bin(make_pose(), bin.size, bin.wall)
    for _ in range(_POURS):
        poses: dict[int, Pose] = {}
        for _ in range(_TOP_UPS):
            poses = _settle(parts, _stack_above(parts, poses, level, rng), level)
            if len(poses) == len(parts):
                return [bin.base_T_bin @ poses[i] for i in range(len(parts))]
        if len(poses) < 0.85 * len(parts):  # No luckier heap would take the rest.
            break
    raise InputError(f"the bin holds only {len(poses)} of the {len(parts)} parts; ask for fewer")


def _stack_above(
    parts: Sequence[Part], resting: dict[int, Pose], bin: Bin, rng: Generator
) -> dict[int, Pose]:
    """Add the missing parts in random attitudes, each as low as its bounding sphere can go."""
    poses = dict(resting)
    for index, part in enumerate(parts):
        if index in poses:
            continue
        if np.sort(part.extents)[-1] > min(bin.size[:2]):
            raise InputError(
                f"{part.family} is {part.extents.max():.3f} m long, "
                f"and the bin only {min(bin.size[:2]):.3f} m wide"
            )
        room = np.maximum(np.divide(bin.size[:2], 2) - part.radius, 0)
        spots = rng.uniform(-room, room, (4, 2))
        heights = np.full(len(spots), part.radius)
        for other, pose in poses.items():
            overlap = (part.radius + parts[other].radius) ** 2 - ((spots - pose[:2, 3]) ** 2).sum(1)
            heights = np.maximum(heights, (overlap > 0) * (pose[2, 3] + np.sqrt(abs(overlap))))
        best = heights.argmin()
        attitude = Rotation.from_quat(rng.normal(size=4)).as_matrix()
        poses[index] = make_pose((*spots[best], heights[best]), attitude)
    return poses


def _settle(parts: Sequence[Part], poses: dict[int, Pose], bin: Bin) -> dict[int, Pose]:
    """The resting poses of those parts that stay in the bin, and not on its rim."""
    spec = new_spec()
    for solid in bin.solids():
        add_geom(spec, spec.worldbody, solid)
    bodies = add_parts(spec, parts, [poses[i] for i in range(len(parts))])
    model = compile_model(spec, bodies)
    data = mujoco.MjData(model)
    positions, velocities = data.qpos.reshape(-1, 7)[:, :3], data.qvel.reshape(-1, 6)
    stride, quiet = 5, 0
    for _ in range(round(3.0 / TIME_STEP / stride) if parts else 0):
        mujoco.mj_step(model, data, stride)
        np.maximum(velocities[:, 2], -_POUR_SPEED, out=velocities[:, 2])
        fastest = abs(velocities[_inside(positions, bin), :3]).max(initial=0)
        quiet = quiet + 1 if fastest < 0.003 else 0
        if quiet == 5:  # For long enough that no part is merely at the top of a swing.
            break
    mujoco.mj_kinematics(model, data)
    resting = [body_pose(data, body.id) for body in bodies]
    return {
        i: pose
        for i, pose in enumerate(resting)
        if _inside(transform_points(pose, parts[i].surface).reshape(-1, 3), bin).all()
    }


def _inside(positions: Array, bin: Bin) -> Array:
    over_floor = (abs(positions[:, :2]) < np.divide(bin.size[:2], 2) + bin.wall / 2).all(axis=1)
    return np.asarray(over_floor & (positions[:, 2] > -bin.wall))

"""From thousands of trial grasps to a database: the most stable ones that differ."""

import hashlib
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.grasp_file import Entry
from bin_picking.grasping.cad.pinches import propose_pinches
from bin_picking.grasping.cad.seals import propose_seals
from bin_picking.grasping.cad.surface import surface_of
from bin_picking.grasping.grippers import ParallelGripper, VacuumGripper

if TYPE_CHECKING:
    from bin_picking.perception.poses.part_model import PartModel

TURNS = 24  # That stand for a part's every turn about its axis of revolution.
_LEAST_STABILITY = 0.1  # Of the best grasp's.
_CUP_SPACING = 0.0025
_TIERS = (0.6, 0.3)  # Likewise.
FIRST_PRIORITIES = (0.9, 0.7, 0.5)
_SAME_CLOSING, _SAME_FACE, _SAME_APPROACH = np.cos([0.35, 0.35, 0.8])
_ASKEW = np.array([0.23, 0.41, 0.88])  # Lies in no plane of symmetry that a designer would use.


def plan_grasps(
    model: "PartModel", gripper: ParallelGripper | VacuumGripper, most: int
) -> tuple[tuple[Entry, ...], tuple[float, ...]]:
    """Up to `most` grasps, the most stable first; and the stabilities that divide their tiers."""
    surface, fingers = surface_of(model), isinstance(gripper, ParallelGripper)
    if isinstance(gripper, ParallelGripper):
        frames, columns = propose_pinches(surface, gripper)
        spacing = gripper.finger_width / 2
        lack = f"no two opposite sides that fit between fingers {gripper.max_opening:g} m apart"
    else:
        frames, columns = propose_seals(surface, model.mesh.triangles, gripper)
        spacing = _CUP_SPACING
        lack = f"no face on which a cup of {gripper.pad_diameter:g} m seals"
    stability = columns["stability"] = columns["stability"].round(3)
    if not (best := stability.max(initial=0)) > 0:
        raise InputError(f"the part has {lack}; check the mesh's scale, or use another hand")
    order = np.argsort(-stability, kind="stable")[: (stability > _LEAST_STABILITY * best).sum()]
    twins = model.symmetries.transforms(TURNS)
    while len(kept := _distinct(frames[order], twins, spacing, fingers, most + 1)) > most:
        if spacing > model.diameter:
            break
        spacing *= 1.2

    tiers = tuple(round(float(best * share), 3) for share in _TIERS)
    entries = []
    for k in order[kept[:most]]:
        # Of its twins, always the one on the same side, so that like grasps lie side by side.
        copies = twins @ frames[k]
        frame = copies[((copies[:, :3, 3] / model.diameter - copies[:, :3, 2]) @ _ASKEW).argmax()]
        values: dict[str, object] = {
            name: round(float(column[k]), 4) for name, column in columns.items()
        }
        values |= {"position": _rounded(frame[:3, 3]), "approach": _rounded(frame[:3, 2])}
        values |= {"closing": _rounded(frame[:3, 1])} if fingers else {}
        name = "g" + hashlib.sha256(repr(values).encode()).hexdigest()[:8]
        priority = FIRST_PRIORITIES[sum(stability[k] <= tier for tier in tiers)]
        entries.append(Entry.model_validate({"id": name, "priority": priority, **values}))
    return tuple(entries), tiers


def _distinct(frames: Array, twins: Array, spacing: float, fingers: bool, most: int) -> list[int]:
    """Take each frame in turn, unless it is like one already taken or like one of its twins."""
    kept: list[int] = []
    left = np.arange(len(frames))
    closing, approach, position = (frames[:, :3, column].copy() for column in (1, 2, 3))
    while len(left) and len(kept) < most:
        kept.append(int(left[0]))
        copies = twins @ frames[left[0]]
        alike = approach[left] @ copies[:, :3, 2].T > (_SAME_APPROACH if fingers else _SAME_FACE)
        if fingers:
            alike &= abs(closing[left] @ copies[:, :3, 1].T) > _SAME_CLOSING
        rows, twin = np.nonzero(alike)
        near = np.linalg.norm(position[left[rows]] - copies[twin, :3, 3], axis=1) < spacing
        left = np.delete(left, rows[near])
    return kept


def _rounded(vector: Array) -> list[float]:
    return [round(value, 4) + 0.0 for value in vector.tolist()]  # The sum clears a -0.0.

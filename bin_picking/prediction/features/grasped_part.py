"""Which of a survey's points belong to the part that a grasp is meant for."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grasped_region import labels_at, regions_of
from bin_picking.perception.scene.scene import Scene

if TYPE_CHECKING:
    from bin_picking.perception.poses.part_model import PartModel

_ON_MODEL = 0.0012  # Allows for the error of a pose. The scan's noise is added.


def targets(
    scene: Scene, points: Array, grasps: Sequence[Grasp], model: "PartModel | None"
) -> Iterator[tuple[list[int], Array]]:
    """For each target: the indices of its grasps, and a mask of its points."""
    on_parts, on_surfaces = defaultdict(list), []
    for index, grasp in enumerate(grasps):
        if model is None or grasp.base_T_part is None:
            on_surfaces.append(index)
        else:
            on_parts[grasp.base_T_part.tobytes()].append(index)
    for indices in on_parts.values():
        base_T_part = grasps[indices[0]].base_T_part
        assert model is not None and base_T_part is not None
        yield indices, _on_model(model, base_T_part, points, _ON_MODEL + 2 * scene.noise)
    if on_surfaces:
        owners = labels_at(scene, scene.labels, points)
        aims = regions_of(scene, [grasps[i] for i in on_surfaces])
        for region in np.unique(aims):
            yield (
                np.compress(aims == region, on_surfaces).tolist(),
                (owners == region) & (region > 0),
            )


def _on_model(model: "PartModel", base_T_part: Array, points: Array, within: float) -> Array:
    part_T_base, room = invert(base_T_part), 2 * within  # The model decides, and not the box.
    mask = _in_box(part_T_base, points, model.mesh.bounds + [[-room], [room]])
    near = np.flatnonzero(mask)
    mask[near] = model.near_surface(transform_points(part_T_base, points[near]), within)
    return mask


@kernel
def _in_box(box_T_points: Array, points: Array, bounds: Array) -> Array:
    inside = np.ones(len(points), np.bool_)
    for axis in range(3):
        a, b, c, d = box_T_points[axis]
        low, high = bounds[0, axis], bounds[1, axis]
        for index in range(len(points)):
            along = a * points[index, 0] + b * points[index, 1] + c * points[index, 2] + d
            inside[index] &= (low < along) & (along < high)
    return inside

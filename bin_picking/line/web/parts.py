"""A recipe's part and its grasps for the page's 3D view, and switching a grasp off or on."""

from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.cad.database import database_for
from bin_picking.grasping.cad.grasp_file import Entry
from bin_picking.grasping.cad.surface import sample_surface
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.yaml_editing import editing
from bin_picking.settings.cell import Recipe

_POINTS = 20_000  # They stand for a mesh of any size.


def part_of(recipe: Recipe) -> dict[str, Any]:
    """Lengths are shares of the part's radius, from its middle."""
    from bin_picking.io.files.meshes import read_mesh  # Slow to import.

    if recipe.cad is None:
        raise InputError("this recipe has no CAD model")
    mesh = read_mesh(Path(recipe.cad.mesh), recipe.cad.scale)
    database = database_for(recipe.cad, load_gripper(recipe.gripper))
    middle, radius = mesh.bounds.mean(axis=0), np.linalg.norm(mesh.extents) / 2
    points, normals = sample_surface(mesh, _POINTS)
    grasps = []
    for entry, frame, priority in zip(
        database.contents.grasps, database.frames, database.priorities.tolist(), strict=True
    ):
        half, back = entry.width / 2, -0.4 * radius - entry.depth
        fork = [(0, -half, 0), (0, -half, back), (0, half, back), (0, half, 0)]
        line = (fork @ frame[:3, :3].T + frame[:3, 3] - middle) / radius
        grasps.append({"id": entry.id, "priority": priority, "line": line.round(3).tolist()})
    return {
        "points": np.hstack([(points - middle) / radius, normals]).round(3).tolist(),
        "grasps": grasps,
        "can_switch": recipe.cad.grasps is not None,
    }


def switch_grasp(recipe: Recipe, name: str, is_on: bool) -> None:
    if not (recipe.cad and recipe.cad.grasps):
        raise InputError("this recipe has no cad.grasps file; make one with `bin-picking database`")
    with editing(Path(recipe.cad.grasps)) as values:
        entries = [one for one in values.get("grasps", ()) if str(one.get("id")) == name]
        if not entries:
            raise InputError("the database has no such grasp")
        if not is_on:
            entries[0]["disabled"] = True
            return
        entries[0].pop("disabled", None)
        if entries[0].get("priority") == 0:
            entries[0]["priority"] = Entry.model_fields["priority"].default

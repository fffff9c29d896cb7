"""A database drawn on its part, each grasp in the colour of its priority."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import cv2
import numpy as np
from numpy.typing import ArrayLike

from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.database import GraspDatabase, database_for
from bin_picking.grasping.cad.surface import sample_surface, unit
from bin_picking.grasping.grippers import Gripper
from bin_picking.settings.cad import CadConfig

if TYPE_CHECKING:
    from trimesh import Trimesh

TILE, _COLUMNS, _LEGEND = 360, 3, 44  # Pixels, but for the columns.
_SAMPLES = 250_000
_MOST_NAMED = 12
_SHIFT = 4  # OpenCV draws at sixteenths of a pixel.
_INK = (60, 60, 60)
# BGR, from priority 0 to 1. Red, amber and blue can be told apart by the colour-blind.
_SCALE = np.array([(40, 30, 190), (40, 110, 235), (50, 190, 245), (170, 170, 60), (170, 80, 20)])
_SIDES = {"+z": (0, 0, 1), "+y": (0, 1, 0), "+x": (1, 0, 0)}
_SIDES |= {"-z": (0, 0, -1), "-y": (0, -1, 0), "-x": (-1, 0, 0)}


def draw_recipe(cad: CadConfig, gripper: Gripper, first: bool = False) -> bytes:
    """A PNG of a recipe's database."""
    from bin_picking.io.files.meshes import read_mesh

    mesh = read_mesh(Path(cad.mesh), cad.scale)
    return cv2.imencode(".png", draw_database(database_for(cad, gripper), mesh, first))[1].tobytes()


def draw_database(
    database: GraspDatabase, mesh: "Trimesh", first: bool = False, only: Sequence[str] = ()
) -> Array:
    """A BGR picture of the part from each side that a grasp comes from.

    It shows the `first` priorities or the present ones, of all grasps or `only` of these ids.
    """
    priorities = database.first_priorities if first else database.priorities
    rows = np.array([database.rows[name] for name in only] or range(len(database)))
    rows = rows[np.argsort(priorities[rows], kind="stable")]  # The best are drawn last, on top.
    sides = (database.frames[rows, :3, 2] @ np.transpose(list(_SIDES.values()))).argmin(axis=1)
    points, normals = sample_surface(mesh, _SAMPLES)
    centre = mesh.bounds.mean(axis=0)
    zoom = 0.44 * TILE / np.linalg.norm(points - centre, axis=1).max()
    tiles = []
    for side, (name, outward) in enumerate(_SIDES.items()):
        if not (sides == side).any():
            continue
        axes = view_axes(np.array(outward))
        tile = shade((points - centre) @ axes * zoom + TILE / 2, normals @ axes)
        for row in rows[sides == side]:
            frame, colour = database.frames[row], _colour(priorities[row])
            for line in _mark(database, row):
                pixels = ((line @ frame[:3, :3].T + frame[:3, 3] - centre) @ axes * zoom)[:, :2]
                corners = np.rint((pixels + TILE / 2) * (1 << _SHIFT)).astype(np.int32)
                weight = 3 if len(line) == 3 else 1 if database.has_fingers else 2
                cv2.polylines(tile, [corners], False, colour, weight, cv2.LINE_AA, _SHIFT)
            if len(rows) <= _MOST_NAMED:
                write(tile, database.ids[row], (corners[0] >> _SHIFT) + (4, -4))
        write(tile, f"from {name}", (10, 20))
        tiles.append(tile)

    columns = min(_COLUMNS, len(tiles)) if len(tiles) != 4 else 2
    tiles += [np.full_like(tiles[0], 255)] * (-len(tiles) % columns)
    strips = [np.hstack(tiles[k : k + columns]) for k in range(0, len(tiles), columns)]
    return np.vstack([*strips, _legend(columns * TILE)])


def view_axes(outward: Array) -> Array:
    """Right, down and away as columns. The view is a little askew, so that it shows depth."""
    up = np.array((0.0, 1.0, 0.0) if outward[2] else (0.0, 0.0, 1.0))
    away = unit(-outward - 0.3 * up - 0.25 * np.cross(up, outward))
    right = unit(np.cross(away, up))
    return np.column_stack([right, np.cross(away, right), away])


def shade(points: Array, normals: Array, tints: ArrayLike = (1, 1, 1)) -> Array:
    """Each pixel takes the colour of the nearest point in or beside it."""
    colours = (150 + 90 * abs(normals @ unit(np.array((0.3, 0.4, 1.0)))))[:, None] * tints
    shown = np.flatnonzero(((points[:, :2] >= 0) & (points[:, :2] < TILE)).all(axis=1))
    shown = shown[np.argsort(points[shown, 2])]
    columns, rows = points[shown, :2].astype(int).T
    nearest = np.full((TILE, TILE), float(len(shown)))
    np.minimum.at(nearest, (rows, columns), np.arange(len(shown)))
    nearest = cv2.erode(nearest, np.ones((3, 3), np.uint8))
    picture = np.vstack([colours[shown], (255, 255, 255)])[nearest.astype(int)]
    return cv2.GaussianBlur(picture.astype(np.uint8), (3, 3), 0)


def _mark(database: GraspDatabase, row: int) -> list[Array]:
    """Lines in the grasp's frame: a small ring, or the closing line with a jaw at each end."""
    if not database.has_fingers:
        turn, radius = np.linspace(0, 2 * np.pi, 17), float(database.contents.hand["pad_diameter"])
        return [radius / 12 * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])]
    half = database.contents.grasps[row].width / 2
    jaw = float(database.contents.hand["finger_width"]) / 12
    jaws = [np.array([(-jaw, y, 0), (0, y, 0), (jaw, y, 0)]) for y in (-half, half)]
    return [np.array([(0, -half, 0), (0, half, 0)]), *jaws]


def _colour(priority: float) -> list[float]:
    stops = np.linspace(0, 1, len(_SCALE))
    return [float(np.interp(priority, stops, channel)) for channel in _SCALE.T]


def _legend(width: int) -> Array:
    strip = np.full((_LEGEND, width, 3), 255, np.uint8)
    strip[14:28, 100:300] = [_colour(priority) for priority in np.linspace(0, 1, 200)]
    write(strip, "priority  0", (10, 26))
    write(strip, "1", (308, 26))
    return strip


def write(picture: Array, text: str, at: Sequence[int] | Array) -> None:
    font, corner = cv2.FONT_HERSHEY_SIMPLEX, (int(at[0]), int(at[1]))
    cv2.putText(picture, text, corner, font, 0.45, _INK, 1, cv2.LINE_AA)

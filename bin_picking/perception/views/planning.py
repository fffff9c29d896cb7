"""Where a wrist camera should look from: Harada's views on a polyhedron about the bin's floor."""

import itertools
import math
from collections import deque

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    transform_points,
    turn_about_z,
)
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.views.merging import Surveyor
from bin_picking.perception.views.occupancy import Grid
from bin_picking.perception.views.survey import FREE, OCCLUDED, OCCUPIED, Survey
from bin_picking.settings.cell import CellConfig
from bin_picking.settings.views import ViewsConfig

_ROLLS = 4  # Turns of the camera about its axis, so that an arm has several ways to each view.
_CLEAR = 0.7  # The chance that a ray gets through an occluded cell.
_REMEMBERED = 3  # What so many latest views failed to show, they would fail to show again.
_RIM_MARGIN = 0.01


def face_normals(faces: int) -> Array:
    """Of a regular polyhedron that has one face up, so that there is a view straight down."""
    golden = (1 + math.sqrt(5)) / 2
    cube = list(itertools.product((1, -1), repeat=3))

    def cyclic(a: float, b: float) -> list[Array]:
        signs = itertools.product((1, -1), repeat=2)
        return [np.roll((0, s * a, t * b), shift) for s, t in signs for shift in range(3)]

    # They point to the corners of the dual solid.
    corners = {
        4: [corner for corner in cube if math.prod(corner) > 0],
        6: [*np.eye(3), *-np.eye(3)],
        8: cube,
        12: cyclic(1, golden),
        20: [*cube, *cyclic(1 / golden, golden)],
    }
    normals = np.array(corners[faces], float)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    neighbour = normals[np.argsort(-normals @ normals[0])[1]]
    return np.asarray(normals @ _axes(normals[0], neighbour))


def _axes(z: Array, towards_x: Array) -> Array:
    """As columns. An older SciPy's `align_vectors` gets this wrong for a z that is down."""
    y = np.cross(z, towards_x)
    y /= np.linalg.norm(y)
    return np.column_stack([np.cross(y, z), y, z])


def candidate_views(bin: Bin, config: ViewsConfig) -> list[Pose]:
    """Each base_T_camera that is above the rim and faces the floor's centre, farthest first."""
    views, along = [], np.eye(3)[np.argmax(bin.size[:2])]  # The image's rows, at the first roll.
    for distance, normal in itertools.product(
        sorted(config.distances, reverse=True), face_normals(config.faces)
    ):
        if distance * normal[2] > bin.size[2] + _RIM_MARGIN:
            facing = bin.base_T_bin @ make_pose(distance * normal, _axes(-normal, along))
            views += [facing @ turn_about_z(math.tau * roll / _ROLLS) for roll in range(_ROLLS)]
    return views


class ViewPlanner:
    """For one bin. It hears every scene, and ranks views; the arm says which it can reach."""

    def __init__(self, bin: Bin, config: ViewsConfig) -> None:
        self._bin, self._config = bin, config
        self._surveyor = Surveyor()
        self._survey: Survey | None = None
        self._camera: Camera | None = None
        self._latest: deque[Pose] = deque(maxlen=_REMEMBERED)

    def add(self, scene: Scene) -> Survey:
        survey = self._surveyor.add(scene)
        self._camera = scene.scan.camera
        self._latest.append(scene.scan.base_T_camera)
        if scene.bin:
            self._bin, self._survey = scene.bin, survey
        return survey

    def candidates(self) -> list[Pose]:
        """Those that frame the whole rim, by which the bin is located. Before any scan, all."""
        views = candidate_views(self._bin, self._config)
        if self._camera is None:
            return views
        half = np.add(self._bin.at_rim.size[:2], 2 * self._bin.wall) / 2
        rim = [(*half * signs, self._bin.size[2]) for signs in itertools.product((1, -1), repeat=2)]
        corners = transform_points(self._bin.base_T_bin, rim)
        return [view for view in views if _frames(self._camera, view, corners)]

    def first_views(self) -> list[Pose]:
        """Best first, by how much of the floor the walls leave in sight."""
        self._latest.clear()
        grid = Grid.over(self._bin)
        states = np.full(grid.shape, FREE, np.uint8)
        floor = np.argwhere(np.ones((*grid.shape[:2], 1)))
        empty = Survey(0, np.empty((0, 3)), grid.base_T_grid, grid.cell, states)
        return self._ranked(empty, floor, np.zeros(len(floor)))

    def next_views(self) -> list[Pose]:
        """Best first, by how many occluded cells they should show. Useless ones are left out."""
        if (survey := self._survey) is None:
            return self.first_views()
        cells = np.argwhere(survey.states == OCCLUDED)
        tried = [self._chances(survey, cells, view) for view in self._latest]
        return self._ranked(survey, cells, np.max([np.zeros(len(cells)), *tried], axis=0))

    def _ranked(self, survey: Survey, cells: Array, so_far: Array) -> list[Pose]:
        views = self.candidates()
        places = {view[:3, 3].tobytes(): view for view in views}  # A roll changes no ray.
        gains = {
            place: np.maximum(self._chances(survey, cells, view) - so_far, 0).sum()
            for place, view in places.items()
        }
        useful = [view for view in views if gains[view[:3, 3].tobytes()] >= 1]
        return sorted(useful, key=lambda view: -gains[view[:3, 3].tobytes()])

    def _chances(self, survey: Survey, cells: Array, base_T_camera: Pose) -> Array:
        eye = transform_points(invert(survey.base_T_grid), base_T_camera[:3, 3]) / survey.cell
        rim = self._bin.size[2] / survey.cell - 0.5
        return _sight(survey.states, np.ascontiguousarray(cells), eye, rim)


class CellViews:
    """A planner for each bin that has views. Recipes that look alike share what they have seen."""

    def __init__(self, config: CellConfig) -> None:
        self._config = config
        self._planners = {
            (recipe.bin, recipe.views): ViewPlanner(config.bins[recipe.bin].nominal(), recipe.views)
            for recipe in config.all_recipes().values()
            if recipe.views
        }
        for planner in self._planners.values():
            planner.first_views()  # This loads the compiled code.

    def add(self, scene: Scene, recipe: str) -> Survey | None:
        planner = self._planner(recipe)
        return planner.add(scene) if planner else None

    def plan(self, recipe: str, first: bool) -> list[Pose]:
        if (planner := self._planner(recipe)) is None:
            raise InputError(f"recipe {self._config.recipe_name(recipe)!r} has no views section")
        return planner.first_views() if first else planner.next_views()

    def _planner(self, name: str) -> ViewPlanner | None:
        recipe = self._config.recipe(name)
        return self._planners[recipe.bin, recipe.views] if recipe.views else None


def _frames(camera: Camera, base_T_camera: Pose, points: Array) -> bool:
    local = transform_points(invert(base_T_camera), points)
    if (local[:, 2] <= 0).any():
        return False
    pixels = camera.project(local)
    return bool(((pixels >= 0) & (pixels < (camera.width, camera.height))).all())


@kernel
def _sight(states: Array, cells: Array, eye: Array, rim: float) -> Array:
    """The chance that each cell is in sight of `eye`. All lengths are in cells."""
    chances = np.ones(len(cells))
    for n in range(len(cells)):
        x, y, z = float(cells[n, 0]), float(cells[n, 1]), float(cells[n, 2])
        dx, dy, dz = eye[0] - x, eye[1] - y, eye[2] - z
        longest = max(abs(dx), abs(dy), abs(dz))
        for _ in range(int(longest)):
            x, y, z = x + dx / longest, y + dy / longest, z + dz / longest
            i, j, k = round(x), round(y), round(z)
            if not (0 <= i < states.shape[0] and 0 <= j < states.shape[1]):
                chances[n] *= z > rim
                break
            if not 0 <= k < states.shape[2]:
                break
            if states[i, j, k] == OCCUPIED:
                chances[n] = 0.0
                break
            if states[i, j, k] == OCCLUDED:
                chances[n] *= _CLEAR
    return chances

"""Giving each candidate its features and, with a forest, its probability of success."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper
from bin_picking.io.cell_config import Recipe
from bin_picking.learning.features import FEATURE_SET, describe
from bin_picking.learning.forest import Forest, load_forest
from bin_picking.learning.map_features import MAP_FEATURES
from bin_picking.learning.policy import (
    mass_note,
    shipped_chances,
    shipped_forest,
    shipped_probabilities,
)
from bin_picking.perception.example import example_scene
from bin_picking.perception.scene import Scene, Status
from bin_picking.perception.survey import Survey

if TYPE_CHECKING:
    from bin_picking.perception.part_model import PartModel


class Predictor:
    """Raises InputError if the recipe names a forest that is missing, unsound or mismatched.

    A file that changes later is taken up at the next call. If it is then bad, the forest in use
    is kept, and `problem` says why. With none named, `auto`'s own grasps get the shipped forest,
    and with `burdens` the fingers' network chooses among them.
    """

    def __init__(self, recipe: Recipe, gripper: Gripper, *, burdens: bool = True) -> None:
        self._gripper, self._mass = gripper, recipe.part_mass or 0.0
        self._path = Path(recipe.forest).expanduser() if recipe.forest else None
        self._stamp = self._stamp_now()
        self.forest: Forest | None = load_forest(self._path, gripper) if self._path else None
        self.problem = ""
        is_default = recipe.method == "auto" and not self._path
        self.shipped = shipped_forest(gripper) if is_default else None
        self.reads_burdens = burdens and is_default and gripper.type == "parallel"
        self._model: PartModel | None = None
        if recipe.cad:
            from bin_picking.perception.part_model import load_part_model  # It imports trimesh.

            self._model = load_part_model(Path(recipe.cad.mesh), recipe.cad.scale)

    def score(self, scene: Scene, survey: Survey, grasps: GraspSet) -> GraspSet:
        """The same grasps, in the same order."""
        self._take_up_changes()
        reads_map = bool(self.forest and set(self.forest.features) & set(MAP_FEATURES))
        features = describe(
            scene, survey, grasps.grasps, self._gripper, self._model, reads_map, self._mass
        )
        chances = [grasp.probability for grasp in grasps.grasps]  # A method may have its own.
        if self.forest:
            chances = self.forest.probabilities(features).tolist()
        elif self.shipped:  # It has never seen a database's grasps.
            shipped = (
                shipped_chances(scene, grasps.grasps, features, self._gripper)
                if self.reads_burdens
                else shipped_probabilities(features, self._gripper)
            ).tolist()
            chances = [None if g.id else p for g, p in zip(grasps.grasps, shipped, strict=True)]
        scored = tuple(
            replace(grasp, features=row, probability=_lesser(grasp, chance))
            for grasp, row, chance in zip(grasps.grasps, features, chances, strict=True)
        )
        note = " ".join(
            filter(None, (grasps.note, mass_note(self._gripper, self._mass), self._note()))
        )
        return replace(grasps, grasps=scored, feature_set=FEATURE_SET, note=note)

    def warm_up(self) -> None:
        """Load or compile the Numba code now, so that the first real scan does not wait for it."""
        survey = Survey(0, np.zeros((1, 3), np.float32), np.eye(4), 0.005, np.zeros((1, 1, 1)))
        on_surface = Grasp(np.eye(4), 0.0, 0.0, (0, 0), "")
        grasps = on_surface, replace(on_surface, base_T_part=np.eye(4))
        self.score(example_scene(), survey, GraspSet(0, Status.OK, grasps))

    def _note(self) -> str:
        if self.shipped:
            return "The recipe has no forest of its own, so the shipped one predicts success."
        if self.forest is None:
            return "The recipe has no forest, so the cell picks on geometry."
        note = f"Success is predicted by a forest trained on {self.forest.attempts} attempts."
        if self.problem:
            note += f" It is kept because its replacement was refused: {self.problem}."
        return note

    def _take_up_changes(self) -> None:
        if self._path is None or (stamp := self._stamp_now()) == self._stamp:
            return
        self._stamp = stamp  # From before the reading, so that a change during it is seen later.
        try:
            self.forest, self.problem = load_forest(self._path, self._gripper), ""
        except InputError as error:
            self.problem = str(error)

    def _stamp_now(self) -> tuple[int, ...]:
        try:
            status = self._path.stat() if self._path else None
        except (OSError, ValueError):
            return ()
        return (status.st_ino, status.st_size, status.st_ctime_ns) if status else ()


def _lesser(grasp: Grasp, chance: float | None) -> float | None:
    """A database's grasp may come with a doubt about its part's pose, which no forest can lift."""
    if not grasp.id or grasp.probability is None:
        return chance
    return grasp.probability if chance is None else min(chance, grasp.probability)

"""Giving each candidate its features and, with a forest, its probability of success."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper
from bin_picking.perception.scene.example import example_scene
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.views.survey import Survey
from bin_picking.prediction.features.height_map import MAP_FEATURES, OF_A_HAND
from bin_picking.prediction.features.vector import FEATURE_SET, describe
from bin_picking.prediction.forest import Forest, load_forest
from bin_picking.prediction.scorer import (
    guarded_chances,
    guarded_probabilities,
    mass_note,
    shipped_forest,
)
from bin_picking.settings.cell import Recipe

if TYPE_CHECKING:
    from bin_picking.perception.poses.part_model import PartModel


class Predictor:
    """Raises InputError if the recipe names a forest that is missing, unsound or mismatched.

    A file that changes later is taken up at the next call. If it is then bad, the forest in use
    is kept, and `problem` says why. With none named, `auto`'s own grasps get the shipped forest.
    With `burdens` the fingers' network chooses among the grasps that are guarded.
    """

    def __init__(self, recipe: Recipe, gripper: Gripper, *, burdens: bool = True) -> None:
        self._gripper, self._mass = gripper, recipe.part_mass or 0.0
        self._path = Path(recipe.forest).expanduser() if recipe.forest else None
        self._stamp = self._stamp_now()
        self.forest: Forest | None = load_forest(self._path, gripper) if self._path else None
        self.problem = ""
        self._is_auto, self._burdens = recipe.method == "auto", burdens
        self.shipped = shipped_forest(gripper) if self._is_auto and not self._path else None
        self._model: PartModel | None = None
        if recipe.cad:
            from bin_picking.perception.poses.part_model import (
                load_part_model,  # It imports trimesh.
            )

            self._model = load_part_model(Path(recipe.cad.mesh), recipe.cad.scale)

    @property
    def is_guarded(self) -> bool:
        """Whether `policy`'s guards hold for the model-free grasps.

        They are for risks that no log teaches, so they also hold for a forest that takes the
        shipped one's place, or was boosted as that was.
        """
        is_boosted = self.forest is not None and self.forest.boosted
        return self._gripper.type in OF_A_HAND and (self._is_auto or is_boosted)

    @property
    def reads_burdens(self) -> bool:
        return self._burdens and self.is_guarded and self._gripper.type == "parallel"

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
        # Neither the shipped forest nor the guards have ever seen a database's grasps.
        rows = [row for row, grasp in enumerate(grasps.grasps) if not grasp.id]
        if rows and self.is_guarded and (forest := self.forest or self.shipped):
            free = [grasps.grasps[row] for row in rows]
            guarded = (
                guarded_chances(forest, scene, free, features[rows], self._gripper)
                if self.reads_burdens
                else guarded_probabilities(forest, features[rows], self._gripper)
            )
            for row, chance in zip(rows, guarded.tolist(), strict=True):
                chances[row] = chance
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

"""The one place where a grasp gets its probability of success, from the scene and itself alone."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.errors import InputError
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper, VacuumGripper
from bin_picking.io.resources import config_dir
from bin_picking.io.whole_files import stamp_of
from bin_picking.perception.scene.example import example_scene
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.views.occupancy import survey_of
from bin_picking.perception.views.survey import Survey
from bin_picking.prediction.features.height_map import MAP_FEATURES, OF_A_HAND, SCALE_FREE
from bin_picking.prediction.features.suction_torque import weight_share
from bin_picking.prediction.features.vector import FEATURE_SET, describe, map_rows
from bin_picking.prediction.forest import Forest, load_forest
from bin_picking.settings.cell import Recipe

if TYPE_CHECKING:
    from bin_picking.perception.poses.part_model import PartModel

_HEAVIEST = 0.9  # Of a cup's pull.


@cache
def shipped_forest(gripper: Gripper) -> Forest | None:
    """One for parallel hands of any size, and one for vacuum cups. Other hands have none."""
    if gripper.type not in OF_A_HAND:
        return None
    return load_forest(config_dir() / "forests" / f"{gripper.type}.npz", gripper)


class Scorer:
    """Raises InputError if the recipe names a forest that is missing, unsound or mismatched.

    A file that changes later is taken up at the next call. If it is then bad, the forest in use
    is kept, and `problem` says why. With none named, `auto` gets the shipped forest.
    Unless the grasps are to be `logged`, only the features that it reads are measured.
    """

    def __init__(self, recipe: Recipe, gripper: Gripper, logged: bool = True) -> None:
        self._gripper, self._mass, self._logged = gripper, recipe.part_mass or 0.0, logged
        self._path = Path(recipe.forest).expanduser() if recipe.forest else None
        self._stamp = stamp_of(self._path)
        self.forest: Forest | None = load_forest(self._path, gripper) if self._path else None
        self.problem = ""
        is_auto = recipe.method == "auto"
        self.shipped = shipped_forest(gripper) if is_auto and not self._path else None
        # Learned priorities say how a database's grasps do, and the shipped forest would mask them.
        self._judges_known = bool(self._path) or recipe.selection.rule == "stability"
        self._model: PartModel | None = None
        if recipe.cad:
            from bin_picking.perception.poses.part_model import load_part_model  # Slow to import.

            self._model = load_part_model(Path(recipe.cad.mesh), recipe.cad.scale)

    def score(self, scene: Scene, survey: Survey | None, found: GraspSet) -> GraspSet:
        """The same grasps, in the same order."""
        self._take_up_changes()
        grasps, gripper, forest = found.grasps, self._gripper, self.forest or self.shipped
        note = " ".join(filter(None, (found.note, self._mass_note(), self._note())))
        if self._logged or self.forest:
            reader = forest if self._judges_known else None
            reads_map = bool(reader and set(reader.features) & {*MAP_FEATURES, *SCALE_FREE})
            survey = survey or survey_of(scene)
            features = describe(scene, survey, grasps, gripper, self._model, reads_map, self._mass)
        elif forest:
            features = map_rows(scene, grasps, gripper, self._mass)
        else:
            return replace(found, note=note)
        chances = np.array([grasp.probability for grasp in grasps], float)  # NaN for none.
        if forest:
            rows = np.array([self._judges_known or not grasp.id for grasp in grasps], bool)
            chances[rows] = forest.probabilities(features[rows])
        scored = tuple(
            replace(grasp, features=row, probability=None if np.isnan(chance) else chance)
            for grasp, row, chance in zip(grasps, features, chances.tolist(), strict=True)
        )
        return replace(found, grasps=scored, feature_set=FEATURE_SET, note=note)

    def warm_up(self) -> None:
        """Load or compile the Numba code now, so that the first real scan does not wait for it."""
        survey = Survey(0, np.zeros((1, 3), np.float32), np.eye(4), 0.005, np.zeros((1, 1, 1)))
        on_surface = Grasp(np.eye(4), 0.0, 0.0, (0, 0), "")
        grasps = on_surface, replace(on_surface, base_T_part=np.eye(4))
        self.score(example_scene(), survey, GraspSet(0, Status.OK, grasps))

    @property
    def is_too_heavy(self) -> bool:
        """Whether a part's weight leaves a cup nothing with which to move it."""
        cup = self._gripper
        return isinstance(cup, VacuumGripper) and weight_share(self._mass, cup) >= _HEAVIEST

    def _mass_note(self) -> str:
        """The mass may have been given in grams."""
        cup = self._gripper
        if not (isinstance(cup, VacuumGripper) and self.is_too_heavy):
            return ""
        return f"A part of {self._mass:g} kg is too heavy for a cup that pulls {cup.pull:.1f} N."

    def _note(self) -> str:
        if not self._logged:
            return ""
        if self.shipped:
            return "The recipe has no forest of its own, so the shipped one predicts success."
        if self.forest is None:
            return "The recipe has no forest, so the cell picks on geometry."
        note = f"Success is predicted by a forest trained on {self.forest.attempts} attempts."
        if self.problem:
            note += f" It is kept because its replacement was refused: {self.problem}."
        return note

    def _take_up_changes(self) -> None:
        if self._path is None or (stamp := stamp_of(self._path)) == self._stamp:
            return
        self._stamp = stamp  # From before the reading, so that a change during it is seen later.
        try:
            self.forest, self.problem = load_forest(self._path, self._gripper), ""
        except InputError as error:
            self.problem = str(error)

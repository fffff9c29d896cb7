"""The order in which a scan's grasps are offered to the arm."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.grasping.fitting.candidates import first_distinct
from bin_picking.grasping.grasp import Grasp, GraspSet, is_upright
from bin_picking.grasping.grasped_region import regions_of
from bin_picking.grasping.grippers import Gripper, VacuumGripper
from bin_picking.grasping.hand_units import enlargement
from bin_picking.grasping.suction.network.estimates import whole_estimates
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.views.survey import Survey
from bin_picking.prediction.features.vector import FEATURES
from bin_picking.prediction.scorer import Scorer
from bin_picking.prediction.thresholds import (
    HOPELESS,
    LIES_FREE,
    is_below,
    is_promising,
    sorting_probability,
)
from bin_picking.priorities.selection import Selector
from bin_picking.settings.cad import SelectionConfig
from bin_picking.settings.cell import Recipe

if TYPE_CHECKING:
    from bin_picking.grasping.cad.grip_regions import GripRegions

_TIP_GAP, _GRAZE = FEATURES.index("scaled_pinch_least_over_ground"), 0.001
_SPECK = 0.12  # Of the part's length.
_APART, _TURNED = 0.004, np.radians(21)  # Grasps that differ by less are the same.


class Ranker:
    """For one recipe. The arm takes the first grasp that it can reach.

    Promising grasps come first: the database's, by the recipe's rule, and then the model-free
    ones. The rule `stability` is Harada's: tier by tier, and in each by the forest. Grasps that
    are predicted to fail come last, the likeliest first. Where the shipped forest doubts a
    database's grasp, that takes its turn among the model-free ones.
    """

    def __init__(self, recipe: Recipe, gripper: Gripper, logged: bool = True) -> None:
        self._recipe, self._gripper = recipe, gripper
        self._scorer = Scorer(recipe, gripper, logged)
        self._scorer.warm_up()
        self._selector = Selector(recipe, gripper)
        # Then nothing asks for the mesh's own grasps, which fail wherever a pose is a little off.
        cad, is_plain = recipe.cad, recipe.selection == SelectionConfig()
        self._has_only_a_mesh = bool(cad and is_plain and not (cad.target or cad.grasps))
        self._regions: GripRegions | None = None
        if recipe.cad and (recipe.cad.no_grip or recipe.cad.grip_only):
            from bin_picking.grasping.cad import grip_regions  # Slow to import.

            self._regions = grip_regions.GripRegions(recipe.cad, gripper)

    def prepare(self, scene: Scene) -> None:
        """Work that needs no grasps. The next `rank` of this very object is quicker by it."""
        hand = self._gripper
        if isinstance(hand, VacuumGripper) and self._recipe.method != "cad" and scene.regions:
            whole_estimates(scene, hand)

    def rank(
        self,
        scene: Scene,
        survey: Survey | None,
        free: GraspSet,
        known: GraspSet | None,
        poses: Sequence[PartPose] = (),
    ) -> GraspSet:
        """What `order` gives, without the grasps that an arm should not try."""
        found = self.order(scene, survey, free, known)
        offered = tuple(grasp for grasp in found.grasps if self._is_worth_trying(grasp, scene))
        # The shadow of a part that lies alone on a table hides no other.
        is_alone = len(poses) == 1 and scene.bin and scene.bin.is_table
        if self._scorer.shipped and not is_alone:
            offered = tuple(grasp for grasp in offered if not _may_crash(grasp))
        if self._regions:
            offered = tuple(grasp for grasp in offered if self._regions.allow(grasp, poses))
        status = Status.NOTHING_PICKABLE if found.grasps and not offered else found.status
        return replace(found, status=status, grasps=offered)

    def order(
        self, scene: Scene, survey: Survey | None, free: GraspSet, known: GraspSet | None
    ) -> GraspSet:
        """Each grasp once. `free` are the model-free grasps, and `known` the database's."""
        if not (pooled := (*(known.grasps if known else ()), *free.grasps)):
            return free
        found = self._scorer.score(scene, survey, replace(free, grasps=pooled))
        # Seeded by the scan, so that a replay draws as the cell did.
        rng = np.random.default_rng(found.scan_id)
        ordered = self._selector.order([grasp for grasp in found.grasps if grasp.id], rng)
        ordered += self._model_free([grasp for grasp in found.grasps if not grasp.id], scene)
        return replace(
            found,
            status=Status.OK if ordered else Status.NOTHING_PICKABLE,
            grasps=tuple(sorted(ordered, key=self._place)),
            note=f"{found.note} {self._selector.note}".strip(),
        )

    def _model_free(self, grasps: list[Grasp], scene: Scene) -> list[Grasp]:
        """An upright grasp stays beside a likelier tilted one, for an arm that cannot tilt."""
        if any(grasp.probability is None for grasp in grasps):
            return grasps
        # The methods' own scores cannot be compared, and would no longer be in order.
        grasps = [replace(grasp, score=sorting_probability(grasp)) for grasp in grasps]
        grasps.sort(key=lambda grasp: -grasp.score)
        upright = [grasp for grasp in grasps if is_upright(grasp, scene)]
        kept = {*distinct(grasps, self._gripper), *distinct(upright, self._gripper)}
        return [grasp for grasp in grasps if grasp in kept]

    def _is_worth_trying(self, grasp: Grasp, scene: Scene) -> bool:
        """The last few parts would otherwise be missed again and again, above all from a tilt."""
        if is_below(grasp, self._recipe.least_probability) or self._scorer.is_too_heavy:
            return False
        forest = self._scorer.forest or self._scorer.shipped
        if grasp.id or not (forest and forest.boosted) or is_promising(grasp):
            return True
        is_faint = is_below(grasp, HOPELESS) or self._is_on_a_speck(grasp, scene)
        return is_upright(grasp, scene) and not is_faint

    def _is_on_a_speck(self, grasp: Grasp, scene: Scene) -> bool:
        """Reflections and false matches leave specks in a bin that holds no such part."""
        (label,) = regions_of(scene, [grasp])
        area = sum(region.area for region in scene.regions if region.label == label)
        return area < (_SPECK * self._recipe.longest_part()) ** 2

    def _place(self, grasp: Grasp) -> tuple[int, int, float]:
        """The sort is stable, so equals stay as the rule or their method put them."""
        doubt = -sorting_probability(grasp)
        if grasp.base_T_part is None and self._recipe.cad and self._recipe.cad.target:
            return 3, 0, doubt  # It would only set the part aside.
        if not is_promising(grasp):
            return 2, 0, doubt
        if grasp.id and self._scorer.shipped and self._has_only_a_mesh:
            return 1, 1, doubt
        if not grasp.id or (self._scorer.shipped and is_below(grasp, LIES_FREE)):
            return 1, 0, doubt
        if self._recipe.selection.rule == "stability" and grasp.probability is not None:
            return 0, grasp.tier, doubt
        return 0, 0, 0.0


def _may_crash(grasp: Grasp) -> bool:
    """A database's finger may come down on a neighbour, or into a shadow. No other's does."""
    return bool(grasp.id and grasp.features is not None and grasp.features[_TIP_GAP] < -_GRAZE)


def distinct(grasps: Sequence[Grasp], gripper: Gripper) -> list[Grasp]:
    """The first at each place, as the methods often agree. Fingers also differ by their turn."""
    poses = np.array([grasp.base_T_grasp for grasp in grasps]).reshape(-1, 4, 4)
    axes, turned = poses[:, :3, 1], _TURNED if gripper.symmetry else np.pi
    apart = min(_APART, _APART / enlargement(gripper))
    kept = first_distinct(poses[:, :3, 3].copy(), axes.copy(), apart, turned, len(grasps))
    return [grasps[index] for index in kept]

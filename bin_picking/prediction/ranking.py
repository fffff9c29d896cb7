"""The order in which a scan's grasps are offered to the arm."""

from dataclasses import replace

import numpy as np

from bin_picking.grasping.grasp import LEVEL, Grasp, GraspSet
from bin_picking.grasping.grippers import Gripper, VacuumGripper
from bin_picking.grasping.suction.network.burdens import burden_odds
from bin_picking.grasping.suction.network.estimates import whole_estimates
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.views.occupancy import survey_of
from bin_picking.perception.views.survey import Survey
from bin_picking.prediction.features.vector import FEATURES
from bin_picking.prediction.predictor import Predictor
from bin_picking.priorities.selection import Selector
from bin_picking.settings.cell import Recipe

_HOPELESS = 0.1  # A model-free grasp that is given less is not offered.
_LEAN = FEATURES.index("lean")


class Ranker:
    """For one recipe. The arm takes the first grasp that it can reach.

    Promising grasps come first: the database's, by the recipe's rule, and then the model-free
    ones. The rule `stability` is Harada's: tier by tier, and in each by the forest. Grasps that
    are predicted to fail come last, the likeliest first.
    """

    def __init__(self, recipe: Recipe, gripper: Gripper, *, burdens: bool = True) -> None:
        self._recipe, self._gripper = recipe, gripper
        self._predictor = Predictor(recipe, gripper, burdens=burdens)
        self._predictor.warm_up()
        self._selector = Selector(recipe, gripper)

    def prepare(self, scene: Scene) -> None:
        """Work that needs no grasps. The next `rank` of this very object is quicker by it."""
        hand = self._gripper
        if isinstance(hand, VacuumGripper) and self._recipe.method != "cad" and scene.regions:
            whole_estimates(scene, hand)
        elif self._predictor.reads_burdens and scene.regions:
            burden_odds(scene)

    def rank(
        self, scene: Scene, survey: Survey | None, free: GraspSet, known: GraspSet | None
    ) -> GraspSet:
        """`free` are the model-free grasps, and `known` the database's."""
        pooled = (*(known.grasps if known else ()), *free.grasps)
        if not pooled:
            return free
        found = replace(free, status=Status.OK, grasps=pooled)
        found = self._predictor.score(scene, survey or survey_of(scene), found)
        # Seeded by the scan, so that a replay draws as the cell did.
        rng = np.random.default_rng(found.scan_id)
        ordered = self._selector.order([grasp for grasp in found.grasps if grasp.id], rng)
        ordered += [
            # The methods' own scores cannot be compared, and would no longer be in order.
            grasp if grasp.probability is None else replace(grasp, score=grasp.probability)
            for grasp in found.grasps
            if not grasp.id and self._is_worth_it(grasp)
        ]
        least = self._recipe.least_probability
        ordered = [g for g in ordered if g.probability is None or g.probability >= least]
        return replace(
            found,
            status=Status.OK if ordered else Status.NOTHING_PICKABLE,
            grasps=tuple(sorted(ordered, key=self._place)),
            note=f"{found.note} {self._selector.note}".strip(),
        )

    def _is_worth_it(self, grasp: Grasp) -> bool:
        """The last few parts would otherwise be missed again and again, above all from a tilt."""
        if not self._predictor.is_guarded or grasp.is_promising or grasp.features is None:
            return True
        return bool(grasp.features[_LEAN] <= LEVEL and (grasp.probability or 0.0) >= _HOPELESS)

    def _place(self, grasp: Grasp) -> tuple[int, int, float]:
        """The sort is stable, so equals stay as the rule or their method put them."""
        doubt = -(grasp.probability or 0.0)
        if grasp.base_T_part is None and self._recipe.cad and self._recipe.cad.target:
            return 3, 0, doubt  # It would only set the part aside.
        if not grasp.is_promising:
            return 2, 0, doubt
        if not grasp.id:
            return 1, 0, doubt
        if self._recipe.selection.rule == "stability" and grasp.probability is not None:
            return 0, grasp.tier, doubt
        return 0, 0, 0.0

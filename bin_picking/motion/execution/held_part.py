"""What the hand's sensors say of the part in it, and which recipe that part belongs to."""

from dataclasses import dataclass

from bin_picking.errors import CellError
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper, PadGripper, ParallelGripper
from bin_picking.motion.execution.grip import Grip
from bin_picking.motion.execution.surroundings import Surroundings
from bin_picking.motion.planning.deliveries import Delivery
from bin_picking.outcomes import Code
from bin_picking.settings.cell import CellConfig, Recipe

WIDTH_ALLOWANCE = 0.001  # By which a part may differ from its model.
SECOND_PART = 0.003  # Fingers this much further apart than the scan showed hold something more.


@dataclass(frozen=True, eq=False)
class HeldPart:
    """For one recipe, with its hand."""

    config: CellConfig
    recipe: Recipe
    gripper: Gripper
    grip: Grip
    around: Surroundings

    def reason_to_put_back(self, grasp: Grasp) -> str:
        """Empty if the fingers' gap lets what was lifted leave the bin."""
        if not (grasp.width and isinstance(self.gripper, ParallelGripper)):
            return ""
        if grasp.id and not (self._has_target or self._fingers_are_at(grasp.width)):
            return "The fingers were not on the faces that the grasp names; the part was put back."
        # Too narrow a gap says nothing here: a single part often turns as the fingers close.
        allowed = self.config.hand.fingers.tolerance + SECOND_PART
        allowed += self.around.unseen_between_fingers(grasp)
        if self.recipe.put_back and self.grip.driver.finger_gap() > grasp.width + allowed:
            return "The hand seemed to hold two parts, and put them back."
        return ""

    def reason_to_set_aside(self, grasp: Grasp | None, delivery: Delivery | None) -> str:
        """Empty if the part may go to the recipe's target, or if that has none."""
        if not self._has_target:
            return ""
        if not (grasp and delivery and self.grip.is_holding()):
            return "after a stop or a restart, it may have shifted in the hand"
        if (placing := delivery.placing) is None:
            if grasp.id and grasp.base_T_part is None:
                return "no view showed which way round it lies"
            return "it was not located, or no grasp could take it to the target as it lay"
        if placing.width and not self._fingers_are_at(placing.width):
            return "the fingers' gap was not its width, so it has turned or is not alone"
        return ""

    def require_one_place(self, has_gripped: bool) -> None:
        """A part of no known recipe may go only where every recipe of its hand would take it."""
        recipes = self.config.recipes.values()
        places = {one.place for one in recipes if one.gripper == self.recipe.gripper}
        # A pad with no signal is only assumed to hold, and cannot be shown to be empty.
        is_blind = isinstance(self.gripper, PadGripper) and not self.config.hand.vacuum.sensor
        if (has_gripped or len(places) > 1) and not is_blind:
            raise CellError(
                Code.UNKNOWN_PART,
                "The hand holds a part, and no recipe of this cell is known to have picked it; "
                "take it out.",
            )

    @property
    def _has_target(self) -> bool:
        return bool(self.recipe.cad and self.recipe.cad.target)

    def _fingers_are_at(self, width: float) -> bool:
        allowed = self.config.hand.fingers.tolerance + WIDTH_ALLOWANCE
        return abs(self.grip.driver.finger_gap() - width) < allowed

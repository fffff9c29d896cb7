"""Klingbeil's checkout: grasp an item, find its barcode, bag it, and charge for it once.

It is `empty_bin` with a clerk standing in for the arm and the grasp source. The clerk's `place`
shows the item to the colour camera, and then bags it, puts it back or sets it aside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from bin_picking.checkout.counter import Counter, Hold
from bin_picking.checkout.receipts import Receipt
from bin_picking.checkout.showing import Presenter, Reader, Showing, Verdict
from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Array, Pose
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import FingerGripper, load_gripper
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.outcomes import Code, Outcome
from bin_picking.perception.scene.scene import Scene
from bin_picking.settings.cell import CellConfig
from bin_picking.settings.checkout import CheckoutConfig
from bin_picking.tasks.control import Control
from bin_picking.tasks.empty_bin import Observer, Summary, empty_bin
from bin_picking.tasks.protocols import Arm, Camera, GraspSource
from bin_picking.tasks.stages import Stages
from bin_picking.tasks.task import Task

_NOT_MOVED = (Code.PLACE_OUT_OF_REACH, Code.PLACE_BLOCKED)
_PUT_BACK = {
    Code.UNREAD: "No code was found, so the item was put back.",
    Code.SEVERAL: "The hand may have held two items, so they were put back.",
}


class CheckoutArm(Arm, Presenter, Protocol):
    def place(self, base_T_grasp: Pose | None = None) -> Outcome:
        """Raises "place_out_of_reach" or "place_blocked" without having moved."""


def checkout_section(cell: CellConfig, recipe: str = "") -> CheckoutConfig:
    """Checks that the cell and the recipe can do the task."""
    if cell.checkout is None:
        raise InputError("the cell file has no checkout section; see docs/checkout.md")
    chosen = cell.recipe(recipe)
    if chosen.cad or chosen.views or chosen.against:
        raise InputError("a recipe for the checkout cannot have cad, views or against")
    return cell.checkout


def checkout(
    camera: Camera,
    grasp_source: GraspSource,
    arm: CheckoutArm,
    reader: Reader,
    receipt: Receipt,
    cell: CellConfig,
    recipe: str = "",
    observer: Observer | None = None,
    control: Control | None = None,
) -> Summary:
    """Clear the counter, and close the receipt. A fault is not raised: it is the summary's reason.

    The stages are those of `empty_bin`, and show, bag, put_back and set_aside. An attempt
    is "ok" if its item was bagged, "unread" or "several" if it was put back, or else "set_aside".
    """
    observer, control = observer or Observer(), control or Control()
    stages = Stages(control, observer.on_stage, observer.clock)
    clerk = _Clerk(grasp_source, arm, reader, receipt, cell, recipe, stages)
    summary = empty_bin(Task(camera, clerk, clerk), observer, control)
    try:
        receipt.close(summary.reason.code)
    except CellError as error:
        return replace(summary, reason=Outcome(error.code, str(error)))
    return summary


@dataclass(eq=False)
class _Item:
    """What is known of an item that has been grasped."""

    counter: Counter  # As it was just before the latest grasp.
    grasp: Grasp
    holds: list[Hold] = field(default_factory=list)  # One for each try.
    let_go: Array | None = None


class _Clerk:
    def __init__(
        self,
        grasp_source: GraspSource,
        arm: CheckoutArm,
        reader: Reader,
        receipt: Receipt,
        cell: CellConfig,
        recipe: str,
        stages: Stages,
    ) -> None:
        self._source, self._arm, self._reader, self._receipt = grasp_source, arm, reader, receipt
        self._config, self._stages = checkout_section(cell, recipe), stages
        self._size = cell.recipe(recipe).part_size
        self._gripper = load_gripper(cell.recipe(recipe).gripper)
        self._flange_T_grasp = Tooling(cell, cell.recipe(recipe)).flange_T_grasp
        self._returned: list[_Item] = []
        self._item: _Item | None = None  # None for an item that an earlier run left in the hand.

    def find(self, scan: Scan) -> tuple[Scene, GraspSet]:
        """First come grasps of one item alone; of those, new holds on an item that was put back."""
        scene, found = self._source.find(scan)
        if not found.grasps:
            return scene, found
        self._counter = counter = Counter(scene)

        def rank(grasp: Grasp) -> tuple[bool, float]:
            novelty = -1.0
            if item := self._returned_item(grasp):
                hold = counter.hold_of(grasp, self._size)
                novelty = round(min(hold.differs(earlier) for earlier in item.holds), 1)
            return self._may_take_two(counter, grasp), -novelty

        return scene, replace(found, grasps=tuple(sorted(found.grasps, key=rank)))

    def go_home(self) -> None:
        self._arm.go_home()

    def is_holding(self) -> bool:
        return self._arm.is_holding()

    def move_flange_to(self, base_T_flange: Pose) -> None:
        self._stages.end_if_stopped()
        self._arm.move_flange_to(base_T_flange)

    def reachable(self, scene: Scene, grasps: Sequence[Grasp]) -> list[str]:
        return self._arm.reachable(scene, grasps)

    def pick(self, scene: Scene, grasp: Grasp) -> Outcome:
        outcome = self._arm.pick(scene, grasp)
        if outcome.code == Code.OK:
            holds = [self._counter.hold_of(grasp, self._size)]
            if earlier := self._returned_item(grasp):
                self._returned.remove(earlier)
                holds += earlier.holds
            self._item = _Item(self._counter, grasp, holds)
        return outcome

    def place(self) -> Outcome:
        item, self._item = self._item, None
        if item is None:
            return self._set_aside("An item from an earlier sale was set aside.", None)
        if len(item.holds) == 1 and self._may_take_two(item.counter, item.grasp):
            verdict = Verdict(Code.SEVERAL)  # Put down, two items may fall apart.
        else:
            with self._stages("show"):
                verdict = Showing(self, self._reader, self._config, self._flange_T_grasp).identify()
        if verdict.result == Code.DROPPED:
            return Outcome(
                Code.DROPPED, "The item slipped while it was shown, and was not charged."
            )
        if verdict.result == "read" and not self._receipt.can_charge(verdict.code):
            message = f"{verdict.code} is not in the price list, and was set aside."
            return self._set_aside(message, verdict.code)
        if verdict.result == "read":
            return self._bag(verdict.code)
        if len(item.holds) < self._config.tries and self._put_back(item):
            return Outcome(verdict.result, _PUT_BACK[verdict.result])
        return self._set_aside("An item stayed unread, and was set aside.", "")

    def _bag(self, code: str) -> Outcome:
        with self._stages("bag"):
            self._receipt.add(code, "unconfirmed")
            try:
                outcome = self._arm.place()
            except CellError as error:
                # After any other fault, nobody knows whether the hand had let go.
                if error.code in _NOT_MOVED:
                    self._receipt.withdraw_last()
                raise
        if outcome.code != Code.OK:
            return Outcome(outcome.code, f"{code} did not reach the bag, and was not charged.")
        self._receipt.confirm_last()
        return Outcome(Code.OK, f"{code} was bagged.")

    def _put_back(self, item: _Item) -> bool:
        """False if the arm can reach no place for it."""
        with self._stages("put_back"):
            for pose in item.counter.put_down_poses(item.grasp, self._size):
                try:
                    if (outcome := self._arm.place(pose)).code == Code.CONTACT:
                        raise CellError(outcome.code, outcome.message)
                except CellError as error:
                    if error.code not in _NOT_MOVED:
                        raise
                else:
                    item.let_go = pose[:3, 3]
                    self._returned.append(item)
                    return True
        return False

    def _set_aside(self, message: str, code: str | None) -> Outcome:
        """`code` is for the receipt: empty if it was not read, None if it is not this sale's."""
        with self._stages("set_aside"):
            outcome = self._arm.place(self._config.aside.matrix())
        if outcome.code != Code.OK:
            return outcome
        if code is not None:
            self._receipt.add(code, "set_aside")
        return Outcome(Code.SET_ASIDE, message)

    def _returned_item(self, grasp: Grasp) -> _Item | None:
        for item in reversed(self._returned):
            assert item.let_go is not None
            if self._counter.is_newcomer(grasp, item.counter, item.let_go):
                return item
        return None

    def _may_take_two(self, counter: Counter, grasp: Grasp) -> bool:
        gripper = self._gripper
        return isinstance(gripper, FingerGripper) and counter.may_take_two(
            grasp, gripper.finger_width
        )

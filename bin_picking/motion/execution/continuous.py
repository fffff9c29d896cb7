"""The executor of a cell whose arm goes from pick to pick without a halt or a trip home."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import ParallelGripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.motion.execution.drivers import HandDriver
from bin_picking.motion.execution.executor import PickExecutor, reports_contact
from bin_picking.motion.planning.deliveries import Delivery
from bin_picking.motion.planning.picks import PickPlan, Route, Transfer
from bin_picking.motion.planning.pushes import PushPlan
from bin_picking.motion.planning.transfers import blended_push, plan_transfer, sight_of
from bin_picking.motion.planning.world import Seen
from bin_picking.motion.timing import curves
from bin_picking.outcomes import Code, Outcome
from bin_picking.prediction.thresholds import LIES_FREE, reaches

FALLING_ROOM = 0.006  # By which fingers open to drop a part. It is gone by the time they have.


class ContinuousExecutor(PickExecutor):
    """Adds `transfer`. After its `on_clear`, one other thread may call `reachable`.

    That is safe because a transfer has no more use for the planner or the world by then.
    """

    _bound_for: Array | None = None

    @reports_contact
    def transfer(self, scene: Seen, grasp: Grasp, on_clear: Callable[[], None]) -> Outcome:
        if isinstance(plan := self._ready_plan(scene, grasp), Outcome):
            return plan
        transfer = plan.transfer or self._blended(plan)
        if caught := self._reach_and_grip(plan, transfer.approach):
            return caught
        is_clear = self.is_holding() and self.is_target_free() and not self._scale.can_weigh
        if not is_clear or self._doubt() or self._held.reason_to_put_back(grasp):
            outcome = self._lift(plan)  # In doubt, halt over the bin and ask the hand again.
            return self.place() if outcome.code == Code.OK else outcome
        delivery = self._shortened(plan.delivery)
        points, weights = transfer.carry.positions, 1 / self.model.max_velocity

        def watch(joints: Array) -> None:
            """By the joints and not by the clock, since a robot's speed slider stretches time."""
            if transfer.clear_from is None or self._bound_for is not None:
                return
            if np.linalg.norm((points - joints) * weights, axis=1).argmin() > transfer.clear_from:
                self._bound_for = (delivery.withdraw or transfer.carry).positions[-1]
                on_clear()

        try:
            self._follow(transfer.carry, watch)
            return self._let_go(delivery)
        finally:
            self._bound_for = None

    def _load(self, name: str, hand: HandDriver) -> None:
        curves.warm_up()
        super()._load(name, hand)

    def _start(self) -> Array:
        bound_for = self._bound_for
        return super()._start() if bound_for is None else bound_for

    def _make_plan(self, start: Array, grasp: Grasp, route: Route) -> PickPlan:
        plan = super()._make_plan(start, grasp, route)
        return replace(plan, transfer=self._blended(plan)) if self._config.is_continuous else plan

    def _plan_push(self, push: Push) -> PushPlan:
        plan = super()._plan_push(push)
        blends = self._config.is_continuous and not len(self._around.blind_spots)
        return blended_push(self._picks, plan) if blends else plan

    def _blended(self, plan: PickPlan) -> Transfer:
        if len(self._around.blind_spots):  # A rounded corner could sweep through what is unseen.
            return Transfer(plan.approach, plan.retreat.then(plan.delivery.carry), None)
        pose = self._config.camera.pose if self._config.camera.mount == "fixed" else None
        sight = sight_of(self._around.bin, np.array(pose.xyz)) if pose else None
        # A seal may peel while the part is still coming free of its neighbours.
        brisk = self._config.arm.brisk_lift and isinstance(self.tooling.gripper, ParallelGripper)
        brisk &= reaches(plan.grasp, LIES_FREE)
        # A part bound for a target may need a new plan on arrival, so the planner must stay free.
        sight = None if plan.delivery.placing else sight
        return plan_transfer(
            self._picks.with_carry_limit(plan.grasp), plan, self._around.world, sight, brisk
        )

    def _shortened(self, delivery: Delivery) -> Delivery:
        if delivery.withdraw or not isinstance(self.tooling.gripper, ParallelGripper):
            return delivery
        opening = min(self._grip.driver.finger_gap() + FALLING_ROOM, delivery.opening)
        return replace(delivery, opening=opening)

"""`cell/guide`: picks and calibration for a robot whose own program moves it."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import bin_picking.msg as msg
import bin_picking.srv as srv
from bin_picking.errors import CellError, InputError
from bin_picking.outcomes import Code
from bin_picking.ros.convert.messages import grasp_to_msg, pose_from_msg, pose_to_msg
from bin_picking.ros.runtime.node import CellNode
from bin_picking.ros.supervision.supervisor import Supervisor
from bin_picking.tasks.empty_bin import Attempt

if TYPE_CHECKING:
    from bin_picking.ros.drivers.camera import CameraDriver
    from bin_picking.tasks.guidance import Guide

_Steps, _Answer = srv.Guide.Request, srv.Guide.Response


class GuideService:
    """What only such a cell needs is imported at its first request."""

    def __init__(self, node: CellNode, supervisor: Supervisor) -> None:
        self._node, self._supervisor, self._board = node, supervisor, supervisor.board
        self._lock = threading.Lock()
        self._guide: Guide | None = None
        self._camera: CameraDriver | None = None
        node.create_service(srv.Guide, "~/guide", self._answer, callback_group=node.blocking)

    def _answer(self, request: Any, _: Any) -> Any:
        steps = {
            _Steps.TRIGGER: self._trigger,
            _Steps.NEXT: self._next,
            _Steps.DONE: lambda _: self._report(True),
            _Steps.FAILED: lambda _: self._report(False),
            _Steps.SAMPLE: lambda _: self._sample(request.flange),
            _Steps.SOLVE: lambda _: self._solve(),
        }
        try:
            if request.step not in steps:
                raise InputError(f"the steps are {', '.join(steps)}, not {request.step!r:.40}")
            with self._lock, self._supervisor.between_tasks() as recipe:
                answer = steps[request.step](recipe)
        except (CellError, InputError) as error:
            code = error.code
            return _Answer(outcome=msg.Outcome(code=code, message=str(error)))
        answer.outcome.code = Code.OK
        return answer

    def _guide_for(self, recipe: str) -> "Guide":
        from bin_picking.tasks.guidance import Guide

        guide, cell = self._guide, self._node.cell
        if not (guide and guide.name == recipe and guide.config is cell):
            if guide:
                guide.close()
            guide = self._guide = Guide(cell, recipe, self._supervisor.open_log)
        return guide

    def _trigger(self, recipe: str) -> Any:
        guide = self._guide_for(recipe)
        try:
            perception = self._supervisor.perception_for(recipe, None, lambda: guide.journal.policy)
            return _Answer(count=guide.trigger(perception))
        finally:
            self._board.update()

    def _next(self, recipe: str) -> Any:
        pick = self._guide_for(recipe).next_pick()
        grasp, above = grasp_to_msg(pick.grasp), pose_to_msg(pick.base_T_above)
        return _Answer(count=pick.left, grasp=[grasp], pose=[above])

    def _report(self, succeeded: bool) -> Any:
        """To the guide that gave the pick, though the recipe may have changed since."""
        guide = self._guide or self._guide_for(self._board.status.recipe)
        choice, outcome = guide.report(succeeded)
        number, policy = self._board.status.attempts + 1, guide.journal.chosen_by
        attempt = Attempt(number, choice.scene.scan.id, choice.grasp, outcome, {}, policy)
        self._board.announce(attempt, guide.name)
        return _Answer()

    def _sample(self, flange: Any) -> Any:
        from bin_picking.calibration.board import Board
        from bin_picking.calibration.samples import SampleFolder
        from bin_picking.ros.drivers.calibration_samples import board_picture
        from bin_picking.ros.drivers.camera import CameraDriver

        if not flange:
            raise InputError("a sample needs the flange's pose")
        cell = self._node.cell
        folder = SampleFolder.open_or_create(Path(cell.line.samples), cell.camera.mount, Board())
        self._camera = self._camera or CameraDriver(self._node, cell.camera, picture=True)
        picture, camera = board_picture(self._camera, cell.camera, folder.index.board)
        folder.add(picture, camera, pose_from_msg(flange[0]))
        return _Answer(count=len(folder.index.samples))

    def _solve(self) -> Any:
        from bin_picking.calibration.samples import SampleFolder

        result, _ = SampleFolder(Path(self._node.cell.line.samples)).solve()
        residuals = list(result.residuals.values())
        return _Answer(
            count=len(residuals),
            pose=[pose_to_msg(result.mount_T_camera)],
            residual=float(np.sqrt(np.mean(np.square(residuals)))),
        )

"""From a scene to the known parts in it, and their database's grasps."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Pose, make_pose, pose_from_quaternion, quaternion_of
from bin_picking.grasping.cad.database import database_for
from bin_picking.grasping.cad.part_grasps import grasps_on_parts
from bin_picking.grasping.grasp import GraspSet
from bin_picking.grasping.grippers import Gripper
from bin_picking.perception.poses.estimation import PoseEstimator, warm_up
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.example import example_scene
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.perception.views.survey import Survey
from bin_picking.settings.cad import CadConfig


class PartFinder:
    """For one recipe. It remembers the poses from scan to scan, and is warm once made."""

    def __init__(self, cad: CadConfig, gripper: Gripper) -> None:
        self._cad, self._gripper = cad, gripper
        self._model = load_part_model(Path(cad.mesh), cad.scale)
        self._database = database_for(cad, gripper)
        self._estimator = PoseEstimator(self._model)
        warm_up()
        scene = example_scene()
        assert scene.bin
        lying = PartPose(scene.bin.base_T_bin @ make_pose(-self._model.mesh.bounds[0]), 1.0, 1.0)
        grasps_on_parts(scene, [lying], self._model, self._database, gripper)

    def find(
        self, scene: Scene, survey: Survey | None, recorded: list[PartPose] | None = None
    ) -> tuple[list[PartPose], GraspSet]:
        """With `recorded` poses there is no search: those that fit the scan are taken."""
        if scene.status is not Status.OK:
            return [], GraspSet(scene.scan.id, scene.status)
        with suppress(InputError):  # The earlier one stays in use, and the ranking says why.
            self._database = database_for(self._cad, self._gripper)
        if recorded is None:
            poses = self._estimator.locate(scene.scan, scene.bin, survey)
        else:
            poses = self._estimator.confirm(recorded, scene.scan, scene.bin, survey)
        poses = [replace(one, base_T_part=_as_sent(one.base_T_part)) for one in poses]
        found = grasps_on_parts(scene, poses, self._model, self._database, self._gripper)
        return poses, _without_guesses(found, poses) if self._cad.target else found


def _as_sent(pose: Pose) -> Pose:
    """The same before and after a message, whose rounding could break a tie between twin grasps."""
    return pose_from_quaternion(pose[:3, 3], quaternion_of(pose)).round(11)


def _without_guesses(found: GraspSet, poses: list[PartPose]) -> GraspSet:
    """A grasp that carries no pose cannot go to the target, whoever sends it to the arm."""
    guesses = {one.base_T_part.tobytes() for one in poses if one.is_ambiguous}
    grasps = [
        replace(grasp, base_T_part=None)
        if grasp.base_T_part is not None and grasp.base_T_part.tobytes() in guesses
        else grasp
        for grasp in found.grasps
    ]
    return replace(found, grasps=tuple(grasps))

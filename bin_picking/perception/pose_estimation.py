"""Finding the poses of a known part in scans (Harada et al. 2018, section V)."""

import numpy as np
import trimesh

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Pose, invert
from bin_picking.geometry.scan import Scan
from bin_picking.perception.example import example_scan
from bin_picking.perception.matching.search import Search
from bin_picking.perception.matching.segments import sample
from bin_picking.perception.matching.surface import surface_of
from bin_picking.perception.part_model import PartModel
from bin_picking.perception.part_pose import PartPose
from bin_picking.perception.survey import Survey

_ROUNDS = ((0.04, 600), (0.08, 1200), (0.2, 2400))  # The share of the samples that vote, and most.


class PoseEstimator:
    def __init__(self, model: PartModel) -> None:
        self.model = model
        self._poses: list[Pose] = []  # base_T_body, from the last scan.

    def locate(
        self, scan: Scan, bin: Bin | None = None, survey: Survey | None = None
    ) -> list[PartPose]:
        """The parts in the scan, best first; only those in the bin, if one is given."""
        template = self.model.template
        surface = surface_of(scan, template.diameter, bin, survey and survey.points)
        if surface is None:
            return []
        samples = sample(surface, template.table.step, template.diameter, bin is None)
        search = Search(template, surface, samples)
        for pose in self._poses:
            search.recall(invert(scan.base_T_camera) @ pose)
        rng = np.random.default_rng(0)
        for share, most in _ROUNDS:
            free = np.flatnonzero(search.is_unexplained() & ~samples.is_outline)
            seeds = rng.permutation(free)[: min(most, int(share * len(free)) + 10)]
            search.explore(seeds, 30)
        found = search.results()
        self._poses = [scan.base_T_camera @ one.camera_T_body for one in found]
        body_T_mesh = invert(template.mesh_T_body)
        return [
            PartPose(pose @ body_T_mesh, one.score, one.visible)
            for pose, one in zip(self._poses, found, strict=True)
        ]


def warm_up() -> None:
    """Compile or load the kernels, so that the first scan is as quick as the rest."""
    model = PartModel(trimesh.creation.box((0.078, 0.059, 0.01)))
    model.near_surface(np.zeros((1, 3)), 0.001)
    PoseEstimator(model).locate(*example_scan())

"""Finding the poses of a known part in scans (Harada et al. 2018, section V)."""

import math
from dataclasses import dataclass

import numpy as np
import trimesh

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.poses.matching.search import Search
from bin_picking.perception.poses.matching.segments import Samples, sample
from bin_picking.perception.poses.matching.supports import faces_of
from bin_picking.perception.poses.matching.surface import (
    Surface,
    pixels_of,
    strides_for,
    surface_of,
)
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.example import example_scan
from bin_picking.perception.views.survey import Survey

# The share of the unexplained samples that vote, the most that do, and the poses that may fail.
_ROUNDS = ((0.03, 500, 15), (0.1, 1200, 30), (0.3, 2500, 45))
_FEWEST_SEEDS = 15
_MOST_REPEATS = 4  # Of the last round, while it still finds parts.
_ADOPTED = 0.75  # Its poses must score this, as at a coarse scale many things look alike.
_EXPLAINED = 0.6  # With a smaller share of the pixels explained, a coarse search follows.
_NEW_VIEW = 0.02  # Metres by which the camera must move to show anything more.
_CHANGED = 0.2  # The share of a segment that must differ from the last scan.


@dataclass(frozen=True, eq=False)
class _Memory:
    base_T_camera: Pose
    surface: Surface
    parts: list[tuple[Pose, float, bool]]  # base_T_body, its support, and whether it is ambiguous.


class PoseEstimator:
    """For one part and one bin. It remembers the last scan, and searches only what has changed."""

    def __init__(self, model: PartModel) -> None:
        self.model = model
        self._last: _Memory | None = None

    def locate(
        self, scan: Scan, bin: Bin | None = None, survey: Survey | None = None
    ) -> list[PartPose]:
        """The parts in the scan, best first; only those in the bin, if one is given."""
        template, camera_T_base = self.model.template, invert(scan.base_T_camera)
        fine, *coarse = strides_for(scan, template.diameter, template.area)
        if (search := self._search_in(scan, fine, bin, survey)) is None:
            return []
        if bin and bin.is_table and not scan.further_look:
            self._last = None  # The next part is put down on a table just where the last one lay.
        if self._last:
            is_new_view = (
                math.dist(self._last.base_T_camera[:3, 3], scan.base_T_camera[:3, 3]) > _NEW_VIEW
            )
            for pose, support, is_ambiguous in self._last.parts:
                # No pose has an infinite support, so a guess is put in question.
                support = math.inf if is_ambiguous and is_new_view else support
                search.recall(camera_T_base @ pose, support, is_ambiguous)
        # With nothing in hand, look everywhere: a part that was missed must not stay missed.
        is_wanted = self._changes(scan, search.samples) | search.is_in_question()
        is_wanted |= not search.likely
        self._explore(search, is_wanted)
        # What is left in a bin is more of the same. Elsewhere it is other things, and one sure
        # pose shows that the sensor is sharp enough.
        is_in_bin = bool(bin and not bin.is_table)
        is_left = search.explained < _EXPLAINED if is_in_bin else search.explained == 0
        if (
            coarse
            and is_left
            and is_wanted.any()
            and (rough := self._search_in(scan, coarse[0], bin, None))
        ):
            self._explore(rough, np.ones(len(rough.samples.cloud), bool))
            search.adopt(
                np.array(
                    [one.camera_T_body for one in rough.results(False) if one.score > _ADOPTED]
                )
            )

        found = search.results(is_in_bin)
        parts = [
            (scan.base_T_camera @ one.camera_T_body, one.support, search.is_ambiguous(one))
            for one in found
        ]
        self._last = _Memory(scan.base_T_camera, search.surface, parts)
        body_T_mesh = invert(template.mesh_T_body)
        return [
            PartPose(pose @ body_T_mesh, one.score, one.visible, is_ambiguous)
            for (pose, _, is_ambiguous), one in zip(parts, found, strict=True)
        ]

    def confirm(
        self, poses: list[PartPose], scan: Scan, bin: Bin | None, survey: Survey | None
    ) -> list[PartPose]:
        """Those of the poses, found with the help of other scans, that this scan bears out."""
        template, camera_T_base = self.model.template, invert(scan.base_T_camera)
        stride = strides_for(scan, template.diameter, template.area)[0]
        if (search := self._search_in(scan, stride, bin, survey)) is None:
            return []
        return [
            one
            for one in poses
            if search.bears_out(camera_T_base @ one.base_T_part @ template.mesh_T_body)
        ]

    def _search_in(
        self, scan: Scan, stride: int, bin: Bin | None, survey: Survey | None
    ) -> Search | None:
        template, known = self.model.template, survey.points if survey else None
        if (surface := surface_of(scan, template.diameter, stride, bin, known)) is None:
            return None
        faces = faces_of(bin, invert(scan.base_T_camera) @ bin.base_T_bin) if bin else None
        return Search(
            template, surface, sample(surface, template.table.step, template.diameter, faces)
        )

    def _explore(self, search: Search, is_wanted: Array) -> None:
        """In rounds, so that the parts that are easily found are out of the way of the others."""
        rng, samples = np.random.default_rng(0), search.samples
        # Small segments get more than their share of seeds, and those too large for a part less.
        size = samples.segment_areas / self.model.template.area
        chance = 1 / np.sqrt(np.clip(size, 0.05, 20))
        for number, (share, most, failures) in enumerate(_ROUNDS + _ROUNDS[-1:] * _MOST_REPEATS):
            before = search.likely
            free = np.flatnonzero(search.is_unexplained() & is_wanted & ~samples.is_outline)
            if len(free) == 0:
                return
            count = min(most, int(share * len(free)) + _FEWEST_SEEDS, len(free))
            seeds = rng.choice(free, count, replace=False, p=chance[free] / chance[free].sum())
            search.explore(seeds, min(failures, 2 + count // 6))
            if number >= len(_ROUNDS) - 1 and search.likely == before:
                break
        search.try_stripes()

    def _changes(self, scan: Scan, samples: Samples) -> Array:
        """Which samples are in a segment that the last scan did not show as it is now."""
        if self._last is None:
            return np.ones(len(samples.cloud), bool)
        then = self._last.surface
        then_T_now = invert(self._last.base_T_camera) @ scan.base_T_camera
        points = transform_points(then_T_now, samples.cloud[:, :3])
        rows, columns, is_in_view = pixels_of(then, points)
        gap = abs(then.oriented[rows, columns, 2] - points[:, 2])
        differs = ~(is_in_view & (gap < 1.5 * then.tolerance[rows, columns]))
        segments, on_surface = samples.segments + 1, ~samples.is_outline
        changed, sizes = (np.bincount(segments, on_surface & one) for one in (differs, True))
        # One part may be a small share of a segment that holds many.
        return np.asarray((changed > np.minimum(_CHANGED * sizes, 20) + 2)[segments])


def warm_up() -> None:
    """Compile or load the kernels, so that the first scan is as quick as the rest."""
    model = PartModel(trimesh.creation.box((0.078, 0.059, 0.01)))
    model.near_surface(np.zeros((1, 3)), 0.001)
    PoseEstimator(model).locate(*example_scan())

"""How well and how fast parts are located: in simulated piles, and planted in real scans."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import trimesh
from numpy.random import Generator

from bin_picking.geometry.poses import (
    Array,
    Pose,
    invert,
    make_pose,
    pose_from_rpy,
    transform_points,
)
from bin_picking.geometry.scan import Scan
from bin_picking.lab.experiments.planting import plant
from bin_picking.lab.pile_scans import TIGHT_BIN
from bin_picking.perception.poses.estimation import PoseEstimator
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.perception.scene.segmentation import segment
from bin_picking.perception.views.planning import ViewPlanner
from bin_picking.settings.views import ViewsConfig
from bin_picking.sim.parts.library import Part, draw_parts, seeded
from bin_picking.sim.parts.shapes import triangles_of
from bin_picking.sim.pile import pour
from bin_picking.sim.sensors.depth import VGA, DepthSensor

WELL_SEEN = 0.7  # The share of a part that must be visible for it to count.
EXACT = (0.002, math.radians(5))
_ROUGH_SHIFT, _ROUGH_ANGLE = 0.1, math.radians(15)  # The shift is in diameters.
_MOST_TILT, _DISTANCE = 0.35, 0.545
_LEAST_VISIBLE = 0.4  # Of a planted part.


@dataclass
class Record:
    """Of one part. Errors are (metres, radians), of the parts that count as found."""

    counts: Counter[str] = field(default_factory=Counter)
    errors: list[Array] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    seconds_unchanged: list[float] = field(default_factory=list)


def in_piles(name: str, count: int, seeds: Sequence[int], tuning: bool, looks: int = 0) -> Record:
    """Each pile is scanned twice from one place, with fresh noise, and the first scan is judged.

    While a pose is ambiguous, up to `looks` planned views follow, and the last of them is judged.
    """
    record = Record()
    for seed in seeds:
        rng = seeded(seed, tuning)
        parts = draw_parts(name, count, rng, tuning)
        model, truths = _model_of(parts[0]), pour(parts, TIGHT_BIN, rng)
        tilt = pose_from_rpy((0, 0, 0), (math.pi + rng.uniform(-_MOST_TILT, _MOST_TILT), 0, 0))
        view = TIGHT_BIN.base_T_bin @ tilt @ make_pose((0, 0, -_DISTANCE))
        surfaces = [transform_points(truth, parts[0].surface) for truth in truths]
        surfaces.append(triangles_of(TIGHT_BIN.solids()))
        estimator, (scene, shown) = PoseEstimator(model), _look(surfaces, view, rng)
        found = _timed(estimator, scene, record.seconds)
        _timed(estimator, _look(surfaces, view, rng)[0], record.seconds_unchanged)
        sizes = [_size_alone(parts[0], scene.scan, truth) for truth in truths]
        visible = np.bincount(shown.ravel() + 1, minlength=count + 1)[1 : count + 1] / sizes

        planner = ViewPlanner(TIGHT_BIN, ViewsConfig(distances=(_DISTANCE,)))
        planner.add(scene)
        for _ in range(looks):
            if not (any(one.is_ambiguous for one in found) and (views := planner.next_views())):
                break
            scene = _look(surfaces, views[0], rng, further=True)[0]
            found = estimator.locate(scene.scan, scene.bin, planner.add(scene))
            record.counts.update(looks=1)
        _judge(record, model, found, truths, visible >= WELL_SEEN)
    return record


def _look(
    surfaces: Sequence[Array], base_T_camera: Pose, rng: Generator, further: bool = False
) -> tuple[Scene, Array]:
    """With the surface that is truly in each pixel."""
    depth, shown = DepthSensor().measure(surfaces, base_T_camera, rng)
    return segment(Scan(depth, VGA, base_T_camera, further_look=further), TIGHT_BIN), shown


def _timed(estimator: PoseEstimator, scene: Scene, seconds: list[float]) -> list[PartPose]:
    began = time.process_time()
    found = estimator.locate(scene.scan, scene.bin)
    seconds.append(time.process_time() - began)
    return found


def in_scans(
    name: str, size: float | None, scans: Sequence[Scan], seeds: Sequence[int], tuning: bool
) -> Record:
    """Each seed plants the part in one of the scans, which is also searched as it is."""
    record = Record()
    for seed in seeds:
        rng, empty = (
            seeded(seed, tuning),
            replace(scans[seed % len(scans)], base_T_camera=np.eye(4)),
        )
        model = _model_of(draw_parts(name, 1, rng, tuning)[0], size)
        scan, truth, visible = plant(empty, model, rng, _LEAST_VISIBLE)
        began = time.process_time()
        found = PoseEstimator(model).locate(scan)
        record.seconds.append(time.process_time() - began)
        errors = _errors(model, found, [truth])[:, 0]
        is_true = _is_roughly_right(model, errors)
        is_first, is_well_seen = int(is_true[:1].sum()), int(visible >= WELL_SEEN)
        record.errors += list(errors[:is_first])
        record.counts.update(
            parts=is_well_seen,
            found=is_well_seen * is_first,
            covered_parts=1 - is_well_seen,
            covered_found=(1 - is_well_seen) * is_first,
            poses=len(found),
            false=int((~is_true).sum()),
            false_in_detail=sum(
                _differs_in_detail(model, one.base_T_part, truth)
                for one in compress(found, ~is_true)
            ),
            scans_without=1,
            false_alarms=int(bool(PoseEstimator(model).locate(empty))),
        )
    return record


def _model_of(part: Part, size: float | None = None) -> PartModel:
    triangles = part.surface * (size / part.extents.max() if size else 1)
    return PartModel(trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles)))


def _size_alone(part: Part, scan: Scan, base_T_part: Pose) -> int:
    """The pixels that it would fill with nothing in front."""
    part_T_camera, camera = invert(base_T_part) @ scan.base_T_camera, scan.camera
    pixels = camera.project(transform_points(invert(part_T_camera), part.surface))
    (left, top), (right, bottom) = pixels.min(0).clip(0).astype(int), pixels.max(0).astype(int)
    rays = camera.rays()[top : bottom + 2, left : right + 2].reshape(-1, 2)
    directions = np.column_stack([rays, np.ones(len(rays))]) @ part_T_camera[:3, :3].T
    return max(1, int((part.caster.cast(part_T_camera[:3, 3], directions).triangle >= 0).sum()))


def _errors(model: PartModel, found: Sequence[PartPose], truths: Sequence[Pose]) -> Array:
    errors = [model.symmetries.error(one.base_T_part, truth) for one in found for truth in truths]
    return np.reshape(errors, (len(found), len(truths), 2))


def _is_roughly_right(model: PartModel, errors: Array) -> Array:
    return np.asarray((errors < (_ROUGH_SHIFT * model.diameter, _ROUGH_ANGLE)).all(axis=-1))


def _judge(
    record: Record,
    model: PartModel,
    found: Sequence[PartPose],
    truths: Sequence[Pose],
    counts: Array,
) -> None:
    errors = _errors(model, found, truths)
    is_exact = np.asarray((errors < EXACT).all(axis=2))
    record.errors += list(errors[is_exact & counts])
    record.counts.update(
        parts=int(counts.sum()),
        found=int((is_exact.any(axis=0) & counts).sum()),
        covered_parts=int((~counts).sum()),
        covered_found=int((is_exact.any(axis=0) & ~counts).sum()),
        poses=len(found),
        false=len(found) - int(is_exact.any(axis=0).sum()),
        ambiguous=sum(one.is_ambiguous for one in found),
        false_and_ambiguous=sum(
            one.is_ambiguous for one in compress(found, is_exact.sum(axis=1) == 0)
        ),
        false_in_detail=sum(
            _differs_in_detail(model, one.base_T_part, truths[int(errors[index, :, 0].argmin())])
            for index, one in enumerate(found)
            if not is_exact[index].any()
        ),
    )


def _differs_in_detail(model: PartModel, pose: Pose, truth: Pose) -> bool:
    """Whether nine tenths of the surface is still within 2% of the diameter of the true one."""
    points = model.template.field.surface[:2000, :3]
    points = transform_points(invert(truth) @ pose @ model.template.mesh_T_body, points)
    return bool(model.near_surface(points, 0.02 * model.diameter).mean() > 0.9)

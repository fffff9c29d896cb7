"""The poses of a part in a scan of which nothing else is known."""

import math
from concurrent.futures import ThreadPoolExecutor

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.poses.estimation import PoseEstimator
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Roi
from bin_picking.perception.scene.segmentation import find_scenes


def locate_parts(scan: Scan, model: PartModel, roi: Roi | None = None) -> list[PartPose]:
    """In every bin in view, or on the table; best first. Their middles appear within `roi`."""
    scenes = find_scenes(scan, roi)
    # A hollow or a face that the part could not lie in may be the part itself.
    places: list[tuple[Scan, Bin | None]] = [
        (scene.scan, scene.bin)
        for scene in scenes
        if scene.bin and math.hypot(*scene.bin.size[:2]) > 1.2 * model.diameter
    ] or [(scan, None)]
    with ThreadPoolExecutor() as pool:
        found = pool.map(lambda place: PoseEstimator(model).locate(*place), places)
    poses = [pose for some in found for pose in some if _appears_in(roi, pose, scan, model)]
    return sorted(poses, key=lambda pose: -pose.score)


def _appears_in(roi: Roi | None, pose: PartPose, scan: Scan, model: PartModel) -> bool:
    if roi is None:
        return True
    middle = transform_points(invert(scan.base_T_camera) @ pose.base_T_part, model.mesh.centroid)
    u, v = scan.camera.project(middle)[0] + 0.5
    return bool(roi[0] <= u < roi[2] and roi[1] <= v < roi[3])

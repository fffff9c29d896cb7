"""Planting a part in a real scan, with the faults of a consumer depth camera."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.sim.sensors.rays import RayCaster

# At 1 m, as for a first Kinect. They grow with the square of the range.
_NOISE, _BIAS, _QUANTUM = 0.0015, 0.002, 0.0029
_RAGGED = 1.0  # Pixels by which edges wander. They are also a pixel too wide.
_GRAZING = 0.25  # The cosine below which readings are lost.
_SHADOW = 3  # Pixels.
_ON_SUPPORT = 0.005
_TRIES = 300


def plant(
    scan: Scan, model: PartModel, rng: Generator, least_visible: float
) -> tuple[Scan, Pose, float]:
    """The scan with the part on its largest plane; camera_T_part; and the share that is visible.

    The part touches the plane in any attitude, and passes through nothing that the scan shows.
    """
    cloud = scan.camera.unproject(scan.depth)[::3, ::3]
    cloud = cloud[np.isfinite(cloud[..., 2])]
    up, level = _support(cloud, rng)
    heights = cloud @ up - level
    places = cloud[heights > -_ON_SUPPORT]
    clutter = cloud[heights > 2 * _ON_SUPPORT]
    rays = np.dstack([scan.camera.rays(), np.ones(scan.depth.shape)])
    caster = RayCaster([model.mesh.triangles])
    for _ in range(_TRIES):
        rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
        centre = rng.choice(places) + rng.normal(0, model.diameter / 2, 3)
        pose = make_pose(centre - rotation @ model.mesh.centroid, rotation)
        pose[:3, 3] += up * (level - (transform_points(pose, model.mesh.vertices) @ up).min())
        pixels = scan.camera.project(transform_points(pose, model.mesh.vertices))
        if (pixels < 0).any() or (pixels >= scan.depth.shape[::-1]).any():
            continue
        part_T_camera = invert(pose)
        if model.near_surface(transform_points(part_T_camera, clutter), 0.002).sum() > 3:
            continue
        (left, top), (right, bottom) = pixels.min(0).astype(int), pixels.max(0).astype(int)
        window = np.s_[max(top - 8, 0) : bottom + 8, max(left - 8, 0) : right + 8]
        directions, behind = (rays[window] @ rotation).reshape(-1, 3), scan.depth[window]
        hits = caster.cast(part_T_camera[:3, 3], directions)
        depth = hits.distance.reshape(behind.shape)
        visible = (np.isfinite(depth) & ~(behind < depth)).sum() / max(np.isfinite(depth).sum(), 1)
        if visible >= least_visible:
            facing = (caster.normals(hits) * directions).sum(1) / np.linalg.norm(directions, axis=1)
            planted = scan.depth.copy()
            planted[window] = _as_sensed(depth, abs(facing).reshape(depth.shape), behind, rng)
            return replace(scan, depth=planted), pose, float(visible)
    raise InputError("the scan has no clear place for the part; give one with more of a table")


def _support(cloud: Array, rng: Generator) -> tuple[Array, float]:
    """The largest plane: its normal, towards the camera, and its level along that."""
    if len(cloud) < 100:
        raise InputError("the scan has too few readings to plant a part in")
    a, b, c = rng.choice(cloud, (3, 100))
    normals = np.cross(b - a, c - a)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    is_on = abs(cloud[::5] @ normals.T - (a * normals).sum(axis=1)) < _ON_SUPPORT
    members = cloud[::5][is_on[:, (is_on.sum(axis=0) * normals.any(axis=1)).argmax()]]
    up = np.linalg.eigh(np.cov(members.T))[1][:, 0]
    up *= -np.sign(members.mean(axis=0) @ up)
    return up, float(members.mean(axis=0) @ up)


def _as_sensed(depth: Array, facing: Array, behind: Array, rng: Generator) -> Array:
    def smooth(width: float) -> Array:
        field = cv2.GaussianBlur(rng.standard_normal(depth.shape, np.float32), (0, 0), width)
        return np.asarray(field / np.sqrt(np.square(field).mean()))

    far = np.float32(100)
    depth = np.minimum(depth, far)
    depth = np.where(depth < far, depth, cv2.erode(depth, np.ones((3, 3), np.uint8)))
    is_lost = (facing > 0) & (facing < _GRAZING * (1 + 0.4 * smooth(2)))
    u, v = (along + _RAGGED * smooth(2) for along in np.indices(depth.shape, np.float32)[::-1])
    depth = cv2.remap(cv2.medianBlur(depth, 5), u, v, cv2.INTER_NEAREST, None, cv2.BORDER_REPLICATE)
    is_part = (depth < far) & ~(behind < depth)
    inverse = 1 / depth + _NOISE * smooth(1.5) + _BIAS * smooth(15)
    sensed = 1 / np.maximum(np.rint(inverse / _QUANTUM) * _QUANTUM, 1 / far)
    in_shadow = np.roll(np.where(is_part, depth, far), -_SHADOW, axis=1) < behind - 0.03
    sensed = np.where(is_part, sensed, np.where(in_shadow, np.nan, behind))
    return np.where(is_part & is_lost, np.nan, sensed.round(3))

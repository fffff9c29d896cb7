"""Colour pictures of the cell, by ray casting: what stands still is drawn once, and kept."""

import cv2
import numpy as np

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points
from bin_picking.geometry.solids import Cylinder
from bin_picking.sim.parts.shapes import shape_of, triangles_of
from bin_picking.sim.physics import body_pose
from bin_picking.sim.sensors.rays import Hits, RayCaster
from bin_picking.sim.world import Role, World

_CAMERA = Camera(640, 480, 900.0, 900.0, 319.5, 239.5)
_EYE = np.array([0.74, 0.30, 0.60]) / np.linalg.norm([0.74, 0.30, 0.60])  # From the cell's middle.
_LIGHT = np.array([0.35, -0.30, 0.89])
_SHADOW_STRIDE = 3
_SKY, _TABLE, _TRAY, _BIN = (238, 241, 245), (214, 216, 220), (120, 170, 135), (70, 115, 175)
_SHELL, _JOINT, _PALM, _FINGER = (240, 240, 242), (90, 150, 205), (70, 74, 82), (240, 140, 40)
_PARTS = ((232, 180, 60), (215, 90, 70), (235, 235, 230), (130, 200, 110), (200, 130, 210))


class Painter:
    """Draws the world with its bodies in any poses. It never reads the running simulation again."""

    def __init__(self, world: World) -> None:
        model = world.model
        overhead = max(bin.base_T_bin[2, 3] for bin in world.bins.values()) + 0.8
        still: list[tuple[Array, tuple[int, int, int]]] = []
        self._moving = [
            (body, part.surface, _PARTS[index % len(_PARTS)])
            for index, (body, part) in enumerate(zip(world.part_bodies, world.parts, strict=True))
        ]
        for geom in np.flatnonzero(world.roles != Role.PART).tolist():
            body, triangles = model.geom_bodyid[geom], triangles_of([shape_of(model, geom)])
            if model.body_weldid[body] == 0:
                placed = transform_points(body_pose(world.data, body), triangles)
                if placed[..., 2].min() < overhead:  # Or else only its shadow would be in view.
                    still.append((placed, _colour(world, geom)))
            else:
                self._moving.append((body, triangles, _colour(world, geom)))

        self._camera_T_base = invert(_viewpoint(world))
        self._light = self._camera_T_base[:3, :3] @ _LIGHT
        self._rays = np.dstack([_CAMERA.rays(), np.ones(_CAMERA.rays().shape[:2], np.float32)])
        self._still = [transform_points(self._camera_T_base, surface) for surface, _ in still]
        self._colours = np.array(
            [*(colour for *_, colour in self._moving), *(colour for _, colour in still)], np.float32
        )
        self._paint_backdrop()

    def paint(self, base_T_bodies: Array) -> Array:
        """An RGB picture. `base_T_bodies` is (bodies, 4, 4)."""
        surfaces = [
            transform_points(self._camera_T_base @ base_T_bodies[body], triangles)
            for body, triangles, _ in self._moving
        ]
        scene = RayCaster(surfaces + self._still)
        shaded = np.isfinite(scene.cast(self._ground, self._light).distance) & self._solid
        shade = shaded.reshape(self._rays[::_SHADOW_STRIDE, ::_SHADOW_STRIDE].shape[:2])
        light = cv2.blur((255 - 55 * shade).astype(np.uint8), (3, 3))
        light = cv2.resize(light, (_CAMERA.width, _CAMERA.height))
        picture = cv2.multiply(self._backdrop, cv2.merge([light] * 3), scale=1 / 255)

        pixels = np.flatnonzero(_silhouettes(surfaces))
        rays = self._rays.reshape(-1, 3)[pixels]
        hits = scene.cast(np.zeros(3), rays)
        moving = (hits.surface >= 0) & (hits.surface < len(surfaces))
        picture.reshape(-1, 3)[pixels[moving]] = self._shade(scene, hits, rays)[moving]
        return cv2.GaussianBlur(picture, (3, 3), 0.55)  # Against jagged edges.

    def _paint_backdrop(self) -> None:
        scene = RayCaster([np.empty((0, 3, 3))] * len(self._moving) + self._still)
        rays = self._rays.reshape(-1, 3)
        hits = scene.cast(np.zeros(3), rays)
        colours = np.where(hits.surface[:, None] < 0, _SKY, self._shade(scene, hits, rays))
        self._backdrop = colours.astype(np.uint8).reshape(self._rays.shape)
        coarse = np.s_[::_SHADOW_STRIDE, ::_SHADOW_STRIDE]
        depth = hits.distance.reshape(self._rays.shape[:2])[coarse].ravel()
        self._solid = np.isfinite(depth)
        self._ground = self._rays[coarse].reshape(-1, 3) * (depth.clip(0, 100)[:, None] - 0.001)

    def _shade(self, scene: RayCaster, hits: Hits, rays: Array) -> Array:
        normals = scene.normals(hits)
        away = np.einsum("ij,ij->i", normals, rays)
        lit = np.maximum(-np.sign(away) * (normals @ self._light), 0)
        return np.asarray(
            self._colours[hits.surface]
            * np.minimum(0.42 + 0.42 * lit + 0.3 * abs(away), 1)[:, None]
        )


def _silhouettes(surfaces: list[Array]) -> Array:
    mask = np.zeros((_CAMERA.height, _CAMERA.width), np.uint8)
    for surface in surfaces:
        if surface[..., 2].min() > 0.01:
            corners = _CAMERA.project(surface).astype(np.int32)
            cv2.fillConvexPoly(mask, cv2.convexHull(corners), (1,))
    return cv2.dilate(mask, np.ones((3, 3), np.uint8))


def _viewpoint(world: World) -> Pose:
    """base_T_camera, looking at the arm, the bins and the places from above and in front."""
    links = world.arm_model.link_poses(world.arm_model.home)
    joints = np.array([links[joint.child][:3, 3] for joint in world.arm_model.joints])
    spots = np.array(
        [
            (0.0, 0.0, 0.0),
            *joints,
            *(solid.pose[:3, 3] for bin in world.bins.values() for solid in bin.solids()),
            *((*bin.base_T_bin[:2, 3], joints[:, 2].max()) for bin in world.bins.values()),
            *(recipe.place.xyz for recipe in world.config.recipes.values()),
        ]
    )
    middle = (spots.min(axis=0) + spots.max(axis=0)) / 2
    right = np.cross((0, 0, 1), _EYE) / np.hypot(*_EYE[:2])
    axes = np.column_stack([right, np.cross(right, _EYE), -_EYE])
    x, y, z = ((spots - middle) @ axes).T
    margin = 0.14
    distance = max(
        ((abs(x) + margin) * _CAMERA.fx / _CAMERA.cx - z).max(),
        ((abs(y) + margin) * _CAMERA.fy / _CAMERA.cy - z).max(),
    )
    return make_pose(middle + distance * _EYE, axes)


def _colour(world: World, geom: int) -> tuple[int, int, int]:
    shape, role = shape_of(world.model, geom), world.roles[geom]
    if role == Role.FIXTURE:
        return _TABLE if world.model.geom_size[geom].max() > 0.2 else _TRAY
    if role == Role.ARM:
        return _JOINT if isinstance(shape, Cylinder) and shape.length < 3 * shape.radius else _SHELL
    return {Role.BIN: _BIN, Role.PALM: _PALM, Role.FINGER: _FINGER}[role]

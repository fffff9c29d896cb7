"""The checkout's colour camera. Rays are cast sparsely at the scene, and densely at the labels."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.sim.parts.groceries import Grocery
from bin_picking.sim.parts.labels import DOTS, print_label
from bin_picking.sim.sensors.rays import Hits, RayCaster
from bin_picking.sim.world import World

LENS = Camera(1280, 960, 1900.0, 1900.0, 639.5, 479.5)
_STRIDE = 8  # Pixels to a ray, away from the labels.
_BLUR = 0.7  # Pixels, in focus.
_APERTURE = 0.002  # Its diameter. It blurs a label that is nearer or further than the focus.
_NOISE = 3.0  # Grey levels.
_LIGHT = np.array([0.3, -0.5, -0.81])  # Towards the lamp, in the camera's frame.
_WALL, _MACHINE = (190, 195, 200), (110, 112, 118)


class ColourCamera:
    def __init__(self, world: World, items: Sequence[Grocery], rng: Generator) -> None:
        assert world.config.checkout
        self._world, self._items, self._rng = world, items, rng
        self._camera_T_base = invert(world.config.checkout.camera.pose.matrix())
        self._focus = world.config.checkout.distance
        self._rays = np.dstack([LENS.rays(), np.ones((LENS.height, LENS.width), np.float32)])
        # Each frame takes its noise from a different place in this.
        self._grain = rng.normal(0, _NOISE, self._rays.size + 2**16).round().astype(np.int8)

    def picture(self) -> Array:
        """RGB, 8 bits."""
        return self.expose()()

    def expose(self) -> Callable[[], Array]:
        """Note the scene as it is now. The slow rest needs the world no more, and is returned."""
        surfaces = self._world.surfaces()
        poses = [self._camera_T_base @ self._world.part_pose(i) for i in range(len(self._items))]
        return lambda: self._develop(surfaces, poses)

    def _develop(self, surfaces: list[Array], poses: list[Pose]) -> Array:
        scene = RayCaster([transform_points(self._camera_T_base, each) for each in surfaces])
        others = [_MACHINE] * (len(surfaces) - len(self._items))
        colours = np.array([*(item.colour for item in self._items), *others, _WALL], np.float32)
        sparse = self._rays[_STRIDE // 2 :: _STRIDE, _STRIDE // 2 :: _STRIDE]
        hits = scene.cast(np.zeros(3), sparse.reshape(-1, 3))
        shaded = colours[hits.surface] * _lighting(scene, hits, sparse.reshape(-1, 3))
        picture = cv2.resize(
            shaded.reshape(sparse.shape).astype(np.uint8), (LENS.width, LENS.height)
        )
        for index, pose in enumerate(poses):
            self._paint_label(picture, scene, colours, index, pose)
        start = self._rng.integers(2**16)
        grain = self._grain[start : start + picture.size].reshape(picture.shape)
        return np.asarray(cv2.add(picture, grain, dtype=cv2.CV_8U))

    def _paint_label(
        self, picture: Array, scene: RayCaster, colours: Array, index: int, camera_T_item: Pose
    ) -> None:
        """Whatever a ray meets first hides the label: a finger, or the item itself."""
        item = self._items[index]
        if item.sticker is None:
            return
        corners = transform_points(camera_T_item, item.sticker.bounds())
        pose = camera_T_item @ item.sticker.item_T_sticker
        turned_away = pose[:3, 2] @ pose[:3, 3] / np.linalg.norm(pose[:3, 3]) < -0.3
        if corners[:, 2].min() < 0.02 or turned_away:
            return
        pixels, size = LENS.project(corners), (LENS.width, LENS.height)
        left, top = np.clip(pixels.min(axis=0) - _STRIDE, 0, size).astype(int)
        right, bottom = np.clip(pixels.max(axis=0) + _STRIDE, 0, size).astype(int)
        if left == right or top == bottom:
            return
        shape, rays = (
            (bottom - top, right - left),
            self._rays[top:bottom, left:right].reshape(-1, 3),
        )
        hits = scene.cast(np.zeros(3), rays)
        points = transform_points(invert(camera_T_item), rays * hits.distance.clip(0, 9)[:, None])
        at, on_label = item.sticker.modules_at(points)
        on_label &= hits.surface == index

        # The print is smoothed over a pixel's footprint, as one ray a pixel would alias.
        footprint = pose[2, 3] / LENS.fx / item.sticker.module * DOTS
        print_ = cv2.GaussianBlur(print_label(item.code), (0, 0), 0.35 * footprint)
        dots = (at * DOTS - 0.5).astype(np.float32).reshape(*shape, 2)
        ink = cv2.remap(print_, dots, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        patch = np.where(on_label[:, None], ink.reshape(-1, 1), colours[hits.surface])
        patch = (patch * _lighting(scene, hits, rays)).reshape(*shape, 3).astype(np.float32)
        defocus = LENS.fx * _APERTURE * abs(1 / pose[2, 3] - 1 / self._focus) / 4
        picture[top:bottom, left:right] = cv2.GaussianBlur(patch, (0, 0), np.hypot(_BLUR, defocus))


def _lighting(scene: RayCaster, hits: Hits, rays: Array) -> Array:
    normals = scene.normals(hits)
    towards = -np.sign(np.einsum("ij,ij->i", normals, rays))
    return np.asarray(0.45 + 0.55 * np.maximum(towards * (normals @ _LIGHT), 0))[:, None]

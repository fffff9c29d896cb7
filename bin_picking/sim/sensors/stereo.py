"""An active stereo camera: two views of projected dots are rendered, and then matched.

The matching window fattens near objects and rounds their edges, and the dots leave ripples that are
the same in every frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.sensors.rays import Hits, RayCaster
from bin_picking.sim.sensors.reflections import Gloss, gloss_at, radiance

_FIELD = 1536  # Pixels along each side of the pattern.
_AMBIENT, _BRIGHTNESS = 0.25, 110.0  # A share of the dots' light; grey levels.
_LEAST_CONTRAST = 1.3  # In the pictures' noise. A camera gives no depth for a blanker window.
_STEPS = 16  # OpenCV's, in a pixel of disparity.


@dataclass(frozen=True)
class StereoSensor(DepthSensor):
    """`noise` is in grey levels. It is a consumer's camera, so it has one lens for every cell."""

    camera: Camera = Camera(640, 480, 615.0, 615.0, 319.5, 239.5)
    baseline: float = 0.055
    noise: float = 3.0
    window: int = 7
    dots: float = 0.03  # For each pixel.
    dark: float = 0.4  # From 0 for parts with no black print, to 1 for half of each.

    def chosen_for(self, rims: Array, distance: float, distorted: bool) -> DepthSensor:
        return self

    def measure(
        self, surfaces: Sequence[Array], base_T_camera: Pose, rng: Generator, gloss: Gloss = ()
    ) -> tuple[Array, Array]:
        hits, *lit = _render(_Still(self, surfaces, base_T_camera, gloss))
        near, far = self.depth_range
        left, right = (
            (grey + self.noise * rng.standard_normal(grey.shape, np.float32))
            .clip(0, 255)
            .astype(np.uint8)
            for grey in lit
        )
        focus = self.camera.fx * self.baseline
        # A matcher searches every disparity. Leaving out those of no surface only saves time.
        least = max(int(focus / min(hits.distance.max(), far)) - 4, 0)
        count = _STEPS * int((focus / max(hits.distance.min(), near) + 4 - least) / _STEPS + 1)
        smooth = 4 * self.window**2
        matcher = cv2.StereoSGBM.create(
            least,
            count,
            self.window,
            smooth,
            4 * smooth,
            1,
            31,
            10,
            40,
            1,
            cv2.STEREO_SGBM_MODE_SGBM_3WAY,
        )
        views = (np.pad(view, ((0, 0), (least + count, 0))) for view in (left, right))
        disparity = matcher.compute(*views)[:, least + count :].astype(np.float32) / _STEPS
        grey = left.astype(np.float32)
        window = (self.window, self.window)
        contrast = cv2.blur(grey**2, window) - cv2.blur(grey, window) ** 2
        is_matched = (disparity > least) & (contrast > (_LEAST_CONTRAST * self.noise) ** 2)
        depth = np.where(is_matched, focus / np.maximum(disparity, 1e-3), np.nan)
        return depth.astype(np.float32), hits.surface.reshape(depth.shape)

    def _picture(
        self, scene: RayCaster, rays: Array, hits: Hits, eye: Array, gloss: Gloss
    ) -> Array:
        shape = self.camera.height, self.camera.width
        beams = eye + rays * np.minimum(hits.distance, self.depth_range[1])[:, None]
        # Goods are printed, and some ink is black to the infrared.
        ink = np.sin(
            beams[:, :2] * (self.camera.fx / self.rated_range / 22) + hits.surface[:, None]
        ).prod(axis=1)
        is_dark = (ink > 1 - self.dark) & (hits.surface >= 0) & (hits.surface < len(gloss))
        beams[:, 0] -= self.baseline / 2  # The projector is between the two.
        at = (beams[:, :2] / beams[:, 2:] * self.camera.fx + _FIELD / 2).reshape(*shape, 2)
        light = cv2.remap(_pattern(self.dots), at, None, cv2.INTER_LINEAR) + _AMBIENT  # type: ignore[call-overload]
        shade = radiance(scene.normals(hits), beams, rays, gloss_at(hits, gloss)).reshape(shape)
        shade[is_dark.reshape(shape)] *= 0.05
        return cv2.GaussianBlur((_BRIGHTNESS * light * shade).astype(np.float32), (0, 0), 0.6)


class _Still:
    """What a sensor looks at. It equals another if nothing has moved."""

    def __init__(
        self, sensor: StereoSensor, surfaces: Sequence[Array], pose: Pose, gloss: Gloss
    ) -> None:
        self.parts = sensor, surfaces, pose, gloss
        self._key = sensor, np.concatenate(surfaces).tobytes(), pose.tobytes(), tuple(gloss)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Still) and self._key == other._key


@lru_cache(maxsize=1)
def _render(still: _Still) -> tuple[Hits, Array, Array]:
    """Both pictures before their noise, which alone differs between frames of a still scene."""
    sensor, surfaces, pose, gloss = still.parts
    scene, rays, hits = sensor._look(surfaces, pose)
    eye = np.array([sensor.baseline, 0, 0], np.float32)
    left = sensor._picture(scene, rays, hits, 0 * eye, gloss)
    return hits, left, sensor._picture(scene, rays, scene.cast(eye, rays), eye, gloss)


@cache
def _pattern(density: float) -> Array:
    dots = np.random.default_rng(0).random((_FIELD, _FIELD)) < density
    return np.asarray(cv2.GaussianBlur(dots.astype(np.float32), (0, 0), 1.0) * 2 * np.pi)

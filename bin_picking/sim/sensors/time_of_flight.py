"""A time-of-flight camera, which reads the phase of all the modulated light that reaches a pixel.

Light that has bounced twice comes late, which rounds corners and sinks a bin's floor. A pixel on a
step hears both of its sides.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose
from bin_picking.sim.sensors.depth import DepthSensor
from bin_picking.sim.sensors.rays import Hits, RayCaster
from bin_picking.sim.sensors.reflections import Gloss, cosines, gloss_at, radiance

_SPARSE = 2  # Light that has bounced varies slowly, so it is traced for every other pixel.
_FAINTEST = 0.05


@dataclass(frozen=True)
class TimeOfFlightSensor(DepthSensor):
    camera: Camera = Camera(640, 480, 520.0, 520.0, 319.5, 239.5)
    noise: float = 0.001
    period: float = 1.5  # The range after which the phase repeats, at 100 MHz.
    multipath: float = 0.05  # The share of a second bounce that the camera's own filter leaves.

    def chosen_for(self, rims: Array, distance: float, distorted: bool) -> DepthSensor:
        return self

    def measure(
        self, surfaces: Sequence[Array], base_T_camera: Pose, rng: Generator, gloss: Gloss = ()
    ) -> tuple[Array, Array]:
        shape, turns = (self.camera.height, self.camera.width), 2 * np.pi / self.period
        scene, rays, hits = self._look(surfaces, base_T_camera)
        lengths = np.linalg.norm(rays, axis=1)
        ranges = np.minimum(hits.distance, self.depth_range[1]) * lengths
        light = radiance(scene.normals(hits), rays, rays, gloss_at(hits, gloss))
        wave = (light * (self.rated_range / ranges) ** 2 * np.exp(1j * turns * ranges)).reshape(
            shape
        )
        wave *= 1 + self.multipath * self._bounced(scene, rays, hits, turns, rng)
        planes = cv2.GaussianBlur(np.dstack([wave.real, wave.imag]), (0, 0), 0.6)
        planes = planes + self.noise * turns * rng.standard_normal(planes.shape)
        wave = (planes[..., 0] + 1j * planes[..., 1]).ravel()
        # Several frequencies tell the whole turns, so the phase is taken near the true one.
        ranges += np.angle(wave * np.exp(-1j * turns * ranges)) / turns
        depth = np.where(abs(wave) > _FAINTEST, ranges / lengths, np.nan)
        return depth.astype(np.float32).reshape(shape), hits.surface.reshape(shape)

    def _bounced(
        self, scene: RayCaster, rays: Array, hits: Hits, turns: float, rng: Generator
    ) -> Array:
        """For each pixel, the light of a second bounce against the direct light, with its lag."""
        shape = self.camera.height, self.camera.width
        pixels = np.arange(len(rays)).reshape(shape)[::_SPARSE, ::_SPARSE]
        rays, normals = rays[pixels.ravel()], scene.normals(hits)[pixels.ravel()]
        points = rays * np.minimum(hits.distance[pixels.ravel()], self.depth_range[1])[:, None]
        normals *= -np.sign(np.einsum("ij,ij->i", normals, rays))[:, None]
        ways = rng.standard_normal(rays.shape)
        ways = normals + ways / np.linalg.norm(ways, axis=1, keepdims=True)  # By Lambert's law.
        second = scene.cast(points + 1e-4 * normals, ways)
        others = points + ways * np.minimum(second.distance, 10.0)[:, None]
        detour = sum(np.linalg.norm(leg, axis=1) for leg in (others, others - points))
        lag = turns * (detour - np.linalg.norm(points, axis=1)) / 2
        light = cosines(scene.normals(second), others)
        planes = np.stack([light * np.cos(lag), light * np.sin(lag)], -1).reshape(*pixels.shape, 2)
        planes = cv2.resize(cv2.GaussianBlur(planes, (0, 0), 3), shape[::-1])
        return np.asarray(planes[..., 0] + 1j * planes[..., 1])

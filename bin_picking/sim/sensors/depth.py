"""Depth sensors: a camera with a projector beside it, and a laser with line cameras around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, invert, transform_points
from bin_picking.sim.sensors.line_cameras import LineCameras
from bin_picking.sim.sensors.rays import Hits, RayCaster
from bin_picking.sim.sensors.reflections import Gloss, cosines, read_bright
from bin_picking.sim.sensors.scan_faults import with_flying_pixels, with_soft_edges

VGA = Camera(640, 480, 800.0, 800.0, 319.5, 239.5)
_USUAL_DISTANCE = 0.545  # To the bin's floor, for the default sensor.
_LENS = (-0.18, 0.15, 0.0006, -0.0004, -0.05)  # It moves VGA's corners by 15 pixels.


@dataclass(frozen=True)
class DepthSensor:
    camera: Camera = VGA
    baseline: float = 0.06  # From the camera to the projector, along the camera's x.
    noise: float = 0.0003  # Standard deviation on a square-on surface at `rated_range`.
    rated_range: float = 0.5
    grazing: float = 1.35  # Radians from the normal at which half of the readings are lost.
    dropout: float = 0.01  # Share of the other pixels that is lost, singly and in specks.
    depth_range: tuple[float, float] = (0.15, 2.5)
    mixes_edges: bool = False  # Whether a pixel on a step reads somewhere between its sides.
    blur: float = 0.0  # Of the pattern's focus, in pixels.

    def chosen_for(self, rims: Array, distance: float, distorted: bool) -> "DepthSensor":
        """The model of this sensor that an integrator would buy for a cell.

        From further away, it has a longer lens, baseline and range, so that at the floor's
        `distance` its pixels, noise and shadows are the same. Its lens is then widened if need be,
        to see the bins' `rims`: points (N, 3) in the camera's frame.
        """
        scale, camera = max(1.0, distance / _USUAL_DISTANCE), self.camera
        rims = rims[rims[:, 2] > self.depth_range[0]]
        fill = (abs(camera.project(rims) / (camera.cx, camera.cy) - 1)).max(initial=0.01)
        zoom = min(scale, 0.9 / float(fill))
        lens = np.multiply(_LENS, zoom ** np.array([2, 4, 1, 1, 6])).tolist() if distorted else ()
        return replace(
            self,
            camera=replace(
                camera, fx=camera.fx * zoom, fy=camera.fy * zoom, distortion=tuple(lens)
            ),
            baseline=self.baseline * scale,
            rated_range=self.rated_range * scale,
            depth_range=(self.depth_range[0] * scale, self.depth_range[1] * scale),
        )

    def measure(
        self, surfaces: Sequence[Array], base_T_camera: Pose, rng: Generator, gloss: Gloss = ()
    ) -> tuple[Array, Array]:
        """A depth image of triangles in the base frame, and the surface truly in each pixel."""
        shape = (self.camera.height, self.camera.width)
        scene, rays, hits = self._look(surfaces, base_T_camera)
        near, far = self.depth_range
        depth = np.minimum(hits.distance, far)  # The rays have z = 1.

        projector = np.array([self.baseline, 0, 0], np.float32)
        beams = rays * depth[:, None] - projector
        lit = ~_may_be_shaded((beams[:, 0] / depth).reshape(shape)).ravel()
        lit[~lit] = scene.cast(projector, beams[~lit]).distance > 0.999

        normals = scene.normals(hits)
        facing = np.minimum(cosines(normals, rays), cosines(normals, beams))
        # The pattern fades over the last few degrees, so the edge of a round part is ragged.
        faintest = np.cos(self.grazing) * (0.5 + rng.random(len(rays), np.float32))
        seen = lit & (facing > faintest)
        if self.blur:
            soft = with_soft_edges(np.where(seen, depth, np.nan).reshape(shape), self.blur)
            depth = np.where(seen, soft.ravel(), depth)
        if any(gloss):
            bright, read = read_bright(scene, rays, hits, projector, gloss, lit, faintest)
            read += depth[bright] - hits.distance[bright]
            seen[bright], depth[bright] = np.isfinite(read), np.nan_to_num(read)
        seen &= (near < depth) & (depth < far)

        # Triangulation error grows with the square of the range, and as the pattern spreads.
        spread = self.noise * (depth / self.rated_range) ** 2 / np.sqrt(np.maximum(facing, 0.1))
        measured = (depth + spread * _speckle(shape, rng).ravel()).reshape(shape)
        measured[~seen.reshape(shape) | self._dropouts(shape, rng)] = np.nan
        if self.mixes_edges:
            measured = with_flying_pixels(measured, rng)
        return measured.astype(np.float32), hits.surface.reshape(shape)

    def _look(
        self, surfaces: Sequence[Array], base_T_camera: Pose
    ) -> tuple[RayCaster, Array, Hits]:
        """The scene in the camera's frame, each pixel's ray, and what that meets."""
        camera_T_base, across = invert(base_T_camera), self.camera.rays()
        scene = RayCaster([transform_points(camera_T_base, surface) for surface in surfaces])
        rays = np.dstack([across, np.ones(across.shape[:2], np.float32)]).reshape(-1, 3)
        return scene, rays, scene.cast(np.zeros(3, np.float32), rays)

    def _dropouts(self, shape: tuple[int, int], rng: Generator) -> Array:
        single = rng.random(shape, np.float32) < self.dropout / 2
        speck = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))
        centres = rng.random(shape, np.float32) < self.dropout / 2 / speck.sum()
        return np.asarray(single | (cv2.dilate(centres.astype(np.uint8), speck) > 0))


@dataclass(frozen=True)
class LaserSensor(DepthSensor):
    """Steers a spot along each pixel's ray. Three line cameras stand `baseline` from the laser.

    Its only error is the diodes' resolution, and it has no reading unless all three see the spot.
    """

    def measure(
        self, surfaces: Sequence[Array], base_T_camera: Pose, rng: Generator, gloss: Gloss = ()
    ) -> tuple[Array, Array]:
        camera, (near, far) = self.camera, self.depth_range
        field = (
            1.1 * self.rated_range * np.hypot(camera.width / camera.fx, camera.height / camera.fy)
        )
        cameras = LineCameras(self.baseline, self.rated_range, float(field))
        scene, rays, hits = self._look(surfaces, base_T_camera)
        spots = rays * np.minimum(hits.distance, far)[:, None]
        readings = cameras.read(spots)
        for index, centre in enumerate(cameras.centres):
            readings[scene.cast(centre, spots - centre).distance < 0.999, index] = np.nan
        readings[(hits.distance <= near) | (hits.distance >= far)] = np.nan
        depth, shape = cameras.triangulate(readings)[:, 2], (camera.height, camera.width)
        return depth.astype(np.float32).reshape(shape), hits.surface.reshape(shape)


def _may_be_shaded(bearings: Array) -> Array:
    """Where a beam is worth casting: elsewhere, no pixel to the right lies across its bearing."""
    least_to_the_right = np.minimum.accumulate(bearings[:, ::-1], axis=1)[:, ::-1]
    crossed = (bearings > least_to_the_right).astype(np.uint8)
    return np.asarray(cv2.dilate(crossed, np.ones((5, 3), np.uint8)) > 0)  # A lens bends the rows.


def _speckle(shape: tuple[int, int], rng: Generator) -> Array:
    """Noise of unit variance, half of it shared by neighbours as in a matching window."""
    own, shared = rng.standard_normal((2, *shape), np.float32)
    return np.asarray((own + 3 * cv2.blur(shared, (3, 3))) * np.float32(0.5**0.5))

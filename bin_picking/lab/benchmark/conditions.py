"""Ways in which a cell is worse than its file says: slippery parts, and a bad calibration."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from bin_picking.geometry.poses import Array, invert, make_pose
from bin_picking.geometry.scan import Scan
from bin_picking.io.fields import PoseConfig
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.world import World

_SLUMP_SECONDS = 1.0


def scale_friction(world: World, factor: float) -> None:
    """Of every contact, the fingers' too. The pile then slumps as far as it will."""
    if factor != 1:
        world.model.geom_friction[:] *= factor
        slump(world)


def slump(world: World) -> None:
    """Wake every part, and let them all come to rest."""
    world.data.qvel[world.model.body_dofadr[world.part_bodies]] += 1e-9  # Any speed wakes a part.
    end = world.time + _SLUMP_SECONDS
    world.step()
    while not world.at_rest and world.time < end:
        world.step()


def any_offset(length: float, rng: Generator) -> Array:
    """In a direction drawn evenly from all of space."""
    direction = rng.standard_normal(3)
    return length * direction / np.linalg.norm(direction)


def miscalibrated(scan: Scan, offset: Array) -> Scan:
    """As a cell sees it that believes its camera to be `offset` from where it is."""
    return replace(scan, base_T_camera=make_pose(offset) @ scan.base_T_camera)


def with_camera_moved(config: CellConfig, rng: Generator) -> CellConfig:
    """Nearer by up to 15%, and aimed at the bin from anywhere over the most of its floor."""
    assert config.camera.pose
    bin = config.bins[config.recipe().bin].nominal()
    bin_T_camera = invert(bin.base_T_bin) @ config.camera.pose.matrix()
    eye = np.append(rng.uniform(-0.4, 0.4, 2) * bin.size[:2], bin_T_camera[2, 3])
    eye[2] *= rng.uniform(0.85, 1.0)
    aim = Rotation.align_vectors([-eye], [bin_T_camera[:3, 2]])[0].as_matrix()
    pose = bin.base_T_bin @ make_pose(eye, aim @ bin_T_camera[:3, :3])
    rpy = Rotation.from_matrix(pose[:3, :3]).as_euler("xyz")
    camera = config.camera.model_copy(
        update={"pose": PoseConfig(xyz=tuple(pose[:3, 3]), rpy=tuple(rpy))}
    )
    return config.model_copy(update={"camera": camera})

"""Taking calibration samples from the running drivers. The operator moves the arm; we never do."""

import contextlib
import os
import time
from collections.abc import Iterator

import cv2
import numpy as np
from rclpy.node import Node

from bin_picking.calibration.board import Board
from bin_picking.calibration.samples import SampleFolder
from bin_picking.errors import CellError, InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose
from bin_picking.grasping.grippers import load_gripper
from bin_picking.motion.planning.tooling import mounted_hands
from bin_picking.outcomes import Code
from bin_picking.ros.convert.depth import camera_of
from bin_picking.ros.convert.messages import image_from_msg
from bin_picking.ros.drivers.camera import CameraDriver
from bin_picking.ros.drivers.flange import FlangeListener
from bin_picking.ros.runtime.domain import cell_network
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.camera import CameraConfig
from bin_picking.settings.cell import CellConfig, Recipe

_STILL = 0.0002  # In metres and in radians.
_SETTLING = 0.2
# Faults that the operator can mend at the next try. Any other ends the command.
_PASSING = (Code.ARM_MOVING, Code.NO_BOARD, "same_pose")


class Sampler:
    def __init__(self, node: Node, cell: CellConfig) -> None:
        self.cell = cell
        self._driver = CameraDriver(node, cell.camera, picture=True)
        self._flange = FlangeListener(node, cell.arm, cell.camera.timeout)

    def flange_at_rest(self) -> Pose:
        """base_T_flange, if it stays the same for a moment."""
        pose = self._flange.pose()
        time.sleep(_SETTLING)
        _require_still(pose, self._flange.pose())
        return pose

    def sample(self, board: Board) -> tuple[Array, Camera, Pose]:
        """A grey picture that shows the board, its camera, and base_T_flange."""
        base_T_flange = self.flange_at_rest()
        picture, camera = board_picture(self._driver, self.cell.camera, board)
        _require_still(base_T_flange, self.flange_at_rest())
        return picture, camera, base_T_flange


def board_picture(driver: CameraDriver, config: CameraConfig, board: Board) -> tuple[Array, Camera]:
    frame = driver.fresh_frame()
    camera, picture = camera_of(frame.info, config.distorted), _grey(image_from_msg(frame.data))
    if picture.shape != (camera.height, camera.width):
        raise InputError(
            f"{config.image_topic} is {picture.shape[1]}×{picture.shape[0]}, but "
            f"{config.info_topic} describes {camera.width}×{camera.height}; make them alike"
        )
    if board.find(picture) is None:
        raise CellError(Code.NO_BOARD, "Too little of the board is in the picture.")
    return picture, camera


@contextlib.contextmanager
def open_sampler(cell: CellConfig, namespace: str) -> Iterator[Sampler]:
    os.environ.update(cell_network(os.environ, cell.network.peers))
    with background_node("calibrate", namespace) as node:
        yield Sampler(node, cell)


def collect(sampler: Sampler, folder: SampleFolder) -> None:
    while _confirm(f"{len(folder.index.samples)} samples. Move the arm, then press Enter"):
        try:
            picture, camera, base_T_flange = sampler.sample(folder.index.board)
            if any(_same(base_T_flange, old.flange.matrix()) for old in folder.index.samples):
                raise CellError("same_pose", "There is a sample at this pose already.")
            print(f"Saved {folder.add(picture, camera, base_T_flange)}.")
        except CellError as error:
            if error.code not in _PASSING:
                raise
            print(f"Not saved. {error}")


def touch_off(sampler: Sampler, folder: SampleFolder, recipe: Recipe) -> None:
    gripper = load_gripper(recipe.gripper)
    flange_T_tip = mounted_hands(sampler.cell, gripper)[gripper] @ gripper.flange_T_grasp
    if not _confirm("Lay the board flat in the camera's view, then press Enter"):
        return
    picture, camera, base_T_flange = sampler.sample(folder.index.board)
    if not _confirm("Without moving the board, touch its centre with the hand, then press Enter"):
        return
    base_T_touching = sampler.flange_at_rest()
    if _same(base_T_touching, base_T_flange):
        raise CellError("same_pose", "The arm has not moved since the picture; nothing was saved.")
    tip = (base_T_touching @ flange_T_tip)[:3, 3]
    print(f"Saved {folder.add(picture, camera, base_T_flange, tip)}, touched at z = {tip[2]:.4f}.")


def _confirm(prompt: str) -> bool:
    try:
        return input(f"{prompt} (q ends): ").strip().lower() != "q"
    except EOFError:
        print()
        return False


def _same(first: Pose, second: Pose) -> bool:
    return bool(np.abs(first - second).max() < _STILL)


def _require_still(first: Pose, second: Pose) -> None:
    if not _same(first, second):
        raise CellError(Code.ARM_MOVING, "The arm was moving.")


def _grey(pixels: Array) -> Array:
    """8-bit grey. Scanners send 16-bit or floating-point intensity, with glints far above white."""
    grey = np.nan_to_num(pixels[..., :3].mean(axis=2) if pixels.ndim == 3 else pixels)
    white = 255.0 if pixels.dtype == np.uint8 else max(float(np.quantile(grey, 0.99)), 1e-9)
    return cv2.convertScaleAbs(grey.astype(np.float32), alpha=255 / white)

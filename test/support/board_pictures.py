"""Pictures of the calibration board, as a camera with a lens and a noisy sensor takes them."""

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.calibration.board import CELLS, Board
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose, invert

_INK, _PAPER, _BACKGROUND = 30.0, 215.0, 110.0
_RAYS = 4  # Along each side of a pixel.


def render_board(
    board: Board, camera: Camera, camera_T_board: Pose, rng: Generator, noise: float = 4.0
) -> Array:
    """An 8-bit grey picture, blurred and unevenly lit, with `noise` grey levels of noise."""
    board_T_camera = invert(camera_T_board)
    eye, shape = board_T_camera[:3, 3], (camera.height, camera.width)
    rays = np.dstack([camera.rays(), np.ones(shape)]) @ board_T_camera[:3, :3].T
    faces_us = (rays[..., 2] > 0.01) & (eye[2] < 0)
    hits = eye[:2] - rays[..., :2] * eye[2] / np.maximum(rays[..., 2:], 0.01)

    margin = CELLS // 2
    sheet = np.pad(np.where(board.pattern(), _INK, _PAPER), margin, constant_values=_PAPER)
    cells = (hits * CELLS / board.square + margin - 0.5).astype(np.float32)
    cells = cv2.resize(cells, None, fx=_RAYS, fy=_RAYS, interpolation=cv2.INTER_LINEAR)
    fine = cv2.remap(
        sheet.astype(np.float32),
        cells[..., 0],
        cells[..., 1],
        cv2.INTER_NEAREST,
        borderValue=(_BACKGROUND,),
    )
    picture = np.where(
        faces_us, cv2.resize(fine, shape[::-1], interpolation=cv2.INTER_AREA), _BACKGROUND
    )

    lighting = 1 + camera.rays() @ rng.uniform(-0.3, 0.3, 2)
    picture = cv2.GaussianBlur(picture * lighting, (0, 0), 0.7) + rng.normal(0, noise, shape)
    return np.asarray(picture.round().clip(0, 255), np.uint8)

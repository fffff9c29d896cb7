"""A folder of calibration samples: samples.yaml, camera.yaml and the pictures."""

import warnings
from pathlib import Path
from typing import Literal

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from bin_picking.calibration.board import Board
from bin_picking.calibration.hand_eye import (
    Calibration,
    Mount,
    TouchOff,
    View,
    WrongBoardSize,
    calibrate,
)
from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array, Pose
from bin_picking.io.fields import Coordinate, PoseConfig
from bin_picking.io.files.cameras import read_camera
from bin_picking.io.schema import Settings, read_mapping, validate
from bin_picking.io.whole_files import write_whole
from bin_picking.io.yaml_editing import editing
from bin_picking.io.yaml_syntax import dump_yaml


class Sample(Settings):
    image: str
    flange: PoseConfig  # In the base frame, when the picture was taken.


class TouchOffSample(Sample):
    point: tuple[Coordinate, Coordinate, Coordinate]  # On the board's face, in the base frame.


class SampleIndex(Settings):
    version: Literal[1]
    mount: Mount
    board: Board
    samples: tuple[Sample, ...] = ()
    touch_off: TouchOffSample | None = None


class SampleFolder:
    def __init__(self, folder: Path) -> None:
        self._folder, self._file = folder, folder / "samples.yaml"
        self.index = validate(SampleIndex, read_mapping(self._file), self._file)

    @classmethod
    def open_or_create(cls, folder: Path, mount: Mount, board: Board) -> "SampleFolder":
        with editing(folder / "samples.yaml", create=True) as values:
            if not values:
                index = SampleIndex(version=1, mount=mount, board=board)
                values |= index.model_dump(mode="json", exclude_none=True)
        return cls(folder)

    def add(
        self, picture: Array, camera: Camera, base_T_flange: Pose, touched: Array | None = None
    ) -> str:
        """Store a sample, or with `touched`, the touch-off. Gives the picture's name."""
        with editing(self._file) as values:
            index = validate(SampleIndex, values, self._file)
            self._keep_camera(camera)
            listed = {one.image for one in (*index.samples, index.touch_off) if one}
            number = 1
            while (name := f"{number:03}.png") in listed or (self._folder / name).exists():
                number += 1
            write_whole(self._folder / name, cv2.imencode(".png", picture)[1].tobytes())
            sample = Sample(image=name, flange=pose_config(base_T_flange)).model_dump(mode="json")
            if touched is None:
                values["samples"] = [*values.get("samples", ()), sample]
            else:
                values["touch_off"] = sample | {"point": touched.tolist()}
            self.index = validate(SampleIndex, values, self._file)
        return name

    def solve(self) -> tuple[Calibration, list[str]]:
        """The calibration, and the pictures left out because the board was not found in them."""
        index = self.index
        if not index.samples:
            raise InputError(f"{self._file} lists no samples")
        height, width = self._picture(index.samples[0]).shape
        camera = read_camera(self._folder / "camera.yaml", width, height)
        views = {sample.image: self._view(sample, camera) for sample in index.samples}
        touch_off = None
        if index.touch_off:
            if (view := self._view(index.touch_off, camera)) is None:
                raise InputError(f"the board is not in {index.touch_off.image}, of the touch-off")
            touch_off = TouchOff(view, np.array(index.touch_off.point))
        found = [view for view in views.values() if view]
        left_out = [name for name, view in views.items() if not view]
        try:
            return calibrate(camera, index.mount, found, touch_off), left_out
        except WrongBoardSize as error:
            stated = 1000 * index.board.square
            raise InputError(
                f"the arm's moves make a square {stated * error.scale:.2f} mm, and not {stated:g} "
                f"mm; measure a square, and correct board.square in {self._file}"
            ) from None

    def _view(self, sample: Sample, camera: Camera) -> View | None:
        picture = self._picture(sample)
        if picture.shape != (camera.height, camera.width):
            raise InputError(f"{sample.image} is not {camera.width}×{camera.height} like the first")
        sighting = self.index.board.find(picture)
        return View(sample.image, sample.flange.matrix(), sighting) if sighting else None

    def _picture(self, sample: Sample) -> Array:
        path = self._folder / sample.image
        picture = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) if path.is_file() else None
        if picture is None:
            raise InputError(f"{path}: missing, or not a picture")
        return picture

    def _keep_camera(self, camera: Camera) -> None:
        path = self._folder / "camera.yaml"
        intrinsics = {
            "image_width": camera.width,
            "image_height": camera.height,
            "camera_matrix": {"data": camera.matrix.ravel().tolist()},
            "distortion_coefficients": {"data": [float(k) for k in camera.distortion]},
        }
        if not path.exists():
            write_whole(path, dump_yaml(intrinsics).encode())
        elif not np.allclose(
            read_camera(path, camera.width, camera.height).matrix, camera.matrix, rtol=0, atol=0.5
        ):
            raise InputError(f"the camera's intrinsics are no longer those in {path}")


def pose_config(pose: Pose) -> PoseConfig:
    """The pose as the cell file has it, to a micrometre and a microradian."""
    # At a pitch of ±90°, roll and yaw are one angle, and SciPy would warn of it.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        rpy = Rotation.from_matrix(pose[:3, :3]).as_euler("xyz")
    return PoseConfig(xyz=pose[:3, 3].round(6).tolist(), rpy=rpy.round(6).tolist())

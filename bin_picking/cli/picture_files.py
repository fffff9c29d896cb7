"""The file that a command's `--image` names."""

from collections.abc import Iterable
from pathlib import Path

import cv2

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array


def check_picture_path(path: Path, inputs: Iterable[str | Path]) -> None:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"{path}: the picture's name must end in .png or .jpg")
    if path.resolve() in {Path(name).resolve() for name in inputs}:
        raise InputError(f"{path}: the picture would overwrite an input")


def save_picture(path: Path, picture: Array) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cv2.imencode(path.suffix, picture)[1].tobytes())
    except OSError as error:
        raise InputError(f"{path}: cannot write the picture: {error.strerror}") from None

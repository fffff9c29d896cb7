"""The file that a command's `--image` names."""

from collections.abc import Iterable
from pathlib import Path

from bin_picking.errors import InputError


def check_picture_path(path: Path, inputs: Iterable[str | Path]) -> None:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"{path}: the picture's name must end in .png or .jpg")
    if path.resolve() in {Path(name).resolve() for name in inputs}:
        raise InputError(f"{path}: the picture would overwrite an input")

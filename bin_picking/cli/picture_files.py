"""The file that a command's `--image` names."""

from collections.abc import Iterable
from pathlib import Path

from bin_picking.io.outputs import PICTURE, check_output


def check_picture_path(path: Path, inputs: Iterable[str | Path]) -> None:
    check_output(path, PICTURE, inputs)

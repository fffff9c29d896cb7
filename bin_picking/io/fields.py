"""Kinds of value that several sections of the cell file share."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo

from bin_picking.geometry.poses import Pose, pose_from_rpy
from bin_picking.io.resources import config_dir
from bin_picking.io.schema import Settings, Size

# The bounds are far beyond any cell, and catch millimetres and degrees.
Length = Annotated[Size, Field(le=10)]
Coordinate = Annotated[float, Field(ge=-10, le=10)]
Angle = Annotated[float, Field(ge=-6.3, le=6.3)]


class PoseConfig(Settings):
    xyz: tuple[Coordinate, Coordinate, Coordinate] = (0.0, 0.0, 0.0)
    rpy: tuple[Angle, Angle, Angle] = (0.0, 0.0, 0.0)

    def matrix(self) -> Pose:
        return pose_from_rpy(self.xyz, self.rpy)


def beside_file(name: str, info: ValidationInfo) -> str:
    """A relative path starts at the file that holds it."""
    if not (info.context and name) or "://" in name:
        return name
    try:
        return str((info.context["path"].parent / Path(name).expanduser()).resolve())
    except (RuntimeError, OSError) as error:  # An unknown ~user, or links that form a loop.
        raise ValueError(f"{name!r:.200} leads nowhere ({error}); write the whole path") from None


def shipped_or_beside_file(kind: str, name: str, info: ValidationInfo) -> str:
    """The name of one of the shipped `kind`, such as "grippers", is kept."""
    is_shipped = any(path.stem == name for path in (config_dir() / kind).iterdir())
    return name if is_shipped else beside_file(name, info)


FileName = Annotated[str, AfterValidator(beside_file)]

"""The `bins` and `fixtures` sections of the cell file: what stands around the arm."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import Field, ValidationInfo, model_validator

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.solids import Box
from bin_picking.io.fields import FileName, Length, PoseConfig, beside_file
from bin_picking.io.schema import Settings


class BinConfig(Settings):
    pose: PoseConfig
    """The centre of the inner floor, with z up."""
    size: tuple[Length, Length, Annotated[float, Field(ge=0, le=10)]]
    """The inside: length and width at the floor, and height. A table has a height of 0."""
    wall: Annotated[Length, Field(le=0.2)] = 0.005
    """Its thickness."""
    flare: float = Field(0.0, ge=0, le=0.5)
    """How much further out each wall is at the rim than at the floor."""
    mesh: FileName | None = None
    """The bin with z up, from which `size`, `wall` and `flare` are measured if left out."""
    locate: bool = True
    """Whether to follow a bin that has been moved."""

    @model_validator(mode="before")
    @classmethod
    def _measure(cls, values: object, info: ValidationInfo) -> object:
        if not (isinstance(values, dict) and isinstance(mesh := values.get("mesh"), str)):
            return values
        from bin_picking.io.files.mesh_solids import measure_bin  # Slow to import.

        try:
            bin = measure_bin(Path(beside_file(mesh, info)))
        except InputError as error:
            raise ValueError(str(error)) from None
        return {"size": bin.size, "wall": bin.wall, "flare": bin.flare, **values}

    def nominal(self) -> Bin:
        return Bin(self.pose.matrix(), self.size, self.wall, self.flare)


class FixtureConfig(Settings):
    pose: PoseConfig
    """The centre of a box that the arm keeps clear of, or the frame of `mesh`."""
    size: tuple[Length, Length, Length] | None = None
    """The box's sides."""
    mesh: FileName | None = None
    """Instead of `size`, up to 5 m long. Boxes cover it, exactly where its faces are square."""

    @model_validator(mode="after")
    def _has_one_shape(self) -> "FixtureConfig":
        if (self.size is None) == (self.mesh is None):
            raise ValueError("give either size or mesh")
        return self

    def solids(self, name: str) -> list[Box]:
        if self.size:
            return [Box(name, self.pose.matrix(), self.size)]
        from bin_picking.io.files.mesh_solids import covering_boxes  # Slow to import.

        return [
            replace(box, name=f"{name}/{box.name}", pose=self.pose.matrix() @ box.pose)
            for box in covering_boxes(Path(str(self.mesh)))
        ]

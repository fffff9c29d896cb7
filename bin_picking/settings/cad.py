"""A recipe's `cad` and `selection` sections: a known part, and how its grasps are chosen."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from bin_picking.geometry.poses import Array, Pose, make_pose
from bin_picking.io.fields import Coordinate, FileName, Length, PoseConfig
from bin_picking.io.schema import Settings

_Vector = tuple[Coordinate, Coordinate, Coordinate]
_Count = Annotated[int, Field(ge=1, le=50)]
_MOST_SLOTS = 1000


class RegionConfig(Settings):
    pose: PoseConfig
    """The centre of a box, in metres in the mesh's frame."""
    size: tuple[Length, Length, Length]
    """Its sides."""


class TrayConfig(Settings):
    columns: _Count = 1
    """Slots in a row. The first is at `target`."""
    rows: _Count = 1
    """Rows in a layer."""
    layers: _Count = 1
    """Each lies on the one before."""
    column_step: _Vector = (0.0, 0.0, 0.0)
    """From one slot of a row to the next, in the base frame."""
    row_step: _Vector = (0.0, 0.0, 0.0)
    """From one row to the next."""
    layer_step: _Vector = (0.0, 0.0, 0.0)
    """From one layer to the next."""

    @property
    def slots(self) -> int:
        return self.columns * self.rows * self.layers

    def offset(self, slot: int) -> Array:
        rest, column = divmod(slot, self.columns)
        layer, row = divmod(rest, self.rows)
        return np.asarray(
            np.dot((column, row, layer), (self.column_step, self.row_step, self.layer_step))
        )

    @model_validator(mode="after")
    def _has_slots_apart(self) -> "TrayConfig":
        if self.slots > _MOST_SLOTS:
            raise ValueError(f"a tray has at most {_MOST_SLOTS} slots, not {self.slots}")
        if len({tuple(self.offset(slot).round(3)) for slot in range(self.slots)}) < self.slots:
            raise ValueError(
                "two slots are at one place; give column_step, row_step and layer_step"
            )
        return self


class CadConfig(Settings):
    mesh: FileName
    """The part as STEP, STL, OBJ or PLY."""
    scale: Annotated[float, Field(gt=0)] | None = None
    """Metres per unit. Without it, a mesh over one unit long is taken to be in millimetres."""
    grasps: FileName | None = None
    """The grasp database. Without it, one is made from the mesh at each start."""
    target: PoseConfig | None = None
    """Where the mesh's own frame should come to rest."""
    target_free_topic: Annotated[str, Field(pattern=r"^/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*$")] = (
        "target_free"
    )
    """A `std_msgs/Bool`, on which true says that nothing lies on the target."""
    insertion: _Vector = (0.0, 0.0, -1.0)
    """The direction in the base frame along which the part goes into its target."""
    tray: TrayConfig | None = None
    no_grip: tuple[RegionConfig, ...] = Field((), max_length=32)
    """Boxes, each a `pose` and a `size` in metres in the mesh's frame, where no face is gripped."""
    grip_only: tuple[RegionConfig, ...] = Field((), max_length=32)
    """Such boxes too. If there are any, no face outside them is gripped."""

    def slot_pose(self, slot: int) -> Pose:
        assert self.target
        return make_pose(self.tray.offset(slot) if self.tray else (0, 0, 0)) @ self.target.matrix()

    @model_validator(mode="after")
    def _can_be_loaded(self) -> "CadConfig":
        if not any(self.insertion):
            raise ValueError("insertion has no direction")
        if self.tray and not self.target:
            raise ValueError("a tray needs target, which is its first slot")
        return self


class SelectionConfig(Settings):
    rule: Literal["stability", "weighted", "highest", "thompson"] = "stability"
    """How a grasp is chosen from the shortlist."""
    priorities: Literal["learned", "first"] = "learned"
    """`first` ignores every update."""
    explore: Annotated[float, Field(ge=0, le=1)] = 0.0
    """How often another grasp of the shortlist is taken instead, at random."""
    part: Literal["score", "priority"] = "score"
    """`score` takes the part with the best-scoring grasp. `priority` chooses over all parts."""
    shortlist: Annotated[float, Field(ge=0, le=1)] = 0.6
    """The least share of the best score with which a grasp is on the shortlist."""
    ties: Literal["score", "random"] = "score"
    """What decides between equal priorities."""

"""The five kinds of hand, described by their physical dimensions alone.

Perception, planning, simulation and drawing all take a hand's shape from here, so that they
cannot disagree about it. Shapes are in the grasp frame, where the hand lies at negative z.
"""

import math
from pathlib import Path
from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import Field, model_validator

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Pose, make_pose, turn_about_z
from bin_picking.geometry.solids import Box, Cylinder, Solid
from bin_picking.io.resources import find_config
from bin_picking.io.schema import Settings, Size, read_mapping, validate

Dimension = Annotated[Size, Field(le=0.6)]


class _Hand(Settings):
    version: Literal[1] = 1
    palm_height: Dimension = 0.05

    # How many turns about z leave the hand as it was; 0 for a round one.
    symmetry: ClassVar[int] = 0

    @property
    def reach(self) -> float:
        """From the grasp origin to the palm."""
        raise NotImplementedError

    @property
    def flange_T_grasp(self) -> Pose:
        """For a hand whose palm is bolted squarely to the flange."""
        return make_pose((0.0, 0.0, self.reach + self.palm_height))

    def guessed_palm(self) -> list[str]:
        """The palm's keys that the file leaves to their defaults."""
        keys = ["palm_height", "palm_span", *["palm_width"] * (self.symmetry == 2)]
        return [key for key in keys if key not in self.model_fields_set or not getattr(self, key)]

    @property
    def _palm_pose(self) -> Pose:
        return make_pose((0.0, 0.0, -self.reach - self.palm_height / 2))


class FingerGripper(_Hand):
    """Straight fingers, evenly spaced about z, that slide along their radii. One is on +y."""

    max_opening: Dimension
    min_opening: float = Field(0.0, ge=0)
    finger_width: Dimension
    finger_thickness: Dimension
    finger_length: Dimension
    palm_width: Dimension | None = None  # Along x; a three-fingered hand's palm is round.
    palm_span: Dimension | None = None  # Along y, or the round palm's diameter.
    force: float = Field(20.0, gt=0)  # Newtons at each finger.

    @model_validator(mode="after")
    def _has_a_stroke(self) -> "FingerGripper":
        if self.closed_opening >= self.max_opening:
            raise ValueError(
                f"the fingers have no stroke: they close to {self.closed_opening:g} m, "
                f"but max_opening is {self.max_opening:g} m"
            )
        return self

    @property
    def reach(self) -> float:
        return self.finger_length

    @property
    def closed_opening(self) -> float:
        """The smallest opening. Three fingers meet at their edges before they reach the axis."""
        return max(self.min_opening, self.finger_width / math.sqrt(3) if self.symmetry == 3 else 0)

    def fingers(self, opening: float) -> list[Solid]:
        centre = make_pose((0.0, (opening + self.finger_thickness) / 2, -self.finger_length / 2))
        size = (self.finger_width, self.finger_thickness, self.finger_length)
        return [
            Box(f"finger_{i}", turn_about_z(math.tau * i / self.symmetry) @ centre, size)
            for i in range(self.symmetry)
        ]

    def palm(self) -> Solid:
        span = self.palm_span or self.max_opening + 2 * self.finger_thickness + 0.01
        if self.symmetry == 3:
            return Cylinder("palm", self._palm_pose, span / 2, self.palm_height)
        width = self.palm_width or max(0.03, self.finger_width + 0.01)
        return Box("palm", self._palm_pose, (width, span, self.palm_height))

    def solids(self, opening: float) -> list[Solid]:
        return [*self.fingers(opening), self.palm()]


class ParallelGripper(FingerGripper):
    """Fingers may swing on a linkage. `finger_length` is then to their furthest."""

    type: Literal["parallel"] = "parallel"
    symmetry: ClassVar[int] = 2
    arc_radius: Dimension | None = None  # The link's length.
    arc_opening: float = Field(0.0, ge=-0.6, le=0.6)  # At which the links are parallel.

    @model_validator(mode="after")
    def _can_swing(self) -> "ParallelGripper":
        if self.arc_radius and self.max_opening - self.arc_opening >= 2 * self.arc_radius:
            raise ValueError("links of arc_radius cannot swing as far as max_opening")
        return self

    def drawback(self, opening: float) -> float:
        """How far short of their furthest the tips are at this opening."""
        if self.arc_radius is None:
            return 0.0
        swing = (opening - self.arc_opening) / 2
        return self.arc_radius - math.sqrt(max(self.arc_radius**2 - swing**2, 0.0))


class ThreeFingerClosingGripper(FingerGripper):
    """`opening` is the diameter of the circle that touches the three inner faces."""

    type: Literal["three_finger_closing"] = "three_finger_closing"
    symmetry: ClassVar[int] = 3


class ThreeFingerOpeningGripper(FingerGripper):
    """Enters a hole nearly closed, and holds by spreading. `opening` is as for the closing one."""

    type: Literal["three_finger_opening"] = "three_finger_opening"
    symmetry: ClassVar[int] = 3


class PadGripper(_Hand):
    """A round pad at the end of a stem of the same diameter."""

    pad_diameter: Dimension
    stem_length: Dimension = 0.10  # From the pad's face to the palm.
    palm_span: Dimension | None = None  # The round palm's diameter.

    @property
    def reach(self) -> float:
        return self.stem_length

    def palm(self) -> Cylinder:
        span = self.palm_span or max(0.04, self.pad_diameter)
        return Cylinder("palm", self._palm_pose, span / 2, self.palm_height)

    def solids(self, opening: float = 0.0) -> list[Solid]:
        centre = make_pose((0.0, 0.0, -self.stem_length / 2))
        return [Cylinder("pad", centre, self.pad_diameter / 2, self.stem_length), self.palm()]


class VacuumGripper(PadGripper):
    type: Literal["vacuum"] = "vacuum"
    compliance: Dimension = 0.004  # How far the bellows give.
    max_tilt: float = Field(0.5, gt=0, lt=1.2)  # Of a surface that the lip can follow, in radians.
    pressure: float = Field(60e3, gt=0, le=101_325)  # Pascals below the atmosphere.

    @property
    def pull(self) -> float:
        """In newtons, on a perfect seal."""
        return self.pressure * math.pi * self.pad_diameter**2 / 4


class JammingGripper(PadGripper):
    """A soft bag that flows around a part and then hardens. The origin is its lowest point."""

    type: Literal["jamming"] = "jamming"
    compliance: Dimension = 0.015  # How far a part can sink into the bag.
    force: float = Field(10.0, gt=0)  # Newtons with which the hardened bag squeezes.


Gripper: TypeAlias = (
    ParallelGripper
    | ThreeFingerClosingGripper
    | ThreeFingerOpeningGripper
    | VacuumGripper
    | JammingGripper
)

_TYPES: dict[str, type[Gripper]] = {
    "parallel": ParallelGripper,
    "vacuum": VacuumGripper,
    "three_finger_closing": ThreeFingerClosingGripper,
    "three_finger_opening": ThreeFingerOpeningGripper,
    "jamming": JammingGripper,
}


def load_gripper(name_or_file: str | Path) -> Gripper:
    """One of the shipped grippers by name, or a user's YAML file."""
    path = find_config("grippers", name_or_file)
    values = read_mapping(path)
    kind = values.get("type")
    if not isinstance(kind, str) or kind not in _TYPES:
        raise InputError(f"{path}: type must be one of {', '.join(_TYPES)}, not {kind!r}")
    return validate(_TYPES[kind], values, path)

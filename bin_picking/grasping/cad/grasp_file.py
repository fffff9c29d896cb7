"""The YAML file of a part's grasps, which an engineer edits and the cell's experience updates."""

import math
import textwrap
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from bin_picking.io.fields import Coordinate
from bin_picking.io.schema import Settings, read_mapping, validate
from bin_picking.io.whole_files import write_whole
from bin_picking.io.yaml_syntax import OneLine, dump_yaml

Share = Annotated[float, Field(ge=0, le=1)]
Span = Annotated[float, Field(ge=0, le=0.6)]
Point = tuple[Coordinate, Coordinate, Coordinate]
Count = Annotated[int, Field(ge=0)]

LARGEST_DATABASE = 2000  # Grasps.

_LEGEND = """\
A part's grasps, in metres and radians in its mesh's frame. Edit, add or delete any line.
  id         The grasp's name in the pick log. Give a grasp a new one if you move it.
  priority   Your estimate of its chance of success. 0 turns the grasp off.
  stability  From 0 to 1. `tiers` are the values at which the next tier begins.
  position   The centre of the cup, or the point midway between the fingers' contacts.
  approach   The direction in which the hand moves towards the part.
Fingers close along `closing`, from `opening` to the part's `width`. Their ends pass `position`
by up to `depth`, and they may turn about the closing axis by `swivel` either way.
`bin-picking priorities` writes the section `learned`, and leaves the rest as it is.
A priority that you change after that, in either section, holds until you change it back.
"""


class Entry(Settings):
    """One grasp. It stands for its twins under the part's symmetries too."""

    id: Annotated[str, Field(min_length=1, max_length=100)]
    priority: Share = 0.5
    stability: Share = 0.5
    position: Point
    approach: Point
    closing: Point | None = None
    width: Span = 0.0
    opening: Span = 0.0
    depth: Span = 0.0
    swivel: Annotated[float, Field(ge=0, le=3.15)] = 0.0
    disabled: bool = False  # As a priority of 0 is, but it keeps the priority.

    @model_validator(mode="after")
    def _has_directions(self) -> "Entry":
        length = math.hypot(*self.approach)
        if length < 1e-6:
            raise ValueError(f"the approach of {self.id} has no direction")
        if self.closing is not None:
            across = math.hypot(*np.cross(self.approach, self.closing))
            if across <= 0.9 * length * math.hypot(*self.closing):
                raise ValueError(f"the closing of {self.id} must be square to its approach")
            if not 0 < self.width < self.opening:
                raise ValueError(f"{self.id} needs a width, and an opening that is wider")
        return self


class MeshMeasures(Settings):
    """What tells one mesh from another, and stays the same when it is exported again."""

    name: str = ""
    area: Annotated[float, Field(gt=0)]
    centre: Point  # Of its surface.
    lower: Point
    upper: Point

    def agrees_with(self, other: "MeshMeasures") -> bool:
        mine, theirs = (np.array([one.centre, one.lower, one.upper]) for one in (self, other))
        return bool(abs(mine - theirs).max() < 1e-4 and abs(self.area / other.area - 1) < 0.005)


class Estimate(Settings):
    """`first` and `estimate` are the grasp's two priorities as the update left them.

    Where either differs from the file's, an engineer has set it by hand since.
    """

    priority: Share
    attempts: Count = 0
    successes: Count = 0
    first: Share | None = None
    estimate: Share | None = None

    @property
    def is_edited(self) -> bool:
        return self.estimate not in (None, self.priority)

    @model_validator(mode="after")
    def _counts_agree(self) -> "Estimate":
        if self.successes > self.attempts:
            raise ValueError("there are more successes than attempts")
        return self


class Learned(Settings):
    """The outcome of one update. A grasp that it does not list keeps its first priority."""

    revision: Count = 0
    previous: Count = 0  # The revision that this one replaced; 0 is the first priorities.
    time: str = ""
    estimator: str = ""
    # Both are by "<the log's identity>/<recipe>". An identity alone stands for every recipe.
    counted: dict[str, Count] = {}  # The last attempt counted.
    pending: dict[str, tuple[Count, ...]] = {}  # Earlier attempts that were then under way.
    grasps: dict[str, Estimate] = {}


class GraspFile(Settings):
    version: Literal[1]
    mesh: MeshMeasures
    hand: dict[str, float | str]
    tiers: tuple[Share, ...] = ()
    grasps: tuple[Entry, ...] = Field(min_length=1, max_length=LARGEST_DATABASE)
    learned: Learned = Learned()

    @model_validator(mode="after")
    def _is_consistent(self) -> "GraspFile":
        name, count = Counter(entry.id for entry in self.grasps).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} grasps have the id {name!r}; give each its own")
        if list(self.tiers) != sorted(self.tiers, reverse=True):
            raise ValueError("tiers must run from the highest stability to the lowest")
        widest = self.hand.get("max_opening", 0.0)
        if isinstance(widest, str) or self.hand.get("type") not in ("parallel", "vacuum"):
            raise ValueError("hand must hold the type and sizes of a parallel or vacuum gripper")
        bounds = np.array([self.mesh.lower, self.mesh.upper]) + [[-0.02], [0.02]]
        for entry in self.grasps:
            if (entry.closing is None) != (self.hand["type"] == "vacuum"):
                raise ValueError(
                    f"{entry.id}: fingers need a closing direction, and a cup has none"
                )
            if entry.opening > widest:
                raise ValueError(f"{entry.id} opens wider than the hand's {widest:g} m")
            if (entry.position < bounds[0]).any() or (entry.position > bounds[1]).any():
                raise ValueError(f"the position of {entry.id} is off the part (units are metres)")
        return self


def read_grasp_file(path: Path) -> GraspFile:
    return validate(GraspFile, read_mapping(path), path)


def write_grasp_file(path: Path, contents: GraspFile) -> None:
    values = contents.model_dump(mode="json", exclude_unset=True, exclude={"learned"})
    values["grasps"] = [*map(OneLine, values["grasps"])]
    if contents.learned.revision:
        values["learned"] = learned_values(contents.learned)
    write_whole(path, (textwrap.indent(_LEGEND, "# ") + dump_yaml(values)).encode())


def learned_values(learned: Learned) -> dict[str, Any]:
    """As the file holds them."""
    values = learned.model_dump(mode="json", exclude_none=True)
    return {key: value for key, value in values.items() if key != "pending" or value}


def write_revision(path: Path, learned: Learned) -> None:
    write_whole(path, dump_yaml({"version": 1, "learned": learned_values(learned)}).encode())


def read_revision(path: Path) -> Learned:
    return validate(_Revision, read_mapping(path), path).learned


class _Revision(Settings):
    version: Literal[1]
    learned: Learned

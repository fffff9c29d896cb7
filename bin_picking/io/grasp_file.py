"""The YAML file of a part's grasps, which an engineer edits and the cell's experience updates."""

import io
import math
import os
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from bin_picking.errors import InputError
from bin_picking.io.fields import Coordinate
from bin_picking.io.settings import Settings, read_mapping, read_text, validate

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
`bin-picking priorities` writes the section `learned`, and leaves the rest as it is."""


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
    priority: Share
    attempts: Count = 0
    successes: Count = 0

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
    counted: dict[str, Count] = {}  # The last attempt counted in each log, by the log's identity.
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
    from ruamel.yaml.comments import CommentedMap

    values = contents.model_dump(mode="json", exclude_unset=True, exclude={"learned"})
    document = CommentedMap(values | {"grasps": [_on_one_line(one) for one in values["grasps"]]})
    document.yaml_set_start_comment(_LEGEND)
    if contents.learned.revision:
        document["learned"] = _section(contents.learned)
    _replace(path, document)


def rewrite_learned(path: Path, learned: Learned) -> None:
    """Change that section alone. The engineer's lines and comments stay as they are."""
    from ruamel.yaml.error import YAMLError

    try:
        document = _yaml().load(read_text(path))
    except YAMLError as error:
        raise InputError(f"{path}: cannot be updated: {' '.join(str(error).split())}") from None
    document["learned"] = _section(learned)
    _replace(path, document)


def write_revision(path: Path, learned: Learned) -> None:
    _replace(path, {"version": 1, "learned": _section(learned)})


def read_revision(path: Path) -> Learned:
    return validate(_Revision, read_mapping(path), path).learned


class _Revision(Settings):
    version: Literal[1]
    learned: Learned


def _section(learned: Learned) -> dict[str, Any]:
    from ruamel.yaml.scalarstring import SingleQuotedScalarString as Quoted

    estimates = {Quoted(name): _on_one_line(dict(one)) for name, one in learned.grasps.items()}
    counted = {Quoted(identity): last for identity, last in learned.counted.items()}
    return dict(learned) | {"time": Quoted(learned.time), "counted": counted, "grasps": estimates}


def _on_one_line(values: dict[str, Any]) -> Any:
    from ruamel.yaml.comments import CommentedMap

    line = CommentedMap(values)
    line.fa.set_flow_style()
    return line


def _yaml() -> Any:
    from ruamel.yaml import YAML

    yaml = YAML()
    yaml.width, yaml.preserve_quotes, yaml.default_flow_style = 1000, True, None
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _replace(path: Path, document: Any) -> None:
    """Whole or not at all, since a running cell may read the file at any moment."""
    text, target = io.StringIO(), path.resolve()
    _yaml().dump(document, text)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("x", encoding="utf-8") as file:
            file.write(text.getvalue())
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()

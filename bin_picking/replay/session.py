"""One replay of one bag."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from bin_picking.errors import InputError
from bin_picking.grasping.grippers import Gripper
from bin_picking.io.bags.reader import Bag
from bin_picking.io.files.images import save_picture
from bin_picking.io.outputs import EXPECTATION, check_apart, check_output
from bin_picking.pipeline import Remembered
from bin_picking.replay.carried_cell import CarriedCell
from bin_picking.replay.comparing import differences
from bin_picking.replay.expectation import (
    Expectation,
    read_expectation,
    write_expectation,
)
from bin_picking.replay.frames import Frame, Frames
from bin_picking.replay.options import Options
from bin_picking.replay.perceiving import CellPerception, LonePerception, grippers_of
from bin_picking.replay.pictures import draw_results
from bin_picking.replay.recorded import recorded_results
from bin_picking.replay.results import Result
from bin_picking.settings.cell import CellConfig, load_cell


@dataclass(frozen=True)
class Verdict:
    frame: int
    outcome: Literal["same", "changed", "not_compared"]
    result: Result = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)
    problem: str = ""  # Why the frame could not be read.
    picture: Path | None = None


@contextlib.contextmanager
def open_replay(bag: str | Path, options: Options, bless: bool = False) -> Iterator["Replay"]:
    with Bag(bag) as opened, tempfile.TemporaryDirectory() as scratch:
        yield Replay(opened, options, bless, CarriedCell.of(opened.path, Path(scratch)))


class Replay:
    """`against` is what the results are compared with: "blessed", "recorded" or "nothing"."""

    def __init__(
        self, bag: Bag, options: Options, bless: bool, carried: CarriedCell | None
    ) -> None:
        self.bag, self._options, self._bless, self._carried = bag, options, bless, carried
        default = _whole_bag(bag.path).with_name(f"{bag.path.resolve().name}.expected.json")
        self.expected_file = Path(options.expected or default).expanduser()
        if options.pictures:
            check_apart(Path(options.pictures).expanduser(), self.inputs)
        if bless:
            check_output(self.expected_file, EXPECTATION, self.inputs)

        cell_file = options.cell or (carried and carried.file)
        cell = load_cell(cell_file) if cell_file else None
        self.frames = Frames(bag, options, cell)
        self._perception = CellPerception(cell, options) if cell else LonePerception(options)
        self._remembered: dict[int, Remembered] = {}
        self.uncompared: list[str] = []  # What the bag recorded, and a replay cannot make again.
        self.against, self._before, self._grippers_before = self._reference(cell)

    @property
    def inputs(self) -> list[str | Path | None]:
        options = self._options
        return [_whole_bag(self.bag.path), options.cell, options.camera, options.gripper]

    def gripper_changes(self) -> list[str]:
        """The likeliest cause of a difference."""
        lines = []
        for recipe in self._grippers_before.keys() & self._perception.grippers.keys():
            old = self._grippers_before[recipe].model_dump()
            new = self._perception.grippers[recipe].model_dump()
            keys = ["type"] if old["type"] != new["type"] else [k for k in old if old[k] != new[k]]
            lines += [f"the gripper's {key} has changed: {old[key]} → {new[key]}" for key in keys]
        return sorted(set(lines))

    def verdicts(self) -> Iterator[Verdict]:
        """One for each frame, in order. When blessing, the file is written after the last."""
        results: dict[int, Result] = {}
        for frame in self.frames:
            verdict = self._judge(frame)
            results[frame.id] = verdict.result if self._bless else {}
            yield verdict
        lost = sorted(self._before.keys() - results.keys())
        if self.against == "blessed":
            yield from (Verdict(key, "changed", {}, ["the bag lacks this frame"]) for key in lost)
        elif lost:
            self.uncompared.append(f"the results of {len(lost)} scans that the bag does not hold")
        if self._bless:
            grippers = {name: one.model_dump() for name, one in self._perception.grippers.items()}
            blessed = Expectation(topic=self.frames.topic, grippers=grippers, frames=results)
            write_expectation(self.expected_file, blessed)

    def _reference(
        self, cell: CellConfig | None
    ) -> tuple[str, dict[int, Result], dict[str, Gripper]]:
        if self.expected_file.exists() or (self._options.expected and not self._bless):
            blessed = read_expectation(self.expected_file)
            if blessed.topic != self.frames.topic:
                raise InputError(
                    f"{self.expected_file} is for {blessed.topic}, not {self.frames.topic}; name "
                    "another file with --expected"
                )
            try:
                grippers = TypeAdapter(dict[str, Gripper]).validate_python(blessed.grippers)
            except ValidationError:
                grippers = {}  # They serve only to explain and to draw.
            return "blessed", blessed.frames, grippers
        # Blessed results depend on the bag alone.
        is_mid_run = self._carried and self._carried.begins_mid_run and not self._bless
        recorded = {}
        if self.frames.are_scans:
            remembered = self._remembered if is_mid_run else None
            recorded = recorded_results(self.bag, self.frames.topic, remembered)
        if recorded and cell is None:
            raise InputError(
                f"{self.bag.path} does not carry its cell's configuration; give --cell FILE"
            )
        grippers = grippers_of(load_cell(self._carried.file)) if self._carried else {}
        if any(one.poses for one in self._remembered.values()):
            self.frames.notes.append(
                "the cell remembered scans from before this bag, so its poses are checked against "
                "each scan, and not searched for again"
            )
        if any(one.survey for one in self._remembered.values()):
            self.uncompared.append("the survey, which merges scans from before this bag")
        return "recorded" if recorded else "nothing", recorded, grippers

    def _judge(self, frame: Frame) -> Verdict:
        before, after = self._before.get(frame.id), {}
        if frame.scan is not None:
            if self._carried:
                self._carried.advance_to(frame.id)
            after = self._perception.perceive(
                frame.scan,
                self._perception.recipe_name(frame.recipe),
                self._remembered.get(frame.id),
            )
        if before is not None:
            changes = differences(before, after, self._options)
        elif self.against == "blessed":
            changes = ["this frame was not blessed"]
        else:
            return Verdict(
                frame.id, "not_compared", after, [], frame.problem, self._draw(frame, None, after)
            )
        picture = self._draw(frame, before, after) if changes else None
        return Verdict(
            frame.id, "changed" if changes else "same", after, changes, frame.problem, picture
        )

    def _draw(self, frame: Frame, before: Result | None, after: Result) -> Path | None:
        if not self._options.pictures or frame.scan is None:
            return None
        recipe = self._perception.recipe_name(frame.recipe)
        gripper = self._perception.grippers[recipe]
        panels = {"now": (after, gripper)}
        if before is not None:
            panels = {self.against: (before, self._grippers_before.get(recipe, gripper)), **panels}
        path = Path(self._options.pictures).expanduser() / f"frame-{frame.id}.png"
        save_picture(path, draw_results(frame.scan, panels))
        return path


def _whole_bag(path: Path) -> Path:
    """The folder, if this is one file of a rosbag2."""
    path = path.resolve()
    return path.parent if path.is_file() and (path.parent / "metadata.yaml").is_file() else path

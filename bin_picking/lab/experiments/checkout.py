"""Klingbeil's checkout trials, with the real perception, planning and task, by direct calls."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from numpy.random import Generator

from bin_picking.checkout.barcodes.reading import Label, read_labels
from bin_picking.checkout.receipts import Receipt
from bin_picking.checkout.task import checkout
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import GraspSet
from bin_picking.motion.execution.executor import PickExecutor
from bin_picking.perception.scene.scene import Scene
from bin_picking.pipeline import Pipeline
from bin_picking.settings.cell import CellConfig
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.groceries import Grocery, draw_groceries, lay_counter
from bin_picking.sim.parts.library import seeded
from bin_picking.sim.receipt_audit import audit, bagged_codes
from bin_picking.sim.sensors.colour_camera import ColourCamera
from bin_picking.sim.world import World
from bin_picking.tasks.empty_bin import Attempt, Observer

_PAPER_SCENES = (4, 4, 4, 5, 4, 6, 5, 5, 6, 7)  # Items in each of the paper's cluttered scenes.
_HEAP = 0.65  # The share of the counter's sides within which clutter is tipped.


class Till:
    """A simulated checkout in one process. It is also the task's grasp source and reader."""

    def __init__(self, world: World, items: Sequence[Grocery], rng: Generator) -> None:
        self.items, self.cell = items, SimulatedCell(world, rng=rng)
        self.camera = ColourCamera(world, items, rng)
        self.attempts: list[Attempt] = []
        self._pipeline = Pipeline(world.config)

    def find(self, scan: Scan) -> tuple[Scene, GraspSet]:
        findings = self._pipeline.find(scan)
        return findings.scene, findings.candidates

    def read(self) -> list[Label]:
        return read_labels(self.camera.picture())

    def run(self, receipt: Receipt) -> str:
        """The code with which the task ended."""
        cell, config = self.cell, self.cell.world.config
        cell.run_while(lambda: not cell.world.at_rest, 3.0)
        with closing(PickExecutor(config, cell.arm, cell.hand)) as arm:
            summary = checkout(
                cell.camera,
                self,
                arm,
                self,
                receipt,
                config,
                "",
                Observer(on_attempt=self.attempts.append),
            )
        return summary.reason.code


@dataclass(frozen=True)
class SceneRecord:
    seed: int
    ending: str
    counts: dict[str, int]
    seconds: float  # Simulated.


def scene_sizes(items: int) -> Iterator[int]:
    """The paper's sizes of cluttered scenes, over and over, until they hold this many items."""
    while items > 0:
        for size in _PAPER_SCENES:
            if items > 0:
                yield min(size, items)
            items -= size


def run_scene(config: CellConfig, count: int, seed: int, tuning: bool) -> SceneRecord:
    rng = seeded(seed, tuning)
    items = draw_groceries(count, rng, tuning)
    till = Till(lay_counter(config, items, rng, _HEAP if count > 1 else 1.0), items, rng)
    with tempfile.TemporaryDirectory() as folder:
        ending = till.run(receipt := Receipt(Path(folder)))
    outcomes = Counter(attempt.outcome.code for attempt in till.attempts)
    counts = {
        "items": count,
        **audit(receipt.codes, bagged_codes(items, till.cell.referee), [i.code for i in items]),
        "set_aside": receipt.count("set_aside"),
        "grasps": len(till.attempts),
        "regrasps": outcomes["unread"],
        "separations": outcomes["several"],
        "slips": outcomes["dropped"],
        "collisions": len(till.cell.referee.collisions),
    }
    return SceneRecord(seed, ending, counts, till.cell.world.time)

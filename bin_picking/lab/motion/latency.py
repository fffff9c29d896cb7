"""Timing the way from a camera's frame to a checked trajectory, through the real nodes.

The simulated camera is a triggered one, so that each frame which is heard is one that is used.
"""

import bisect
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import Path as PlannedPath
from rclpy.node import Node
from sensor_msgs.msg import Image

from bin_picking.errors import CellError, InputError
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.domain import private_domain
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import CellConfig

_STARTING = 600.0
_MOST_PICKS = 30  # They all come from one bin.
_SPARE_PARTS = 3  # So that the last picks are from a pile too.


def time_picks(
    config: CellConfig, planner: str, count: int, seed: int, width: int
) -> dict[str, Any]:
    """`count` attempts in real time, with the simulator on the same cores."""
    if count > _MOST_PICKS:
        raise InputError(f"--count must be at most {_MOST_PICKS}; for more, change --seed")
    if not 80 <= width <= 4000:
        raise InputError(f"--image-width must be from 80 to 4000 pixels, not {width}")
    values = config.model_dump(mode="json")
    values.update(log="picks.sqlite", recording=None)
    values["arm"]["planner"] = planner
    mounting = {key: values["camera"][key] for key in ("mount", "pose", "body")}
    values["camera"] = {"preset": "zivid", "source": "depth", **mounting}
    topic = CellConfig.model_validate(values).camera.depth_topic
    with tempfile.TemporaryDirectory() as folder, private_domain():
        cell_file = Path(folder, "cell.yaml")
        cell_file.write_text(json.dumps(values), "utf-8")
        with NodeProcesses(Path(folder)) as nodes, background_node() as node:
            pile = {"count": count + _SPARE_PARTS, "seed": seed}
            nodes.start("sim_cell", {"cell": cell_file, "image_width": width, **pile})
            for name in CELL_NODES:
                nodes.start(name, {"cell": cell_file})
            frames = _arrivals(node, Image, topic)
            plans = _arrivals(node, PlannedPath, "planned_path")
            cell = CellClient(node)

            def started() -> bool:
                nodes.check()
                return cell.is_ready() and node.count_publishers(topic) > 0

            if not wait_until(started, _STARTING):
                raise CellError("check_failed", "The nodes did not start.")
            began = time.perf_counter()
            summary = cell.empty_bin(max_attempts=count)
            hours = (time.perf_counter() - began) / 3600
    if not (delays := _first_answers(frames, plans)):
        raise CellError("check_failed", f"No pick was planned: {summary.reason.message}")
    median, most = 1000 * np.percentile(delays, (50, 100))
    return {
        "attempts": summary.attempts,
        "ending": summary.reason.code,
        "milliseconds_from_frame_to_trajectory": {"median": round(median), "max": round(most)},
        "picks_per_hour_by_the_wall_clock": round(summary.successes / hours),
    }


def _arrivals(node: Node, kind: type, topic: str) -> list[float]:
    """A list that gains the time of each message."""
    times: list[float] = []
    node.create_subscription(
        kind, topic, lambda _: times.append(time.perf_counter()), qos.RELIABLE, raw=True
    )
    return times


def _first_answers(questions: list[float], answers: list[float]) -> list[float]:
    """The delay of the first answer after each question, if one came before the next."""
    delays: dict[int, float] = {}
    for answer in answers:
        if asked := bisect.bisect(questions, answer):
            delays.setdefault(asked, answer - questions[asked - 1])
    return list(delays.values())

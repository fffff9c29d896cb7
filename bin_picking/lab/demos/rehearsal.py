"""A user's own cell in the simulator, and what the run says of it."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bin_picking.pick_log.reader import read_log
from bin_picking.settings.cell import CellConfig

_SOFTWARE = ("capture", "find", "plan")


def simulated_copy(config: CellConfig, recipe: str, log: Path) -> dict[str, Any]:
    """Its values with this recipe first. Nothing of a rehearsal goes in the real log or bags."""
    values = config.model_dump(
        mode="json", exclude_unset=True, exclude={"recording", "network", "line"}
    )
    name = config.recipe_name(recipe)
    return values | {
        "log": str(log),
        "recipes": {name: values["recipes"][name], **values["recipes"]},
    }


def verdict(config: CellConfig, result: Mapping[str, Any], count: int, log: Path) -> dict[str, Any]:
    """The simulator runs fast, so the time is that of its motion and of the software's waits."""
    stages = _stage_seconds(log, result["attempts"])
    waits = ("wait",) if config.is_continuous else _SOFTWARE
    waiting, moving = sum(stages[name] for name in waits), result["moving_seconds"]
    total, failures = waiting + moving or 1.0, result["attempts"] - result["successes"]
    if failures > result["successes"]:
        rate_limit = f"{failures} of {result['attempts']} attempts did not deliver a good part."
    elif waiting > moving:
        rate_limit = (
            f"The arm waits for the camera and the software {waiting / total:.0%} of the time."
        )
    else:
        speed = config.arm.speed
        rate_limit = f"Moving takes {moving / total:.0%} of the time, at an arm.speed of {speed:g}."
    is_clear = not result["remaining"]
    return {
        "picks_per_hour": round(3600 * result["successes"] / total),
        "rate_limit": rate_limit,
        "cleared": 1 - result["remaining"] / max(count, 1),
        "clearing_limit": "None was left." if is_clear else result["message"],
    }


def _stage_seconds(log: Path, attempts: int) -> Counter[str]:
    """Of the last attempts, since the log may hold earlier runs."""
    stages = Counter[str]()
    with read_log(log) as reader:
        for (seconds,) in reader.query(
            "SELECT seconds FROM attempts ORDER BY id DESC LIMIT :count", count=attempts
        ):
            stages.update(json.loads(seconds))
    return stages

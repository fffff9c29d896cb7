"""Regression tests on your own bags.

from bin_picking.testing import assert_replays

def test_the_tangled_brackets():
    assert_replays("bags/tangled", cell="cell.yaml")
"""

import os
import warnings
from pathlib import Path
from typing import Any

from bin_picking.replay import reporting
from bin_picking.replay.options import Options
from bin_picking.replay.session import open_replay

__all__ = ["assert_replays"]

_MOST_FRAMES = 10  # In the message of a failure.


def assert_replays(bag: str | Path, **options: Any) -> None:
    """Fail if the bag's results have changed, or if there are none to compare with.

    The options are the flags of `bin-picking replay`, such as `cell`, `gripper`, `depth_scale`
    and `pictures`. With BIN_PICKING_BLESS=1 in the environment, it blesses instead.
    """
    __tracebackhide__ = True  # pytest then points at the caller.
    bless = os.environ.get("BIN_PICKING_BLESS") == "1"
    with open_replay(bag, Options(**options), bless) as replay:
        verdicts = list(replay.verdicts())
        summary = reporting.summary_json(replay, verdicts)
    for warning in summary["warnings"]:
        warnings.warn(f"{bag}: {warning}", stacklevel=2)
    if bless:
        return
    if changed := [verdict for verdict in verdicts if verdict.outcome == "changed"]:
        details = "\n".join(map(reporting.verdict_text, changed[:_MOST_FRAMES]))
        raise AssertionError(f"{bag}: {reporting.summary_text(summary)}\n{details}")
    if not summary["same"]:
        raise AssertionError(f"{bag} has no results to compare with; run with BIN_PICKING_BLESS=1")

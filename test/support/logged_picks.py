"""Small pick logs for tests, written as a cell writes them."""

from unittest.mock import patch

import numpy as np

from bin_picking.grasping.grasp import Grasp

NOON = 1_772_452_800  # 2 March 2026, 12:00 UTC.


def begin(log, recipe="bolts", *, policy=None, against=None, part="M8", feature_set="f-1", **grasp):
    fields = {"base_T_grasp": np.eye(4), "opening": 0.03, "score": 0.5, "pixel": (1, 2)}
    return log.begin(
        recipe=recipe,
        policy=policy or recipe,
        against=against,
        part=part,
        gripper="parallel",
        scan_id=np.uint64(7),
        grasp=Grasp(**fields | {"method": "cad"} | grasp),
        feature_set=feature_set,
    )


def pick(log, code="ok", *, at=NOON, message="", seconds=None, picture=None, **attempt):
    """One that begins `at` and takes four seconds."""
    with patch("bin_picking.pick_log.writer.time") as clock:
        clock.time.side_effect = [at, at + 4]
        id = begin(log, **attempt)
        log.finish(id, code, message, seconds or {"find": 1.0, "pick": 4.0}, picture)
    return id


def run_against(log, baseline, challenger, seed=0, **attempt):
    """An A/B run with these (successes, attempts), in a random order."""
    picks = [
        (policy, "ok" if number < successes else "grip_empty")
        for policy, (successes, attempts) in (("bolts", baseline), ("learned", challenger))
        for number in range(attempts)
    ]
    for number, (policy, code) in enumerate(np.random.default_rng(seed).permutation(picks)):
        pick(log, str(code), at=NOON + 5 * number, policy=policy, against="learned", **attempt)

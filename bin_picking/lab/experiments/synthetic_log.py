"""A pick log of invented attempts, written in bulk, for measuring what reads a large one."""

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from bin_picking.outcomes import Code
from bin_picking.pick_log.schema import connect
from bin_picking.pick_log.writer import PickLog
from bin_picking.prediction.features.vector import FEATURES

RECIPE, RIVAL, FEATURE_SET = "forging", "forging-learned", "synthetic/1"
STAGES = {"home": 0.9, "capture": 0.5, "find": 0.6, "plan": 0.2, "pick": 1.9, "place": 1.4}
MESSAGES = {
    "ok": "The part was placed.",
    Code.GRIP_EMPTY: "The hand came up empty.",
    "dropped": "The part was lost on the way to the place pose.",
    Code.CONTROLLER_ABORTED: "The arm's controller gave up its trajectory.",
}
FIRST_SHIFT = 1_767_592_800  # 5 January 2026, 06:00 UTC.
PICKS_A_SHIFT = 5000
_BATCH = 10_000
_GRASP_IDS = tuple(f"g{number}" for number in range(263))
_UNREAD = ("score", "opening", "x", "y", "z", "qx", "qy", "qz", "qw")


def write_synthetic_log(
    path: Path,
    attempts: int,
    grasp_ids: Sequence[str] = _GRASP_IDS,
    seed: int = 0,
) -> None:
    """A new log with a shift a day. Its second half is an A/B run, which the rival wins."""
    rng = np.random.default_rng(seed)
    chances = rng.beta(6, 2.5, len(grasp_ids))
    PickLog(path).close()
    with closing(connect(path, "mode=rw")) as connection:
        for first in range(0, attempts, _BATCH):
            index = np.arange(first, min(first + _BATCH, attempts))
            count = len(index)
            in_run = index >= attempts // 2
            by_rival = in_run & (rng.random(count) < 0.5)
            one, other = rng.integers(len(grasp_ids), size=(2, count))
            grasp = np.where(by_rival & (chances[other] > chances[one]), other, one)
            failure = rng.choice(list(MESSAGES)[1:], count, p=[0.72, 0.27, 0.01])
            codes = np.where(rng.random(count) < chances[grasp], "ok", failure).tolist()
            seconds = rng.lognormal(np.log([*STAGES.values()]), 0.2, (count, len(STAGES))).round(4)
            shift, turn = np.divmod(index, PICKS_A_SHIFT)
            began = FIRST_SHIFT + 86400 * shift + 5.6 * turn
            columns = {
                "id": index + 1,
                "began": began,
                "ended": began + 3.3,
                "recipe": [RECIPE] * count,
                "policy": np.where(by_rival, RIVAL, RECIPE),
                "against": np.where(in_run, RIVAL, ""),
                "code": codes,
                "grasp_id": np.asarray(grasp_ids)[grasp],
                "probability": np.clip(rng.normal(chances[grasp], 0.08), 0, 1),
                "part": ["T forging"] * count,
                "gripper": ["parallel"] * count,
                "method": ["cad"] * count,
                "scan_id": index + 1,
                **{name: rng.random(count) for name in _UNREAD},
                "message": [MESSAGES[code] for code in codes],
                "seconds": [json.dumps(dict(zip(STAGES, row, strict=True))) for row in seconds],
            }
            vectors = rng.random((count, len(FEATURES)), np.float32)
            with connection:
                connection.execute("BEGIN")
                connection.executemany(
                    f"INSERT INTO attempts ({', '.join(columns)}) "
                    f"VALUES ({', '.join('?' * len(columns))})",
                    zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True),
                )
                connection.executemany(
                    "INSERT INTO features VALUES (?, ?, ?)",
                    ((first + n + 1, FEATURE_SET, row.tobytes()) for n, row in enumerate(vectors)),
                )

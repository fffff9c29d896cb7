"""A pick log as CSV that a spreadsheet can open."""

import csv
import json
import re
from datetime import datetime, timezone
from functools import lru_cache
from typing import TextIO

import numpy as np

from bin_picking.pick_log.reader import LogReader, Scope
from bin_picking.pick_log.schema import SUCCEEDED

_TEXTS = ("recipe", "policy", "against", "part", "gripper", "method", "grasp_id", "code", "message")
_NUMBERS = ("scan_id", "score", "probability", "opening", "x", "y", "z", "qx", "qy", "qz", "qw")
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value. An
# apostrophe is among them so that taking one off always gives the text back.
_MISREAD = re.compile(r"\s*[=+\-@'＝＋－＠]|[\t\r\n]|\s*(\.?\d[\d\s.,:/+\-e%]*|true|false)$", re.I)


def export_csv(log: LogReader, scope: Scope, file: TextIO, with_features: bool = False) -> int:
    """Write a row an attempt, oldest first, and give their number."""
    keys = "SELECT DISTINCT key FROM attempts, json_each(seconds) WHERE {scope}"
    stages = [stage for (stage,) in log.query(keys, scope)]
    header = ["id", "began", "ended", "success", *_TEXTS, *_NUMBERS]
    header += [f"seconds_{stage}" for stage in stages]
    writer = csv.writer(file)
    writer.writerow(map(as_text, header + ["feature_set", "features"] * with_features))
    rows = log.query(
        f"""SELECT id, began, ended, {SUCCEEDED}, seconds, feature_set, vector,
        {", ".join(_TEXTS + _NUMBERS)} FROM attempts LEFT JOIN features ON attempt = id
        WHERE {{scope}} ORDER BY id""",
        scope,
    )
    count = 0
    for id, began, ended, success, seconds, feature_set, vector, *others in rows:
        texts, numbers = map(as_text, others[: len(_TEXTS)]), others[len(_TEXTS) :]
        row = [id, _utc(began), _utc(ended), success, *texts, *numbers]
        row += map(json.loads(seconds).get, stages)
        if with_features:
            values = " ".join(map(str, np.frombuffer(vector or b"", "<f4")))
            row += [as_text(feature_set or ""), vector and f"[{values}]"]
        writer.writerow(row)
        count += 1
    return count


@lru_cache(maxsize=4096)
def as_text(text: str) -> str:
    text = text.replace("\0", "\\0")
    return f"'{text}" if _MISREAD.match(text) else text


def _utc(moment: float | None) -> str:
    if moment is None:
        return ""
    return datetime.fromtimestamp(moment, timezone.utc).isoformat(timespec="milliseconds")

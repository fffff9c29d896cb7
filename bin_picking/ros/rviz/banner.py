"""The cell's state as a picture, which RViz shows in a panel of its own at any zoom."""

import textwrap

import cv2
import numpy as np

import bin_picking.msg as msg
from bin_picking.geometry.poses import Array
from bin_picking.outcomes import AS_ASKED

_WIDTH, _HEIGHT, _COLUMNS, _LINE = 480, 330, 46, 24  # Pixels, but for the columns of text.
_CALM, _AT_WORK, _WAITING, _ALARM = (70, 62, 55), (70, 120, 30), (0, 110, 170), (40, 35, 180)  # BGR


def draw_banner(status: msg.CellStatus) -> Array:
    needs_help = status.ending.code not in ("", *AS_ASKED)
    colours = {status.IDLE: _ALARM if needs_help else _CALM, status.RUNNING: _AT_WORK}
    picture = np.full((_HEIGHT, _WIDTH, 3), colours.get(status.state, _WAITING), np.uint8)
    counts = f"{status.recipe}: {status.successes} of {status.attempts}, speed {status.speed:.0%}"
    words = textwrap.wrap(status.ending.message or status.activity, _COLUMNS, max_lines=9)
    _write(picture, (status.ending.code or status.state).replace("_", " ").upper(), 40, 0.95, 2)
    for number, line in enumerate([counts, *words]):
        _write(picture, line, 76 + _LINE * number + 10 * bool(number), 0.58, 1)
    return picture


def _write(picture: Array, text: str, y: int, size: float, weight: int) -> None:
    cv2.putText(
        picture, text, (12, y), cv2.FONT_HERSHEY_SIMPLEX, size, (255,) * 3, weight, cv2.LINE_AA
    )

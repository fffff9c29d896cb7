"""How two results for one frame differ, in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bin_picking.replay.options import COUNT_TOLERANCE, Options
from bin_picking.replay.results import STAGES, Placed, Result, Stage

_NOUNS = {"scene": "the bin", "parts": "part", "grasps": "grasp", "candidates": "grasp"}
# Within these, a grasp is said to have moved, rather than to have been replaced by another.
_NEAR, _NEAR_ANGLE = 0.01, 0.6


def differences(before: Result, after: Result, limits: Options) -> list[str]:
    """A line for each change beyond the tolerances. Only the stages of `before` count."""
    if not before or not after:
        return (
            [] if before == after else [f"the frame can {'now' if after else 'no longer'} be read"]
        )
    stages_of: dict[str, list[str]] = {}
    for name in (name for name in STAGES if name in before):
        for line in _stage_changes(before[name], after.get(name), _NOUNS.get(name, ""), limits):
            stages_of.setdefault(line, []).append(name)
    return [f"{', '.join(stages)}: {line}" for line, stages in stages_of.items()]


def _stage_changes(before: Stage, after: Stage | None, noun: str, limits: Options) -> Iterator[str]:
    if after is None:
        yield "this stage no longer runs"
        return
    if before.status != after.status:
        yield f"status {before.status} → {after.status}"
    for name, count in before.counts.items():
        if abs((now := after.counts.get(name, 0)) - count) > max(1, COUNT_TOLERANCE * count):
            yield f"{name} {count} → {now}"
    if noun == "the bin" and before.found and after.found:
        if changes := _changes(before.found[0], after.found[0], limits):
            yield f"the bin {', '.join(changes)}"
    else:
        yield from _list_changes(before.found, after.found, noun, limits)


def _list_changes(
    before: Sequence[Placed], after: Sequence[Placed], noun: str, limits: Options
) -> Iterator[str]:
    def name(index: int) -> str:
        return noun if noun == "the bin" else f"{noun} {index + 1}"

    partner = _pair(before, after, limits)
    kept = sorted(partner.values())
    lines = []
    for old, one in enumerate(before):
        if old not in partner:
            lines.append((old, f"{name(old)} is gone ({_describe(one)})"))
            continue
        new = partner[old]
        changes = _changes(one, after[new], limits)
        # Its place among those in both lists, so that one loss does not move all that follow.
        place = kept[sum(other < old for other in partner)]
        if new not in (place, old) and not _is_tie(after[new], after[place], limits):
            changes.append(f"rank {old + 1} → {new + 1}")
        if changes:
            lines.append((old, f"{name(old)} {', '.join(changes)}"))
    lines += [
        (i, f"{name(i)} is new ({_describe(one)})") for i, one in enumerate(after) if i not in kept
    ]
    yield from (line for _, line in sorted(lines, key=lambda line: line[0]))


def _pair(before: Sequence[Placed], after: Sequence[Placed], limits: Options) -> dict[int, int]:
    """Each old one's index among the new, nearest pairs first."""
    near, near_angle = (
        max(_NEAR, limits.position_tolerance),
        max(_NEAR_ANGLE, limits.angle_tolerance),
    )
    pairs = []
    for old, one in enumerate(before):
        for new, other in enumerate(after):
            shift = math.dist(one.position, other.position)
            if shift <= near and (turn := _turn(one, other)) <= near_angle:
                differs = bool(_changes(one, other, limits))
                pairs.append((differs, shift / near + turn / near_angle, abs(old - new), old, new))
    partner: dict[int, int] = {}
    for *_, old, new in sorted(pairs):
        if old not in partner and new not in partner.values():
            partner[old] = new
    return partner


def _changes(one: Placed, other: Placed, limits: Options) -> list[str]:
    changes = []
    if (shift := math.dist(one.position, other.position)) > limits.position_tolerance:
        changes.append(f"moved {shift * 1e3:.1f} mm")
    if (turn := _turn(one, other)) > limits.angle_tolerance:
        changes.append(f"turned {math.degrees(turn):.1f}°")
    if abs(one.opening - other.opening) > limits.position_tolerance:
        changes.append(f"opening {one.opening * 1e3:.1f} → {other.opening * 1e3:.1f} mm")
    for key in ("score", "probability"):
        if not _is_close(old := getattr(one, key), new := getattr(other, key), limits):
            changes.append(f"{key} {_number(old)} → {_number(new)}")
    for key in ("method", "id"):
        if (old := getattr(one, key)) != (new := getattr(other, key)):
            changes.append(f"{key} {old or 'none'} → {new or 'none'}")
    return changes


def _is_tie(one: Placed, other: Placed, limits: Options) -> bool:
    """Equals may swap places. A database's grasps are ordered by a rule, and never tie."""
    pairs = ((one.score, other.score), (one.probability, other.probability))
    return not (one.id or other.id) and all(_is_close(a, b, limits) for a, b in pairs)


def _is_close(a: float | None, b: float | None, limits: Options) -> bool:
    return a == b or (a is not None and b is not None and abs(a - b) <= limits.score_tolerance)


def _turn(one: Placed, other: Placed) -> float:
    # From the chord, which is exact for equal quaternions, where the dot product is not.
    a, b = np.array(one.quaternion), np.array(other.quaternion)
    return 4 * math.asin(float(min(np.linalg.norm(a - b), np.linalg.norm(a + b))) / 2)


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.3f}"


def _describe(one: Placed) -> str:
    return f"score {one.score:.2f} at {' '.join(f'{x:.3f}' for x in one.position)} m"

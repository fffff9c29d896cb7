"""A replay's verdicts for people, for programs and for CI."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bin_picking.io.whole_files import write_whole
from bin_picking.replay.results import final_stage
from bin_picking.replay.session import Replay, Verdict

_MOST_LINES = 8
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Names come from the bag. Neither a terminal nor XML should get their control characters."""
    return _CONTROL.sub("\ufffd", text)


def verdict_text(verdict: Verdict) -> str:
    stage = final_stage(verdict.result)
    about = verdict.problem or (stage.status and f"{stage.status}, {len(stage.found)} grasps")
    if stage.found and verdict.outcome == "not_compared":
        best = stage.found[0]
        about += f", the best at pixel {best.pixel[0]}, {best.pixel[1]} with score {best.score:.2f}"
    outcome = "" if verdict.outcome == "not_compared" else verdict.outcome
    lines = [f"frame {verdict.frame}: {'; '.join(filter(None, (outcome, about)))}"]
    lines += verdict.differences[:_MOST_LINES]
    if len(verdict.differences) > _MOST_LINES:
        lines.append(f"and {len(verdict.differences) - _MOST_LINES} more")
    if verdict.picture:
        lines.append(f"see {verdict.picture}")
    return printable("\n    ".join(lines))


def verdict_json(verdict: Verdict) -> dict[str, Any]:
    stage = final_stage(verdict.result)
    return {
        "frame": verdict.frame,
        "outcome": verdict.outcome,
        "status": stage.status or "unreadable",
        "problem": verdict.problem,
        "differences": verdict.differences,
        "grasps": [grasp.model_dump() for grasp in stage.found],
        "picture": verdict.picture and str(verdict.picture),
    }


def summary_json(replay: Replay, verdicts: Sequence[Verdict]) -> dict[str, Any]:
    counts = Counter(verdict.outcome for verdict in verdicts)
    return {
        "bag": str(replay.bag.path),
        "topic": replay.frames.topic,
        "against": replay.against,
        "frames": len(verdicts),
        **{outcome: counts[outcome] for outcome in ("same", "changed", "not_compared")},
        "notes": [
            *replay.frames.notes,
            *replay.gripper_changes(),
            *(f"not compared: {what}" for what in replay.uncompared),
        ],
        "warnings": replay.bag.warnings,
    }


def summary_text(summary: dict[str, Any]) -> str:
    line = f"{summary['frames']} frame{'s' * (summary['frames'] != 1)} of {summary['topic']}"
    if summary["against"] != "nothing":
        line += f" against the {summary['against']} results: "
        line += f"{summary['same']} same, {summary['changed']} changed"
        line += f", {summary['not_compared']} with no result" * bool(summary["not_compared"])
    return printable("\n".join([*(f"Note: {note}." for note in summary["notes"]), f"{line}."]))


def write_junit(path: Path, summary: dict[str, Any], verdicts: Sequence[Verdict]) -> None:
    """A test case for each frame. One with nothing to compare with is skipped."""
    name = printable(Path(summary["bag"]).name)
    counts = {"tests": "frames", "failures": "changed", "skipped": "not_compared"}
    totals = {key: str(summary[source]) for key, source in counts.items()} | {"errors": "0"}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", totals, name=name)
    for verdict in verdicts:
        case = ElementTree.SubElement(
            suite, "testcase", classname=name, name=f"frame {verdict.frame}"
        )
        if verdict.outcome == "changed":
            failure = ElementTree.SubElement(
                case, "failure", message=printable(verdict.differences[0])
            )
            failure.text = printable(
                "\n".join(filter(None, [verdict.problem, *verdict.differences]))
            )
        elif verdict.outcome == "not_compared":
            reason = verdict.problem or "nothing to compare with"
            ElementTree.SubElement(case, "skipped", message=printable(reason))
    remarks = "\n".join([*summary["warnings"], *summary["notes"]])
    ElementTree.SubElement(suite, "system-out").text = printable(remarks)
    ElementTree.indent(root)
    write_whole(path, ElementTree.tostring(root, "utf-8", xml_declaration=True))
